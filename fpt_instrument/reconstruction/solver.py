"""What every fit of a surface does in a round: start from what was last read, descend, and read again."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.memory import placed
from ..optics.description import Optics
from ..optics.grid import Grid, onto_grid
from ..optics.model import FrameModel, mean_square
from ..optics.patch import Patch
from ..optics.sample import SampleModel
from ..optics.stack import Stack
from .flat_regions import FlatRegionFit
from .schedule import Descent, Plan
from .surface import SurfaceFit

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


def weigh_evidence(fit: SurfaceFit | FlatRegionFit, grid: Grid) -> Evidence:
    def measure(colour: int, model: FrameModel) -> np.ndarray:
        errors = model.residuals(fit.spectra(colour))
        inner = errors[placed(np.flatnonzero(model.optics.bright_field), errors, int)]
        powers = mean_square(inner), model.patch.contrast_power, mean_square(errors)
        return np.array([grid.crop(onto_grid(power, grid.size, 1.5)) for power in powers])

    unexplained, contrast, power = np.mean(list(fit.map(measure, range(len(fit.models)), fit.models)), axis=0)
    usual = float(np.median(unexplained[::4, ::4]))
    return Evidence(unexplained - usual, contrast + _USUAL_WEIGHT * usual, power, usual)


class SurfaceSolver(ABC):
    """`fields` cover the whole square, and are each colour's as one field for all LEDs shows it."""

    def __init__(
        self,
        patches: Sequence[Patch],
        optics: Sequence[Optics],
        grid: Grid,
        fields: np.ndarray,
        plan: Plan,
        stack: Stack | None,
        slack_na: float,
    ) -> None:
        self.grid, self.fields, self.plan = grid, fields, plan
        self.sample = SampleModel(stack, optics)
        self.fit = SurfaceFit(patches, optics, grid.size, plan, slack_na)

    @property
    @abstractmethod
    def height_nm(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def sound_boundary_px(self) -> tuple[float, float]:
        """The length of the steps that are settled, and of all steps."""

    @abstractmethod
    def restart(self) -> None:
        """Set the fit to what was last read."""

    @abstractmethod
    def settle(self) -> None:
        """Read the fitted fields."""

    @abstractmethod
    def solve(self, rounds: Sequence[int]) -> None:
        """One round for each number of evaluations, and more where a step has changed."""

    def descend(self, evaluations: int) -> None:
        losses = self.fit.advance(Descent(evaluations, self.plan.schedule.surface_tolerance))
        self.plan.observer.loss("the surface", losses)

    def weigh_evidence(self) -> None:
        self.evidence = weigh_evidence(self.fit, self.grid)
