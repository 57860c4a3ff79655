"""Tall steps, sloping walls and polished surfaces."""

import numpy as np
import pytest
from scipy import ndimage

from fpt_instrument import measure
from hardware_sim.random_benches import flawed_bench
from hardware_sim.random_samples import Relief, tall_step
from hardware_sim.samples import Feature, HeightMap, Pattern

from .support import Simulated, fpt, read

SIZE = (160, 160)


def says(simulated, words):
    return any(words in each for each in simulated.summary["warnings"])


@pytest.mark.parametrize("height_nm", [1450, pytest.param(-1970, marks=pytest.mark.thorough)])
def test_a_step_beyond_the_colours_range_is_measured(tmp_path, height_nm):
    pad = Simulated(tmp_path, Pattern([Feature(1, -2, 18, 20, height_nm)]), SIZE).solve()
    found = measure(pad.result, "feature", at_um=(23, 20))
    assert abs(found.height_nm - height_nm) < found.expanded_uncertainty_nm < 30 and not found.doubtful
    assert not (pad.wrong & pad.reliable).any()
    assert pad.reliable.mean() > 0.85 and not says(pad, "too tall") and not says(pad, "film")


@pytest.mark.thorough
def test_a_tall_step_that_the_colours_take_for_a_low_one_gets_its_wrap(tmp_path):
    """They alone would read 90 nm."""
    pad = Simulated(tmp_path, Pattern([Feature(1, -2, 18, 20, 1710)]), SIZE).solve()
    assert not pad.wrong[55:90, 65:100].any() and pad.reliable.mean() > 0.85 and not (pad.wrong & pad.reliable).any()


@pytest.mark.thorough
def test_a_step_that_is_whole_waves_high_in_both_colours_is_found(tmp_path):
    pad = Simulated(tmp_path, Pattern([Feature(1, -2, 18, 20, -1330)]), SIZE).solve()
    assert np.median(pad.height[55:90, 65:100]) == pytest.approx(-1330, abs=15) and not (pad.wrong & pad.reliable).any()


def test_a_wrong_nominal_step_overrules_nothing_and_the_log_tells_the_story(small, tmp_path):
    options = "--effort", "fast", "--nominal-step", 1100, "--verbose"
    done = fpt("reconstruct", small.capture, "--out", tmp_path / "result.h5", *options)
    height, log = read(tmp_path / "result.h5", "height_nm", "log")
    assert np.abs(height - small.height)[small.reliable].max() < 10
    assert all(words in done.stderr and words in log.decode() for words in ("the focus is", "tile0: the surface: loss"))


@pytest.mark.thorough
def test_a_step_that_is_too_tall_is_marked_and_named(tmp_path):
    pad = Simulated(tmp_path, Pattern([Feature(1, -2, 18, 20, 3100)]), SIZE, **flawed_bench(11)).solve()
    assert not pad.reliable[55:90, 65:100].any() and says(pad, "too tall") and not says(pad, "film")


def lone_edge(folder, seed, *band_nm):
    shape = tall_step(np.random.default_rng([seed, 25]), *band_nm)
    return Simulated(folder, Relief(shape), SIZE, **flawed_bench(seed)).solve()


@pytest.mark.thorough
def test_a_lone_edge_whose_first_fit_stalls_is_not_taken_for_mirrored_leds(tmp_path):
    edge = lone_edge(tmp_path, 7010)
    assert not says(edge, "mirrored") and not (edge.wrong & edge.reliable).any() and edge.reliable.mean() > 0.4


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [8000, 8012])
def test_a_lone_tall_edge_on_an_unknown_bench_gets_its_wrap(tmp_path, seed):
    edge = lone_edge(tmp_path, seed)
    assert not (edge.wrong & edge.reliable).any() and edge.reliable.mean() > 0.9


@pytest.mark.thorough
def test_an_edge_just_beyond_the_range_has_one_side_marked(tmp_path):
    """It is 2,700 nm."""
    edge = lone_edge(tmp_path, 8017, 2600, 6000)
    assert 0.4 < edge.reliable.mean() < 0.6 and says(edge, "too tall")


def test_a_pad_that_is_forced_onto_a_wrong_wrap_is_marked_and_its_neighbour_is_not(tmp_path):
    pads = Pattern([Feature(-9, 0, 10, 14, 520), Feature(9, 0, 10, 14, -180)])
    run = Simulated(tmp_path, pads, (160, 112)).solve(height_range_nm=(-400, 400), effort="fast")
    assert not run.reliable[run.truth > 500].any() and run.reliable[45:67, 102:124].all()
    assert np.median(run.height[45:67, 102:124]) == pytest.approx(-180, abs=10)


@pytest.mark.thorough
def test_a_plateau_behind_sloping_walls_is_reliable(tmp_path):
    foot = np.zeros((480, 480), bool)
    foot[140:340, 140:340] = True
    rise_nm = ndimage.distance_transform_edt(foot) * 274 / 3 * np.tan(np.radians(15))
    pad = Simulated(tmp_path, HeightMap(np.minimum(rise_nm, 450), 0.274 / 3), SIZE).solve()
    top = np.s_[66:94, 66:94]
    assert pad.reliable[top].all() and np.median(pad.height[top]) == pytest.approx(450, abs=5)


def test_an_unknown_tilt_of_a_blank_surface_is_only_a_warning(tmp_path):
    mirror = Simulated(tmp_path, size=(96, 96), sample="mirror", offset_na=(0.014, 0)).solve(effort="fast")
    assert mirror.reliable.mean() > 0.95 and mirror.height.std() < 2 and says(mirror, "tilt and bow are not measured")


def test_an_unknown_tilt_of_the_reference_mirror_is_said(tmp_path):
    pad = Simulated(tmp_path, Simulated.SMALL_SAMPLE, SIZE)
    mirror = Simulated(tmp_path, size=SIZE, name="mirror", sample="mirror", tilt_mrad=(7, 0))
    assert says(pad.solve(reference=mirror.capture, effort="fast"), "From the reference: The surface is blank")


@pytest.mark.thorough
def test_tall_and_low_pads_share_a_tile_at_fast_effort(tmp_path):
    heights_nm = 2100, -450, -1440, 300
    places_um = (-32, -30), (30, -33), (-29, 31), (33, 30)
    pads = [Feature(*at, 20, 24, each) for at, each in zip(places_um, heights_nm, strict=True)]
    run = Simulated(tmp_path, Pattern(pads), (480, 480), **flawed_bench(21)).solve(effort="fast")
    assert run.feature_errors.max() < 15 and run.reliable.mean() > 0.9 and not (run.wrong & run.reliable).any()
