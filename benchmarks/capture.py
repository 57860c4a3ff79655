"""A full-sensor capture through the real drivers, against the camera's own time."""

from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import Profile, load_profile
from hardware_sim.wire.bench import VirtualBench
from hardware_sim.wire.rig import Rig
from hardware_sim.wire.shots import Shot, pack

from .common import FPT, measure
from .speed import SENSOR_PX

_PIECE = (2092, 2092, 320, 320)


class ReplayingRig(Rig):
    """Renders everything beforehand, as copies of one piece, so that rendering is not timed."""

    def __init__(self, profile: Profile, *options: Any) -> None:
        from hardware_sim import sensor

        super().__init__(profile, *options)
        random, copies = np.random.default_rng(0), -(-SENSOR_PX // _PIECE[2])
        self._payloads = {}
        for source in (None, *np.ndindex(2, 25)):
            irradiance = (
                self.scene.irradiance(source[0], source[1], _PIECE) if source else np.zeros(_PIECE[2:], np.float32)
            )
            self._payloads[source] = pack(
                np.tile(sensor.expose(irradiance, 500, random), (copies, copies))[:SENSOR_PX, :SENSOR_PX], "Mono12p"
            )

    def take(self, shot: Shot) -> bytes:
        return self._payloads[next(iter(self.lit()), None)]


def run(folder: Path) -> dict[str, Any]:
    profile = load_profile()
    camera = profile.camera.changed(roi=(0, 0, SENSOR_PX, SENSOR_PX), exposure_ms=500)
    with VirtualBench(profile.changed(camera=camera), _kind=ReplayingRig) as bench:
        usage = measure([*FPT, "acquire", "--profile", bench.profile_path, "--out", folder / "capture.h5", "--force"])
        camera_s, boot_s = bench.state()["busy_s"], bench.state()["boot_s"]
    (folder / "capture.h5").unlink()
    return {
        "command_s": usage.seconds,
        "camera_s": camera_s,
        "boot_s": boot_s,
        "ratio": (usage.seconds - boot_s) / camera_s,
        "peak_gib": usage.peak_gib,
    }
