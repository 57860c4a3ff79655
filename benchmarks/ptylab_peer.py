"""Time PtyLab's qNewton engine on square tiles of a capture. Prints seconds per frame pixel as JSON."""

import json
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

SWEEPS = 50
WIDENED_NA = 0.295  # PtyLab rounds LEDs to whole Fourier pixels, which would darken the outer ring
LED_DISTANCE_M = 0.03


def time_tile(capture: h5py.File, colour: int, corner: int, side: int) -> float:
    import PtyLab
    from PtyLab import Engines

    directions = capture["illumination_na"][colour]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tile.hdf5")
        with h5py.File(path, "w") as tile:
            tile["ptychogram"] = capture["frames"][colour, :, corner : corner + side, corner : corner + side].astype(
                "f4"
            )
            tile["wavelength"] = capture["wavelength_nm"][colour] * 1e-9
            tile["encoder"] = -LED_DISTANCE_M * directions[:, ::-1] / np.sqrt(1 - (directions**2).sum(1))[:, None]
            tile["dxd"], tile["magnification"] = capture.attrs["pixel_size_um"] * 1e-5, 10.0
            tile["zled"], tile["NA"] = LED_DISTANCE_M, WIDENED_NA
        _, _, params, _, engine, _ = PtyLab.easyInitialize(path, Engines.qNewton, "FPM", dummyMonitor=True)
        params.positionOrder = "NA"
        engine.numIterations = SWEEPS
        start = time.perf_counter()
        for _ in engine.reconstruct() or ():
            pass
        return time.perf_counter() - start


def main() -> None:
    side = int(sys.argv[2])
    with h5py.File(sys.argv[1]) as capture:
        colours, leds, rows, _ = capture["frames"].shape
        corners = np.linspace(0, rows - side, colours).astype(int)
        seconds = sum(time_tile(capture, colour, int(corners[colour]), side) for colour in range(colours))
    print(json.dumps({"seconds_per_frame_pixel": seconds / (colours * leds * side**2)}))


if __name__ == "__main__":
    main()
