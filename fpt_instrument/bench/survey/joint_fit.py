"""Fitting one description of the optics together with the objects at several sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from ...arrays.descent import minimise
from ...arrays.memory import on_host, placed
from ...arrays.packing import Packing
from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.model import FrameModel
from ...optics.view import View
from .priors import Parameters
from .quantities import BACKGROUND, PER_LED, Quantities

# What is left of the frames is mostly the model's own error, and counts as this many independent measurements.
_INDEPENDENT_ERRORS = 2000
_TOLERANCE = 0.003
_WALL = 3.0  # the stiffness of a background beyond its limits: about that which the frames give it


class ObjectFit(Protocol):
    models: list[FrameModel]

    def begin(self) -> np.ndarray: ...
    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float: ...
    def finish(self, point: np.ndarray) -> None: ...
    def spectra(self, colour: int) -> np.ndarray: ...


@dataclass(frozen=True)
class Part:
    fit: ObjectFit
    places: list[int]  # of its models, in [site, colour] flattened
    by_colour: Mapper = map


class JointFit:
    """The optics at each place are `described` there, changed by `amounts` of each way."""

    def __init__(
        self, described: list[Optics], views: Sequence[View], parameters: Parameters, mapper: Mapper = map
    ) -> None:
        self._background_limits = np.array(list(map(View.background_limits, views, described)))
        self.described, self.parameters, self.map = described, parameters, mapper
        self.amounts = np.zeros(parameters.matrix.shape[1])
        self._whitening = np.eye(len(self.amounts))
        self._error = 0.0  # the loss that counts as much as one standard deviation of one way

    @property
    def state(self) -> tuple[list[Optics], np.ndarray]:
        return list(self.described), self.amounts

    @state.setter
    def state(self, state: tuple[list[Optics], np.ndarray]) -> None:
        self.described, self.amounts = list(state[0]), state[1]

    def optics(self, amounts: np.ndarray | None = None) -> list[Optics]:
        changes = (self.parameters.matrix @ (self.amounts if amounts is None else amounts)).reshape(
            len(self.described), -1
        )
        return [self.parameters.quantities.changed(*each) for each in zip(self.described, changes, strict=True)]

    def draws(self, count: int) -> list[list[Optics]]:
        """Optics that fit about as well, spread as the frames and the priors together allow."""
        noise = np.random.default_rng(0).standard_normal((count, len(self.amounts)))
        return [self.optics(self.amounts + np.sqrt(2 * self._error) * self._whitening @ each) for each in noise]

    def measure_curvature(self, parts: Sequence[Part]) -> None:
        """Gauss and Newton's, with the objects held. It scales the parameters so that one descent can move them all."""
        optics, quantities = self.optics(), self.parameters.quantities
        blocks: list[Any] = [None] * len(optics)

        def measure(part: Part) -> float:
            def of_colour(colour: int) -> float:
                model, place = part.fit.models[colour], part.places[colour]
                blocks[place] = _curvature(model, part.fit.spectra(colour), optics[place], quantities)
                return float(model.weights @ model.frame_losses)

            return float(sum(part.by_colour(of_colour, range(len(part.places)))))

        self._error = sum(self.map(measure, parts)) / _INDEPENDENT_ERRORS + 1e-12
        curvature = (self.parameters.matrix.T @ sparse.block_diag(blocks, "csr") @ self.parameters.matrix).toarray()
        curvature += np.diag(2 * self._error + 1e-6 * curvature.diagonal())
        self._whitening = linalg.solve_triangular(linalg.cholesky(curvature), np.eye(len(curvature)))

    def advance(self, parts: Sequence[Part], evaluations: int, tolerance: float = _TOLERANCE) -> list[float]:
        """Returns the loss at each step. The curvature must have been measured."""
        starts, origin, quantities = [part.fit.begin() for part in parts], self.amounts, self.parameters.quantities
        packing = Packing(*((each.shape, np.float32) for each in (origin, *starts)))
        start = packing.zeros(starts[0])
        for view, each in zip(packing.views(start)[1:], starts, strict=True):
            view[...] = each

        def objective(point: np.ndarray, gradient: np.ndarray) -> float:
            (own, *points), (by_own, *gradients) = packing.views(point), packing.views(gradient)
            amounts = origin + self._whitening @ on_host(own)
            optics = self.optics(amounts)
            slopes = np.zeros((len(optics), quantities.count))

            def evaluate(part: Part, where: np.ndarray, out: np.ndarray) -> float:
                _apply(part, optics)
                value = part.fit.objective(where, out, with_optics=True)
                found = part.by_colour(FrameModel.optics_gradient, part.fit.models)
                for place, by_optics in zip(part.places, found, strict=True):
                    slopes[place] = quantities.slopes(optics[place], by_optics)
                return value

            value = float(sum(self.map(evaluate, parts, points, gradients)))
            background = np.array([each.background.mean() for each in optics])
            excess = background - np.clip(background, *self._background_limits.T)
            slopes[:, quantities.of_leds(BACKGROUND)] += 2 * _WALL * excess[:, None] / quantities.leds
            value += _WALL * float(excess @ excess)
            pulls = self._error * self.parameters.pulls(amounts)
            by_own[...] = placed((self.parameters.matrix.T @ slopes.ravel() + 2 * pulls) @ self._whitening, own)
            return value + float(amounts @ pulls)

        point, values = minimise(objective, start, evaluations, tolerance, first_step=0.3, memory=8)
        own, *points = packing.views(point)
        self.return_to(parts, origin + self._whitening @ on_host(own), points)
        return values

    def return_to(self, parts: Sequence[Part], amounts: np.ndarray, points: Sequence[np.ndarray]) -> None:
        """The points must be in the scale of each fit's last `begin`."""
        self.amounts = amounts
        for part, where in zip(parts, points, strict=True):
            part.fit.finish(where)
        self.apply(parts)

    def apply(self, parts: Sequence[Part]) -> None:
        optics = self.optics()
        for part in parts:
            _apply(part, optics)


def _apply(part: Part, optics: list[Optics]) -> None:
    list(part.by_colour(FrameModel.set_optics, part.fit.models, [optics[place] for place in part.places]))


def _curvature(model: FrameModel, spectra: np.ndarray, optics: Optics, quantities: Quantities) -> sparse.coo_array:
    """Frames are independent, so one probe moves a quantity of every LED at once."""

    def residuals(change: np.ndarray) -> np.ndarray:
        model.set_optics(quantities.changed(optics, change))
        return model.residuals(spectra)[:, ::2, ::2].reshape(quantities.leds, -1)

    steps = quantities.probes(optics, model.patch.floor)
    index = np.hstack(
        [
            np.tile(np.arange(quantities.shared), (quantities.leds, 1)),
            np.stack([quantities.of_leds(each) for each in range(PER_LED)], axis=1),
        ]
    )
    moved = [
        residuals(step * np.isin(np.arange(quantities.count), at)) for step, at in zip(steps, index.T, strict=True)
    ]
    here = residuals(np.zeros(quantities.count))
    slopes = (np.stack(moved, axis=1) - here[:, None]) / placed(steps[:, None], here)
    products = on_host(slopes @ slopes.swapaxes(1, 2)) * (2 * model.weights / here.shape[1])[:, None, None]
    rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None])
    return sparse.coo_array((products.ravel(), (rows.ravel(), columns.ravel())), (quantities.count,) * 2)
