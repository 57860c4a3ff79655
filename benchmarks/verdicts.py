"""Recipes on drawn samples: a good one, a faulty one, that fault made larger, and its data made poorer.

Whether a sample may pass is decided from its exact heights, with none of the product's code.
"""

import shutil
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from fpt_instrument import HeightMap, export, read_map, run_recipe
from fpt_instrument.metrology.judging.judge import Judge, taught
from fpt_instrument.metrology.judging.recipe import Recipe
from fpt_instrument.numerics.parallel import core_count

from .drawn import PIXEL_UM, SIDE_PX, SIDE_UM, Shape, drawn, layout_of
from .faults import Fault, Surface, surface_of
from .scenes import FIRST_SEED, is_in_view

_SEEDS, _LOTS = 1250, 100  # a seed has four runs
_CAPTURE = Path(__file__).parents[1] / "tests" / "version_1" / "capture.h5"
_LOT_RECIPE = '[[checks]]\nkind = "feature"\nat_um = [13, 12]\nlimits.height_nm = { min = 190, max = 210 }'
_MOST_SHIFT_UM, _MOST_TURN_DEG = 14.0, 4.0
_MIDDLE = SIDE_UM / 2 * (1 + 1j)
_PIXELS = PIXEL_UM * (np.arange(SIDE_PX) + 1j * np.arange(SIDE_PX)[:, None])
_CHANGED_NM = 28.0  # beyond every limit on a height, and beyond the least height of a particle


class Trial(NamedTuple):
    seed: int
    layout: str
    fault: str
    must_not_pass: bool
    is_plain: bool  # it breaks a limit outright
    is_larger: bool  # the larger fault changes the checked area more
    poorer_by: str
    verdicts: tuple[str, ...]  # good, faulty, larger, poorer
    reasons: tuple[str, ...]

    @property
    def broken(self) -> list[str]:
        _, faulty, larger, poorer = (each == "pass" for each in self.verdicts)
        breaches = {
            "a bad sample passed": self.must_not_pass and faulty,
            "a larger fault passed": self.is_larger and larger and not faulty,
            "poorer data passed": poorer and not faulty,
        }
        return [name for name, is_so in breaches.items() if is_so]


