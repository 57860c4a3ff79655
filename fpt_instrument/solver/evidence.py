"""What a fit of all colours leaves unexplained, by which its steps are judged."""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays.memory import selected
from ..numerics.parallel import Mapper
from ..optics.grid import Grid, onto_grid
from ..optics.model import FrameModel, mean_square

_USUAL_WEIGHT = 20  # noise must not pass for strain where there is little contrast


class Evidence(NamedTuple):
    """Images of what a fit leaves."""

    unexplained: np.ndarray  # of the bright-field frames, beyond what is usual
    contrast: np.ndarray  # that there was to explain
    residual_power: np.ndarray  # the mean square over all frames
    usual_power: float  # that the bright-field frames leave

    @property
    def bare_contrast(self) -> np.ndarray:
        return self.contrast - _USUAL_WEIGHT * self.usual_power


class _Fit(Protocol):
    models: list[FrameModel]
    map: Mapper

    def spectra(self, colour: int) -> np.ndarray: ...


def weigh_evidence(fit: _Fit, grid: Grid) -> Evidence:
    def measure(colour: int, model: FrameModel) -> np.ndarray:
        errors = model.residuals(fit.spectra(colour))
        inner = selected(errors, model.optics.bright_field)
        powers = mean_square(inner), model.patch.contrast_power, mean_square(errors)
        return np.array([grid.crop(onto_grid(power, grid.size, 1.5)) for power in powers])

    unexplained, contrast, power = np.mean(list(fit.map(measure, range(len(fit.models)), fit.models)), axis=0)
    usual = float(np.median(unexplained[::4, ::4]))
    return Evidence(unexplained - usual, contrast + _USUAL_WEIGHT * usual, power, usual)
