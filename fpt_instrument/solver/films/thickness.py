"""The thickness of the ground and of each plateau, from their fields' ratios. Costs are χ²."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy  # which loads `optimize`, slow to import, only when a film needs it
from scipy import ndimage

from ...optics.sample import INLAY_STRIDE_NM, SampleModel, material_and_top
from ..regions.wraps import wrap

_THICKEST, _THINNEST_FULL, _NOMINAL_SPREAD = 1.2, 0.85, 0.07  # of the nominal thickness
_ETCHED_GROUND_COST, _ABOVE_FULL_COST = 9.0, 4.0
_BARE_NM = 60.0  # a layer etched right through is as likely as this span of other thicknesses
_MOST_WITNESSES, _MOST_GROUNDS = 14, 5
_SEARCH_ERROR = 0.05  # more than a ratio's own, for what the search does not yet know of the bench
_WORST_WITNESS = 16.0  # one plateau, which may be dirt, can count only so much against a ground
_RIVAL_COST, _RIVAL_SHARE, _SAME_NM = 7.0, 0.03, 60.0
_RECESS_NM = 100.0  # how far an inlay's top usually lies from the film's, which it was polished with
_WALL_ERROR = 0.25  # of a ratio, for each unit of aspect ratio. Set on full-wave frames of trenches in oxide
MISFIT_COST = 30.0


@dataclass(frozen=True)
class Thicknesses:
    """Arrays over plateaus, of which the ground is the first. Uncertainties are standard ones."""

    thickness_nm: np.ndarray  # or an inlay's depth: see `material_and_top`
    step_uncertainty_nm: np.ndarray  # of its difference from the ground
    ground_uncertainty_nm: float
    cost: np.ndarray
    ambiguous: np.ndarray
    rival_step_nm: np.ndarray  # where it is ambiguous, the next likeliest top over the ground's
    rivals_nm: list[float]  # other grounds that fit nearly as well, with other steps
    errors: np.ndarray  # of the bench and the indices, as `SampleModel` takes them

    @property
    def top_nm(self) -> np.ndarray:
        return material_and_top(self.thickness_nm)[1]

    def of_first(self, count: int) -> Self:
        arrays = ("thickness_nm", "step_uncertainty_nm", "cost", "ambiguous", "rival_step_nm")
        return replace(self, **{name: getattr(self, name)[:count] for name in arrays})


class _Ground(NamedTuple):
    cost: float
    thickness_nm: float
    errors: np.ndarray
    spread: np.ndarray  # rows of one standard deviation, of the thickness and then of the errors


def _gaps(measured: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Of amplitude and then of phase, along the last axis."""
    return np.concatenate([measured.real - expected.real, wrap(measured.imag - expected.imag)], axis=-1)


