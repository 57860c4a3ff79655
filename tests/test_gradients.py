"""Every analytic gradient against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from fpt_instrument import Capture
from fpt_instrument.bench.survey import quantities as q
from fpt_instrument.optics.grid import Grid
from fpt_instrument.optics.model import FrameModel
from fpt_instrument.optics.sample import SampleModel
from fpt_instrument.optics.stop import Stop
from fpt_instrument.paper.fields import PaperModel
from fpt_instrument.pipeline.described import describe
from fpt_instrument.pipeline.reading import read_views
from fpt_instrument.solver.schedule import Plan
from fpt_instrument.solver.start.field import FieldFit
from fpt_instrument.solver.steps.flat_regions import FlatRegionFit, FlatRegions
from fpt_instrument.solver.surface.fit import SurfaceFit


@pytest.fixture(scope="module")
def problem(small):
    with Capture(small.capture) as capture:
        optics = [replace(each, defocus_um=z) for each, z in zip(describe(capture).optics, (4.0, -4.0), strict=True)]
        views = read_views(capture, np.s_[16:112, 32:128], optics)
    return [view.patch(each) for view, each in zip(views, optics, strict=True)], optics


def assert_gradient(objective, point, step):
    """Along the gradient itself, and along two random halves of it."""
    gradient, random = np.zeros_like(point), np.random.default_rng(1)
    objective(point, gradient)
    for mask in (1, *(random.random(point.size) < 0.5 for _ in range(2))):
        move = gradient * mask * np.float32(step / np.linalg.norm(gradient * mask))
        change = objective(point + move, np.zeros_like(point)) - objective(point - move, np.zeros_like(point))
        assert change / 2 == pytest.approx(gradient @ move, rel=0.02)


@pytest.mark.parametrize("single_mode", [False, True])
@pytest.mark.parametrize(("mean_share", "reach"), [(1.0, 1.0), (0.1, 1.0), (0.1, 0.6)])
def test_field_gradient(problem, single_mode, mean_share, reach):
    fit = FieldFit(FrameModel(problem[0][1], problem[1][1]), reach=reach)
    fit.model.single_mode, fit.model.mean_share = single_mode, mean_share
    fit.advance(3)
    assert_gradient(fit.objective, fit.begin(), 2e-3)


def test_flat_regions_gradient(problem):
    y, x = np.indices((128, 128))
    labels, random = (x + 0.3 * y > 80) + 2 * (np.hypot(x - 45, y - 60) < 12), np.random.default_rng(0)
    start = FlatRegions(labels, np.array([0, 1500.0, -400]), random.normal(0, 0.4, (2, 3, 2)) @ (1, 1j))
    fit = FlatRegionFit(*problem, Grid((96, 96), 128, 1, 0.274), start)
    fit.move_walls(2, 3)  # near enough for the walls to have light of their own
    point, gradient = fit.begin(), fit.begin()
    assert_gradient(fit.objective, point, 2e-3)
    fit.objective(point, gradient)
    # Heights, an amplitude, a phase and the walls' light are too few to show in that.
    for at in (0, 1, 4, 10, 17, 23):
        move = np.float32(2e-3) * (np.arange(point.size) == at)
        change = fit.objective(move, point.copy()) - fit.objective(-move, point.copy())
        assert change / 4e-3 == pytest.approx(gradient[at], rel=0.03, abs=2e-4)


@pytest.mark.parametrize("with_bandwidth", [False, True])
def test_surface_gradient(problem, with_bandwidth):
    fit, random = SurfaceFit(*problem, 128, Plan()), np.random.default_rng(0)
    height = random.normal(0, 20, (128, 128)) + 900 * (np.arange(128) > 70)
    fit.restart_from(height.astype(np.float32), 1 + 0.2j * random.normal(size=(2, 128, 128)))
    for colour in range(2 * with_bandwidth):
        fit.set_factors(colour, SampleModel(None, problem[1]).factors(colour, 2 * height, 0, np.zeros(7)))
    assert_gradient(fit.objective, fit.begin(), 2e-3)


def test_a_tall_steps_two_modes_keep_its_light_and_lose_the_coherence_of_a_gaussian_line(problem):
    green, steps_nm = problem[1][1], np.array([[0.0, 500, -1500, 2800]])
    coherent, rest = SampleModel(None, problem[1]).factors(1, steps_nm, 0, np.zeros(7))[:, 0]
    expected = np.exp(-2 * (2 * np.pi * steps_nm * green.relative_bandwidth / 515) ** 2)
    assert np.abs(coherent) == pytest.approx(expected, abs=0.015)
    assert np.abs(coherent) ** 2 + np.abs(rest) ** 2 == pytest.approx(1, abs=1e-4)


QUANTITIES = q.Quantities(aberration_terms=11, leds=25)
EDGE_LED, INNER_LED = 12, 2
PROBES = {
    "defocus": (q.DEFOCUS, 0.05),
    "aperture": (q.APERTURE, 1e-4),
    "radius": (q.LOG_RADIUS, 0.03),
    "apodisation": (q.APODISATION, 0.01),
    "spread of focus": (q.LOG_FOCUS_VARIANCE, 0.05),
    "leak": (q.LEAK_ODDS, 0.1),
    "stop's radius": (q.STOP_GAP, 1e-4),
    "stop's blur": (q.LOG_STOP_BLUR, 0.05),
    "tilt": (q.TILT_X, 1e-4),
    "astigmatism": (q.FIRST_ABERRATION, 0.02),
    "spherical": (q.FIRST_ABERRATION + 8, 0.02),
    "brightness": (QUANTITIES.of_leds(q.LOG_BRIGHTNESS)[EDGE_LED], 0.02),
    "background": (QUANTITIES.of_leds(q.BACKGROUND)[EDGE_LED], 0.005),
    "edge LED": (QUANTITIES.of_leds(q.LED_Y)[EDGE_LED], 1e-4),
    "inner LED": (QUANTITIES.of_leds(q.LED_X)[INNER_LED], 5e-4),
    "shift": (QUANTITIES.of_leds(q.SHIFT_X)[INNER_LED], 0.01),
    "drift in focus": (QUANTITIES.of_leds(q.SHIFT_Z)[EDGE_LED], 0.1),
}


@pytest.mark.parametrize(("index", "step"), PROBES.values(), ids=PROBES)
def test_optics_gradient(problem, index, step):
    optics = replace(problem[1][1], defocus_um=-5.0, aberration_rad=np.zeros(11), stop=Stop(0.3, 0.0, 0.002))
    optics = replace(optics, focus_variance_um2=1.0).with_tilt(np.array([0.001, -0.0005]))
    fit = FieldFit(FrameModel(problem[0][1], optics, slack_na=0.01))
    fit.model.mean_share = 0.3
    fit.advance(20)
    point, move = fit.begin(), step * (np.arange(QUANTITIES.count) == index)

    def loss(steps):
        fit.model.set_optics(QUANTITIES.changed(optics, steps * move))
        return fit.objective(point, np.zeros_like(point), with_optics=True)

    expected = (loss(9) - loss(7)) / (2 * step)
    loss(8)
    assert QUANTITIES.slopes(fit.model.optics, fit.model.optics_gradient())[index] == pytest.approx(expected, rel=0.08)


def test_paper_gradients(problem):
    model, random = PaperModel(problem[0][1], problem[1][1], 96), np.random.default_rng(0)
    field, pupil = np.exp(0.3j * random.normal(size=(96, 96))).astype(np.complex64), model.first_pupil
    _, by_field, by_pupil, _ = model.gradients(field, pupil)
    change = model.gradients(field + 1e-3 * by_field, pupil)[0] - model.gradients(field - 1e-3 * by_field, pupil)[0]
    assert change / 2e-3 == pytest.approx(2 * np.mean(np.abs(by_field) ** 2), rel=0.01)
    change = model.gradients(field, pupil + 1e-3 * by_pupil)[0] - model.gradients(field, pupil - 1e-3 * by_pupil)[0]
    assert change / 2e-3 == pytest.approx(2 * np.sum(np.abs(by_pupil) ** 2), rel=0.01)
