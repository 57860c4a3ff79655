"""The files under a lot's folder, and which of them stand for a sample."""

import re
from pathlib import Path

from ..errors import FptError
from ..reporting.tables import is_table
from ..storage.maps.reading import holds_a_map

OWN_SUFFIXES = (".h5", ".hdf5")
_TEXT_SUFFIXES = ".csv .txt .asc .tsv"
_MAP_SUFFIXES = (
    ".x3p .gsf .tif .tiff .npy .npz .xyz .datx .dat .sur .opd .opdx .plu .plux .vk3 .vk4 .vk6 .vk7 .gwy .nms .al3d "
    ".sdf .tmd .mnt .bcr .bcrf .frt .mi .nid .ezd .ibw .stp .top .nc .spm .mdt .zmg .zon .os3d .lext .oir .poir .jpk"
)
_NUMBERED = re.compile(r"\.[0-9]{3}")  # a NanoScope's scans
_PAPERWORK_SUFFIXES = ".png .jpg .jpeg .svg .pdf .html .json .toml"  # as measuring leaves beside every map
_LEAST_NUMBERS = 64


def files_under(folder: Path) -> tuple[list[Path], dict[Path, str]]:
    """And the places that could hold samples but cannot be opened, each with the reason. Links are followed."""
    files, closed, waiting = list[Path](), dict[Path, str](), [folder]
    entered = set(folder.resolve().parents)  # or a link to one of these would bring in every other lot
    while waiting:
        place = waiting.pop()
        if (real := place.resolve()) in entered:
            continue
        entered.add(real)
        # A hidden folder is mostly another program's, so only what is named like a map counts there.
        is_hidden = any(part.startswith(".") for part in place.relative_to(folder).parts)
        try:
            entries = list(place.iterdir())
            inner = [each for each in entries if each.is_dir()]
        except OSError as error:
            if not is_hidden:
                closed[place] = f"The folder {place} cannot be opened ({error.strerror}), so its samples are unknown."
            continue
        # Links go last, so that a folder is known by its own name.
        waiting = [each for each in inner if each.is_symlink()] + waiting
        waiting += [each for each in inner if not each.is_symlink()]
        for each in entries:
            if each.name.startswith(".") or (is_hidden and not _is_named_a_map(each, _TEXT_SUFFIXES, *OWN_SUFFIXES)):
                continue
            if each.is_file():
                files.append(each)
            elif each.is_symlink() and not each.exists() and not is_paperwork(each):
                closed[each] = f"{each} is a link to {each.readlink()}, which is not there. Mend or remove it."
    return sorted(files), closed


def is_paperwork(path: Path) -> bool:
    return path.suffix.lower() in _PAPERWORK_SUFFIXES.split()


def why_no_sample(path: Path) -> str:
    """Nothing, if it is one. A map's name is enough, since the file may be damaged; any other goes by its content."""
    if _is_named_a_map(path):
        return ""
    try:
        if path.suffix.lower() in _TEXT_SUFFIXES.split():
            return "" if _holds_numbers(path) else "It is a table or a text, and no map."
        return "" if holds_a_map(path) else "It is in no format of maps that is known."
    except (FptError, OSError):  # what cannot be opened may be anything
        return ""


def _is_named_a_map(path: Path, *more: str) -> bool:
    suffix = path.suffix.lower()
    return suffix in " ".join((_MAP_SUFFIXES, *more)).split() or bool(_NUMBERED.fullmatch(suffix))


def _holds_numbers(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(2**16).replace(b"\0", b"")
    numbers, words = (len(re.findall(each, start)) for each in (rb"[0-9]+", rb"[A-Za-z]{4,}"))
    return not start or (numbers >= max(_LEAST_NUMBERS, 4 * words) and not is_table(start))
