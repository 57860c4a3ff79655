"""One tile, from frames to fields and heights."""

from dataclasses import replace

import numpy as np

from ..arrays.device import Device
from ..arrays.memory import is_on_host
from ..arrays.operations import phasor
from ..doubt import Doubt
from ..numerics.parallel import Mapper
from ..optics.description import Optics
from ..optics.patch import COARSE_DENSITY, Patch
from ..solver.doubt.materials import faint_steps_px
from ..solver.doubt.pixels import Residuals, colour_disagreement_rad, cut_off, doubt_fields, doubt_heights
from ..solver.doubt.regions import adrift, has_failed_step, too_tall
from ..solver.doubt.shapes import beside_tall_walls
from ..solver.doubt.uncertainty import local_uncertainty_nm, narrowness_nm
from ..solver.regions.boundaries import read_boundaries
from ..solver.regions.placing import NARROW_UM, SAME_NM
from ..solver.regions.walls import wall_offsets_nm
from ..solver.regions.wraps import nearest_alias_rad, step_range_nm
from ..solver.schedule import FINE, TRANSMISSION, Kind, Plan
from ..solver.start.colours import finish_fields, is_sloping, kind_of, level_fields, start_fields
from ..solver.start.field import FieldFit
from ..solver.surface.bare import HeightSolver
from ..solver.surface.films import FilmSolver
from ..storage.capture import Capture
from ..tiling.wraps import TileRegions
from .film_tiles import judged_film
from .paper_solver import solve_paper_tile
from .preview_tiles import previewed
from .tile_job import Tile, TileFrames, TileJob, stack_histories

_SMOOTH_MISFIT = 0.05  # a sample with no edges fits far better than this, unless its steepness is wrong
_BROAD_SHARE = 0.05  # of a tile: more than walls that have moved could account for


def solve_tile(capture: Capture, job: TileJob, mapper: Mapper, device: Device) -> Tile:
    """`mapper` shares out the colours, and does not change the result."""
    tile = device.run(lambda like: _solve(capture, job, Plan(job.schedule).on(like, mapper)))
    tile.gpu_problem = "" if tile.is_on_gpu else device.problem
    return tile


def _solve(capture: Capture, job: TileJob, plan: Plan) -> Tile:
    with plan.observer.stage("reading"):
        frames = TileFrames(capture, job, plan.like)
    if job.settings.method == "paper":
        tile = solve_paper_tile(frames, plan.map)
    elif not job.with_height:
        tile = _solve_fields(frames, plan)
    elif job.surveyed is not None:
        tile = _solve_surface(frames, [], job.surveyed, frames.optics, frames.patches(1.0), job.schedule.surveyed, plan)
    else:
        tile = _solve_heights(frames, plan)
    tile.log, tile.is_on_gpu = plan.observer.entries, not is_on_host(plan.like)
    return tile


def _solve_fields(frames: TileFrames, plan: Plan) -> Tile:
    grid = frames.job.grid
    with plan.observer.stage("fields"):
        fits = start_fields(frames.patches(1.0), frames.optics, replace(plan, schedule=FINE))
        finish_fields(fits, TRANSMISSION, plan)
    residuals = Residuals.of_spectra([fit.spectra() for fit in fits], [fit.model for fit in fits], frames.views, grid)
    return Tile(
        grid.crop(level_fields(fits, grid).values) * frames.gain,
        doubt_fields(residuals),
        stack_histories([fit.history for fit in fits]),
        residuals.misfit,
        np.array([work for fit in fits for work in fit.work_done]),
    )


def _solve_heights(frames: TileFrames, plan: Plan) -> Tile:
    job, schedule = frames.job, plan.schedule
    with plan.observer.stage("fields"):
        optics, patches = frames.lit_optics(), frames.sparse_patches()
        fits = start_fields(patches, optics, plan)
        kind: Kind = "films" if job.film else kind_of(fits)
        plan.observer.decision(f"it takes the rounds for {kind}")
        rounds = schedule.rounds_for(kind)
        finish_fields(fits, rounds.fields, plan)
        fields = level_fields(fits, job.grid)
    optics = [each.with_tilt(fields.slopes_na.mean(axis=0)) for each in optics]
    if kind == "blank":  # its border cuts no feature, and the free margin has only taken up the dim frames' errors
        fields = replace(fields, values=job.grid.extend(job.grid.crop(fields.values)))
    if not rounds.surface:
        return previewed(frames, fits, fields.values, optics)
    if job.is_edgeless and is_sloping(fits):  # it is judged by its misfit, so that has to settle at any effort
        rounds = FINE.rounds_for(kind)
    patches = patches if schedule.density == COARSE_DENSITY else frames.patches(schedule.density)
    return _solve_surface(frames, fits, fields.values, optics, patches, rounds.surface, plan)


