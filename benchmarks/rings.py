"""Wide nested rings on fields of 1,024² pixels, on random flawed benches with no calibration."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from fpt_instrument.numerics.parallel import core_count

from .random_pairs import FIRST_SEED, kind_of, score_pair

SEEDS = [seed for seed in range(FIRST_SEED + 200, FIRST_SEED + 240) if kind_of(seed) == "rings"]


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        scores = list(pool.map(score_pair, repeat(folder), SEEDS, repeat(1024)))
    return {
        "right": sum(each.wrong < 0.001 for each in scores),
        "worst_silent": max(each.silent for each in scores),
        "fields": dict(zip(SEEDS, map(asdict, scores), strict=True)),
    }
