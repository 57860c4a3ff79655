import json

import numpy as np
import pytest

from benchmarks.calibration import random_bench, score_calibration
from fpt_instrument import InputError, acquire, calibrate_bench, load_profile
from fpt_instrument.acquisition.focus_guide import FocusGuide
from fpt_instrument.devices.registry import open_instrument, simulated
from hardware_sim.recording import centred_roi

from .support import Simulated, fpt, read, shared

SIZE = (192, 192)


def test_the_misaligned_reference_bench(tmp_path):
    found = json.loads(
        fpt("calibrate", shared("steps-misaligned.h5"), "--out", tmp_path / "bench.toml", "--json").stdout
    )
    directions, defocus, shift = read(
        shared("steps-misaligned-truth.h5"), "illumination_na", "defocus_um", "second_colour_shift_um"
    )
    errors = score_calibration(found, defocus, directions)
    assert errors["focus_um"] < 0.2 and errors["directions_na"] < 0.002 and errors["covered"]
    assert np.allclose(found["shift_um"][1], shift, atol=found["uncertainty"]["shift_um"])
    assert load_profile(tmp_path / "bench.toml").calibration.date == found["date"]
    assert "data:image/png" in (tmp_path / "bench.html").read_text("utf-8")


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [0, 1])
def test_random_benches(tmp_path, seed):
    run = Simulated(tmp_path, **random_bench(seed))
    bench = run.scene.bench
    errors = score_calibration(
        calibrate_bench(run.capture, tmp_path / "bench.toml"), bench.defocus_um, bench.illumination_na
    )
    assert errors["focus_um"] < 0.2 and errors["directions_na"] < 0.002 and errors["covered"]
    assert run.solve().feature_errors.max() < 15 and run.wrong.mean() < 0.01


@pytest.mark.parametrize(("mirrored", "rotation_deg"), [(True, 40), (False, 130)])
@pytest.mark.thorough
def test_a_mirrored_or_turned_array_is_recognised(tmp_path, mirrored, rotation_deg):
    run = Simulated(tmp_path, Simulated.SMALL_SAMPLE, (160, 160), mirrored=mirrored, rotation_deg=rotation_deg)
    found = calibrate_bench(run.capture, tmp_path / "bench.toml")
    assert found["mirrored"] == mirrored
    assert (
        score_calibration(found, run.scene.bench.defocus_um, run.scene.bench.illumination_na)["directions_na"] < 0.003
    )


@pytest.mark.thorough
def test_half_a_turn_is_pointed_out_and_is_corrected_once_the_bench_is_known(tmp_path):
    upright, turned = (
        Simulated(tmp_path, Simulated.SMALL_SAMPLE, (160, 160), name=f"{turn}", rotation_deg=turn) for turn in (0, 180)
    )
    assert "sign of height" in calibrate_bench(turned.capture, tmp_path / "unsure.toml")["warnings"][0]
    calibrate_bench(upright.capture, tmp_path / "known.toml")
    found = calibrate_bench(turned.capture, tmp_path / "turned.toml", tmp_path / "known.toml")
    assert abs(found["rotation_deg"]) == pytest.approx(180, abs=0.5)


@pytest.mark.thorough
def test_a_step_standard_settles_sign_and_scale_for_later_captures(tmp_path):
    profile = load_profile()
    profile = profile.changed(optics=profile.optics.changed(chromatic_focal_offset_um=None))
    run = Simulated(
        tmp_path,
        size=(256, 256),
        profile=profile,
        sample="step",
        rotation_deg=180,
        wavelength_scale=1.03,
        defocus_um=[4, -5],
    )
    found = calibrate_bench(run.capture, tmp_path / "bench.toml", step_height_nm=100)
    assert found["sign_from"] == "step standard" and found["chromatic_focal_offset_um"] > 0
    assert found["height_scale"] == pytest.approx(1.03, abs=found["uncertainty"]["height_scale"])
    later = Simulated(
        tmp_path, Simulated.SMALL_SAMPLE, (160, 128), load_profile(tmp_path / "bench.toml"), name="later"
    ).solve()
    assert later.feature_errors.max() < 6


@pytest.mark.thorough
def test_changes_since_the_last_calibration_are_named(tmp_path):
    first, second = (
        Simulated(tmp_path, Simulated.SMALL_SAMPLE, (160, 160), name=f"{turn}", rotation_deg=turn) for turn in (0, 3)
    )
    assert "first calibration" in calibrate_bench(first.capture, tmp_path / "bench.toml")["changes"][0]
    (change,) = calibrate_bench(second.capture, tmp_path / "bench.toml", force=True)["changes"]
    assert "rotation changed by +" in change


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"sample": "mirror"}, "blank"),
        ({"sample": "step", "light": 3.9}, "clipped"),
        ({"sample": "step", "stage_um": 38}, "out of focus"),
    ],
)
def test_an_unsuitable_sample_is_refused_and_the_old_calibration_stays(tmp_path, options, reason):
    (old := tmp_path / "bench.toml").write_text("the old one")
    with pytest.raises(InputError, match=reason):
        calibrate_bench(Simulated(tmp_path, size=SIZE, **options).capture, old, force=True)
    assert old.read_text() == "the old one"


@pytest.mark.parametrize("stage_um", [-30, 0, pytest.param(30, marks=pytest.mark.thorough)])
def test_the_focus_guide_locks_on_and_points_the_way(stage_um):
    profile = simulated(load_profile(), sample="wafer", stage_um=stage_um, tilt_mrad=(1.5, -1.0))
    with open_instrument(profile) as instrument:
        reading = FocusGuide(instrument, profile).read()
    assert reading.move_um == pytest.approx(-stage_um, abs=0.1 * abs(stage_um) + 0.4)
    assert ("toward" in reading.advice, "away" in reading.advice) == (stage_um < 0, stage_um > 0)
    assert stage_um or np.allclose(reading.tilt_mrad, (1.5, -1.0), atol=0.4)


def test_the_focus_guide_does_not_lock_on_to_nothing():
    assert not json.loads(fpt("focus", "--simulate", "--sample", "mirror", "--json").stdout)["locked"]


def test_every_capture_gets_its_defocus_and_a_warning_beyond_15_um(tmp_path):
    profile = simulated(load_profile(), sample="wafer", stage_um=-12)
    summary = acquire(tmp_path / "capture.h5", profile, roi=centred_roi(profile, 192))
    assert np.allclose(read(tmp_path / "capture.h5", "defocus_um"), (-7, -17), atol=0.5)
    (warning,) = summary["warnings"]
    assert "515 nm" in warning and "out of focus" in warning
