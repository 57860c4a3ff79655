"""General changes to a drawn design: add, remove, move, scale, cut or swap any patch or feature."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .drawn import Shape

Surface = Callable[[np.ndarray], np.ndarray]  # heights at places x + iy of the design

_WIDEST_UM = 40.0
_OF_A_PATCH = ("add", "add", "remove", "move", "scale", "cut", "swap")
_OF_A_FEATURE = ("remove", "move", "scale", "resize", "swap")


def surface_of(shapes: list[Shape]) -> Surface:
    def heights_nm(places: np.ndarray) -> np.ndarray:
        height = np.zeros(places.shape)
        for each in shapes:
            near = np.abs(places - each.centre) < 1.5 * each.length + 2
            height[near] += each.heights_nm(places[near])
        return height

    return heights_nm


@dataclass(frozen=True)
class Fault:
    change: str
    feature: Shape | None  # that is changed; or else the patch is
    patch: Shape
    away: complex  # of a move, or to the other patch of a swap
    factor: float  # of a scaling

    @classmethod
    def drawn(cls, random: np.random.Generator, feature: Shape, at: complex) -> "Fault":
        """To that feature, or to a patch there of 0.5 to 40 µm."""
        is_whole, size = random.random() < 0.35, float(np.exp(random.uniform(np.log(0.5), np.log(_WIDEST_UM))))
        change, turn = str(random.choice(_OF_A_FEATURE if is_whole else _OF_A_PATCH)), np.exp(6.3j * random.random())
        height = float(random.choice([-1, 1]) * np.exp(random.uniform(np.log(30), np.log(900))))
        patch = Shape(random.choice(["box", "disc", "lens", "particle"]), at, size, size, height, turn)
        if change == "cut":
            patch = replace(
                patch, kind="box", width=random.uniform(0.5, 2), length=max(size, 4), height_nm=-abs(height)
            )
        elif change != "add":
            patch = replace(patch, kind=random.choice(["box", "disc"]))
        factor = float(random.choice([-1, random.uniform(0.2, 0.8), random.uniform(1.25, 2)], p=(0.1, 0.5, 0.4)))
        away = complex(np.exp(random.uniform(0, np.log(20)) + 6.3j * random.random()))
        return cls(
            change,
            feature if is_whole else None,
            patch,
            away,
            abs(factor) / 2 if change == "resize" and factor < 0 else factor,
        )

    def larger(self, times: float) -> "Fault":
        patch = self.patch
        if self.change in ("move", "swap") and not self.feature:  # a wider patch would carry the whole design along
            times = min(times, _WIDEST_UM / patch.width)
        grown = replace(
            patch, width=times * patch.width, length=times * patch.length, height_nm=times * patch.height_nm
        )
        if not self.feature:
            return replace(self, patch=grown)
        return replace(self, away=times * self.away, factor=float(np.sign(self.factor) * abs(self.factor) ** times))

    def on(self, shapes: list[Shape]) -> Surface:
        if (feature := self.feature) is not None:
            scaled = replace(feature, width=self.factor * feature.width, length=self.factor * feature.length)
            instead = {
                "remove": [],
                "move": [replace(feature, centre=feature.centre + self.away)],
                "scale": [replace(feature, height_nm=self.factor * feature.height_nm)],
                "resize": [scaled],
                "swap": [replace(self.patch, centre=feature.centre, height_nm=feature.height_nm)],
            }[self.change]
            return surface_of([each for each in shapes if each is not feature] + instead)
        good, share = surface_of(shapes), replace(self.patch, height_nm=1).heights_nm

        def heights_nm(places: np.ndarray) -> np.ndarray:
            height, inside = good(places), share(places)
            if self.change in ("add", "cut"):
                return np.asarray(height + self.patch.height_nm * inside)
            if self.change in ("remove", "scale"):
                return np.asarray(height * (1 + inside * (self.factor * (self.change == "scale") - 1)))
            there = share(places - self.away) * (1 - inside)
            left = good(places + self.away) if self.change == "swap" else 0
            return np.asarray(height * (1 - inside - there) + inside * left + there * good(places - self.away))

        return heights_nm
