"""The data directory. Every path in it is made from an identifier, and never from a client's text."""

import os
import re
import secrets
from datetime import datetime
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from ..errors import FptError
from ..storage.capture_writer import storable
from ..storage.files import replacing
from ..storage.result import Result
from .messages import ID_PATTERN, Dataset, FileName
from .refusals import NotFoundError


def new_identifier() -> str:
    """They sort by time of making."""
    now = datetime.now()
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 16:04x}{secrets.token_hex(1)}"


def is_identifier(text: str) -> bool:
    return re.fullmatch(ID_PATTERN, text) is not None


def save_json(record: BaseModel, path: Path) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8") as file:
        file.write(record.model_dump_json())
        file.flush()
        os.fsync(file.fileno())


class Shelf:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._datasets = self.root / "datasets"
        self._datasets.mkdir(parents=True, exist_ok=True)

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

    def dataset(self, identifier: str) -> Dataset:
        path = self.path(identifier, "dataset.json")
        found = Dataset.model_validate_json(path.read_bytes())
        found.files = [name for name in get_args(FileName) if (path.parent / name).is_file()]
        if "result.h5" in found.files:
            try:
                with Result(path.parent / "result.h5") as result:
                    found.summary = result.summary
            except FptError as error:
                found.summary = {"warnings": [str(error)]}
        return found

    def newest(self, offset: int, limit: int) -> list[Dataset]:
        names = sorted(
            (path.parent.name for path in self._datasets.glob("*/dataset.json") if is_identifier(path.parent.name)),
            reverse=True,
        )
        return [self.dataset(name) for name in names[offset : offset + limit]]
