"""A step's wrap, from scores that are made by hand, and the flat regions that give them."""

from types import SimpleNamespace

import numpy as np
import pytest

from fpt_instrument import load_profile
from fpt_instrument.pipeline.described import profile_optics
from fpt_instrument.solver.steps import choosing
from fpt_instrument.solver.steps.flat_regions import FlatRegions, _joined

OPTICS = profile_optics(load_profile())


def chosen(steps_nm, wavelength_errors):
    """From the phases alone, within 450 nm of each step."""
    rates = np.array([each.phase_per_nm for each in OPTICS]) / (1 + np.array(wavelength_errors))
    steps = []
    for region, step_nm in enumerate(steps_nm):
        scores = choosing._SCORE_PER_CHI2 * choosing._phases_chi2(rates * step_nm, step_nm, OPTICS)
        steps.append(choosing.Scored(region, 0, step_nm, 150, scores + (np.abs(choosing._TRIED_NM - step_nm) > 450)))
    return choosing.choose_steps(steps, SimpleNamespace(graph=SimpleNamespace(area_px=steps_nm)))


def test_wavelengths_that_are_off_leave_a_lone_tall_step_in_doubt():
    assert chosen([2500], (0, 0)).certainty[0] == 1
    assert chosen([2500], (0.006, -0.006)).certainty[0] < 0.5


def test_a_lower_step_tells_how_far_they_are_off():
    found = chosen([2500, -1500], (0.006, -0.006))
    assert found.step_nm == pytest.approx([2500, -1500], abs=15) and found.certainty.min() > 0.5


def test_steps_that_are_alike_do_not_vouch_for_each_other():
    assert chosen([2500] * 9, (0.006, -0.006)).certainty.max() < 0.5


def test_pieces_of_one_tall_step_are_joined_and_low_steps_are_not():
    labels = np.arange(5).repeat([30, 8, 12, 10, 10])[None].repeat(20, 0)
    log_field = 1j * np.array([[0, 1.0, 1.1, 2.5, 2.6]] * 2)
    joined = _joined(FlatRegions(labels, np.array([0, 2000.0, 2100, 100, 110]), log_field), 0)
    assert joined[0, [0, 30, 40, 50, 60]].tolist() == [0, 2, 2, 3, 4]
