"""Writing a simulated capture straight to a file, for tests and benchmarks."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np

from fpt_instrument.numerics.parallel import core_count
from fpt_instrument.profile import Profile, Roi
from fpt_instrument.storage.capture_writer import create_capture

from . import sensor
from .optics import Microscope
from .scene import Scene

_MOST_AT_ONCE = 8  # each block holds its own fields in memory


def centred_roi(profile: Profile, width: int, height: int | None = None) -> Roi:
    height = height or width
    return (profile.camera.width - width) // 2, (profile.camera.height - height) // 2, width, height


def record(
    scene: Scene, profile: Profile, roi: Roi, path: Path, exposure_ms: float = 500.0, with_dark: bool = True
) -> None:
    """Goes block by block rather than frame by frame, which is several times quicker for a wide field."""
    left, top, width, height = roi
    dark = np.broadcast_to(scene.blemishes.black(roi), (height, width)).astype(np.uint16)
    in_force = profile.changed(camera=profile.camera.changed(roi=roi))
    create_capture(
        path,
        in_force,
        dark.shape,
        dark.dtype,
        saturation_level=sensor.FULL_SCALE,
        dark=dark if with_dark else None,
        exposure_ms=np.full(len(profile.colours), exposure_ms),
    )

    def render(job: tuple[int, Roi]) -> None:
        colour, (x, y, w, h) = job
        microscope, random = (
            Microscope(scene.bench, scene.sample, workers=1),
            np.random.default_rng([scene.options.noise_seed, colour, x, y]),
        )
        for led in range(frames.shape[1]):
            irradiance = scene.render(microscope, colour, led, (x, y, w, h))
            counts = sensor.expose(irradiance, exposure_ms, random, black=scene.blemishes.black((x, y, w, h)))
            frames[colour, led, y - top : y - top + h, x - left : x - left + w] = counts
        microscope.forget()

    with h5py.File(path, "r+") as file, ThreadPoolExecutor(min(core_count(), _MOST_AT_ONCE)) as pool:
        frames = file["frames"]
        list(
            pool.map(render, [(colour, block) for block in Microscope.blocks(roi) for colour in range(frames.shape[0])])
        )
        file["complete"][...] = True
