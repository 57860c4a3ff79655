"""The uncertainty of a difference of heights, after the GUM. docs/measuring.md gives each part's basis."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from ..confidence.uncertainty import WAVELENGTH_SPREAD

COVERAGE_FACTOR = 2.0  # for 95 %
_CELL_UM = 1.0  # errors within this distance of each other go together
_SOLVER_NM, _UNHELD_SOLVER_NM, _SOLVER_SHARE = 0.35, 0.45, 0.001
_WALL_UM = 0.004  # a wall's error is this over the feature's width, as a share of its height
_USUAL_MISFIT = 0.1
_LONG_WAVE_UM, _USUAL_WAVINESS_NM = 60.0, 2.0
_ALIKE_AMPLITUDE, _NM_PER_RADIAN = 0.06, 45.0
_DOUBTED_NM = 140.0  # half a wrap


class Budget(BaseModel):
    """Standard uncertainties, which add as squares."""

    noise_nm: float
    solver_nm: float
    waviness_nm: float
    scale_nm: float
    materials_nm: float
    doubt_nm: float

    @property
    def combined_nm(self) -> float:
        return float(np.linalg.norm(list(self.model_dump().values())))


class Uncertain(BaseModel):
    uncertainty_nm: float
    expanded_uncertainty_nm: float
    coverage: float = 0.95
    budget: Budget


def stated(budget: Budget) -> dict[str, Any]:
    """The fields of `Uncertain`."""
    combined = round(budget.combined_nm, 2)
    return {"uncertainty_nm": combined, "expanded_uncertainty_nm": COVERAGE_FACTOR * combined, "budget": budget}


class Level(NamedTuple):
    """The pixels that one of the two heights rests on."""

    scatter_nm: float
    area_um2: float
    amplitude: np.ndarray | None = None  # [colour]
    film_nm: float = 0.0  # the uncertainty of a declared film's thickness there


@dataclass(frozen=True)
class Conditions:
    """What a result says of itself that bears on every measurement."""

    scale: float = WAVELENGTH_SPREAD
    waviness_nm: float = _USUAL_WAVINESS_NM
    held: bool = False
    misfit: float = _USUAL_MISFIT
    has_stack: bool = False

    @classmethod
    def of(cls, summary: dict[str, Any]) -> "Conditions":
        return cls(
            scale=summary.get("height_scale_uncertainty") or WAVELENGTH_SPREAD,
            waviness_nm=summary.get("waviness_nm") or summary.get("typical_uncertainty_nm") or _USUAL_WAVINESS_NM,
            held=bool((summary.get("calibration") or {}).get("held")),
            misfit=summary.get("misfit") or _USUAL_MISFIT,
            has_stack=bool(summary.get("stack")),
        )

    def budget(
        self, height_nm: float, top: Level, base: Level, width_um: float, distance_um: float, reliable: bool
    ) -> Budget:
        """`width_um` is that of the narrower level, and `distance_um` how far the two lie apart."""
        noise = np.hypot(*(each.scatter_nm / np.sqrt(max(each.area_um2 / _CELL_UM**2, 1)) for each in (top, base)))
        share = np.hypot(_SOLVER_SHARE, _WALL_UM / width_um)
        solver = np.hypot(_SOLVER_NM if self.held else _UNHELD_SOLVER_NM, share * height_nm)
        parts = {
            "noise_nm": noise,
            "solver_nm": solver * np.sqrt(max(1.0, self.misfit / _USUAL_MISFIT)),
            "waviness_nm": np.sqrt(2) * self.waviness_nm * min(distance_um / _LONG_WAVE_UM, 1),
            "scale_nm": self.scale * abs(height_nm),
            "materials_nm": self._materials_nm(top, base),
            "doubt_nm": 0.0 if reliable else _DOUBTED_NM,
        }
        return Budget(**{name: round(float(value), 3) for name, value in parts.items()})

    def _materials_nm(self, top: Level, base: Level) -> float:
        """Materials that reflect unequally turn the phase unequally too, and by about as much."""
        if self.has_stack:
            return max(top.film_nm, base.film_nm)  # not their sum: both hold the ground's, which cancels
        if top.amplitude is None or base.amplitude is None:
            return 0.0
        contrast = np.abs(np.log((top.amplitude + 1e-3) / (base.amplitude + 1e-3))).max()
        return _NM_PER_RADIAN * float(np.clip(contrast - _ALIKE_AMPLITUDE, 0, 1))
