"""One tile, from frames to fields and heights."""

import numpy as np

from ..confidence.materials import faint_steps_px
from ..confidence.pixels import Residuals, colour_disagreement_rad, cut_off, doubt_fields, doubt_heights
from ..confidence.regions import adrift, has_tall_steps, too_tall
from ..confidence.shapes import beside_tall_walls
from ..confidence.uncertainty import local_uncertainty_nm, narrowness_nm
from ..doubt import Doubt
from ..numerics.parallel import Mapper
from ..optics.grid import phasor
from ..reconstruction.colours import finish_fields, finish_plateaus, is_sloping, level_fields, start_fields
from ..reconstruction.field import FieldFit
from ..reconstruction.films import FilmSolver
from ..reconstruction.heights import HeightSolver
from ..storage.capture import Capture
from ..unwrapping.boundaries import read_boundaries
from ..unwrapping.whole_field import TileRegions
from ..unwrapping.wraps import nearest_alias_rad, step_range_nm
from .film_tiles import judged_film
from .paper_solver import solve_paper_tile
from .preview_tiles import solve_preview_tile
from .tile_job import Tile, TileFrames, TileJob, stack_histories

_FAST_ROUNDS, _FINE_ROUNDS = (8,), (15, 40)
_SLOPING_ROUNDS, _SURVEYED_ROUNDS = (6,), (25,)
_FAST_FILM_ROUNDS, _FINE_FILM_ROUNDS = (10,), (15, 20, 30)
_FINE_FIELD_EVALUATIONS, _ONLY_FIELD_EVALUATIONS = 80, 100
_SMOOTH_MISFIT = 0.05  # a sample with no edges fits far better than this, unless its steepness is wrong


def solve_tile(capture: Capture, job: TileJob, mapper: Mapper) -> Tile:
    """`mapper` shares out the colours, and does not change the result."""
    frames = TileFrames(capture, job)
    if job.settings.method == "paper":
        return solve_paper_tile(frames, mapper)
    if job.settings.effort == "preview":
        return solve_preview_tile(frames, mapper)
    if not job.with_height:
        return _solve_fields(frames, mapper)
    if job.surveyed is not None:
        return _finish_surveyed(frames, job.surveyed, mapper)
    return _solve_heights(frames, mapper)


def _solve_fields(frames: TileFrames, mapper: Mapper) -> Tile:
    grid = frames.job.grid
    fits = start_fields(frames.patches(1.0), frames.optics, mapper=mapper)
    finish_fields(fits, _ONLY_FIELD_EVALUATIONS, mapper)
    residuals = Residuals.of_spectra([fit.spectra() for fit in fits], [fit.model for fit in fits], frames.views, grid)
    return Tile(
        grid.crop(level_fields(fits, grid).values) * frames.gain,
        doubt_fields(residuals),
        stack_histories([fit.history for fit in fits]),
        residuals.misfit,
        np.array([work for fit in fits for work in fit.work_done]),
    )


def _solve_heights(frames: TileFrames, mapper: Mapper) -> Tile:
    job, grid, fine = frames.job, frames.job.grid, frames.job.layout.fine
    optics, patches = frames.lit_optics(), frames.sparse_patches()
    fits = start_fields(patches, optics, mapper=mapper, hasty=not fine)
    # A fit of plateaus settles quickly, and one of slopes creeps.
    careful = fine or is_sloping(fits)
    if careful:
        finish_fields(fits, _FINE_FIELD_EVALUATIONS, mapper)
    else:
        finish_plateaus(fits, mapper)
    fields = level_fields(fits, grid)
    optics = [each.with_offset(fields.slopes_na.mean(axis=0)) for each in optics]
    tilt_nm, slope_known = frames.tilt(optics[0])
    patches = frames.patches(1.0) if fine else patches
    if job.film:
        film_solver = FilmSolver(patches, optics, grid, fields.values, job.film, mapper=mapper, hasty=not fine)
        film_solver.solve(_FINE_FILM_ROUNDS if fine else _FAST_FILM_ROUNDS)
        return judged_film(frames, fits, film_solver, tilt_nm, slope_known)
    solver = HeightSolver(
        patches,
        optics,
        grid,
        fields.values,
        job.settings.height_range_nm,
        job.alone,
        mapper=mapper,
        cut=None if fine else frames.excerpt,
    )
    solver.solve(_surface_rounds(frames, careful), None if job.start_nm is None else job.start_nm - tilt_nm)
    return _judged(frames, fits, solver, tilt_nm, slope_known)


