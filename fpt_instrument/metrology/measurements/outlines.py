"""A feature's place and sizes, from its pixels and its outline."""

import math
from typing import NamedTuple

import numpy as np

from ..scene.scene import Outline, Scene
from .tops import median

_BOX_FILL, _ELLIPSE_FILL = 0.9, 1.024  # area over that of the rectangle with the same moments; an ellipse has π / 3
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
    if fill > _BOX_FILL:
        to_fill = math.sqrt(4 * fill / math.pi if fill > _ELLIPSE_FILL else fill)
        return Sizes(centre, width * to_fill, length * to_fill, angle, area, perimeter)
    # A bent, branching or obliquely cut line: the rectangle of its area and its perimeter.
    quarter = (perimeter + border_um) / 4
    length = max(quarter + math.sqrt(max(quarter**2 - area, 0)), math.sqrt(area))
    return Sizes(centre, area / length, length, angle, area, perimeter)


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
