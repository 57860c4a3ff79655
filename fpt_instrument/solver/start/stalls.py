"""Keeping each colour's fit out of minima that no surface could cause. The colours share one outline."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from ...arrays.memory import on_host, placed
from ...arrays.operations import phase_of, phasor
from ...arrays.sizes import fast_size
from ...numerics.poisson import integrate
from ...optics.grid import onto_grid
from .field import FieldFit

_SLIP_SLOPE = 0.012  # as a deflection of the light, in NA
_OVERSHOOT = 1.3  # a stalled step is near half a turn, so it is likely larger than its guide's
_LEAST_SLIP_UM2 = 6.0
_STALL_RATIO, _LEAST_STALL = 4.0, 30


def tip_off_saddles(fits: Sequence[FieldFit]) -> None:
    """A step half a wave high gives a young fit no hint of which way round the circle to go.

    So where one colour has found an edge and another has not, that one is pushed along the same outline.
    """
    if len(fits) < 2:
        return
    terms = min(len(fit.smooth) for fit in fits)
    phases = [fft.idctn(on_host(fit.smooth[:terms, :terms]), norm="ortho") * terms for fit in fits]
    slopes = [np.array(np.gradient(phase)) for phase in phases]
    for index, fit in enumerate(fits):
        guide = (index + 1) % len(fits)
        shared, theirs = (ndimage.gaussian_filter((slopes[guide] * slopes[at]).sum(axis=0), 2) for at in (index, guide))
        missed = np.exp(-((shared / (0.5 * theirs + 1e-12)) ** 2))
        push = missed * np.sign(ndimage.gaussian_filter(missed * (shared + 0.05 * theirs), 8))
        down, across = np.diff(phases[guide], axis=0) * push[1:], np.diff(phases[guide], axis=1) * push[:, 1:]
        fit.smooth[:terms, :terms] += placed(fft.dctn(integrate(down, across), norm="ortho") / terms, fit.smooth)


def _free_stalls(fits: Sequence[FieldFit]) -> list[FieldFit]:
    """Where a colour is still stuck on such a step, give it another's outline in place of its own.

    Only the phase's gradient is replaced, so the ground beyond moves with it and no false edge is left.
    """
    stalled = [(fit, stall) for fit, stall in zip(fits, _stalls(fits), strict=True) if stall.any()]
    guides = [fits[fits.index(fit) - 1].field(fit.transform.size) for fit, _ in stalled]
    for (fit, stall), guide in zip(stalled, guides, strict=True):
        field, stall = fit.field(len(guide)), onto_grid(stall, len(guide))
        changes = [
            (_OVERSHOOT * phase_of(guide[far] * guide[near].conj()) - phase_of(field[far] * field[near].conj()))
            * stall[near]
            for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:]))
        ]
        own, theirs = (_lit_level(each, len(guide)) for each in (fit, fits[fits.index(fit) - 1]))
        amplitude = np.abs(guide) * own / theirs
        amplitude = np.where(
            stall, amplitude * np.median(np.abs(field[::4, ::4]) / (amplitude[::4, ::4] + 1e-6)), np.abs(field)
        )
        fit.restart_from(amplitude * phasor(phase_of(field) + integrate(*changes)))
    return [fit for fit, _ in stalled]


def _lit_level(fit: FieldFit, size: int) -> np.ndarray:
    """The bright-field frames' smoothed amplitude. On a film it differs from colour to colour."""
    return onto_grid(fit.model.patch.mean_amplitude(fit.model.optics.bright_field), size, 2.0) + np.float32(0.01)


def _stalls(fits: Sequence[FieldFit]) -> list[np.ndarray]:
    """Where each colour leaves far more of its bright-field frames unexplained than another does."""
    size = min(fit.model.patch.samples for fit in fits)
    powers = [onto_grid(fit.unexplained(), size, 3.0) for fit in fits]
    best = np.min(powers, axis=0)
    usual = np.median(best[onto_grid(fits[0].model.patch.covered, size)])
    stalls = [power > _STALL_RATIO * (best + usual) for power in powers]
    return [ndimage.maximum_filter(stall, 11) & (stall.sum() >= _LEAST_STALL) for stall in stalls]


def steady_deflection(fit: FieldFit, size: int) -> np.ndarray:
    """How far the field's slope turns the light, in NA, where it keeps up for several samples, unlike an edge's."""
    field, steady = fit.field(size), []
    for axis in (0, 1):
        turn = phase_of(np.roll(field, -1, axis) * field.conj())
        before, after = np.roll(turn, 1, axis), np.roll(turn, -1, axis)
        lowest, highest = np.minimum(np.minimum(before, after), turn), np.maximum(np.maximum(before, after), turn)
        steady.append(np.maximum(lowest, 0) + np.minimum(highest, 0))
    return np.hypot(*steady) * np.float32(fit.model.optics.wavelength_um * size / (2 * np.pi * fit.model.patch.side_um))


def dissolve_slips(fits: Sequence[FieldFit]) -> list[FieldFit]:
    """Smooth away the steep slopes that only one colour has, and return the fits that had any.

    Where two parts of a boundary have gone opposite ways round, the phase between them slips by a whole turn.
    """
    if len(fits) < 2 or fits[0].model.optics.has_dark_field:
        return []
    size, side_um = min(fit.transform.size for fit in fits) // 2, fits[0].model.patch.side_um
    size = fast_size(size)
    slopes, changed = [steady_deflection(fit, size) for fit in fits], []
    for index, fit in enumerate(fits):
        others = ndimage.maximum_filter(np.max(slopes[:index] + slopes[index + 1 :], axis=0), 3)
        slipping = ndimage.binary_opening(slopes[index] > _SLIP_SLOPE + 3 * others, np.ones((2, 2)))
        slipping &= onto_grid(fit.model.patch.covered, size)
        if slipping.sum() * (side_um / size) ** 2 < _LEAST_SLIP_UM2:
            continue
        own = fit.transform.size
        kept = ~ndimage.maximum_filter(slipping, 5)
        field = fit.field(own)
        coarse = fit.field(size) * kept
        around = ndimage.gaussian_filter(coarse, 4) / (ndimage.gaussian_filter(kept.astype(np.float32), 4) + 1e-3)
        fit.restart_from(np.where(onto_grid(kept, own), field, onto_grid(around, own)))
        changed.append(fit)
    return changed


def reconcile(fits: Sequence[FieldFit]) -> list[FieldFit]:
    """Free the fits that have slipped or stalled, and return them."""
    if len(fits) < 2 or fits[0].model.optics.has_dark_field:
        return []
    freed = [*dissolve_slips(fits), *_free_stalls(fits)]
    return [fit for fit in fits if fit in freed]
