"""500 recipe runs on drawn samples that are shifted and turned. Half of them are faulty."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fpt_instrument.metrology.judging.recipe import Recipe
from fpt_instrument.metrology.judging.runs import apply_recipe, taught
from fpt_instrument.numerics.parallel import core_count

from .drawn import Shape, drawn, layout_of
from .scenes import COUNT, FIRST_SEED, is_in_view

_MOST_SHIFT_UM, _MOST_TURN_DEG = 14.0, 4.0


class Run(NamedTuple):
    seed: int
    layout: str
    fault: str
    verdict: str
    reasons: list[str]


def _recipe(target: Shape, around: tuple[float, ...] | None) -> Recipe:
    height = {
        "min": target.height_nm - 12 - abs(target.height_nm) / 40,
        "max": target.height_nm + 12 + abs(target.height_nm) / 40,
    }
    limits = {"height_nm": height, "width_um": {"min": 0.92 * target.width - 0.5, "max": 1.08 * target.width + 0.5}}
    at = target.centre.real, target.centre.imag
    checks: list[dict[str, Any]] = [{"name": "Feature", "measure": {"kind": "feature", "at_um": at}, "limits": limits}]
    if target.is_alone:
        start, end = (target.centre + side * (target.width / 2 + 4) * target.turn for side in (-1, 1))
        line = {"kind": "step", "line_um": (start.real, start.imag, end.real, end.imag)}
        checks.append({"name": "Step", "measure": line, "limits": {"step_height_nm": height}})
    if around:
        clean = {"kind": "features", "region_um": around, "kinds": ["particle"]}
        checks.append({"name": "Clean", "measure": clean, "limits": {"count": {"max": 0}}})
    return Recipe.model_validate({"checks": checks})


def _faulty(shapes: list[Shape], target: Shape, fault: str, random: np.random.Generator) -> list[Shape]:
    others, change = (
        [each for each in shapes if each is not target],
        random.choice([-1, 1]) * (16 + abs(target.height_nm) / 20),
    )
    narrow = 0.75 * target.width - 0.6
    return (
        others
        + {
            "none": [target],
            "missing": [],
            "height": [replace(target, height_nm=target.height_nm + change)],
            "sign": [replace(target, height_nm=-target.height_nm)],
            "width": [replace(target, width=narrow, length=target.length if target.kind == "box" else narrow)],
            "particle": [target, Shape("particle", target.centre + 0.15 * target.width * 1j, 0.8, 0.8, 120)],
        }[fault]
    )


def run_of(seed: int) -> Run:
    """The checked feature stays in view. An endless array moves by under half its pitch, as the manual asks."""
    (layout, shapes), random = layout_of(seed // 2), np.random.default_rng([seed, 3])
    middle = 44 + 44j
    # The last of the shapes that cover a place is the one that a point there names.
    tops = [
        each for at, each in enumerate(shapes) if all(abs(later.centre - each.centre) > 2 for later in shapes[at + 1 :])
    ]
    target = min(
        (each for each in tops if each.kind != "particle"), key=lambda each: abs(each.centre - middle), default=tops[0]
    )
    is_flat = target.kind in ("box", "disc") and target.width > 6
    around = (
        (target.centre.real - 2.5, target.centre.imag - 2.5, 5, max(5, 0.3 * target.width + 4)) if is_flat else None
    )
    fault = str(random.choice(["missing", "height", "sign", "width", *["particle"] * is_flat])) if seed % 2 else "none"
    most = 0.4 * abs(shapes[1].centre - shapes[0].centre) if layout == "array" and len(shapes) > 30 else _MOST_SHIFT_UM
    room = min(target.width, target.length) * 0.72 + 5 if target.width < 30 else 40.5
    for shrink in np.linspace(1, 0, 50):
        shift = shrink * most * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
        turn = np.exp(
            1j
            * np.radians(shrink * random.uniform(-1, 1) * _MOST_TURN_DEG * (target.width < 30 or target.kind != "box"))
        )
        if is_in_view(target.moved(shift, turn).centre, room + 1.5 * (target.width >= 30)):
            break
    recipe = taught(_recipe(target, around), drawn(shapes, seed, flawed=False))
    sample = drawn([each.moved(shift, turn) for each in _faulty(shapes, target, fault, random)], seed + 10**6)
    found = apply_recipe(recipe, sample)
    return Run(seed, layout, fault, found.verdict, [each.reason for each in found.findings if each.verdict != "pass"])


def figures(runs: list[Run]) -> dict[str, Any]:
    good, bad = [each for each in runs if each.fault == "none"], [each for each in runs if each.fault != "none"]
    return {
        "good": Counter(each.verdict for each in good),
        "faulty": Counter(each.verdict for each in bad),
        "false_passes": [str(each) for each in bad if each.verdict == "pass"],
        "good_not_passed": [str(each) for each in good if each.verdict != "pass"],
    }


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        return figures(list(pool.map(run_of, range(FIRST_SEED, FIRST_SEED + COUNT))))
