"""How long a plan will take, and how much disk."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...acquisition.metering import BRACKET_RATIO, frame_type
from ...devices.stages import stage_section
from ...numerics.parallel import core_count
from ...profile import Profile, Roi
from ...storage.run_ledger import SiteEntry
from .plan import WaferPlan

USUAL_EXPOSURE_MS = 500.0  # the paper's, where the exposure is left to be metered
_READOUT_BYTES_PER_S = 380e6  # USB 3
_FOCUS_FRAMES, _SETTLING_S = 5, 0.6  # of each colour; of a field's few short moves
_SOLVING_S, _SOLVING_CORE_S_PER_PX = 4.0, 1.2e-5
_FILE_BYTES, _WHILE_SOLVING = 200_000, 2.5
_FRAMES_IN_HAND = 3  # dies' worth, where those that pass are dropped


class FieldBytes(NamedTuple):
    capture: int
    result: int

    def needed(self, unsolved: int) -> int:
        """For one more capture, and the maps of all that wait."""
        return int(self.capture + (unsolved + _WHILE_SOLVING) * self.result)


def field_bytes(plan: WaferPlan, profile: Profile, roi: Roi) -> FieldBytes:
    raw = np.dtype(np.uint8 if profile.camera.pixel_format == "Mono8" else np.uint16)
    frames = (profile.illumination_na[..., 0].size + 1) * frame_type(profile, raw).itemsize
    layers = 14 + 8 * len(profile.colours) + 8 * bool(plan.stack)
    return FieldBytes(*(_FILE_BYTES + roi[2] * roi[3] * each for each in (frames, layers)))


def disk_bytes(plan: WaferPlan, sizes: FieldBytes, sites: list[SiteEntry]) -> tuple[int, int]:
    """Of those sites that are not done: if every die passes, and if none does."""
    left = [each for each in sites if each.state != "done"]
    captures = sum(not field.taken_mm for site in left for field in site.fields)
    maps = sizes.result * sum(len(each.fields) * (1 + (len(each.fields) > 1)) for each in left)
    in_hand = _FRAMES_IN_HAND * len(plan.sites) * max((len(each.fields) for each in left), default=0)
    kept = captures if plan.keep_frames == "all" else min(captures, in_hand + 2 * bool(plan.standard))
    return maps + kept * sizes.capture, maps + captures * sizes.capture


def seconds(plan: WaferPlan, profile: Profile, roi: Roi, sites: list[SiteEntry]) -> dict[str, float]:
    """The instrument's, and the solver's on this computer. The two run side by side."""
    camera, stage, leds = profile.camera, stage_section(profile), len(profile.leds.nominal_na)
    exposures_s = [(each.exposure_ms or camera.exposure_ms or USUAL_EXPOSURE_MS) / 1e3 for each in profile.colours]
    readout_s = 1.5 * roi[2] * roi[3] / _READOUT_BYTES_PER_S
    field_s = max(exposures_s) + readout_s
    for each in exposures_s:
        field_s += leds * camera.average * sum(each * BRACKET_RATIO**step + readout_s for step in range(camera.bracket))
        field_s += (_FOCUS_FRAMES if plan.autofocus else 1) * (each + readout_s)
    places = [field.stage_mm for site in sites for field in site.fields if not field.taken_mm]
    moving_s = sum(math.dist(*pair) for pair in pairwise(places)) / stage.speed_mm_s
    moving_s += len(places) * (_SETTLING_S + 2 * stage.retract_mm / stage.z_speed_mm_s)
    unsolved = sum(len(each.fields) for each in sites if each.state != "done")
    solving_s = _SOLVING_S + _SOLVING_CORE_S_PER_PX * roi[2] * roi[3] / core_count()
    instrument_s = len(places) * field_s + moving_s
    return {
        "instrument_seconds": round(instrument_s, 1),
        "seconds": round(max(instrument_s + solving_s, field_s + unsolved * solving_s) * bool(unsolved), 1),
    }
