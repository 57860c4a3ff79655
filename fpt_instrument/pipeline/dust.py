"""A calibration's dust: from a flat mirror's frames, or from what the target's own surface does not explain."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from ..bench.calibration.shadows import Ratios, find_specks
from ..errors import InputError
from ..optics.description import Optics
from ..optics.dust import Speck
from ..optics.view import Window
from ..storage.capture import Capture
from .reading import middle_window, read_views, require_light
from .surveying import Survey

_EDGE_PX = 13  # the reflectance may change in lines narrower than half this, as it does along a step
_LEAST_LIGHT = 0.3
_FLAT_SPREAD, _FLAT_SHARE = 0.1, 0.9


def _geometry(optics: list[Optics], pixel_um: float) -> tuple[np.ndarray, np.ndarray]:
    """Each bright-field frame's direction, and how far its picture of the sample walks."""
    directions = [each.illumination_na[each.bright_field] for each in optics]
    walks = [np.full(each.bright_field.sum(), each.focus_um / pixel_um) for each in optics]
    return np.concatenate(directions), np.concatenate(walks)


def dust_on_target(capture: Capture, survey: Survey) -> list[Speck]:
    """Within the survey's main site. A surface whose reflectance is even cannot mimic a shadow."""
    assert survey.fit is not None
    if not survey.fit.solvers:
        return []
    fit, grid = survey.fit.solvers[0].fit, survey.fit.sites[0].grid
    reflectance = fit.reflectance
    real, imaginary = (
        ndimage.median_filter(each, (1, _EDGE_PX, _EDGE_PX)) for each in (reflectance.real, reflectance.imag)
    )
    even = reflectance * (real - 1j * imaginary) / (real**2 + imaginary**2 + 1e-3)
    shares = []
    for model, predicted in zip(fit.models, fit.predict(fit.height_nm, even), strict=True):
        patch, lit = model.patch, model.optics.bright_field
        measured, expected = patch.intensity[lit] - patch.floor, predicted[lit] - patch.floor
        share = np.where(expected > _LEAST_LIGHT, measured / np.maximum(expected, _LEAST_LIGHT), np.nan)
        at = [np.arange(axis.start, axis.stop, grid.upsample) * patch.samples / grid.size for axis in grid.inner]
        places = np.meshgrid(*at, indexing="ij")
        shares += [ndimage.map_coordinates(each, places, order=1) for each in share]
    frames, (rows, columns) = np.array(shares), survey.main_window
    directions, walks = _geometry([model.optics for model in fit.models], capture.pixel_size_um)
    origin = np.add(capture.sensor_offset_px, (columns.start, rows.start))
    overview = np.nan_to_num(frames, nan=1.0).mean(axis=0)
    return find_specks(Ratios(lambda window: frames[:, *window].copy(), overview, origin, directions, walks))


def dust_on_flat(path: Path, optics: list[Optics]) -> tuple[list[Speck], float]:
    """And the spread of the pixels' response. The mirror is taken to be in the same focus as these optics."""
    with Capture(path) as flat:
        _require_flat(flat, optics)

        def read(window: Window) -> np.ndarray:
            views = read_views(flat, window, optics)
            return np.concatenate([view.frames[each.bright_field] for view, each in zip(views, optics, strict=True)])

        led, whole = int(np.argmin(optics[0].led_na)), np.s_[: flat.height, : flat.width]
        overview = flat.read(0, *whole, slice(led, led + 1))[0][0]
        ratios = Ratios(read, overview, np.array(flat.sensor_offset_px), *_geometry(optics, flat.pixel_size_um))
        return find_specks(ratios), _response_spread(read(middle_window(flat, 512)))


def _require_flat(flat: Capture, optics: list[Optics]) -> None:
    flat.require_complete()
    wavelengths_nm = [1e3 * each.wavelength_um for each in optics]
    if flat.frames.shape[:2] != (len(optics), len(optics[0].brightness)) or not np.allclose(
        flat.wavelength_nm, wavelengths_nm
    ):
        raise InputError(f"The flat {flat.path} has other colours or LEDs. Capture it with the same profile.")
    views = read_views(flat, middle_window(flat, 512), optics)
    require_light(flat, views, optics)
    frame = ndimage.uniform_filter(views[0].frames[np.argmin(optics[0].led_na)], 3)
    if np.mean(np.abs(frame / ndimage.uniform_filter(frame, 15) - 1) < _FLAT_SPREAD / 2) < _FLAT_SHARE:
        raise InputError(f"The flat {flat.path} shows a pattern. Capture a clean mirror, in focus.")


def _response_spread(frames: np.ndarray) -> float:
    """What differs from pixel to pixel, and is the same in two halves of the frames as noise is not."""
    halves = [frames[first::2].mean(axis=0) for first in (0, 1)]
    fine = [np.diff(np.diff(each / np.median(each), axis=0), axis=1) / 2 for each in halves]
    return float(np.sqrt(max(np.mean(fine[0] * fine[1]), 0)))
