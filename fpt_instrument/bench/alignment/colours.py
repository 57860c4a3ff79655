"""Which frames are of the shorter wavelength. No picture holds detail beyond twice the NA over its wavelength."""

import numpy as np
from scipy import fft

from ...optics.description import Optics
from ...optics.view import View

_RINGS = 60
_TELLING_REACH = (0.45, 0.8)  # of the finest detail that the optics pass: a smooth sample shows no colour's limit
_WEIGHT = 5.0
_CLEARLY = 8.0  # standard deviations of the noise
_LEAKED = 1e-5  # of the frames' power: what the window, clipping and a camera's nonlinearity may put anywhere


def finest_detail(views: list[View]) -> np.ndarray:
    """[view]: the frequency, in cycles a µm, beyond which its frames hold less than all views could show."""
    shape, pixel_um = views[0].frames.shape[1:], views[0].pixel_um
    radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    rings = np.minimum(2 * _RINGS * radius, _RINGS).astype(int).ravel()
    counts, window = np.bincount(rings), np.outer(*map(np.hanning, shape)).astype(np.float32)
    tails, floors = [], []
    for view in views:
        frames = view.frames - view.frames.mean(axis=(1, 2), keepdims=True)
        # What all frames share may be the camera's own pattern.
        power = (np.abs(fft.rfft2((frames - frames.mean(axis=0)) * window)) ** 2).mean(axis=0).ravel()
        noise = power[rings == _RINGS].mean()
        excess = (np.bincount(rings, power) - noise * counts)[:_RINGS]
        strength = max(excess[2:].sum(), 1e-30)
        tails.append(np.cumsum(excess[::-1])[::-1] / strength)
        floors.append(_CLEARLY * noise * np.sqrt(4 * counts.sum() / len(frames)) / strength)
    floor, edges = max(*floors, _LEAKED), np.arange(_RINGS) / (2 * _RINGS * pixel_um)
    falls = -np.log(np.minimum.accumulate(np.maximum(tails, floor / 9), axis=1))
    return np.array([np.interp(-np.log(floor), each, edges) for each in falls])


def order_by_detail(views: list[View], optics: list[Optics]) -> tuple[np.ndarray, float]:
    """For each colour the view that shows it, and how far that speaks against their given order, as a factor."""
    if 4 * optics[0].objective_na * views[0].pixel_um > min(each.wavelength_um for each in optics):
        return np.arange(len(views)), 1.0  # such coarse pixels alias the finest detail
    finest, wavelengths = np.maximum(finest_detail(views), 1e-3), np.array([each.wavelength_um for each in optics])
    order = np.zeros(len(views), int)
    order[np.argsort(wavelengths)] = np.argsort(-finest)
    reach = np.mean(finest[order] * wavelengths) / (2 * optics[0].objective_na)
    weight = np.interp(reach, _TELLING_REACH, (0, _WEIGHT))
    # The stop may put out an LED in one colour only, and its detail with it. The frames that all share must agree.
    shared = np.argsort(-np.min([each.mean_intensity for each in views], axis=0))[: optics[0].bright_field.sum()]
    alike = finest_detail([each.of_leds(shared) for each in views])[order]
    weight *= (np.diff(alike[np.argsort(wavelengths)]) <= 0).all()
    return order if weight else np.arange(len(views)), float(np.max(finest[order] / finest) ** weight)
