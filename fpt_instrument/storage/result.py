"""The result file."""

import json
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from ..doubt import DOUBT_TEXT
from ..errors import InputError
from ..version import __version__
from .files import timestamp
from .hdf5 import FORMAT_VERSIONS, add_default_plot, attribute, open_format


def create_result(
    path: Path,
    shape: tuple[int, int],
    wavelength_nm: np.ndarray,
    pixel_um: float,
    with_height: bool,
    with_film: bool = False,
) -> h5py.File:
    """An open file with its images laid out and yet to be filled."""
    file = h5py.File(path, "w")
    file.attrs.update(
        format="fpt-result",
        format_version=FORMAT_VERSIONS["fpt-result"],
        pixel_size_um=pixel_um,
        created=timestamp(),
        software=f"fpt-instrument {__version__}",
    )
    file.create_dataset("wavelength_nm", data=wavelength_nm).attrs["units"] = "nm"
    for name, units in (("amplitude", ""), ("phase", "rad")):
        file.create_dataset(name, (len(wavelength_nm), *shape), np.float32).attrs["units"] = units
    if with_height:
        for name in ("height_nm", "uncertainty_nm", *("thickness_nm", "thickness_uncertainty_nm") * with_film):
            file.create_dataset(name, shape, np.float32).attrs["units"] = "nm"
    file.create_dataset("reliable", shape, bool)
    bits = json.dumps({int(bit): text for bit, text in DOUBT_TEXT.items()})
    file.create_dataset("doubt", shape, np.uint8).attrs["bits_json"] = bits
    add_default_plot(file, "height_nm" if with_height else "amplitude", pixel_um)
    return file


class Result:
    """An open result file. Images stay on disk until they are sliced."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.file = open_format(self.path, "fpt-result")
        pixel = attribute(self.file, "pixel_size_um")
        shapes = {
            self.file[name].shape[-2:] for name in ("height_nm", "reliable", "amplitude", "phase") if name in self.file
        }
        if not isinstance(pixel, int | float) or not pixel > 0 or len(shapes) != 1:
            self.close()
            raise InputError(f"{path} is not a usable result: it needs `pixel_size_um`, and images of one shape.")
        self.pixel_size_um, self.shape = float(pixel), shapes.pop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.file.close()

    @property
    def has_height(self) -> bool:
        return "height_nm" in self.file

    @property
    def height_nm(self) -> h5py.Dataset:
        if not self.has_height:
            raise InputError(f"{self.path} has amplitude and phase but no heights, which need a reflection capture.")
        return self.file["height_nm"]

    @property
    def reliable(self) -> h5py.Dataset | np.ndarray:
        return self.file["reliable"] if "reliable" in self.file else np.ones(self.height_nm.shape, bool)

    @property
    def summary(self) -> dict[str, Any]:
        return dict(json.loads(attribute(self.file, "summary_json", "{}")))

    @property
    def warnings(self) -> list[str]:
        return list(self.summary.get("warnings", []))

    @property
    def doubts(self) -> list[str]:
        """The warnings that put every height in doubt. A result that does not say which has only such."""
        return list(self.summary.get("doubts", self.warnings))

    @property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(attribute(self.file, "settings_json", "{}")))

    def overview(self, name: str, longest_px: int = 1200) -> np.ndarray:
        """Every nth pixel of an image, with n from `overview_stride`."""
        whole = slice(0, self.shape[0]), slice(0, self.shape[1])
        return self.sampled(name, whole, self.overview_stride(longest_px))

    def sampled(self, name: str, box: tuple[slice, slice], stride: int = 1, index: tuple[int, ...] = ()) -> np.ndarray:
        """Part of any image, or of the colour at `index`. HDF5 is slow to skip along a row, so that is done here."""
        dataset: Any = self.reliable if name == "reliable" else self.file[name]
        rows, columns = box
        if stride == 1:
            return np.asarray(dataset[(*index, ..., rows, columns)])
        lines = [dataset[(*index, ..., row, columns)][..., ::stride] for row in range(rows.start, rows.stop, stride)]
        return np.stack(lines, axis=-2)

    def overview_stride(self, longest_px: int = 1200) -> int:
        return int(-(-max(self.shape) // longest_px))

    def description(self) -> dict[str, Any]:
        return {
            "format": "fpt-result",
            "format_version": attribute(self.file, "format_version"),
            **{name: attribute(self.file, name) for name in ("created", "software") if name in self.file.attrs},
            "shape": list(self.shape),
            "pixel_size_um": self.pixel_size_um,
            **self.summary,
            "settings": self.settings,
        }
