"""The result file."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from ..doubt import DOUBT_TEXT
from ..errors import InputError
from ..metrology.height_map import WALL_OFFSETS, HeightMap, Source, require_size
from ..profile import MAX_COLOURS
from ..version import __version__
from .files import timestamp
from .hdf5 import (
    FORMAT_VERSIONS,
    Image,
    add_default_plot,
    attribute,
    blaming_damage,
    create_hdf5,
    create_image,
    json_attribute,
    open_format,
)
from .summaries import parsed_summary

MOST_RESULT_PIXELS = 2**31  # on disk. A map that is measured must fit in memory, and has a lower limit
_BAND_PX = 2**22
_IMAGES = (
    dict.fromkeys(
        ("height_nm", "reliable", "doubt", "material", "uncertainty_nm", "thickness_nm", "thickness_uncertainty_nm"),
        (2,),
    )
    | {WALL_OFFSETS: (2,)}
    | dict.fromkeys(("amplitude", "phase"), (2, 3))
)
_BITS_JSON = json.dumps({int(bit): text for bit, text in DOUBT_TEXT.items()})


@contextmanager
def _new_result(path: Path, pixel_um: float) -> Iterator[h5py.File]:
    with create_hdf5(path) as file:
        file.attrs.update(
            format="fpt-result",
            format_version=FORMAT_VERSIONS["fpt-result"],
            pixel_size_um=pixel_um,
            created=timestamp(),
            software=f"fpt-instrument {__version__}",
        )
        yield file


def _add_images(file: h5py.File, shape: tuple[int, int], layers: Mapping[str, tuple[int, ...]]) -> None:
    """`layers` gives each one's leading axes. A part that is lost from the file reads as missing and unreliable."""
    for name, depth in layers.items():
        dtype, fill = np.uint8 if name == "material" else np.float32, np.nan if name == "height_nm" else 0
        units = "nm" if name.endswith("_nm") else "rad" if name == "phase" else ""
        create_image(file, name, (*depth, *shape), dtype, fill).attrs["units"] = units
    create_image(file, "reliable", shape, bool)
    create_image(file, "doubt", shape, np.uint8).attrs["bits_json"] = _BITS_JSON


@contextmanager
def create_result(
    path: Path,
    shape: tuple[int, int],
    wavelength_nm: np.ndarray,
    pixel_um: float,
    with_height: bool,
    with_film: bool = False,
    with_inlays: bool = False,
) -> Iterator[h5py.File]:
    """An open file with its images laid out and yet to be filled."""
    with _new_result(path, pixel_um) as file:
        file.create_dataset("wavelength_nm", data=wavelength_nm).attrs["units"] = "nm"
        film = ("thickness_nm", "thickness_uncertainty_nm") * with_film
        flat = ("height_nm", "uncertainty_nm", WALL_OFFSETS, *film) * with_height
        layers: dict[str, tuple[int, ...]] = dict.fromkeys((*flat, *("material",) * with_inlays), ())
        _add_images(file, shape, layers | dict.fromkeys(("amplitude", "phase"), (len(wavelength_nm),)))
        add_default_plot(file, "height_nm" if with_height else "amplitude", pixel_um)
        yield file


@contextmanager
def create_map(
    path: Path, shape: tuple[int, int], pixel_um: float, layers: Mapping[str, tuple[int, ...]], summary: dict[str, Any]
) -> Iterator[h5py.File]:
    """An open result that no capture lies behind, yet to be filled. `layers` gives each one's leading axes."""
    with _new_result(path, pixel_um) as file:
        _add_images(file, shape, {"height_nm": (), **layers})
        if "wavelength_nm" in summary:
            file["wavelength_nm"] = summary["wavelength_nm"]
        file.attrs["summary_json"] = json.dumps(summary)
        add_default_plot(file, "height_nm", pixel_um)
        yield file


def write_map(heights: HeightMap, path: Path) -> None:
    """As a result, which has square pixels and no offset. Its summary says whose heights they are."""
    if abs(heights.pitch_um[1] / heights.pitch_um[0] - 1) * max(heights.shape) > 0.1:
        raise InputError("A result has square pixels, and this map's are oblong. Export it as X3P instead.")
    source, depths = heights.source, {name: image.shape[:-2] for name, image in heights.layers.items()}
    summary = {name: value for name, value in source.summary.items() if name != "method"}
    summary |= {"warnings": source.warnings, "doubts": source.doubts, "foreign": not source.solved}
    with create_map(path, heights.shape, heights.pixel_size_um, depths, summary) as file:
        images = {
            "height_nm": heights.relief_nm,
            "reliable": heights.reliable,
            "doubt": heights.doubt,
            **heights.layers,
        }
        for name, image in images.items():
            file[name][...] = image


