"""A sample against the map that its checks were taught on. All that differs is judged by a limit, or is named."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...numerics.masks import grown
from ..height_map import HeightMap
from ..inspection.defects import Defect, defects_at, least_feature_nm, patches
from ..inspection.departures import NOISE_TIMES, Leeway, Overlay
from ..inspection.golden import Golden
from ..measurements.answers import answer
from ..measurements.features import Feature, catalogue_of
from ..measurements.finding import Absent
from ..placement.places import moved
from ..placement.pose import Pose
from ..requests import (
    LEAST_HEIGHT_NM,
    DefectsRequest,
    FeatureRequest,
    FeaturesRequest,
    LineRoughnessRequest,
    Request,
    RoughnessRequest,
    StepRequest,
)
from ..scene.division import GROUND
from ..scene.slopes import spread_of
from .areas import Area, is_whole_map
from .objects import Found, Member, Objects, counterpart, landing
from .readings import Reading, readings_of
from .recipe import EVERY, RecipeCheck

# By how much a whole feature may differ where no limit judges it.
_HEIGHT_SHARE, _EDGE_PX = 0.1, 1.0
_HEIGHTS = {"height_nm", "height_over_ground_nm", "step_height_nm", "volume_um3", "aspect_ratio", "sag_nm", "radius_um"}
_HEIGHTS |= {"mean_height_nm", "height_spread_nm", "coplanarity_nm"}
_SIZES = {"width_um", "length_um", "area_um2", "volume_um3", "top_width_um", "bottom_width_um", "sidewall_deg"}
_COUNTS = {"count", "density_per_mm2"}


class Outcome(NamedTuple):
    """Of one check on one sample."""

    request: Request  # as it was placed
    readings: dict[str, list[Reading]]
    unaccounted: str = ""  # why it cannot pass, whatever they are


def failed(check: RecipeCheck, request: Request, error: InputError, heights: HeightMap) -> Outcome:
    is_absent = isinstance(error, Absent) and not heights.source.doubts
    reason = f"The feature is absent. {str(error).partition('. ')[0].rstrip('.')}." if is_absent else str(error)
    reading = Reading(None, reason=reason, is_absent=is_absent)
    return Outcome(request, {quantity: [reading] for quantity in check.judged}, reason)


class Taught:
    """One check on the taught map."""

    def __init__(self, check: RecipeCheck, good: HeightMap, pose: Pose) -> None:
        self.check, self.request = check, moved(check.measure, pose)
        self.objects = Objects(good, self.request, check.limits)
        self.area = Area(good, self.request, self.objects.members)
        limits = {name: each for name, each in check.limits.items() if not each.is_open}
        self.limited = {each.removeprefix(EVERY) for each in limits}
        counts = [limit for name, limit in limits.items() if name in _COUNTS]
        self.caps_count = any(each.max is not None for each in counts)
        self.floors_count = any(each.min for each in counts)
        self.counts_losses = self.floors_count or "missing" in self.limited
        self.limits_size = bool(self.limited & _SIZES)
        # A set of dirt, or of which there should only be few, is one of faults: its members differ on each sample.
        is_dirt = set(getattr(self.request, "kinds", None) or ["any"]) <= {"particle", "scratch"}
        is_set = isinstance(self.request, FeaturesRequest)
        self.is_of_faults = is_set and not self.counts_losses and (is_dirt or self.limited <= _COUNTS)

    @property
    def least_nm(self) -> float:
        """The lowest feature that it sees."""
        if isinstance(self.request, DefectsRequest):
            return least_feature_nm(self.request)
        if isinstance(self.request, FeatureRequest | FeaturesRequest):
            return self.request.min_height_nm or LEAST_HEIGHT_NM
        rise_nm = np.inf if self.objects.rise_nm is None else abs(self.objects.rise_nm)
        return float(np.clip(rise_nm / 2, 1.0, LEAST_HEIGHT_NM))

    @property
    def departure_nm(self) -> float:
        """The least that counts: a patch that far off a height in the middle of its limits would break them."""
        limits = [each for name, each in self.check.limits.items() if name.endswith("height_nm")]
        rooms = [(each.max - each.min) / 2 for each in limits if each.max is not None and each.min is not None]
        return min(self.least_nm, max(min(rooms, default=np.inf), LEAST_HEIGHT_NM / 2))


class Lesson:
    """A taught map and its checks. `pose` carries their positions to the map's.

    A sample may lack the dirt of a map that `is_vouched` for as good.
    """

    def __init__(self, good: HeightMap, checks: Sequence[RecipeCheck], pose: Pose, is_vouched: bool) -> None:
        self._checks, self._pose = [Taught(each, good, pose) for each in checks], pose
        self.least_nm = min(LEAST_HEIGHT_NM, *(each.least_nm for each in self._checks))
        self._golden, self._catalogue = Golden(good, self.least_nm), catalogue_of(good, self.least_nm)
        objects = {cell for each in self._checks if not each.is_of_faults for cell in self._cells(each.objects.members)}
        dirt = [cell for cell in self._golden.particles if cell not in objects]
        self._dirt = dirt if is_vouched else []
        self.objects_px = sum(
            len(member.pixels) for each in self._checks if not each.is_of_faults for member in each.objects.members
        )
        self.has_pattern = bool(objects) or self._golden.has_pattern
        # Its object is all that there is to be found by.
        self.is_lone = len(objects) == 1 and self._golden.scene.count - len(dirt) == 2

    def _cells(self, members: Sequence[Member]) -> list[int]:
        pixels = np.concatenate([np.zeros(0, int), *(each.pixels for each in members)])
        return [each for each in np.unique(self._golden.scene.cells.ravel()[pixels]).tolist() if each != GROUND]

    def outcomes(self, sample: HeightMap, pose: Pose) -> list[Outcome]:
        """`pose` is the taught map's, on the sample."""
        leeway, excused = Leeway.of(self._golden, _HEIGHT_SHARE, _EDGE_PX), np.zeros(sample.shape, bool)
        outcomes = []
        for taught in self._checks:
            request = moved(taught.check.measure, pose.after(self._pose))
            try:
                found = self._found(taught, sample, request, pose)
            except InputError as error:
                outcomes.append(failed(taught.check, request, error, sample))
                continue
            if not taught.limited:  # it only reports, and so neither answers for its area nor excuses anything
                outcomes.append(Outcome(request, _readings(taught, found, sample, pose)))
                continue
            self._allow(taught, found, leeway)
            for pixels in self._explained(taught, found, sample, pose):
                excused.ravel()[pixels] = True
            outcomes.append(
                Outcome(request, _readings(taught, found, sample, pose), _uncompared(taught, found, sample, pose))
            )
        for cell in self._dirt:
            if counterpart(self._catalogue, cell, catalogue_of(sample, self.least_nm), pose).cell == GROUND:
                excused.ravel()[self._on(sample, self._golden.scene.pixels(cell), pose)] = True
        compared = [
            bool(taught.limited) and not each.unaccounted and not isinstance(each.request, DefectsRequest)
            for taught, each in zip(self._checks, outcomes, strict=True)
        ]
        if not any(compared):
            return outcomes
        overlay, excused = Overlay(self._golden, sample, pose, leeway), grown(excused, 4)
        return [
            _accounted(taught, outcome, overlay, excused) if is_compared else outcome
            for taught, outcome, is_compared in zip(self._checks, outcomes, compared, strict=True)
        ]

    def _found(self, taught: Taught, sample: HeightMap, request: Request, pose: Pose) -> Found:
        if isinstance(request, DefectsRequest):
            return Found(answer(sample, request, lambda heights, asked: defects_at(self._golden, heights, pose, asked)))
        return taught.objects.found_on(sample, request, pose)

    def _on(self, sample: HeightMap, pixels: np.ndarray, pose: Pose) -> np.ndarray:
        return landing(pose.placed(self._golden.scene.place_um(pixels)), sample)

    def _allow(self, taught: Taught, found: Found, leeway: Leeway) -> None:
        """The taught shape is scaled by what the check measured."""
        if (array := taught.objects.array) is not None:
            cells = self._cells(taught.objects.members)
            change = {name: abs((found.answer[name] or 0) - (array[name] or 0)) for name in taught.limited}
            leeway.height_nm[cells] += change.get("height_nm", 0)  # of their mean, from which none may stray far
            leeway.size_um[cells] += change.get("duty_cycle_percent", 0) / 100 * array.pitch_um / 2
            leeway.size_um[cells] += change.get("pitch_um", 0) / array.pitch_um * max(array.box_um[2:]) / 2
            corner, size = np.reshape(found.answer["box_um"], (2, 2)) @ (1, 1j)
            around = np.array([corner, corner + size]) + array.pitch_um * np.array([-1 - 1j, 1 + 1j])
            leeway.eroded.extend([(around, change["erosion_nm"])] if "erosion_nm" in change else [])
            return
        for member, now in found.pairs:
            cells, then = self._cells([member]), member.feature
            is_free = taught.limited & _HEIGHTS or taught.is_of_faults
            height_nm = np.inf if is_free else now.expanded_uncertainty_nm if now else 0.0
            leeway.height_nm[cells] = np.maximum(leeway.height_nm[cells], height_nm)
            if now and then and taught.limits_size:
                leeway.size_um[cells] = np.maximum(leeway.size_um[cells], _growth_um(then, now, taught.limited))
            if now and then and "dishing_nm" in taught.limited and None not in (now.dishing_nm, then.dishing_nm):
                leeway.shape_nm[cells] = abs(now["dishing_nm"] - then["dishing_nm"])

    def _explained(self, taught: Taught, found: Found, sample: HeightMap, pose: Pose) -> list[np.ndarray]:
        """Members may come or go where a limit counts them; but one that goes while another comes has moved."""
        gone = [
            self._on(sample, np.r_[each.pixels, taught.objects.catalogue.scene.foot(each.cell)], pose)
            for each in found.absent
        ]
        if taught.is_of_faults:
            return [*gone, *found.new, *found.slight]
        return gone * (taught.counts_losses and not found.new) + found.new * (taught.caps_count and not gone)


