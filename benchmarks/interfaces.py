"""Each command, Python call and route of the daemon, on a small input and a large one. FPT_SIZES may name one."""

import os
import shutil
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import numpy as np

import fpt_instrument as fpt

from .common import FPT, measure
from .crowded import SENSOR_PX, saved
from .daemon import TOKEN, serving
from .drawn import PIXEL_UM

_SIDES_PX = {"small": (160, 320), "large": (1200, SENSOR_PX)}  # of a capture, and of a map
_OVER_A_PAD_UM = 0.5, 6.5, 12.5, 6.5
_MEASUREMENTS = {
    "features": [],
    "step": ["--line", *_OVER_A_PAD_UM],
    "profile": ["--line", 2, 20, 80, 20],
    "regions": ["--top", 2, 2, 30, 30, "--base", 40, 40, 30, 30],
    "roughness": [],
    "form": [],
    "array": [],
}


def _maps(folder: Path, side_px: int) -> tuple[Path, Path, Path]:
    """Pads at random on a lattice; the same again; and a field that overlaps the first by half."""
    random, cells = np.random.default_rng(36), side_px // 24
    heights_nm = random.uniform(60, 400, (cells, cells)) * (random.random((cells, cells)) < 0.7)
    heights_nm[0, 0] = 150
    pads = np.kron(heights_nm, np.pad(np.ones((28, 28)), 10))[:side_px]
    first, beside = pads[:, :side_px], pads[:, side_px // 2 :][:, :side_px]
    one, again, other = (saved(each, folder / f"map{at}.h5", at) for at, each in enumerate((first, first, beside)))
    return one, again, other


def _commands(folder: Path, side_px: int, maps: tuple[Path, ...]) -> dict[str, list[Any]]:
    capture, result, recipe = (folder / name for name in ("capture.h5", "result.h5", "recipe.toml"))
    corner, (one, again, beside) = (SENSOR_PX - side_px) // 2, maps
    (lot := folder / "lot").mkdir()
    for at in range(3):
        os.link(again if at else one, lot / f"die{at}.h5")
    region = ["--roi", corner, corner, side_px, side_px]
    return {
        "start-up": ["--version"],
        "doctor": ["doctor", "--simulate"],
        "acquire": ["acquire", "--simulate", "--sample", "wafer", *region, "--out", capture],
        "info": ["info", capture],
        "calibrate": ["calibrate", capture, "--out", folder / "bench.toml"],
        "preview": ["reconstruct", capture, "--effort", "preview", "--out", folder / "preview.h5"],
        "reconstruct": ["reconstruct", capture, "--out", result],
        **{f"measure {kind}": ["measure", kind, one, *options] for kind, options in _MEASUREMENTS.items()},
        "measure defects": ["measure", "defects", again, "--golden", one],
        "add to a recipe": ["measure", "roughness", one, "--add-to", recipe, "--limits", 0, 1000],
        "a lot of three": ["measure", "recipe", recipe, lot],
        "report": ["report", one, "--out", folder / "report.pdf"],
        "compare": ["compare", one, again, "--plot", folder / "compared.png"],
        "subtract": ["subtract", one, again, "--out", folder / "difference.h5"],
        "stitch": ["stitch", one, beside, "--out", folder / "stitched.h5"],
        **{f"export {kind}": ["export", one, "--out", folder / f"map.{kind}"] for kind in ("x3p", "tif", "csv")},
        "measure a CSV": ["measure", "regions", folder / "map.csv", *_MEASUREMENTS["regions"]],
    }


def _seconds(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return round(time.perf_counter() - started, 2)


def _calls(path: Path) -> dict[str, float]:
    figures, heights = {"read_map": _seconds(lambda: fpt.read_map(path))}, fpt.read_map(path)
    figures["HeightMap"] = _seconds(lambda: fpt.HeightMap(heights.height_nm, PIXEL_UM))
    for kind in ("features", "roughness", "form"):
        figures[kind] = _seconds(partial(fpt.measure, heights, kind))
    return figures


def _routes(folder: Path, path: Path) -> dict[str, float]:
    with serving(folder) as (client, _, _):
        web = httpx.Client(
            base_url=f"{client.url}/v1", headers={"Authorization": f"Bearer {TOKEN}"}, timeout=600, trust_env=False
        )
        with web, path.open("rb") as file:
            upload = partial(web.post, "/uploads/dataset", params={"name": path.name}, content=file)
            figures = {"upload": _seconds(lambda: upload().raise_for_status())}
        dataset = client.datasets()[0].id
        requests: dict[str, Callable[[], Any]] = {
            "status": client.status,
            "datasets": client.datasets,
            "features": partial(client.measure, dataset, "features"),
            "step": partial(client.measure, dataset, "step", line_um=_OVER_A_PAD_UM),
            "roughness": partial(client.measure, dataset, "roughness"),
            "map": partial(client.height_map, dataset),
        }
        return figures | {name: _seconds(request) for name, request in requests.items()}


def run(folder: Path) -> dict[str, Any]:
    figures = {}
    for size in os.environ.get("FPT_SIZES", "small large").split():
        shutil.rmtree(work := folder / size, ignore_errors=True)
        work.mkdir()
        (capture_px, map_px), commands = _SIDES_PX[size], {}
        maps = _maps(work, map_px)
        for name, words in _commands(work, capture_px, maps).items():
            usage = measure([*FPT, *words], cores=2)
            commands[name] = {"seconds": round(usage.seconds, 2), "peak_gib": round(usage.peak_gib, 2)}
            print(size, name, commands[name], flush=True)
        figures[size] = {"commands": commands, "python": _calls(maps[0]), "daemon": _routes(work, maps[0])}
    return figures
