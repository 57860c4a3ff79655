"""From an answer to what is known of one quantity: a value, and the range in which the truth may lie."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ...doubt import DOUBT_TEXT, Doubt
from ..inspection.defects import Defects
from ..measurements.answer import UNRELIABLE, Answer
from ..measurements.curvature import Curvature
from ..measurements.features import Feature
from ..measurements.finding import Features
from ..measurements.regions import RegionStep
from ..measurements.steps import StepHeight
from ..records import uncertainty_key
from .recipe import EVERY, Limit

Verdict = Literal["pass", "fail", "cannot tell", "no verdict"]

_NEAR_LIMIT = "A limit lies within its uncertainty."
_OF_A_WALL = tuple(DOUBT_TEXT[each] for each in (Doubt.EDGE, Doubt.ASPECT))
_SIDEWALL_SHARE = 0.05
_MOST_LEFT_OUT = 0.1  # of a region, for its texture to stand for the whole
_EXTREMES = ("sz_nm", "sp_nm", "sv_nm", "rt_nm")  # which a single unseen pixel could raise
_UNSTATED_SHARE = 0.2  # of a value whose measurement states no uncertainty: none is exact
_UNSTATED = f"It has no stated uncertainty, and lies within {_UNSTATED_SHARE:.0%} of a limit."


class Reading(NamedTuple):
    value: float | None
    uncertainty: float | None = None  # expanded
    less: float = 0.0  # how much lower the truth may be besides, for the `reason`
    more: float = 0.0
    reason: str = ""
    where: str = ""
    is_absent: bool = False  # what was to be measured is surely not there

    @property
    def is_sound(self) -> bool:
        return self.value is not None and math.isfinite(self.less + self.more)

    def judged(self, limit: Limit, floor: float = -math.inf) -> tuple[Verdict, str]:
        """After ISO 14253-1: the whole range must lie inside the limits, or outside. No truth is below `floor`."""
        if self.is_absent:
            return "fail", self.reason
        if limit.is_open:
            return "no verdict", self.reason
        if self.value is None:
            return "cannot tell", self.reason
        spread = _UNSTATED_SHARE * abs(self.value) if self.uncertainty is None else self.uncertainty
        low, high = self.value - spread - self.less, self.value + spread + self.more
        if self.is_sound and self.value >= floor:
            low = max(low, floor)
        least, most = -math.inf if limit.min is None else limit.min, math.inf if limit.max is None else limit.max
        if high < least or low > most:
            return "fail", self.where
        if least <= low and high <= most:
            return "pass", ""
        near = _UNSTATED if self.uncertainty is None else _NEAR_LIMIT
        return "cannot tell", f"{self.reason or near} {self.where}".strip()

    def doubted(self, reason: str) -> "Reading":
        return self._replace(less=math.inf, more=math.inf, reason=reason)


def readings_of(
    found: Answer, quantity: str, doubts: tuple[str, ...], steps: Sequence[StepHeight] = ()
) -> list[Reading]:
    """One, unless the limit is on every member of a set, or on several `steps`. `doubts` are of the whole map."""
    if steps:
        readings = [_of_step(each, is_alone=len(steps) == 1) for each in steps]
        return [each.doubted(doubts[0]) for each in readings] if doubts else readings
    if isinstance(found, Defects):
        readings = [_of_defects(found)]
    elif isinstance(found, Features):
        readings = _of_members(found, quantity.removeprefix(EVERY)) if EVERY in quantity else [_of_set(found, quantity)]
    else:
        readings = [_of_feature(found, quantity) if isinstance(found, Feature) else _of_other(found, quantity)]
    is_tilt_alone = isinstance(found, RegionStep) and found.reliable
    if doubts or (found.doubtful and not is_tilt_alone):
        return [each.doubted((*doubts, *found.warnings)[0]) for each in readings]
    return readings


def _of_step(step: StepHeight, is_alone: bool) -> Reading:
    where = f"It is the {step.kind} at {sum(step.edges_um) / len(step.edges_um):.1f} µm along the line."
    reading = Reading(step.step_height_nm, step.expanded_uncertainty_nm, where=where * (not is_alone))
    return reading if step.reliable else reading.doubted(UNRELIABLE)


def _of_defects(found: Defects) -> Reading:
    doubted = sum(not each.reliable for each in found.defects)
    hidden = math.inf if found.could_hide is None else found.could_hide
    reason = found.warnings[0] if hidden else f"{doubted} of the defects rest on unreliable pixels." * bool(doubted)
    places = [f"{each.departure_nm:+.0f} nm at {each.x_um:.1f}, {each.y_um:.1f} µm" for each in found.defects[:3]]
    return Reading(found.count, 0, doubted, hidden, reason, f"Found: {'; '.join(places)}." * bool(places))


def _of_other(found: Answer, quantity: str) -> Reading:
    own = found.get(uncertainty_key(quantity), found.get("expanded_uncertainty_nm"))
    reading = Reading(found[quantity], own, reason="It is undefined on this surface." * (found[quantity] is None))
    if isinstance(found, RegionStep) and found.doubtful:
        other = found.levelled_step_height_nm - found.step_height_nm
        return reading._replace(less=max(-other, 0), more=max(other, 0), reason=found.warnings[0])
    left_out = found.get("left_out_share", 0)
    unseen = f"{left_out:.1%} of the place is marked or missing."
    if left_out > _MOST_LEFT_OUT:
        return reading.doubted(unseen)
    if not left_out or reading.value is None or isinstance(found, Curvature):
        return reading
    # Had they been the tails of a normal distribution, leaving them out took up to this share off the rms.
    more = math.inf if quantity in _EXTREMES else math.sqrt(left_out) * abs(reading.value)
    return reading._replace(less=left_out * abs(reading.value), more=more, reason=unseen)


def _of_feature(feature: Feature, quantity: str) -> Reading:
    if (value := feature[quantity]) is None:
        return Reading(None, reason="The feature is too small, or its wall too sharp, to show this.")
    reading = Reading(value, _uncertainty(feature, quantity))
    if not feature.reliable:
        return reading.doubted(UNRELIABLE)
    if quantity not in feature.cut_sizes:
        return reading
    cut = "The feature runs off the map."
    grows = quantity in ("width_um", "length_um", "area_um2", "volume_um3")
    return reading._replace(more=math.inf, reason=cut) if grows else reading.doubted(cut)


def _uncertainty(feature: Feature, quantity: str) -> float | None:
    if quantity == "dishing_nm":
        return feature.dishing_uncertainty_nm
    if quantity.endswith("_nm"):
        return feature.expanded_uncertainty_nm
    if quantity.endswith("_um"):
        return feature.size_uncertainty_um
    width, length = feature.size_uncertainty_um / feature.width_um, feature.size_uncertainty_um / feature.length_um
    height = feature.expanded_uncertainty_nm / abs(feature.height_nm)
    shares = {
        "area_um2": width + length,
        "volume_um3": width + length + height,
        "aspect_ratio": width + height,
        "sidewall_deg": _SIDEWALL_SHARE + height,
    }
    return round(float(feature[quantity] * shares[quantity]), 5)


def _unseen(found: Features) -> str:
    """Why the set may have more members than are listed."""
    return found.warnings[0] if found.could_hide != 0 else ""


def _of_members(found: Features, quantity: str) -> list[Reading]:
    """Those that the border cuts are left out where it cuts this quantity: they are another field's to judge."""
    members = [each for each in found.features if quantity not in each.cut_sizes]
    readings = [
        _of_feature(each, quantity)._replace(where=f"It is the {each.kind} at {each.x_um:.1f}, {each.y_um:.1f} µm.")
        for each in members
    ]
    if _unseen(found) or not members:
        readings.append(Reading(None, reason=_unseen(found) or "There is no such feature to judge."))
    return readings


