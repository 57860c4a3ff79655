"""Seeded samples of many kinds. Lengths are microns from the centre of the field, and heights nanometres."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a row of x and a column of y
Random = np.random.Generator

_DIE_UM = 260.0


@dataclass(frozen=True)
class Relief:
    """One material, whose height is a function of place."""

    shape: Shape

    def surface(self, x_um: np.ndarray, y_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = x_um.astype(np.float32), y_um.astype(np.float32)[:, None]
        height = np.broadcast_to(self.shape(x, y), (len(y_um), len(x_um))).astype(np.float32)
        return height, np.ones_like(height)


def _step(random: Random, lowest: float = 30, highest: float = 650) -> float:
    return float(random.choice([-1, 1]) * random.uniform(lowest, highest))


def _turned(random: Random, shape: Shape, shift_um: float = 8.0, most_rad: float = np.pi) -> Shape:
    angle, (dx, dy) = random.uniform(-most_rad, most_rad), random.uniform(-shift_um, shift_um, 2).tolist()
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    return lambda x, y: shape(cos * x + sin * y + dx, cos * y - sin * x + dy)


def _plateaus(random: Random, lowest: float = 30, highest: float = 650) -> Shape:
    """Four large ones about the centre, some of which leave the field."""
    pads = [
        (sign_x, sign_y, *random.uniform(2, 6, 2), *random.uniform(18, 60, 2), _step(random, lowest, highest))
        for sign_x in (-1, 1)
        for sign_y in (-1, 1)
    ]

    def shape(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        height = np.zeros_like(u)
        for sign_x, sign_y, gap_x, gap_y, width, length, step in pads:
            height[
                (np.abs(sign_x * u - gap_x - width / 2) < width / 2)
                & (np.abs(sign_y * v - gap_y - length / 2) < length / 2)
            ] = step
        return height

    return _turned(random, shape)


def _edge(random: Random) -> Shape:
    step = _step(random)
    return _turned(random, lambda u, v: step * (u > 0), 15)


def _stairs(random: Random) -> Shape:
    rise, tread = _step(random, 40, 300), random.uniform(6, 12)
    return _turned(random, lambda u, v: rise * np.clip(np.floor(u / tread) + 2, 0, 3) * (np.abs(v) < 20))


def _grating(random: Random) -> Shape:
    period, duty = random.uniform(3.5, 14), random.uniform(0.35, 0.65)
    step = _step(random, 30, min(600, 110 * period))
    return _turned(random, lambda u, v: step * (u % period < duty * period))


def _wave(random: Random, slopes: tuple[float, float] = (0.003, 0.045)) -> Shape:
    period = random.uniform(15, 70)
    amplitude = 1e3 * random.uniform(*slopes) * period / (2 * np.pi)
    return _turned(random, lambda u, v: amplitude * np.sin(2 * np.pi * u / period), period)


def _lenses(random: Random, slopes: tuple[float, float] = (0.02, 0.12)) -> Shape:
    pitch = random.uniform(20, 45)
    radius = random.uniform(0.3, 0.45) * pitch
    sag = random.choice([-500, 500]) * random.uniform(*slopes) * radius

    def shape(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return sag * np.maximum(1 - ((u % pitch - pitch / 2) ** 2 + (v % pitch - pitch / 2) ** 2) / radius**2, 0)

    return _turned(random, shape, pitch)


def _rough(random: Random) -> Shape:
    """A sum of waves with a Gaussian spectrum."""
    length_um, count = random.uniform(1.5, 5), 400
    across, down = random.normal(0, 1 / length_um, (2, count))
    amplitudes = random.uniform(3, 16) * length_um * np.sqrt(2 / count) * np.exp(2j * np.pi * random.random(count))

    def shape(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        rows = (amplitudes * np.exp(1j * y * down)).astype(np.complex64)
        return (rows @ np.exp(1j * np.outer(across, x)).astype(np.complex64)).real

    return shape


def _chip(random: Random) -> Shape:
    """Dies between scribe lanes, each with bond pads, a comb of lines and round marks."""
    lane_um, pitch_um = random.uniform(30, 60), random.uniform(5, 11)
    lane, first_pad, second_pad, comb = (_step(random, 60, 600) for _ in range(4))
    marks = np.array([_step(random, 60, 600) for _ in range(9)], np.float32)

    def shape(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        u, v = u % _DIE_UM, v % _DIE_UM
        height = np.where((u > _DIE_UM - lane_um) | (v > _DIE_UM - lane_um), np.float32(lane), np.float32(0))
        height[(np.abs(u - 55) < 40) & (np.abs(v - 50) < 36)] = first_pad
        height[(np.abs(u - 150) < 35) & (np.abs(v - 55) < 28)] = second_pad
        height[(np.abs(u - 55) < 40) & (np.abs(v - 145) < 35) & (u % pitch_um < 2.6)] = 0.7 * comb
        column, row = (u - 115) // 24, (v - 110) // 24
        inside = (column >= 0) & (column < 3) & (row >= 0) & (row < 3)
        inside &= np.hypot((u - 115) % 24 - 12, (v - 110) % 24 - 12) < 2.5 + 1.2 * (column + row)
        height[inside] = marks[(3 * row + column)[inside].astype(int)]
        return height

    return _turned(random, shape, _DIE_UM, 0.3)


def _slits(random: Random) -> Shape:
    width, period = random.uniform(0.6, 1.1), random.uniform(7, 12)
    depth = 1e3 * width * random.uniform(0.8, 1.3)
    return _turned(random, lambda u, v: -depth * ((u % period < width) & (np.abs(v) < 18)))


def _rings(random: Random) -> Shape:
    """Wide and concentric, so that each level is measured from the last."""
    width, levels = random.uniform(8, 22), np.array([_step(random, 60, 330) for _ in range(5)] + [0], np.float32)
    return _turned(random, lambda u, v: levels[np.minimum(np.hypot(u, v) // width, 5).astype(int)])


def _pitted_mesa(random: Random) -> Shape:
    half_um, top, depth = random.uniform(15, 24), abs(_step(random, 100)), abs(_step(random, 100))
    pit_um = half_um * random.uniform(0.25, 0.6)
    return _turned(
        random, lambda u, v: top * (np.maximum(abs(u), abs(v)) < half_um) - depth * (np.hypot(u, v) < pit_um), 4
    )


def tall_step(random: Random, lowest: float = 1300, highest: float = 2600) -> Shape:
    """A lone edge, or a pad of 18 × 20 µm."""
    step, is_pad = _step(random, lowest, highest), random.random() < 0.5
    return _turned(random, lambda u, v: step * ((np.abs(u) < 9) & (np.abs(v) < 10) if is_pad else u > 0), 3)


def _tapered(random: Random) -> Shape:
    """Pits whose walls slope, as after a wet etch."""
    depths, slope = -random.uniform(80, 550, (3, 3)).astype(np.float32), np.tan(np.radians(random.uniform(15, 35)))

    def shape(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        column, row = (np.clip(np.rint(each / 20), -1, 1) for each in (u, v))
        inward_um = np.maximum(7 - np.maximum(np.abs(u - 20 * column), np.abs(v - 20 * row)), 0)
        return np.maximum(depths[row.astype(int), column.astype(int)], -1e3 * slope * inward_um)

    return _turned(random, shape, 2, 0.1)


def _dishes(random: Random) -> Shape:
    """Smooth hollows with no rim, as polishing leaves them."""
    places, depths = random.uniform(-20, 20, (3, 2)), random.uniform(15, 70, 3)
    widths = random.uniform(4, 8, 3)
    hollows = list(zip(places.tolist(), depths.tolist(), widths.tolist(), strict=True))
    return lambda x, y: (
        -np.sum([depth * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2) for (a, b), depth, width in hollows], axis=0)
    )


def _polished(random: Random) -> Shape:
    """Roughness of 0.5 to 8 nm rms."""
    rough = _rough(random)
    return lambda x, y: rough(x, y) / 10


WITHIN_LIMITS: dict[str, Callable[[Random], Shape]] = {
    "plateaus": _plateaus,
    "edge": _edge,
    "stairs": _stairs,
    "grating": _grating,
    "wave": _wave,
    "lenses": _lenses,
    "rough": _rough,
    "chip": _chip,
}
BEYOND_LIMITS: dict[str, Callable[[Random], Shape]] = {
    "cliffs": lambda random: _plateaus(random, 1400, 3000),
    "slits": _slits,
    "domes": lambda random: _lenses(random, (0.2, 0.4)),
}
NESTED: dict[str, Callable[[Random], Shape]] = {"rings": _rings, "mesa": _pitted_mesa}
WAFERS: dict[str, Callable[[Random], Shape]] = {
    "tall": tall_step,
    "tapered": _tapered,
    "dishes": _dishes,
    "polished": _polished,
}
KINDS = WITHIN_LIMITS | BEYOND_LIMITS | NESTED | WAFERS  # a kind's place here is part of its seed


def random_sample(kind: str, seed: int) -> Relief:
    return Relief(KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)])))
