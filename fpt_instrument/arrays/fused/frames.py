"""The pupils and scratch space of `fit_frames`."""

import numpy as np

from ..frame_terms import Leaning, Lighting, Pupils
from ..memory import zeros
from .fft import make_workspace
from .fit_frames import fit_frames
from .pupil import add_coverage, build_pupils, chain_pupils
from .simd import LANES, floats

_NOT_WANTED = zeros((0, 1, 1))


class Frames:
    def __init__(self, measured: np.ndarray, modes: np.ndarray, band: int, side: int) -> None:
        self._measured, self._band, self._side = floats(measured), band, side
        self._table = np.zeros((len(modes), 5), np.int64)
        self._table[:, 0], self._table[:, 1] = np.cumsum(modes) - modes, modes
        self._pupils = zeros((modes.sum(), band // LANES, band, 2, LANES))
        self._by_pupils, self._lines = zeros((0, 2, band, band)), 0

    def set_pupils(self, pupils: Pupils, leaning: Leaning | None, lines: int) -> None:
        self._table[:, 2], self._table[:, 3:] = leaning.first_node if leaning else 0, pupils.corners
        self._lean = leaning.place.ravel() if leaning else np.zeros(0, np.float32)
        self._terms = self._table, pupils.leds, pupils.phase, pupils.shape, self._side // 2
        build_pupils(self._pupils, *self._terms, zeros((4, self._band)))
        if lines != self._lines:
            self._lines, self._seen = lines, floats(zeros((2, lines, self._band, self._band), np.complex64))
            self._work = make_workspace(self._measured.shape[2], self._band, 2 * lines)

    def fit(
        self,
        spectra: np.ndarray,
        lighting: Lighting,
        gradient: np.ndarray | None = None,
        residual: np.ndarray | None = None,
        with_pupils: bool = False,
    ) -> np.ndarray:
        if with_pupils and not self._by_pupils.size:
            self._by_pupils = zeros((len(self._pupils), 2, self._band, self._band))
        by_pupils = self._by_pupils if with_pupils else self._by_pupils[:0]
        by_spectra, errors = (_NOT_WANTED if each is None else floats(each) for each in (gradient, residual))
        by_spectra[:] = by_pupils[:] = 0
        table = np.where(np.arange(5) == 1, 1, self._table) if lighting.single_mode else self._table
        frames = np.stack(np.broadcast_arrays(*lighting[:4]), axis=1).astype(np.float32)
        sums, scratch = np.zeros((len(table), 3)), (self._seen, self._work)
        arguments = floats(spectra), by_spectra, self._pupils, by_pupils, table, frames, self._lean, self._measured
        fit_frames(*arguments, errors, sums, *scratch)
        return sums

    def pupil_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        by_phase, by_led = np.zeros((self._band + 3,) * 2, np.float32), np.zeros((len(self._table), 13))
        chain_pupils(self._by_pupils, *self._terms, by_phase, by_led, np.zeros(self._band + 2, np.float32))
        return by_phase, by_led

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        add_coverage(self._pupils, self._table, weights, seen := zeros((self._side, self._side)))
        return seen
