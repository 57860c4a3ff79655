"""The data directory. Every path in it is made from an identifier, and never from a client's text."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ..errors import FptError
from ..reporting.wording import calibration_rows, summary_rows
from ..storage.capture_writer import storable
from ..storage.files import patiently, replacing
from ..storage.result import Result
from .layers import layers_of
from .messages import ID_PATTERN, Dataset, FileName
from .refusals import BusyError, NotFoundError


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
        self._bin, self._recipes = self.root / "bin", self.root / "recipes"
        for folder in (self._datasets, self._bin, self._recipes):
            folder.mkdir(parents=True, exist_ok=True)

    def clear_leftovers(self) -> None:
        """What a killed daemon left half written. Only the one that owns the directory may call this."""
        for folder in self.root.glob(".upload-*"):
            shutil.rmtree(folder, ignore_errors=True)
        for path in self.root.rglob(".*.partial*"):
            with suppress(OSError):
                path.unlink()

    def create(self, name: str, notes: str) -> str:
        identifier = new_identifier()
        (self._datasets / identifier).mkdir()
        save_json(
            Dataset(id=identifier, name=storable(name), notes=storable(notes)),
            self._datasets / identifier / "dataset.json",
        )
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

    def _record(self, identifier: str) -> Dataset:
        return _record_in(self.path(identifier, "dataset.json"))

    def _change(self, identifier: str, **changes: Any) -> None:
        save_json(
            self._record(identifier).model_copy(update=changes | {"problem": None}),
            self.path(identifier, "dataset.json"),
        )

    def rename(self, identifier: str, name: str, notes: str) -> None:
        self._change(identifier, name=storable(name), notes=storable(notes))

    def note_calibration(self, identifier: str, summary: dict[str, Any]) -> None:
        self._change(identifier, calibration=summary)

    def dataset(self, identifier: str) -> Dataset:
        found, folder = self._record(identifier), self._datasets / identifier
        found.files = [name for name in get_args(FileName) if (folder / name).is_file()]
        try:
            found.rows = calibration_rows(found.calibration) if found.calibration else []
            if "result.h5" in found.files:
                with Result(folder / "result.h5") as result:
                    found.summary, found.layers = result.summary, layers_of(result)
                    found.shape, found.pixel_size_um = result.shape, result.pixel_size_um
                found.rows = found.rows or summary_rows(found.summary)
        except (FptError, OSError, LookupError, TypeError, ValueError) as error:
            found.problem = str(error) if isinstance(error, FptError) else "This dataset's files are damaged."
        if found.problem:
            found.summary["warnings"] = [found.problem, *found.summary.get("warnings", [])]
        return found

    def _records(self, folder: Path, search: str) -> Iterator[Dataset]:
        """Newest first. Every word of `search` must be in the name, the notes or the date."""
        for path in sorted(folder.glob("*/dataset.json"), reverse=True):
            if is_identifier(path.parent.name):
                found = _record_in(path)
                text = f"{found.name} {found.notes} {found.id[:4]}-{found.id[4:6]}-{found.id[6:8]}".casefold()
                if all(word in text for word in search.casefold().split()):
                    yield found

    def newest(self, offset: int, limit: int, search: str = "", binned: bool = False) -> list[Dataset]:
        found = list(self._records(self._bin if binned else self._datasets, search))[offset : offset + limit]
        return found if binned else [self.dataset(each.id) for each in found]

    def put_in_bin(self, identifier: str) -> None:
        _move(self.path(identifier, "dataset.json").parent, self._bin / identifier)

    def restore(self, identifier: str) -> None:
        if not (is_identifier(identifier) and (self._bin / identifier).is_dir()):
            raise NotFoundError("There is no such dataset in the bin.")
        _move(self._bin / identifier, self._datasets / identifier)

    def new_recipe_path(self) -> Path:
        return self._recipes / f"{new_identifier()}.toml"

    def recipe_path(self, identifier: str) -> Path:
        if not (is_identifier(identifier) and (path := self._recipes / f"{identifier}.toml").is_file()):
            raise NotFoundError("There is no such recipe.")
        return path

    def recipe_paths(self) -> list[Path]:
        return sorted(path for path in self._recipes.glob("*.toml") if is_identifier(path.stem))

    def bin_recipe(self, identifier: str) -> None:
        _move(self.recipe_path(identifier), self._bin / f"{identifier}.toml")


def _record_in(path: Path) -> Dataset:
    try:
        return Dataset.model_validate_json(patiently(path.read_bytes)).model_copy(update={"id": path.parent.name})
    except (ValidationError, OSError):
        problem = "This dataset's name and notes are damaged. Its files are kept: rename it to mend that, or delete it."
        return Dataset(id=path.parent.name, name="Damaged record", notes="", problem=problem)


def _move(source: Path, target: Path) -> None:
    try:
        patiently(partial(source.rename, target), 1.0)
    except OSError as error:
        raise BusyError(f"It cannot be moved ({error.strerror}). Close any program that has its files open.") from error
