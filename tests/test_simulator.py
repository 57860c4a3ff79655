"""The simulator against results that need no solver."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import jv

from fpt_instrument import InputError, acquire, load_profile
from fpt_instrument.devices.registry import simulated
from fpt_instrument.profile import Colour, Ring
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
    assert [brightness(led, stop_softness_na=1e-5) for led in (0, 3, 9)] == pytest.approx([1, 1, 0.5], abs=0.01)


def test_a_surface_that_rises_along_x_throws_the_x_led_out_of_the_pupil():
    uncut = [brightness(led, tilt_mrad=(4, 0), through_objective=False) for led in (9, 17)]
    assert uncut == pytest.approx([0, 1], abs=0.01)


def test_behind_the_stop_a_tilt_can_only_dim_and_an_offset_brightens_too():
    assert [brightness(led, tilt_mrad=(4, 0)) for led in (9, 17)] == pytest.approx([0, 0.5], abs=0.01)
    assert [brightness(led, offset_na=(0.008, 0)) for led in (9, 17)] == pytest.approx([0, 1], abs=0.01)


def test_an_led_beyond_the_stop_gives_no_dark_field():
    profile = simulated(load_profile(), sample="strips", outer_ring_scale=1.03)
    roi = centred_roi(profile, 160)
    assert not Scene(profile).irradiance(0, 9, roi).any()
    assert Scene(simulated(profile, through_objective=False)).irradiance(0, 9, roi).max() > 0.3


def test_leds_that_walk_outward_dim_on_their_own_side_of_the_field():
    scene = Scene(simulated(load_profile(), sample="mirror", led_walk_na=0.006))
    right, left = (scene.irradiance(0, 9, (x, 2220, 64, 64)).mean() for x in (4400, 40))
    assert (right, left) == pytest.approx((0, 1), abs=0.02)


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


def test_every_row_of_a_large_unlit_frame_has_its_own_black_level_and_read_noise():
    black = np.broadcast_to(20 + np.arange(1100.0)[:, None], (1100, 1000))
    noise = sensor.expose(np.zeros(black.shape, np.float32), 500, np.random.default_rng(0), black=black) - black
    assert np.abs(noise.mean(axis=1)).max() < 0.2 and noise.var() == pytest.approx((2.5 / 2.3) ** 2 + 1 / 12, rel=0.02)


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


WAVELENGTH_UM, PIXEL_UM, WAVE_PX = 0.63, 0.274, 10  # whole waves fill the simulator's square of 320 pixels


@dataclass
class Waves:
    """Along x, as a function of the angle within one wave."""

    height_nm: object
    amplitude: object = np.ones_like
    period_px: int = WAVE_PX

    def surface(self, x_um, y_um):
        angle = np.broadcast_to(2 * np.pi * x_um / (self.period_px * PIXEL_UM), (len(y_um), len(x_um)))
        return self.height_nm(angle).astype(np.float32), self.amplitude(angle).astype(np.float32)


def row_of(sample, na_x, defocus_um):
    """Under a point LED of one wavelength; and each pixel's x."""
    profile = load_profile()
    leds = profile.leds.changed(rings=None, directions_na=[(0, 0), (na_x, 0)], outputs=None)
    profile = profile.changed(colours=[Colour(wavelength_nm=1e3 * WAVELENGTH_UM, bandwidth_nm=0)], leds=leds)
    scene = Scene(simulated(profile, led_radius_na=0, defocus_um=[defocus_um]), sample)
    return scene.irradiance(0, 1, ROI)[32], scene.axes_um(ROI)[0]


def row_of_orders(strength, x_um, na_x, defocus_um, period_px=WAVE_PX):
    """The orders that the pupil passes, averaged over each pixel. `strength` takes one, and its two cosines' sum."""
    period_um, field = period_px * PIXEL_UM, 0
    within = x_um[:, None] + np.linspace(-0.49, 0.49, 50) * PIXEL_UM
    for order in range(-9, 10):
        if abs(sine := na_x + order * WAVELENGTH_UM / period_um) <= 0.28:
            leaving = np.sqrt(1 - sine**2)
            phase = 2 * np.pi * (order * within / period_um + defocus_um * leaving / WAVELENGTH_UM)
            field += strength(order, np.sqrt(1 - na_x**2) + leaving) * np.exp(1j * phase)
    return (np.abs(field) ** 2).mean(axis=1)


@pytest.mark.parametrize("na_x, defocus_um", [(0, 4), (0.14, 0), (-0.25, -3), (0.4, 0)])
def test_a_sine_gratings_orders_are_bessel_functions_of_the_oblique_path(na_x, defocus_um):
    row, x_um = row_of(Waves(lambda angle: 90 * np.sin(angle)), na_x, defocus_um)
    expected = row_of_orders(lambda n, path: jv(n, 2 * np.pi * path * 0.09 / WAVELENGTH_UM), x_um, na_x, defocus_um)
    assert np.ptp(expected) > 0.2 and row == pytest.approx(expected, abs=0.004)


def test_a_square_gratings_odd_orders_fall_as_one_over_their_number():
    def strength(order, path):
        top = np.exp(2j * np.pi * path * 0.4 / WAVELENGTH_UM)
        return (top + 1) / 2 if order == 0 else (top - 1) * (order % 2) / (1j * np.pi * order)

    # Its edges lie midway between the simulator's samples, which are a third of a pixel apart.
    row, x_um = row_of(Waves(lambda angle: 400.0 * (np.sin(angle) > 0), period_px=32), 0.1, 2)
    assert row == pytest.approx(row_of_orders(strength, x_um, 0.1, 2, period_px=32), abs=0.01)


def test_an_amplitude_grating_repeats_itself_at_the_talbot_distance():
    grating = Waves(np.zeros_like, lambda angle: 1 + 0.2 * np.cos(angle))
    talbot_um = WAVELENGTH_UM / (1 - np.sqrt(1 - (WAVELENGTH_UM / (WAVE_PX * PIXEL_UM)) ** 2))
    sharp, reversed_, repeated = (row_of(grating, 0, share * talbot_um)[0] for share in (0, 0.5, 1))
    assert np.ptp(sharp) > 0.7 and repeated == pytest.approx(sharp, abs=0.002)
    assert reversed_[5:] == pytest.approx(sharp[:-5], abs=0.002)
