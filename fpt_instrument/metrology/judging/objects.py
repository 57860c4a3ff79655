"""What each check was taught on, and finding that very object on a sample."""

from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..measurements.answer import Answer
from ..measurements.answers import answer, as_asked
from ..measurements.arrays import Array
from ..measurements.features import Catalogue, Feature, catalogue_of
from ..measurements.finding import Absent, Features, cell_at, members_of
from ..measurements.steps import Step, StepHeight
from ..placement.pose import Pose
from ..placement.sheets import Sheet
from ..requests import ArrayRequest, FeatureRequest, FeaturesRequest, FormRequest, RegionsRequest, Request, StepRequest
from ..scene.division import GROUND
from .recipe import Limit
from .regularity import Dent, dent_of

_LEAST_OVERLAP = 0.25  # of the area that two features cover together, for them to be one
_WELL_SEEN = 0.9
_SAME_EDGE_UM = 1.5
_MOST_PIXELS = 2000


class Member(NamedTuple):
    """Of the taught map."""

    pixels: np.ndarray  # flat indices
    feature: Feature | None = None
    cell: int = GROUND


@dataclass
class Found:
    """A check's answer on a sample, and how its objects there go with the taught ones."""

    answer: Answer
    steps: list[StepHeight] = field(default_factory=list)  # each is judged
    pairs: list[tuple[Member, Feature | None]] = field(default_factory=list)
    absent: list[Member] = field(default_factory=list)  # from a place that is well seen
    out_of_view: list[Member] = field(default_factory=list)
    new: list[np.ndarray] = field(default_factory=list)  # the pixels of each member that the taught map lacks
    slight: list[np.ndarray] = field(default_factory=list)  # the like, of those that are under the least size
    runs_on: bool = False  # there are members beyond what was taught
    dent: Dent = field(default_factory=Dent)  # the deepest that is new, in an outline whose width has a lower limit


def sheet_of(heights: HeightMap) -> Sheet:
    return Sheet(heights.relief_nm, heights.seen.view(np.uint8), heights.pitch_um)


def landing(places_um: np.ndarray, heights: HeightMap) -> np.ndarray:
    """The flat indices of those that fall on the map."""
    rows, columns = np.rint(sheet_of(heights).index(places_um)).astype(np.intp)
    inside = (rows >= 0) & (rows < heights.shape[0]) & (columns >= 0) & (columns < heights.shape[1])
    return np.asarray(rows[inside] * heights.shape[1] + columns[inside])


class Counterpart(NamedTuple):
    cell: int  # the ground, if there is none
    in_view: float  # shares of the feature's place
    seen: float
    is_level: bool = False  # most of the place has the taught height, however the scene is divided there


