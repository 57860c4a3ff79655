"""Which of a tile's pixels to doubt. docs/explanation/reliability.md explains each test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from ...arrays.operations import phase_of
from ...doubt import Doubt
from ...numerics.masks import grown, shrunk
from ...optics.grid import Grid, onto_grid
from ...optics.model import FrameModel, mean_square
from ...optics.view import View
from ..regions.boundaries import WallEvidence
from ..regions.wraps import nearest_alias_rad
from .misfit import misfit
from .shapes import step_edges, too_narrow, too_steep

MISMATCH_SHARE = 0.48  # of the phase that tells the nearest wrong wrap from the right one
_ISLAND_PX, _BOUNDARY_REACH_PX = 15, 8
_BRIDGED_PX, _AGREED_SHARE = 20, 0.25
_SLIVER_UM, _DUST_PX, _HALO_PX = 1.5, 56, 48
_NOISE_LIMIT_RAD, _LEAST_AMPLITUDE = 0.12, 0.1


@dataclass(frozen=True)
class Residuals:
    """Mean squares of amplitude over all frames. Images cover the tile."""

    unexplained: np.ndarray
    contrast: np.ndarray
    noise: float
    clipped: np.ndarray | bool  # in over a quarter of a colour's frames
    leds: int

    @classmethod
    def of(cls, power: np.ndarray, models: Sequence[FrameModel], views: Sequence[View], grid: Grid) -> Self:
        """`power` is the image of what the frames leave unexplained."""
        shares = [view.clipped.mean(axis=0, dtype=np.float32) for view in views if view.clipped is not None]
        return cls(
            power,
            _image([model.patch.contrast_power for model in models], grid),
            float(np.mean([view.noise(model.optics) for view, model in zip(views, models, strict=True)])),
            bool(shares) and grown(np.max(shares, axis=0) > 0.25).repeat(grid.upsample, 0).repeat(grid.upsample, 1),
            len(views[0].frames),
        )

    @classmethod
    def of_spectra(
        cls, spectra: Sequence[np.ndarray], models: Sequence[FrameModel], views: Sequence[View], grid: Grid
    ) -> Self:
        powers = [mean_square(model.residuals(each)) for model, each in zip(models, spectra, strict=True)]
        return cls.of(_image(powers, grid), models, views, grid)

    @property
    def misfit(self) -> float:
        return float(misfit(self.unexplained.mean(), self.contrast.mean(), self.noise))

    @property
    def local_misfit(self) -> np.ndarray:
        """Edges throw light far across flat ground, so part of the whole tile's contrast counts everywhere."""
        return misfit(self.unexplained, self.contrast + 0.8 * self.contrast.mean(), self.noise)

    def phase_noise_rad(self, amplitude: np.ndarray) -> np.ndarray:
        return 1.5 * np.sqrt(self.unexplained / self.leds) / amplitude


def _image(powers: list[np.ndarray], grid: Grid) -> np.ndarray:
    return np.mean([grid.crop(onto_grid(power, grid.size, 1.5)) for power in powers], axis=0)


def _bits(*tests: tuple[Doubt, np.ndarray | bool]) -> np.ndarray:
    doubt = np.zeros(np.shape(tests[0][1]), np.uint8)
    for bit, mask in tests:
        doubt |= np.uint8(bit) * np.asarray(mask, np.uint8)
    return doubt


def doubt_fields(residuals: Residuals) -> np.ndarray:
    """For a result with no heights."""
    return _bits((Doubt.MISFIT, grown(residuals.local_misfit > 1, 2)), (Doubt.CLIPPED, residuals.clipped))


def doubt_heights(
    residuals: Residuals,
    height_nm: np.ndarray,
    amplitude: np.ndarray,
    gain: float,
    disagreement_rad: np.ndarray,
    rates: np.ndarray,
    pixel_um: float,
    objective_na: float,
) -> np.ndarray:
    """`amplitude` is relative to the tile's level, and that is `gain` times the sample's."""
    edges, unexplained = step_edges(height_nm), residuals.local_misfit > 1
    noisy = np.sqrt(residuals.noise) > 4 * _NOISE_LIMIT_RAD * amplitude
    faint = noisy | (residuals.phase_noise_rad(amplitude) > _NOISE_LIMIT_RAD) | (amplitude * gain < _LEAST_AMPLITUDE)
    return _bits(
        # A plateau fits the frames at any height; only its boundary can show that the height is wrong.
        (Doubt.MISFIT, ndimage.binary_fill_holes(grown(unexplained, 2)) if unexplained.any() else unexplained),
        (Doubt.COLOURS, disagreement_rad > 1.5 * MISMATCH_SHARE * nearest_alias_rad(rates)),
        (Doubt.SIGNAL, faint),
        (Doubt.CLIPPED, residuals.clipped),
        (Doubt.ASPECT, too_narrow(height_nm, pixel_um)),
        (Doubt.EDGE, edges),
        (Doubt.SLOPE, too_steep(height_nm, pixel_um, objective_na)),
    )


