"""A bench that is lit through its objective: the stop on the way in, dark LEDs, tilt, and flaws across the field."""

from dataclasses import replace

import numpy as np
import pytest

from fpt_instrument import InputError, Settings, calibrate_bench, load_profile, measure
from fpt_instrument.acquisition.trials import try_instrument
from fpt_instrument.bench.survey.unlit import with_dead_leds
from fpt_instrument.devices.registry import open_instrument, simulated
from fpt_instrument.optics.stop import cut_dies
from fpt_instrument.pipeline.described import describe
from fpt_instrument.pipeline.reading import read_views
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from fpt_instrument.solver.doubt.films import open_steps
from fpt_instrument.storage.capture import Capture
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scoring import score_map

from .support import Simulated, read


def small(folder, **options):
    return Simulated(folder, Simulated.SMALL_SAMPLE, (160, 128), **options)


def slopes_mrad(height_nm):
    return [np.median(np.diff(height_nm, axis=axis)) / 0.274 for axis in (1, 0)]


@pytest.mark.parametrize("stop_blur_na", [0.0003, 0.002])
@pytest.mark.parametrize("leak", [0, 0.3])
def test_the_cut_die_matches_a_sum_over_its_points(stop_blur_na, leak):
    random, radius = np.random.default_rng(0), 0.004
    outward = radius * np.sqrt(random.random(20_000)) * np.cos(random.uniform(0, 2 * np.pi, 20_000))
    inward_na, outward_na = random.uniform(-0.002, 0.005, (2, 30))
    let_in = leak + (1 - leak) * (0.5 + 0.5 * np.tanh((inward_na[:, None] - outward) / stop_blur_na))
    dies = cut_dies(inward_na, outward_na, np.pi / 4 * radius, stop_blur_na, leak)
    assert dies.admitted == pytest.approx(let_in.mean(axis=1), abs=0.04)
    assert dies.admitted * dies.mirrored == pytest.approx((let_in * (outward < outward_na[:, None])).mean(1), abs=0.04)


def test_a_tilt_is_told_from_an_offset_array(tmp_path):
    run = small(tmp_path, tilt_mrad=(0, 2.5), offset_na=(0.002, -0.002)).solve()
    assert not run.summary["levelled"] and slopes_mrad(run.height) == pytest.approx((0, 2.5), abs=0.5)
    assert run.feature_errors.max() < 5 and run.summary["warnings"] == []


def test_dark_leds_are_named_and_left_out(tmp_path):
    run = small(tmp_path, offset_na=(0.007, 0), dead_leds=[3, 17]).solve()
    assert slopes_mrad(run.height) == pytest.approx((0, 0), abs=0.5)
    assert run.feature_errors.max() < 5 and run.reliable.mean() > 0.9 and not run.summary["doubts"]
    dead, put_out = run.summary["warnings"]
    assert "3, 17 at 630 nm; 3, 17 at 515 nm" in dead and "beyond the objective's stop" in put_out
    assert " 9, 10" in put_out and "13" not in put_out
    with pytest.raises(InputError, match="LED 3 at 630 nm gives no light"):
        run.solve(method="paper")


def test_a_grating_that_darkens_opposite_leds_has_killed_none(tmp_path):
    lines = Pattern([Feature(x, 0, 2, 200, -160) for x in np.arange(-60, 60, 4)])
    with Capture(Simulated(tmp_path, lines, (96, 96), outer_ring_scale=0.98).capture) as capture:
        optics = describe(capture).optics[0]
        (view,) = read_views(capture, np.s_[0:96, 0:96], [optics])
    assert view.mean_intensity[13] < 0.3 * view.mean_intensity[9] and not with_dead_leds(view, optics).unlit.any()
    frames = view.frames * (np.arange(25) != 9)[:, None, None].astype("f")
    assert np.flatnonzero(with_dead_leds(replace(view, frames=frames), optics).unlit).tolist() == [9]


@pytest.mark.parametrize(
    ("flaw", "passed", "words"),
    [({"offset_na": (0.008, 0)}, True, "beyond the objective's stop"), ({"dead_leds": [12]}, False, "LED 12 gives no")],
)
def test_the_doctor_tells_a_dead_led_from_one_beyond_the_stop(flaw, passed, words):
    profile = load_profile()
    profile = simulated(profile.changed(camera=profile.camera.changed(width=128, height=128)), sample="mirror", **flaw)
    with open_instrument(profile) as instrument:
        check = next(each for each in try_instrument(instrument, profile) if each.name.startswith("LEDs"))
    assert check.passed == passed and words in check.detail


def test_both_depths_of_the_largest_open_plateau_are_given():
    (warning,) = open_steps(np.array([[50, 1, 2], [900, -9.6, -301.2], [400, 3, 4]]))
    assert "2 plateaus" in warning and "-10 nm or at -301 nm" in warning and not open_steps(np.zeros((0, 3)))


@pytest.mark.thorough
@pytest.mark.parametrize("through_objective", [True, False])
def test_a_calibration_finds_whether_the_stop_cuts_and_its_errors_do_not_add_up(tmp_path, through_objective):
    profile = load_profile()
    for _ in range(3):
        run = Simulated(
            tmp_path, size=(160, 160), profile=profile, sample="strips", through_objective=through_objective
        )
        calibrate_bench(run.capture, tmp_path / "bench.toml", force=True)
        profile = load_profile(tmp_path / "bench.toml")
        run.capture.unlink()
        found = profile.calibration
        assert found.stop.leak == pytest.approx(1 - through_objective, abs=0.1)
        assert found.shift_um[1] == pytest.approx((0, 0), abs=0.3)  # along the strips, each may be 0.2 out


@pytest.mark.thorough
def test_a_low_step_holds_on_a_sample_far_darker_than_the_target(tmp_path):
    bench = {"stray_light": 0.04, "outer_ring_scale": 0.985}
    target = Simulated(tmp_path, size=(192, 192), name="target", sample="strips", **bench)
    calibrate_bench(target.capture, tmp_path / "bench.toml")
    pad = Pattern([Feature(0, 0, 14, 14, 16)])
    dark = Simulated(tmp_path, pad, (160, 160), **bench | {"light": 1 / 6, "stray_light": 0.24})
    reconstruct_capture(dark.capture, dark.result, Settings(), profile=load_profile(tmp_path / "bench.toml"))
    step = measure(dark.result, "regions", top_um=(18, 18, 8, 8), base_um=(32, 18, 6, 8))
    assert abs(step.step_height_nm - 16) < min(2.5, step.expanded_uncertainty_nm)


@pytest.mark.thorough
def test_leds_that_walk_across_the_field_leave_less_bow_and_that_is_in_the_uncertainty(tmp_path):
    flaws = {"led_walk_na": 0.012, "field_curvature_um": -3, "colour_magnification": 1.0006}
    run = Simulated(tmp_path, size=(900, 256), sample="wafer", **flaws).solve()
    score = score_map(run.height, run.reliable, read(run.result, "uncertainty_nm"), run.truth)
    false_bow_nm = run.scene.bench.false_bow_nm * (run.scene.axes_um(run.roi)[0] / 617) ** 2
    assert score.rms_nm < 0.6 * false_bow_nm.std() and score.covered > 0.9
    assert score.reliable > 0.95 and score.silent < 1e-4
