"""Exposures that differ from LED to LED, brackets and averages."""

import numpy as np
import pytest

from benchmarks.kills import quick_profile
from fpt_instrument import Capture, InputError, acquire, load_profile
from fpt_instrument.devices.registry import simulated
from fpt_instrument.errors import CancelledError
from fpt_instrument.profile import Ring
from hardware_sim import sensor
from hardware_sim.scene import Scene
from hardware_sim.scoring import feature_errors_nm

from .support import read, solve

WHOLE = np.s_[:, :]


def with_dark_field(**options):
    profile = quick_profile()
    leds = profile.leds.changed(rings=[*profile.leds.rings, Ring(count=3, na=0.42)], outputs=None)
    return simulated(profile.changed(leds=leds, camera=profile.camera.changed(exposure_ms=None)), **options)


def errors(path, profile):
    """Each LED's rms error in red, as a share of its light; and whether anything is clipped."""
    scene = Scene(profile)
    with Capture(path) as capture:
        frames, clipped = capture.read(0, *WHOLE)
        counts = capture.exposure_ms[0].min() * sensor.COUNTS_PER_MS
    true = np.array([counts * scene.irradiance(0, led, (0, 0, 64, 64)) for led in range(len(frames))])
    return np.sqrt(((frames - true) ** 2).mean(axis=(1, 2))) / true.mean(axis=(1, 2)), clipped is not None


def test_dark_field_leds_get_their_own_exposure_and_room_light_is_still_removed(tmp_path):
    profile = with_dark_field(room_light=0.5)
    summary = acquire(tmp_path / "metered.h5", profile)
    acquire(tmp_path / "alike.h5", profile, metering="each-colour")
    (metered, clipped), (alike, _) = (errors(tmp_path / name, profile) for name in ("metered.h5", "alike.h5"))
    exposures = read(tmp_path / "metered.h5", "exposure_ms")[0]
    assert np.ptp(exposures[:7]) == 0 and exposures[7:].min() > 3 * exposures[0] and not clipped
    assert (metered[7:] < 0.6 * alike[7:]).all() and summary["exposure_span_ms"][1] >= exposures.max()


def test_a_bracket_and_an_average_cut_the_noise_and_clip_nothing(tmp_path):
    profile, noise = with_dark_field(), {}
    for name, options in {"one": {}, "bracket": {"bracket": 3}, "average": {"average": 9}}.items():
        acquire(path := tmp_path / f"{name}.h5", profile, metering="each-colour", **options)
        noise[name], clipped = errors(path, profile)
        assert not clipped
    assert noise["average"][:7] == pytest.approx(noise["one"][:7] / 3, rel=0.1)
    assert (noise["bracket"][7:] < 0.4 * noise["one"][7:]).all() and (noise["bracket"] < noise["one"]).all()


def test_a_bracketed_capture_resumes_only_as_it_began(tmp_path):
    def stop(stage, done, total):
        if done == 16:
            raise CancelledError

    profile, path = with_dark_field(), tmp_path / "capture.h5"
    with pytest.raises(CancelledError):
        acquire(path, profile, bracket=2, progress=stop)
    with pytest.raises(InputError, match="bracket 2"):
        acquire(path, profile, bracket=3, resume=True)
    assert acquire(path, profile, resume=True)["exposures_per_frame"] == 2
    assert errors(path, profile)[0].max() < 0.08


@pytest.mark.thorough
def test_heights_from_frames_of_many_exposures(tmp_path):
    profile, roi = simulated(load_profile(), light=0.3, brightness_spread=0.3), (2105, 2271, 150, 101)
    acquire(tmp_path / "capture.h5", profile, roi=roi, metering="each-led", bracket=2)
    solve(tmp_path / "capture.h5", tmp_path / "result.h5", effort="fast")
    scene, height = Scene(profile), read(tmp_path / "result.h5", "height_nm")
    assert len(np.unique(read(tmp_path / "capture.h5", "exposure_ms"))) > 2
    found = feature_errors_nm(height, scene.true_height_nm(roi), *scene.axes_um(roi), scene.sample.features)
    assert np.abs(found).max() < 6
