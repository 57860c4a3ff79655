"""A tile that was solved through a stack, with its doubts and uncertainty."""

import numpy as np

from ..confidence.films import doubt_plateaus, unresolved
from ..confidence.pixels import Residuals, doubt_heights
from ..confidence.uncertainty import local_uncertainty_nm
from ..optics.films import material_and_top
from ..optics.grid import phasor
from ..reconstruction.field import FieldFit
from ..reconstruction.films import FilmSolver
from ..unwrapping.plateaus import relief_at_boundaries
from .tile_job import Tile, TileFrames, stack_histories


def judged_film(
    frames: TileFrames, fits: list[FieldFit], solver: FilmSolver, tilt_nm: np.ndarray, slope_known: bool
) -> Tile:
    grid, fit, plateaus, depth = solver.grid, solver.fit, solver.plateaus, solver.thicknesses
    height, fields, labels = solver.height_nm, grid.crop(solver.fields), plateaus.labels
    material, top_nm = material_and_top(depth.thickness_nm)
    if material.any():
        height += relief_at_boundaries(fields * fit.phasors(-height), fit.rates, labels, material > 0)
    rest = fields * fit.phasors(-height)
    rest *= phasor(-np.angle((rest * (labels == 0)).sum(axis=(1, 2), keepdims=True)))
    spectra = [fit.spectra(colour) for colour in range(len(fit.models))]
    residuals = Residuals.of_spectra(spectra, fit.models, frames.views, grid)
    amplitude, agreeing = np.maximum(np.abs(plateaus.flat).min(axis=0), 1e-3), np.zeros_like(height)
    gain, na = float(frames.gain.min()), frames.optics[0].objective_na
    doubt = doubt_heights(residuals, height, amplitude, gain, agreeing, fit.rates, grid.pixel_um, na)
    doubt |= doubt_plateaus(plateaus, depth, grid.pixel_um)[labels] | unresolved(plateaus, fields)
    step_uncertainty = depth.step_uncertainty_nm.astype(np.float32)[labels]
    return Tile(
        field=rest * frames.gain,
        doubt=doubt,
        history=stack_histories([each.history for each in fits]),
        misfit=residuals.misfit,
        transforms=np.array([work for each in fits for work in each.work_done] + fit.work_done),
        height_nm=height + tilt_nm,
        uncertainty_nm=local_uncertainty_nm(residuals, amplitude, agreeing, fit.rates, step_uncertainty),
        thickness_nm=np.where(material, 0, top_nm).astype(np.float32)[labels],
        material=material[labels],
        thickness_uncertainty_nm=step_uncertainty,
        ground_nm=np.array([depth.thickness_nm[0], depth.ground_uncertainty_nm]),
        slope_known=slope_known,
    )
