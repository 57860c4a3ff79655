"""Samples by name."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fpt_instrument.errors import InputError

from .bond_pads import COATING, DIES, die
from .films import Coating
from .random_samples import KINDS, random_sample
from .samples import HeightMap, Lattice, Pattern, Sample, pads, step, strips, trenches, usaf, wafer

SAMPLES: dict[str, Callable[[], Pattern]] = {
    "strips": strips,
    "trenches": trenches,
    "pads": pads,
    "step": step,
    "usaf": usaf,
    "wafer": wafer,
    "mirror": Pattern,
}


def load_sample(name: str, pixel_um: float, seed: int = 0, step_nm: float = 100.0, pitch_um: float = 5.0) -> Sample:
    """A sample by name, or heights in nm from a .npy, TIFF or HDF5 file with pixels of `pixel_um`."""
    if name.lower() == "step":
        return step(step_nm)
    if name.lower() == "lattice":
        return Lattice(pitch_um, step_nm)
    if name.lower() in SAMPLES:
        return SAMPLES[name.lower()]()
    kind, _, own_seed = name.lower().partition(":")
    if kind in (*KINDS, *DIES) and (own_seed.isdecimal() or not own_seed):
        return (die if kind in DIES else random_sample)(kind, int(own_seed or seed))
    path = Path(name)
    if not path.is_file():
        names = ", ".join([*SAMPLES, "lattice", *KINDS, *DIES])
        raise InputError(f"There is no sample or file '{name}'. Choose {names}, or a height map file.")
    try:
        height, pixel_um = _read_heights(path, pixel_um)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is not a height map ({error}). Give a .npy, a TIFF, or HDF5 with /height_nm."
        ) from error
    if height.ndim != 2 or not np.isfinite(height).all():
        raise InputError(f"{path} must hold one image of finite heights in nm; its shape is {height.shape}.")
    return HeightMap(height, pixel_um)


def coating_of(name: str) -> Coating | None:
    """That of a sample which brings its own materials."""
    return COATING if name.lower().partition(":")[0] in DIES else None


def _read_heights(path: Path, pixel_um: float) -> tuple[np.ndarray, float]:
    import h5py
    import tifffile

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            return file["height_nm"][()].astype(np.float32), float(file.attrs.get("pixel_size_um", pixel_um))
    return np.asarray(np.load(path) if path.suffix.lower() == ".npy" else tifffile.imread(path), np.float32), pixel_um