def _growth_um(then: Feature, now: Feature, limited: set[str]) -> float:
    """Of each edge. A size that has no limit of its own may change only in step with one that has."""

    def change(name: str) -> float:
        is_known = None not in (then[name], now[name]) and name not in (*then.cut_sizes, *now.cut_sizes)
        return abs(now[name] - then[name]) / 2 if is_known else 0.0

    width, length = max(map(change, ("width_um", "top_width_um", "bottom_width_um"))), change("length_um")
    if not limited & {"length_um", "area_um2", "volume_um3"}:
        length = min(length, width * min(then.length_um / then.width_um, 3))
    return max(min(width, length) if limited & _SIZES == {"length_um"} else width, length)


def _places(members: Sequence[Member], pose: Pose) -> str:
    places = [pose.placed(complex(each.feature.x_um, each.feature.y_um)) for each in members[:3] if each.feature]
    return "; ".join(f"{each.real:.1f}, {each.imag:.1f} µm" for each in places)


def _readings(taught: Taught, found: Found, sample: HeightMap, pose: Pose) -> dict[str, list[Reading]]:
    doubts, absent = sample.source.doubts, [] if taught.is_of_faults else found.absent
    readings = {each: readings_of(found.answer, each, doubts, found.steps) for each in taught.check.judged}
    if doubts or found.answer.doubtful:
        return readings
    if (dent := found.dent).depth_um:  # a width is a mean, and a neck may come in from both sides
        reason = f"It is narrower at {dent.place_um.real:.1f}, {dent.place_um.imag:.1f} µm."
        for name in (each for each in readings if each.endswith("width_um")):
            readings[name] = [
                each._replace(less=each.less + 2 * dent.depth_um, reason=reason) for each in readings[name]
            ]
    where = f"Missing at {_places(absent, pose)}."
    if "missing" in readings and taught.objects.members and (readings["missing"][0].value or 0) <= len(absent):
        readings["missing"] = [Reading(len(absent), 0, where=where)]  # the survivors' grid does not show a lost row
    if absent and "missing" not in readings and (found.new or not taught.counts_losses):
        return {name: [Reading(None, reason=f"A member is absent. {where}", is_absent=True)] for name in readings}
    return readings


