"""Which pixels are doubted, on drawn height maps that fit their frames exactly."""

import numpy as np

from fpt_instrument.doubt import Doubt
from fpt_instrument.solver.doubt import pixels
from fpt_instrument.solver.doubt.pixels import Residuals, cut_off, doubt_heights
from fpt_instrument.solver.regions import boundaries

RATES = 4 * np.pi / np.array([630.0, 515.0])
FROM_CORNER_PX = np.hypot(*np.indices((160, 160)))


def doubt_and_cut_off(height_nm):
    none, full = np.zeros(height_nm.shape, np.float32), np.ones(height_nm.shape, np.float32)
    doubt = doubt_heights(Residuals(none, full, 1e-4, False, 25), height_nm, full, 1.0, none, RATES, 0.274, 0.28)
    return doubt, cut_off(
        doubt, none.astype(int), np.array([40.0]), boundaries.WallEvidence(none, full, none, none), False, none
    )


def test_what_lies_behind_a_flank_as_steep_as_a_run_of_steps_is_cut_off():
    doubt, beyond = doubt_and_cut_off(90 * np.clip(70 - FROM_CORNER_PX, 0, 25))
    assert (doubt[abs(FROM_CORNER_PX - 57) < 8] & Doubt.SLOPE).all()
    assert beyond[FROM_CORNER_PX < 40].all() and not beyond[FROM_CORNER_PX > 80].any()


def test_a_sharp_step_is_not_too_steep_and_cuts_nothing_off():
    doubt, beyond = doubt_and_cut_off(900.0 * (FROM_CORNER_PX < 60))
    assert set(np.unique(doubt)) == {0, Doubt.EDGE} and not beyond.any()


def test_a_ring_of_strain_that_fades_on_one_side_still_marks_what_it_hides():
    y, x = np.indices((160, 160)) - 80
    radius, nothing = np.hypot(x, y), np.zeros((160, 160), np.float32)
    strain = (np.abs(radius - 45) < 4) * np.where(y < 0, 0.12, 0.06)
    labels, doubt = (radius < 37).astype(np.int32), nothing.astype(np.uint8)
    wall_evidence = boundaries.WallEvidence(strain, nothing + 1, nothing, nothing)
    marked = pixels.cut_off(doubt, labels, np.array([16.0, 4.0]), wall_evidence, False, nothing)
    assert marked[radius < 45].all() and not marked[radius > 55].any()


def marked_beside_tall_steps(strain, labels):
    nothing = np.zeros(strain.shape, np.float32)
    wall_evidence = boundaries.WallEvidence(0.12 * strain, nothing + 1, nothing, nothing)
    return cut_off(nothing.astype(np.uint8), labels, np.array([100.0, 20.0]), wall_evidence, True, nothing)


def test_a_wrong_pad_and_a_wide_speck_leave_far_ground_unmarked():
    y, x = np.indices((700, 700))
    from_pad = np.maximum(np.abs(x - 120), np.abs(y - 120))
    strain = (np.abs(from_pad - 40) < 25) | (np.hypot(x - 600, y - 100) < 35)
    marked = marked_beside_tall_steps(strain, (from_pad < 40).astype(np.int32))
    assert marked[from_pad < 65].all() and not marked[350:].any()


def test_a_broken_line_of_strain_across_the_ground_marks_all_of_it():
    y, x = np.indices((700, 700))
    strain = (np.abs(x - 300) < 4) & (y % 100 < 75)
    assert marked_beside_tall_steps(strain, np.zeros(x.shape, np.int32)).all()
