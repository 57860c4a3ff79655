"""How like each frame is to the picture that a fitted field predicts for each LED."""

import numpy as np

from ...optics.patch import Patch
from .fitting import Fitted, as_complex

_COARSE = 0.6  # the rms width of the blur that is taken out, in periods of the pupil's edge
_COARSE_KEPT = 0.15  # of what that blur holds: a smooth sample shows nothing finer
_FOLDS = 3


def likeness_of(fit: Fitted) -> np.ndarray:
    """[LED, frame]: the correlation with the best blend of the LED's bright field and its dark field.

    It is mostly that of fine detail. Coarse shading hangs on how far out the LED lies, far more than on its direction.
    """
    optics, patch = fit.optics, fit.field.model.patch
    blur_um = _COARSE * optics.wavelength_um / optics.objective_na
    pictures = fit.frames, *fit.pictures(as_complex(optics.illumination_na))
    frames, bright, dark = (_sharpened(each, patch, blur_um) for each in pictures)
    as_bright, as_dark, shared = bright @ frames.T, dark @ frames.T, (bright * dark).sum(axis=1, keepdims=True)
    bright_part, dark_part = as_bright - shared * as_dark, as_dark - shared * as_bright
    blended = np.sqrt(np.abs(as_bright * bright_part + as_dark * dark_part) / np.maximum(1 - shared**2, 1e-6))
    on_edge = np.where((bright_part > 0) & (dark_part > 0), blended, np.maximum(as_bright, as_dark))
    return np.where(optics.bright_field[:, None], as_bright, on_edge)


def impartial_likeness_of(fit: Fitted) -> np.ndarray:
    """A field takes on some of a misplaced frame, which then vouches for itself. So each is judged by the others."""
    optics, likeness = fit.optics, likeness_of(fit)
    around = np.argsort(np.angle(as_complex(optics.illumination_na)))
    outer = around[~optics.bright_field[around]]
    for judged in (outer[start::_FOLDS] for start in range(_FOLDS)):
        likeness[:, judged] = likeness_of(fit.without(np.isin(np.arange(len(around)), judged)))[:, judged]
    return likeness


def _sharpened(pictures: np.ndarray, patch: Patch, blur_um: float) -> np.ndarray:
    """[picture, sample], each with a mean of 0 and a length of 1."""
    known, along = patch.known, np.arange(patch.samples, dtype=np.float32) * patch.side_um / patch.samples
    blur, images = (
        np.exp(-0.5 * ((along[:, None] - along) / blur_um) ** 2),
        np.zeros((len(pictures), *known.shape), "f"),
    )
    images[:, known] = pictures
    fine = pictures - (1 - _COARSE_KEPT) * (blur @ images @ blur)[:, known] / (blur @ known @ blur)[known]
    fine -= fine.mean(axis=1, keepdims=True)
    return np.asarray(fine / (np.linalg.norm(fine, axis=1, keepdims=True) + 1e-12))
