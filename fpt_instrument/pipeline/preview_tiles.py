"""One tile of a preview: each colour's field, unwrapped but never fitted as a surface, on fewer pixels."""

import numpy as np

from ..arrays.operations import phasor
from ..doubt import Doubt
from ..optics.description import Optics
from ..solver.doubt.misfit import misfit
from ..solver.doubt.shapes import step_edges
from ..solver.regions.boundaries import read_boundaries
from ..solver.regions.unwrapping import unwrap_fields
from ..solver.start.field import FieldFit
from ..tiling.wraps import TileRegions
from .tile_job import Tile, TileFrames, stack_histories

_UNCERTAINTY_NM = 15.0  # standard: about the rms error on simulated chips


def previewed(frames: TileFrames, fits: list[FieldFit], fields: np.ndarray, optics: list[Optics]) -> Tile:
    job, grid, stored = frames.job, frames.job.grid, frames.job.layout.stored(frames.job.window)
    tilt_nm, slope_known = frames.tilt(optics[0])
    fields, rates = grid.crop(fields)[:, *stored].copy(), np.array([each.phase_per_nm for each in optics])
    unwrapped = unwrap_fields(fields, rates, grid.pixel_um * job.layout.stride, job.expected)
    division, graph, base_nm = unwrapped.division, unwrapped.graph, unwrapped.placement.base_nm
    height = unwrapped.height_nm
    rest = fields * phasor(-rates.astype(np.float32)[:, None, None] * height - unwrapped.offsets[:, None, None])
    boundaries = read_boundaries(fields, rates, division).rebased(base_nm, rates)
    return Tile(
        field=rest * frames.gain,
        doubt=np.uint8(Doubt.EDGE) * step_edges(height),
        history=stack_histories([fit.history for fit in fits]),
        misfit=_misfit(fits, frames),
        transforms=np.array([work for fit in fits for work in fit.work_done]),
        height_nm=height + tilt_nm[stored],
        uncertainty_nm=np.full(height.shape, _UNCERTAINTY_NM, np.float32),
        labels=division.labels,
        regions=TileRegions(boundaries, graph.area_px, graph.width_um, unwrapped.rest_rad),
        slope_known=slope_known,
    )


def _misfit(fits: list[FieldFit], frames: TileFrames) -> float:
    """From each fit's last evaluation, which spares one more."""
    models = [fit.model for fit in fits]
    unexplained = np.mean([model.frame_losses.mean() for model in models])
    contrast = np.mean([model.patch.contrast_power.mean() for model in models])
    noise = np.mean([view.noise(model.optics) for view, model in zip(frames.views, models, strict=True)])
    return float(misfit(unexplained, contrast, float(noise)))
