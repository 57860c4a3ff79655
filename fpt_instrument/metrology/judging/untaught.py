"""Checks with no taught map. What a check's area holds is accounted for if a limit describes it, if a landmark of the
recipe records it, or if it repeats on the map. Anything else may be a fault, and so may anything that is lacking.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ..height_map import HeightMap
from ..inspection.golden import Golden
from ..measurements.answer import Answer
from ..measurements.answers import answer, as_asked
from ..measurements.features import Catalogue, Feature, catalogue_of
from ..measurements.finding import Features, members_of
from ..measurements.steps import Step
from ..placement.landmarks import Landmark
from ..placement.pose import Pose
from ..requests import (
    LEAST_HEIGHT_NM,
    ArrayRequest,
    FeatureRequest,
    FeaturesRequest,
    LineRoughnessRequest,
    RegionsRequest,
    RoughnessRequest,
)
from ..scene.division import GROUND
from ..scene.scene import Scene
from .accounting import Outcome, Taught, failed, unseen_words
from .objects import landing
from .readings import readings_of
from .recipe import Recipe
from .regularity import ALIKE, Crowd, Shapes, are_alike, centre_of, dent_of

LOST_LANDMARK = "A landmark of the recipe is gone, or is smaller"
_TEACH = "If the design is so, teach the recipe on a good sample: see --teach."
_DIRT_UM = 2.0  # a shorter landmark may have been dirt on the first sample
_AROUND_SIZES, _LEAST_AROUND_UM = 6, 50.0  # how far from a checked feature its like are sought
_CRUMB_UM = 4.5  # what is longer is taken for no crumb
_WHOLLY = 0.95


def untaught_outcomes(sample: HeightMap, recipe: Recipe, pose: Pose) -> list[Outcome]:
    """`pose` carries the recipe's positions to the sample's."""
    own, judged = [Taught(each, sample, pose) for each in recipe.checks], np.zeros(sample.shape, bool)
    for member in (member for each in own if each.limited for member in each.objects.members if member.feature):
        judged.ravel()[member.pixels] = True
    return [_outcome(sample, recipe, each, pose, judged) for each in own]


def _outcome(sample: HeightMap, recipe: Recipe, own: Taught, pose: Pose, judged: np.ndarray) -> Outcome:
    try:
        found = answer(sample, own.request)
        readings = {each: readings_of(found, each, sample.source.doubts) for each in own.check.judged}
        reason = _Search(sample, recipe, own, pose, found).reason(judged) if own.limited else ""
    except InputError as error:
        return failed(own.check, own.request, error, sample)
    return Outcome(own.request, readings, reason)


def _at(place_um: complex) -> str:
    return f"at {place_um.real:.1f}, {place_um.imag:.1f} µm"


def _words(feature: Feature) -> str:
    return f"the {feature.kind} of {feature.height_nm:+.0f} nm {_at(centre_of(feature))}"


class _Search:
    """Of one check's area, for what is not accounted for."""

    def __init__(self, sample: HeightMap, recipe: Recipe, own: Taught, pose: Pose, found: Answer) -> None:
        self._sample, self._recipe, self._own, self._pose, self._found = sample, recipe, own, pose, found
        self._request, self._area = own.request, np.zeros(sample.shape, bool)
        self._box, area = own.area.on(sample, own.request, Pose())
        self._area[self._box] = area

    def reason(self, judged: np.ndarray) -> str:
        """`judged` has the pixels of the features that any limit judges."""
        if (unseen := self._unseen()) or isinstance(self._request, RoughnessRequest | LineRoughnessRequest):
            return unseen  # every point of a texture is in its statistics
        searches = [self._other_steps(), self._unjudged(judged)]
        if not self._own.is_of_faults:
            if lost := next(self._lost_landmarks(), ""):
                return lost
            searches += [self._impostors(), self._dents(), self._gaps()]
        return next((f"{each} {_TEACH}" for search in searches for each in search), "")

    @cached_property
    def _catalogue(self) -> Catalogue:
        least_nm = getattr(self._request, "min_height_nm", None) or LEAST_HEIGHT_NM
        return catalogue_of(as_asked(self._sample, self._request), least_nm)

    @property
    def _scene(self) -> Scene:
        return self._catalogue.scene

    @cached_property
    def _shapes(self) -> Shapes:
        return Shapes(self._catalogue, self._around)

    @cached_property
    def _present(self) -> dict[int, Feature]:
        cells = np.flatnonzero(np.bincount(self._scene.cells[self._area])).tolist()
        return {cell: each for cell in cells if (each := self._catalogue.feature(cell))}

    @cached_property
    def _members(self) -> dict[int, Feature]:
        """The features that the check's numbers speak for."""
        if isinstance(self._request, ArrayRequest):
            extent = self._own.objects.members[0].pixels
            cells = set(self._scene.cells.ravel()[extent].tolist())
            return {cell: each for cell, each in self._present.items() if cell in cells}
        return {each.cell: each.feature for each in self._own.objects.members if each.feature}

    @cached_property
    def _around(self) -> dict[int, Feature]:
        """Those of the area; and about a single feature, those that may be its like."""
        if not (isinstance(self._request, FeatureRequest) and self._members):
            return self._members | self._present
        (feature,) = self._members.values()
        reach, at = max(_AROUND_SIZES * feature.length_um, _LEAST_AROUND_UM), np.array(self._request.at_um)
        near, far = np.maximum(at - reach, 0), np.minimum(at + reach, self._sample.size_um)
        asked = FeaturesRequest(region_um=(*near, *(far - near)), min_height_nm=self._catalogue.asked_nm)
        return members_of(self._catalogue.heights, asked) | self._members | self._present

    def _unseen(self) -> str:
        sample, box = self._sample, self._box
        if sample.seen[self._area].all():
            return ""
        itself = Golden(sample, self._own.least_nm)
        labels, count = ndimage.label(itself.hiding(sample, box, itself.walls[box]) & self._area[box], np.ones((3, 3)))
        if not count or (sizes := np.bincount(labels.ravel())[1:]).max() < 2:
            return ""
        row, column = np.argwhere(labels == 1 + sizes.argmax()).mean(axis=0) + (box[0].start, box[1].start)
        return unseen_words(*np.multiply((column, row), sample.pitch_um))

    def _other_steps(self) -> Iterator[str]:
        """Those that go the same way as the tallest, and would break its limits."""
        if not isinstance(found := self._found, Step):
            return
        limit = self._own.check.limits["step_height_nm"]
        for each in found.steps:
            rise_nm = each.step_height_nm * np.sign(found.step_height_nm)
            if each.kind == found.kind and rise_nm >= LEAST_HEIGHT_NM and not limit.holds(each.step_height_nm):
                where = f"{np.mean(each.edges_um):.1f} µm along the line"
                yield f"No limit judges the {each.kind} of {each.step_height_nm:+.0f} nm at {where}."

    def _unjudged(self, judged: np.ndarray) -> Iterator[str]:
        """Dirt, what may be a damaged part of a checked object, and what may be outsize for a kind that is counted."""
        request, scene, own = self._request, self._scene, self._own
        for cell, feature in self._present.items():
            is_slight = feature.length_um < (getattr(request, "min_size_um", None) or 0)
            if is_slight or judged.ravel()[scene.pixels(cell)].any():
                continue
            if isinstance(request, FeaturesRequest) and own.is_of_faults and own.caps_count:
                covers_all = bool((scene.cells[self._area] == cell).all()) if len(self._present) == 1 else False
                is_suspect = covers_all or (not scene.is_flat[cell] and self._is_outsize(feature, request))
            else:
                is_suspect = feature.kind in ("particle", "scratch") or (
                    self._is_part(cell) and not self._shapes.repeats(cell)
                )
            if is_suspect and not self._landmark_of(cell):
                yield f"No limit judges {_words(feature)}."

    def _is_outsize(self, feature: Feature, request: FeaturesRequest) -> bool:
        kinds = ("particle",) if feature.height_nm > 0 else ("scratch",) * (feature.kind == "trench")
        return (
            feature.length_um <= (request.max_size_um or np.inf)
            and any(each in request.kinds for each in kinds)
            and not any(
                each is not feature and are_alike(each, feature, ("height_nm", "width_um"))
                for each in self._present.values()
            )
        )

    def _is_part(self, cell: int) -> bool:
        """It stands on a checked feature or against it, or lies within a region whose level is taken."""
        if isinstance(self._request, RegionsRequest):
            return bool(self._area.ravel()[self._scene.pixels(cell)].all())
        beside = np.unique(self._scene.cells.ravel()[self._scene.outline(cell).outside]).tolist()
        return any(each in self._members and cell not in self._scene.ancestors(each) for each in beside)

    def _impostors(self) -> Iterator[str]:
        """A height alone does not tell the feature that was meant from its neighbour, or from a crumb."""
        if not isinstance(self._request, FeatureRequest) or self._own.limits_size:
            return
        at = complex(*self._request.at_um)
        for cell, feature in self._members.items():
            own = np.r_[self._scene.pixels(*self._scene.family(cell)), self._scene.foot(cell)]
            if self._landmark_of(cell):
                continue
            if np.abs(self._scene.place_um(own) - at).min() > max(self._sample.pitch_um):
                yield f"The point lies beside {_words(feature)}, and no limit on its size shows that it is the one."
            if feature.length_um < _CRUMB_UM and not self._shapes.repeats(cell):
                yield f"No limit on its size tells {_words(feature)} from a crumb."

    def _dents(self) -> Iterator[str]:
        """A width and a length describe only a plain outline."""
        for cell, feature in self._members.items():
            depth_um, place_um = dent_of(self._catalogue, cell)
            if not depth_um or self._shapes.repeats(cell) or self._shapes.is_fourfold(cell):
                continue
            if not ((landmark := self._landmark_of(cell)) and landmark.dent_um > depth_um / 2):
                yield f"The {feature.kind}'s outline has a notch, a neck or a hole {_at(place_um)}."

    def _gaps(self) -> Iterator[str]:
        """The survivors of a grid do not show where it should end, so `missing` needs them to fill the area."""
        own, is_single = self._own, isinstance(self._request, FeatureRequest)
        keys = ({"width_um", "length_um"} - own.limited) | ({"height_nm"} if is_single else set())
        crowd = Crowd(self._catalogue, self._around if is_single else self._members, keys)
        fills = "missing" in own.limited and not own.floors_count
        if fills and not crowd.cells and not self._recipe.survey:
            yield "Too few of the members are alike to show their grid."
        for cell in self._members.keys() & (self._members.keys() - crowd.cells if fills else crowd.strays):
            if not (self._members[cell].cut_by_border or self._landmark_of(cell)):
                yield f"The others' grid has no place for {_words(self._members[cell])}."
        members = set(crowd.cells)
        for site in crowd.empty_sites(by_halves=fills):
            pixels = landing(site.footprint_um, self._sample)
            cells = set(self._scene.cells.ravel()[pixels].tolist())
            if len(pixels) < _WHOLLY * len(site.footprint_um) or cells & members:
                continue
            for cell in cells & self._members.keys():
                if (each := self._members[cell]).area_um2 < crowd.usual.area_um2 and not self._landmark_of(cell):
                    yield f"In a row of larger ones, {_words(each)} may be what is left of one."
            is_lacking = (fills or (site.is_inner and not own.counts_losses)) and not self._is_surveyed(site.place_um)
            if is_lacking and self._area.ravel()[pixels].mean() > _WHOLLY and not self._is_counted(site.place_um, 1):
                yield f"The grid has room for a member {_at(site.place_um)}, and there is none."

    def _is_surveyed(self, place_um: complex) -> bool:
        """Whatever the first sample had there is a landmark."""
        at, survey = complex(self._pose.own(place_um)), self._recipe.survey
        regions = survey.regions_um if survey else []
        return any(0 <= at.real - x <= width and 0 <= at.imag - y <= height for x, y, width, height in regions)

    def _is_counted(self, place_um: complex, reach_um: float) -> bool:
        """Among those that a limit on `missing` judges."""
        if not (isinstance(self._found, Features) and "missing" in self._own.limited):
            return False
        return any(abs(complex(*each) - place_um) < reach_um for each in self._found.statistics.missing_um)

    @cached_property
    def _landmarks(self) -> list[tuple[Landmark, complex]]:
        """Those that reach into the area, each with its place on this sample."""
        found, (across, down) = [], self._sample.pitch_um
        for each in self._recipe.landmarks:
            at, reach = complex(self._pose.placed(complex(each.x_um, each.y_um))), each.length_um / 2
            near = (
                slice(max(int((middle - reach) / pitch), 0), max(int((middle + reach) / pitch) + 2, 0))
                for middle, pitch in ((at.imag, down), (at.real, across))
            )
            found += [(each, at)] * bool(each.length_um >= _DIRT_UM and self._area[*near].any())
        return found

    def _shows(self, feature: Feature, landmark: Landmark, at: complex) -> bool:
        """The first sample's border may have cut a landmark, so a feature may be larger."""
        least = ALIKE if self._own.limits_size else 1 - ALIKE
        is_whole = feature.width_um > least * landmark.width_um and feature.length_um > least * landmark.length_um
        off = (at - centre_of(feature)) * np.exp(-1j * np.radians(feature.angle_deg))
        is_there = abs(off.real) < feature.length_um / 2 + 1 and abs(off.imag) < feature.width_um / 2 + 1
        return is_there and feature.height_nm * landmark.height_nm > 0 and (is_whole or feature.cut_by_border)

    def _landmark_of(self, cell: int) -> Landmark | None:
        feature = self._around[cell]
        shown = (each for each, at in self._landmarks if self._shows(feature, each, at))
        return next((each for each in shown if feature.area_um2 < 2 * each.width_um * each.length_um), None)

    def _lost_landmarks(self) -> Iterator[str]:
        least_nm = self._recipe.survey.min_height_nm if self._recipe.survey else LEAST_HEIGHT_NM
        size = np.array(self._sample.size_um)
        for landmark, at in self._landmarks if not self._own.floors_count else ():
            reach, middle = landmark.width_um / 2 + 1, np.array([at.real, at.imag])
            if (np.minimum(middle, size - middle) < reach).any() or self._is_counted(at, reach):
                continue
            catalogue, turns = catalogue_of(self._sample, least_nm), np.exp(2j * np.pi * np.arange(16) / 16)
            places = at + np.outer(np.linspace(0, landmark.length_um / 2, 12), turns).ravel()
            cells = set(catalogue.scene.cells.ravel()[landing(places, self._sample)].tolist()) - {GROUND}
            if not any((each := catalogue.feature(cell)) and self._shows(each, landmark, at) for cell in cells):
                yield f"{LOST_LANDMARK}: that of {landmark.height_nm:+.0f} nm {_at(at)}."
