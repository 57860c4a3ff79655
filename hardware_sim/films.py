"""A film on a substrate, by Airy's sum of the beams between its two faces. It shares nothing with the solver's."""

from dataclasses import dataclass

import numpy as np

_KNOWN_AT_NM = (460, 515, 630)
# Rounded values of n + ik, from the sources in docs/guides/films.md.
INDICES = {
    "Si": (4.565 + 0.095j, 4.21 + 0.058j, 3.87 + 0.015j),
    "SiO2": (1.465, 1.4615, 1.457),
    "Si3N4": (2.075, 2.06, 2.04),
    "glass": (1.524, 1.5205, 1.515),
    "Au": (1.35 + 1.88j, 0.69 + 2.02j, 0.19 + 3.4j),
    "Cu": (1.24 + 2.44j, 1.19 + 2.60j, 0.28 + 3.37j),
    "Cr": (2.41 + 3.26j, 2.9 + 3.33j, 3.14 + 3.31j),
    "W": (3.33 + 2.62j, 3.43 + 2.72j, 3.64 + 2.8j),
}


@dataclass(frozen=True)
class Coating:
    """The film is `ground_nm` thick where the sample's height is zero, and its top follows that height."""

    film: str
    substrate: str
    ground_nm: float
    inlay: str | None = None  # a metal that takes the film's place wherever the sample lies below zero

    def reflectance(self, height_nm: np.ndarray, wavelength_nm: float, sine: float) -> np.ndarray:
        """Relative to bare silicon's, which is what the simulator calls a mirror."""
        thickness = np.maximum(self.ground_nm + height_nm, 0)
        steps = np.arange(int(2 * thickness.max()) + 2)
        table = self.airy(steps / 2, wavelength_nm, sine) / 0.6
        film = table.astype(np.complex64)[np.rint(2 * thickness).astype(np.int32)]
        if self.inlay is None:
            return film
        metal = Coating(self.inlay, self.inlay, 0).airy(np.zeros(()), wavelength_nm, sine) / 0.6
        return np.where(height_nm < 0, np.complex64(metal), film)

    def airy(self, thickness_nm: np.ndarray, wavelength_nm: float, sine: float) -> np.ndarray:
        film, substrate = (
            complex(np.interp(wavelength_nm, _KNOWN_AT_NM, INDICES[each])) for each in (self.film, self.substrate)
        )
        media = [(n, np.sqrt(1 - (sine / n) ** 2 + 0j)) for n in (1.0, film, substrate)]
        faces = list(zip(media, media[1:], strict=False))
        s_waves = [(n1 * c1 - n2 * c2) / (n1 * c1 + n2 * c2) for (n1, c1), (n2, c2) in faces]
        p_waves = [(n1 * c2 - n2 * c1) / (n1 * c2 + n2 * c1) for (n1, c1), (n2, c2) in faces]
        round_trip = np.exp(4j * np.pi * film * media[1][1] * thickness_nm / wavelength_nm)
        both = [(top + bottom * round_trip) / (1 + top * bottom * round_trip) for top, bottom in (s_waves, p_waves)]
        # A raised surface shortens the path, and counts here as a gain of phase.
        return np.conj(np.mean(both, axis=0))
