"""One tile by the paper's two algorithms and nothing else."""

import numpy as np
from scipy import fft

from ..arrays.sizes import fast_size
from ..doubt import Doubt
from ..numerics.parallel import Mapper
from ..optics.model import spectrum_side
from ..paper.fields import paper_field
from ..paper.wraps import refine, search_wraps, synthetic_window_nm, tie_to_dominant_level
from ..solver.doubt.misfit import misfit
from ..solver.doubt.shapes import step_edges
from .tile_job import Tile, TileFrames, stack_histories

_AGREEMENT_NM = 14.0  # half of what separates the nearest wrong pair of red and green wraps


def solve_paper_tile(frames: TileFrames, mapper: Mapper) -> Tile:
    job, patches = frames.job, frames.patches(1.25)
    sizes = [
        max(patch.samples, fast_size(spectrum_side(each, patch.side_um)))
        for patch, each in zip(patches, job.optics, strict=True)
    ]
    objects, pupils, histories = zip(*mapper(paper_field, patches, job.optics, sizes), strict=True)
    shifts = [each.motion_um[:, :2].mean(axis=0) / patches[0].side_um for each in job.optics]
    fields = np.stack([_resize(each, job.grid.size, shift) for each, shift in zip(objects, shifts, strict=True)])
    fields = job.grid.crop(fields) * frames.gain
    worst = max(
        float(misfit(history[-1] / len(patch.measured), patch.contrast_power.mean(), view.noise(each)))
        for history, patch, view, each in zip(histories, patches, frames.views, job.optics, strict=True)
    )
    tile = Tile(fields, np.zeros(fields.shape[1:], np.uint8), stack_histories(histories), worst, np.zeros((0, 3), int))
    tile.pupil = np.stack(
        [
            _rim_to_rim(pupil, each.objective_na / each.wavelength_um * patches[0].side_um)
            for pupil, each in zip(pupils, job.optics, strict=True)
        ]
    )
    if job.with_height:
        wavelength_nm = np.array([each.wavelength_um * 1e3 for each in job.optics])
        fields = tie_to_dominant_level(fields)
        heights = search_wraps(
            np.angle(fields), wavelength_nm, job.settings.height_range_nm or synthetic_window_nm(wavelength_nm)
        )
        tile.height_nm, tile.uncertainty_nm = refine(heights), np.ptp(heights, axis=0) / 2
        tile.field = (fields * np.exp(-4j * np.pi * tile.height_nm / wavelength_nm[:, None, None])).astype(np.complex64)
        tile.doubt = (
            Doubt.COLOURS * (tile.uncertainty_nm > _AGREEMENT_NM / 2) | Doubt.EDGE * step_edges(tile.height_nm)
        ).astype(np.uint8)
    return tile


def _resize(field: np.ndarray, size: int, shift: np.ndarray) -> np.ndarray:
    """And move it back by `shift`, which is (x, y) as shares of its side."""
    orders = np.arange(min(size, len(field))) - min(size, len(field)) // 2
    spectrum = np.zeros((size, size), np.complex64)
    spectrum[np.ix_(orders, orders)] = fft.fft2(field, norm="forward")[np.ix_(orders, orders)]
    spectrum[np.ix_(orders, orders)] *= np.exp(2j * np.pi * (orders * shift[0] + orders[:, None] * shift[1]))
    return fft.ifft2(spectrum, norm="forward")


def _rim_to_rim(pupil: np.ndarray, radius_px: float, size: int = 96) -> np.ndarray:
    index = np.clip(np.rint(len(pupil) // 2 + np.linspace(-radius_px, radius_px, size)).astype(int), 0, len(pupil) - 1)
    return pupil[np.ix_(index, index)]
