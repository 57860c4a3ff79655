"""Large and smooth samples on benches with every flaw: each height is right, or marked."""

import h5py
import numpy as np
import pytest

from benchmarks.random_pairs import kind_of, score_pair
from fpt_instrument import InputError, calibrate_bench, load_profile, reconstruct
from fpt_instrument.pipeline import tiles
from hardware_sim.random_samples import BEYOND_LIMITS, Relief
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scoring import score_map

from .support import Simulated, read, well_aligned_bench

SIZE = (160, 160)
RING_JUST_INSIDE = (
    0.275 / 0.28
)  # docs/explanation/reliability.md gives the figures for a ring right on the pupil's edge


def scored(run):
    return score_map(*read(run.result, "height_nm", "reliable", "uncertainty_nm"), run.truth)


def assert_right(score):
    assert score.wrong <= 0.001 and score.silent <= 0.0001 and score.reliable >= 0.95
    assert score.rms_nm < 5 and score.covered >= 0.9


@pytest.mark.thorough
def test_an_edge_across_the_field_reads_420_nm(tmp_path):
    edge = Relief(lambda x, y: 420.0 * (x + 0.15 * y > 3))
    run = Simulated(tmp_path, edge, (256, 128), outer_ring_scale=RING_JUST_INSIDE).solve()
    assert np.median(run.height[60:68, 143:157]) - np.median(run.height[60:68, 120:134]) == pytest.approx(420, abs=5)
    assert_right(scored(run))


@pytest.mark.thorough
def test_a_long_sine_has_its_amplitude_and_no_cliff(tmp_path):
    sine = Relief(lambda x, y: 250 * np.sin(2 * np.pi * (x + 0.1 * y) / 50))
    run = Simulated(tmp_path, sine, (256, 256), outer_ring_scale=RING_JUST_INSIDE).solve()
    assert np.ptp(run.height[128, 20:-20]) == pytest.approx(500, abs=15)
    assert_right(scored(run))


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [0, 25, 5, 8], ids=kind_of)
def test_random_pairs(tmp_path, seed):
    score = score_pair(tmp_path, seed, side_px=160)
    if kind_of(seed) in BEYOND_LIMITS:
        assert score.silent <= 0.0001
    else:
        assert_right(score)


def test_an_aperture_below_its_stated_one_is_found_and_reported(tmp_path):
    run = Simulated(tmp_path, Simulated.SMALL_SAMPLE, (160, 128), aperture_scale=0.95).solve()
    assert run.summary["objective_na"] == pytest.approx(0.266, abs=0.003) and "fit an NA of 0.26" in " ".join(
        run.summary["warnings"]
    )
    assert run.feature_errors.max() < 5


def test_an_unknown_black_level_and_hot_pixels_do_not_shrink_a_low_step(tmp_path):
    run = Simulated(tmp_path, Pattern([Feature(0, 0, 12, 14, 56)]), (128, 128), black_level=100, hot_pixel_share=1e-3)
    with h5py.File(run.capture, "r+") as file:
        del file["dark"]
    assert run.solve().feature_errors.max() < 2 and run.reliable.mean() > 0.98
    assert run.summary["background_counts"] == pytest.approx([100, 100], abs=25)


@pytest.mark.thorough
def test_a_calibration_measures_the_bench_and_serves_any_capture(tmp_path, monkeypatch):
    flaws = well_aligned_bench(2) | {"wavelength_error_nm": [-3, 3]}
    target = Simulated(tmp_path, size=(256, 256), name="target", sample="pads", **flaws)
    found, bench = calibrate_bench(target.capture, tmp_path / "bench.toml"), target.scene.bench
    assert found["objective_na"] == pytest.approx([bench.objective_na] * 2, abs=0.003)
    assert np.diff(found["wavelength_scale"])[0] == pytest.approx(3 / 630 + 3 / 515, abs=0.005)
    dies = [np.diff(np.mean(each, axis=1), axis=0) for each in (found["illumination_na"], bench.illumination_na)]
    assert np.allclose(*dies, atol=0.001)

    run = Simulated(tmp_path, size=SIZE, sample="edge", **flaws | {"stage_um": -2.0, "noise_seed": 9})
    summary = reconstruct(run.capture, run.result, profile=tmp_path / "bench.toml")
    assert summary["calibrated"] == found["date"] and summary["warnings"] == []
    assert_right(scored(run))

    monkeypatch.setattr(tiles, "start_fields", lambda *_, **__: pytest.fail("The survey's surface was not used."))
    run = Simulated(tmp_path, size=SIZE, name="resumed", sample="plateaus", **flaws | {"stage_um": 1.0})
    reconstruct(run.capture, run.result, profile=tmp_path / "bench.toml")
    assert_right(scored(run))
    red, green = read(run.result, "convergence")
    assert red[-1] < red[0] and green[-1] < green[0] and red[-1] != green[-1]


def test_a_profile_of_another_bench_is_refused(small, tmp_path):
    with pytest.raises(InputError, match="profile that it was captured with"):
        reconstruct(small.capture, tmp_path / "result.h5", profile=load_profile("three-colour"))
