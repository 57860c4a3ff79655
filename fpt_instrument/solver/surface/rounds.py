"""What every fit of a surface does in a round: start from what was last read, descend, and read again."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.patch import Patch
from ...optics.sample import SampleModel
from ...optics.stack import Stack
from ..evidence import weigh_evidence
from ..schedule import Descent, Plan
from .fit import SurfaceFit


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
