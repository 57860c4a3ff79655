"""The measurements that are kept beside a result. The result itself is never written to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from ..errors import InputError
from ..metrology.height_map import Source
from .files import WriteLock, companion, replacing, timestamp


class Kept(BaseModel):
    title: str
    rows: list[tuple[str, str]] = Field(description="In words.")
    warnings: list[str] = []
    verdict: str | None = None
    data: dict[str, Any] = Field(default={}, description="What was asked, and the numbers.")
    time: str = Field(default_factory=timestamp)
    result_created: str = ""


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
        return _LIST.validate_json(path.read_bytes()) if path.is_file() else []
    except ValidationError as error:
        raise InputError(f"{path} is damaged, so nothing can be added to it. Move it away.") from error


def kept_with(source: Source) -> list[Kept]:
    """Those of an earlier map of this name stay in the file, and are not listed."""
    return [each for each in _all(_path(source)) if each.result_created == source.stamp] if source.path else []


@contextmanager
def adding(source: Source, entry: Kept) -> Iterator[list[Kept]]:
    """Gives all that are now kept, while other writers still wait."""
    path = _path(source)
    with WriteLock(path, wait=True):
        with replacing(path) as partial:
            entries = [*_all(path), entry.model_copy(update={"result_created": source.stamp})]
            partial.write_bytes(_LIST.dump_json(entries, indent=1))
        yield kept_with(source)
