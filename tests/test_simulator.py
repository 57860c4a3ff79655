"""The simulator against results that need no solver."""

import numpy as np
import pytest

from fpt_instrument import InputError, acquire, load_profile
from fpt_instrument.devices.registry import simulated
from fpt_instrument.profile import Ring
from hardware_sim import sensor
from hardware_sim.catalogue import load_sample
from hardware_sim.recording import centred_roi
from hardware_sim.samples import HeightMap
from hardware_sim.scene import Scene

from .support import read, shared

ROI = centred_roi(load_profile(), 64)


def brightness(led, **options):
    return Scene(simulated(load_profile(), sample="mirror", **options)).irradiance(0, led, ROI).mean()


def test_a_mirror_is_bright_inside_the_pupil_and_half_so_on_its_edge():
    assert [brightness(led) for led in (0, 3, 9)] == pytest.approx([1, 1, 0.5], abs=0.01)


def test_a_surface_that_rises_along_x_throws_the_x_led_out_of_the_pupil():
    assert [brightness(led, tilt_mrad=(4, 0)) for led in (9, 17)] == pytest.approx([0, 1], abs=0.01)


def test_frames_match_the_independent_reference_model():
    truth, frames = read(shared("steps-truth.h5"), "height_nm"), read(shared("steps.h5"), "frames")
    profile = simulated(load_profile(), scale=0.275 / 0.28, led_radius_na=0.002)
    scene = Scene(profile, HeightMap(truth.repeat(3, 0).repeat(3, 1), 0.274 / 3))
    for colour, led in ((0, 0), (1, 2), (0, 11)):
        ours = scene.irradiance(colour, led, centred_roi(profile, 320))
        assert np.corrcoef(ours.ravel(), frames[colour, led].ravel())[0, 1] > 0.95


def test_noise_is_shot_noise_and_counts_clip_at_12_bits():
    counts = sensor.expose(np.full((300, 300), 1, np.float32), 500, np.random.default_rng(0))
    assert counts.mean() == pytest.approx(916, abs=1) and counts.var() == pytest.approx(900 / 2.3, rel=0.05)
    assert sensor.expose(np.full((4, 4), 9, np.float32), 500, np.random.default_rng(0)).min() == 4095


def test_nothing_is_fixed_at_25_leds_two_colours_or_square_frames(tmp_path):
    profile = load_profile("three-colour")
    profile = profile.changed(
        leds=profile.leds.changed(rings=[Ring(count=1, na=0), Ring(count=6, na=0.2)], outputs=None)
    )
    acquire(tmp_path / "capture.h5", profile, simulate=True, roi=(2200, 2160, 70, 41))
    frames, complete, dark = read(tmp_path / "capture.h5", "frames", "complete", "dark")
    assert frames.shape == (3, 7, 41, 70) and complete.all() and dark.mean() == pytest.approx(16, abs=0.5)
    assert 0.1 < np.median(frames) / 4095 < 1 / 3.4


def test_a_height_map_comes_from_a_file(tmp_path):
    np.save(tmp_path / "ramp.npy", np.arange(9.0).reshape(3, 3))
    assert load_sample(str(tmp_path / "ramp.npy"), 2.0).surface(np.array([0.0, 1.0]), np.array([-2.0]))[0].tolist() == [
        [1.0, 1.5]
    ]
    with pytest.raises(InputError, match="strips"):
        load_sample("nothing", 1.0)
