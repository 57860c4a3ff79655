import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from fpt_instrument.paper.proximal import prox_circular_tv
from fpt_instrument.paper.wraps import refine, search_wraps
from fpt_instrument.solver.regions.placing import Expected
from fpt_instrument.solver.regions.unwrapping import unwrap_fields
from fpt_instrument.solver.regions.wraps import wrap

WAVELENGTHS = np.array([630.0, 515.0, 460.0])
RATES = 4 * np.pi / WAVELENGTHS
offsets = st.lists(st.floats(-3, 3), min_size=3, max_size=3).map(np.array)


def fields_of(height, colours, offset=(0, 0, 0), noise=0.03):
    phase = (
        RATES[:, None, None] * height
        + np.reshape(offset, (3, 1, 1))
        + np.random.default_rng(0).normal(0, noise, (3, *height.shape))
    )
    return np.exp(1j * phase[:colours]).astype(np.complex64)


def largest_error(height, colours, offset=(0, 0, 0), **options):
    error = (
        unwrap_fields(fields_of(height, colours, offset), RATES[:colours], 0.274, Expected(**options)).height_nm
        - height
    )
    return np.abs(error - np.median(error)).max()


def pad(step):
    return np.pad(np.full((24, 24), step), 20)


@given(st.lists(st.floats(-600, 600), min_size=1, max_size=20))
def test_the_papers_search_inverts_wrapping(heights):
    found = search_wraps(wrap(np.outer(RATES[:2], heights)).astype(np.float32), WAVELENGTHS[:2], (-630, 630))
    assert np.allclose(found, heights, atol=0.01)


def test_the_papers_refinement_smooths_noise_and_keeps_steps():
    truth = pad(400.0)
    heights = (truth + np.random.default_rng(0).normal(0, 5, (2, *truth.shape))).astype(np.float32)
    assert np.std(refine(heights) - truth) < 0.6 * np.std(heights.mean(axis=0) - truth)
    bound = refine(heights, tv_weight_nm=10, bound_weight_nm=1e4)
    assert (bound >= heights.min(axis=0) - 1e-3).all() and (bound <= heights.max(axis=0) + 1e-3).all()


@given(st.floats(-np.pi, np.pi))
def test_circular_tv_does_not_care_where_the_wrap_falls(turn):
    phase = np.random.default_rng(0).normal(0, 0.2, (12, 12))
    assert np.allclose(
        wrap(prox_circular_tv(wrap(phase + turn), 0.1) - turn - prox_circular_tv(phase, 0.1)), 0, atol=1e-9
    )


@given(st.floats(-1200, 1200), offsets)
def test_two_colours_find_a_wide_step_with_no_window(step, offset):
    assert largest_error(pad(step), 2, offset) < 8


@given(st.floats(-2000, 2000), offsets)
def test_three_colours_reach_further(step, offset):
    assert largest_error(pad(step), 3, offset) < 8


@given(st.floats(-4000, 4000), st.floats(-550, 550))
def test_form_is_followed_over_many_microns(bow, step):
    y, x = np.mgrid[-1:1:400j, -1:1:400j]
    assert largest_error(bow * (x * x + y * y) / 2 + np.pad(np.full((40, 40), step), 180), 2) < 40


def test_a_staircase_climbs_past_the_step_range():
    assert largest_error(np.tile(np.repeat(np.arange(8) * 450.0, 20), (60, 1)), 2) < 8


def test_one_colour_obeys_the_users_window():
    assert largest_error(pad(-250.0), 1, window_nm=(-280, 0)) < 10
    assert largest_error(pad(-250.0), 1) > 300


@pytest.mark.parametrize("step", [-400, -230, 200, 250, 390])
def test_a_line_with_no_calm_middle_keeps_its_height(step):
    line = np.zeros((48, 48))
    line[8:40, 23:25] = step
    blurred = ndimage.gaussian_filter(fields_of(line, 2), (0, 0.6, 0.6))
    height = unwrap_fields(blurred, RATES[:2], 0.274).height_nm
    assert np.median(height[12:36, 24]) - np.median(height) == pytest.approx(step, abs=15)


@pytest.mark.parametrize("step", [200, 390])
def test_a_ragged_edge_does_not_change_its_step(step):
    """The edge lies along the middle of a row, so noise gives each of its pixels to either side."""
    sides = [np.exp(1j * RATES[:2, None, None] * height * np.ones((24, 90))) for height in (0, step)]
    share = np.random.default_rng(0).uniform(0.45, 0.55, 90)
    edge = (1 - share) * sides[0][:, :1] + share * sides[1][:, :1]
    fields = np.concatenate([sides[0], edge, sides[1]], axis=1).astype(np.complex64)
    height = unwrap_fields(fields, RATES[:2], 0.274).height_nm
    assert height[-5].mean() - height[5].mean() == pytest.approx(step, abs=1)
