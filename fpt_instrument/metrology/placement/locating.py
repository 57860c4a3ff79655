"""Finding a good sample's pattern on another sample, which sits a little differently and may be faulty.

Each place that the search offers is refined, credited with the outlines that both maps show there, and charged for
those that only one does.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.masks import grown
from ..height_map import HeightMap
from ..scene.ground import ROUGHNESS_TIMES, ground_of
from .pose import Pose
from .refining import refined, slope_at, telling_points
from .search import Search, Sums, View, detail
from .sheets import Sheet

MOST_TURN_DEG = 6.0
_SCALES, _LEAST_SIDE_PX = (1, 2, 4), 64
_FINE_PX, _COARSE_PX = 2, 6  # the blurs at which outlines are compared
_SEARCH_PX, _SEARCH_SIDE = 3, 200  # the search's pixel, and how many of them its window has a side
_CANDIDATES, _FIT_POINTS, _MOST_OUTLINE_POINTS = 6, 1500, 30_000
_FEATURE_POINTS = 40  # of the outline of a feature of about ten pixels: what is smaller may be dirt, and counts less
_LEAST_SHARE, _LEAST_OF_ALL = 0.4, 0.2  # that must be found: of the outlines in view, and of all of them
_ONE_FAULT, _SOME_FAULTS, _CLEARLY = 1.4, 3.5, 0.5  # in features
_LEAST_PART = 0.1  # of the outlines in view, that must be lost or new for them to be sought elsewhere


class Fit(NamedTuple):
    """Outlines are counted in typical features."""

    pose: Pose = Pose()  # of the good sample, on this one
    agreed: float = 0.0
    lost: float = 0.0  # of the good sample's, in view
    new: float = 0.0
    found: int = 0  # whole features
    missing: int = 0
    travel_um: float = 0.0

    @property
    def cost(self) -> float:
        return self.lost + self.new

    @property
    def merit(self) -> float:
        return self.agreed - self.cost


class Located(NamedTuple):
    best: Fit = Fit()
    rivals: tuple[Fit, ...] = ()  # that it cannot be told from beyond doubt
    margin: float | None = None  # by how many features the next best place fits worse
    turned: Pose | None = None  # a quarter turn or a mirroring that fits better
    parted: Pose | None = None  # where a part of the pattern lies, that is not where the best place would have it


class _Outlines:
    """A map at several blurs, and points along its steps."""

    def __init__(self, sheet: Sheet, step_nm: float, pixel_um: float) -> None:
        self.sharp, self._step_nm, self._pixel_um = sheet, step_nm, pixel_um
        self._blurred: dict[float, Sheet] = {}
        self.fine, self.coarse = self.at(_FINE_PX * pixel_um), self.at(_COARSE_PX * pixel_um)
        self.least_slope = step_nm / (np.sqrt(2 * np.pi) * _FINE_PX * pixel_um)  # of such a step, once blurred
        steepness = np.hypot(*np.gradient(self.fine.height_nm, *self.fine.pixel_um[::-1]))
        is_step = (steepness > self.least_slope) & (steepness > 0.7 * ndimage.maximum_filter(steepness, 5))
        labels, self.count = ndimage.label(is_step & (self.fine.known > 0.5), np.ones((3, 3)))
        index = np.flatnonzero(labels)
        sizes = np.bincount(labels.ravel()[index] - 1, minlength=self.count) / _FEATURE_POINTS
        self.weights = np.minimum(sizes**2, np.sqrt(sizes))
        index = index[:: 1 + len(index) // _MOST_OUTLINE_POINTS]
        (rows, columns), (across, down) = np.divmod(index, labels.shape[1]), self.fine.pixel_um
        self.points, self._owners = self.fine.origin_um + columns * across + 1j * rows * down, labels[rows, columns] - 1
        self._slopes = [slope_at(each, self.points) for each in (self.fine, self.coarse)]
        is_steep = np.abs(self._slopes[0]) > 1.5 * self.least_slope
        self.is_clear = np.count_nonzero(is_steep) > _FEATURE_POINTS / 2
        # That of its lower features, so that one tall feature cannot drag the pose along when it moves.
        self._full_slope = np.quantile(np.abs(self._slopes[0][is_steep]), 0.25) if self.is_clear else np.inf

    def full_slope(self, blur_um: float) -> float:
        return float(self._full_slope * _FINE_PX * self._pixel_um / blur_um)

    def at(self, blur_um: float) -> Sheet:
        if blur_um not in self._blurred:
            self._blurred[blur_um] = self.sharp.blurred(blur_um)
        return self._blurred[blur_um]

    def shown_by(self, other: "_Outlines", pose: Pose) -> tuple[np.ndarray, np.ndarray]:
        """For each feature: the shares of its outline that the other map, in that pose on this, shows and lacks."""
        in_view = other.fine.knows(pose.own(self.points), max(other.fine.pixel_um))
        fine, coarse = (
            slope_at(sheet, self.points, pose) / (own + 1e-9)
            for sheet, own in zip((other.fine, other.coarse), self._slopes, strict=True)
        )
        # A feature may be lower or taller; or else a little wider or narrower, which the coarse blur forgives.
        is_there = (fine.real > np.abs(fine.imag)) & (np.abs(fine) > 0.15)
        is_there |= (np.abs(coarse - 1) < 0.5) & (np.abs(self._slopes[1]) > 0.15 * np.abs(self._slopes[0]))
        points = np.maximum(np.bincount(self._owners, minlength=self.count), 1)
        shown, lacking = (np.bincount(self._owners, in_view & each, self.count) for each in (is_there, ~is_there))
        return shown / points, lacking / points

    def without(self, other: "_Outlines", pose: Pose) -> "_Outlines":
        """Only the features that the other map, in that pose on this, lacks or has out of view."""
        shown = self.shown_by(other, pose)[0]
        near = np.zeros(self.sharp.known.shape, bool)
        near[*np.rint(self.sharp.index(self.points[(shown < 2 / 3)[self._owners]])).astype(int)] = True
        known = self.sharp.known * grown(near, round(_COARSE_PX * self._pixel_um / min(self.sharp.pixel_um)))
        return _Outlines(replace(self.sharp, known=known), self._step_nm, self._pixel_um)


def _least_step_nm(heights: HeightMap, least_nm: float) -> float:
    return max(least_nm / 2, ROUGHNESS_TIMES * ground_of(heights).roughness_nm)


def _compressed(sheet: Sheet, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """So that one tall fault does not outweigh the pattern."""
    height, mask = detail(sheet, positions)
    height = np.sign(height) * np.sqrt(np.abs(height))
    return height / max(float(height.std()), 1e-6), mask


def _score(sums: Sums) -> np.ndarray:
    return np.asarray(sums.correlation * np.clip(sums.share, 0, 1) ** 0.25 * (sums.share > _LEAST_OF_ALL))


class Pattern:
    """What a good sample is found by. `focus_um` is the point whose movement counts."""

    def __init__(self, heights: HeightMap, least_nm: float, focus_um: complex | None = None) -> None:
        self._least_nm, sheet = least_nm, Sheet.of(heights).bridged()
        scales: list[tuple[float, _Outlines]] = []
        for times in _SCALES[: 1 + int(np.log2(max(min(heights.shape) / _LEAST_SIDE_PX, 1)))]:
            pixel = times * max(heights.pitch_um)
            scales.append((pixel, _Outlines(sheet, _least_step_nm(heights, least_nm), pixel)))
            if scales[-1][1].is_clear:  # gentle features have outlines only to a coarser eye
                break
        self._pixel, self._own = max(scales, key=lambda each: (each[1].is_clear, len(each[1].points)))
        self._focus = self._own.sharp.centre_um if focus_um is None else focus_um
        self._views: dict[tuple[complex, ...], list[View]] = {}
        self._points: dict[tuple[float, complex | None], np.ndarray] = {}

    @property
    def is_blank(self) -> bool:
        return bool(len(self._own.points) < _FEATURE_POINTS / 5)

    @cached_property
    def _unit(self) -> float:
        return float(np.median(self._own.weights[self._own.weights >= min(self._own.weights.max(), _CLEARLY)]))

    def located(self, sample: HeightMap, search_um: float) -> Located | None:
        """None if it is not there. Of places that fit alike, as on an array, the one of least movement is taken."""
        if self.is_blank or not search_um:
            return Located()
        theirs = _Outlines(Sheet.of(sample).bridged(), _least_step_nm(sample, self._least_nm), self._pixel)
        if not (fits := self._fits(theirs, search_um)):
            return None
        top = max(fits, key=lambda each: each.merit)
        fits = [each for each in fits if each.agreed > top.agreed / 2 or each is top]
        alike = [each for each in fits if each.merit > top.merit - _ONE_FAULT or each.cost < top.cost + _CLEARLY]
        best = min(alike, key=lambda each: each.travel_um)
        others = [each for each in fits if each is not best]
        rivals = [
            each
            for each in others
            if each.merit > best.merit + _CLEARLY
            or (
                each.cost < best.cost + min(_SOME_FAULTS, best.agreed / 3) and each.travel_um < 1.2 * best.travel_um + 1
            )
        ]
        return Located(
            self._polished(theirs, best),
            tuple(self._polished(theirs, each) for each in rivals),
            min(each.cost for each in others) - best.cost if others else None,
            self._turned(theirs, best) if best.missing else None,
            self._parted(theirs, best, search_um) if best.cost > _LEAST_PART * (best.agreed + best.lost) else None,
        )

    def _fits(self, theirs: _Outlines, search_um: float) -> list[Fit]:
        """Each place at which it is found, the best first."""
        fits = list[Fit]()
        tried = [self._fit(theirs, pose) for pose in self._candidates(theirs, search_um)]
        for fit in sorted(tried, key=lambda each: (-round(each.merit, 1), each.travel_um)):
            is_near = abs(self._move(fit.pose)) < search_um + _COARSE_PX * self._pixel
            is_new = all(abs(self._move(fit.pose) - self._move(each.pose)) > _SEARCH_PX * self._pixel for each in fits)
            if is_near and is_new and abs(fit.pose.rotation_deg) < 1.5 * MOST_TURN_DEG and self._is_found(fit):
                fits.append(fit)
        return fits

    def _parted(self, theirs: _Outlines, best: Fit, search_um: float) -> Pose | None:
        """If what is lost is found again in what is new, either part may be the one that has moved."""
        part, new = copy(self), theirs.without(self._own, best.pose)
        part._own, part._views, part._points = self._own.without(theirs, best.pose.inverse()), {}, {}
        vars(part).pop("_finest_points", None)
        if part.is_blank or not len(new.points) or not (fits := part._fits(new, search_um)):
            return None
        return part._polished(theirs, fits[0]).pose if fits[0].found > 1 or fits[0].agreed > best.agreed / 2 else None

    def _move(self, pose: Pose) -> complex:
        return complex(pose.placed(self._focus)) - self._focus

    def _is_found(self, fit: Fit) -> bool:
        least = max(_LEAST_SHARE * (fit.agreed + fit.lost), _LEAST_OF_ALL * self._own.weights.sum() / self._unit)
        return bool(fit.agreed >= least)

    def _fit(self, theirs: _Outlines, pose: Pose) -> Fit:
        shown, lacking = self._own.shown_by(theirs, pose.inverse())
        weights, is_whole = self._own.weights / self._unit, self._own.weights >= min(self._unit, 1) * _CLEARLY
        spread_um = abs(self._own.sharp.size_um) / 2
        return Fit(
            pose,
            agreed=float(weights @ shown),
            lost=float(weights @ lacking),
            new=float(theirs.weights @ theirs.shown_by(self._own, pose)[1]) / self._unit,
            found=int(np.count_nonzero(is_whole & (shown > lacking))),
            missing=int(np.count_nonzero(is_whole & (lacking > np.maximum(shown, 0.3)))),
            travel_um=abs(self._move(pose)) + 0.3 * abs(float(np.angle(pose.turn))) * spread_um,
        )

    def _whole_pixel_um(self) -> float:
        size = self._own.sharp.size_um
        return max(_SEARCH_PX * self._pixel, max(size.real, size.imag) / _SEARCH_SIDE)

    def _candidates(self, theirs: _Outlines, search_um: float) -> Iterator[Pose]:
        """From the whole maps and, where those are too wide for their detail to show, from a window too."""
        fine_um, whole_um = _SEARCH_PX * self._pixel, self._whole_pixel_um()
        yield self._refined(theirs, Pose(), fine_um, None)
        yield from self._searched(theirs, search_um, whole_um, None)
        if whole_um > 1.5 * fine_um:
            nearest = self._own.points[np.argsort(np.abs(self._own.points - self._focus))[:_FEATURE_POINTS]]
            yield from self._searched(theirs, search_um, fine_um, complex(nearest[-1]))

    def _searched(self, theirs: _Outlines, search_um: float, pixel: float, centre: complex | None) -> Iterator[Pose]:
        ours, fixed = self._own.at(pixel / 1.5), theirs.at(pixel / 1.5)
        window = _SEARCH_SIDE * pixel * (1 + 1j)
        around = window + 2 * min(search_um, window.real) * (1 + 1j)
        sizes = (fixed.size_um, 1.1 * ours.size_um) if centre is None else (around, window)
        search, key = Search(pixel, *sizes, _compressed), (pixel, *sizes)
        if key not in self._views:
            self._views[key] = [search.moving(ours, turn, centre) for turn in search.turns(MOST_TURN_DEG, step_px=1.5)]
        peaks = search.peaks(search.fixed(fixed, centre), self._views[key], _score)
        moves = np.abs(peaks.places(self._focus) - self._focus)
        near = np.flatnonzero(moves < search_um + 2 * pixel)
        near = near[peaks.scores[near] > 0.6 * peaks.scores[near].max(initial=0)]
        for at in np.union1d(near[:_CANDIDATES], near[np.argsort(moves[near])[:_CANDIDATES]]):
            yield self._refined(theirs, peaks.pose(at), pixel, centre)

    def _telling(self, blur_um: float, centre: complex | None) -> np.ndarray:
        if (blur_um, centre) not in self._points:
            sheet = self._own.at(blur_um)
            points = sheet.positions()[sheet.known > 0.5]
            if centre is not None:
                points = points[np.abs(points - centre) < _SEARCH_SIDE * _SEARCH_PX * self._pixel / 2]
            self._points[blur_um, centre] = telling_points(sheet, points, _FIT_POINTS)
        return self._points[blur_um, centre]

    def _refined(self, theirs: _Outlines, pose: Pose, pixel_um: float, centre: complex | None) -> Pose:
        """At less and less blur; and last over the whole map, if it was found in a window."""
        fine_um, back = _FINE_PX * self._pixel, pose.inverse()
        blurs = np.geomspace(pixel_um / 1.5, fine_um, 1 + int(np.ceil(np.log(pixel_um / 1.5 / fine_um) - 1e-6)))
        for blur, where in [
            *((each, centre) for each in blurs[:-1]),
            *dict.fromkeys([(fine_um, centre), (fine_um, None)]),
        ]:
            is_upright = not pose.mirrored and abs(pose.rotation_deg) < 45
            points, full_slope = self._telling(blur, where), self._own.full_slope(blur)
            back = refined(self._own.at(blur), theirs.at(blur), back, points, rests=is_upright, full_slope=full_slope)
        return back.inverse()

    @cached_property
    def _finest_points(self) -> np.ndarray:
        sheet = self._own.fine
        return telling_points(sheet, sheet.positions()[sheet.known > 0.5], 4 * _FIT_POINTS)

    def _polished(self, theirs: _Outlines, fit: Fit) -> Fit:
        back, full_slope = fit.pose.inverse(), self._own.full_slope(self._pixel / 2)
        back = refined(self._own.sharp, theirs.sharp, back, self._finest_points, rounds=3, full_slope=full_slope)
        return fit._replace(pose=back.inverse())

    def _turned(self, theirs: _Outlines, best: Fit) -> Pose | None:
        """A pattern that is nearly symmetric is found on a die that lies the wrong way, but for a mark or two."""
        pixel = self._whole_pixel_um()
        ours, fixed = self._own.at(pixel / 1.5), theirs.at(pixel / 1.5)
        search = Search(pixel, fixed.size_um, 1.1 * max(ours.size_um.real, ours.size_um.imag) * (1 + 1j), _compressed)
        view = search.fixed(fixed)
        for mirrored, quarters in list(np.ndindex(2, 4))[1:]:
            turn = Pose(best.pose.turn * 1j**quarters, 0j, bool(mirrored))
            peaks = search.peaks(view, [search.moving(ours, turn)], _score)
            if len(peaks.scores):
                fit = self._fit(theirs, self._refined(theirs, peaks.pose(0), pixel, None))
                if fit.merit > best.merit and fit.agreed > best.agreed and fit.lost < best.lost / 2:
                    return fit.pose
        return None
