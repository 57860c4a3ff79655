"""A layout of fields, and the one map that they blend into."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ...doubt import Doubt
from ...errors import InputError
from ...numerics.masks import grown
from ...progress import Progress
from ..height_map import Box, HeightMap, require_size
from ..measurements.budget import Conditions
from ..records import Record, rounded
from ..requests import LEAST_HEIGHT_NM
from .adjustment import Seam, adjusted_planes, adjusted_poses, plane_nm
from .fields import Field
from .layout import laid_out

MOST_FIELDS = 36
_WORKING_PX, _BLOCK_PX = 1200, 768
_SEAM_TIMES, _WALL_SHARE = 4, 0.3  # fields may differ by this many residuals, and this share of the relief nearby


class Placed(Record):
    map: str
    x_um: float  # of its first pixel
    y_um: float
    rotation_deg: float
    corners_um: list[list[float]]


class Stitching(Record):
    shape: list[int]
    pixel_size_um: float
    fields: list[Placed]
    seams: list[Seam]
    warnings: list[str]
    files: dict[str, str] = {}


class _Piece(NamedTuple):
    number: int
    own: np.ndarray  # positions
    where: np.ndarray  # rows and columns
    weight: np.ndarray
    doubt: np.ndarray


class Mosaic:
    """It has the first map's pixels and axes."""

    def __init__(
        self, maps: Sequence[HeightMap], names: Sequence[str], rough_um: np.ndarray | None, progress: Progress
    ) -> None:
        pitches = np.array([each.pitch_um for each in maps])
        if pitches.max() > 4 * pitches.min():
            raise InputError("These maps' pixels differ more than fourfold. Check their sizes, or give --pixel-size.")
        working_um = max(pitches.max(), max(max(each.size_um) for each in maps) / _WORKING_PX) * 1.001
        self._fields: list[Field] = []
        for heights, name in zip(maps, names, strict=True):
            progress("Preparing the maps", len(self._fields), len(maps))
            self._fields.append(_field(heights, name, working_um))
        progress("Finding the overlaps", 0, 1)
        poses, self._doubts = laid_out(self._fields, rough_um)
        poses = adjusted_poses(self._fields, poses)
        self._planes, self.seams = adjusted_planes(self._fields, poses)
        progress("Finding the overlaps", 1, 1)
        self.pixel_um = float(pitches[0].min())
        corners = np.array([pose.placed(field.corners_um) for pose, field in zip(poses, self._fields, strict=True)])
        first = (
            complex(*np.rint([corners.real.min() / self.pixel_um, corners.imag.min() / self.pixel_um])) * self.pixel_um
        )
        self._poses, self._corners = [pose._replace(shift=pose.shift - first) for pose in poses], corners - first
        for seam in self.seams:
            seam.x_um, seam.y_um = rounded(seam.x_um - first.real, 1), rounded(seam.y_um - first.imag, 1)
        self.shape = (
            round(self._corners.imag.max() / self.pixel_um) + 1,
            round(self._corners.real.max() / self.pixel_um) + 1,
        )
        require_size(self.shape, "The stitched map")
        self.seam_nm = float(np.sqrt(np.mean([each.residual_rms_nm**2 for each in self.seams] or [0])))

    def record(self) -> Stitching:
        placed = [
            Placed(
                map=field.name,
                x_um=rounded(pose.shift.real, 3),
                y_um=rounded(pose.shift.imag, 3),
                rotation_deg=pose.rotation_deg,
                corners_um=[[rounded(each.real, 2), rounded(each.imag, 2)] for each in corners],
            )
            for field, pose, corners in zip(self._fields, self._poses, self._corners, strict=True)
        ]
        warnings = self._doubts + [f"{each.name}: {text}" for each in self._fields for text in each.heights.warnings]
        return Stitching(
            shape=list(self.shape), pixel_size_um=self.pixel_um, fields=placed, seams=self.seams, warnings=warnings
        )

    def summary(self) -> dict[str, Any]:
        """What a budget needs: the worst of each field's, and the seams' own residual."""
        sources, record = [each.heights.source for each in self._fields], self.record()
        conditions, first = [Conditions.of(each.heights) for each in self._fields], sources[0].summary
        shared = ("sample", "operator", "calibrated", "calibration", "stack", "wavelength_nm", "lot", "wafer", "die")
        return {
            **{
                key: first[key]
                for key in (*shared, "width_uncertainty_um")
                if key in first and all(each.summary.get(key) == first[key] for each in sources)
            },
            "format": f"a mosaic of {len(sources)} maps",
            "foreign": not all(each.solved for each in sources),
            "captured": first.get("captured"),
            "waviness_nm": float(np.hypot(max(each.waviness_nm for each in conditions), self.seam_nm)),
            "height_scale_uncertainty": max(each.scale for each in conditions),
            "curvature_uncertainty_per_m": self._curvature_uncertainty_per_m(conditions),
            "misfit": max(each.misfit for each in conditions),
            "stitching": {"fields": record.fields, "seams": record.seams},
            "warnings": record.warnings,
            "doubts": [f"{each.name}: {text}" for each in self._fields for text in each.heights.source.doubts],
        }

    def _curvature_uncertainty_per_m(self, conditions: list[Conditions]) -> float:
        """A bow that every field has may be the instrument's, and joining them adds it up. So do the seams' errors."""
        bows = np.mean([each.bow_per_m for each in self._fields], axis=0)
        seams = 8e3 * self.seam_nm / min(abs(each.size_um) for each in self._fields) ** 2
        return math.hypot(np.abs(bows).max() / math.sqrt(3), seams, max(each.curvature_per_m for each in conditions))

    def blocks(self) -> Iterator[Box]:
        for top in range(0, self.shape[0], _BLOCK_PX):
            for left in range(0, self.shape[1], _BLOCK_PX):
                yield slice(top, min(top + _BLOCK_PX, self.shape[0])), slice(left, min(left + _BLOCK_PX, self.shape[1]))

    def pieces(self, box: Box) -> list[_Piece]:
        """Each field counts by its distance from its own border, and a marked pixel hardly at all."""
        y, x = (self.pixel_um * np.arange(axis.start, axis.stop) for axis in box)
        found = []
        for number, (field, pose, corners) in enumerate(zip(self._fields, self._poses, self._corners, strict=True)):
            if (
                corners.real.min() > x[-1]
                or corners.real.max() < x[0]
                or corners.imag.min() > y[-1]
                or corners.imag.max() < y[0]
            ):
                continue
            own, heights = pose.own(x + 1j * y[:, None]), field.heights
            where = np.array([own.imag / heights.pitch_um[1], own.real / heights.pitch_um[0]])
            inside = [
                np.clip(np.minimum(at, side - 1 - at) + 0.5, 0, None)
                for at, side in zip(where, heights.shape, strict=True)
            ]
            nearest = _nearest(where, heights.shape)
            doubt = heights.doubt[nearest]
            weight = inside[0] * inside[1] * np.where(doubt & ~np.uint8(Doubt.EDGE), 1e-9, 1)
            found.append(_Piece(number, own, where, weight * np.isfinite(heights.relief_nm[nearest]), doubt))
        return found

    def heights(self, box: Box, pieces: list[_Piece]) -> tuple[np.ndarray, np.ndarray]:
        """And their doubt: that of the field that counts most, and more where two that are reliable disagree."""
        if not pieces:
            shape = tuple(axis.stop - axis.start for axis in box)
            return np.full(shape, np.nan, np.float32), np.full(shape, Doubt.SIGNAL, np.uint8)
        own = [
            _sampled(self._fields[each.number].heights.relief_nm, each.where)
            + plane_nm(self._fields[each.number], self._planes[each.number], each.own)
            for each in pieces
        ]
        height, weights = _blended(own, pieces), np.array([each.weight for each in pieces])
        doubt = np.take_along_axis(np.array([each.doubt for each in pieces]), weights.argmax(axis=0)[None], 0)[0]
        if len(pieces) > 1:
            counts = (weights > 0) & np.array([each.doubt & ~np.uint8(Doubt.EDGE) == 0 for each in pieces])
            highest, lowest = (
                np.max(own, 0, where=counts, initial=-np.inf),
                np.min(own, 0, where=counts, initial=np.inf),
            )
            # A wall is in every field, and what only one shows excuses nothing.
            relief = np.min([_relief(each) for each in own], 0, where=counts, initial=np.inf)
            allowed = max(LEAST_HEIGHT_NM / 2, _SEAM_TIMES * self.seam_nm) + _WALL_SHARE * relief
            doubt[grown(ndimage.binary_opening(highest - lowest > allowed, np.ones((2, 2))))] |= np.uint8(Doubt.MISFIT)
        doubt[np.isnan(height)] = Doubt.SIGNAL
        return height, doubt

    def layer(self, images: Sequence[Any], pieces: list[_Piece]) -> np.ndarray:
        """Of one image for each field, such as its uncertainty. Only the part that is needed is read from each."""
        values = []
        for piece in pieces:
            image = images[piece.number]
            index = _nearest(piece.where, image.shape[-2:])
            part = image[..., index[0].min() : index[0].max() + 1, index[1].min() : index[1].max() + 1]
            values.append(part[..., index[0] - index[0].min(), index[1] - index[1].min()])
        return _blended(values, pieces)


def _field(heights: HeightMap, name: str, working_um: float) -> Field:
    try:
        return Field(heights, name, working_um)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _relief(height_nm: np.ndarray) -> np.ndarray:
    return np.asarray(ndimage.morphological_gradient(np.nan_to_num(height_nm), 5))


def _nearest(where: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return tuple(np.clip(np.rint(at).astype(np.intp), 0, side - 1) for at, side in zip(where, shape, strict=True))


def _sampled(image: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Between pixels; but beside a missing point, from the nearest."""
    values = ndimage.map_coordinates(image, where, order=1, mode="nearest")
    if (missing := np.isnan(values)).any():
        values[missing] = ndimage.map_coordinates(image, where[:, missing], order=0, mode="nearest")
    return np.asarray(values)


def _blended(values: Sequence[np.ndarray], pieces: list[_Piece]) -> np.ndarray:
    total = sum(np.where(piece.weight > 0, each, 0) * piece.weight for each, piece in zip(values, pieces, strict=True))
    with np.errstate(invalid="ignore"):
        return np.asarray(total / sum(piece.weight for piece in pieces), np.float32)
