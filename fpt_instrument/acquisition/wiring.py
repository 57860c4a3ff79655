"""Lighting each output of the chain in turn, to find which LED and colour it drives."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..devices import Instrument
from ..devices.registry import SIMULATOR, open_instrument
from ..devices.tlc5955 import CHANNELS
from ..errors import DeviceError
from ..optics.view import View
from ..pipeline.diagnosis import SIGHTED_PX
from ..profile import OUTPUTS_PER_CHIP, Colour, Profile
from ..progress import Progress
from .viewing import Viewer, set_middle

TYPICAL_NM = {"red": 630.0, "green": 515.0, "blue": 460.0}
_LONG_CHAIN = 16  # too long a chain only loses its spare bits, but too short a one lights the wrong outputs
_LEAST_COUNTS, _LEAST_SHARE = 0.25, 0.005  # of light in a glance: above dark, and beside the brightest output's
_LIT_CHANNEL = 0.02


@dataclass(frozen=True)
class Sweep:
    """Outputs count from 0 on the chip nearest the controller."""

    chips: int | None  # as read back
    outputs: np.ndarray  # those that may drive an LED: the brightest first, and then those that gave no light
    lit: int  # how many of them gave light
    views: dict[str, View]  # by channel: the frames of those that gave light


def pinned(profile: Profile) -> Profile:
    """A simulated bench is built as its profile says. It must stay so built when the profile is changed."""
    if profile.camera.driver != SIMULATOR:
        return profile
    options = profile.drivers.get(SIMULATOR, {})
    built = options.get("built", {})
    layout = set() if built.get("leds", {}).keys() & {"rings", "directions_na"} else {"rings", "directions_na"}
    leds = profile.leds.changed(outputs=profile.leds.outputs or list(range(1, len(profile.leds.nominal_na) + 1)))
    leds = leds.changed(chips=leds.chain_chips)
    own = leds.model_dump(mode="json", include={"chips", "first_chip", "outputs"} | layout, exclude_none=True)
    built = {
        "optics": {"chromatic_focal_offset_um": profile.optics.chromatic_focal_offset_um or 0.0}
        | built.get("optics", {}),
        "leds": own | built.get("leds", {}),
        "colours": built.get("colours", [each.model_dump(exclude_none=True) for each in profile.colours]),
    }
    return profile.changed(drivers=profile.drivers | {SIMULATOR: options | {"built": built}})


def _probe(profile: Profile, chips: int) -> Profile:
    """A profile in which every output of every chip is an LED, and every channel a colour."""
    everything = [(0.0, 0.0)] * (chips * OUTPUTS_PER_CHIP)
    leds = profile.leds.changed(rings=None, directions_na=everything, chips=chips, first_chip=1, outputs=None)
    colours = [Colour.model_validate({"wavelength_nm": TYPICAL_NM[each], "channel": each}) for each in CHANNELS]
    return profile.model_copy(update={"leds": leds, "colours": colours, "calibration": None})


def _opened(profile: Profile) -> tuple[Instrument, Profile, int | None]:
    """With the probe that it was opened for, and the chain's length if that can be read back."""
    chips = profile.leds.chain_chips
    try:
        instrument = open_instrument(_probe(profile, chips))
    except DeviceError as error:
        if not (counted := re.search(r"chain has (\d+) chips", str(error))):
            raise
        instrument = open_instrument(_probe(profile, chips := int(counted[1])))
    if getattr(instrument.leds, "reads_back", False) or chips != profile.leds.chain_chips:
        return instrument, _probe(profile, chips), chips
    instrument.close()
    with suppress(DeviceError):  # a driver may know the chain's length, and not say that it does
        return open_instrument(probe := _probe(profile, max(chips, _LONG_CHAIN))), probe, None
    return open_instrument(probe := _probe(profile, chips)), probe, chips


def sweep(profile: Profile, progress: Progress) -> Sweep:
    instrument, probe, chips = _opened(profile)
    with instrument:
        set_middle(instrument.camera, profile, SIGHTED_PX)
        viewer = Viewer(instrument, probe.model_copy(update={"calibration": profile.calibration}))
        counts = _glanced(viewer, progress)
        brightest = np.nan_to_num(counts).max(axis=1)
        channels = np.flatnonzero(brightest > max(_LIT_CHANNEL * brightest.max(), _LEAST_COUNTS))
        light = np.nan_to_num(counts[channels] / brightest[channels, None]).max(axis=0)
        is_lit = (light > _LEAST_SHARE) & (np.nan_to_num(counts).max(axis=0) > _LEAST_COUNTS)
        outputs = np.argsort(-light * is_lit, kind="stable")
        outputs = outputs[~np.isnan(counts[:, outputs]).all(axis=0)]
        lit, views = outputs[: min(is_lit.sum(), 2 * len(profile.leds.nominal_na))], {}
        for done, channel in enumerate(channels.tolist()):
            progress("Looking through each LED", done, len(channels))
            views[CHANNELS[channel]] = viewer.view(channel, lit, set(np.flatnonzero(np.isnan(counts[channel]))))
        progress("Looking through each LED", len(channels), len(channels))
    return Sweep(chips, outputs, len(lit), views)


def _glanced(viewer: Viewer, progress: Progress) -> np.ndarray:
    """[channel, output]; NaN where no LED is. Once a channel has lit some chips, the others are tried only there."""
    chips = np.arange(viewer.profile.leds.chain_chips)
    counts = np.full((len(CHANNELS), len(chips), OUTPUTS_PER_CHIP), np.nan)
    for channel in range(len(CHANNELS)):
        for done, chip in enumerate(chips.tolist()):
            progress(f"Lighting each {CHANNELS[channel]} output", done, len(chips))
            counts[channel, chip] = viewer.glance(
                range(chip * OUTPUTS_PER_CHIP, (chip + 1) * OUTPUTS_PER_CHIP), channel
            )
        progress(f"Lighting each {CHANNELS[channel]} output", len(chips), len(chips))
        by_chip = np.nan_to_num(counts).max(axis=(0, 2))
        if len(lit := np.flatnonzero(by_chip > max(_LEAST_COUNTS, _LEAST_SHARE * by_chip.max()))):
            chips = chips[(chips >= lit[0] - 1) & (chips <= lit[-1] + 1)]  # a chip may drive only LEDs beyond the stop
    if not np.nan_to_num(counts).max() > _LEAST_COUNTS:
        raise DeviceError(
            "No output of the chain gives the camera any light. Put a reflective sample under the objective, and check "
            "the LEDs' supply, GSCLK and the light path."
        )
    return counts.reshape(len(CHANNELS), -1)
