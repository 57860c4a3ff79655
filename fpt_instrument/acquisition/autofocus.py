"""Moving the stage to where the frames say that focus is."""

import math
from typing import Literal, NamedTuple

from ..devices import Instrument
from ..devices.guarded_stage import GuardedStage, limits_of, patient
from ..devices.interfaces import Waiting
from ..profile import Pair, Profile
from .focus_meter import FocusMeter, Look

RANGE_UM = 150.0
# In depths of field. A flat phase object shows little in focus, and its defocus is best read from well below.
_STAND_OFF, _OTHER_HEIGHT, _AGREED, _EXPECTED, _NEAR = 2.0, 1.4, 0.4, 1.0, 4.0
_AGREED_SHARE = 0.1  # of the way between two looks, for the scale of an uncalibrated LED array
_ALIKE = 1.5  # two foci whose misfits are within this factor cannot be told apart
_MOST_ROUNDS = 4


class Focusing(NamedTuple):
    found: Literal["focus", "blank", "blur"]
    z_mm: float  # without a focus, the z that was expected


class _Sighting(NamedTuple):
    from_um: float
    look: Look

    @property
    def focus_um(self) -> float:
        return self.from_um - self.look.defocus_um


class Autofocus:
    """A focus counts once two looks from different heights agree on it, or one finds it as it was expected."""

    def __init__(
        self, instrument: Instrument, stage: GuardedStage, profile: Profile, waiting: Waiting = patient
    ) -> None:
        self.meter, self._stage, self._waiting = FocusMeter(instrument, profile), stage, waiting
        self._offset_um: float | None = None  # between the colours, at the last focus that two looks agreed on

    def find(
        self, place: Pair, expected_mm: float, range_um: float = RANGE_UM, spread_um: float = math.inf
    ) -> Focusing:
        """The stage is left at that place, and at the focus if that lies within `range_um` of the expected one.

        `spread_um` is the standard uncertainty of what is expected.
        """
        if self._stage.by_hand:
            return self._by_hand(place, expected_mm)
        (low, high), expected_um = limits_of(self._stage.section)[2], 1e3 * expected_mm
        self._place, self._allowed = (
            place,
            (max(expected_um - range_um, 1e3 * low), min(expected_um + range_um, 1e3 * high)),
        )
        found, focus_um = self._search(expected_um, spread_um < self.meter.reach_um / 2)
        if found != "focus" or not self._allowed[0] <= focus_um <= self._allowed[1]:
            return Focusing("blank" if found == "blank" else "blur", expected_mm)
        return Focusing("focus", self._stage.move_to((*place, min(max(focus_um / 1e3, low), high)), self._waiting)[2])

    def _look_for(self, focus_um: float, further: float = 0.0) -> _Sighting:
        low, high = limits_of(self._stage.section)[2]
        z_um = min(max(focus_um, self._allowed[0]), self._allowed[1]) - (_STAND_OFF + further) * self.meter.depth_um
        z_mm = self._stage.move_to((*self._place, min(max(z_um / 1e3, low), high)), self._waiting)[2]
        self._waiting()
        return _Sighting(1e3 * z_mm, self.meter.look())

    def _search(self, expected_um: float, is_near: bool) -> tuple[str, float]:
        first, depth_um = self._look_for(expected_um), self.meter.depth_um
        if first.look.found == "blank" and is_near:
            return "blank", expected_um
        surprise = abs(first.focus_um - expected_um) / depth_um if is_near and first.look.found == "focus" else math.inf
        if surprise < _EXPECTED and self._has_usual_offset(first.look):
            return "focus", first.focus_um
        if surprise < _NEAR and (near := self._confirmed(first))[0] != "blur":
            return near
        # Far from focus a periodic pattern lines up with its neighbour, or fades, so all the range is tried.
        step_um, (low, high) = 1.2 * self.meter.reach_um, self._allowed
        below, above = (math.ceil(abs(end - expected_um) / step_um - 0.4) for end in (low, high))
        others = [self._look_for(expected_um + each * step_um) for each in range(-below, above + 1) if each]
        sightings = sorted([first, *others], key=lambda each: each.look.misfit)
        if all(each.look.found == "blank" for each in sightings):
            return "blank", expected_um
        most = _ALIKE * sightings[0].look.misfit
        best = [each for each in sightings if each.look.found == "focus" and each.look.misfit <= most]
        best = [each for each in best if low <= each.focus_um <= high]
        found, focus_um = self._confirmed(best[0]) if best else ("blur", expected_um)
        has_rival = any(abs(each.focus_um - best[0].focus_um) > _NEAR * depth_um for each in best)
        return "blur" if found == "focus" and has_rival else found, focus_um

    def _has_usual_offset(self, look: Look) -> bool:
        """Dust on the camera has none, so an objective that has none either proves nothing by it."""
        allowed_um, usual_um = _AGREED * self.meter.depth_um, self._offset_um or 0.0
        return abs(usual_um) > 2 * allowed_um and abs(look.offset_um - usual_um) < allowed_um

    def _confirmed(self, last: _Sighting) -> tuple[str, float]:
        depth_um = self.meter.depth_um
        for round_ in range(_MOST_ROUNDS):
            is_there = abs(last.look.defocus_um / depth_um + _STAND_OFF) < 0.8 * _OTHER_HEIGHT
            beyond = -last.look.defocus_um / depth_um - _STAND_OFF
            now = self._look_for(last.focus_um, math.copysign(_OTHER_HEIGHT, -beyond) + beyond if is_there else 0.0)
            moved_um = abs(now.from_um - last.from_um)
            if now.look.found != "focus" or moved_um < 2 * _AGREED * depth_um:
                break
            if abs(now.focus_um - last.focus_um) < _AGREED * depth_um + _AGREED_SHARE * moved_um:
                self._offset_um = now.look.offset_um
                return "focus", (now.focus_um + last.focus_um) / 2 if is_there else now.focus_um
            if not round_ and abs(now.look.defocus_um - last.look.defocus_um) < _AGREED * depth_um:
                return "blank", last.focus_um  # what it sees does not move with the sample
            last = now
        return "blur", last.focus_um

    def _by_hand(self, place: Pair, expected_mm: float) -> Focusing:
        """An operator is asked for no move that is not toward focus."""
        z_mm = self._stage.move_to((*place, expected_mm), self._waiting)[2]
        for _ in range(2 * _MOST_ROUNDS):
            if (look := self.meter.look()).found != "focus":
                return Focusing(look.found, z_mm)
            if abs(look.defocus_um) < _AGREED * self.meter.depth_um:
                return Focusing("focus", z_mm)
            low, high = limits_of(self._stage.section)[2]
            z_mm = self._stage.move_to((*place, min(max(z_mm - look.defocus_um / 1e3, low), high)), self._waiting)[2]
        return Focusing("blur", z_mm)
