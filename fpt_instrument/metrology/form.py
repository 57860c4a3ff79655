"""Fitting a plane, a sphere or a polynomial to a map's ground. Positions are in pixels."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..stitching.levelling import FLAT_GROUND_SHARE, dominant_level

_REACHES_NM = (60, 40, 25, 12, 12)


@dataclass(frozen=True)
class Form:
    """Coefficients are of yⁱ·xʲ, with x and y from −1 to 1 along the map's longer side."""

    coefficients: np.ndarray
    shape: tuple[int, ...]
    sphere_per_nm: float = 0.0  # a sphere's height has this much of its own square in it

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """On the grid of those rows and columns."""
        down, across = (_powers(each, self.shape, len(self.coefficients)) for each in (rows, columns))
        paraboloid = height = (down @ self.coefficients).astype(np.float32) @ across.T.astype(np.float32)
        for _ in range(3 * bool(self.sphere_per_nm)):
            height = paraboloid + np.float32(self.sphere_per_nm) * (height - self.coefficients[0, 0]) ** 2
        return height.astype(np.float32, copy=False)

    def raised(self, by_nm: float) -> "Form":
        coefficients = self.coefficients.copy()
        coefficients[0, 0] += by_nm
        return Form(coefficients, self.shape, self.sphere_per_nm)


def _powers(positions: np.ndarray, shape: tuple[int, ...], count: int) -> np.ndarray:
    return np.vander(2 * np.asarray(positions, float) / max(shape) - 1, count, increasing=True)


def _basis(kind: str, order: int) -> np.ndarray:
    """[term, i, j]."""
    order = {"plane": 1, "sphere": 2}.get(kind, order)
    highest = 1 if kind == "sphere" else order
    terms = [[(i, j)] for i in range(highest + 1) for j in range(highest + 1 - i)]
    terms += [[(2, 0), (0, 2)]] * (kind == "sphere")
    basis = np.zeros((len(terms), order + 1, order + 1))
    for term, powers in zip(basis, terms, strict=True):
        term[tuple(zip(*powers, strict=True))] = 1
    return basis


def fit_form(
    height_nm: np.ndarray,
    usable: np.ndarray,
    stride: int,
    shape: tuple[int, ...],
    pixel_um: float,
    kind: str,
    order: int = 2,
    on_ground: bool = True,
) -> Form:
    """The images hold every `stride`th pixel. `on_ground` leaves features out, if there is a flat level to go by."""
    basis = _basis(kind, order)
    if usable.sum() < 3 * len(basis):
        raise InputError(f"Too few reliable pixels lie there to fit a {kind} to. Choose a larger region.")
    terms = _terms(basis, height_nm.shape, stride, shape)
    chosen = _ground(height_nm, usable, terms) if on_ground else usable
    amounts = np.linalg.lstsq(terms[chosen], height_nm[chosen], rcond=None)[0]
    if kind != "sphere":
        return Form(np.tensordot(amounts, basis, 1), shape)
    half_side_nm = 500 * max(shape) * pixel_um
    for _ in range(3):  # x² + y² + z² share one coefficient
        per_nm = amounts[-1] / half_side_nm**2
        flattened = height_nm[chosen] - per_nm * (height_nm[chosen] - amounts[0]) ** 2
        amounts = np.linalg.lstsq(terms[chosen], flattened, rcond=None)[0]
    return Form(np.tensordot(amounts, basis, 1), shape, float(per_nm))


def fit_slopes(height_nm: np.ndarray, usable: np.ndarray, stride: int, shape: tuple[int, ...]) -> Form:
    """Of the second order, at the commonest level. Every level's slopes count, so nothing is extrapolated."""
    basis = _basis("polynomial", 2)
    amounts = _by_slopes(height_nm, usable, _terms(basis, height_nm.shape, stride, shape))
    return Form(np.tensordot(amounts, basis, 1), shape)


def _terms(basis: np.ndarray, sparse_shape: tuple[int, ...], stride: int, shape: tuple[int, ...]) -> np.ndarray:
    down, across = (_powers(stride * np.arange(length), shape, basis.shape[1]) for length in sparse_shape)
    return np.asarray(np.einsum("yi,tij,xj->yxt", down, basis, across, optimize=True))


def _by_slopes(height_nm: np.ndarray, usable: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The amount of each term, of which the first is constant. Steps do not mislead it."""
    rises, changes = [], []
    for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        both = usable[near] & usable[far]
        rises.append((height_nm[far] - height_nm[near])[both])
        changes.append((terms[far] - terms[near])[both])
    rise, change = np.concatenate(rises), np.concatenate(changes)
    amounts, left = np.zeros(terms.shape[-1]), rise - (np.median(rise) if len(rise) else 0)
    for _ in range(4 * bool(len(rise))):
        gentle = np.abs(left) <= 4 * np.median(np.abs(left))
        amounts = np.linalg.lstsq(change[gentle], rise[gentle], rcond=None)[0]
        left = rise - change @ amounts
    amounts[0] += dominant_level((height_nm - terms @ amounts)[usable])
    return amounts


def _ground(height_nm: np.ndarray, usable: np.ndarray, terms: np.ndarray) -> np.ndarray:
    above = height_nm - terms @ _by_slopes(height_nm, usable, terms)
    for reach in _REACHES_NM:
        near_ground = usable & (np.abs(above) < reach)
        above = height_nm - terms @ np.linalg.lstsq(terms[near_ground], height_nm[near_ground], rcond=None)[0]
    return near_ground if near_ground.sum() > FLAT_GROUND_SHARE * usable.sum() else usable
