"""The measurements that are kept beside a result. The result itself is never written to."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import h5py
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from ..errors import InputError
from ..metrology.height_map import Source
from .files import WriteLock, companion, patiently, replacing, timestamp


class Kept(BaseModel):
    title: str
    rows: list[tuple[str, str]] = Field(description="In words.")
    warnings: list[str] = []
    verdict: str | None = None
    data: dict[str, Any] = Field(default={}, description="What was asked, and the numbers.")
    time: str = Field(default_factory=timestamp)
    result_created: str = ""
    recipe_digest: str = Field(default="", description="Of a run: which recipe it was, to the last limit.")
    recipe_file: str = Field(default="", description="Of a run: where that recipe was.")
    data_digest: str = Field(default="", description="Of the map that it was measured on.")
    stale: str = Field(default="", description="Why it no longer holds. This is worked out whenever it is listed.")
    number: int = Field(default=0, description="Its place in the file, from 1.")
    removed: bool = Field(default=False, description="It is in no report, and can be restored.")


_LIST = TypeAdapter(list[Kept])


def _path(source: Source) -> Path:
    """Maps of one name in different formats keep theirs apart."""
    path = Path(source.path)
    return (
        companion(path, "measurements.json")
        if h5py.is_hdf5(path) and path.suffix != ".datx"
        else path.with_name(f"{path.name}.measurements.json")
    )


def _all(path: Path) -> list[Kept]:
    try:
        entries = _LIST.validate_json(patiently(path.read_bytes)) if path.is_file() else []
    except ValidationError as error:
        raise InputError(f"{path} is damaged, so nothing can be added to it. Move it away.") from error
    return [each.model_copy(update={"number": number}) for number, each in enumerate(entries, 1)]


def kept_with(source: Source, removed: bool = False) -> list[Kept]:
    """Those of an earlier map of this name stay in the file, and are not listed."""
    entries = _all(_path(source)) if source.path else []
    return [each for each in entries if each.result_created == source.stamp and each.removed == removed]


def runs_with(source: Source) -> list[Kept]:
    """Those of an earlier map of this name too."""
    return [each for each in (_all(_path(source)) if source.path else []) if each.verdict and not each.removed]


@contextmanager
def _rewriting(source: Source, change: Callable[[list[Kept]], list[Kept]]) -> Iterator[list[Kept]]:
    """Gives all that are now kept, while other writers still wait."""
    path = _path(source)
    with WriteLock(path, wait=True):
        with replacing(path) as partial:
            partial.write_bytes(_LIST.dump_json(change(_all(path)), indent=1, exclude={"__all__": {"stale"}}))
        yield kept_with(source)


def adding(source: Source, digest: str, entry: Kept) -> AbstractContextManager[list[Kept]]:
    own = {"result_created": source.stamp, "data_digest": digest}
    return _rewriting(source, lambda entries: [*entries, entry.model_copy(update=own | {"number": len(entries) + 1})])


def changing(source: Source, number: int, changes: dict[str, Any]) -> AbstractContextManager[list[Kept]]:
    def changed(entries: list[Kept]) -> list[Kept]:
        if not any(each.number == number and each.result_created == source.stamp for each in entries):
            raise InputError("No such measurement is kept with this map. It may have been solved again since.")
        return [each.model_copy(update=changes) if each.number == number else each for each in entries]

    return _rewriting(source, changed)
