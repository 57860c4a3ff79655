"""Which level is the ground, which feature is meant, and what an answer says of both."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fpt_instrument
from benchmarks import scenes
from benchmarks.drawn import PIXEL_UM, Shape, drawn, layout_of
from fpt_instrument import HeightMap, InputError, measure

from .maps import draw

AXIS_UM = np.arange(320) * PIXEL_UM
MIDDLE = 44 + 44j


def test_numbers_from_drawn_scenes_lie_within_their_intervals():
    found = scenes.figures([each for seed in range(500, 530) for each in scenes.numbers_of(seed)])
    assert found["covered"] >= 0.97 and found["doubtful"] < 0.05 and not found["silently_wrong"]


def sizes(heights, sign=1):
    found = measure(heights, "features").features
    return np.array(sorted((sign * each.height_nm, each.width_um, each.length_um) for each in found))


@settings(max_examples=10)
@given(
    st.integers(0, 99),
    st.integers(0, 3),
    st.booleans(),
    st.sampled_from([1, -1]),
    st.floats(-3e8, 3e8),
    st.floats(-9, 9),
)
def test_a_map_that_is_turned_mirrored_negated_offset_and_tilted_keeps_its_features(
    seed, turns, mirrored, sign, offset, tilt
):
    heights = drawn(layout_of(10 * seed)[1], seed, flawed=False)
    changed = sign * np.rot90(heights.height_nm, turns)[:: -1 if mirrored else 1] + tilt * AXIS_UM + offset
    assert np.allclose(sizes(HeightMap(changed, PIXEL_UM), sign), sizes(heights), rtol=0.002, atol=(0.5, 0.05, 0.05))


def test_lines_that_run_off_the_map_stay_apart():
    assert measure(HeightMap(200.0 * (np.add.outer(*[np.arange(300)] * 2) % 60 < 18), 0.3), "features").count == 10


def test_a_feature_on_another_gives_both_its_heights():
    heights = drawn([Shape("box", MIDDLE, 40, 50, 300), Shape("disc", MIDDLE + 5, 8, 8, -80)], 0, flawed=False)
    mesa, pit = sorted(measure(heights, "features").features, key=lambda each: -each.area_um2)
    assert (pit.kind, pit.parent, mesa.parent) == ("pit", mesa.number, None)
    assert (pit.height_nm, pit.height_over_ground_nm, mesa.width_um) == pytest.approx((-80, 220, 40), abs=0.1)
    assert "stands on" in measure(heights, "feature", at_um=(49, 44)).reference.words


@pytest.mark.parametrize("naming", [{"ground_um": (60, 10, 9, 9)}, {"levelling": {"zero_um": (60, 10, 9, 9)}}])
def test_two_possible_grounds_are_said_and_the_user_can_name_one(naming):
    heights = HeightMap(draw([(90, 44, 88, 200, 150)]), PIXEL_UM)
    unsure, named = measure(heights, "features"), measure(heights, "features", **naming)
    assert unsure.doubtful and unsure.reference.other_level_nm == pytest.approx(150, abs=1)
    assert not named.doubtful and named.reference.kind == "named ground"
    assert [each.height_nm for each in named.features] == pytest.approx([-150], abs=0.2)


def test_an_uneven_groove_is_one_groove():
    floor = (np.abs(AXIS_UM - 36) < 12) * 300 * (0.16 * np.sin(AXIS_UM) - 1)
    heights = HeightMap(floor + np.random.default_rng(0).normal(0, 0.2, (40, 320)), PIXEL_UM)
    step, (trench,) = measure(heights, "step", line_um=(1, 5, 70, 5)), measure(heights, "features").features
    assert step.kind == "groove" and len(step.steps) == 1
    assert step.step_height_nm == pytest.approx(-300, abs=step.expanded_uncertainty_nm)
    assert trench.height_nm == pytest.approx(np.median(floor[floor < 0]), abs=trench.expanded_uncertainty_nm)


def test_tilt_between_two_regions_is_said():
    regions, tilted = {"top_um": (57, 52, 9, 9), "base_um": (2, 70, 9, 9)}, HeightMap(draw() + 0.5 * AXIS_UM, PIXEL_UM)
    found = measure(tilted, "regions", **regions)
    assert (
        found.doubtful and "tilt" in found.warnings[0] and found.levelled_step_height_nm == pytest.approx(310, abs=0.2)
    )
    assert not measure(tilted.levelled(), "regions", **regions).doubtful


def test_a_spectrum_keeps_its_floor_beneath_a_peak():
    height = 50 * np.sin(AXIS_UM / 2) + np.random.default_rng(0).normal(0, 0.3, (320, 320))
    curves = measure(HeightMap(height, PIXEL_UM), "roughness", curves=True).curves
    assert np.allclose(curves.power_nm2_um2[-10:], (0.3 * PIXEL_UM) ** 2, rtol=0.15, atol=0)


def test_oblong_pixels_give_the_same_sizes():
    found = measure(HeightMap(draw()[::2], (PIXEL_UM, 2 * PIXEL_UM)), "feature", at_um=(20, 18))
    measured = found.x_um, found.y_um, found.width_um, found.length_um
    assert measured == pytest.approx((20, 18, 12, 16), abs=2 * PIXEL_UM)


def test_answers_are_typed_and_are_still_dictionaries():
    heights = HeightMap(draw(), pixel_size_um=PIXEL_UM)
    step = measure(heights, "step", line_um=(8, 18, 32, 18))
    assert isinstance(step, dict) and step.step_height_nm == step["step_height_nm"] and "kind='ridge'" in repr(step)
    assert json.loads(json.dumps(step)) == step == pickle.loads(pickle.dumps(step)) and "budget" in dir(step)
    assert "taken as the base" in step.plot(Figure().add_subplot()).get_legend_handles_labels()[1]
    assert "Step height" in step._repr_html_() and heights._repr_png_().startswith(b"\x89PNG")
    assert all(hasattr(fpt_instrument, name) for name in dir(fpt_instrument)) and "solve" in dir(fpt_instrument)
    with pytest.raises(ValueError, match="read-only"):
        heights.height_nm[0, 0] = 1


@pytest.mark.parametrize(
    ("height", "pixel", "cause"),
    [(np.zeros(9), 1, "two rows"), (np.zeros((9, 9)), 0, "pixel size"), (np.full((9, 9), np.nan), 1, "no heights")],
)
def test_what_is_no_map_is_refused(height, pixel, cause):
    with pytest.raises(InputError, match=cause):
        measure(HeightMap(height, pixel), "features")
