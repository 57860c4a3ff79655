"""Carrying out a plan, and streaming its frames to a capture."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..alignment.register import find_shift_px
from ..devices import Frame, Instrument
from ..errors import DeviceError, InputError
from ..profile import Profile
from ..progress import Progress, silent
from ..storage.capture import Capture
from ..storage.capture_writer import FrameWriter, create_capture
from ..storage.files import WriteLock, require_new, require_space
from .exposing import Exposer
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
) -> Run:
    """The LEDs are off when this returns or raises. With `resume` and no file yet, it starts one."""
    resume = resume and path.exists()
    require_new(path, force or resume)
    run, exposer = Run(), Exposer(instrument, profile)
    try:
        with WriteLock(path):
            progress(STAGE, 0, profile.illumination_na[..., 0].size)
            if resume:
                _prepare_to_resume(exposer, path, run)
            else:
                _start(exposer, path, texts or {})
            _fill(exposer, path, run, progress)
    finally:
        instrument.darken()
    run.retries = exposer.retries
    return run


def _start(exposer: Exposer, path: Path, texts: dict[str, str]) -> None:
    profile, camera = exposer.profile, exposer.instrument.camera
    roi = camera.set_roi(profile.camera.roi)
    require_space(
        path, (profile.illumination_na[..., 0].size + 1) * roi[2] * roi[3] * (1 if camera.saturation_level < 256 else 2)
    )
    plan = Plan(len(profile.leds.nominal_na), exposer.exposures_ms())
    dark = exposer.take(next(iter(plan))).decode()
    in_force = profile.changed(
        camera=profile.camera.changed(roi=roi, width=camera.sensor_size[0], height=camera.sensor_size[1])
    )
    create_capture(
        path,
        in_force,
        dark.shape,
        dark.dtype,
        saturation_level=camera.saturation_level,
        dark=dark,
        exposure_ms=np.array(plan.exposure_ms),
        texts=texts,
        devices={"camera": camera.identity, "leds": exposer.instrument.leds.identity},
    )


def _essentials(profile: Profile) -> dict[str, object]:
    """What must not change between the two halves of a capture."""
    camera, leds = profile.camera, profile.leds
    return {
        "optics": profile.optics,
        "colours": [(each.wavelength_nm, each.channel) for each in profile.colours],
        "LEDs": (leds.nominal_na.tolist(), leds.chain_outputs, leds.current_ma),
        "pixel format and gain": (camera.pixel_format, camera.gain_db),
    }


def _prepare_to_resume(exposer: Exposer, path: Path, run: Run) -> None:
    camera = exposer.instrument.camera
    with Capture(path) as capture:
        if capture.profile is None or "dark" not in capture.file:
            raise InputError(f"{path} was not captured by `fpt acquire`, so it cannot be resumed.")
        before, now = _essentials(capture.profile), _essentials(exposer.profile)
        before["camera"], now["camera"] = capture.description()["devices"].get("camera"), camera.identity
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


def _change(before: np.ndarray, after: np.ndarray, pixel_um: float) -> str | None:
    difference = after / after.mean() - before / before.mean()
    # Noise differs from pixel to pixel, and a changed picture does not.
    noise = np.diff(np.diff(difference, axis=0), axis=1).var() / 4
    if difference.var() < 2 * noise + 1e-6:
        return None
    shift, correlation = find_shift_px(before, after, min(before.shape) // 4)
    distance_um = np.hypot(*shift) * pixel_um
    return (
        f"The sample has moved by {distance_um:.2f} µm"
        if correlation > 0.7 and distance_um > 0.02
        else "The sample has moved, or its focus has changed,"
    )


def _fill(exposer: Exposer, path: Path, run: Run, progress: Progress) -> None:
    with Capture(path) as capture:
        complete, plan = capture.complete, Plan(capture.leds, tuple(capture.exposure_ms[:, 0]))
        keeper = _Keeper(exposer, float(capture.file["dark"][::8, ::8].mean()))
    left = [each for each in plan if each.led is not None and not complete[each.colour, each.led]]
    # One frame is written while the next is exposed; no more than that is ever held in memory.
    with FrameWriter(path) as writer, ThreadPoolExecutor(1) as pool:
        writing: Future[None] | None = None
        for exposure in left:
            began = time.time()
            frame = exposer.take(exposure)
            if writing:
                writing.result()
            writing = pool.submit(keeper.keep, writer, exposure, frame, began)
            run.frames_taken += 1
            progress(STAGE, int(complete.sum()) + run.frames_taken, complete.size)
        exposer.instrument.darken()
        if writing:
            writing.result()
    if keeper.worst_clipping > _NOTABLE_CLIPPING:
        run.warnings.append(
            f"Up to {keeper.worst_clipping:.2%} of a frame's pixels are clipped, and will be left out of the fit. "
            "Shorten the exposure."
        )


class _Keeper:
    """The last checks on a frame, made off the camera's time."""

    def __init__(self, exposer: Exposer, black: float) -> None:
        self._exposer, self._black, self.worst_clipping = exposer, black, 0.0
        self._brightest = np.zeros(len(exposer.profile.colours))
        self._inside = np.hypot(*exposer.profile.leds.nominal_na.T) < 0.8 * exposer.profile.optics.objective_na

    def keep(self, writer: FrameWriter, exposure: Exposure, frame: Frame, began: float) -> None:
        assert exposure.led is not None
        pixels = frame.decode()
        sample = pixels[:: max(1, len(pixels) // 512)]
        signal = float(sample.mean()) - self._black
        if self._inside[exposure.led] and signal <= max(0.1 * self._brightest[exposure.colour], 0.25):
            raise DeviceError(
                f"The camera sees no light from {self._exposer.name(exposure)}. "
                "Run `fpt doctor`, then finish with --resume."
            )
        self._brightest[exposure.colour] = max(self._brightest[exposure.colour], signal)
        clipped = float(np.mean(sample >= self._exposer.instrument.camera.saturation_level))
        self.worst_clipping = max(self.worst_clipping, clipped)
        writer.write(
            exposure.colour, exposure.led, pixels, time_s=began, frame_id=frame.frame_id, clipped_share=clipped
        )