class Result:
    """An open result file. Images stay on disk until they are sliced."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.file = open_format(self.path, "fpt-result")
        try:
            with blaming_damage(self.file):
                self.pixel_size_um, self.shape = self._checked()
        except BaseException:
            self.close()
            raise

    def _checked(self) -> tuple[float, tuple[int, int]]:
        pixel, images = (
            attribute(self.file, "pixel_size_um"),
            {name: self.file.get(name) for name in _IMAGES if name in self.file},
        )
        is_sound = all(
            isinstance(each, h5py.Dataset)
            and each.dtype.kind in "biuf"
            and each.ndim in _IMAGES[name]
            and 0 not in each.shape
            for name, each in images.items()
        )
        shapes = {each.shape[-2:] for each in images.values()} if is_sound else set()
        if not isinstance(pixel, int | float) or not 0 < pixel < np.inf or len(shapes) != 1:
            raise InputError(f"{self.path} is not a usable result: it needs `pixel_size_um`, and images of one shape.")
        rows, columns = shapes.pop()
        colours = max(
            getattr(self.file.get("wavelength_nm"), "size", 0),
            *(each.size // (rows * columns) for each in images.values()),
        )
        if rows * columns > MOST_RESULT_PIXELS or colours > MAX_COLOURS:
            raise InputError(
                f"{self.path} claims {rows:,} × {columns:,} pixels in {colours:,} colours, and a result may have "
                f"{MOST_RESULT_PIXELS:,} pixels and {MAX_COLOURS} colours at most. It is damaged, or not one of ours."
            )
        return float(pixel), (rows, columns)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.file.close()

    def _image(self, name: str) -> h5py.Dataset:
        return Image(self.file[name].id, readonly=True)

    def require_sound(self) -> None:
        """Reads every image, which checks its checksums."""
        rows = max(_BAND_PX // self.shape[1], 1)
        for image in self.layers.values():
            for top in range(0, self.shape[0], rows) if image.fletcher32 else ():
                image[..., top : top + rows, :]

    @property
    def has_height(self) -> bool:
        return "height_nm" in self.file

    @property
    def height_nm(self) -> h5py.Dataset:
        if not self.has_height:
            raise InputError(f"{self.path} has amplitude and phase but no heights, which need a reflection capture.")
        return self._image("height_nm")

    @property
    def reliable(self) -> h5py.Dataset | np.ndarray:
        return self._image("reliable") if "reliable" in self.file else np.broadcast_to(True, self.height_nm.shape)

    @property
    def summary(self) -> dict[str, Any]:
        return parsed_summary(self.path, attribute(self.file, "summary_json", "{}"))

    @property
    def warnings(self) -> list[str]:
        return list(self.summary.get("warnings", []))

    @property
    def doubts(self) -> list[str]:
        """The warnings that put every height in doubt. A result that does not say which has only such."""
        return list(self.summary.get("doubts", self.warnings))

    @property
    def source(self) -> Source:
        stamp = str(attribute(self.file, "created", ""))
        summary = self.summary | {"software": attribute(self.file, "software")}
        return Source(
            self.path.name,
            str(self.path),
            not summary.get("foreign"),
            summary,
            (*self.warnings,),
            (*self.doubts,),
            stamp,
        )

    @property
    def layers(self) -> dict[str, h5py.Dataset]:
        """Every image, by name. One that has colours has those first."""
        return {name: self._image(name) for name in _IMAGES if name in self.file}

    @property
    def uncertainty_nm(self) -> h5py.Dataset | None:
        return self.layers.get("uncertainty_nm")

    @property
    def amplitude(self) -> h5py.Dataset | None:
        return self.layers.get("amplitude")

    @property
    def phase(self) -> h5py.Dataset | None:
        return self.layers.get("phase")

    @property
    def doubt(self) -> h5py.Dataset | None:
        return self.layers.get("doubt")

    @property
    def thickness_nm(self) -> h5py.Dataset | None:
        return self.layers.get("thickness_nm")

    def height_map(
        self, layers: Collection[str] | None = None, pixel_size_um: float | None = None, channel: str | None = None
    ) -> HeightMap:
        """In memory, with those of its other layers, or with all. `channel` may choose a film's thickness instead."""
        require_size(self.shape, str(self.path))
        own, images = ("height_nm", "reliable", "doubt"), self.layers
        channels = {name.removesuffix("_nm"): name for name in ("height_nm", "thickness_nm") if name in images}
        name = "height_nm" if channel is None else channels.get(channel.strip().lower().removesuffix("_nm"))
        if name is None:
            raise InputError(f"{self.path} has no channel '{channel}'. It has {', '.join(map(repr, channels))}.")
        wanted = [each for each in images if each not in own and (layers is None or each in layers)]
        wanted = [each for each in wanted if each != WALL_OFFSETS or name == "height_nm"]
        summary = dict(self.source.summary)
        pitch_um, kept = self._own_pixels(summary.pop("own_pixels", None))
        return HeightMap(
            (self.height_nm if name == "height_nm" else images[name])[()][kept],
            pixel_size_um or pitch_um,
            **{each: images[each][()][kept] for each in own[1:] if each in images},
            layers={each: images[each][()][kept] for each in wanted},
            source=replace(self.source, summary=summary),
        )

    def _own_pixels(self, own: dict[str, Any] | None) -> tuple[tuple[float, float], Any]:
        """The pitch, and an index without the repeats, of a map whose oblong pixels were repeated to be square."""
        if own is None:
            return (self.pixel_size_um,) * 2, ...
        lines = (
            np.minimum(np.rint(np.arange(min(count, side)) * pitch / self.pixel_size_um), side - 1).astype(int)
            for count, pitch, side in zip(own["shape"], own["pitch_um"][::-1], self.shape, strict=True)
        )
        return tuple(own["pitch_um"]), (..., *np.ix_(*lines))

    @property
    def settings(self) -> dict[str, Any]:
        return json_attribute(self.file, "settings_json", {})

    def overview(self, name: str, longest_px: int = 1200) -> np.ndarray:
        """Every nth pixel of an image, with n from `overview_stride`."""
        whole = slice(0, self.shape[0]), slice(0, self.shape[1])
        return self.sampled(name, whole, self.overview_stride(longest_px))

    def sampled(self, name: str, box: tuple[slice, slice], stride: int = 1, index: tuple[int, ...] = ()) -> np.ndarray:
        """Part of any image, or of the colour at `index`. HDF5 is slow to skip along a row, so that is done here."""
        dataset: Any = self.reliable if name == "reliable" else self._image(name)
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
            **{name: value for name, value in self.summary.items() if name not in ("format", "shape", "pixel_size_um")},
            "settings": self.settings,
        }
