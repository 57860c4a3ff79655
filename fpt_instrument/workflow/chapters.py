"""A report of runs in which each site of a die, or each wafer, was judged by a recipe of its own."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..errors import FptError
from ..metrology.judging.readings import Verdict
from ..metrology.judging.runs import overall
from ..metrology.judging.series import Series
from ..reporting.document import Banner, Block, Heading, Note
from ..reporting.lots import VERDICT_COLOURS
from ..storage.maps.raw import MapOptions
from ..storage.recipe_file import load_recipe, recipe_digest
from ..storage.run_ledger import has_ledger, load_ledger, recipe_copy
from .kept_verdicts import kept_series
from .lots import Lot, Member


class Chapter(NamedTuple):
    title: str
    lot: Lot
    needs_verdict: bool  # not if its plan gave it no recipe


def _judges(folder: Path) -> dict[Path, tuple[str, str]]:
    """For each map of a run, its site's name and the digest of the recipe that judged it."""
    if not has_ledger(folder):
        return {}
    digests = (ledger := load_ledger(folder)).recipe_digests
    for number, digest in enumerate(digests):
        with suppress(FptError):
            digests[number] = digest and recipe_digest(load_recipe(folder / recipe_copy(number)))
    return {folder / each.result: (each.site, digests[at % len(digests)]) for at, each in enumerate(ledger.sites)}


def chapters_of(lot: Lot) -> list[Chapter]:
    """None, if one recipe should hold for all of it: as it must, where any map is of no run."""
    judges, groups = cache(_judges), dict[tuple[str, str], list[tuple[Path, Member]]]()
    for member in lot.members:
        folder = (path := Path(member.path).absolute()).parent.parent
        if not (key := judges(folder).get(path)):
            return []
        groups.setdefault(key, []).append((folder, member))
    chapters = list[Chapter]()
    for (site, digest), own in groups.items() if len(groups) > 1 else ():
        title = ", ".join(filter(None, (*dict.fromkeys(folder.name for folder, _ in own), site)))
        members = [member for _, member in own]
        chapters.append(Chapter(title, Lot(members, lot.order, () if chapters else lot.skipped), bool(digest)))
    return chapters


def by_chapters(
    chapters: list[Chapter], options: MapOptions | None, blocks_of: Callable[[Lot, Series | None], Iterable[Block]]
) -> tuple[list[Block], Series | None]:
    """The report, and the verdict and the warnings of all its chapters together."""
    found, verdicts, warnings = [kept_series(each.lot, options) for each in chapters], list[Verdict](), list[str]()
    blocks = list[Block]()
    for chapter, series in zip(chapters, found, strict=True):
        blocks += [Heading(chapter.title, starts_page=bool(blocks)), *blocks_of(chapter.lot, series)]
        if series:
            verdicts += [each.verdict for each in series.runs]
            warnings += series.warnings
        elif missed := [each for each in chapter.lot.members if chapter.needs_verdict or each.problem]:
            verdicts += ["cannot tell"] * len(missed)
            warnings.append(f"{chapter.title}: {len(missed)} have no map, or no verdict.")
    if not (first := next(filter(None, found), None)):
        return blocks, None
    verdict = overall(verdicts)
    banner = Banner(
        f"{verdict.upper()}: {verdicts.count('pass')} of {len(verdicts)} sites pass", VERDICT_COLOURS[verdict]
    )
    whole = Series(**{**first, "verdict": verdict, "warnings": warnings})
    return [banner, *(Note(each, is_warning=True) for each in warnings), *blocks], whole
