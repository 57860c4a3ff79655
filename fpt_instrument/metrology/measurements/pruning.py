"""Pruning by volume (ISO 16610-85): what a measured map holds besides its features, and a person passes over."""

import numpy as np

from ..scene.scene import Scene
from .features import Feature

_FAINT_TIMES = 24  # the ground's roughness, which the rare peaks of a real surface reach
_SPECK_PX, _SPECK_SHARE = 150, 0.03  # the second of a typical feature's volume
_STREAK_LONG, _STREAK_DEG, _STREAK_SHARE = 8, 1.5, 0.25  # times its width; off the rows; of the tallest feature


def without_clutter(features: dict[int, Feature], scene: Scene) -> dict[int, Feature]:
    """Less the faint ones that are specks beside the rest, or streaks along the scan lines. No plateau is a speck."""
    if not features:
        return features
    by_volume = sorted(features.values(), key=lambda each: each.volume_um3)
    volumes = np.cumsum([each.volume_um3 for each in by_volume])
    typical = by_volume[np.searchsorted(volumes, volumes[-1] / 2)]
    tallest_nm = max(abs(each.height_nm) for each in features.values())

    def is_clutter(cell: int, feature: Feature) -> bool:
        height_nm, off_deg = abs(feature.height_nm), min(feature.angle_deg, 180 - feature.angle_deg)
        is_streak = feature.length_um > _STREAK_LONG * feature.width_um and off_deg < _STREAK_DEG
        is_speck = feature.volume_um3 < _SPECK_SHARE * typical.volume_um3 and feature.length_um < typical.length_um / 2
        is_speck &= not scene.is_flat[cell] and feature.area_um2 < _SPECK_PX * np.prod(scene.pitch_um)
        is_minor = is_speck or (is_streak and height_nm < _STREAK_SHARE * tallest_nm)
        return bool(is_minor and height_nm < _FAINT_TIMES * scene.ground.roughness_nm)

    return {cell: each for cell, each in features.items() if not is_clutter(cell, each)}
