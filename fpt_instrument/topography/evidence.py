"""Which of a tile's heights to doubt, and why. docs/method.md explains each test."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..alignment.texture import has_texture
from ..reconstruction.misfit import misfit
from ..reconstruction.surface import SurfaceFit, onto_grid
from ..storage.result import Doubt
from ..unwrapping.regions import Unwrapped
from ..unwrapping.wraps import nearest_alias_rad
from .tile_solver import TileFrames

STEP_NM = 75.0  # a jump between neighbours that is a step and not a slope
MISMATCH_SHARE = 0.48  # of the phase that tells the nearest wrong wrap from the right one
STRAIN_LIMIT = 0.045  # on the simulator, right wraps stay under 0.03 and wrong ones start near 0.06
MARGIN_LIMIT = 0.05
ASPECT_LIMIT = 0.72  # the paper's 0.75, less the error of a measured width
NOISE_LIMIT_RAD = 0.12
OBLIQUITY_UNCERTAINTY = 0.003


@dataclass(frozen=True)
class Evidence:
    doubt: np.ndarray
    uncertainty_nm: np.ndarray
    misfit: float
    slope_known: bool


def spread(mask: np.ndarray, pixels: int = 1) -> np.ndarray:
    """Grow a mask in all eight directions."""
    result = mask.copy()
    for lines in (result, result.T) * pixels if mask.any() else ():
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return result


def step_edges(height_nm: np.ndarray) -> np.ndarray:
    """The pixels on either side of a step. Each may straddle it, or lie on its other side."""
    edges = np.zeros(height_nm.shape, bool)
    for near, far in (
        (np.s_[:-1], np.s_[1:]),
        (np.s_[:, :-1], np.s_[:, 1:]),
        (np.s_[:-1, :-1], np.s_[1:, 1:]),
        (np.s_[:-1, 1:], np.s_[1:, :-1]),
    ):
        jump = np.abs(height_nm[far] - height_nm[near]) > STEP_NM
        edges[near] |= jump
        edges[far] |= jump
    return edges


def too_narrow(height_nm: np.ndarray, pixel_um: float) -> np.ndarray:
    """Runs, along rows or columns, between a step up and a step down that are too tall for their width."""
    marks = np.zeros(height_nm.shape, bool)
    for lines, out in ((height_nm, marks), (height_nm.T, marks.T)):
        jumps = lines[:, 1:] - lines[:, :-1]
        line, at = np.nonzero(np.abs(jumps) > STEP_NM)
        size, width = jumps[line, at], np.diff(at)
        # A width is known to a pixel; the benefit of half of one goes to the feature.
        depth_limit = ASPECT_LIMIT * 1e3 * pixel_um * (width + 0.5)
        runs = (
            (np.diff(line) == 0)
            & (size[1:] * size[:-1] < 0)
            & (np.minimum(np.abs(size[1:]), np.abs(size[:-1])) >= depth_limit)
        )
        for offset in range(int(width[runs].max(initial=0))):
            inside = runs & (width > offset)
            out[line[:-1][inside], at[:-1][inside] + 1 + offset] = True
    return marks


class Residuals:
    """What a surface fit leaves unexplained, as images of the tile and for each region."""

    def __init__(self, frames: TileFrames, fit: SurfaceFit, unwrapped: Unwrapped) -> None:
        self.noise = float(
            np.mean([view.noise(each) for view, each in zip(frames.views, frames.job.optics, strict=True)])
        )
        self.power, self._bright_field = (power[frames.inner] for power in fit.residual_powers())
        contrasts = [onto_grid(each.model.patch.contrast_power, frames.size, smooth=True) for each in fit.colours]
        self.contrast = np.mean(contrasts, axis=0)[frames.inner]
        self.strain = self.strain_on(unwrapped)

    def strain_on(self, unwrapped: Unwrapped) -> np.ndarray:
        """The share of its rim's contrast that each region leaves unexplained.

        Oblique LEDs see a smaller phase step, by an amount that grows with the true height. A wrong wrap
        sets them against the bright-field ones all along its rim, and nowhere else.
        """
        labels, count = unwrapped.labels, len(unwrapped.margin)
        rim = spread(np.diff(labels, axis=0, append=labels[-1:]) | np.diff(labels, axis=1, append=labels[:, -1:]) != 0)
        excess = self._bright_field[rim] - np.median(self._bright_field[::4, ::4])
        scale = self.contrast[rim] + 20 * self.noise
        return np.bincount(labels[rim], excess, count) / (np.bincount(labels[rim], scale, count) + 1e-9)


def weigh_evidence(
    frames: TileFrames,
    residuals: Residuals,
    unwrapped: Unwrapped,
    rest: np.ndarray,
    rates: np.ndarray,
    tilt_na: np.ndarray,
) -> Evidence:
    """`rest` is each colour's field with the height's phase taken out."""
    job, height, labels = frames.job, unwrapped.height_nm, unwrapped.labels
    noise, residual, contrast = residuals.noise, residuals.power, residuals.contrast
    # Edges throw light far across flat ground, so part of the whole tile's contrast counts everywhere.
    local_misfit = misfit(residual, contrast + 0.8 * contrast.mean(), noise)
    mismatch_limit = MISMATCH_SHARE * nearest_alias_rad(rates)
    disagreement = _disagreement_rad(rest, rates)
    amplitude = np.maximum(unwrapped.level.min(axis=0), 1e-3)
    phase_noise = 1.5 * np.sqrt(residual / len(job.optics[0].brightness)) / amplitude
    edges = step_edges(height)
    slope_known = bool(np.hypot(*tilt_na) < 0.04 * job.optics[0].objective_na) or has_texture(
        frames.views[0], job.optics[0]
    )

    by_region = Doubt.MISFIT * (residuals.strain > STRAIN_LIMIT) | Doubt.COLOURS * (
        unwrapped.mismatch_rad > mismatch_limit
    )
    by_region |= Doubt.WRAP * (unwrapped.margin < MARGIN_LIMIT)
    by_region |= Doubt.ASPECT * (
        np.abs(unwrapped.step_nm) > ASPECT_LIMIT * 1e3 * frames.pixel_um * (unwrapped.width_px + 0.5)
    )
    by_region[unwrapped.order[0]] = 0
    for region in unwrapped.order[1:]:
        # A step measured from a doubtful level is no better than that level.
        by_region[region] |= Doubt.WRAP * bool(by_region[unwrapped.parent[region]])
    doubt = by_region.astype(np.uint8)[labels]
    for bit, mask in (
        (Doubt.MISFIT, _with_inside(local_misfit > 1)),
        (Doubt.COLOURS, disagreement > 1.5 * mismatch_limit),
        (Doubt.WRAP, len(rates) == 1 and not _within_one_wrap(job.height_range_nm, rates[0])),
        (
            Doubt.SIGNAL,
            (np.sqrt(noise) > 4 * NOISE_LIMIT_RAD * amplitude)
            | (phase_noise > NOISE_LIMIT_RAD)
            | (amplitude * frames.gain.min() < 0.1),
        ),
        (Doubt.CLIPPED, _mostly_clipped(frames)),
        (Doubt.ASPECT, too_narrow(height, frames.pixel_um)),
        (Doubt.EDGE, edges),
        (Doubt.SLOPE, _too_steep(height, frames.pixel_um, job.optics[0].objective_na) & ~edges | (not slope_known)),
    ):
        doubt |= np.uint8(bit) * np.asarray(mask, np.uint8)
    phase_variance = phase_noise**2 + disagreement**2 + np.float32(0.008) * local_misfit
    scale_error = (
        OBLIQUITY_UNCERTAINTY
        * np.abs(height)
        * (1 + 6 / (frames.pixel_um * unwrapped.width_px.astype(np.float32)[labels]) ** 2)
    )
    uncertainty = np.sqrt(phase_variance / np.float32(rates @ rates) + scale_error**2)
    # A doubted pixel may be a whole wrap out.
    uncertainty = np.where(doubt > 0, np.maximum(uncertainty, np.float32(np.pi / rates.mean())), uncertainty).astype(
        np.float32
    )
    return Evidence(doubt, uncertainty, float(misfit(residual.mean(), contrast.mean(), noise)), slope_known)


def _within_one_wrap(height_range_nm: tuple[float, float] | None, rate: float) -> bool:
    return height_range_nm is not None and (height_range_nm[1] - height_range_nm[0]) * rate <= 2 * np.pi


def _disagreement_rad(rest: np.ndarray, rates: np.ndarray) -> np.ndarray:
    phase, unit = np.angle(rest), (rates / np.linalg.norm(rates)).astype(np.float32)
    return np.sqrt(np.maximum((phase**2).sum(axis=0) - np.tensordot(unit, phase, 1) ** 2, 0))


def _with_inside(mask: np.ndarray) -> np.ndarray:
    """A plateau fits the frames at any height; only its rim can show that the height is wrong."""
    return ndimage.binary_fill_holes(spread(mask, 2)) if mask.any() else mask


def _mostly_clipped(frames: TileFrames) -> np.ndarray | bool:
    shares = [view.clipped.mean(axis=0, dtype=np.float32) for view in frames.views if view.clipped is not None]
    if not shares:
        return False
    upsample = frames.job.upsample
    return spread(np.max(shares, axis=0) > 0.25).repeat(upsample, 0).repeat(upsample, 1)


def _too_steep(height_nm: np.ndarray, pixel_um: float, objective_na: float) -> np.ndarray:
    """Past a slope of NA / 2 over several pixels, the centre LED's reflection misses the objective."""
    limit, steep = np.float32(0.5e3 * objective_na * pixel_um), np.zeros(height_nm.shape, bool)
    for lines, out in ((height_nm, steep), (height_nm.T, steep.T)):
        rise = lines[1:] - lines[:-1]
        for sloping in (rise > limit, rise < -limit):
            out[2:-2] |= sloping[:-3] & sloping[1:-2] & sloping[2:-1] & sloping[3:]
    return spread(steep, 2)
