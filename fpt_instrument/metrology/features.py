"""Every plateau, trench, pad and bump of a map, with its size. Heights count from the ground beside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel
from scipy import ndimage

from ..doubt import DOUBT_TEXT, Doubt
from ..errors import InputError
from .budget import Conditions, Level, Uncertain, stated
from .heights import Box, Heights
from .requests import Region
from .segments import Segment, Segmentation

MOST_FEATURES = 50_000
_RINGING_PX, _RINGING_TIMES, _GROUND_PX = 2, 2.5, 14
_ROUND_TOP = 0.12  # the spread of a top's heights, as a share of the highest
_BOX_FILL = (0.9, 1.024)  # area over that of the rectangle with the same moments; an ellipse has π / 3
_LONG, _SLIVER_PX = 3.0, 6
_MOST_SIDE_PX = 700  # a larger feature is measured on every second or third pixel


class Feature(Uncertain):
    number: int
    kind: Literal["pad", "ridge", "bump", "pit", "trench", "dip"]
    x_um: float
    y_um: float
    height_nm: float
    width_um: float  # at half its height, like its length and area
    length_um: float
    angle_deg: float  # of its length, from +x toward +y
    area_um2: float
    volume_um3: float
    aspect_ratio: float
    reliable: bool
    doubt: str
    cut_by_border: bool
    box_um: Region


class Features(BaseModel):
    features: list[Feature]
    min_height_nm: float  # as used: more than was asked for, on rough ground


@dataclass(frozen=True)
class Parts:
    """Masks within a segment's box."""

    segment: Segment
    top: np.ndarray
    ground: np.ndarray
    height_nm: float
    level_nm: float  # of the ground
    rounded: bool


def _shrunk(mask: np.ndarray, pixels: int) -> np.ndarray:
    return np.asarray(ndimage.minimum_filter(mask, 2 * pixels + 1, mode="nearest"))


def _rings(body: np.ndarray, above: np.ndarray, height_nm: float) -> bool:
    """Whether it is only a ripple at the foot of a far higher wall."""
    if _shrunk(body, _RINGING_PX).any():
        return False
    beside_wall = ndimage.maximum_filter(np.abs(above) > _RINGING_TIMES * abs(height_nm), 4 * _RINGING_PX + 1)
    return bool(beside_wall[body].mean() > 0.8)


def _is_sliver(body: np.ndarray) -> bool:
    """Along the map's border, where what lies just outside leaves its trace."""
    return not (
        body[_SLIVER_PX:].any()
        and body[:-_SLIVER_PX].any()
        and body[:, _SLIVER_PX:].any()
        and body[:, :-_SLIVER_PX].any()
    )


def parts_of(found: Segmentation) -> Iterator[Parts]:
    for count, segment in enumerate(found.segments()):
        if count >= MOST_FEATURES:
            raise InputError(f"There are over {MOST_FEATURES:,} features. Choose a region, or a greater least height.")
        above, mask = found.above[segment.box], segment.mask
        sign = np.sign(above[mask].mean())
        crest = np.percentile(sign * above[mask], 90)
        body = mask & (sign * above > crest / 2)
        top = next(each for each in (*(_shrunk(body, pixels) for pixels in (_RINGING_PX, 1)), body) if each.any())
        ground = _shrunk(found.ground[segment.box], _RINGING_PX) & ~_shrunk(~mask, _GROUND_PX)
        level = float(np.median(above[ground])) if ground.any() else 0.0
        low, middle, high = np.percentile(sign * above[top], (20, 50, 98))
        rounded = bool(high - low > _ROUND_TOP * high and top.sum() > 20)
        height = float(sign * (high if rounded else middle) - level)
        if abs(height) >= found.least_nm and body.sum() >= 6 and not (_rings(body, above, height) or _is_sliver(body)):
            top = top & (sign * above > 0.97 * high) if rounded else top
            yield Parts(segment, top, ground if ground.any() else ~mask, height, level, rounded)


def find_features(heights: Heights, region: Region | None = None, least_nm: float = 20.0) -> Features:
    """In reading order, by their centres."""
    whole = heights.box(region)
    found = Segmentation(*heights.read(whole), least_nm)
    describer = _Describer(heights, whole, found)
    features = sorted(map(describer.feature, parts_of(found)), key=lambda each: (round(each.y_um / 10), each.x_um))
    for number, feature in enumerate(features, 1):
        feature.number = number
    return Features(features=features, min_height_nm=round(found.least_nm, 1))


