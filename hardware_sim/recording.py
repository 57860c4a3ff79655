"""Writing a simulated capture straight to a file, for tests and benchmarks."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from fpt_instrument.profile import Profile, Roi
from fpt_instrument.storage.capture_writer import create_capture

from . import sensor
from .scene import Scene, within


def centred_roi(profile: Profile, width: int, height: int | None = None) -> Roi:
    height = height or width
    return (profile.camera.width - width) // 2, (profile.camera.height - height) // 2, width, height


def record(
    scene: Scene, profile: Profile, roi: Roi, path: Path, exposure_ms: float = 500.0, with_dark: bool = True
) -> None:
    width, height = roi[2:]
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

    def take(colour: int, block: Roi, images: Iterator[np.ndarray]) -> None:
        random = np.random.default_rng([scene.options.noise_seed, colour, *block[:2]])
        for led, irradiance in enumerate(images):
            counts = sensor.expose(irradiance, exposure_ms, random, black=scene.blemishes.black(block))
            file["frames"][colour, led, *within(block, roi)] = counts

    with h5py.File(path, "r+") as file:
        scene.by_blocks(range(len(profile.colours)), roi, take)
        file["complete"][...] = True
