"""Heights of a few nanometres: what a calibration does for them, and their uncertainty."""

import json

import numpy as np
import pytest

from fpt_instrument import HeightMap, InputError, calibrate_bench, load_profile, measure, reconstruct
from fpt_instrument.bench.calibration.shadows import Ratios, find_specks
from fpt_instrument.optics.dust import lift_shadows
from hardware_sim.random_benches import flawed_bench
from hardware_sim.samples import Feature, Pattern

from .support import Simulated, fpt, read

SIZE = (192, 192)
BENCH = flawed_bench(3) | {"dust_specks": 1500, "response_spread": 0.008, "tilt_mrad": (0, 0)}
DIRECTIONS = np.tile(
    [(0, 0), *(0.14 * np.c_[np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4)])], (2, 1)
)
SAMPLE_WALK_PX = np.repeat([18.0, -18.0], 9)


def shadowed(walk_px):
    y, x = np.indices((100, 120))
    centres = (70, 40) + np.reshape(walk_px, (-1, 1)) * DIRECTIONS
    frames = np.array([1 - 0.2 * np.exp(-((np.hypot(x - a, y - b) / 8) ** 4)) for a, b in centres])
    frames += np.random.default_rng(0).normal(0, 0.01, frames.shape)
    return frames, find_specks(
        Ratios(lambda at: frames[:, *at].copy(), frames[0], np.array([-5, 9]), DIRECTIONS, SAMPLE_WALK_PX)
    )


@pytest.mark.parametrize("walk_px", [0, 45, -110])
def test_a_shadow_is_found_and_lifted(walk_px):
    frames, (speck,) = shadowed(walk_px)
    assert speck[:3] == pytest.approx((65, 49, walk_px), abs=2)
    lift_shadows(frames, [speck], DIRECTIONS, np.array([-5, 9]))
    assert np.abs(frames.mean(axis=0) - 1).max() < 0.02


def test_a_mark_on_the_mirror_is_not_dust():
    assert shadowed(SAMPLE_WALK_PX)[1] == []


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("polished")
    target, mirror = (Simulated(folder, size=SIZE, name=name, sample=name, **BENCH) for name in ("pads", "mirror"))
    done = fpt("calibrate", target.capture, "--flat", mirror.capture, "--out", folder / "bench.toml", "--json")
    return target, json.loads(done.stdout), folder / "bench.toml"


def solved(run, profile):
    reconstruct(run.capture, run.result, profile=profile, force=True)
    return read(run.result, "height_nm")


@pytest.mark.thorough
def test_dust_leaves_no_dents(bench, tmp_path):
    target, found, profile = bench
    assert found["response_spread"] == pytest.approx(0.008, abs=0.001)
    mirror = Simulated(tmp_path, size=SIZE, sample="mirror", **BENCH | {"noise_seed": 9})
    calibrate_bench(target.capture, tmp_path / "target.toml")
    blind = load_profile(profile)
    blind = blind.changed(calibration=blind.calibration.changed(dust=[]))
    maps = [solved(mirror, each) for each in (blind, tmp_path / "target.toml", profile)]
    # A speck just beyond the frames cannot be found on a target: what lies out there explains its shadow as well.
    y, x = np.indices(SIZE) - np.reshape(SIZE, (2, 1, 1)) / 2
    inner = [each for each in load_profile(profile).calibration.dust if max(abs(each.x_px), abs(each.y_px)) < 90]
    at_specks = np.any([np.hypot(x - each.x_px, y - each.y_px) < 16 for each in inner], axis=0)
    dents = [-maps[0].min(), -maps[1][at_specks].min(), -maps[2].min()]
    assert dents[0] > 6 and dents[1] < dents[0] / 3 and dents[2] < dents[0] / 4  # two of its specks overlap


@pytest.mark.thorough
def test_a_flat_with_a_pattern_is_refused(bench, tmp_path):
    with pytest.raises(InputError, match="shows a pattern"):
        calibrate_bench(bench[0].capture, tmp_path / "bench.toml", flat=bench[0].capture)


@pytest.mark.thorough
def test_roughness_and_low_steps_keep_their_size(bench, tmp_path):
    rough = Simulated(tmp_path, size=SIZE, sample="polished:2", **BENCH)
    solved(rough, bench[2])
    found, true = (measure(each, "roughness") for each in (rough.result, HeightMap(rough.truth, 0.274)))
    assert abs(found.sq_nm - true.sq_nm) < found.sq_uncertainty_nm < 0.15 * true.sq_nm
    assert found.sq_nm == pytest.approx(true.sq_nm, rel=0.04) and true.sq_uncertainty_nm < 0.01 * true.sq_nm
    pad = Simulated(tmp_path, Pattern([Feature(0, 0, 14, 14, 24)]), SIZE, name="pad", **BENCH)
    solved(pad, bench[2])
    assert measure(pad.result, "feature", at_um=(26, 26)).height_nm == pytest.approx(24, rel=0.04)