def _of_set(found: Features, quantity: str) -> Reading:
    statistics: Mapping[str, Any] = found.statistics
    if (value := statistics[quantity]) is None:
        return Reading(None, reason="There are too few reliable features for this, or they lie on no regular grid.")
    # A feature that is only too small for its height to be trusted is there all the same.
    excused = ("", *(_OF_A_WALL if quantity in ("count", "density_per_mm2", "missing", "pitch_um") else ()))
    doubted = sum(each.doubt not in excused for each in found.features)
    reason = _unseen(found) or f"{doubted} of the features rest on unreliable pixels." * bool(doubted)
    hidden = math.inf if found.could_hide is None else found.could_hide
    if quantity == "count":
        places = "; ".join(f"{each.kind} at {each.x_um:.1f}, {each.y_um:.1f} µm" for each in found.features)
        return Reading(value, 0, doubted, hidden, reason, f"Found: {places}." * (0 < value <= 3))
    if quantity == "density_per_mm2":
        each_one = value / found.count if found.count else math.inf
        return Reading(value, 0, doubted and doubted * each_one, hidden and hidden * each_one, reason)
    if quantity == "missing":
        places = "; ".join(f"{x:.1f}, {y:.1f} µm" for x, y in found.statistics.missing_um[:3])
        return Reading(value, 0, hidden, 0, reason, f"Missing at {places}." * bool(value))
    sound = [each for each in found.features if each.reliable]
    uncertainty = {
        "mean_height_nm": sum(each.expanded_uncertainty_nm for each in sound) / max(len(sound), 1),
        "coplanarity_nm": found.statistics.coplanarity_uncertainty_nm,
        "height_spread_nm": (found.statistics.coplanarity_uncertainty_nm or 0) / math.sqrt(2) or None,
        "pitch_um": found.features[0].size_uncertainty_um,
    }.get(quantity)
    reading = Reading(value, uncertainty and round(uncertainty, 3))
    return reading.doubted(reason) if reason else reading
