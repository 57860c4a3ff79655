"""Freeing one colour's fit with another's.

A wide feature half a wave high sits on a saddle: the fit cannot tell which way round the circle to
go. Another colour sees a different phase there, and has the feature's outline.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .field import FieldFit
from .patch import as_images
from .surface import onto_grid

_WORSE_BY, _LEAST_POWER = 3.0, 0.004
_SMALLEST_SAMPLES = 12


def _residual_power(fit: FieldFit) -> np.ndarray:
    errors = fit.model.residuals(fit.spectrum())
    return ndimage.uniform_filter(np.einsum("lyx,lyx->yx", errors, errors) / len(errors), 5)


def rescue_stalls(fits: Sequence[FieldFit]) -> list[FieldFit]:
    """Where one colour fits far worse than the best, restart it from that one's field. Returns those restarted."""
    if len(fits) < 2:
        return []
    powers, restarted = [_residual_power(fit) for fit in fits], []
    for fit, power in zip(fits, powers, strict=True):
        others = [
            (other, onto_grid(theirs, len(power)))
            for other, theirs in zip(fits, powers, strict=True)
            if other is not fit
        ]
        donor, theirs = min(others, key=lambda each: float((each[1] * power).sum()))
        stalled = power > _WORSE_BY * theirs + _LEAST_POWER
        # The outermost samples are ill determined in any fit.
        stalled &= ndimage.minimum_filter(as_images(fit.model.patch.measured.max(axis=0)) > 0, 7)
        if stalled.sum() >= _SMALLEST_SAMPLES:
            _graft(fit, donor, ndimage.binary_fill_holes(ndimage.maximum_filter(stalled, 7)))
            restarted.append(fit)
    return restarted


def _graft(fit: FieldFit, donor: FieldFit, where: np.ndarray) -> None:
    size = fit.transform.size
    own, theirs = fit.field(size), donor.field(size)
    labels, _ = ndimage.label(onto_grid(where, size))
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        around = tuple(slice(max(axis.start - 6, 0), axis.stop + 6) for axis in box)
        offset = np.angle((own[around] * theirs[around].conj())[labels[around] == 0].sum())
        inside = labels[around] == label
        own[around][inside] = theirs[around][inside] * np.exp(1j * offset)
    fit.restart_from(own)
