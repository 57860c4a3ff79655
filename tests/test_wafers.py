"""Tall steps, sloping walls and polished surfaces."""

import numpy as np
import pytest
from scipy import ndimage

from fpt_instrument import measure
from hardware_sim.random_benches import flawed_bench
from hardware_sim.samples import Feature, HeightMap, Pattern

from .support import Simulated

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
    """They alone would read 90 nm. Its boundary stays strained, so it may be marked all the same."""
    pad = Simulated(tmp_path, Pattern([Feature(1, -2, 18, 20, 1710)]), SIZE).solve()
    assert not pad.wrong[55:90, 65:100].any() and not (pad.wrong & pad.reliable).any()


@pytest.mark.thorough
def test_a_step_that_is_too_tall_is_marked_and_named(tmp_path):
    pad = Simulated(tmp_path, Pattern([Feature(1, -2, 18, 20, 3100)]), SIZE, **flawed_bench(11)).solve()
    assert not pad.reliable[55:90, 65:100].any() and says(pad, "too tall") and not says(pad, "film")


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
