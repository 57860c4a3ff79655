"""Checks with no taught map. Nothing vouches for the sample, so what may be a fault in a check's area counts as one."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ..height_map import HeightMap
from ..inspection.golden import Golden
from ..measurements.answers import answer, as_asked
from ..measurements.features import Feature, catalogue_of
from ..measurements.steps import Step
from ..placement.pose import Pose
from ..requests import LEAST_HEIGHT_NM, FeatureRequest, FeaturesRequest, LineRoughnessRequest, RoughnessRequest
from ..scene.division import GROUND
from ..scene.scene import Scene
from .accounting import Outcome, Taught, failed, unseen_words
from .objects import Member
from .readings import readings_of
from .recipe import Limit, RecipeCheck

_TEACH = "If it belongs there, teach the recipe on a good sample: see --teach."
_ALIKE = 0.25  # the share by which two features of one design may differ


class Untaught:
    """`pose` carries the checks' positions to the sample's."""

    def __init__(self, sample: HeightMap, checks: Sequence[RecipeCheck], pose: Pose) -> None:
        self._sample, self._checks = sample, [Taught(each, sample, pose) for each in checks]

    def outcomes(self) -> list[Outcome]:
        return [self._outcome(each) for each in self._checks]

    def _outcome(self, own: Taught) -> Outcome:
        try:
            found = answer(self._sample, own.request)
        except InputError as error:
            return failed(own.check, own.request, error, self._sample)
        readings = {each: readings_of(found, each, self._sample.source.doubts) for each in own.check.judged}
        if not own.limited:
            return Outcome(own.request, readings)
        if isinstance(found, Step) and (other := _other_step(found, own.check.limits["step_height_nm"])):
            return Outcome(own.request, readings, f"No limit judges {other}. {_TEACH}")
        return Outcome(own.request, readings, self._unseen(own) or next(self._suspects(own), ""))

    def _unseen(self, own: Taught) -> str:
        box, area = own.area.on(self._sample, own.request, Pose())
        if self._sample.seen[box][area].all():
            return ""
        itself = Golden(self._sample, own.least_nm)
        labels, count = ndimage.label(itself.hiding(self._sample, box, itself.walls[box]) & area, np.ones((3, 3)))
        if not count or (sizes := np.bincount(labels.ravel())[1:]).max() < 2:
            return ""
        row, column = np.argwhere(labels == 1 + sizes.argmax()).mean(axis=0) + (box[0].start, box[1].start)
        return unseen_words(*np.multiply((column, row), self._sample.pitch_um))

    @cached_property
    def _judged(self) -> np.ndarray:
        """The pixels of the features that a limit judges."""
        mask = np.zeros(self._sample.shape, bool)
        for member in (member for each in self._checks if each.limited for member in each.objects.members):
            mask.ravel()[member.pixels] = True
        return mask

    def _suspects(self, own: Taught) -> Iterator[str]:
        """Dirt, what adjoins a checked feature, and what may be an outsize one of a kind that is counted."""
        request = own.request
        if isinstance(request, RoughnessRequest | LineRoughnessRequest):  # every point of it is in the statistics
            return
        is_capped = isinstance(request, FeaturesRequest) and own.is_of_faults and own.caps_count
        least_nm = getattr(request, "min_height_nm", None) or LEAST_HEIGHT_NM
        catalogue = catalogue_of(as_asked(self._sample, request), least_nm)
        scene, (box, area) = catalogue.scene, own.area.on(self._sample, request, Pose())
        present = np.flatnonzero(np.bincount(scene.cells[box][area])).tolist()
        unjudged = [cell for cell in present if cell != GROUND and not self._judged.ravel()[scene.pixels(cell)].any()]
        features = {cell: each for cell in unjudged if (each := catalogue.feature(cell))}
        for cell, feature in features.items():
            if feature.length_um < (getattr(request, "min_size_um", None) or 0):
                continue
            is_suspect = feature.kind in ("particle", "scratch") and not is_capped
            if is_capped and isinstance(request, FeaturesRequest):
                is_suspect = present == [cell] or (
                    not scene.is_flat[cell] and _is_outsize(feature, request) and _is_lone(feature, features.values())
                )
            if is_suspect or (isinstance(request, FeatureRequest) and _adjoins(scene, cell, own.objects.members)):
                where = f"{feature.height_nm:+.0f} nm at {feature.x_um:.1f}, {feature.y_um:.1f} µm"
                yield f"No limit judges the {feature.kind} of {where}. {_TEACH}"


def _other_step(found: Step, limit: Limit) -> str:
    """One that goes the same way as the tallest, and would break its limits."""
    for each in found.steps:
        rise_nm = each.step_height_nm * np.sign(found.step_height_nm)
        if each.kind == found.kind and rise_nm >= LEAST_HEIGHT_NM and not limit.holds(each.step_height_nm):
            return f"the {each.kind} of {each.step_height_nm:+.0f} nm at {np.mean(each.edges_um):.1f} µm along the line"
    return ""


def _adjoins(scene: Scene, cell: int, members: Sequence[Member]) -> bool:
    """It stands on one of them, or against it, and so may be a damaged part."""
    beside = np.unique(scene.cells.ravel()[scene.outline(cell).outside])
    return any(each.cell in beside and cell not in scene.ancestors(each.cell) for each in members)


def _is_outsize(feature: Feature, request: FeaturesRequest) -> bool:
    kinds = ("particle",) if feature.height_nm > 0 else ("scratch",) * (feature.kind == "trench")
    return feature.length_um <= (request.max_size_um or np.inf) and any(each in request.kinds for each in kinds)


def _is_lone(feature: Feature, features: Iterable[Feature]) -> bool:
    """What repeats is taken for the design."""
    return not any(
        each is not feature and all(abs(each[key] / feature[key] - 1) < _ALIKE for key in ("height_nm", "width_um"))
        for each in features
    )
