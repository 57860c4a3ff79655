"""Four ways to unwrap two noisy phases: error and time against noise."""

import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import maxflow
import numpy as np
from scipy import ndimage

from fpt_instrument.paper.wraps import refine, search_wraps, synthetic_window_nm
from fpt_instrument.reporting.drawing import new_figure
from fpt_instrument.solver.regions.unwrapping import unwrap_fields
from fpt_instrument.solver.regions.wraps import wrap

WAVELENGTH_NM = np.array([630.0, 515.0])
RATES = 4 * np.pi / WAVELENGTH_NM
NOISE_RAD = (0.02, 0.05, 0.1, 0.2, 0.3)


def basic(phases: np.ndarray) -> np.ndarray:
    return wrap(phases[1] - phases[0]) / (RATES[1] - RATES[0])


def paper(phases: np.ndarray) -> np.ndarray:
    return refine(search_wraps(phases, WAVELENGTH_NM, synthetic_window_nm(WAVELENGTH_NM)))


def ours(phases: np.ndarray) -> np.ndarray:
    return unwrap_fields(np.exp(1j * phases), RATES, 0.274).height_nm


def puma(phases: np.ndarray, smoothness: float = 0.03) -> np.ndarray:
    """Graph cuts over red's wrap numbers, with green as the data term and total variation as the prior."""
    pairs = ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:]))

    def disagreement(red: np.ndarray) -> np.ndarray:
        outside = np.abs(red / RATES[0]) > synthetic_window_nm(WAVELENGTH_NM)[1]  # as for the paper's search
        return 2 * outside - np.cos(phases[1] - red * RATES[1] / RATES[0])

    def energy(red: np.ndarray) -> float:
        return float(disagreement(red).sum() + smoothness * sum(np.abs(red[a] - red[b]).sum() for a, b in pairs))

    def best_jump(red: np.ndarray, jump: float) -> np.ndarray:
        graph = maxflow.Graph[float]()
        nodes, cost = graph.add_grid_nodes(red.shape), disagreement(red + jump) - disagreement(red)
        for a, b in pairs:
            stay, first, second = (smoothness * np.abs(red[a] - red[b] + move) for move in (0, jump, -jump))
            cost[a] += first - stay
            cost[b] += stay - first
            graph.add_edges(
                nodes[a].ravel(),
                nodes[b].ravel(),
                np.maximum(first + second - 2 * stay, 0).ravel(),
                np.zeros(stay.size),
            )
        graph.add_grid_tedges(nodes, np.maximum(cost, 0), np.maximum(-cost, 0))
        graph.maxflow()
        return red + jump * graph.get_grid_segments(nodes)

    red, last = phases[0].astype(float), np.inf
    while (now := energy(red)) < last - 1e-6:
        last = now
        # Long jumps too: four or five wraps away the colours nearly agree, and short ones cannot leave.
        for wraps in (1, -1, 2, -2, 3, -3, 4, -4, 5, -5):
            red = min(red, best_jump(red, 2 * np.pi * wraps), key=energy)
    return red / RATES[0]


METHODS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"basic": basic, "PUMA": puma, "paper": paper, "ours": ours}


def run(folder: Path) -> dict[str, Any]:
    random, truth = np.random.default_rng(0), np.zeros((256, 256))
    for (row, column), height in zip(np.ndindex(3, 3), np.linspace(-600, 600, 10)[np.arange(10) != 4], strict=True):
        truth[24 + 80 * row : 72 + 80 * row, 24 + 80 * column : 72 + 80 * column] = height
    background = ndimage.gaussian_filter(random.normal(size=(2, 256, 256)), (0, 40, 40))
    rows: dict[str, list[dict[str, float]]] = {name: [] for name in METHODS}
    for noise in NOISE_RAD:
        phases = wrap(
            RATES[:, None, None] * truth
            + 0.05 * background / background.std()
            + random.normal(0, noise, background.shape)
        )
        for name, method in METHODS.items():
            unwrap = partial(method, phases.astype(np.float32))
            rms_nm, seconds = float(np.std(unwrap() - truth)), min(timeit.repeat(unwrap, number=1, repeat=3))
            rows[name].append({"noise_rad": noise, "rms_nm": rms_nm, "seconds": seconds})
    figure = new_figure(10, 3.6)
    for axes, key, label in zip(
        figure.subplots(1, 2), ("rms_nm", "seconds"), ("rms error (nm)", "time (s)"), strict=True
    ):
        for name, results in rows.items():
            axes.semilogy(NOISE_RAD, [row[key] for row in results], "o-", label=name)
        axes.set(xlabel="phase noise (rad)", ylabel=label)
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(folder / "unwrapping.png")
    return rows
