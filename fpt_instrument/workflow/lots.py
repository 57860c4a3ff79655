"""What a lot is made of: every sample that should be there, whether or not it has a map."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import FptError, InputError
from ..metrology.height_map import HeightMap
from ..metrology.judging.series import Order, Skipped
from ..storage.capture import Capture
from ..storage.hdf5 import attribute
from ..storage.maps.raw import MapOptions
from ..storage.maps.reading import is_ours
from ..storage.result import Result
from ..storage.run_ledger import LEDGER, Ledger, SiteEntry, has_ledger, load_ledger
from .exchanging import is_capture
from .lot_files import OWN_SUFFIXES, files_under, is_paperwork, why_no_sample
from .maps import Map, as_map, renamed

UNSOLVED = "This sample was captured and has no map. Solve it, with `fpt reconstruct` or on the page."
_ROUNDING_NM = 0.01


@dataclass(frozen=True)
class Member:
    source: Map
    name: str = ""  # in place of the sample's own
    problem: str = ""  # why it has no map
    facts: Mapping[str, Any] = field(default_factory=dict)  # of its summary, as far as that is known without its map
    site: str = ""  # within its die, where a run took several

    @property
    def path(self) -> str:
        return str(self.source) if isinstance(self.source, Path | str) else self.source.source.path

    def opened(self, options: MapOptions | None, **layers: Any) -> HeightMap:
        if self.problem:
            raise InputError(self.problem)
        return renamed(as_map(self.source, options, **layers), self.name)


class Lot(NamedTuple):
    members: list[Member]
    order: Order = "given"
    skipped: tuple[Skipped, ...] = ()


def member_of(path: Path, name: str = "") -> Member:
    """A capture stands for a sample that has no map."""
    with suppress(FptError, OSError):
        if is_ours(path) and is_capture(path):
            with Capture(path) as capture:
                described = capture.description()
                return Member(path, name, UNSOLVED, described | {"captured": described.get("created")})
        if is_ours(path):
            with Result(path) as result:
                return Member(path, name, facts=result.summary | {"capture_id": attribute(result.file, "capture_id")})
    return Member(path, name)


def member_of_run(folder: Path, ledger: Ledger, site: SiteEntry) -> Member:
    """A planned site is a member, whether or not the run has reached it."""
    path = folder / site.result
    facts = {"sample": site.name, "lot": ledger.plan["lot"], "wafer": ledger.plan["wafer"], "die": list(site.die or ())}
    if site.state == "planned" or not path.is_file():
        return Member(path, problem=site.problem or f"{path.name} has gone.", facts=facts, site=site.site)
    return Member(path, facts=facts | dict(member_of(path).facts), site=site.site)


def lot_of(sources: Iterable[Map], names: Sequence[str] = (), options: MapOptions | None = None) -> Lot:
    """Folders are opened up. Files go by the time of capture if each has its own, and else in natural order.

    A list that a shell did not sort, or that has `names`, is in the order that its author meant.
    """
    if not (given := list(sources)):
        raise InputError("Give one result or more.")
    named = [Path(each) for each in given if isinstance(each, Path | str)]
    if names or len(named) < len(given):
        return Lot([Member(each, name) for each, name in zip(given, names or [""] * len(given), strict=True)])
    members, skipped = list[Member](), list[Skipped]()
    for path in named:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        found = _in_folder(path, options) if path.is_dir() else Lot([member_of(path)])
        members += in_order(found.members)[0]
        skipped += found.skipped
    solved = [each for each in members if each.problem == UNSOLVED and _is_solved(each, members)]
    members = [each for each in members if not any(each is other for other in solved)]
    if [str(each).casefold() for each in named] != sorted(str(each).casefold() for each in named):
        return Lot(members, "given", tuple(skipped))
    return Lot(*in_order(members), tuple(skipped))


def in_order(members: Sequence[Member]) -> tuple[list[Member], Order]:
    """By time, a member that is damaged and has none comes last."""

    def natural(member: Member) -> list[str | int]:
        parts = re.split(r"([0-9]+)", member.path.casefold())
        return [int(part) if at % 2 else part for at, part in enumerate(parts)]

    def time_s(member: Member) -> float:
        try:
            return datetime.fromisoformat(member.facts["captured"]).timestamp()
        except (KeyError, TypeError, ValueError):
            return np.inf

    by_name = sorted(members, key=natural)
    is_damaged = [each.problem or (not each.facts and each.path.endswith(OWN_SUFFIXES)) for each in members]
    times = {time_s(each) for each, excused in zip(members, is_damaged, strict=True) if not excused}
    return (sorted(by_name, key=time_s), "time") if len(times) > 1 and np.inf not in times else (by_name, "name")


def _is_solved(capture: Member, members: Sequence[Member]) -> bool:
    """Whether another member is its result."""
    with Capture(Path(capture.path)) as frames:
        identity = frames.text("id")
    results = [each.facts for each in members if not each.problem and not each.facts.get("preview")]
    if identity:
        return any(each.get("capture_id") == identity for each in results)
    beside = [
        each.facts for each in members if not each.problem and Path(each.path).parent == Path(capture.path).parent
    ]
    return any(each.get("capture") == Path(capture.path).name for each in beside)


def _in_folder(folder: Path, options: MapOptions | None) -> Lot:
    """Every file is a member, or is listed as skipped. One that cannot be read stays in the lot, and cannot pass."""
    files, closed = files_under(folder)
    runs = {each.parent: load_ledger(each.parent) for each in files if each.name == LEDGER and has_ledger(each.parent)}
    # A run's captures, fields and standards are no samples of their own.
    taken = {run / name for run, ledger in runs.items() for site in ledger.in_order for name in site.files}
    files = [each for each in files if each not in taken and not is_paperwork(each)]
    own = [member_of_run(run, ledger, site) for run, ledger in runs.items() for site in ledger.sites]
    own += [member_of(each) for each in files if each.suffix.lower() in OWN_SUFFIXES]
    results = [each for each in own if each.facts and not each.problem]
    members, skipped = own + [Member(path, problem=why) for path, why in closed.items() if path not in taken], []
    for path in (each for each in files if each.suffix.lower() not in OWN_SUFFIXES):
        if reason := why_no_sample(path):
            skipped.append(Skipped(file=str(path), reason=reason))
        elif original := results and _original(path, results, options):
            skipped.append(Skipped(file=str(path), reason=f"It is an export of {Path(original.path).name}."))
        else:
            members.append(member_of(path))
    if all(each.problem for each in members):
        nothing = f"{folder} holds no results or other maps. Run `fpt reconstruct` on it first."
        raise InputError(next(iter(closed.values()), nothing))
    return Lot(members, skipped=tuple(skipped))


def _original(path: Path, results: Sequence[Member], options: MapOptions | None) -> Member | None:
    """The result whose very heights this file holds. Its name proves nothing."""
    try:
        heights = as_map(path, options, ()).height_nm
    except (FptError, OSError):
        return None
    if not len(rows := np.flatnonzero(np.isfinite(heights).any(axis=1))):
        return None
    for each in sorted(results, key=lambda each: not Path(each.path).name.startswith(path.stem + ".")):
        with suppress(FptError, OSError), Result(each.path) as result:
            if result.shape == heights.shape and all(
                not (np.abs(result.height_nm[part] - heights[part]) > _ROUNDING_NM).any()
                for part in (rows[len(rows) // 2], slice(None))
            ):
                return each
    return None
