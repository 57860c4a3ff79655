"""Light passes through the walls of a clear film, and they have a band of light and shade of their own."""

from types import SimpleNamespace

import numpy as np
import pytest

from fpt_instrument import load_profile, load_stack
from fpt_instrument.numerics.masks import near_walls
from fpt_instrument.optics.sample import SampleModel
from fpt_instrument.optics.stack import Stack
from fpt_instrument.optics.wall_light import _reflected_orders, wall_light
from fpt_instrument.pipeline.described import profile_optics
from fpt_instrument.solver.films.plateaus import read_plateaus
from fpt_instrument.solver.films.walls import clear_wall_shifts_px
from fpt_instrument.solver.regions.outlines import Outlines, find_outlines
from fpt_instrument.solver.regions.walls import Walls

PIXEL_UM = 0.274
OXIDE = load_stack("SiO2:1000/Si")


def test_a_trenchs_orders_are_those_of_another_solver():
    """The figures are meent's, for 420 nm etched in 1,000 of oxide, as the mean of s and p."""
    layer = {"index": [[515, 1.4615, 0]], "thickness_nm": 1000, "patterned": True}
    sines, fields = _reflected_orders(
        Stack(layers=[layer], substrate={"index": [[515, 4.21, 0.06]]}), (580, 1000), 515, 0.2
    )
    middle = len(sines) // 2
    expected = [-0.0842 - 0.0228j, 0.0335 - 0.3776j, -0.0782 - 0.0543j]
    assert fields[middle - 1 : middle + 2] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("stack", ["SiO2:1000/Si", "Si3N4:50/SiO2:1000:patterned/Si", "resist:1000/SiO2:200/Si"])
def test_a_wall_adds_light_as_it_grows_and_only_near_itself(stack):
    inward_um = np.linspace(-2.2, 2.2, 45)
    none, low, tall = (
        np.abs(wall_light(load_stack(stack), foot_nm, 1000, 630, 0.2, inward_um)) for foot_nm in (1000, 990, 500)
    )
    assert none.max() < 1e-6 and low.max() < 0.1 * tall.max() and tall[[0, -1]].max() < 0.25 * tall.max()


@pytest.mark.parametrize("share", [0, 1])
@pytest.mark.parametrize(("foot_nm", "angle_deg"), [(850, 0), (580, 30), (440, 90)])
def test_a_wall_is_found_from_an_outline_beside_it_whether_or_not_it_has_light(foot_nm, angle_deg, share):
    """At 440 nm both sides look nearly alike, and only the wall's own light shows it."""
    sample = SampleModel(OXIDE, profile_optics(load_profile()))
    sides_nm, errors = np.array([1000.0, foot_nm]), np.zeros(sample.error_count)
    y, x = np.indices((48, 48)) - 23.8
    inward_um = PIXEL_UM * (x * np.cos(np.radians(angle_deg)) + y * np.sin(np.radians(angle_deg)))
    on_top = np.clip(inward_um / PIXEL_UM + 0.5, 0, 1)
    foot = np.exp(sample.log_ratios(sides_nm[1:], sides_nm[:1], errors)[0, 0])[:, None, None]
    added = sample.wall_light(foot_nm, 1000, inward_um) * (np.abs(inward_um) < 2.2)
    fields, labels = on_top + (1 - on_top) * foot + share * added, (inward_um < 0.35).astype(np.int32)
    depth = SimpleNamespace(thickness_nm=sides_nm, top_nm=sides_nm, errors=errors)
    walls = Walls(height := sides_nm.astype(np.float32)[labels], labels)
    shifts_px = clear_wall_shifts_px(walls.pixels, labels, fields, depth, sample, PIXEL_UM)
    found, inner = (height + walls.offsets_nm(shifts_px) - foot_nm) / (1000 - foot_nm), np.s_[8:-8, 8:-8]
    assert abs((found - on_top)[inner].sum() / 32 * PIXEL_UM) < 0.04
    moved = labels.take(walls.sources(shifts_px, labels))
    assert np.array_equal(moved[inner][(is_clear := np.abs(inward_um[inner]) > 0.1)], (inward_um[inner] < 0)[is_clear])


def test_a_blank_film_has_no_walls_to_place():
    sample, labels = SampleModel(OXIDE, profile_optics(load_profile())), np.zeros((20, 20), np.int32)
    depth = SimpleNamespace(thickness_nm=np.array([1000.0]), top_nm=np.array([1000.0]))
    walls = Walls(labels.astype(np.float32), labels)
    shifts_px = clear_wall_shifts_px(walls.pixels, labels, np.ones((2, 20, 20), np.complex64), depth, sample, PIXEL_UM)
    assert not walls.offsets_nm(shifts_px).any() and np.array_equal(
        walls.sources(shifts_px, labels).ravel(), range(400)
    )


def square(half_px):
    return np.abs(np.indices((64, 64)) - 31.5).max(axis=0) < half_px


def test_the_shade_along_a_pits_walls_does_not_enter_its_ratio():
    fields = np.where(square(9), 1.3 * np.exp(1j), 1) * np.where(square(9) & ~square(6), 0.4, 1) * np.ones((2, 1, 1))
    outlines = find_outlines(np.where(square(9), 2, 1) * np.ones((2, 1, 1), np.complex64))
    plateaus = read_plateaus(fields.astype(np.complex64), np.array([0.02, 0.024]), outlines)
    assert plateaus.log_ratios[1] == pytest.approx(np.log(1.3) + 1j, abs=0.04)


def test_a_sliver_along_a_wall_is_no_plateau_and_a_line_on_its_own_is():
    labels = square(12).astype(np.int32) + square(9)
    labels[4:7, 10:50] = 3
    source = np.arange(labels.size).reshape(labels.shape)
    fields = np.array([[1, 1.7, 2, 1.5]], np.complex64)[:, labels]
    left = Outlines(labels, ~near_walls(labels), 0 * labels, source).without_rims(fields).labels
    assert left.max() == 2 and left[5, 30] != left[0, 0] and np.array_equal(left == left[32, 32], square(12))
