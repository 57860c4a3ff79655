"""What a stack does to the light, as its patterned layer's thickness changes."""

from collections.abc import Sequence

import numpy as np

from .description import Optics
from .obliquity import led_groups
from .stack import Stack

RING_SPREAD = 0.02  # LEDs whose cosines lie this close see the same reflectance
_LINES, _LINE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
# Standard deviations of what is not known of the bench: of a wavelength, in common and for each colour alone;
# of a bandwidth's logarithm; and of the amplitudes' contrast, which stray light changes.
_COMMON_WAVELENGTH, _OWN_WAVELENGTH, _BANDWIDTH, _CONTRAST = 0.003, 0.004, 0.25, 0.03
INLAY_STRIDE_NM = 10_000.0


def material_and_top(depth_nm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A plateau's depth is its film's thickness. Beyond those come the inlays, a stride apart.

    An inlay's top is stated as the thickness at which the film's would be level with it.
    """
    material = np.floor(depth_nm / INLAY_STRIDE_NM + 0.5)
    return material.astype(np.uint8), depth_nm - INLAY_STRIDE_NM * material


def reflectance(stack: Stack, thickness_nm: np.ndarray, wavelength_nm: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """At the top surface, as the mean of s and p, with the sign of phase that heights have. The arrays broadcast.

    Each layer's characteristic matrix carries the admittance up from the substrate.
    """
    total = np.zeros(())
    for is_p in (False, True):

        def admittance(index: np.ndarray, is_p: bool = is_p) -> tuple[np.ndarray, np.ndarray]:
            normal = np.sqrt(index**2 - sine**2 + 0j)
            return (index**2 / normal if is_p else normal), normal

        below, _ = admittance(stack.substrate.index_at(wavelength_nm))
        for layer in reversed(stack.layers):
            own, normal = admittance(layer.index_at(wavelength_nm))
            depth_nm = thickness_nm if layer.patterned else layer.thickness_nm
            turn = np.exp(4j * np.pi * normal / wavelength_nm * depth_nm)
            cosine, sine_part = 1 + turn, 1 - turn
            below = own * (below * cosine + own * sine_part) / (own * cosine + below * sine_part)
        air, _ = admittance(np.ones(()))
        total = total + (air - below) / (air + below)
    return np.conj(total) / 2


class FilmResponse:
    """The field that a plateau of one thickness returns, over that of the ground, with its height's phase.

    `errors` are the bench's, in standard deviations: see `error_count`.
    """

    def __init__(self, stack: Stack, optics: Sequence[Optics]) -> None:
        self.stack, self.error_count = stack, 2 * len(optics) + 2
        self._wavelength_nm = [1e3 * each.true_wavelength_um for each in optics]
        self._bandwidths = [each.relative_bandwidth for each in optics]
        self.rates = np.array([each.phase_per_nm for each in optics])
        self._cosines, self._shares = [], []  # [colour][ring]
        for each in optics:
            rings, weights = led_groups(each, RING_SPREAD), 0.6 * each.bright_field + each.near_pupil_edge + 1e-3
            self._cosines.append(np.bincount(rings, each.cosines) / np.bincount(rings))
            self._shares.append(np.bincount(rings, weights) / weights.sum())

    def _ring_ratios(
        self, colour: int, thickness_nm: np.ndarray, ground_nm: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """[ring, ground, thickness]. Brightness follows the mean intensity, and phase the mean product."""
        common, _, own, width = errors[[0, 1, 2 + 2 * colour, 3 + 2 * colour]]
        centre_nm = self._wavelength_nm[colour] * (1 + _COMMON_WAVELENGTH * common + _OWN_WAVELENGTH * own)
        lines_nm = centre_nm * (1 + self._bandwidths[colour] * np.exp(_BANDWIDTH * width) * _LINES)
        cosines, depth_nm = self._cosines[colour][:, None, None], np.r_[ground_nm, thickness_nm][:, None]
        material, depth_nm = material_and_top(depth_nm)
        stack, sines = self.stack, np.sqrt(1 - cosines**2)
        fields = reflectance(stack, depth_nm, lines_nm, sines)
        for number, inlay in enumerate(stack.inlays, 1):
            bare = stack.model_copy(update={"layers": [], "substrate": inlay})
            fields = np.where(material == number, reflectance(bare, depth_nm, lines_nm, sines), fields)
        fields = fields * np.exp(4j * np.pi * cosines / lines_nm * depth_nm) * np.sqrt(_LINE_WEIGHTS)
        ground, plateau = fields[:, : len(ground_nm)], fields[:, len(ground_nm) :]
        power = [np.linalg.norm(each, axis=2) + 1e-6 for each in (ground, plateau)]
        product = ground.conj() @ plateau.swapaxes(1, 2)
        return product / (np.abs(product) + 1e-30) * power[1][:, None] / power[0][..., None]

    def _mean_log(self, colour: int, ratios: np.ndarray) -> np.ndarray:
        return np.log(ratios[0]) + np.tensordot(self._shares[colour][1:], np.log(ratios[1:] / ratios[0]), 1)

    def log_ratios(self, thickness_nm: np.ndarray, ground_nm: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """[ground, thickness, colour], as one field for all LEDs shows it."""
        logs = [
            self._mean_log(at, self._ring_ratios(at, thickness_nm, ground_nm, errors)) for at in range(len(self.rates))
        ]
        return np.stack([each + _CONTRAST * errors[1] * each.real for each in logs], axis=-1)

    def ring_factors(self, colour: int, thickness_nm: np.ndarray, ground_nm: float, errors: np.ndarray) -> np.ndarray:
        """[ring, thickness]: what each ring sees beyond that one field, and beyond the obliquity of a bare step."""
        ratios = self._ring_ratios(colour, thickness_nm, np.array([ground_nm]), errors)[:, 0]
        beyond = 4 * np.pi * self._cosines[colour] / self._wavelength_nm[colour] - self.rates[colour]
        return ratios * np.exp(
            -self._mean_log(colour, ratios) - 1j * np.outer(beyond, material_and_top(thickness_nm)[1] - ground_nm)
        )
