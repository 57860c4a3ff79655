"""The measurements that are kept beside a result. The result itself is never written to."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from ..errors import InputError
from .files import WriteLock, companion, replacing, timestamp
from .hdf5 import attribute
from .result import Result


class Kept(BaseModel):
    title: str
    rows: list[tuple[str, str]] = Field(description="In words.")
    warnings: list[str] = []
    verdict: str | None = None
    data: dict[str, Any] = Field(default={}, description="What was asked, and the numbers.")
    time: str = Field(default_factory=timestamp)
    result_created: str = ""


_LIST = TypeAdapter(list[Kept])


def _path(result: Result) -> Path:
    return companion(result.path, "measurements.json")


def _all(path: Path) -> list[Kept]:
    try:
        return _LIST.validate_json(path.read_bytes()) if path.is_file() else []
    except ValidationError as error:
        raise InputError(f"{path} is damaged, so nothing can be added to it. Move it away.") from error


def kept_with(result: Result) -> list[Kept]:
    """Those of an earlier result of this name stay in the file, and are not listed."""
    return [each for each in _all(_path(result)) if each.result_created == attribute(result.file, "created", "")]


def keep(result: Result, entry: Kept) -> None:
    path = _path(result)
    entry = entry.model_copy(update={"result_created": attribute(result.file, "created", "")})
    with WriteLock(path), replacing(path) as partial:
        partial.write_bytes(_LIST.dump_json([*_all(path), entry], indent=1))
