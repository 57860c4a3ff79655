"""Why frames fit badly: each likely mistake is undone on a small patch, to see which one lets them fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.model import FrameModel
from ...optics.view import View, view_of
from ...solver.start.field import FieldFit
from .fit import measured_brightness
from .scan import SCANNED_LEDS, Scanner

PATCH_PX, _SIDE_PX = 96, 144
_CLEARLY_BETTER, _SLIGHTLY_BETTER = 0.75, 0.97
_FITS, _FITS_WELL = 0.35, 0.05  # as shares of the frames' contrast left unexplained
_SCALES = (0.4, 0.5, 0.63, 0.8, 1.25, 1.6, 2.0, 2.5)
_APERTURES = (0.6, 0.7, 0.8, 1.25, 1.45)


@dataclass(frozen=True)
class _Reading:
    """The frames and the bench as they would be without one mistake."""

    advice: str
    frames: np.ndarray  # [colour, led, y, x], less the dark frame
    optics: list[Optics]
    pixel_um: float


def likeliest_mistake(frames: np.ndarray, optics: list[Optics], pixel_um: float, mapper: Mapper = map) -> str | None:
    """A sentence that names the mistake and its remedy; "" if they fit as they are, and None if nothing fits."""
    given = _Reading("", frames, optics, pixel_um)
    as_given = _unexplained(given)
    values = list(_other_values(given))
    readings = [*values, *_other_colours(given)]
    if as_given > _FITS_WELL:
        readings += [*_other_orders(given), *_other_scales(given)]
    scores = list(mapper(_unexplained, readings))
    best = int(np.argmin(scores))
    if scores[best] < min(_CLEARLY_BETTER * as_given, _FITS):
        return readings[best].advice
    # A sample of black and white fits its bright frames nearly as well either way. The dark ones tell.
    for reading, score in zip(values, scores, strict=False):
        if score < _SLIGHTLY_BETTER * as_given and _unexplained(reading, True) < _CLEARLY_BETTER * _unexplained(
            given, True
        ):
            return reading.advice
    return "" if as_given < _FITS else None


def _unexplained(reading: _Reading, with_dark_field: bool = False) -> float:
    """The share of the frames' fine contrast that a quick fit leaves, at its best focus."""
    left = []
    for frames, every in zip(reading.frames, reading.optics, strict=True):
        # The LEDs near the pupil's edge fit only once it has been found.
        inner = np.argsort(every.led_na, kind="stable")[:SCANNED_LEDS]
        if with_dark_field:
            inner = np.flatnonzero(np.abs(every.led_na / every.objective_na - 1) > 0.12)
        optics = every.of_leds(inner)
        view = view_of(frames[inner], None, reading.pixel_um, optics)
        if 2.2 * optics.objective_na * view.pixel_um > optics.wavelength_um:
            return np.inf
        optics = replace(optics, defocus_um=Scanner(view, optics, _SIDE_PX).best_focus(0.0, 4.0)[0])
        left.append(_quick_fit(view, measured_brightness(view, optics)))
    return float(np.mean(left))


def _quick_fit(view: View, optics: Optics) -> float:
    patch = view.patch(optics, side_px=_SIDE_PX)
    model = FrameModel(patch, optics)
    model.mean_share, model.weights[:] = 0.0, 1
    fit = FieldFit(model, variation_weight=0.002)
    fit.advance(25)
    noise = view.noise(optics) * np.mean(patch.measured[0] > 0) * model.weights.sum()
    left = model.weights @ model.frame_losses
    return float(max(left - noise, 0.3 * noise) / fit.history[0])


def _other_values(given: _Reading) -> Iterator[_Reading]:
    advice = (
        "The values are not intensity: they fit as amplitude, or as gamma-encoded. "
        "Import them again with --amplitude, or with --gamma 2.2 if the camera applied one."
    )
    yield replace(given, advice=advice, frames=np.maximum(given.frames / given.frames.max(), 0) ** 2)
    advice = "The values fit as intensity that was squared. Import them again without --amplitude, or with --gamma 0.5."
    yield replace(given, advice=advice, frames=np.sqrt(np.maximum(given.frames, 0)))


def _other_colours(given: _Reading) -> Iterator[_Reading]:
    if len(given.optics) > 1:
        advice = (
            "The colours are swapped: the frames fit better with them in reverse order. "
            "List them that way in the profile, or swap the sources."
        )
        yield replace(given, advice=advice, frames=given.frames[::-1])


def _other_orders(given: _Reading) -> Iterator[_Reading]:
    frames = given.frames
    colours, leds, *size = frames.shape
    if colours > 1:
        advice = "The frames fit better {}. Import them again with --order {}."
        yield replace(
            given,
            advice=advice.format("colour by colour", "colour"),
            frames=frames.swapaxes(0, 1).reshape(frames.shape),
        )
        yield replace(
            given, advice=advice.format("LED by LED", "led"), frames=frames.reshape(leds, colours, *size).swapaxes(0, 1)
        )
    for skip, word in ((1, "late"), (-1, "early")):
        advice = f"The frames are one LED {word}. Import them again with --skip {skip * colours}"
        advice += f" (--skip {skip} from one source for each colour)." if colours > 1 else "."
        yield replace(given, advice=advice, frames=np.roll(frames, -skip, axis=1))
        if colours > 1:
            rolled = np.roll(frames.swapaxes(0, 1).reshape(-1, *size), -skip, axis=0).reshape(leds, colours, *size)
            advice = f"The frames are one frame {word}. Import them again with --skip {skip}."
            yield replace(given, advice=advice, frames=rolled.swapaxes(0, 1))


def _other_scales(given: _Reading) -> Iterator[_Reading]:
    na = given.optics[0].objective_na
    for scale in _SCALES:
        advice = (
            f"The pixel size or the NA is wrong: the frames fit a pixel of about {scale * given.pixel_um:.2g} µm at "
            f"the sample, not {given.pixel_um:.3g}, or an objective and LEDs of about NA {scale * na:.2g}, "
            f"not {na:g}. Correct camera.pixel_size_um, optics.magnification or the NAs in the profile, "
            "and import again."
        )
        yield replace(given, advice=advice, pixel_um=scale * given.pixel_um)
    for scale in (each for each in _APERTURES if given.optics[0].led_na.min() < each * na < 0.95):
        advice = (
            f"The objective's NA is wrong: the frames fit about {scale * na:.2g}, not {na:g}. "
            "Correct optics.objective_na in the profile, and import again."
        )
        yield replace(given, advice=advice, optics=[replace(each, objective_na=scale * na) for each in given.optics])
