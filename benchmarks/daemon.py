"""The daemon's memory over 200 captures, and whether a reconstruction makes frames late."""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil

from fpt_instrument import Client

from .common import FPT

TOKEN = "benchmark"
_ROI = (2130, 2280, 64, 64)


@contextmanager
def serving(folder: Path, *options: str) -> Iterator[tuple[Client, psutil.Process, Path]]:
    with tempfile.TemporaryDirectory(dir=folder) as data:
        environment = os.environ | {"FPT_TOKEN": TOKEN, "FPT_STATE_DIR": data}
        with subprocess.Popen(
            [*FPT, "serve", "--simulate", "--port", "0", "--data-dir", data, *options],
            stderr=subprocess.PIPE,
            text=True,
            env=environment,
        ) as process:
            try:
                assert process.stderr
                with Client(re.findall(r"http://[\d.:]+", process.stderr.readline())[0], TOKEN) as client:
                    yield client, psutil.Process(process.pid), Path(data, "datasets")
            finally:
                process.terminate()


def run(folder: Path) -> dict[str, Any]:
    memory, gaps = {}, []
    with serving(folder) as (client, process, _):
        for count in range(1, 201):
            client.wait(client.capture(roi=_ROI, exposure_ms=500, reconstruct=False).id)
            if count in (20, 100, 200):
                memory[f"mib_after_{count}"] = process.memory_info().rss / 2**20
    with serving(folder, "--realtime") as (client, _, datasets):
        for then_solve in (
            False,
            True,
            False,
        ):  # the first renders the frames; the last runs beside the second's reconstruction
            job = client.wait(client.capture(exposure_ms=150, reconstruct=then_solve).id)
            with h5py.File(datasets / job.datasets[0] / "capture.h5") as file:
                gaps.append(1e3 * np.diff(np.sort(file["time_s"][()].ravel())).max())
    return memory | {"longest_frame_ms_alone": gaps[1], "longest_frame_ms_while_solving": gaps[2]}
