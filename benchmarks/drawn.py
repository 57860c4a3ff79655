"""Seeded scenes whose every figure is known exactly, drawn at any shift and turn. Lengths are in µm."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import ndimage, special

from fpt_instrument import HeightMap
from fpt_instrument.metrology.height_map import Source

PIXEL_UM, SIDE_PX = 0.274, 320
SIDE_UM = PIXEL_UM * SIDE_PX
_MIDDLE, _BLUR_UM, _ENDLESS_UM = SIDE_UM / 2 * (1 + 1j), 0.7 * PIXEL_UM, 1000.0
_HALF_WIDTHS = {"lens": 0.5**0.5, "membrane": (1 - 0.5**0.5) ** 0.5}  # as shares of the radius


@dataclass(frozen=True)
class Shape:
    """Width and length are at half its height. It is added to whatever lies under it."""

    kind: Literal["box", "disc", "lens", "membrane", "particle"]
    centre: complex
    width: float
    length: float
    height_nm: float
    turn: complex = 1 + 0j  # the direction of its width
    is_alone: bool = False  # with bare ground on both sides, for a step to be measured across it

    def heights_nm(self, places: np.ndarray, blur_um: float = _BLUR_UM) -> np.ndarray:
        at = (places - self.centre) / self.turn
        if self.kind == "box":
            across, along = (
                (size / 2 - np.abs(way)) / blur_um for size, way in ((self.width, at.real), (self.length, at.imag))
            )
            return np.asarray(self.height_nm * special.ndtr(across) * special.ndtr(along))
        radius = np.abs(at) / (self.width / 2)
        if self.kind == "disc":
            return np.asarray(self.height_nm * special.ndtr((1 - radius) * self.width / 2 / blur_um))
        if self.kind == "particle":
            return np.asarray(self.height_nm * 0.5 ** (radius**2))
        cap = np.maximum(1 - (radius * _HALF_WIDTHS[self.kind]) ** 2, 0)
        return np.asarray(self.height_nm * cap ** (1 + (self.kind == "membrane")))

    def moved(self, shift: complex, turn: complex) -> "Shape":
        return replace(self, centre=_MIDDLE + turn * (self.centre - _MIDDLE) + shift, turn=self.turn * turn)


Random = np.random.Generator


def _height(random: Random, low: float = 40, high: float = 500) -> float:
    return float(random.choice([-1, 1]) * random.uniform(low, high))


def _turn(random: Random) -> complex:
    return complex(np.exp(1j * random.uniform(0, np.pi) * random.integers(2)))


def _pad(random: Random, at: complex) -> list[Shape]:
    width = random.uniform(2, 9)
    return [Shape("box", at, width, random.uniform(width, 15), _height(random), _turn(random), is_alone=True)]


def _round(random: Random, at: complex) -> list[Shape]:
    kind, width = random.choice(["disc", "lens", "membrane"]), random.uniform(3, 11)
    return [Shape(kind, at, width, width, _height(random))]


def _nested(random: Random, at: complex) -> list[Shape]:
    under, kind, width = _height(random, 150), random.choice(["disc", "lens", "box"]), random.uniform(3, 7)
    over = _height(random, 40, 100)
    return [Shape("box", at, 17, 20, under), Shape(kind, at + complex(*random.uniform(-1, 1, 2)), width, width, over)]


def _touching(random: Random, at: complex) -> list[Shape]:
    first, turn = _height(random), _turn(random)
    second = first * random.choice([-0.7, 0.5, 1.8])
    second = second if min(abs(second), abs(second - first)) > 35 else -first
    return [Shape("box", at + side * 3.5 * turn, 7, 11, height, turn) for side, height in ((-1, first), (1, second))]


def _stairs(random: Random, at: complex) -> list[Shape]:
    rise, turn = _height(random, 40, 150), _turn(random)
    return [Shape("box", at + 5 * (step - 1) * turn, 5, 12, rise * (step + 1), turn) for step in range(3)]


def _particles(random: Random, at: complex) -> list[Shape]:
    places = at + 6 * np.array([-1 - 1j, 1 - 1j, 1j]) + random.uniform(-2, 2, (3, 2)) @ (1, 1j)
    return [
        Shape("particle", each, width := random.uniform(0.5, 1.5), width, random.uniform(50, 200)) for each in places
    ]


def _mixed(random: Random) -> list[Shape]:
    makers: list[Callable[[Random, complex], list[Shape]]] = [
        _pad,
        _pad,
        _round,
        _nested,
        _touching,
        _stairs,
        _particles,
    ]
    cells = [SIDE_UM * complex(2 * i + 1, 2 * j + 1) / 6 for i, j in np.ndindex(3, 3)]
    chosen = random.permutation(cells)[: random.integers(3, 10)]
    return [
        shape
        for at in chosen
        for shape in makers[random.integers(len(makers))](random, at + complex(*random.uniform(-1, 1, 2)))
    ]


def _wide(random: Random) -> list[Shape]:
    """One feature, that leaves as little as 15 % of ground."""
    kind = random.choice(["box", "lens", "membrane"])
    width = random.uniform(50, 81) if kind == "box" else 2 * random.uniform(25, 42) * _HALF_WIDTHS[kind]
    return [Shape(kind, _MIDDLE + complex(*random.uniform(-0.5, 0.5, 2)), width, width, _height(random, 100))]


def _guarded(random: Random) -> list[Shape]:
    """A pad within a ring, which is one disc less another."""
    ring, size = _height(random, 200), random.uniform(40, 70)
    pad = Shape("box", _MIDDLE, 9, 12, _height(random, 40, 150), is_alone=True)
    return [Shape("disc", _MIDDLE, size, size, ring), Shape("disc", _MIDDLE, size - 8, size - 8, -ring), pad]


def _array(random: Random) -> list[Shape]:
    """It runs off the map on every side, or else ends within it."""
    pitch, height, is_endless = random.uniform(11, 20), _height(random, 80), random.random() < 0.5
    width, reach = min(pitch * random.uniform(0.3, 0.92), pitch - 1.6), 8 if is_endless else int(30 / pitch)
    first = _MIDDLE + complex(*random.uniform(-3, 3, 2))
    places = [first + pitch * complex(i - reach, j - reach) for i, j in np.ndindex(2 * reach + 1, 2 * reach + 1)]
    return [Shape("box", at, width, width, height + random.normal(0, 2)) for at in places if abs(at - _MIDDLE) < 100]


def _lines(random: Random) -> list[Shape]:
    turn, places = _turn(random), np.cumsum(random.uniform(13, 20, random.integers(2, 5)))
    return [
        Shape("box", _MIDDLE + at * turn, random.uniform(1.5, 4.5), _ENDLESS_UM, _height(random), turn, is_alone=True)
        for at in places - places.mean()
    ]


LAYOUTS = {"mixed": _mixed, "wide": _wide, "guarded": _guarded, "array": _array, "lines": _lines}
_TURNS = ("mixed", "mixed", "mixed", "mixed", "wide", "wide", "guarded", "array", "array", "lines")


def layout_of(seed: int) -> tuple[str, list[Shape]]:
    name = _TURNS[seed % len(_TURNS)]
    return name, LAYOUTS[name](np.random.default_rng([seed, 1]))


def drawn(shapes: list[Shape], seed: int, flawed: bool = True) -> HeightMap:
    """With noise and, if `flawed`, tilt, bow, roughness, holes and marks. Every other one counts as our own result."""
    random, axis = np.random.default_rng([seed, 2]), PIXEL_UM * np.arange(SIDE_PX)
    places = axis + 1j * axis[:, None]
    height, doubt = random.normal(0, random.uniform(0.1, 0.5), places.shape), np.zeros(places.shape, np.uint8)
    for shape in shapes:
        near = (
            np.abs(axis - shape.centre.imag) < 1.2 * shape.length + 2,
            np.abs(axis - shape.centre.real) < 1.2 * shape.length + 2,
        )
        height[np.ix_(*near)] += shape.heights_nm(places[np.ix_(*near)])
    if flawed:
        x, y = (places - _MIDDLE).real, (places - _MIDDLE).imag
        height += random.uniform(-500, 500) + random.normal(0, 2, 2) @ np.array([x, y]).transpose(1, 0, 2)
        height += random.normal(0, 0.03, 3) * random.integers(2) @ np.array([x * x, x * y, y * y]).transpose(1, 0, 2)
        texture = ndimage.gaussian_filter(random.normal(size=places.shape), random.uniform(0.7, 4), mode="wrap")
        height += random.choice([0, 0, 0.5, 2]) * texture / texture.std()
        if random.random() < 0.3:
            height[random.random(places.shape) < 0.01] = np.nan
        if random.random() < 0.3:
            patch = np.abs(places - complex(*random.uniform(0, SIDE_UM, 2))) < random.uniform(2, 7)
            doubt[patch], height[patch] = 4, height[patch] + random.choice([0, 280])
    return HeightMap(height, PIXEL_UM, doubt=doubt, source=Source(solved=bool(seed // 10 % 2)))
