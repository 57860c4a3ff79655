"""The data directory. Every path in it is made from an identifier, and never from a client's text."""

import os
import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ..errors import FptError
from ..reporting.answers import stitching_rows
from ..reporting.wording import Rows, calibration_rows, summary_rows
from ..storage.capture_writer import storable
from ..storage.files import patiently, replacing
from ..storage.result import Result
from ..workflow.lots import UNSOLVED, Lot, in_order, member_of
from .layers import layers_of, materials_of
from .messages import ID_PATTERN, Dataset, FileName, LotEntry
from .refusals import BusyError, NotFoundError

PREVIEW = "preview.h5"


def new_identifier() -> str:
    """They sort by time of making."""
    now = datetime.now()
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 16:04x}{secrets.token_hex(1)}"


def is_identifier(text: str) -> bool:
    return re.fullmatch(ID_PATTERN, text) is not None


def save_json(record: BaseModel, path: Path) -> None:
    with replacing(path) as unfinished, unfinished.open("w", encoding="utf-8") as file:
        file.write(record.model_dump_json())
        file.flush()
        os.fsync(file.fileno())


class Shelf:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._datasets = self.root / "datasets"
        self._bin, self._naming = self.root / "bin", threading.Lock()
        for folder in (self._datasets, self._bin):
            folder.mkdir(parents=True, exist_ok=True)
        self.revision = secrets.token_hex(6)

    def changed(self) -> None:
        """Whoever writes in the directory says so afterwards, and every page reads it again."""
        self.revision = secrets.token_hex(6)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder on the same disk, so that what is made there can be moved in."""
        with tempfile.TemporaryDirectory(dir=self.root, prefix=".upload-") as folder:
            yield Path(folder)

    def clear_leftovers(self) -> None:
        """What a killed daemon left half written. Only the one that owns the directory may call this."""
        for folder in self.root.glob(".upload-*"):
            shutil.rmtree(folder, ignore_errors=True)
        for path in self.root.rglob(".*.partial*"):
            with suppress(OSError):
                path.unlink()

    def create(
        self, name: str, notes: str, lot: str = "", wafer: str = "", files: Mapping[str, Path] = {}, origin: str = ""
    ) -> str:
        """`files` are moved in, under those names, before the dataset is listed."""
        identifier, texts = new_identifier(), {"name": name, "notes": notes, "lot": lot, "wafer": wafer}
        texts["origin"] = origin
        (folder := self._datasets / identifier).mkdir()
        for target, source in files.items():
            source.replace(folder / target)
        record = Dataset.model_validate({"id": identifier} | {key: storable(text) for key, text in texts.items()})
        save_json(record, folder / "dataset.json")
        self.changed()
        return identifier

    def path(self, identifier: str, name: str) -> Path:
        path = self._datasets / identifier / name
        if not (
            is_identifier(identifier)
            and (path.parent / "dataset.json").is_file()
            and path.resolve().is_relative_to(self.root)
        ):
            raise NotFoundError("There is no such dataset.")
        return path

    def existing(self, identifier: str, name: str) -> Path:
        if not (path := self.path(identifier, name)).is_file():
            raise NotFoundError(f"This dataset has no {name} yet.")
        return path

    def map_file(self, identifier: str) -> Path:
        """Its result or, until there is one, any preview."""
        return self.existing(identifier, PREVIEW if _has_only_preview(self._datasets / identifier) else "result.h5")

    def name_of(self, identifier: str) -> str:
        return self._record(identifier).name

    def results_and_names(self, identifiers: list[str]) -> tuple[list[Path], list[str]]:
        results, names = [self.path(each, "result.h5") for each in identifiers], list(map(self.name_of, identifiers))
        if unsolved := [name or "Unnamed" for path, name in zip(results, names, strict=True) if not path.is_file()]:
            raise NotFoundError(f"There is no map yet of {', '.join(unsolved)}. Solve it, or leave it out.")
        return results, names

    def copies_of(self, origin: str) -> list[str]:
        return [each.id for each in self._records(self._datasets, "") if each.origin == origin]

    def entries(self, search: str) -> list[LotEntry]:
        """Every sample that the search finds, solved or not, oldest first. A calibration is none."""
        found = []
        for record in self._records(self._datasets, search):
            stamp, result = "", self._datasets / record.id / "result.h5"
            with suppress(OSError):
                stamp = str(result.stat().st_mtime_ns)
            if stamp or not record.calibration:
                found.append(LotEntry(id=record.id, name=record.name, stamp=stamp))
        return found[::-1]

    def lot(self, identifiers: list[str]) -> Lot:
        """In the order of capture, where that is known."""
        members = []
        for each in identifiers:
            result, name = self.path(each, "result.h5"), self.name_of(each)
            if result.is_file():
                members.append(member_of(result, name))
            else:
                members.append(replace(member_of(result.with_name("capture.h5"), name), problem=UNSOLVED))
        ordered, order = in_order(members)
        return Lot(ordered, order) if order == "time" else Lot(members)

    def _record(self, identifier: str) -> Dataset:
        return _record_in(self.path(identifier, "dataset.json"))

    def _change(self, identifier: str, **changes: Any) -> None:
        with self._naming:
            record = self._record(identifier).model_copy(update=changes | {"problem": None})
            save_json(record, self.path(identifier, "dataset.json"))
        self.changed()

    def rename(self, identifier: str, texts: dict[str, str]) -> None:
        self._change(identifier, **{key: storable(text) for key, text in texts.items()})

    def note_calibration(self, identifier: str, summary: dict[str, Any]) -> None:
        self._change(identifier, calibration=summary)

    def dataset(self, identifier: str) -> Dataset:
        found, folder = self._record(identifier), self._datasets / identifier
        found.preview = _has_only_preview(folder)
        found.files = [name for name in get_args(FileName) if (folder / name).is_file()]
        try:
            found.rows = calibration_rows(found.calibration) if found.calibration else []
            if found.preview or "result.h5" in found.files:
                with Result(self.map_file(identifier)) as result:
                    found.stamp, found.materials = str(result.path.stat().st_mtime_ns), materials_of(result)
                    found.summary, found.layers = result.summary, layers_of(result)
                    found.shape, found.pixel_size_um = result.shape, result.pixel_size_um
                    found.rows = found.rows or summary_rows(found.summary) + _size_rows(result)
        except (FptError, OSError, LookupError, TypeError, ValueError) as error:
            found.problem = str(error) if isinstance(error, FptError) else "This dataset's files are damaged."
        if found.problem:
            found.summary["warnings"] = [found.problem, *found.summary.get("warnings", [])]
        return found

    def _records(self, folder: Path, search: str) -> Iterator[Dataset]:
        """Newest first. Every word of `search` must be in the name, the notes, the lot, the wafer or the date."""
        for path in sorted(folder.glob("*/dataset.json"), reverse=True):
            if is_identifier(path.parent.name):
                found = _record_in(path)
                date = f"{found.id[:4]}-{found.id[4:6]}-{found.id[6:8]}"
                text = " ".join((found.name, found.notes, found.lot, found.wafer, date)).casefold()
                if all(word in text for word in search.casefold().split()):
                    yield found

    def newest(self, offset: int, limit: int, search: str = "", binned: bool = False) -> list[Dataset]:
        found = list(self._records(self._bin if binned else self._datasets, search))[offset : offset + limit]
        return found if binned else list(self._still_there(found))

    def _still_there(self, records: list[Dataset]) -> Iterator[Dataset]:
        for each in records:
            with suppress(NotFoundError):  # another client has just binned it
                yield self.dataset(each.id)

    def put_in_bin(self, identifier: str) -> None:
        self.move(self.path(identifier, "dataset.json").parent, self._bin / identifier)

    def restore(self, identifier: str) -> None:
        if not (is_identifier(identifier) and (self._bin / identifier).is_dir()):
            raise NotFoundError("There is no such dataset in the bin.")
        self.move(self._bin / identifier, self._datasets / identifier)

    def move(self, source: Path, target: Path) -> None:
        try:
            patiently(partial(source.rename, target), 1.0)
        except OSError as error:
            advice = "Close any program that has its files open."
            raise BusyError(f"It cannot be moved ({error.strerror}). {advice}") from error
        self.changed()


def _size_rows(result: Result) -> Rows:
    """Of a map that no capture lies behind. A stitched one has its fields' places and their seams too."""
    if "method" in (summary := result.summary):
        return []
    own = summary.get("own_pixels") or {"shape": result.shape, "pitch_um": [result.pixel_size_um] * 2}
    (rows, columns), (across, down) = own["shape"], own["pitch_um"]
    size = [("Field", f"{columns * across:.5g} × {rows * down:.5g} µm")]
    with suppress(LookupError, TypeError, ValueError):
        return size + stitching_rows(summary["stitching"] | {"shape": (rows, columns), "pixel_size_um": across})
    return [*size, ("Pixels", f"{columns} × {rows}")]


def _has_only_preview(folder: Path) -> bool:
    return (folder / PREVIEW).is_file() and not (folder / "result.h5").is_file()


def _record_in(path: Path) -> Dataset:
    try:
        return Dataset.model_validate_json(patiently(path.read_bytes)).model_copy(update={"id": path.parent.name})
    except (ValidationError, OSError):
        problem = "This dataset's name and notes are damaged. Its files are kept: rename it to mend that, or delete it."
        return Dataset(id=path.parent.name, name="Damaged record", notes="", problem=problem)