def _solve_surface(
    frames: TileFrames,
    fits: list[FieldFit],
    fields: np.ndarray,
    optics: list[Optics],
    patches: list[Patch],
    rounds: tuple[int, ...],
    plan: Plan,
) -> Tile:
    job, (tilt_nm, slope_known) = frames.job, frames.tilt(optics[0])
    with plan.observer.stage("surface"):
        if job.film:
            film = FilmSolver(patches, optics, job.grid, fields, plan, job.film)
            film.solve(rounds)
            return judged_film(frames, fits, film, tilt_nm, slope_known)
        solver = HeightSolver(patches, optics, job.grid, fields, plan, job.expected, cut=frames.excerpt)
        solver.solve(rounds, job.surveyed_nm if job.start_nm is None else job.start_nm - tilt_nm)
    with plan.observer.stage("judging"):
        return _judged(frames, fits, solver, tilt_nm, slope_known)


def _judged(
    frames: TileFrames, fits: list[FieldFit], solver: HeightSolver, tilt_nm: np.ndarray, slope_known: bool
) -> Tile:
    job, grid, unwrapped, rates = frames.job, solver.grid, solver.unwrapped, solver.fit.rates
    division, graph, placement = unwrapped.division, unwrapped.graph, unwrapped.placement
    height, fields = unwrapped.height_nm, grid.crop(solver.fields)
    rest = fields * solver.fit.phasors(-height) * phasor(-unwrapped.offsets)[:, None, None]
    residuals = Residuals.of(solver.evidence.residual_power, solver.fit.models, frames.views, grid)
    amplitude, disagreement = np.maximum(division.level.min(axis=0), 1e-3), colour_disagreement_rad(rest, rates)
    gain, na = float(frames.gain.min()), frames.optics[0].objective_na
    rest_rad = unwrapped.rest_rad
    astray = colour_disagreement_rad(rest * phasor(-rest_rad.T)[:, division.labels], rates)
    doubt = doubt_heights(residuals, height, amplitude, gain, astray, rates, grid.pixel_um, na)
    found_tall = unwrapped.mostly(solver.searched.is_tall)
    wary = has_failed_step(graph, placement, among=job.layout.own_area_px(job.window, division.labels) > 0)
    doubt |= np.uint8(Doubt.WRAP) * cut_off(
        doubt, division.labels, graph.width_um, solver.wall_evidence, wary, disagreement / nearest_alias_rad(rates)
    )
    doubt |= np.uint8(Doubt.COLOURS) * adrift(graph, placement, division)
    tall = too_tall(graph, placement, found_tall, grid.pixel_um)[division.labels] | solver.searched.unconfirmed
    tall |= solver.searched.is_tall & _is_unvouched(job, height)
    doubt |= np.uint8(Doubt.WRAP) * tall | np.uint8(Doubt.EDGE) * beside_tall_walls(height, step_range_nm(rates))
    if job.is_edgeless and residuals.misfit > _SMOOTH_MISFIT and is_sloping(fits):
        doubt |= np.uint8(Doubt.MISFIT)
    narrowness = narrowness_nm(placement.step_nm, graph.width_um)[division.labels]
    boundaries = read_boundaries(fields, rates, division, solver.wall_evidence, job.layout.weights(job.window) + 0.01)
    # A tall step dims the fields beside it, which must not pass for a second material.
    boundaries.brighter[found_tall[boundaries.regions].any(axis=1)] = 0
    return Tile(
        field=rest * frames.gain,
        doubt=doubt,
        history=stack_histories([fit.history for fit in fits] or solver.fit.colour_losses),
        misfit=residuals.misfit,
        transforms=np.array([work for fit in fits for work in fit.work_done] + solver.fit.work_done),
        height_nm=height + tilt_nm,
        uncertainty_nm=local_uncertainty_nm(residuals, amplitude, disagreement, rates, narrowness),
        wall_offset_nm=wall_offsets_nm(height, division.labels, fields),
        labels=division.labels,
        regions=TileRegions(boundaries.rebased(placement.base_nm, rates), graph.area_px, graph.width_um, rest_rad),
        faint_steps_px=faint_steps_px(fields, height, division.labels) * (not found_tall.any()),
        tall_px=int(np.count_nonzero(graph.width_um[division.labels[tall]] > NARROW_UM)),
        slope_known=slope_known,
    )


def _is_unvouched(job: TileJob, height_nm: np.ndarray) -> bool:
    """The optics bend to the tall steps that they are fitted with, so those must have been sure, and still stand."""
    if not job.are_tall_steps_sure:
        return True
    if job.surveyed_nm is None:
        return False
    change_nm = (height_nm - job.surveyed_nm)[::4, ::4]
    return bool(np.mean(np.abs(change_nm - np.median(change_nm)) > SAME_NM) > _BROAD_SHARE)