def _finish_surveyed(frames: TileFrames, fields: np.ndarray, mapper: Mapper) -> Tile:
    """The survey has fitted this surface to sparser samples of the frames, so one round on all of them is left."""
    job, (tilt_nm, slope_known) = frames.job, frames.tilt(frames.optics[0])
    window_nm, patches = job.settings.height_range_nm, frames.patches(1.0)
    solver = HeightSolver(patches, frames.optics, job.grid, fields, window_nm, strict=True, mapper=mapper)
    solver.solve(_SURVEYED_ROUNDS, None if job.start_nm is None else job.start_nm - tilt_nm)
    return _judged(frames, [], solver, tilt_nm, slope_known)


def _surface_rounds(frames: TileFrames, sloping: bool) -> tuple[int, ...]:
    """A sloping sample with no edges is judged by its misfit, so that has to settle at any effort."""
    if frames.job.layout.fine or (sloping and frames.optics[0].sees_no_edges):
        return _FINE_ROUNDS
    return _SLOPING_ROUNDS if sloping else _FAST_ROUNDS


def _judged(
    frames: TileFrames, fits: list[FieldFit], solver: HeightSolver, tilt_nm: np.ndarray, slope_known: bool
) -> Tile:
    job, grid, unwrapped, rates = frames.job, solver.grid, solver.unwrapped, solver.fit.rates
    division, terrain, placement = unwrapped.division, unwrapped.terrain, unwrapped.placement
    height, fields = unwrapped.height_nm, grid.crop(solver.fields)
    rest = fields * solver.fit.phasors(-height) * phasor(-unwrapped.offsets)[:, None, None]
    residuals = Residuals.of(solver.residual_power, solver.fit.models, frames.views, grid)
    amplitude, disagreement = np.maximum(division.level.min(axis=0), 1e-3), colour_disagreement_rad(rest, rates)
    gain, na = float(frames.gain.min()), frames.optics[0].objective_na
    rest_rad = unwrapped.rest_rad
    astray = colour_disagreement_rad(rest * phasor(-rest_rad.T)[:, division.labels], rates)
    doubt = doubt_heights(residuals, height, amplitude, gain, astray, rates, grid.pixel_um, na)
    scanned = solver.scanned_regions
    wary = bool(scanned.any()) or has_tall_steps(
        terrain, placement, among=job.layout.own_area_px(job.window, division.labels) > 0
    )
    doubt |= np.uint8(Doubt.WRAP) * cut_off(
        doubt, division.labels, terrain.width_um, solver.testimony, wary, disagreement / nearest_alias_rad(rates)
    )
    doubt |= np.uint8(Doubt.COLOURS) * adrift(terrain, placement, division)
    tall = too_tall(terrain, placement, scanned, grid.pixel_um)[division.labels] | solver.unconfirmed
    doubt |= np.uint8(Doubt.WRAP) * tall | np.uint8(Doubt.EDGE) * beside_tall_walls(height, step_range_nm(rates))
    if frames.optics[0].sees_no_edges and residuals.misfit > _SMOOTH_MISFIT and is_sloping(fits):
        doubt |= np.uint8(Doubt.MISFIT)
    narrowness = narrowness_nm(placement.step_nm, terrain.width_um)[division.labels]
    boundaries = read_boundaries(fields, rates, division, solver.testimony, job.layout.weights(job.window) + 0.01)
    # A tall step dims the fields beside it, which must not pass for a second material.
    boundaries.brighter[scanned[boundaries.regions].any(axis=1)] = 0
    return Tile(
        field=rest * frames.gain,
        doubt=doubt,
        history=stack_histories([fit.history for fit in fits] or solver.fit.colour_losses),
        misfit=residuals.misfit,
        transforms=np.array([work for fit in fits for work in fit.work_done] + solver.fit.work_done),
        height_nm=height + tilt_nm,
        uncertainty_nm=local_uncertainty_nm(residuals, amplitude, disagreement, rates, narrowness),
        labels=division.labels,
        regions=TileRegions(boundaries.rebased(placement.base_nm, rates), terrain.area_px, terrain.width_um, rest_rad),
        faint_steps_px=faint_steps_px(fields, height, division.labels) * (not scanned.any()),
        tall_px=int(tall.sum()),
        slope_known=slope_known,
    )
