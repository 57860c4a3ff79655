"""Shapes in a height map that the method cannot measure."""

import numpy as np

from ...numerics.masks import grown

STEP_NM = 75.0  # a jump between neighbours that is a step and not a slope
ASPECT_LIMIT = 0.72  # the paper's 0.75, less the error of a measured width


def step_edges(height_nm: np.ndarray, least_nm: float = STEP_NM) -> np.ndarray:
    """The pixels on either side of a step. Each may straddle it, or lie on its other side."""
    edges = np.zeros(height_nm.shape, bool)
    for near, far in (
        (np.s_[:-1], np.s_[1:]),
        (np.s_[:, :-1], np.s_[:, 1:]),
        (np.s_[:-1, :-1], np.s_[1:, 1:]),
        (np.s_[:-1, 1:], np.s_[1:, :-1]),
    ):
        jump = np.abs(height_nm[far] - height_nm[near]) > least_nm
        edges[near] |= jump
        edges[far] |= jump
    return edges


def beside_tall_walls(height_nm: np.ndarray, least_nm: float) -> np.ndarray:
    """Such a wall is placed less surely than a low one, and shades its foot."""
    if np.ptp(height_nm) < least_nm:
        return np.zeros(height_nm.shape, bool)
    return grown(step_edges(height_nm, least_nm), 2)


def too_narrow(height_nm: np.ndarray, pixel_um: float) -> np.ndarray:
    """Runs, along rows or columns, between a step up and a step down that are too tall for their width."""
    marks = np.zeros(height_nm.shape, bool)
    for lines, out in ((height_nm, marks), (height_nm.T, marks.T)):
        jumps = lines[:, 1:] - lines[:, :-1]
        line, at = np.nonzero(np.abs(jumps) > STEP_NM)
        size, width = jumps[line, at], np.diff(at)
        # A width is known to a pixel; the benefit of half of one goes to the feature.
        depth_limit = ASPECT_LIMIT * 1e3 * pixel_um * (width + 0.5)
        runs = (
            (np.diff(line) == 0)
            & (size[1:] * size[:-1] < 0)
            & (np.minimum(np.abs(size[1:]), np.abs(size[:-1])) >= depth_limit)
        )
        for offset in range(int(width[runs].max(initial=0))):
            inside = runs & (width > offset)
            out[line[:-1][inside], at[:-1][inside] + 1 + offset] = True
    return marks


def too_steep(height_nm: np.ndarray, pixel_um: float, objective_na: float) -> np.ndarray:
    """Past a slope of NA / 2 over several pixels, the centre LED's reflection misses the objective."""
    limit, steep = np.float32(0.5e3 * objective_na * pixel_um), np.zeros(height_nm.shape, bool)
    for lines, out in ((height_nm, steep), (height_nm.T, steep.T)):
        rise = lines[1:] - lines[:-1]
        for sloping in (rise > limit, rise < -limit):
            out[2:-2] |= sloping[:-3] & sloping[1:-2] & sloping[2:-1] & sloping[3:]
    return grown(steep, 2)
