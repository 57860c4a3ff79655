"""Planes, spheres and polynomials over a map. Positions are in pixels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap


@dataclass(frozen=True)
class Form:
    """Coefficients are of yⁱ·xʲ, with x and y from −1 to 1 along the map's longer side."""

    coefficients: np.ndarray
    shape: tuple[int, ...]
    sphere_per_nm: float = 0.0  # a sphere's height has this much of its own square in it

    def on_grid(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        down, across = (_powers(each, self.shape, len(self.coefficients)) for each in (rows, columns))
        return self._curved((down @ self.coefficients).astype(np.float32) @ across.T.astype(np.float32))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        down, across = (_powers(each, self.shape, len(self.coefficients)) for each in (rows, columns))
        return self._curved(((down @ self.coefficients) * across).sum(axis=-1))

    def taken_from(self, points: "Points") -> np.ndarray:
        return np.asarray(points.height_nm - self.at(points.rows, points.columns))

    def raised(self, by_nm: float) -> "Form":
        coefficients = self.coefficients.copy()
        coefficients[0, 0] += by_nm
        return Form(coefficients, self.shape, self.sphere_per_nm)

    def _curved(self, paraboloid: np.ndarray) -> np.ndarray:
        height = paraboloid
        for _ in range(3 * bool(self.sphere_per_nm)):
            height = paraboloid + self.sphere_per_nm * (height - float(self.coefficients[0, 0])) ** 2
        return height


class Points(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    height_nm: np.ndarray

    def chosen(self, which: np.ndarray | slice) -> "Points":
        return Points(*(each[which] for each in self))

    def places_um(self, pitch_um: tuple[float, float]) -> np.ndarray:
        """x + iy."""
        return self.columns * pitch_um[0] + 1j * pitch_um[1] * self.rows


def _powers(positions: np.ndarray, shape: tuple[int, ...], count: int) -> np.ndarray:
    scaled = 2 * np.asarray(positions, float) / max(shape) - 1
    return np.vander(scaled.ravel(), count, increasing=True).reshape(*scaled.shape, count)


def basis_of(kind: str, order: int, pitch_um: tuple[float, float] = (1, 1)) -> np.ndarray:
    """[term, i, j]. The first term is the constant."""
    order = {"plane": 1, "sphere": 2}.get(kind, order)
    highest = 1 if kind == "sphere" else order
    powers = [(i, j) for i in range(highest + 1) for j in range(highest + 1 - i)]
    basis = np.zeros((len(powers) + (kind == "sphere"), order + 1, order + 1))
    basis[range(len(powers)), *zip(*powers, strict=True)] = 1
    if kind == "sphere":
        basis[-1, 0, 2], basis[-1, 2, 0] = 1, (pitch_um[1] / pitch_um[0]) ** 2
    return basis


def terms_at(basis: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """[point, term]."""
    down, across = (_powers(each, shape, basis.shape[1]) for each in (rows, columns))
    return (down[:, :, None] * across[:, None]).reshape(len(rows), basis[0].size) @ basis.reshape(len(basis), -1).T


def fit_form(heights: HeightMap, points: Points, kind: str, order: int = 2) -> Form:
    basis = basis_of(kind, order, heights.pitch_um)
    if len(points.rows) < 3 * len(basis):
        raise InputError(f"Too few reliable pixels lie there to fit a {kind} to. Choose a larger region.")
    terms = terms_at(basis, points.rows, points.columns, heights.shape)
    amounts, per_nm = np.linalg.lstsq(terms, points.height_nm, rcond=None)[0], 0.0
    half_side_nm = 500 * max(heights.shape) * heights.pitch_um[0]
    for _ in range(3 * (kind == "sphere")):  # x² + y² + z² share one coefficient
        per_nm = float(amounts[-1]) / half_side_nm**2
        flattened = points.height_nm - per_nm * (points.height_nm - amounts[0]) ** 2
        amounts = np.linalg.lstsq(terms, flattened, rcond=None)[0]
    return Form(np.tensordot(amounts, basis, 1), heights.shape, per_nm)
