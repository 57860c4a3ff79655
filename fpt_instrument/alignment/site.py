"""All the optics at one place in the field."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ..reconstruction.field import FieldFit, favour_edge_leds, start_quickly, variation_weight_for
from ..reconstruction.kernels.fft import fast_size
from ..reconstruction.misfit import patch_misfit
from ..reconstruction.model import FrameModel
from ..reconstruction.optics import Optics
from ..reconstruction.patch import COARSE_DENSITY, inset
from ..reconstruction.refine import Freedom, OpticsFit
from ..reconstruction.rescue import rescue_stalls
from ..reconstruction.view import View
from .register import edge_map, find_shift_px
from .tilt import field_offsets_na, offset_from_brightness, with_offset

_LEAST_CORRELATION = 0.3
_ROUND_EVALUATIONS = 30
_LED_SIZE_RATIO = 2.0  # the colours share a package, and their dies differ by less


@dataclass(frozen=True)
class Site:
    """The LED directions include the sample's typical tilt there."""

    optics: list[Optics]
    shift_px: np.ndarray  # [colour, (x, y)]; NaN where the colours share too little to tell
    misfit: float


def measured_brightness(view: View, optics: Optics) -> Optics:
    """LEDs well inside the pupil show their brightness in the mean of their frames."""
    lit, relative = optics.bright_field, view.mean_intensity
    return replace(optics, brightness=np.where(lit, relative / relative[lit].mean(), optics.brightness))


def fit_site(views: Sequence[View], guesses: Sequence[Optics], freedom: Freedom, rounds: int = 8) -> Site:
    """Each guess must be within about a depth of field of focus, and ten degrees of the LEDs."""
    with ThreadPoolExecutor(len(views)) as pool:
        fits = list(pool.map(lambda view, guess: _start(view, guess, freedom), views, guesses))
        together = [OpticsFit(fit, freedom) for fit in fits]
        losses = np.full(len(fits), np.inf)
        for _ in range(rounds):
            rescue_stalls(fits)
            last, losses = losses, np.array(list(pool.map(lambda each: each.advance(_ROUND_EVALUATIONS), together)))
            if (losses > 0.96 * last).all():
                break
    if freedom.led_radius:
        fits = _restrain_strays(fits, views, guesses, freedom)
    rows, columns = views[0].frames.shape[1:]
    side = fits[0].model.patch.side_px
    inner = np.s_[inset(side, rows) : inset(side, rows) + rows, inset(side, columns) : inset(side, columns) + columns]
    fields = [fit.field(side)[inner] for fit in fits]
    offsets = field_offsets_na(fields, [guess.wavelength_um for guess in guesses], views[0].pixel_um)
    shifts, edges = np.zeros((len(fits), 2)), [np.sqrt(edge_map(field)) for field in fields]
    for colour in range(1, len(fits)):
        shift, correlation = find_shift_px(edges[0], edges[colour])
        shifts[colour] = shift if correlation > _LEAST_CORRELATION else np.nan
    optics = [with_offset(fit.model.optics, offset) for fit, offset in zip(fits, offsets, strict=True)]
    optics = [replace(each, brightness=each.brightness / each.brightness[each.bright_field].mean()) for each in optics]
    return Site(
        optics,
        shifts,
        max(patch_misfit(fit.model, view.noise(fit.model.optics)) for fit, view in zip(fits, views, strict=True)),
    )


def _restrain_strays(
    fits: list[FieldFit], views: Sequence[View], guesses: Sequence[Optics], freedom: Freedom
) -> list[FieldFit]:
    """Fit again, with less freedom, any colour whose LED size is far from that of the colour that fits best.

    Across a tall step the rings see different phases. A short wavelength can bend its edge LEDs to mimic that.
    """
    misfits = [patch_misfit(fit.model, view.noise(fit.model.optics)) for fit, view in zip(fits, views, strict=True)]
    radius, held = (
        fits[np.argmin(misfits)].model.optics.led_radius_na,
        replace(freedom, brightness=False, led_radius=False),
    )

    def restrained(fit: FieldFit, view: View, guess: Optics) -> FieldFit:
        if 1 / _LED_SIZE_RATIO < fit.model.optics.led_radius_na / radius < _LED_SIZE_RATIO:
            return fit
        again = OpticsFit(_start(view, replace(guess, led_radius_na=radius), freedom), held)
        for _ in range(2):
            again.advance(_ROUND_EVALUATIONS)
        return again.fit

    return list(map(restrained, fits, views, guesses))


def _start(view: View, guess: Optics, freedom: Freedom) -> FieldFit:
    if freedom.brightness:
        guess = measured_brightness(view, guess)
    guess = with_offset(guess, offset_from_brightness(view.mean_intensity, guess))
    patch = view.patch(guess, density=COARSE_DENSITY, side_px=fast_size(max(view.frames.shape[1:]) + 48))
    model = favour_edge_leds(FrameModel(patch, guess, slack_na=0.04 * guess.objective_na))
    fit = FieldFit(model, variation_weight_for(guess))
    start_quickly(fit, 15)
    model.hasty = False
    return fit