def cut_off(
    doubt: np.ndarray,
    labels: np.ndarray,
    width_um: np.ndarray,
    wall_evidence: WallEvidence,
    wary: bool,
    discord: np.ndarray,
) -> np.ndarray:
    """Pixels whose level was carried across a place where the surface was lost, or across a hidden step.

    A step that is a whole number of waves high in every colour makes no boundary, but it strains the fit.
    If `wary`, a broad step has failed already, and the strain need not close round anything.
    `discord` is the colours' disagreement, as a share of the nearest wrong wrap's.
    """
    lost = doubt & np.uint8(Doubt.MISFIT | Doubt.COLOURS | Doubt.SLOPE) > 0
    lost &= doubt != Doubt.COLOURS | Doubt.EDGE  # a pixel that straddles a step is another blend in each colour
    lines = wall_evidence.strained
    strained = lost | lines
    hidden = _beyond_hidden_steps(strained, labels) | _ringed(lines)
    if wary:
        hidden = grown(hidden, _BOUNDARY_REACH_PX) | _strained_ground(strained, labels, width_um)
    if lost.sum() < _ISLAND_PX**2:
        return hidden
    barrier = grown(lost | (ndimage.uniform_filter(lost.astype(np.float32), _ISLAND_PX) > 0.3), 2)
    # Light from both sides of a thin wall interferes, so the colours can vouch for the level beyond it.
    unbridged = grown(shrunk(barrier, _BRIDGED_PX // 2), _BRIDGED_PX // 2) | grown(
        doubt & np.uint8(Doubt.MISFIT) > 0, 2
    )
    pieces, _ = ndimage.label(~barrier)
    area_px = np.bincount(pieces.ravel(), minlength=2)
    agreed = np.bincount(pieces.ravel(), discord.ravel(), 2) < _AGREED_SHARE * area_px
    vouched = agreed & (area_px > _ISLAND_PX**2) & (np.arange(len(area_px)) > 0)
    return hidden | ~grown(_largest_of(pieces) | (vouched[pieces] & _largest_of(ndimage.label(~unbridged)[0])))


def _ringed(strained: np.ndarray) -> np.ndarray:
    """What a closed line of strain goes round, and the line with it."""
    if strained.sum() < _ISLAND_PX**2:
        return np.zeros_like(strained)
    filled = ndimage.binary_fill_holes(strained)
    pieces, count = ndimage.label(filled)
    return np.asarray((np.bincount(pieces[filled & ~strained], minlength=count + 1) > _ISLAND_PX**2)[pieces])


def _largest_of(pieces: np.ndarray) -> np.ndarray:
    return np.asarray(pieces == 1 + np.argmax(np.bincount(pieces.ravel(), minlength=2)[1:]))


def _lines_in(found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their labels, and by label their lengths."""
    lines, _ = ndimage.label(grown(found, 2))
    lengths_px = [max(axis.stop - axis.start for axis in box) for box in ndimage.find_objects(lines)]
    return lines, np.array([0, *lengths_px])


def _strained_ground(strained: np.ndarray, labels: np.ndarray, width_um: np.ndarray) -> np.ndarray:
    """Ground that is strained away from its steps. The slivers that a hidden step leaves are no such steps.

    A speck of strain may be only dust, and casts no doubt beyond itself. Lines may be pieces of one hidden step, and
    cast it as far as they are long together. Those within the halo of a step that is seen may be only that halo, and
    cast it no further than the halo is wide.
    """
    broad = (width_um > _SLIVER_UM)[labels]

    def far_from_steps(reach_px: int) -> np.ndarray:
        highest = ndimage.maximum_filter(np.where(broad, labels, -1), 2 * reach_px + 1)
        return np.asarray(highest == ndimage.minimum_filter(np.where(broad, labels, len(width_um)), 2 * reach_px + 1))

    inner = strained & far_from_steps(_BOUNDARY_REACH_PX)
    lines, lengths_px = _lines_in(inner)
    doubted, long_lines = ndimage.binary_fill_holes(lines > 0), inner & (lengths_px[lines] > _DUST_PX)
    is_crossed = np.bincount(labels[long_lines], minlength=len(width_um)) > _ISLAND_PX**2
    if is_crossed.any():
        reach_px = _HALO_PX + max(_HALO_PX, _lines_in(long_lines & far_from_steps(_HALO_PX))[1].sum())
        doubted |= is_crossed[labels] & ndimage.maximum_filter(long_lines, 2 * reach_px + 1)
    is_scrap = np.bincount(labels.ravel()) < _ISLAND_PX**2
    return doubted | (is_scrap & (np.bincount(labels[grown(doubted, 2)], minlength=len(is_scrap)) > 0))[labels]


def _beyond_hidden_steps(strained: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Of each region that lines of strain cut in pieces, all but the largest; and what those enclose."""
    if strained.sum() < _ISLAND_PX**2:
        return np.zeros_like(strained)
    barrier = grown(strained, 2)
    boundaries = np.diff(labels, axis=0, append=labels[-1:]) | np.diff(labels, axis=1, append=labels[:, -1:]) != 0
    pieces, count = ndimage.label(~(barrier | boundaries))
    region_of, area = np.zeros(count + 1, labels.dtype), np.bincount(pieces.ravel())
    region_of[pieces], area[0] = labels, 0
    largest = np.zeros(labels.max() + 1, area.dtype)
    np.maximum.at(largest, region_of, area)
    main = (area == largest[region_of]) & (area > 0)
    beside_barrier = np.bincount(pieces[grown(barrier)], minlength=count + 1) > 0
    broken = np.bincount(region_of[~main & beside_barrier & (area > _ISLAND_PX**2)], minlength=len(largest)) > 0
    if not broken.any():
        return np.zeros_like(strained)
    kept = main[pieces] & broken[labels]
    beyond = broken[labels] & ~(kept | (grown(kept, 2) & ~strained))
    return np.asarray(ndimage.binary_fill_holes(beyond) & ~kept)


def colour_disagreement_rad(rest: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """`rest` is each colour's field with the height's phase taken out."""
    phase, unit = phase_of(rest), (rates / np.linalg.norm(rates)).astype(np.float32)
    return np.sqrt(np.maximum((phase**2).sum(axis=0) - np.tensordot(unit, phase, 1) ** 2, 0))
