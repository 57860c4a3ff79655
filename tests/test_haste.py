"""The short cuts of `fast` effort."""

import numpy as np
import pytest

from fpt_instrument import Capture, Settings
from fpt_instrument.optics.grid import Grid
from fpt_instrument.optics.model import FrameModel
from fpt_instrument.pipeline.described import describe
from fpt_instrument.pipeline.reading import read_views
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from fpt_instrument.pipeline.surveying import Survey
from fpt_instrument.solver.regions.unwrapping import unwrap_fields
from fpt_instrument.solver.schedule import FAST
from fpt_instrument.solver.start.field import FieldFit
from fpt_instrument.solver.start.sagging import STALLED, level_sagging
from fpt_instrument.solver.steps.excerpts import boundary_boxes, excerpts
from fpt_instrument.solver.surface.bare import HeightSolver
from fpt_instrument.tiling.layout import Layout, grid_for
from hardware_sim.samples import Feature, Pattern

from .support import Simulated, read


@pytest.fixture(scope="module")
def patches_and_optics(small):
    with Capture(small.capture) as capture:
        optics = describe(capture).optics
        views = read_views(capture, np.s_[0:128, 0:160], optics)
    side_px = grid_for((128, 160), optics, views[0].pixel_um).side_px
    return [view.patch(each, side_px=side_px) for view, each in zip(views, optics, strict=True)], optics


@pytest.mark.parametrize("ground_sag", [0.0, 0.7])
def test_a_sagging_plateau_takes_the_step_of_its_sound_boundary_and_a_level_one_is_left(patches_and_optics, ground_sag):
    fits = [FieldFit(FrameModel(*each)) for each in zip(*patches_and_optics, strict=True)]
    size = max(fit.transform.size for fit in fits)
    y, x = np.indices((size, size)) - size // 2
    plateau, middle = np.maximum(abs(x), abs(y)) < 30, np.maximum(abs(x), abs(y)) < 22
    sag = np.clip(x / 30, 0, 1)
    dragged = ground_sag * x / 30 * np.clip((45 - np.maximum(abs(x), abs(y))) / 10, 0, 1)
    for fit, phase in zip(fits, (2.0 * plateau, (2.8 - 0.9 * sag) * plateau + dragged), strict=True):
        fit.start_afresh(np.exp(1j * phase))
    strains = np.zeros((2, size, size), np.float32)
    strains[1, (x > 5) & (abs(np.maximum(abs(x), abs(y)) - 30) < 4)] = 3 * STALLED

    assert level_sagging(fits, strains) == [fits[1]]
    red, green = (np.angle(fit.field(size)) for fit in fits)
    assert np.abs(green[middle] - 2.8).max() < 0.15 and np.abs(red[middle] - 2.0).max() < 0.15
    assert np.abs(green[np.maximum(abs(x), abs(y)) == 45]).max() < 0.1


def test_a_lane_is_levelled_by_its_sound_boundary_though_the_plateau_beyond_it_is_smaller(patches_and_optics):
    fits = [FieldFit(FrameModel(*each)) for each in zip(*patches_and_optics, strict=True)]
    size = max(fit.transform.size for fit in fits)
    _, x = np.indices((size, size)) - size // 2
    lane, middle = (x >= -20) & (x < 35), (x > -14) & (x < 29)
    sag = np.clip((35 - x) / 55, 0, 1)
    for fit, phase in zip(fits, (2.0 * lane, (2.8 - 0.9 * sag) * lane), strict=True):
        fit.start_afresh(np.exp(1j * phase))
    strains = np.zeros((2, size, size), np.float32)
    strains[1, abs(x + 20) < 4] = 3 * STALLED

    assert level_sagging(fits, strains) == [fits[1]]
    assert np.median(np.angle(fits[1].field(size))[middle]) == pytest.approx(2.8, abs=0.15)


@pytest.fixture
def as_a_wide_fields_tile(monkeypatch):
    """A small field starts from the survey's surface, and so takes none of these short cuts."""
    monkeypatch.setattr(Survey, "surface_on", lambda *_: None)


@pytest.mark.usefixtures("as_a_wide_fields_tile")
def test_a_wrong_wrap_is_mended_and_fitted_again(small, tmp_path, monkeypatch):
    solve, solvers = HeightSolver.solve, []
    groove = small.truth < -400

    def from_a_wrong_wrap(solver, evaluations, start_nm=None):
        if evaluations == FAST.plateaus.surface:  # and so not the survey's
            solvers.append(solver)
            start_nm = solver.height_nm + np.float32(1300) * groove  # four wraps of red, and nearly five of green
        solve(solver, evaluations, start_nm)

    monkeypatch.setattr(HeightSolver, "solve", from_a_wrong_wrap)
    reconstruct_capture(small.capture, tmp_path / "result.h5", Settings(effort="fast"))
    assert np.median(read(tmp_path / "result.h5", "height_nm")[groove]) == pytest.approx(-420, abs=10)
    assert len(solvers) == 1
    fitted_nm = solvers[0].grid.crop(solvers[0].fit.height_nm)
    depth_nm = np.median(fitted_nm[groove]) - np.median(fitted_nm)
    assert depth_nm == pytest.approx(-420, abs=30)


def test_a_plateau_that_fills_the_tile_is_tried_on_a_stretch_of_its_boundary():
    y, x = np.indices((600, 600))
    plateau, rates = x + 0.2 * y > 330, np.array([0.0196, 0.0240])
    unwrapped = unwrap_fields(np.exp(1j * rates[:, None, None] * 400 * plateau).astype(np.complex64), rates, 0.274)
    contested = unwrapped.placement.parent >= 0
    (part,) = excerpts(boundary_boxes(unwrapped, contested), contested, Grid((600, 600), 720, 1, 0.274))
    assert part.grid.size < 250 and 0.3 < plateau[part.window].mean() < 0.7
    assert all(axis.start > 100 and axis.stop < 500 for axis in part.window)


def test_what_lies_deep_in_an_overlap_is_not_a_tiles_own():
    layout = Layout([slice(0, 200)], [slice(0, 200), slice(104, 304)], 256, 96, 1)
    labels = np.zeros((200, 200), int)
    labels[:, :20], labels[:, -20:] = 1, 2
    assert layout.own_area_px(layout.windows[0], labels)[1:].tolist() == [4000, 0]
    assert layout.own_area_px(layout.windows[1], labels)[1:].tolist() == [0, 4000]


@pytest.mark.usefixtures("as_a_wide_fields_tile")
@pytest.mark.parametrize(("step_nm", "kind"), [(12, "blank"), (60, "plateaus")])
def test_low_relief_takes_the_short_rounds_and_keeps_its_height(tmp_path, step_nm, kind):
    run = Simulated(tmp_path, Pattern([Feature(0, 0, 14, 14, step_nm)]), (128, 128)).solve(effort="fast")
    assert f"it takes the rounds for {kind}" in read(run.result, "log").decode()
    assert run.feature_errors.max() < 0.06 * step_nm and run.reliable.mean() > 0.95
