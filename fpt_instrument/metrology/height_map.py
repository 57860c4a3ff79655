"""A map of heights, wherever it came from."""

import hashlib
from collections.abc import Callable, Hashable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..doubt import Doubt
from ..errors import InputError
from .display import display
from .requests import Form, Levelling, Region

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Box = tuple[slice, slice]
_Kept = TypeVar("_Kept")

MOST_PIXELS = 256_000_000
_MOST_KEPT = 6
_LARGEST_RELIEF_NM = 1e4  # further from zero than this, single precision would round to picometres


def require_size(shape: tuple[int, ...], what: str) -> None:
    if int(np.prod(shape, dtype=object)) > MOST_PIXELS:
        raise InputError(
            f"{what} has {' × '.join(f'{side:,}' for side in shape)} pixels, and a map may have {MOST_PIXELS:,} "
            "at most. Crop it or bin it first."
        )


WALL_OFFSETS = "wall_offset_nm"  # the layer that turns the height of a pixel on a wall into the mean over its area


@dataclass(frozen=True)
class Source:
    """Where a map came from, and what is known against it."""

    name: str = ""
    path: str = ""
    solved: bool = False  # by this instrument, whose errors are known
    summary: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # the warnings that put every height in doubt
    stamp: str = ""  # tells this file's contents from those of an earlier one of its name


def _frozen(image: np.ndarray) -> np.ndarray:
    view = image.view()
    view.flags.writeable = False
    return view


