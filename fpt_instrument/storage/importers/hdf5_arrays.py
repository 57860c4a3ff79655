"""The arrays of a plain HDF5 file or of a MATLAB version 7.3 file, wherever in it they lie."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from .stack import natural_order

_MOST_MEMBERS = 40_000


@dataclass(frozen=True)
class Held:
    """One dataset, or several of one shape that make a stack."""

    datasets: list[str]
    among: tuple[int, ...]  # how they are arranged, slowest axis first
    shape: tuple[int, ...]  # of each
    dtype: np.dtype

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return *self.among, *self.shape

    def frames(self, path: Path, leading: bool = True) -> Iterator[np.ndarray]:
        with h5py.File(path) as file:
            for name in self.datasets:
                for index in np.ndindex(self.shape[:-2] if leading else self.shape[2:]):
                    yield file[name][index if leading else (..., *index)]


def arrays_in(file: h5py.File) -> dict[str, Held]:
    """Images whose names differ only in their numbers count as one stack, with # for the numbers."""
    datasets: dict[str, h5py.Dataset] = {}
    file.visititems(lambda name, node: datasets.update({name: node}) if isinstance(node, h5py.Dataset) else None)
    found, numbered = {}, dict[str, list[h5py.Dataset]]()
    for name in sorted((name for name in datasets if not name.startswith("#")), key=natural_order):
        dataset = datasets[name]
        if h5py.check_ref_dtype(dataset.dtype) and dataset.size <= _MOST_MEMBERS:  # MATLAB's cells and struct arrays
            members = [file[reference] for reference in dataset[()].ravel()]
            held = _together(members, tuple(length for length in dataset.shape if length != 1))
        elif dataset.ndim == 2 and re.search(r"\d", name):
            numbered.setdefault(re.sub(r"\d+", "#", name), []).append(dataset)
            continue
        else:
            held = _together([dataset], ())
        if held:
            found[name] = held
    for pattern, members in numbered.items():
        if held := _together(members, (len(members),) * (len(members) > 1)):
            found[pattern if held.among else members[0].name.lstrip("/")] = held
    return found


def _together(members: list[h5py.Dataset], among: tuple[int, ...]) -> Held | None:
    kinds = {(each.shape, each.dtype) if isinstance(each, h5py.Dataset) else None for each in members}
    if len(kinds) != 1 or (kind := kinds.pop()) is None or kind[0] is None:
        return None
    return Held([each.name for each in members], among, *kind)
