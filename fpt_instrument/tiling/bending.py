"""The gentlest bend of each tile that closes the gaps which its level and slope leave along its overlaps."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse import linalg

from ..optics.view import Window

TERMS = 5  # Legendre polynomials along each axis
_STIFFNESS = 5e-4  # beside 1 for an overlap


@dataclass(frozen=True)
class Gap:
    """One overlap's normal equations, on the first tile's terms and then the second's."""

    matrix: np.ndarray
    target: np.ndarray


def line_terms(axis: slice, positions: np.ndarray) -> np.ndarray:
    """[position, term] along one of a tile's axes."""
    return legendre.legvander((2 * positions + 1 - axis.start - axis.stop) / (axis.stop - axis.start), TERMS - 1)


def measure_gap(tiles: tuple[Window, Window], shared: Window, gap_nm: np.ndarray, usable: np.ndarray) -> Gap:
    """`gap_nm` is the second tile less the first, over `shared`. Its middle counts most, as it does in the blend."""
    rows, columns = np.nonzero(usable)
    narrow = int(np.argmin(usable.shape))
    weights = np.sin(np.pi * ((rows, columns)[narrow] + 0.5) / usable.shape[narrow]) ** 4 / usable.size
    terms = []
    for (down, across), sign in zip(tiles, (1, -1), strict=True):
        y, x = line_terms(down, rows + shared[0].start), line_terms(across, columns + shared[1].start)
        terms.append(sign * (y[:, :, None] * x[:, None]).reshape(len(rows), -1))
    system = np.hstack(terms)
    weighted = system.T * weights
    return Gap(weighted @ system, weighted @ gap_nm[usable])


def _roughness() -> np.ndarray:
    """The mean squared gradient over a tile, as a quadratic form in its terms."""
    nodes, weights = legendre.leggauss(TERMS)
    values, slopes = legendre.legvander(nodes, TERMS - 1), legendre.legval(nodes, legendre.legder(np.eye(TERMS))).T
    plain, steep = ((each.T * weights / 2) @ each for each in (values, slopes))
    return np.kron(plain, steep) + np.kron(steep, plain) + np.kron(plain, plain)


def close_gaps(pairs: np.ndarray, gaps: list[Gap], flat: np.ndarray) -> np.ndarray:
    """`flat` holds each tile's terms so far, as [tile, y term, x term]. Returns them with the bends added."""
    count, each = len(flat), TERMS**2
    if not gaps:
        return flat
    which = sparse.csr_array((np.ones(pairs.size), (np.arange(pairs.size), pairs.ravel())), (pairs.size, count))
    matrices, prior = np.array([gap.matrix for gap in gaps]), _STIFFNESS * _roughness()

    def gathered(by_pair: np.ndarray) -> np.ndarray:
        return (which.T @ by_pair.reshape(-1, each)).ravel()

    def pull(terms: np.ndarray) -> np.ndarray:
        return gathered(np.einsum("pij,pj->pi", matrices, (which @ terms.reshape(count, each)).reshape(len(gaps), -1)))

    own = np.stack([matrices[:, :each, :each], matrices[:, each:, each:]], axis=1).reshape(pairs.size, -1)
    inverses = np.linalg.inv((which.T @ own).reshape(count, each, each) + prior)
    shape = (flat.size, flat.size)
    bends, _ = linalg.cg(
        linalg.LinearOperator(shape, lambda terms: pull(terms) + (terms.reshape(count, each) @ prior).ravel()),
        gathered(np.array([gap.target for gap in gaps])) - pull(flat),
        rtol=1e-3,
        maxiter=200,
        M=linalg.LinearOperator(shape, lambda terms: (inverses @ terms.reshape(count, each, 1)).ravel()),
    )
    return flat + bends.reshape(flat.shape)
