"""Finished tiles on disk, so that memory stays bounded and an interrupted run can resume."""

import json
import shutil
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..observer import Entry
from ..solver.regions.boundaries import Boundaries
from ..storage.files import replacing
from ..tiling.wraps import TileRegions
from .tile_job import Tile

_REGION_PARTS = ("area_px", "width_um", "rest_rad")


class TileStore:
    """A folder beside the result. `recipe` names all that the tiles depend on; others are thrown away."""

    def __init__(self, result: Path, recipe: str) -> None:
        self._root = result.with_name(f".{result.name}.tiles")
        self._folder = self._root / recipe
        if not self._folder.is_dir():
            self.discard()
            self._folder.mkdir(parents=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.npz"

    def has(self, name: str) -> bool:
        """A tile cut short by a power failure does not count."""
        try:
            with np.load(self._path(name)) as stored:
                return bool(stored.zip.testzip() is None)
        except Exception:  # whatever is wrong with it, solving it again is the cure
            return False

    def save(self, name: str, tile: Tile) -> None:
        parts = {each.name: getattr(tile, each.name) for each in fields(tile) if getattr(tile, each.name) is not None}
        parts["log"] = json.dumps(tile.log)
        if regions := parts.pop("regions", None):
            parts |= {f"boundaries_{part}": values for part, values in regions.boundaries.arrays().items()}
            parts |= {part: getattr(regions, part) for part in _REGION_PARTS}
        with replacing(self._path(name)) as partial:
            np.savez(partial, **parts)

    def load(self, name: str, *parts: str) -> dict[str, Any]:
        """The named parts that the tile has."""
        with np.load(self._path(name)) as stored:
            return {part: stored[part] for part in parts if part in stored}

    def log(self, name: str) -> list[Entry]:
        return [Entry(*each) for each in json.loads(str(self.load(name, "log")["log"]))]

    def regions(self, name: str) -> TileRegions:
        boundaries = self.load(name, *(f"boundaries_{each.name}" for each in fields(Boundaries)))
        return TileRegions(Boundaries(*boundaries.values()), **self.load(name, *_REGION_PARTS))

    def discard(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)