def _uncompared(taught: Taught, found: Found, sample: HeightMap, pose: Pose) -> str:
    if isinstance(taught.request, FeatureRequest | StepRequest) and not taught.objects.members:
        return "The taught map has no such feature to compare this one with. Teach the recipe on a good sample."
    if taught.area.is_cut_off(sample, pose):
        return "This map lacks part of the area that the check was taught on. Capture all of it."
    runs_off = found.runs_on or any(each.feature and each.feature.cut_by_border for each in taught.objects.members)
    if found.out_of_view and not (runs_off or taught.is_of_faults):
        return f"Members are out of view, at {_places(found.out_of_view, pose)}. Put the sample nearer its usual place."
    return ""


def _accounted(taught: Taught, outcome: Outcome, overlay: Overlay, excused: np.ndarray) -> Outcome:
    sample, request, least_nm = overlay.sample, outcome.request, taught.departure_nm
    box, area = taught.area.on(sample, request, overlay.pose)
    found, area = overlay.departures(box), area & ~excused[box]
    if isinstance(request, RoughnessRequest | LineRoughnessRequest) and (both := area & found.seen).any():
        gaps = found.difference_nm[both]  # the check's own limits judge a texture, and no pixel of it need repeat
        least_nm = max(least_nm, NOISE_TIMES * spread_of(gaps - np.median(gaps)))
        if overlay.golden.is_rough and abs(np.median(gaps)) < least_nm:  # its peaks may be far from normal
            least_nm = max(least_nm, 2 * float(np.abs(overlay.golden.rises_nm).max()))
        if is_whole_map(request):  # every point of it is in the statistics
            return outcome._replace(unaccounted=_unseen(overlay, box, area))
    departs = patches(found.beyond(least_nm) & area, found, box, sample.pitch_um)
    departs += patches(overlay.strangers(box, least_nm) & area, found, box, sample.pitch_um)
    if not departs:
        other = overlay.other_ground(max(least_nm, LEAST_HEIGHT_NM))
        return outcome._replace(unaccounted=_unseen(overlay, box, area) or other)
    first, more = departs[0], f" and {len(departs) - 1} more" * (len(departs) > 1)
    words = f"{first.departure_nm:+.0f} nm over {first.length_um:.1f} µm at {first.x_um:.1f}, {first.y_um:.1f} µm{more}"
    readings = dict(outcome.readings)
    if taught.is_of_faults and isinstance(request, FeaturesRequest) and "count" in readings:
        (count,), strays = readings["count"], sum(_counts_as(each, request) for each in departs)
        if strays and count.value is not None:
            readings["count"] = [
                count._replace(value=count.value + strays, where=f"{count.where} Found: {words}.".strip())
            ]
    return Outcome(request, readings, f"No limit judges a departure from the taught map: {words}.")


def _unseen(overlay: Overlay, box: tuple[slice, slice], area: np.ndarray) -> str:
    if not (hiding := patches(overlay.unseen(box) & area, overlay.departures(box), box, overlay.sample.pitch_um)):
        return overlay.too_coarse()
    widest = max(hiding, key=lambda each: each.area_um2)
    return unseen_words(widest.x_um, widest.y_um)


def unseen_words(x_um: float, y_um: float) -> str:
    return f"The map is marked or missing at {x_um:.1f}, {y_um:.1f} µm, where a fault could hide."


def _counts_as(defect: Defect, request: FeaturesRequest) -> bool:
    """What was not on the good sample is a particle if it stands up, and a scratch if it is long and sunken."""
    kind = "particle" if defect.departure_nm > 0 else "scratch" if defect.length_um > 3 * defect.width_um else "pit"
    is_sized = (request.min_size_um or 0) <= defect.length_um <= (request.max_size_um or np.inf)
    is_sure = (
        abs(defect.departure_nm) >= (request.min_height_nm or LEAST_HEIGHT_NM)
        and defect.reliable
        and not defect.on_wall
    )
    return is_sure and is_sized and (not request.kinds or kind in request.kinds)