def counterpart(ours: Catalogue, cell: int, theirs: Catalogue, pose: Pose) -> Counterpart:
    """The feature that covers most nearly the same place, and lies the same way up."""
    feature, pixels = ours.feature(cell), ours.scene.pixels(*ours.scene.family(cell))
    some = pixels[:: 1 + len(pixels) // _MOST_PIXELS]
    there = landing(pose.placed(ours.scene.place_um(some)), theirs.heights)
    if feature is None or not len(there):
        return Counterpart(GROUND, 0.0, 0.0)
    shared: dict[int, float] = {}
    for each, count in zip(*np.unique(theirs.scene.cells.ravel()[there], return_counts=True), strict=True):
        for above in theirs.scene.ancestors(int(each)):
            shared[above] = shared.get(above, 0) + feature.area_um2 * count / len(some)
    own, overlaps = feature.area_um2 * len(there) / len(some), {GROUND: _LEAST_OVERLAP}
    for each, both in shared.items():
        if (other := theirs.feature(each)) and other.height_nm * feature.height_nm > 0:
            # Of a feature that the border cuts, more may have come into view.
            area = min(other.area_um2, 2 * own) if feature.cut_by_border else other.area_um2
            overlaps[each] = both / (own + max(area - both, 0))
    seen = float(theirs.heights.seen.ravel()[there].mean())
    gap_nm = np.median(theirs.scene.above_nm.ravel()[there]) - np.median(ours.scene.above_nm.ravel()[some])
    is_level = bool(abs(gap_nm) < abs(feature.height_nm) / 4)
    return Counterpart(max(overlaps, key=overlaps.__getitem__), len(there) / len(some), seen, is_level)


class Objects:
    """Of one check, whose `request` is in the taught map's positions."""

    def __init__(self, good: HeightMap, request: Request, limits: dict[str, Limit]) -> None:
        self._good, self._request = good, request
        self.members: list[Member] = []
        self.steps: list[StepHeight] = []
        self._counts_from_its_ends = False
        self.rise_nm: float | None = None  # of a step
        self.array: Array | None = None
        self._floors_width = any(name.endswith("width_um") and each.min for name, each in limits.items())
        with suppress(InputError):  # what the taught map lacks, the sample's own answer and its departures will show
            self._teach(limits)

    def _teach(self, limits: dict[str, Limit]) -> None:
        good, request = self._good, self._request
        if isinstance(request, FeatureRequest | FeaturesRequest):
            self.catalogue = catalogue = catalogue_of(asked := as_asked(good, request), request.min_height_nm)
            cells = (
                [cell_at(catalogue, complex(*request.at_um))]
                if isinstance(request, FeatureRequest)
                else members_of(asked, request)
            )
            self.members = [
                Member(catalogue.scene.pixels(cell), catalogue.feature(cell), cell) for cell in cells if cell != GROUND
            ]
        elif isinstance(request, StepRequest) and isinstance(tallest := answer(good, request), Step):
            # A line across many like steps checks them all.
            limit, self.rise_nm = limits.get("step_height_nm", Limit()), tallest.step_height_nm
            self._counts_from_its_ends = tallest.reference.kind == "line"
            self.steps = [
                each
                for each in tallest.steps
                if each.edges_um == tallest.edges_um
                or (limit.holds(each.step_height_nm) and each.step_height_nm / self.rise_nm > 0.5)
            ]
            start, end = complex(*request.line_um[:2]), complex(*request.line_um[2:])
            spans = [span for each in self.steps for span in (each.top_um, *each.base_um[: len(each.edges_um) % 2])]
            self._at([start + (end - start) / abs(end - start) * float(np.mean(span)) for span in spans])
        elif isinstance(request, ArrayRequest) and isinstance(array := answer(good, request), Array):
            self.array, self.rise_nm = array, array.height_nm
            (left, top, width, length), (across, down) = array.box_um, good.pitch_um
            x, y = np.arange(left, left + width, 2 * across), np.arange(top, top + length, 2 * down)
            self.members = [Member(landing((x + 1j * y[:, None]).ravel(), good))]
        elif isinstance(request, FormRequest) and request.at_um:
            self._at([complex(*request.at_um)])
        elif isinstance(request, RegionsRequest | FormRequest):
            regions = (request.top_um, request.base_um) if isinstance(request, RegionsRequest) else (request.region_um,)
            self._at([complex(x + width / 2, y + height / 2) for x, y, width, height in filter(None, regions)])
            self.rise_nm = answer(good, request).get("step_height_nm")

    def _at(self, places_um: list[complex]) -> None:
        self.members = [Member(landing(np.array([each]), self._good)) for each in places_um]

    def found_on(self, sample: HeightMap, request: Request, pose: Pose) -> Found:
        """`request` is in the sample's positions."""
        if isinstance(request, FeatureRequest) and self.members:
            return self._feature(sample, request, pose)
        # A named ground would overrule the level on which the line begins and ends.
        found = Found(
            answer(sample.kept("unnamed", sample.with_ground) if self._counts_from_its_ends else sample, request)
        )
        if isinstance(request, FeaturesRequest) and isinstance(found.answer, Features):
            self._members(found, as_asked(sample, request), request, pose)
        else:
            found.steps = [_same_step(each, found.answer["steps"]) for each in self.steps]
            found.pairs = [(each, None) for each in self.members]
        return found

    def _feature(self, sample: HeightMap, request: FeatureRequest, pose: Pose) -> Found:
        theirs, (member,) = catalogue_of(as_asked(sample, request), request.min_height_nm), self.members
        cell, in_view, seen, is_level = counterpart(self.catalogue, member.cell, theirs, pose)
        if cell == GROUND and is_level:
            return Found(answer(sample, request), pairs=[(member, None)])
        if cell == GROUND:
            if min(in_view, seen) < _WELL_SEEN or theirs.scene.least_nm > theirs.asked_nm:
                raise InputError("The feature was not found, but its place is cut off, marked or too rough to be sure.")
            raise Absent("Nothing like it lies at {:.1f}, {:.1f} µm.".format(*request.at_um))
        places = theirs.scene.place_um(theirs.scene.pixels(cell))
        at = places[np.abs(places - complex(*request.at_um)).argmin()]
        found = answer(sample, request.model_copy(update={"at_um": (at.real, at.imag)}))
        return Found(found, pairs=[(member, theirs.feature(cell))], dent=self._new_dent(member, theirs, cell))

    def _new_dent(self, member: Member, theirs: Catalogue, cell: int) -> Dent:
        if not self._floors_width or not (dent := dent_of(theirs, cell)).depth_um:
            return Dent()
        return Dent() if dent.depth_um < 2 * dent_of(self.catalogue, member.cell).depth_um else dent

    def _members(self, found: Found, sample: HeightMap, request: FeaturesRequest, pose: Pose) -> None:
        theirs, listed = catalogue_of(sample, request.min_height_nm), members_of(sample, request)
        matched = set()
        for member in self.members:
            cell, in_view, seen, is_level = counterpart(self.catalogue, member.cell, theirs, pose)
            matched.add(cell)
            if cell in listed:
                found.pairs.append((member, listed[cell]))
                found.dent = max(found.dent, self._new_dent(member, theirs, cell), key=attrgetter("depth_um"))
            if in_view < _WELL_SEEN:
                found.out_of_view.append(member)
            elif cell == GROUND and seen >= _WELL_SEEN and not is_level:
                found.absent += [member] * (not (member.feature and member.feature.cut_by_border))
        for cell in members_of(sample, request.model_copy(update={"min_size_um": None})).keys() - matched:
            taught, in_view, *_ = counterpart(theirs, cell, self.catalogue, pose.inverse())
            found.runs_on |= cell in listed and in_view < _WELL_SEEN
            if taught == GROUND:
                (found.new if cell in listed else found.slight).append(
                    np.r_[theirs.scene.pixels(cell), theirs.scene.foot(cell)]
                )


def _same_step(taught: StepHeight, steps: list[StepHeight]) -> StepHeight:
    edges = np.array(taught.edges_um)
    reach = max(_SAME_EDGE_UM, np.ptp(edges) / 4)

    def off_um(step: StepHeight) -> float:
        return float(np.abs(step.edges_um - edges).max()) if step.kind == taught.kind else np.inf

    if off_um(nearest := min(steps, key=off_um)) <= reach:
        return nearest
    where = f"the {taught.kind} at {edges.mean():.1f} µm along the line"
    if any(
        np.abs(edges - each).min() <= reach for step in steps if step.kind == "single step" for each in step.edges_um
    ):
        raise InputError(f"There is an edge of {where}, but its shape is another.")
    raise (Absent if all(step.reliable for step in steps) else InputError)(f"There is nothing like {where}.")