class HeightMap:
    """Heights in nm, by row and column. NaN is a point that was not measured. A map never changes.

    `pixel_size_um` is one number, or the pitches along x and y. `doubt` holds the bits of a result's /doubt.
    """

    def __init__(
        self,
        height_nm: ArrayLike,
        pixel_size_um: float | tuple[float, float],
        *,
        reliable: ArrayLike | None = None,
        doubt: ArrayLike | None = None,
        layers: Mapping[str, np.ndarray] | None = None,
        source: Source | None = None,
    ) -> None:
        self.source = source or Source()
        self.pitch_um = _pitch(pixel_size_um)
        self.relief_nm, self.offset_nm = _relief(height_nm)
        self.doubt = _frozen(_doubt(self.relief_nm, reliable, doubt))
        self.layers: Mapping[str, np.ndarray] = MappingProxyType(dict(layers or {}))
        self.ground_um: tuple[Region, ...] = ()  # as the user named it
        self._kept: dict[Hashable, Any] = {}

    @property
    def height_nm(self) -> np.ndarray:
        return self.relief_nm + np.float64(self.offset_nm) if self.offset_nm else self.relief_nm

    @property
    def uncertainty_nm(self) -> np.ndarray | None:
        return self.layers.get("uncertainty_nm")

    @property
    def shape(self) -> tuple[int, int]:
        return self.relief_nm.shape[0], self.relief_nm.shape[1]

    @property
    def pixel_size_um(self) -> float:
        """Along x. `pitch_um` has both."""
        return self.pitch_um[0]

    @property
    def size_um(self) -> tuple[float, float]:
        return self.shape[1] * self.pitch_um[0], self.shape[0] * self.pitch_um[1]

    @property
    def warnings(self) -> list[str]:
        return list(self.source.warnings)

    @cached_property
    def reliable(self) -> np.ndarray:
        return _frozen(self.doubt == 0)

    @cached_property
    def seen(self) -> np.ndarray:
        """Reliable, or else only on a step's edge, where the height is a blend of its two sides."""
        return _frozen(self.doubt & ~np.uint8(Doubt.EDGE) == 0)

    @cached_property
    def digest(self) -> str:
        """Of all that a measurement goes by, so that a verdict can be tied to the data that gave it."""
        digest = hashlib.sha256(repr((self.shape, self.pitch_um, self.source.doubts)).encode())
        digest.update(self.relief_nm.data)
        digest.update(np.ascontiguousarray(self.doubt).data)
        return digest.hexdigest()[:16]

    def box(self, region_um: Region | None) -> Box:
        """The rows and columns of x, y, width and height in µm."""
        rows, columns = self.shape
        if region_um is None:
            return slice(0, rows), slice(0, columns)
        if np.shape(region_um) != (4,) or not np.isfinite(region_um).all():
            raise InputError("The region must be four numbers: x, y, width and height in µm.")
        left, top, width, height = (
            round(value / pitch) for value, pitch in zip(region_um, self.pitch_um * 2, strict=True)
        )
        # Rounding both the start and the size can overshoot by a pixel.
        if min(left, top) < 0 or min(width, height) < 2 or left + width > columns + 1 or top + height > rows + 1:
            raise InputError(
                "The region must lie within the map's {:.2f} × {:.2f} µm, and be 2 pixels a side or more.".format(
                    *self.size_um
                )
            )
        return slice(top, min(top + height, rows)), slice(left, min(left + width, columns))

    def cropped(self, region_um: Region) -> "HeightMap":
        """Positions then count from the region's first pixel."""
        box = self.box(region_um)
        layers = {name: image[..., *box] for name, image in self.layers.items()}
        return HeightMap(
            self.height_nm[box],
            self.pitch_um,
            doubt=self.doubt[box],
            layers=layers,
            source=replace(self.source, path=""),
        )

    def levelled(
        self, form: Form = "plane", *, order: int = 2, on_um: tuple[Region, ...] = (), zero_um: Region | None = None
    ) -> "HeightMap":
        """Less a form that is fitted to the ground, or to the regions `on_um`. Regions given become the ground."""
        from .scene.levelling import levelled

        return levelled(self, Levelling(form=form, order=order, on_um=list(on_um), zero_um=zero_um))

    def with_ground(self, *regions_um: Region) -> Self:
        """The same heights, with the level of these regions as their ground."""
        other = copy(self)
        other.ground_um, other._kept = regions_um, {}
        return other

    def kept(self, key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        """What follows from the map is worked out once. The latest few are kept."""
        found: _Kept = self._kept.pop(key, None) or make()
        self._kept[key] = found
        for oldest in list(self._kept)[:-_MOST_KEPT]:
            self._kept.pop(oldest, None)
        return found

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draws into Matplotlib axes, or into a new figure."""
        return display().plot_map(self, axes)

    def _repr_png_(self) -> bytes:
        return display().map_png(self)

    def __repr__(self) -> str:
        name = f" {self.source.name!r}" if self.source.name else ""
        size = "{:.4g} × {:.4g} µm".format(*self.size_um)
        return (
            f"<HeightMap{name}: {self.shape[1]} × {self.shape[0]} pixels, {size}, {self.reliable.mean():.0%} reliable>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"layers": dict(self.layers), "_kept": {}}


def _pitch(pixel_size_um: float | tuple[float, float]) -> tuple[float, float]:
    try:
        across, down = np.broadcast_to(np.asarray(pixel_size_um, float), 2).tolist()
    except (TypeError, ValueError):
        across = down = np.nan
    if not (0 < across < np.inf and 0 < down < np.inf):
        raise InputError(f"The pixel size must be a number of µm above zero, or two for x and y, not {pixel_size_um}.")
    return across, down


def _relief(height_nm: ArrayLike) -> tuple[np.ndarray, float]:
    """A copy in single precision, less any offset that would cost it accuracy; and that offset."""
    given = np.asanyarray(height_nm)
    if given.ndim != 2 or min(given.shape) < 2 or given.dtype.kind not in "fiu":
        raise InputError(
            f"Heights must be real numbers in two rows and columns or more, not {given.dtype} {given.shape}."
        )
    require_size(given.shape, "This map")
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(float), np.nan)
    some = given.ravel()[:: 1 + given.size // 100_000]
    middle = float(np.median(some[np.isfinite(some)])) if np.isfinite(some).any() else 0.0
    offset = float(round(middle)) if abs(middle) > _LARGEST_RELIEF_NM else 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        relief = np.array(given - np.float64(offset) if offset else given, np.float32, order="C")
    relief[np.isinf(relief)] = np.nan
    return _frozen(relief), offset


def _doubt(relief_nm: np.ndarray, reliable: ArrayLike | None, doubt: ArrayLike | None) -> np.ndarray:
    for name, given in (("reliable", reliable), ("doubt", doubt)):
        if given is not None and np.shape(given) != relief_nm.shape:
            raise InputError(f"`{name}` has the shape {np.shape(given)}, and the heights {relief_nm.shape}.")
    bits = np.zeros(relief_nm.shape, np.uint8) if doubt is None else np.array(doubt, np.uint8)
    if reliable is not None:
        bits[~np.asarray(reliable, bool) & (bits == 0)] = Doubt.MISFIT
    bits[np.isnan(relief_nm)] |= np.uint8(Doubt.SIGNAL)
    return bits
