"""One model of the sample: what each colour and each ring of LEDs gets back from a place of a given depth.

A place's depth is its film's thickness, or its height on a bare surface, which is the stack with no layers.
"""

from collections.abc import Sequence

import numpy as np

from .description import Optics
from .films import reflectance
from .obliquity import led_groups
from .stack import Stack
from .wall_light import wall_light

RING_SPREAD = 0.02  # LEDs whose cosines lie this close see the same reflectance
INLAY_STRIDE_NM = 10_000.0
_LINES, _LINE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
# Standard deviations of what is not known of the bench: of a wavelength, in common and for each colour alone;
# and of a bandwidth's logarithm.
_COMMON_WAVELENGTH, _OWN_WAVELENGTH, _BANDWIDTH = 0.003, 0.004, 0.25
_LEAST_INCOHERENT = 0.05  # less of a place's light than this is not worth a spectral mode
_TABLE_NM = 0.5


def material_and_top(depth_nm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Beyond the film's thicknesses come the inlays, a stride apart.

    An inlay's top is stated as the thickness at which the film's would be level with it.
    """
    material = np.maximum(np.floor(depth_nm / INLAY_STRIDE_NM + 0.5), 0)
    return material.astype(np.uint8), depth_nm - INLAY_STRIDE_NM * material


def _with_stray_light(log_ratio: np.ndarray, share: float) -> np.ndarray:
    """As it is read from frames that hold that much more background than was thought, beside their own light.

    Each side seems that much brighter, while their interference stays as it is.
    """
    ratio = np.exp(np.clip(log_ratio.real, -2, 2))
    place, ground = (np.log1p(np.maximum(share * each, -0.8)) / 2 for each in (1 / ratio, ratio))
    return np.asarray(log_ratio + place - ground - 0.5j * (place + ground) * np.sin(2 * log_ratio.imag))


class SampleModel:
    """Fields are over that of the ground.

    `errors` are in standard deviations: the bench's one and each colour's three, then each medium's n and k.
    """

    def __init__(self, stack: Stack | None, optics: Sequence[Optics]) -> None:
        self.stack, self._bench_errors = stack, 3 * len(optics) + 1
        self.error_count = self._bench_errors + (2 * len(stack.media) if stack else 0)
        self._wavelength_nm = [1e3 * each.true_wavelength_um for each in optics]
        self._bandwidths = [each.relative_bandwidth for each in optics]
        self._background_errors = np.array([each.background_error for each in optics])
        self.rates = np.array([each.phase_per_nm for each in optics])
        self._cosines, self._shares = [], []  # [colour][ring]
        for each in optics:
            rings, weights = led_groups(each, RING_SPREAD), 0.6 * each.bright_field + each.near_pupil_edge + 1e-3
            self._cosines.append(np.bincount(rings, each.cosines) / np.bincount(rings))
            self._shares.append(np.bincount(rings, weights) / weights.sum())

    @property
    def has_clear_walls(self) -> bool:
        return self.stack is not None and self.stack.has_clear_walls(np.array(self._wavelength_nm))

    def top_nm(self, depth_nm: np.ndarray) -> np.ndarray:
        return material_and_top(depth_nm)[1] if self.stack else depth_nm

    def _spectra(self, colour: int, depth_nm: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """[ring, depth, line]: the field at each line of the LED's spectrum, times the root of that line's weight."""
        common, own, width = errors[[0, 1 + 3 * colour, 2 + 3 * colour]]
        centre_nm = self._wavelength_nm[colour] * (1 + _COMMON_WAVELENGTH * common + _OWN_WAVELENGTH * own)
        lines_nm = centre_nm * (1 + self._bandwidths[colour] * np.exp(_BANDWIDTH * width) * _LINES)
        cosines, top_nm = self._cosines[colour][:, None, None], self.top_nm(depth_nm)[:, None]
        fields = np.exp(4j * np.pi * cosines / lines_nm * top_nm) * np.sqrt(_LINE_WEIGHTS)
        if self.stack is None:
            return fields
        stack, sines = self.stack.with_index_errors(errors[self._bench_errors :]), np.sqrt(1 - cosines**2)
        material = material_and_top(depth_nm)[0][:, None]
        returned = reflectance(stack, top_nm, lines_nm, sines)
        for number, inlay in enumerate(stack.inlays, 1):
            bare = stack.model_copy(update={"layers": [], "substrate": inlay})
            returned = np.where(material == number, reflectance(bare, top_nm, lines_nm, sines), returned)
        return fields * returned

    def _ring_ratios(self, colour: int, depth_nm: np.ndarray, ground_nm: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """[ring, ground, depth]. Brightness follows the mean intensity, and phase the mean product."""
        ground, place = np.split(self._spectra(colour, np.r_[ground_nm, depth_nm], errors), [len(ground_nm)], axis=1)
        power = [np.linalg.norm(each, axis=2) + 1e-6 for each in (ground, place)]
        product = ground.conj() @ place.swapaxes(1, 2)
        return product / (np.abs(product) + 1e-30) * power[1][:, None] / power[0][..., None]

    def _mean_log(self, colour: int, ratios: np.ndarray) -> np.ndarray:
        return np.log(ratios[0]) + np.tensordot(self._shares[colour][1:], np.log(ratios[1:] / ratios[0]), 1)

    def log_ratios(self, depth_nm: np.ndarray, ground_nm: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """[ground, depth, colour], as one field for all LEDs shows it."""
        logs = [self._mean_log(at, self._ring_ratios(at, depth_nm, ground_nm, errors)) for at in range(len(self.rates))]
        strays = self._background_errors * errors[3 : self._bench_errors : 3]
        return np.stack(list(map(_with_stray_light, logs, strays)), axis=-1)

    def wall_light(self, foot_nm: float, top_nm: float, inward_um: np.ndarray) -> np.ndarray:
        """[colour, place]: what a wall between those thicknesses adds to one field for all LEDs, over its top's."""
        assert self.stack is not None
        sines = [
            np.sqrt(1 - (shares @ cosines) ** 2) for shares, cosines in zip(self._shares, self._cosines, strict=True)
        ]
        lights = zip(self._wavelength_nm, sines, strict=True)
        return np.array([wall_light(self.stack, foot_nm, top_nm, *each, inward_um) for each in lights])

    def _modes(self, colour: int, depth_nm: np.ndarray, ground_nm: float, errors: np.ndarray) -> np.ndarray:
        """[mode, ring, depth]: the share of the light that interferes with the ground's, and the rest, as amplitudes.

        For any two depths of which one is the ground's, these two modes are exact.
        """
        spectra = self._spectra(colour, np.r_[ground_nm, depth_nm], errors)
        spectra /= np.linalg.norm(spectra, axis=2, keepdims=True) + 1e-30
        ground, place = spectra[:, :1].conj(), spectra[:, 1:]
        tilted = ground * (_LINES - (np.abs(ground) ** 2 * _LINES).sum(axis=2, keepdims=True))
        along, across = (ground * place).sum(axis=2), (tilted * place).sum(axis=2)
        rest = np.sqrt(np.maximum(1 - np.abs(along) ** 2, 0))
        return np.array([np.abs(along), rest * np.exp(1j * (np.angle(across) - np.angle(along)))])

    def factors(self, colour: int, depth_nm: np.ndarray, ground_nm: float, errors: np.ndarray) -> np.ndarray:
        """[mode, ring, y, x]: what each ring sees beyond the one field, and beyond the obliquity of a bare step."""
        steps = np.rint(depth_nm / _TABLE_NM).astype(np.int32)
        lowest = int(steps.min())
        steps -= lowest
        is_used = np.bincount(steps.ravel()) > 0
        tabled_nm = (np.flatnonzero(is_used) + lowest) * _TABLE_NM
        ratios = self._ring_ratios(colour, tabled_nm, np.array([ground_nm]), errors)[:, 0]
        one_field = self._mean_log(colour, ratios)
        beyond = 4 * np.pi * self._cosines[colour] / self._wavelength_nm[colour] - self.rates[colour]
        rings = ratios * np.exp(-one_field - 1j * np.outer(beyond, self.top_nm(tabled_nm) - ground_nm))
        modes = self._modes(colour, tabled_nm, ground_nm, errors)
        is_coherent = self.stack is not None and np.abs(modes[1]).max() ** 2 < _LEAST_INCOHERENT
        table = (rings if self.stack else np.ones(rings.shape)) * (np.ones((1, 1, 1)) if is_coherent else modes)
        return table.astype(np.complex64).take((np.cumsum(is_used) - 1)[steps], axis=2)
