"""The doctor's trials of open devices: what a capture will do, in small."""

import math
import time
from collections.abc import Iterator

import numpy as np

from ..devices import Instrument, usb_host
from ..devices.genicam_camera import GenICamCamera
from ..devices.pixel_formats import payload_bytes
from ..errors import DeviceError, FptError
from ..optics.view import View
from ..pipeline.diagnosis import SIGHTED_PX, Diagnosis, diagnose_views
from ..profile import Profile
from .exposing import Exposer
from .findings import Check
from .light_watch import LightWatch
from .plan import Exposure
from .viewing import Viewer, set_middle, view_above

_BRIGHT_RIM = 0.25  # of the brightest frame
_BRIEF_MS = 1.0
_SLOWEST_MB_PER_S, _LEAST_TIMED_MB = 45, 8  # USB 2 carries about 40
_LINEARITY_FACTORS = (0.25, 0.5, 1, 1.5, 2, 3)
_MOST_BEND, _MOST_CUT, _MOST_BLACK = 0.01, 0.005, 0.25  # as shares of the range


def try_instrument(instrument: Instrument, profile: Profile) -> Iterator[Check]:
    camera, exposer = instrument.camera, Viewer(instrument, profile)
    step = "trigger"
    try:
        set_middle(camera, profile, SIGHTED_PX)
        for _ in range(2):  # a camera's lack of frame ids may show only at the second
            exposer.pixels(None, 0, _BRIEF_MS)
        lacks: list[str] = getattr(camera, "missing_proofs", list)()
        yield Check(
            name=step, passed=True, detail=" ".join([f"The {profile.camera.trigger} trigger gives a frame.", *lacks])
        )
        step, working = "light", []
        checks, views = zip(*(_try_leds(exposer, colour) for colour in range(len(profile.colours))), strict=True)
        instrument.darken()
        found = diagnose_views(list(views), profile)
        is_shuffled = any(each.kind == "order" for each in found.wiring)
        for colour, check in enumerate(checks):
            if is_shuffled and not check.passed and "open" not in check.evidence["flags"].values():
                check = check.model_copy(update={"detail": "cannot be judged until the wiring is right"})
            yield check
            working += [colour] * check.passed
        step = "linearity"
        yield from _try_response(exposer, working[0]) if working else ()
        yield from _bench_checks(found)
        yield from _usb_memory(instrument)
        step = "full frame"
        yield _try_full_frame(exposer)
    except FptError as error:
        yield Check(name=step, passed=False, detail=str(error))
    finally:
        instrument.darken()


def _bench_checks(found: Diagnosis) -> Iterator[Check]:
    """A sample's tilt is named, and passes: it is no fault of the bench."""
    if not (found.sighting or found.wiring):
        yield Check(name="wiring", passed=True, detail=f"not checked, nor is the alignment. {found.silence}")
        return
    detail = " ".join(each.words for each in found.wiring)
    is_unknown = found.sighting is None
    yield Check(
        name="wiring",
        passed=is_unknown or not detail,
        detail=f"not checked. {detail}" if is_unknown else detail or "each LED and colour is where the profile says",
    )
    if not is_unknown:
        detail = " ".join(each.words for each in found.faults[len(found.wiring) :])
        passed = all(each.kind == "tilt" for each in found.alignment)
        yield Check(name="alignment", passed=passed, detail=detail or "nothing needs moving")


def _try_leds(exposer: Viewer, colour: int) -> tuple[Check, View]:
    """Every LED, by its driver chip's flags and by what the camera sees; and its frames."""
    profile, leds = exposer.profile, exposer.instrument.leds
    distances, faults = np.hypot(*profile.leds.nominal_na.T), {}
    for led in range(len(distances)):
        leds.light(led, colour)
        faults[led] = leds.fault()
    problems = [f"LED {led} is open" for led, fault in faults.items() if fault == "open"]
    counts, watch = {}, LightWatch(profile)
    frames = np.repeat((dark := exposer.pixels(None, 0, _BRIEF_MS))[None], len(distances), axis=0)
    if len(problems) < len(distances):
        exposure_ms, dark = exposer.exposure(colour, np.arange(len(distances)))
        frames[:] = dark
        for led in (int(each) for each in np.argsort(distances, kind="stable") if faults[each] != "open"):
            frames[led] = exposer.pixels(led, colour, exposure_ms)
            counts[led] = round(float(frames[led].mean() - dark.mean()), 2)
            problem = watch.problem(led, colour, counts[led], exposure_ms, faults[led] == "shorted")
            if problem:
                problems.append(f"LED {led} {problem}")
    dead, put_out = _dark_on_rim(profile, counts)
    problems += [f"LED {led} gives no light" for led in dead]
    detail = f"all {len(distances)} work"
    if put_out:
        detail = (
            f"no light comes back from LEDs {', '.join(map(str, put_out))}, and those beside them are dim. "
            "They lie beyond the objective's stop, or the sample is tilted. The others work"
        )
    if problems:
        detail = "; ".join(problems) + ". Check its solder joints, and run `fpt wiring`."
    elif flagged := list(faults.values()).count("shorted"):
        detail += f". The chips flag {flagged} as shorted, as they do when the LEDs' supply is high for their logic's"
        detail += f"; {len(watch.unproven)} of those lie too far out to be seen." if watch.unproven else "."
    name = f"LEDs at {profile.colours[colour].wavelength_nm:g} nm"
    check = Check(name=name, passed=not problems, detail=detail, evidence={"counts": counts, "flags": faults})
    return check, view_above(frames, dark, exposer.instrument.camera.saturation_level, profile.pixel_size_um)


