"""Numbers read from 500 drawn scenes, against their exact values."""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fpt_instrument import HeightMap, InputError, measure
from fpt_instrument.numerics.parallel import core_count

from .drawn import SIDE_UM, Shape, drawn, layout_of

FIRST_SEED, COUNT = int(os.environ.get("FPT_FIRST_SEED", "30000")), 500


class Number(NamedTuple):
    seed: int
    layout: str
    what: str
    error: float  # infinite, for a feature that was missed or invented
    interval: float
    doubtful: bool

    @property
    def is_covered(self) -> bool:
        return abs(self.error) <= self.interval

    @property
    def is_silently_wrong(self) -> bool:
        return abs(self.error) > 3 * self.interval and not self.doubtful


def is_in_view(place: complex, margin_um: float = 0.0) -> bool:
    return margin_um < min(place.real, place.imag) and max(place.real, place.imag) < SIDE_UM - 0.3 - margin_um


def _is_marked(heights: HeightMap, centre: complex, reach_um: float) -> bool:
    """By a patch, within reach of a place. A scattering of missing points excuses nothing."""
    rows, columns = np.nonzero(~heights.seen & np.isfinite(heights.relief_nm))
    return bool((np.abs((columns + 1j * rows) * heights.pixel_size_um - centre) < reach_um).any())


def _of_features(heights: HeightMap, shapes: list[Shape]) -> Iterator[tuple[str, float, float, bool]]:
    found = measure(heights, "features")
    left = [each for each in found.features if not each.cut_by_border]
    for shape in shapes:
        if not is_in_view(shape.centre, shape.length / 2 + 0.6):
            continue

        def unlikeness(each: Any, shape: Shape = shape) -> float:
            return float(abs(complex(each.x_um, each.y_um) - shape.centre) + abs(each.length_um - shape.length) / 3)

        feature = min(left, key=unlikeness, default=None)
        if feature is None or unlikeness(feature) > 2 + shape.width / 4:
            yield f"missed {shape.kind}", np.inf, 0, found.doubtful or _is_marked(heights, shape.centre, shape.length)
            continue
        left.remove(feature)
        doubtful = found.doubtful or not feature.reliable
        yield f"{shape.kind} height", feature.height_nm - shape.height_nm, feature.expanded_uncertainty_nm, doubtful
        yield f"{shape.kind} width", feature.width_um - shape.width, feature.size_uncertainty_um, doubtful
        yield f"{shape.kind} length", feature.length_um - shape.length, feature.size_uncertainty_um, doubtful
    for feature in left:
        if all(
            abs(complex(feature.x_um, feature.y_um) - each.centre) > 1 + feature.size_uncertainty_um for each in shapes
        ):
            yield "invented", np.inf, 0, found.doubtful or not feature.reliable


def _of_steps(heights: HeightMap, shapes: list[Shape]) -> Iterator[tuple[str, float, float, bool]]:
    for shape in (each for each in shapes if each.is_alone):
        start, end = (shape.centre + side * (shape.width / 2 + 4) * shape.turn for side in (-1, 1))
        try:
            step = measure(heights, "step", line_um=(start.real, start.imag, end.real, end.imag))
            yield "step", step.step_height_nm - shape.height_nm, step.expanded_uncertainty_nm, step.doubtful
            point = measure(heights, "feature", at_um=(shape.centre.real, shape.centre.imag))
            yield "at a point", point.height_nm - shape.height_nm, point.expanded_uncertainty_nm, point.doubtful
        except InputError:
            yield "refused", np.inf, 0, True


def numbers_of(seed: int) -> list[Number]:
    layout, shapes = layout_of(seed)
    return numbers_on(drawn(shapes, seed), shapes, seed, layout)


def numbers_on(heights: HeightMap, shapes: list[Shape], seed: int, layout: str) -> list[Number]:
    listed = shapes[2:] if layout == "guarded" else shapes  # a ring is two shapes, and one feature
    return [Number(seed, layout, *each) for each in (*_of_features(heights, listed), *_of_steps(heights, shapes))]


def figures(numbers: list[Number]) -> dict[str, Any]:
    def shares(some: list[Number]) -> dict[str, float]:
        covered, doubtful = np.mean([(each.is_covered, each.doubtful) for each in some], axis=0).round(4)
        return {"numbers": len(some), "covered": covered, "doubtful": doubtful}

    return {
        **shares(numbers),
        "by_layout": {
            name: shares([each for each in numbers if each.layout == name])
            for name in {each.layout: 0 for each in numbers}
        },
        "by_number": {
            name: shares([each for each in numbers if each.what == name])
            for name in sorted({each.what for each in numbers})
        },
        "silently_wrong": [str(each) for each in numbers if each.is_silently_wrong],
    }


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        return figures(
            [each for found in pool.map(numbers_of, range(FIRST_SEED, FIRST_SEED + COUNT)) for each in found]
        )
