"""A tile that was solved through a stack, with its doubts and uncertainty."""

import numpy as np

from ..arrays.operations import phasor
from ..doubt import Doubt
from ..optics.sample import material_and_top
from ..solver.doubt.films import doubt_plateaus, strained_plateaus, unresolved
from ..solver.doubt.pixels import Residuals, doubt_heights
from ..solver.doubt.uncertainty import dish_uncertainty_nm, local_uncertainty_nm
from ..solver.start.field import FieldFit
from ..solver.surface.films import FilmSolver
from .tile_job import Tile, TileFrames, stack_histories


def judged_film(
    frames: TileFrames, fits: list[FieldFit], solver: FilmSolver, tilt_nm: np.ndarray, slope_known: bool
) -> Tile:
    grid, fit, plateaus, depth = solver.grid, solver.fit, solver.plateaus, solver.thicknesses
    height, fields, labels = solver.height_nm, grid.crop(solver.fields), plateaus.labels
    material, top_nm = material_and_top(depth.thickness_nm)
    dishes, inlays = solver.dishes, frames.job.film.inlays if frames.job.film else []
    offset_nm, offset_uncertainty_nm = np.array(
        [(0, 0), *((each.offset_nm, each.offset_uncertainty_nm) for each in inlays)], "f"
    )[material].T
    height += offset_nm[labels]
    rest = fields * fit.phasors(-height)
    rest *= phasor(-np.angle((rest * (labels == 0)).sum(axis=(1, 2), keepdims=True)))
    solver.weigh_evidence()
    residuals = Residuals.of(solver.evidence.residual_power, fit.models, frames.views, grid)
    amplitude, agreeing = np.maximum(np.abs(plateaus.flat).min(axis=0), 1e-3), np.zeros_like(height)
    gain, na = float(frames.gain.min()), frames.optics[0].objective_na
    doubt = doubt_heights(residuals, height, amplitude, gain, agreeing, fit.rates, grid.pixel_um, na)
    doubt |= doubt_plateaus(plateaus, depth, grid.pixel_um)[labels] | unresolved(plateaus, solver.undished)
    doubt |= np.uint8(Doubt.MISFIT) * strained_plateaus(plateaus, depth, *solver.evidence[:2])[labels]
    step_uncertainty = np.hypot(depth.step_uncertainty_nm, offset_uncertainty_nm).astype(np.float32)[labels]
    film_excess_nm = dishes.excess_nm * (material == 0)[labels]
    dish_nm = dish_uncertainty_nm(film_excess_nm, solver.steps_nm, labels, depth.ground_uncertainty_nm)
    step_uncertainty = np.hypot(step_uncertainty, dish_nm)
    step_uncertainty = np.hypot(step_uncertainty, dishes.undecided_nm)
    return Tile(
        field=rest * frames.gain,
        doubt=doubt,
        history=stack_histories([each.history for each in fits]),
        misfit=residuals.misfit,
        transforms=np.array([work for each in fits for work in each.work_done] + fit.work_done),
        height_nm=height + tilt_nm,
        uncertainty_nm=local_uncertainty_nm(
            residuals, amplitude / dishes.noise_gain, agreeing, fit.rates, step_uncertainty
        ),
        wall_offset_nm=solver.wall_offsets_nm(height),
        thickness_nm=np.where(material, 0, top_nm).astype(np.float32)[labels] + film_excess_nm,
        material=material[labels],
        thickness_uncertainty_nm=step_uncertainty,
        ground_nm=np.array([depth.thickness_nm[0], depth.ground_uncertainty_nm]),
        open_steps=np.column_stack([plateaus.area_px, solver.steps_nm, depth.rival_step_nm])[depth.ambiguous],
        slope_known=slope_known,
    )
