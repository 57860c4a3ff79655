"""A feature's place and sizes, from its pixels and its outline."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..scene.scene import Outline, Scene
from .tops import median

_BOX_FILL, _ELLIPSE_FILL = 0.9, 1.024  # area over that of the rectangle with the same moments; an ellipse has π / 3
_STRAIGHT = 1.6  # the most that a straight line spreads beyond its mean width
_CORNERS, _LEAST_BODY_PX, _LEAST_BENT_PX = 0.2, 50, 12
_LONG = 2.5  # the area of a line, over the square of its greatest width
_RESOLVED_PX = 2.5  # the least run of a wall from 20 to 80 % of its height, below which it is the optics' blur


class Sizes(NamedTuple):
    """At half its height, in µm."""

    centre: complex
    width: float
    length: float
    angle_deg: float
    area: float
    perimeter: float


class Wall(NamedTuple):
    angle_deg: float | None = None
    top_inset_um: float | None = None  # of the contour at 90 % of the height, from that at 50 %
    bottom_outset_um: float | None = None  # of that at 10 %


def sizes_of(scene: Scene, places_um: np.ndarray, outline: Outline, border_um: float) -> Sizes:
    """`border_um` is the length over which the map's border closes its outline."""
    (across, down), first = scene.pitch_um, complex(places_um[0])
    inner, rim = places_um - first, outline.places_um - first
    weighted = rim * outline.excess_px
    total = max(len(inner) + float(outline.excess_px.sum()), 0.25)
    middle = complex(inner.sum() + weighted.sum()) / total
    spread = (
        (np.vdot(inner, inner) + np.vdot(rim, weighted)).real / total - abs(middle) ** 2 + (across**2 + down**2) / 12
    )
    skew = complex(inner @ inner + rim @ weighted) / total - middle**2 + (across**2 - down**2) / 12
    centre, perimeter = first + middle, float(outline.length_um.sum())
    width, length = (math.sqrt(6 * max(spread + sign * abs(skew), 0.05 * across * down)) for sign in (-1, 1))
    area, angle = total * across * down, math.degrees(math.atan2(skew.imag, skew.real)) / 2 % 180
    fill = area / (width * length)
    if border_um and fill > _BOX_FILL and length < 3 * width:  # a part of a shape, which only its extent describes
        turned = np.r_[inner, rim] * np.exp(-1j * math.radians(angle))
        width, length = sorted(float(np.ptp(each)) + across / 4 for each in (turned.real, turned.imag))
        return Sizes(centre, width, length, angle, area, perimeter)
    if fill > _BOX_FILL or len(inner) < _LEAST_BENT_PX:
        is_round = fill > _ELLIPSE_FILL or (
            length < 2 * width and not _has_corners(inner - middle, angle, width / length)
        )
        to_fill = math.sqrt(4 * fill / math.pi if is_round else fill)
        return Sizes(centre, width * to_fill, length * to_fill, angle, area, perimeter)
    if (body := _body(scene, places_um)) is not None:
        offsets = body - body.mean()
        spread, skew = np.vdot(offsets, offsets).real / len(body), complex(offsets @ offsets) / len(body)
        slimness = ((spread - abs(skew)) / (spread + abs(skew))) ** 0.25
        diameter, angle = math.sqrt(4 * len(body) * across * down / math.pi), np.angle(skew, deg=True) / 2 % 180
        return Sizes(complex(body.mean()), diameter * slimness, diameter / slimness, angle, area, perimeter)
    # A bent, branching or obliquely cut line: the rectangle of its area and its perimeter.
    quarter = (perimeter + border_um) / 4
    length = max(quarter + math.sqrt(max(quarter**2 - area, 0)), math.sqrt(area))
    extent = float(np.ptp((inner * np.exp(-1j * math.radians(angle))).real)) + across
    if width * extent < _STRAIGHT * area:  # a ragged edge adds to the perimeter, and nothing to the length
        length = max(min(length, extent), math.sqrt(area))
    return Sizes(centre, area / length, length, angle, area, perimeter)


def _has_corners(offsets_um: np.ndarray, angle_deg: float, slimness: float) -> bool:
    """By its fourfold moment once it is squeezed to equal sides, which is 0.43 for a square and 0 for a disc."""
    turned = offsets_um * np.exp(-1j * math.radians(angle_deg))
    squares = np.square(turned.real * slimness + 1j * turned.imag)
    return len(squares) < _LEAST_BODY_PX or bool(abs(squares @ squares) > _CORNERS * np.vdot(squares, squares).real)


def _body(scene: Scene, places_um: np.ndarray) -> np.ndarray | None:
    """The places of a ragged blob, without its thin tails. None for a shape that is thin all over."""
    rows, columns = (
        np.rint((each - each.min()) / pitch).astype(int) + 1
        for each, pitch in zip((places_um.imag, places_um.real), scene.pitch_um[::-1], strict=True)
    )
    if len(rows) < _LEAST_BODY_PX or rows.max() * columns.max() > 30 * len(rows):
        return None
    mask = np.zeros((rows.max() + 2, columns.max() + 2), bool)
    mask[rows, columns] = True
    holes = ndimage.label(~mask)[0]
    mask |= (np.bincount(holes.ravel()) < len(rows) / 20)[holes] & (holes > 1)
    depth = ndimage.distance_transform_edt(mask, scene.pitch_um[::-1])
    if len(rows) * scene.pitch_um[0] * scene.pitch_um[1] > _LONG * (2 * depth.max()) ** 2:
        return None
    reach = ndimage.distance_transform_edt(depth <= depth.max() / 4, scene.pitch_um[::-1])
    body = places_um[reach[rows, columns] <= depth.max() / 3]
    return body if np.ptp(body.real) and np.ptp(body.imag) else None


def wall_of(
    scene: Scene, cell: int, pixels: np.ndarray, share: np.ndarray, height_nm: float, perimeter_um: float
) -> Wall:
    """From its pixels and those of its foot, and how far up each lies, from 0 to 1."""
    middle = (share > 0.2) & (share < 0.8)
    across, down = scene.pitch_um
    if not perimeter_um or np.count_nonzero(middle) * math.sqrt(across * down) < (_RESOLVED_PX - 0.4) * perimeter_um:
        return Wall()
    on_slope = ~scene.flat.ravel()[pixels] & np.isin(scene.cells.ravel()[pixels], (cell, scene.parents[cell]))
    if not (middle := middle[on_slope]).any():
        return Wall()
    slope, share = scene.slope_at(pixels[on_slope]), share[on_slope]
    steepness = np.abs(slope) / abs(height_nm) + 1e-9
    if 0.6 / median(steepness[middle]) < _RESOLVED_PX:
        return Wall()
    nm_per_um = median(np.hypot(slope.real / across, slope.imag / down)[middle])

    def area_over(level: float) -> float:
        return float(np.clip(0.5 + (share - level) / steepness, 0, 1).sum()) * across * down

    def offset(level: float) -> float:
        """Outward, by Steiner's formula for an outline that turns once."""
        gained = area_over(level) - area_over(0.5)
        return (math.sqrt(max(perimeter_um**2 + 14 * gained, 0)) - perimeter_um) / 7

    has_foot = 0.1 * abs(height_nm) > scene.least_nm / 2 or (share < 0.1).any()
    return Wall(math.degrees(math.atan(nm_per_um / 1e3)), -offset(0.9), offset(0.1) if has_foot else None)
