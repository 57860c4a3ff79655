"""What is kept with a map, and whether it still holds."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..errors import FptError, InputError
from ..metrology.height_map import HeightMap, Source
from ..storage import kept
from ..storage.files import companion
from ..storage.maps.reading import is_ours
from ..storage.recipe_file import load_recipe, recipe_digest

_OTHER_DATA = "The map has been replaced since, or was read in another way."
_OTHER_RECIPE = "The recipe has changed since."


@lru_cache(16)
def _digest_of(path: Path, written_ns: int, size: int) -> str:
    try:
        return recipe_digest(load_recipe(path))
    except FptError:
        return "faulty"


def _recipe_has_changed(entry: kept.Kept) -> bool:
    """Of one that is no longer where it was, nothing is known."""
    try:
        status = (path := Path(entry.recipe_file)).stat()
    except (OSError, ValueError):
        return False
    return bool(entry.recipe_file) and _digest_of(path, status.st_mtime_ns, status.st_size) != entry.recipe_digest


def dated(entries: Sequence[kept.Kept], source: Source, digest: Callable[[], str]) -> list[kept.Kept]:
    """Each with its `stale`. `digest` gives that of the map as it is now."""

    def why(entry: kept.Kept) -> str:
        # A copied export has another stamp, and the same data.
        is_same = entry.data_digest == digest() if entry.data_digest else entry.result_created == source.stamp
        return _OTHER_DATA if not is_same else _OTHER_RECIPE if _recipe_has_changed(entry) else ""

    return [each.model_copy(update={"stale": why(each)}) for each in entries]


def keep_with(heights: HeightMap, entry: kept.Kept) -> None:
    if not heights.source.path:
        raise InputError("This map came from no file, so nothing can be kept beside it. Export it first.")
    with kept.adding(heights.source, heights.digest, entry) as entries:
        _show(entries, heights)


def change_kept(heights: HeightMap, number: int, changes: dict[str, Any]) -> None:
    """Names one, removes it or restores it."""
    with kept.changing(heights.source, number, changes) as entries:
        _show(entries, heights)


def _show(entries: list[kept.Kept], heights: HeightMap) -> None:
    """Only a result has a page. The one beside an export of the same name is its result's."""
    from ..reporting.pages import show_in_report

    if is_ours(path := Path(heights.source.path)):
        show_in_report(dated(entries, heights.source, lambda: heights.digest), companion(path, "report.html"))