class Design:
    """A layout, with checks on the feature nearest its middle and on the region around that."""

    def __init__(self, seed: int) -> None:
        self.layout, self.shapes = layout_of(seed)
        # The last of the shapes that cover a place is the one that a point there names.
        shapes = self.shapes
        tops = [a for at, a in enumerate(shapes) if all(abs(later.centre - a.centre) > 2 for later in shapes[at + 1 :])]
        self.target = target = min(tops, key=lambda each: abs(each.centre - _MIDDLE) + 999 * (each.kind == "particle"))
        self.room_nm, self.room_um = 12 + abs(target.height_nm) / 40, 0.08 * target.width + 0.5
        self.side_um = 0.0 if any(each.kind == "particle" for each in shapes) and seed % 2 else 16.0

    def recipe(self) -> Recipe:
        target, at = self.target, self.target.centre
        height = {"min": target.height_nm - self.room_nm, "max": target.height_nm + self.room_nm}
        width = {"min": target.width - self.room_um, "max": target.width + self.room_um}
        checks: list[tuple[dict[str, Any], dict[str, Any]]] = [
            ({"kind": "feature", "at_um": (at.real, at.imag)}, {"height_nm": height, "width_um": width})
        ]
        if target.is_alone:
            start, end = (at + side * (target.width / 2 + 4) * target.turn for side in (-1, 1))
            line = {"kind": "step", "line_um": (start.real, start.imag, end.real, end.imag)}
            checks.append((line, {"step_height_nm": height}))
        if any(each.kind == "particle" and abs(each.centre - at) < self.side_um for each in self.shapes):
            self.side_um = 0.0
        if side := self.side_um:
            region = (at.real - side / 2, at.imag - side / 2, side, side)
            checks.append(({"kind": "features", "region_um": region, "kinds": ["particle"]}, {"count": {"max": 0}}))
        named = [{"name": each["kind"], "measure": each, "limits": limits} for each, limits in checks]
        return Recipe.model_validate({"checks": named})

    def varied(self, random: np.random.Generator) -> list[Shape]:
        """The checked feature within a third of its limits, and the others by 2 % and a tenth of a micron."""

        def one(shape: Shape) -> Shape:
            rise, growth = random.uniform(-1, 1, 2) * (
                (self.room_nm / 3, min(self.room_um / 3, 0.5)) if shape is self.target else (shape.height_nm / 50, 0.1)
            )
            growth *= not any(
                abs(abs(each.centre - shape.centre) - shape.width) < 1e-6 for each in self.shapes
            )  # abuts
            is_ring = self.layout == "guarded" and shape is not self.target  # two discs, which must cancel
            changed = {
                "height_nm": shape.height_nm + rise,
                "width": shape.width + growth,
                "length": shape.length + growth,
            }
            return shape if is_ring else replace(shape, **changed)

        return [one(each) for each in self.shapes]

    def placing(self, random: np.random.Generator) -> tuple[complex, complex]:
        """What is checked stays in view. An endless array moves by under half its pitch, as the manual asks."""
        target, shapes = self.target, self.shapes
        is_endless = self.layout == "array" and len(shapes) > 30
        most = 0.4 * sorted(abs(each.centre - target.centre) for each in shapes)[1] if is_endless else _MOST_SHIFT_UM
        reach = {"lens": 0.71, "membrane": 0.93}.get(target.kind, 0.72 if target.width < 30 else 0.53)
        room = max(reach * (target.width if target.length > 100 else target.length) + 2.5, 9.5)
        for shrink in np.linspace(1, 0, 50):
            shift = shrink * most * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
            turn = np.exp(1j * np.radians(shrink * random.uniform(-1, 1) * _MOST_TURN_DEG))
            if self.layout == "lines":  # no map shows a move along them
                way = 1j * turn * target.turn
                shift -= way * ((target.moved(shift, turn).centre - target.centre) / way).real
            if is_in_view(target.moved(shift, turn).centre, room):
                break
        return complex(shift), complex(turn)

    def checked(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of them lie on the feature, and which in the clean region."""
        off = places - self.target.centre
        on_feature = replace(self.target, height_nm=1).heights_nm(places) > 0.6
        return on_feature & (np.abs(off) < 36), np.maximum(abs(off.real), abs(off.imag)) < self.side_um / 2 - 0.5


def _map(height_nm: np.ndarray, seed: int) -> HeightMap:
    """With tilt, bow, noise, roughness and dropouts, but no marks."""
    flaws = (drawn([], seed + 20 * 10**6 * again) for again in range(99))
    ground = next(each for each in flaws if not (each.doubt & 4).any())
    return HeightMap(ground.height_nm + height_nm, PIXEL_UM, source=ground.source)


def _poorer(heights: HeightMap, changed: np.ndarray, way: str) -> HeightMap:
    """The fault itself is marked, removed or cut off; or the map is exported."""
    height, hidden = heights.height_nm, ndimage.binary_dilation(changed)
    if way == "marked":
        return HeightMap(height, PIXEL_UM, doubt=heights.doubt | hidden.view(np.uint8), source=heights.source)
    if way == "removed":
        return HeightMap(np.where(hidden, np.nan, height), PIXEL_UM, source=heights.source)
    if way == "cut off":
        first = min(np.flatnonzero(hidden.any(axis=0)), default=SIDE_PX - 9)
        return HeightMap(height[:, : max(first, 20)], PIXEL_UM, source=heights.source)
    with tempfile.TemporaryDirectory() as folder:
        export(heights, path := Path(folder, f"map.{way}"))
        return read_map(path)


def _breaks_a_limit(design: Design, fault: Fault, difference_nm: np.ndarray, clean: np.ndarray) -> bool:
    target = design.target
    if not fault.feature:  # a particle: it stands up, and lies within the clean region
        patch = fault.patch
        return (
            fault.change == "add"
            and patch.height_nm > 0
            and bool(difference_nm[clean].max(initial=0) > _CHANGED_NM)
            and patch.width < 5
        )
    return {
        "remove": True,
        "scale": abs((fault.factor - 1) * target.height_nm) > 2 * design.room_nm,
        "resize": abs(fault.factor - 1) * target.width > 2 * design.room_um and target.width * fault.factor < 60,
    }.get(fault.change, False)


def trial_of(seed: int) -> Trial:
    design, random = Design(seed), np.random.default_rng([seed, 3])
    judge = Judge(taught(design.recipe(), _map(surface_of(design.shapes)(_PIXELS), seed)))
    shapes, (shift, turn) = design.varied(random), design.placing(random)
    places = (_PIXELS - shift - _MIDDLE) / turn + _MIDDLE
    target = shapes[next(at for at, each in enumerate(design.shapes) if each is design.target)]
    spread = max(min(target.width, 30), design.side_um) / 2
    fault = Fault.drawn(random, target, target.centre + complex(*random.uniform(-spread, spread, 2)))
    if len(shapes) == 1 and fault.feature and fault.change == "move":  # that would only be a shifted sample
        fault = replace(fault, change="scale")
    surfaces: list[Surface] = [surface_of(shapes), fault.on(shapes), fault.larger(random.uniform(1.3, 3)).on(shapes)]
    good, faulty, larger = (each(places) for each in surfaces)
    # A width may change within its limits, and an edge is known to a pixel or two.
    side = 2 * int(np.ceil((0.75 * design.room_um + 0.4) / PIXEL_UM)) + 1
    beyond = faulty - np.clip(faulty, ndimage.minimum_filter(good, side), ndimage.maximum_filter(good, side))
    on_feature, clean = design.checked(places)
    is_plain = _breaks_a_limit(design, fault, faulty - good, clean)
    changed = np.abs(beyond) > _CHANGED_NM + 0.1 * np.abs(good) * ~on_feature
    way = str(random.choice(["marked", "removed", "cut off", "x3p", "gsf", "csv"], p=(0.3, 0.3, 0.2, 0.07, 0.07, 0.06)))
    maps = [_map(each, seed + 10**6) for each in (good, faulty, larger)]
    runs = [judge.run(each) for each in (*maps, _poorer(maps[1], np.abs(faulty - good) > 10, way))]
    changes = [float(np.abs(each - good)[on_feature | clean].sum()) for each in (faulty, larger)]
    return Trial(
        seed,
        design.layout,
        f"{fault.change} {'the feature' if fault.feature else f'a patch of {fault.patch.width:.1f} µm'}",
        must_not_pass=is_plain or int(np.count_nonzero(changed & (on_feature | clean))) >= 3,
        is_plain=is_plain,
        is_larger=changes[1] >= changes[0] > 0,
        poorer_by=way,
        verdicts=tuple(run.verdict for run in runs),
        reasons=tuple(next((each.reason for each in run.findings if each.verdict != "pass"), "") for run in runs),
    )


def lot_is_right(seed: int) -> bool:
    """A folder of good dies and up to two others, each in any form, passes only if there are no others."""
    random, pads = (
        np.random.default_rng([seed, 4]),
        [Shape("box", 13 + 12j, 9, 7, 200), Shape("box", 4 + 22j, 3, 3, 90)],
    )
    states = random.permutation(["good"] * 2 + list(random.choice(["low", "damaged", "unsolved"], random.integers(3))))
    with tempfile.TemporaryDirectory() as folder:
        (recipe := Path(folder, "pad.toml")).write_text(_LOT_RECIPE)
        for number, state in enumerate(states):
            height = surface_of(pads)(_PIXELS[:100, :100]) * (0.8 if state == "low" else 1) + random.normal(
                0, 0.3, (100, 100)
            )
            path = Path(
                folder, f"{number}.{'h5' if state == 'unsolved' else random.choice(['h5', 'x3p', 'gsf', 'tif'])}"
            )
            if state == "unsolved":
                shutil.copy(_CAPTURE, path)
                continue
            export(HeightMap(height, PIXEL_UM), path)
            path.write_bytes(path.read_bytes()[: 2000 if state == "damaged" else None])
        series = run_recipe(recipe, folder)
    return len(series.runs) == len(states) and (series.verdict == "pass") == (len(states) == 2)


def figures(trials: list[Trial]) -> dict[str, Any]:
    return {
        "runs": 4 * len(trials),
        "good": Counter(each.verdicts[0] for each in trials),
        "good_passed_by_layout": {
            name: float(np.mean([each.verdicts[0] == "pass" for each in trials if each.layout == name]))
            for name in {each.layout for each in trials}
        },
        "bad": Counter(each.verdicts[1] for each in trials if each.must_not_pass),
        "plainly_bad": Counter(each.verdicts[1] for each in trials if each.is_plain),
        "exceptions": [f"{each.broken}: {each}" for each in trials if each.broken],
    }


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        lots = Counter(pool.map(lot_is_right, range(FIRST_SEED, FIRST_SEED + _LOTS)))
        return figures(list(pool.map(trial_of, range(FIRST_SEED, FIRST_SEED + _SEEDS)))) | {"lots_right": lots}