def _distances(measured: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Squared, [plateau, *table]. The chord stands in for the angle, so that it is all one product of matrices."""
    ours, theirs = (
        np.concatenate([each.real, np.cos(each.imag), np.sin(each.imag)], axis=-1).reshape(-1, 3 * each.shape[-1])
        for each in (measured, table)
    )
    squared = (ours**2).sum(axis=1)[:, None] + (theirs**2).sum(axis=1) - 2 * ours @ theirs.T
    return squared.reshape(len(ours), *table.shape[:-1])


class ThicknessFit:
    """`ratios` are [plateau, colour], and `error` is how far each plateau's may be out, but for its walls."""

    def __init__(self, response: SampleModel, ratios: np.ndarray, error: np.ndarray, width_nm: np.ndarray) -> None:
        assert response.stack is not None
        self._response, self._ratios, self._error = response, ratios, error
        self._width_nm = width_nm
        self._nominal_nm = response.stack.nominal_nm
        self._fine_nm = np.linspace(0, _THICKEST * self._nominal_nm, int(np.clip(self._nominal_nm, 300, 1500)))
        tops = np.arange(
            _THINNEST_FULL * self._nominal_nm - 3 * _RECESS_NM, self._fine_nm[-1] + 2 * _RECESS_NM, self._fine_nm[1]
        )
        inlaid = (tops + INLAY_STRIDE_NM * (1 + at) for at in range(len(response.stack.inlays)))
        self._film_count, self._fine_nm = len(self._fine_nm), np.concatenate([self._fine_nm, *inlaid])
        stepped = np.flatnonzero(np.abs(_gaps(ratios, 0 * ratios)).max(axis=1) > 2 * error)
        self._witnesses = stepped[np.argsort(error[stepped])][:_MOST_WITNESSES]

    @property
    def has_witnesses(self) -> bool:
        """Whether any plateau differs enough from the ground to tell its thickness."""
        return bool(len(self._witnesses))

    def solve(self, refuted_nm: Sequence[float] = ()) -> Thicknesses:
        """Grounds near those in `refuted_nm` are passed over."""
        if not self.has_witnesses:
            unknown = np.diag([self._nominal_nm / 2, *np.ones(self._response.error_count)])
            return self._read([_Ground(0, self._nominal_nm, np.zeros(self._response.error_count), unknown)])
        grounds = sorted(map(self._refined, *self._likely_grounds()), key=lambda each: each.cost)
        grounds = [
            each for each in grounds if all(abs(each.thickness_nm - nm) > _SAME_NM / 2 for nm in refuted_nm)
        ] or grounds
        return self._read([each for each in grounds if each.cost < grounds[0].cost + _RIVAL_COST])

    def _ground_cost(self, ground_nm: np.ndarray) -> np.ndarray:
        """The ground is bare, or the full film, or else the floor of a wide trench."""
        full = ((ground_nm / self._nominal_nm - 1) / _NOMINAL_SPREAD) ** 2
        return np.where(ground_nm == 0, 0, np.minimum(full, _ETCHED_GROUND_COST))

    def _plateau_cost(self, thickness_nm: np.ndarray, ground_nm: np.ndarray) -> np.ndarray:
        """Little stands above the full film, and what stands on a bare substrate is mostly the full film."""
        full = _THINNEST_FULL * self._nominal_nm
        unusual = np.where(ground_nm > full, thickness_nm > ground_nm + 15, (ground_nm == 0) & (thickness_nm < full))
        material, top_nm = material_and_top(thickness_nm)
        recess = (top_nm - np.where(ground_nm > full, ground_nm, self._nominal_nm)) / _RECESS_NM
        return np.where(material > 0, recess**2, _ABOVE_FULL_COST * (unusual & (thickness_nm > 15)))

    def _likely_grounds(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """And each witness's thickness on each."""
        coarse = self._fine_nm[:: max(self._film_count // 250, 1)]
        grounds = coarse[material_and_top(coarse)[0] == 0]
        table = self._response.log_ratios(coarse, grounds, np.zeros(self._response.error_count))
        spread = np.hypot(self._error[self._witnesses], _SEARCH_ERROR)[:, None, None]
        costs = _distances(self._ratios[self._witnesses], table) / spread**2
        costs += self._plateau_cost(coarse, grounds[:, None]) / len(self._witnesses)
        total = np.minimum(costs.min(axis=2), _WORST_WITNESS).sum(axis=0) + self._ground_cost(grounds)
        lows = np.flatnonzero(total == ndimage.minimum_filter(total, 9))
        lows = lows[np.argsort(total[lows])][:_MOST_GROUNDS]
        lows = lows[total[lows] < total.min() + 2 * _RIVAL_COST]
        return grounds[lows], [coarse[costs[:, at].argmin(axis=1)] for at in lows]

    def _refined(self, ground_nm: float, start_nm: np.ndarray) -> _Ground:
        """The ground, the bench's errors and the witnesses together."""
        ratios, error, count = self._ratios[self._witnesses], self._error[self._witnesses, None], len(start_nm)
        shared, bare = 1 + self._response.error_count, ground_nm == 0
        # Plateaus that are alike share their errors, and must not outvote everything else.
        alike = (np.abs(start_nm[:, None] - start_nm) < 10).sum(axis=1)
        error = error * np.sqrt(1 + 0.5 * (alike[:, None] - 1))
        full = abs(ground_nm / self._nominal_nm - 1) < 3 * _NOMINAL_SPREAD
        centre, reach = (
            (self._nominal_nm, _NOMINAL_SPREAD * self._nominal_nm) if full else (ground_nm, 0.1 if bare else 50)
        )

        def misfits(point: np.ndarray) -> np.ndarray:
            return _gaps(ratios, self._response.log_ratios(point[shared:], point[:1], point[1:shared])[0]) / error

        def residuals(point: np.ndarray) -> np.ndarray:
            gaps = misfits(point)
            softened = gaps / np.sqrt(1 + (gaps**2).sum(axis=1, keepdims=True) / (2 * _WORST_WITNESS))
            return np.r_[softened.ravel(), (point[0] - centre) / reach, point[1:shared]]

        def slopes(point: np.ndarray) -> np.ndarray:
            here, own = residuals(point), np.arange(len(point)) >= shared
            matrix = np.zeros((len(here), len(point)))
            for column, step in enumerate(0.02 * np.eye(len(point))[:shared]):
                matrix[:, column] = (residuals(point + step) - here) / 0.02
            rows = np.arange(2 * ratios.size)
            matrix[rows, shared + rows * count // len(rows)] = (residuals(point + 0.02 * own) - here)[rows] / 0.02
            return matrix

        start = np.r_[ground_nm + 1e-3, np.zeros(shared - 1), start_nm + 1e-3]
        scales = np.r_[10, np.ones(shared - 1), np.full(count, 10)]
        least = np.r_[0, np.full(shared - 1, -np.inf), np.zeros(count)]
        found = scipy.optimize.least_squares(
            residuals, start, slopes, (least, np.inf), x_scale=scales, ftol=1e-3, max_nfev=20
        )
        covariance = np.linalg.inv(found.jac.T @ found.jac + np.diag(1e-2 / scales**2))[:shared, :shared]
        ground_nm = 0.0 if bare else float(found.x[0])
        cost = 2 * found.cost + _ETCHED_GROUND_COST * (not (full or bare))
        cost += self._plateau_cost(found.x[shared:], np.array(ground_nm)).mean()
        return _Ground(cost, ground_nm, found.x[1:shared], np.linalg.cholesky(covariance).T)

    def _costs(self, ground_nm: float, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[plateau, thickness]: the misfit, and the price of the wider error that taller walls are allowed."""
        table = self._response.log_ratios(self._fine_nm, np.array([ground_nm]), errors)[0]
        aspect = (material_and_top(self._fine_nm)[1] - ground_nm) / self._width_nm[:, None]
        widening = 1 + (_WALL_ERROR * aspect / self._error[:, None]) ** 2
        misfit = _distances(self._ratios, table) / self._error[:, None] ** 2 / widening
        return misfit, 2 * self._ratios.shape[1] * np.log(widening)

    def _look_up(self, ground: _Ground) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each plateau's thickness, its misfit, and the odds of every thickness."""
        depth, (misfit, price) = self._fine_nm, self._costs(ground.thickness_nm, ground.errors)
        least = np.take_along_axis(misfit, (misfit + price).argmin(axis=1)[:, None], 1)
        costs = misfit + price - (misfit + price).min(axis=1, keepdims=True)
        # If most plateaus fit worse than their errors allow, one that fits well may do so by chance.
        usual = np.median(least[self._witnesses]) if self.has_witnesses else 0
        costs = costs / np.maximum(np.maximum(least, usual) / 3, 1) + self._plateau_cost(
            depth, np.array(ground.thickness_nm)
        )
        odds = np.exp(-costs / 2)
        odds[:, 0] *= _BARE_NM / depth[1]
        odds[:, np.abs(depth - ground.thickness_nm).argmin()] *= _BARE_NM / depth[1]
        odds /= odds.sum(axis=1, keepdims=True)
        likeliest = ndimage.uniform_filter1d(odds, 1 + 2 * int(_SAME_NM / 2 / depth[1]), mode="constant").argmax(axis=1)
        near = odds * (np.abs(depth - depth[likeliest, None]) < _SAME_NM)
        thickness = np.where(
            near.max(axis=1) > 0.8 * near.sum(axis=1), depth[near.argmax(axis=1)], near @ depth / near.sum(axis=1)
        )
        thickness[np.abs(thickness - ground.thickness_nm) <= depth[1] / 2] = thickness[0] = ground.thickness_nm
        return thickness, least[:, 0], odds

    def _read(self, grounds: list[_Ground]) -> Thicknesses:
        best, depth = grounds[0], self._fine_nm
        thickness, misfit, odds = self._look_up(best)
        steps, near = thickness - best.thickness_nm, np.abs(depth - thickness[:, None]) < _SAME_NM
        ambiguous = (odds * ~near).sum(axis=1) > _RIVAL_SHARE
        rival_step_nm = material_and_top(depth[(odds * ~near).argmax(axis=1)])[1] - best.thickness_nm
        variance = (odds * near * (depth - thickness[:, None]) ** 2).sum(axis=1)
        ground_variance = float((best.spread[:, 0] ** 2).sum())
        for change in best.spread if len(self._witnesses) else ():
            moved = best._replace(thickness_nm=max(best.thickness_nm + change[0], 0), errors=best.errors + change[1:])
            variance += np.minimum(np.abs(self._look_up(moved)[0] - moved.thickness_nm - steps), _SAME_NM / 2) ** 2
        rivals_nm = []
        for rival in grounds[1:]:
            theirs, share = self._look_up(rival)[0], np.exp((best.cost - rival.cost) / 2)
            apart = np.abs(theirs - rival.thickness_nm - steps)
            is_first = (apart > _SAME_NM) & ~ambiguous
            rival_step_nm[is_first] = material_and_top(theirs[is_first])[1] - rival.thickness_nm
            ambiguous |= apart > _SAME_NM
            rivals_nm += [rival.thickness_nm] * bool((apart[self._witnesses] > _SAME_NM).any())
            variance += share * np.minimum(apart, _SAME_NM) ** 2
            ground_variance += share * (rival.thickness_nm - best.thickness_nm) ** 2
        ambiguous[0] = variance[0] = misfit[0] = 0
        uncertainties_nm = np.sqrt(variance), np.sqrt(ground_variance)
        return Thicknesses(thickness, *uncertainties_nm, misfit, ambiguous, rival_step_nm, rivals_nm, best.errors)
