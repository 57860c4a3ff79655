"""Live readings of how far the sample is from the midpoint between the colours' focal planes."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..calibrate.focus import fit_focus, scan_focus
from ..devices import Instrument
from ..optics.description import Optics
from ..optics.stop import CUTTING
from ..optics.tilt import offset_from_brightness
from ..optics.view import View
from ..pipeline.described import may_be_cut, profile_optics
from ..profile import Profile
from .exposing import Exposer
from .findings import FocusReading

ROI_PX = 192
CLOSE_ENOUGH_UM = 0.5
_INNER_LEDS, _EDGE_LEDS = 5, 8


def _spread_out(directions: np.ndarray, among: np.ndarray, count: int) -> list[int]:
    """The innermost, and then each time the one furthest from those already chosen."""
    chosen = [int(among[np.argmin(np.hypot(*directions[among].T))])] if len(among) else []
    while len(chosen) < min(count, len(among)):
        chosen.append(
            int(among[np.argmax(np.linalg.norm(directions[among, None] - directions[chosen], axis=2).min(axis=1))])
        )
    return chosen


class FocusGuide:
    """Sets the camera to a small region at the middle of the profile's."""

    def __init__(self, instrument: Instrument, profile: Profile) -> None:
        self._exposer, camera = Exposer(instrument, profile), instrument.camera
        left, top, width, height = profile.camera.roi or (0, 0, *camera.sensor_size)
        across, down = min(width, ROI_PX), min(height, ROI_PX)
        camera.set_roi((left + (width - across) // 2, top + (height - down) // 2, across, down))
        optics = profile_optics(profile)
        if profile.calibration is None and may_be_cut(profile.optics.geometry, optics[0]):
            optics = [replace(each, stop=CUTTING) for each in optics]
        directions = optics[0].illumination_na
        edge = np.flatnonzero(np.abs(np.hypot(*directions.T) / optics[0].objective_na - 1) < 0.12)
        self._leds = np.array(
            _spread_out(directions, np.flatnonzero(optics[0].bright_field), _INNER_LEDS)
            + _spread_out(directions, edge, _EDGE_LEDS)
        )
        self._optics = [each.of_leds(self._leds) for each in optics]
        self._exposure_ms = self._exposer.exposures_ms()
        self._black = float(np.median(self._exposer.pixels(None, 0, self._exposure_ms[0])))

    def _view(self, colour: int, optics: Optics) -> View:
        exposer = self._exposer
        raw = np.stack([exposer.pixels(int(led), colour, self._exposure_ms[colour]) for led in self._leds])
        frames = raw.astype(np.float32) - np.float32(self._black)
        level = max(float(frames[optics.bright_field].mean() / optics.brightness[optics.bright_field].mean()), 1e-3)
        return View(frames, raw >= exposer.instrument.camera.saturation_level, exposer.profile.pixel_size_um, level)

    def read(self) -> FocusReading:
        try:
            views = [self._view(colour, each) for colour, each in enumerate(self._optics)]
        finally:
            self._exposer.instrument.darken()
        with threadpool_limits(1):
            guesses = scan_focus(views, [replace(each, defocus_um=0.0) for each in self._optics])
            found, misfit = fit_focus(views, guesses) if guesses else ([], np.inf)
        if misfit > 2:
            offset = np.mean(
                [
                    offset_from_brightness(view.mean_intensity, each)
                    for view, each in zip(views, self._optics, strict=True)
                ],
                axis=0,
            )
            advice = (
                "No lock: bring an edge or some texture to the middle of the field, and within about 35 µm of focus."
            )
            return FocusReading(locked=False, advice=advice, tilt_mrad=_as_tilt(offset))
        focus = np.array([each.focus_um for each in found])
        offset = np.mean(
            [now.illumination_na - was.illumination_na for was, now in zip(self._optics, found, strict=True)],
            axis=(0, 1),
        )
        move = -float(focus.max() + focus.min()) / 2
        advice = (
            "In focus."
            if abs(move) < CLOSE_ENOUGH_UM
            else f"Move the sample {abs(move):.1f} µm {'toward' if move > 0 else 'away from'} the objective."
        )
        return FocusReading(
            locked=True,
            advice=advice,
            defocus_um=focus.round(2).tolist(),
            move_um=round(move, 2),
            tilt_mrad=_as_tilt(offset),
        )


def _as_tilt(offset_na: np.ndarray) -> tuple[float, float]:
    """A mirror turns the light by twice its tilt."""
    return round(500 * float(offset_na[0]), 2), round(500 * float(offset_na[1]), 2)