def _dark_on_rim(profile: Profile, counts: dict[int, float]) -> tuple[list[int], list[int]]:
    """The dark LEDs between bright ones, and the others. The stop darkens a ring by degrees, and a fault does not."""
    leds, na = profile.illumination_na[0] @ (1, 1j), profile.optics.objective_na
    rim = [led for led in sorted(counts) if 0.8 * na <= abs(leds[led]) <= 1.01 * na]
    brightest, dead, put_out = max(counts.values(), default=0.0), list[int](), list[int]()
    for led in (each for each in rim if counts[each] < 0.001 * brightest):
        beside = sorted(rim, key=lambda other: abs(leds[other] - leds[led]))[1:3]
        (dead if all(counts[each] > _BRIGHT_RIM * brightest for each in beside) else put_out).append(led)
    return dead, put_out


def _try_response(exposer: Exposer, colour: int) -> Iterator[Check]:
    """Counts against exposure: they must lie on a line, and that must lead to the dark frame's level."""
    camera, base_ms = exposer.instrument.camera, exposer.exposure_ms(colour)
    full = camera.saturation_level
    if math.isnan(base_ms):
        yield Check(name="linearity", passed=True, detail="not tried: the camera has no exposure setting")
        return
    times_ms = [camera.set_exposure_ms(base_ms * factor) for factor in _LINEARITY_FACTORS]
    frames = np.array([exposer.pixels(exposer.centre_led, colour, each) for each in times_ms])
    unclipped = frames[-1] < 0.9 * full
    if unclipped.mean() < 0.1:
        raise DeviceError("Three times the profile's exposure clips nearly every pixel. Shorten the exposure.")
    counts, black = frames[:, unclipped].mean(axis=1), float(exposer.pixels(None, 0, times_ms[0]).mean())
    slope, origin = np.polyfit(times_ms, counts, 1)
    bend = float(np.abs(counts - origin - slope * np.array(times_ms)).max() / np.ptp(counts))
    detail = f"counts stray by {bend:.2%} of their span from a line"
    advice = ". Switch off any gamma, tone curve or look-up table, and check that the LEDs' supply is steady."
    readings = {"exposure_ms": times_ms, "counts": counts.round(2).tolist()}
    yield Check(
        name="linearity", passed=bend < _MOST_BEND, detail=detail + advice * (bend >= _MOST_BEND), evidence=readings
    )
    problem = ""
    if black > _MOST_BLACK * full:
        problem = ", which is much of the range. Shield the bench from room light, or lower the camera's BlackLevel."
    elif bend < _MOST_BEND and black - origin > _MOST_CUT * full and black < _MOST_CUT * full:
        problem = f", and the faintest {black - origin:.0f} are cut off. Raise the camera's BlackLevel."
    yield Check(name="black level", passed=not problem, detail=f"{black:.1f} counts of {full}{problem}")


def _frame_mb(camera: GenICamCamera) -> float:
    return payload_bytes(camera.pixel_format, *camera.sensor_size) / 2**20


def _usb_memory(instrument: Instrument) -> Iterator[Check]:
    camera = instrument.camera
    if isinstance(camera, GenICamCamera) and camera.link.over_usb and (allowed := usb_host.buffer_memory_mb()):
        needed = camera.link.buffers * _frame_mb(camera)
        detail = f"Linux allows {allowed:g} MB of USB buffers, and full frames need {needed:.0f}."
        advice = "" if allowed > needed else f" {usb_host.buffer_advice()}"
        yield Check(name="USB memory", passed=not advice, detail=detail + advice)


def _try_full_frame(exposer: Exposer) -> Check:
    """Unlit frames, back to back."""
    camera, retries, seconds = exposer.instrument.camera, exposer.retries, []
    _, _, width, height = camera.set_roi((0, 0, *camera.sensor_size))
    try:
        for _ in range(4 if isinstance(camera, GenICamCamera) else 1):
            began = time.perf_counter()
            exposer.take(Exposure(None, 0, _BRIEF_MS))
            seconds.append(round(time.perf_counter() - began, 3))
    except DeviceError as error:
        cause = str(error).removesuffix(" Run `fpt doctor`.")
        raise DeviceError(
            f"Small frames arrive, and those of {width} × {height} do not. {cause} "
            f"Use a USB 3 port with no hub. On Linux, USB may lack memory: {usb_host.buffer_advice()}"
        ) from error
    detail, problem = f"{width} × {height} in {min(seconds):.2f} s", ""
    if isinstance(camera, GenICamCamera) and _frame_mb(camera) > _LEAST_TIMED_MB:
        detail += f", {(rate := _frame_mb(camera) / min(seconds)):.0f} MB/s"
        if camera.triggered and rate < _SLOWEST_MB_PER_S:
            problem = (
                ". That is USB 2's speed or less: use a USB 3 port and cable, and lift any limit on the frame rate."
            )
    if lost := exposer.retries - retries:
        problem += f". {lost} had to be taken again: use a shorter cable, and a port of its own."
    return Check(name="full frame", passed=not problem, detail=detail + problem, evidence={"seconds": seconds})