def _outline(share: np.ndarray) -> tuple[np.ndarray, float, float, float]:
    """Centre (x, y), width, length and angle, in pixels, of an image of how much of each pixel is covered."""
    x, y, area = np.arange(share.shape[1]), np.arange(len(share)), float(share.sum())
    by_column, by_row = share.sum(axis=0, dtype=float), share.sum(axis=1, dtype=float)
    centre = np.array([by_column @ x, by_row @ y]) / area
    x, y = x - centre[0], y - centre[1]
    both = y @ (share @ x.astype(np.float32))
    moments, axes = np.linalg.eigh(np.array([[by_column @ x**2, both], [both, by_row @ y**2]]) / area + np.eye(2) / 12)
    width, length = np.sqrt(12 * moments)
    fill, angle = area / (width * length), float(np.degrees(np.arctan2(axes[1, 1], axes[0, 1])) % 180)
    if fill > _BOX_FILL[0]:
        to_fill = np.sqrt(4 * fill / np.pi if fill > _BOX_FILL[1] else fill)
        return centre, width * to_fill, length * to_fill, angle
    # A bent or branching line: as wide as its area over half its outline.
    stride = 1 + max(share.shape) // (3 * _MOST_SIDE_PX)
    smooth = ndimage.uniform_filter(share[::stride, ::stride], 3)
    quarter = stride * float(np.hypot(*np.gradient(smooth)).sum()) / 4
    length = quarter + np.sqrt(max(quarter**2 - area, 0))
    return centre, area / length, float(length), angle


class _Describer:
    def __init__(self, heights: Heights, whole: Box, found: Segmentation) -> None:
        self._found, self._pixel_um, self._conditions = found, heights.pixel_um, Conditions.of(heights.result.summary)
        self._origin = np.array([whole[1].start, whole[0].start])
        file = heights.result.file
        self._doubt = (
            heights.result.sampled("doubt", whole)
            if "doubt" in file
            else ~heights.result.sampled("reliable", whole) * np.uint8(1)
        )
        self._amplitude, self._film = (
            heights.result.sampled(name, whole) if name in file else None
            for name in ("amplitude", "thickness_uncertainty_nm")
        )

    def _level(self, box: Box, mask: np.ndarray) -> Level:
        stride = 1 + max(mask.shape) // _MOST_SIDE_PX
        sparse = np.s_[::stride, ::stride] if mask[::stride, ::stride].any() else np.s_[:, :]

        def values(image: np.ndarray) -> np.ndarray:
            return image[..., *box][..., *sparse][..., mask[sparse]]

        return Level(
            float(values(self._found.above).std()),
            float(mask.sum()) * self._pixel_um**2,
            None if self._amplitude is None else np.median(values(self._amplitude), axis=-1),
            0.0 if self._film is None else float(np.median(values(self._film))),
        )

    def _why_doubted(self, parts: Parts) -> str:
        doubts = self._doubt[parts.segment.box]
        for bits in (doubts[parts.top], doubts[parts.ground] & ~np.uint8(Doubt.EDGE)):
            if bits.size and np.mean(bits > 0) > 0.5:
                return DOUBT_TEXT[max(DOUBT_TEXT, key=lambda bit: np.count_nonzero(bits & bit))]
        return ""

    def feature(self, parts: Parts) -> Feature:
        box, mask, pixel_um = parts.segment.box, parts.segment.mask, self._pixel_um
        relief = (self._found.above[box] - np.float32(parts.level_nm)) * mask
        share = relief / np.float32(parts.height_nm)
        body = share > 0.5
        # A pixel on the wall of a flat top is covered in part.
        share = body.astype(np.float32) if parts.rounded else np.where(_shrunk(body, 1), 1, np.clip(share, 0, 1))
        centre, width_px, length_px, angle = _outline(share.astype(np.float32, copy=False))
        corner = np.array([box[1].start, box[0].start]) + self._origin
        (rows, columns), (x, y) = ndimage.find_objects(mask.view(np.uint8))[0], (corner + centre) * pixel_um
        width_um, doubt, long = width_px * pixel_um, self._why_doubted(parts), length_px > _LONG * width_px
        levels = self._level(box, parts.top), self._level(box, parts.ground if parts.ground.any() else mask)
        budget = self._conditions.budget(parts.height_nm, *levels, width_um, width_um / 4 + 2, not doubt)
        kinds = ("bump", "ridge", "pad") if parts.height_nm > 0 else ("dip", "trench", "pit")
        extent = np.array([columns.start - 0.5, rows.start - 0.5, columns.stop - columns.start, rows.stop - rows.start])
        return Feature(
            number=0,
            kind=kinds[1 if long else 0 if parts.rounded else 2],  # type: ignore[arg-type]
            x_um=round(x, 3),
            y_um=round(y, 3),
            height_nm=round(parts.height_nm, 2),
            width_um=round(width_um, 3),
            length_um=round(length_px * pixel_um, 3),
            angle_deg=round(angle, 1) % 180,
            area_um2=round(float(share.sum()) * pixel_um**2, 3),
            volume_um3=round(abs(float(relief.sum(dtype=float))) * 1e-3 * pixel_um**2, 5),
            aspect_ratio=round(abs(parts.height_nm) / 1e3 / width_um, 4),
            reliable=not doubt,
            doubt=doubt,
            cut_by_border=bool(mask[[0, -1]].any() or mask[:, [0, -1]].any()),
            box_um=tuple(((extent + (*corner, 0, 0)) * pixel_um).round(3).tolist()),
            **stated(budget),
        )
