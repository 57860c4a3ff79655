"""Heights against the truth, and whether the wrong ones are marked."""

import h5py
import numpy as np
import pytest
from scipy import ndimage

from fpt_instrument import load_profile
from fpt_instrument.profile import Ring
from hardware_sim.hard_samples import MADE_TO_FAIL, TALL_STEPS
from hardware_sim.samples import Feature, Pattern, usaf_elements
from hardware_sim.scoring import wrong_pixels

from .support import Simulated, read, shared, shared_errors, solve


def assert_honest(wrong, reliable):
    assert (wrong & reliable).sum() <= 0.05 * wrong.sum()


@pytest.mark.parametrize(
    ("name", "settings"),
    [("steps", {}), ("steps", {"height_range_nm": (-650, 650), "effort": "fast"}), ("steps-misaligned", {})],
)
def test_reference_steps(tmp_path, name, settings):
    solve(shared(f"{name}.h5"), result := tmp_path / "result.h5", **settings)
    errors, wrong = shared_errors(result, name)
    assert len(errors) == 14 and errors.max() < (15 if settings else 5)
    assert wrong.mean() < 0.003 and read(result, "reliable").mean() > 0.9
    assert_honest(wrong, read(result, "reliable"))


@pytest.mark.thorough
def test_reference_coin(tmp_path):
    solve(shared("coin.h5"), tmp_path / "result.h5")
    (height, reliable), truth = (
        read(tmp_path / "result.h5", "height_nm", "reliable"),
        read(shared("coin-truth.h5"), "height_nm"),
    )
    assert np.std(height - truth) < 10 and wrong_pixels(height, truth).mean() < 0.005 and reliable.mean() > 0.9


@pytest.mark.parametrize("sample", ["strips", "trenches", "pads"])
@pytest.mark.thorough
def test_simulated_samples_with_no_range_given(tmp_path, sample):
    run = Simulated(tmp_path, sample=sample).solve()
    assert len(run.feature_errors) == len(run.scene.sample.features) and run.feature_errors.max() < 5
    assert run.wrong.mean() < 0.003 and run.reliable.mean() > 0.9
    assert_honest(run.wrong, run.reliable)
    covered = np.abs(run.height - run.truth) < 3 * read(run.result, "uncertainty_nm")
    assert covered[run.reliable].mean() > 0.95


@pytest.mark.thorough
def test_three_colours_reach_1400_nm(tmp_path):
    run = Simulated(tmp_path, TALL_STEPS, (192, 192), load_profile("three-colour")).solve()
    assert run.feature_errors.max() < 15 and run.reliable.mean() > 0.9


@pytest.mark.thorough
@pytest.mark.parametrize("sample", MADE_TO_FAIL.values(), ids=MADE_TO_FAIL)
def test_samples_made_to_fail_are_marked(tmp_path, sample):
    run = Simulated(tmp_path, sample, (192, 192)).solve()
    assert run.wrong.sum() > 100
    assert_honest(run.wrong, run.reliable)


@pytest.mark.thorough
def test_frames_that_no_model_fits_say_so(tmp_path):
    run = Simulated(tmp_path, Simulated.SMALL_SAMPLE, (128, 128))
    with h5py.File(run.capture, "r+") as file:
        file["frames"][:, 1:] = np.stack(
            [np.roll(file["frames"][:, led], 7 * led, axis=-1) for led in range(1, 25)], axis=1
        )
    run.solve(effort="fast")
    assert "DOES NOT FIT" in run.summary["warnings"][0] and run.reliable.mean() < 0.5


def test_a_flat_mirror_is_flat(tmp_path):
    run = Simulated(tmp_path, size=(128, 128), sample="mirror", brightness_spread=0.08).solve()
    assert run.height.std() < 1 and run.reliable.mean() > 0.99


@pytest.mark.thorough
@pytest.mark.parametrize(("colour", "element"), [(0, (9, 6)), (1, (10, 1))])
def test_usaf_resolution_in_each_colour_alone(tmp_path, colour, element):
    profile = load_profile()
    run = Simulated(
        tmp_path,
        profile=profile.changed(colours=[profile.colours[colour]]),
        sample="usaf",
        defocus_um=[(5, -5)[colour]],
    )
    run.solve(height_range_nm=(-100, 100))
    amplitude, (xs, ys), (x, y, period) = (
        read(run.result, "amplitude")[0],
        run.scene.axes_um(run.roi),
        usaf_elements()[element],
    )
    across, along = np.meshgrid(np.arange(-2, 3) * period / 2, np.linspace(-0.6, 0.6, 5) * period)
    for dx, dy in ((across, along), (along + 3.5 * period, across)):
        line = (
            ndimage.map_coordinates(amplitude, [(y + dy - ys[0]) / 0.274, (x + dx - xs[0]) / 0.274]).mean(axis=0) ** 2
        )
        assert line[1::2].max() < 0.74 * line[::2].min()  # Rayleigh's dip


@pytest.mark.thorough
def test_the_papers_method_gets_narrow_features(tmp_path):
    """With the outer ring just inside the pupil: its plane waves cannot model an LED that straddles the edge."""
    profile = load_profile()
    profile = profile.changed(leds=profile.leds.changed(rings=[*profile.leds.rings[:2], Ring(count=16, na=0.273)]))
    run = Simulated(tmp_path, Pattern([Feature(-7, 0, 2, 14, 330), Feature(7, 0, 2, 14, -230)]), (128, 128), profile)
    run.solve(method="paper", height_range_nm=(-600, 600))
    assert run.feature_errors.max() < 50
    assert read(run.result, "convergence")[:, -1].max() < 0.5 * read(run.result, "convergence")[:, 0].min()


def test_the_user_names_the_zero(small, tmp_path):
    solve(small.capture, tmp_path / "result.h5", zero=[(34, 50, 10, 28)], effort="fast")
    assert np.median(read(tmp_path / "result.h5", "height_nm")) == pytest.approx(-200, abs=5)


def test_phase_has_the_contracts_sign(small):
    phase, amplitude = read(small.result, "phase", "amplitude")
    expected = 4 * np.pi * 90 * 0.97 / np.array([630, 515])  # 0.97 is the LEDs' mean cosine
    assert np.allclose(phase[:, 78, 120] - phase[:, 120, 10], expected, rtol=0.08)
    assert np.median(amplitude) == pytest.approx(1, abs=0.08)
