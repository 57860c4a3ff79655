"""Carrying out a plan, and streaming its frames to a capture."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..devices import Frame, Instrument
from ..errors import FptError, InputError
from ..profile import Profile
from ..progress import Progress, silent
from ..storage.capture import Capture
from ..storage.capture_writer import add_warnings, create_capture
from ..storage.files import WriteLock, require_new, require_space
from .exposing import Exposer
from .keeper import Keeper
from .metering import Meter, frame_type
from .plan import Exposure, Plan

STAGE = "Capturing"
_NOTABLE_CLIPPING = 1e-4
_CHECK_PX = 512


@dataclass
class Run:
    """What happened during a capture."""

    frames_taken: int = 0
    retries: int = 0
    warnings: list[str] = field(default_factory=list)


def run_capture(
    instrument: Instrument,
    profile: Profile,
    path: Path,
    *,
    texts: dict[str, str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress = silent,
    stored: Callable[[int], None] = lambda leds: None,
) -> Run:
    """The LEDs are off when this returns or raises. With `resume` and no file yet, it starts one."""
    resume = resume and path.exists()
    require_new(path, force or resume)
    run, exposer = Run(), Exposer(instrument, profile)
    try:
        with WriteLock(path), Keeper(exposer, path, stored) as keeper:
            progress(STAGE, 0, profile.illumination_na[..., 0].size)
            meter, left = _resume(exposer, keeper, path, run) if resume else _start(exposer, keeper, path, texts or {})
            _fill(exposer, meter, keeper, left, run, progress)
    finally:
        instrument.darken()
    run.retries = exposer.retries
    return run


def _start(exposer: Exposer, keeper: Keeper, path: Path, texts: dict[str, str]) -> tuple[Meter, list[Exposure]]:
    """Returns the exposures that are left, and what is to take them."""
    profile, camera = exposer.profile, exposer.instrument.camera
    roi = camera.set_roi(profile.camera.roi)
    dtype = frame_type(profile, np.dtype(np.uint8 if camera.saturation_level < 256 else np.uint16))
    require_space(path, (profile.illumination_na[..., 0].size + 1) * roi[2] * roi[3] * dtype.itemsize)
    plan = Plan(len(profile.leds.nominal_na), exposer.exposures_ms())
    unlit, *left = plan
    frame, as_read = exposer.take(unlit), _settings_as_read(exposer)
    in_force = profile.changed(
        camera=profile.camera.changed(roi=roi, width=camera.sensor_size[0], height=camera.sensor_size[1])
    )

    def create() -> None:
        dark = frame.decode()
        create_capture(
            path,
            in_force,
            dark.shape,
            frame_type(profile, dark.dtype),
            saturation_level=camera.saturation_level,
            dark=dark,
            exposure_ms=np.array(plan.exposure_ms),
            texts=texts | {"camera_settings_json": json.dumps(as_read)},
            devices={"camera": camera.identity, "leds": exposer.instrument.leds.identity},
        )

    keeper.open(create)
    return Meter(exposer, frame, unlit.exposure_ms), left


def _settings_as_read(exposer: Exposer) -> dict[str, object]:
    return dict(getattr(exposer.instrument.camera, "settings_as_read", dict)())


def essentials(profile: Profile) -> dict[str, object]:
    """What must not change between the two halves of a capture."""
    camera, leds = profile.camera, profile.leds
    return {
        "optics": profile.optics,
        "colours": [(each.wavelength_nm, each.channel) for each in profile.colours],
        "LEDs": (leds.nominal_na.tolist(), leds.chain_outputs, leds.current_ma),
        "pixel format and gain": (camera.pixel_format, camera.gain_db),
        "metering, bracket and average": (camera.metering, camera.bracket, camera.average),
    }


def _resume(exposer: Exposer, keeper: Keeper, path: Path, run: Run) -> tuple[Meter, list[Exposure]]:
    camera = exposer.instrument.camera
    with Capture(path) as capture:
        if capture.profile is None or "dark" not in capture.file:
            raise InputError(f"{path} was not captured by `fpt acquire`, so it cannot be resumed.")
        before, now = essentials(capture.profile), essentials(exposer.profile)
        before["camera"], now["camera"] = capture.description()["devices"].get("camera"), camera.identity
        before["bit depth"], now["bit depth"] = capture.saturation_level, camera.saturation_level
        if changed := [name for name in before if before[name] != now[name]]:
            raise InputError(
                f"{path} was begun with other {' and '.join(changed)} settings. "
                "Resume with the same profile, or start a new capture."
            )
        camera.set_roi(capture.profile.camera.roi)
        if capture.complete.any() and not capture.complete.all():
            colour, led = (int(index) for index in np.argwhere(capture.complete)[0])
            middle = tuple(
                slice(max(0, (n - _CHECK_PX) // 2), (n + _CHECK_PX) // 2) for n in (capture.height, capture.width)
            )
            again = exposer.pixels(led, colour, float(capture.exposure_ms[colour, led]))[middle]
            if change := _change(
                capture.frames[(colour, led, *middle)].astype(np.float32),
                again.astype(np.float32),
                capture.pixel_size_um,
            ):
                run.warnings.append(
                    f"{change} since this capture began, so its two halves do not match. Capture it afresh."
                )
        complete, plan = capture.complete, Plan(capture.leds, capture.planned_exposure_ms)
        dark = capture.file["dark"][()]
    with suppress(FptError):  # now, in case this run is cut short too; it is tried again at the end
        add_warnings(path, run.warnings, grave=True)
    keeper.open()
    left = [each for each in plan if each.led is not None and not complete[each.colour, each.led]]
    return Meter(exposer, Frame(-1, lambda: dark), max(plan.exposure_ms)), left


def _change(before: np.ndarray, after: np.ndarray, pixel_um: float) -> str | None:
    difference = after / after.mean() - before / before.mean()
    # Noise differs from pixel to pixel, and a changed picture does not.
    noise = np.diff(np.diff(difference, axis=0), axis=1).var() / 4
    if difference.var() < 2 * noise + 1e-6:
        return None
    from ..bench.survey.register import find_shift_px  # loading SciPy would delay every capture

    shift, correlation = find_shift_px(before, after, min(before.shape) // 4)
    distance_um = np.hypot(*shift) * pixel_um
    return (
        f"The sample has moved by {distance_um:.2f} µm"
        if correlation > 0.7 and distance_um > 0.02
        else "The sample has moved, or its focus has changed,"
    )


def _fill(exposer: Exposer, meter: Meter, keeper: Keeper, left: list[Exposure], run: Run, progress: Progress) -> None:
    total = exposer.profile.illumination_na[..., 0].size
    for exposure in left:
        began = time.time()
        frame, exposure_ms = meter.take(exposure)
        keeper.keep(exposure._replace(exposure_ms=exposure_ms), frame, began)
        run.frames_taken += 1
        progress(STAGE, total - len(left) + run.frames_taken, total)
    exposer.instrument.darken()
    keeper.finish()
    if keeper.worst_clipping > _NOTABLE_CLIPPING:
        run.warnings.append(
            f"Up to {keeper.worst_clipping:.2%} of a frame's pixels are clipped, and will be left out of the fit. "
            "Shorten the exposure."
        )
    if unproven := [exposer.name(Exposure(*each, 0)) for each in keeper.watch.unproven]:
        run.warnings.append(
            f"The driver chip reports {', '.join(unproven[:8])} as shorted, as it does some that shine. "
            "This sample sends the camera no light from there to tell by."
        )
    run.warnings += getattr(exposer.instrument.camera, "missing_proofs", list)()
    if any(math.isnan(each.exposure_ms) for each in left):
        run.warnings.append("The camera has no exposure setting, so the frames' exposure is not known or recorded.")
