"""The uncertainty of a difference of heights, after the GUM. docs/guides/measuring.md gives each part's basis."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...doubt import CONTRAST_SPREAD, WAVELENGTH_SPREAD, tall_spread
from ..height_map import HeightMap
from ..records import Record, rounded
from ..scene.ground import ground_of

COVERAGE_FACTOR = 2.0  # for 95 %
_CELL_UM = 1.0  # the solver's errors within this distance of each other go together
_SOLVER_NM, _UNHELD_SOLVER_NM, _SOLVER_SHARE = 0.35, 0.45, 0.001
_FAINT_NM, _HELD_FAINT_NM = 17.0, 40.0  # a step much higher than this shows the stray light itself
_WALL_UM = 0.004  # a wall's error is this over the feature's width, as a share of its height
_USUAL_MISFIT = 0.1
LONG_WAVE_UM, _USUAL_WAVINESS_NM = 60.0, 2.0
_ALIKE_AMPLITUDE, _NM_PER_RADIAN = 0.06, 45.0
_DOUBTED_NM = 140.0  # half a wrap
_MOST_POINTS = 60
_CONDITIONS = (
    "waviness_nm typical_uncertainty_nm height_scale_uncertainty misfit curvature_uncertainty_per_m "
    "contrast_uncertainty length_scale_uncertainty transfer tiles"
)


class Budget(Record):
    """Standard uncertainties, which add as squares."""

    noise_nm: float
    solver_nm: float
    waviness_nm: float
    scale_nm: float
    materials_nm: float
    doubt_nm: float
    shape_nm: float = 0.0


class Uncertain(Record):
    uncertainty_nm: float  # standard
    expanded_uncertainty_nm: float  # twice that
    coverage: float  # the share of true values that the expanded one holds
    budget: Budget


def stated(budget: Budget) -> dict[str, Any]:
    """The fields of `Uncertain`."""
    combined = math.ceil(100 * math.hypot(*budget.values()) + 1e-9) / 100
    return {
        "uncertainty_nm": combined,
        "expanded_uncertainty_nm": COVERAGE_FACTOR * combined,
        "coverage": 0.95,
        "budget": budget,
    }


class Level(NamedTuple):
    """The pixels that one of the two heights rests on, by flat index."""

    pixels: np.ndarray
    scatter_nm: float
    area_um2: float
    shape_nm: float = 0.0  # how far its height hangs on which of them are taken


@dataclass(frozen=True)
class Conditions:
    """What bears on every measurement of a map. Of another instrument's, only what the map shows is known."""

    heights: HeightMap
    grain_um2: float
    waviness_nm: float
    scale: float = 0.0
    solver_nm: float = 0.0
    misfit: float = 0.0
    curvature_per_m: float = 0.0
    contrast: float = 0.0  # the uncertainty of low heights, as a share
    faint_nm: float = _FAINT_NM

    @classmethod
    def of(cls, heights: HeightMap) -> "Conditions":
        ground, summary = ground_of(heights), heights.source.summary
        if not heights.source.solved:
            bow_per_m = summary.get("curvature_uncertainty_per_m") or 0.0  # of a mosaic
            return cls(heights, ground.grain_um2, ground.waviness_nm, curvature_per_m=bow_per_m)
        is_held = bool((summary.get("calibration") or {}).get("held"))
        return cls(
            heights,
            max(ground.grain_um2, _CELL_UM**2),
            waviness_nm=summary.get("waviness_nm") or summary.get("typical_uncertainty_nm") or _USUAL_WAVINESS_NM,
            scale=summary.get("height_scale_uncertainty") or WAVELENGTH_SPREAD,
            solver_nm=_SOLVER_NM if is_held else _UNHELD_SOLVER_NM,
            misfit=summary.get("misfit") or _USUAL_MISFIT,
            curvature_per_m=summary.get("curvature_uncertainty_per_m") or 0.0,
            contrast=summary.get("contrast_uncertainty") or CONTRAST_SPREAD * (not is_held),
            faint_nm=_HELD_FAINT_NM if is_held else _FAINT_NM,
        )

    def noise_nm(self, level: Level) -> float:
        return level.scatter_nm / math.sqrt(max(level.area_um2 / self.grain_um2, 1))

    def long_waves_nm(self, distance_um: float) -> float:
        """Between two places that lie this far apart."""
        apart = min(distance_um / LONG_WAVE_UM, 1) if self.solver_nm else 1
        return math.hypot(math.sqrt(2) * self.waviness_nm * apart, self.curvature_per_m * distance_um**2 / 2e3)

    def budget(
        self, height_nm: float, top: Level, base: Level, width_um: float, distance_um: float, reliable: bool
    ) -> Budget:
        """`width_um` is that of the narrower level, and `distance_um` how far the two lie apart."""
        share = math.hypot(_SOLVER_SHARE, _WALL_UM / width_um, tall_spread(height_nm)) if self.solver_nm else 0.0
        share = math.hypot(share, self.contrast / (1 + (height_nm / self.faint_nm) ** 2))
        solver = math.hypot(self.solver_nm, share * height_nm) * math.sqrt(max(1.0, self.misfit / _USUAL_MISFIT))
        parts = {
            "noise_nm": math.hypot(self.noise_nm(top), self.noise_nm(base)),
            "solver_nm": solver,
            "waviness_nm": self.long_waves_nm(distance_um),
            "scale_nm": self.scale * abs(height_nm),
            "materials_nm": self._materials_nm(top, base),
            "doubt_nm": 0.0 if reliable else _DOUBTED_NM,
            "shape_nm": math.hypot(top.shape_nm, base.shape_nm),
        }
        return Budget(**{name: rounded(value, 3) for name, value in parts.items()})

    def _typical(self, layer: str, level: Level) -> np.ndarray:
        image = self.heights.layers[layer]
        some = image[..., *np.divmod(level.pixels[:: 1 + len(level.pixels) // _MOST_POINTS], image.shape[-1])]
        some.sort()
        return np.asarray(some[..., some.shape[-1] // 2])

    def _materials_nm(self, top: Level, base: Level) -> float:
        """Materials that reflect unequally turn the phase unequally too, and by about as much."""
        layers = self.heights.layers
        if "materials_nm" in self.heights.source.summary:  # an export, which has lost its layers
            return float(self.heights.source.summary["materials_nm"])
        if self.heights.source.summary.get("stack"):
            # Not the sum of the two: both hold the ground's, which cancels.
            film = "thickness_uncertainty_nm"
            return max(float(self._typical(film, each)) for each in (top, base)) if film in layers else 0.0
        if "amplitude" not in layers:
            return 0.0
        ratio = (self._typical("amplitude", top) + 1e-3) / (self._typical("amplitude", base) + 1e-3)
        return _NM_PER_RADIAN * min(max(float(np.abs(np.log(ratio)).max()) - _ALIKE_AMPLITUDE, 0), 1)


def length_spread(heights: HeightMap) -> float:
    """The expanded uncertainty of the pixel's size, as a share, where a grating has given it."""
    return COVERAGE_FACTOR * (heights.source.summary.get("length_scale_uncertainty") or 0.0)


def conditions_of(heights: HeightMap) -> dict[str, Any]:
    """What a copy without layers needs for its uncertainties to be no smaller. Empty for another instrument's map."""
    summary, layers, some = heights.source.summary, heights.layers, 1 + max(heights.shape) // 500
    if not heights.source.solved:
        return dict(summary.get("conditions") or {})
    reliable, worst_nm = heights.reliable[::some, ::some], 0.0
    if (name := "thickness_uncertainty_nm" if summary.get("stack") else "amplitude") in layers and reliable.any():
        low, high = np.percentile(np.nan_to_num(layers[name][..., ::some, ::some][..., reliable]), (2, 98), axis=-1)
        unlike = float(np.max(np.log((high + 1e-3) / (low + 1e-3))))
        worst_nm = high if summary.get("stack") else _NM_PER_RADIAN * min(max(unlike - _ALIKE_AMPLITUDE, 0), 1)
    held = {"calibration": {"held": bool((summary.get("calibration") or {}).get("held"))}}
    stated = {key: summary[key] for key in _CONDITIONS.split() if summary.get(key) is not None}
    return stated | held | {"materials_nm": rounded(worst_nm, 2)}
