"""One colour's frames from the object's spectra, their loss, and its gradients.

An LED sees a window S of the spectrum through each mode P of its pupil. Its frame has the amplitude

    a = sqrt(gain·Σ |F⁻¹(P·S)|² + floor),

summed over those modes and over the lines of its spectrum. The loss is Σ weight·(a − measured)², less a share of each
block's mean error. Gradients are half those of the loss.
"""

from typing import Any

import numpy as np

from ..frame_terms import Leaning, Lighting, Pupils
from ..memory import on_host, placed, zeros
from ..pupil_equations import amplitudes, between, own_phase, slopes
from ..sizes import BLOCK
from .pixels import phasor, power
from .transform import to_images, to_spectra

_MOST_SAMPLES = 2**23  # of the LEDs that are worked on at once, which bounds the memory


def _blocks(images: np.ndarray) -> np.ndarray:
    count = images.shape[-1] // BLOCK
    return images.reshape(len(images), count, BLOCK, count, BLOCK)


def _block_sums(blocks: np.ndarray) -> np.ndarray:
    return blocks.sum(axis=2, keepdims=True).sum(axis=4, keepdims=True)


class Frames:
    """`measured` is [led, y, x], and 0 where there is none. Each LED has 1 or 2 `modes`.

    `band` is the side of an LED's window, and `side` that of the object's spectrum.
    """

    def __init__(self, measured: np.ndarray, modes: np.ndarray, band: int, side: int) -> None:
        self._measured, self._band, self._side = measured, band, side
        self._has_second = placed(modes > 1, measured)[:, None, None]

    def set_pupils(self, pupils: Pupils, leaning: Leaning | None, lines: int) -> None:
        """The spectra are then [line and node, kx, ky]. Without `leaning` there is only one."""
        self._given, self._lines = pupils, lines
        x, y, led, shared, _ = self._frequencies()
        first, second = amplitudes(x, y, led, tuple(pupils.shape))
        turns = phasor(shared + own_phase(x, y, led))
        self._pupils = np.stack([first * turns, second * self._has_second * turns], axis=1)  # [led, mode, kx, ky]
        nodes, count = (leaning.first_node, 3) if leaning else (0 * pupils.corners[:, 0], 1)
        self._windows = [
            np.s_[:, node : node + count, kx : kx + self._band, ky : ky + self._band]
            for node, (kx, ky) in zip(nodes.tolist(), pupils.corners.tolist(), strict=True)
        ]
        self._node_weights = None
        if leaning:  # Lagrange's, [led, line, node, kx, ky]
            place = placed(leaning.place, self._measured)
            t = (place[:, 0, :, None] + place[:, 1, None, :])[:, None]
            self._node_weights = np.stack([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2], axis=2)

    def _on_pupil(self) -> tuple[np.ndarray, np.ndarray]:
        """[led, (x, y)]: the sample of the pupil's phase at which each window starts, and the fraction beyond it."""
        start = self._given.corners - self._side // 2 + self._given.leds[:, :2] + self._band // 2 + 1
        return start.astype(int), start % 1

    def _frequencies(self) -> Any:
        """Each window's x and y; its LED; and the pupil's own phase there, with that phase's slopes."""
        like, (starts, fractions), reach = self._measured, self._on_pupil(), self._band + 1
        x, y = placed(self._given.corners.T[..., None] - self._side // 2 + np.arange(self._band), like)
        whole = placed(self._given.phase, like)
        phase = np.stack([whole[row : row + reach, column : column + reach] for row, column in starts.tolist()])
        around = phase[:, :-1, :-1], phase[:, :-1, 1:], phase[:, 1:, :-1], phase[:, 1:, 1:]
        led = tuple(placed(self._given.leds.T[..., None, None], like))
        return x[:, :, None], y[:, None], led, *between(around, *placed(fractions.T[..., None, None], like))

    def fit(
        self,
        spectra: np.ndarray,
        lighting: Lighting,
        gradient: np.ndarray | None = None,
        residual: np.ndarray | None = None,
        with_pupils: bool = False,
    ) -> np.ndarray:
        """On the host, [led, 3]: the squared error, and the loss's slopes in the log of the gain and in the floor.

        It fills `gradient`, and `residual` with predicted less measured amplitudes.
        """
        size, used = self._measured.shape[-1], np.flatnonzero(lighting.weight)
        by_line = (self._lines, -1, self._side, self._side)
        pupils, sums = self._pupils[:, : 2 - lighting.single_mode], np.zeros((len(self._windows), 3))
        if gradient is not None:
            gradient[...] = 0
        if with_pupils:
            self._by_pupils = np.zeros_like(self._pupils)
        for leds in np.array_split(used, min(len(used), -(-len(used) * self._lines * size**2 // _MOST_SAMPLES))):
            at = placed(leds, spectra, int)
            windows = np.stack([spectra.reshape(by_line)[self._windows[led]] for led in leds])
            weights = None if self._node_weights is None else self._node_weights[at]
            seen = windows if weights is None else (windows * weights).sum(axis=2, keepdims=True)
            own = pupils[at][:, None]
            fields = to_images(seen * own, size)  # [led, line, mode, y, x]
            sums[leds], pull = self._compare(power(fields).sum(axis=(1, 2)), lighting, leds, at, residual)
            if gradient is None:
                continue
            fields *= pull[:, None, None]
            pulls = to_spectra(fields, self._band)
            if with_pupils:
                self._by_pupils[at, : own.shape[2]] = (pulls * seen.conj()).sum(axis=1)
            by_seen = (pulls * own.conj()).sum(axis=2, keepdims=True)
            for led, each in zip(leds, by_seen if weights is None else by_seen * weights, strict=True):
                window = gradient.reshape(by_line)[self._windows[led]]
                window += each
        return sums

    def _compare(
        self, intensity: np.ndarray, lighting: Lighting, leds: np.ndarray, at: np.ndarray, residual: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those LEDs' sums, and the real factors that turn their fields into the loss's gradient."""
        gain, floor, weight = placed(np.array(lighting[:3])[:, leds, None, None, None, None], intensity)
        amplitude, measured = np.sqrt(gain * _blocks(intensity) + floor), _blocks(self._measured[at])
        known = (measured > 0).astype(np.float32)
        error = (amplitude - measured) * known
        mean = _block_sums(error) / np.maximum(_block_sums(known), 1) * known
        if residual is not None:
            residual[at] = (error - np.float32(1 - lighting.mean_share**0.5) * mean).reshape(intensity.shape)
        counted = error - np.float32(1 - lighting.mean_share) * mean
        pull = counted / amplitude
        terms = np.stack([counted * error, counted * amplitude, pull]).reshape(3, len(leds), -1, intensity.shape[-1])
        loss, by_gain, by_floor = on_host(terms.sum(axis=2).sum(axis=2, dtype=np.float64))
        slopes = lighting.weight[leds] * np.array([by_gain - lighting.floor[leds] * by_floor, by_floor])
        return np.column_stack([loss, *slopes]), (pull * (gain * weight)).reshape(intensity.shape)

    def pupil_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the last fit `with_pupils`, on the host: in the pupil's own phase, and each LED's `slopes`."""
        x, y, led, shared, phase_slopes = self._frequencies()
        back = phasor(-shared - own_phase(x, y, led))
        first, second = self._by_pupils[:, 0] * back, self._by_pupils[:, 1] * back * self._has_second
        pulls = first.real, first.imag, second.real, second.imag
        turn, by_led = slopes(x, y, led, tuple(self._given.shape), pulls, phase_slopes)
        starts, fractions = self._on_pupil()
        (dx, dy), reach = placed(fractions.T[..., None, None], turn), self._band + 1
        spread, by_phase = zeros((len(turn), reach, reach), like=turn), zeros(self._given.phase.shape, like=turn)
        for rows, across in ((np.s_[:-1], 1 - dx), (np.s_[1:], dx)):
            for columns, down in ((np.s_[:-1], 1 - dy), (np.s_[1:], dy)):
                spread[:, rows, columns] += turn * (across * down)
        for (row, column), each in zip(starts.tolist(), spread, strict=True):
            by_phase[row : row + reach, column : column + reach] += each
        return on_host(by_phase), on_host(np.stack(by_led, axis=1).sum(axis=(2, 3), dtype=np.float64))

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        """[kx, ky]: the sum of each LED's weight times its first mode's power."""
        seen = zeros((self._side, self._side), like=self._pupils)
        powers = power(self._pupils[:, 0]) * placed(weights, seen)[:, None, None]
        for window, each in zip(self._windows, powers, strict=True):
            seen[window[2:]] += each
        return seen
