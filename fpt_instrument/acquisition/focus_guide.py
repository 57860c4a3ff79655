"""Live readings of how far the sample is from the midpoint between the colours' focal planes."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..bench.alignment.fitting import as_complex, as_pairs
from ..bench.survey.focus import fit_focus, scan_focus
from ..devices import Instrument
from ..optics.description import Optics
from ..optics.stop import CUTTING
from ..optics.view import View, view_of
from ..pipeline.described import may_be_cut, profile_optics
from ..pipeline.diagnosis import SIGHTED_PX, Diagnosis, diagnose_views
from ..profile import Profile
from .findings import FocusReading
from .viewing import Viewer, set_middle

CLOSE_ENOUGH_UM = 0.5
_INNER_LEDS, _EDGE_LEDS = 5, 8
_MOST_MISFIT = 2.0
_NO_LOCK = "No lock: bring an edge or some texture to the middle of the field, and within about 35 µm of focus."


def _spread_out(directions: np.ndarray, among: np.ndarray, count: int) -> list[int]:
    """The innermost, and then each time the one furthest from those already chosen."""
    chosen = [int(among[np.argmin(np.hypot(*directions[among].T))])] if len(among) else []
    while len(chosen) < min(count, len(among)):
        chosen.append(
            int(among[np.argmax(np.linalg.norm(directions[among, None] - directions[chosen], axis=2).min(axis=1))])
        )
    return chosen


class FocusGuide:
    """Sets the camera to a small region at the middle of the profile's.

    Until it has a lock it looks through every LED, and finds how they lie. After that a few of them are enough.
    """

    def __init__(self, instrument: Instrument, profile: Profile) -> None:
        set_middle(instrument.camera, profile, SIGHTED_PX)
        self._viewer, self._profile = Viewer(instrument, profile), profile
        self._found: Diagnosis | None = None
        self._first_leaving_na = 0j
        self._leds, self._colours, self._optics = np.zeros(0, int), np.zeros(0, int), list[Optics]()

    def _look_at_all(self) -> tuple[Diagnosis, list[View]]:
        """Chooses the few LEDs, and returns their frames."""
        profile, optics = self._profile, profile_optics(self._profile)
        leds, self._colours = np.arange(len(optics[0].brightness)), np.arange(len(optics))
        found = diagnose_views(views := self._viewer.views(leds), profile, SIGHTED_PX)
        if sighting := found.sighting:
            optics, leds, self._colours = sighting.optics, sighting.frame_of, sighting.view_of
            optics = [replace(each, brightness=each.brightness / each.brightness.mean()) for each in optics]
        elif profile.calibration is None and may_be_cut(profile.optics.geometry, optics[0]):
            optics = [replace(each, stop=CUTTING) for each in optics]
        first = optics[0]
        is_edge = (np.abs(first.led_na / first.objective_na - 1) < 0.2) & ~(first.bright_field | first.unlit)
        few = np.array(
            _spread_out(first.illumination_na, np.flatnonzero(first.bright_field), _INNER_LEDS)
            + _spread_out(first.illumination_na, np.flatnonzero(is_edge), _EDGE_LEDS)
        )
        self._leds, self._optics = leds[few], [each.of_leds(few) for each in optics]
        return found, [each.of_leds(self._leds) for each in views]

    def read(self) -> FocusReading:
        is_first = self._found is None
        found, views = self._look_at_all() if self._found is None else (self._found, self._viewer.views(self._leds))
        pairs = zip(self._colours, self._optics, strict=True)
        views = [view_of(views[at].frames, views[at].clipped, views[at].pixel_um, each) for at, each in pairs]
        with threadpool_limits(1):
            guesses = scan_focus(views, [replace(each, defocus_um=0.0) for each in self._optics])
            guesses = guesses or (self._optics if is_first and found.sighting else None)
            fitted, misfit = fit_focus(views, guesses) if guesses else ([], np.inf)
        faults = [each.words for each in found.faults if each.kind != "tilt"]
        if misfit > _MOST_MISFIT:
            self._found = None
            return FocusReading(locked=False, advice=" ".join(faults) or _NO_LOCK, faults=faults)
        self._found, tilt_mrad = found, found.standing.tilt_mrad if found.standing else 0j
        faults = faults if found.standing else []  # the lock has overruled them
        # The array stays where it was found, so whatever else turns the light is a tilt.
        leaving_na = complex(as_complex(np.mean([each.illumination_na for each in fitted], axis=(0, 1))))
        self._first_leaving_na = leaving_na if is_first else self._first_leaving_na
        tilt_mrad += 500 * (leaving_na - self._first_leaving_na)
        focus = np.array([each.focus_um for each in fitted])
        move = -float(focus.max() + focus.min()) / 2
        if abs(move) < CLOSE_ENOUGH_UM:
            advice = "In focus."
        elif not self._profile.sign_proof and any(each.kind == "sign" for each in found.wiring):
            advice = f"The sample is {abs(move):.1f} µm out of focus, and which way is not known."
            return FocusReading(locked=False, advice=" ".join([advice, *faults]), faults=faults)
        else:
            advice = f"Move the sample {abs(move):.1f} µm {'toward' if move > 0 else 'away from'} the objective."
        return FocusReading(
            locked=True,
            advice=" ".join([advice, *faults]),
            defocus_um=focus.round(2).tolist(),
            move_um=round(move, 2),
            tilt_mrad=as_pairs(tilt_mrad).round(2).tolist() if found.standing else None,
            faults=faults,
        )
