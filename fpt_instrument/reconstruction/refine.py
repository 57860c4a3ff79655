"""Fitting the optics together with the object: focus, LEDs, brightness and aberration."""

from dataclasses import dataclass, replace

import numpy as np

from .descent import minimise
from .field import FieldFit
from .kernels.simd import aligned_zeros
from .model import OpticsGradient
from .optics import Optics, defocus_phase, zernike_basis

_RADIUS_LIMITS_NA = (0.001, 0.03)
# Moving a quantity by its spread costs this share of the loss: enough to pin only what the data leave free.
_PRIOR_SHARE = 3e-4


@dataclass(frozen=True)
class Freedom:
    """What may change besides defocus and the LED array's offset."""

    pose: bool = True  # rotation and scale
    single_leds: bool = True
    brightness: bool = True
    led_radius: bool = True
    aberration_terms: int = 11  # to fourth order


class OpticsFit:
    """The variables are changes from `start`, in the order of `_SECTIONS`."""

    _SECTIONS = ("defocus", "pose", "radius", "aberration", "brightness", "radial", "tangential")

    def __init__(self, fit: FieldFit, freedom: Freedom) -> None:
        self.fit, self.model, self.start = fit, fit.model, fit.model.optics
        start, count = self.start, len(self.start.brightness)
        terms = max(freedom.aberration_terms, len(start.aberration_rad))
        ends = np.cumsum([1, 4, 1, terms, count, count, count])
        self._at = {name: slice(low, high) for name, low, high in zip(self._SECTIONS, [0, *ends], ends, strict=False)}
        self.change, self._spread = np.zeros(ends[-1]), np.zeros(ends[-1])
        na = start.objective_na
        for name, spread in (
            ("defocus", 10 * start.wavelength_um / na**2),
            ("pose", [na / 4, na / 4, 0.2 * freedom.pose, 0.05 * freedom.pose]),
            ("radius", 1.0 * freedom.led_radius),
            ("aberration", 1.0 * (np.arange(terms) < freedom.aberration_terms)),
            ("brightness", 0.2 * freedom.brightness),
            ("radial", 0.003 * freedom.single_leds),
            ("tangential", 0.003 * freedom.single_leds),
        ):
            self._spread[self._at[name]] = spread
        self._leds = start.illumination_na @ (1, 1j)
        self._outward = np.exp(1j * np.angle(self._leds))
        na_x, na_y = self.model.pupil_na
        self._phase_terms = np.concatenate(
            [defocus_phase(na_x, na_y, start.wavelength_um)[None], zernike_basis(na_x / na, na_y / na, terms)]
        ).reshape(terms + 1, -1)
        self._aberration = np.pad(start.aberration_rad, (0, terms - len(start.aberration_rad)))

    def optics(self, change: np.ndarray) -> Optics:
        part, start = {name: change[where] for name, where in self._at.items()}, self.start
        x, y, rotation, scale = part["pose"]
        leds = (
            self._leds * (1 + scale + 1j * rotation)
            + x
            + 1j * y
            + self._outward * (part["radial"] + 1j * part["tangential"])
        )
        return replace(
            start,
            defocus_um=start.defocus_um + float(part["defocus"][0]),
            illumination_na=np.stack([leds.real, leds.imag], axis=1),
            brightness=start.brightness * np.exp(np.clip(part["brightness"], -3, 3)),
            aberration_rad=self._aberration + part["aberration"],
            led_radius_na=float(np.clip(start.led_radius_na * np.exp(min(part["radius"][0], 9)), *_RADIUS_LIMITS_NA)),
        )

    def apply(self, change: np.ndarray) -> None:
        optics = self.optics(change)
        phase = np.r_[optics.defocus_um, optics.aberration_rad].astype(np.float32) @ self._phase_terms
        self.model.set_optics(optics, phase.reshape(self.model.pupil_na[0].shape))

    def chain(self, by: OpticsGradient) -> np.ndarray:
        """From the model's gradient to the variables'."""
        by_led, by_term = by.illumination_na @ (1, 1j), self._phase_terms @ by.phase.ravel()
        turned, local = np.vdot(self._leds, by_led), by_led * self._outward.conj()
        radius = self.model.optics.led_radius_na
        by_radius = by.led_radius_na * radius * (_RADIUS_LIMITS_NA[0] < radius < _RADIUS_LIMITS_NA[1])
        pose = by_led.real.sum(), by_led.imag.sum(), turned.imag, turned.real
        return np.r_[by_term[0], pose, by_radius, by_term[1:], by.log_brightness, local.real, local.imag]

    def _curvatures(self) -> np.ndarray:
        """Second differences with the object held. Frames are independent, so all LEDs move at once."""
        spectrum = self.fit.spectrum()
        unused, at, na = aligned_zeros(*spectrum.shape), self._at, self.start.objective_na

        def losses(where: slice | int, step: float) -> np.ndarray:
            change = self.change.copy()
            change[where] += step
            self.apply(change)
            self.model.evaluate(spectrum, unused)
            return self.model.weights * self.model.frame_losses

        here = losses(0, 0.0)

        def second(where: slice | int, step: float) -> np.ndarray:
            return np.abs(losses(where, step) + losses(where, -step) - 2 * here) / step**2

        result, depth_um = np.zeros_like(self.change), self.start.wavelength_um / na**2
        result[at["defocus"]] = second(0, 0.05 * depth_um).sum()
        result[at["aberration"]] = result[0] * (depth_um / np.pi) ** 2 * 2
        result[at["radius"]] = second(at["radius"], 0.3).sum()
        result[at["brightness"]] = self.model.weights * np.maximum(self.model.patch.mean_intensity, 0) * 0.35
        step = self.model.optics.led_radius_na / 2
        radial, tangential = second(at["radial"], step), second(at["tangential"], 2 * step)
        result[at["radial"]], result[at["tangential"]] = radial, tangential
        lever = np.abs(self._leds) ** 2
        # The object can tilt to follow an offset, so that is far softer than it looks from here.
        result[at["pose"]] = *[0.1 * (radial + tangential).sum()] * 2, lever @ tangential, lever @ radial
        return result

    def advance(self, evaluations: int, tolerance: float = 0.0) -> float:
        """Fit object and optics together; returns the loss."""
        fit, free = self.fit, self._spread > 0
        curvatures = self._curvatures()
        loss = float(self.model.weights @ self.model.frame_losses)
        stiffness = np.where(free, 2 * _PRIOR_SHARE * loss / np.maximum(self._spread, 1e-9) ** 2, 0)
        scale = free / np.sqrt(curvatures + stiffness + 1e-12)
        origin, count = self.change, len(self.change)
        self.apply(origin)
        fit.rescale(3.0)

        def objective(point: np.ndarray, gradient: np.ndarray) -> float:
            change = origin + point[:count] * scale
            self.apply(change)
            value = fit.objective(point[count:], gradient[count:], with_optics=True)
            gradient[:count] = (self.chain(self.model.optics_gradient()) + stiffness * change) * scale
            return value + float(stiffness @ change**2) / 2

        start = np.concatenate([np.zeros(count, np.float32), fit.pack()])
        point, values = minimise(objective, start, evaluations, tolerance, 0.3, memory=12)
        self.change = origin + point[:count] * scale
        self.apply(self.change)
        fit.unpack(point[count:])
        return values[-1]
