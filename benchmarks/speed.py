"""The full sensor, side by side: ours, the paper's method, PtyLab, and our bare FFTs."""

import json
import sys
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import fft

from fpt_instrument.optics.kernels.fft import Transform
from fpt_instrument.optics.kernels.simd import aligned_zeros
from fpt_instrument.pipeline.described import describe
from fpt_instrument.stitching.layout import lay_out
from fpt_instrument.stitching.levelling import above, least_squares_plane
from fpt_instrument.storage.capture import Capture
from hardware_sim.scoring import worst_seam_nm

from .common import FPT, Trial, measure, pixel_score

SENSOR_PX = 4504
WAFER: dict[str, Any] = {
    "sample": "wafer",
    "tilt_mrad": (1.5, -1),
    "bow_nm": 2000,
    "field_curvature_um": 3,
    "vignetting": 0.2,
    "rotation_deg": 2,
    "brightness_spread": 0.08,
    "astigmatism_rad": (0.2, 0.1),
    "colour_shift_um": (0.3, -0.2),
    "colour_magnification": 1.0005,
}
_PTYLAB_TILE_PX, _PAPER_ROI_PX = 256, 640


def reconstruct_command(capture: Path, *options: Any) -> list[Any]:
    return [*FPT, "reconstruct", capture, "--out", capture.with_name("result.h5"), "--force", "--json", *options]


def bare_fft_seconds(counts: np.ndarray, library: bool) -> float:
    """The transforms that the solver counted, alone on two threads: by its own kernels, or by SciPy's."""

    def seconds_each(size: int, band: int) -> float:
        transform, image, spectrum = Transform(size, band), aligned_zeros(2, size, size), aligned_zeros(2, band, band)
        field = np.zeros((size, size), np.complex64)

        def there_and_back() -> None:
            if library:
                fft.ifft2(fft.fft2(field, overwrite_x=True), overwrite_x=True)
            else:
                transform.to_spectrum(transform.to_image(spectrum, image), 1.0, spectrum)

        return float(np.median(timeit.repeat(there_and_back, number=40, repeat=9))) / 80

    with ThreadPoolExecutor(2) as pool:
        return float(
            sum(
                count / 2 * np.mean(list(pool.map(seconds_each, [size] * 2, [band] * 2)))
                for size, band, count in counts.tolist()
            )
        )


def overlaps(path: Path) -> np.ndarray:
    """Which columns of the sensor lie in two tiles."""
    window = slice(0, SENSOR_PX), slice(0, SENSOR_PX)
    with Capture(path) as capture:
        layout = lay_out(window, describe(capture).optics, capture.pixel_size_um, "auto")
    return np.bincount(np.r_[tuple(layout.columns)]) > 1


def accuracy(trial: Trial, height: np.ndarray, reliable: np.ndarray) -> dict[str, Any]:
    """The bench is not calibrated, so a plane is left out of the form. A pixel is wrong against its 35 µm block."""
    features, error = np.abs(trial.feature_errors(height)), height - trial.scene.true_height_nm(trial.roi)
    side = len(error) // 128 * 128
    blocks = error[:side, :side].reshape(side // 128, 128, -1, 128)
    form = np.median(blocks, axis=(1, 3), keepdims=True)
    points = np.column_stack([*np.indices(form.shape[::2]).reshape(2, -1), form.ravel()])
    return {
        "features": len(features),
        "features_within_15_nm": float(np.mean(features < 15)),
        "median_feature_error_nm": float(np.median(features)),
        "worst_seam_nm": worst_seam_nm(height, height - error, reliable, overlaps(trial.path)),
        "worst_jump_anywhere_nm": worst_seam_nm(height, height - error, reliable),
        "form_error_rms_nm": float(above(points, least_squares_plane(points)).std()),
        **pixel_score((np.abs(blocks - form) > 100).reshape(side, side), reliable[:side, :side]),
    }


def run(folder: Path) -> dict[str, Any]:
    trial = Trial(folder / "wafer.h5", SENSOR_PX, keep=True, **WAFER)
    paper = json.loads(
        measure(
            reconstruct_command(trial.path, "--method", "paper", "--roi", 2000, 2000, _PAPER_ROI_PX, _PAPER_ROI_PX)
        ).output
    )
    measure(
        reconstruct_command(trial.path, "--effort", "fast", "--roi", 0, 0, 128, 128)
    )  # so that nothing is left to compile
    started = time.time()
    ours = measure(reconstruct_command(trial.path), cores=2)
    summary, peer = (
        json.loads(ours.output),
        measure([sys.executable, "-m", "benchmarks.ptylab_peer", trial.path, _PTYLAB_TILE_PX], cores=2),
    )
    ptylab_s = json.loads(peer.output.splitlines()[-1])["seconds_per_frame_pixel"] * 50 * SENSOR_PX**2
    with h5py.File(folder / "result.h5") as result:
        height, reliable, counts = (result[name][()] for name in ("height_nm", "reliable", "transform_counts"))
    own_ffts_s, library_ffts_s = bare_fft_seconds(counts, library=False), bare_fft_seconds(counts, library=True)
    return {
        "ours_s": ours.seconds,
        "peak_gib": ours.peak_gib,
        "preview_after_s": (folder / "preview.png").stat().st_mtime - started,
        "ptylab_s": ptylab_s,
        "times_faster_than_ptylab": ptylab_s / ours.seconds,
        "paper_method_s": paper["solver_seconds"] * (SENSOR_PX / _PAPER_ROI_PX) ** 2,
        "solver_s": summary["solver_seconds"],
        "solver_over_own_ffts": summary["solver_seconds"] / own_ffts_s,
        "solver_over_scipy_ffts": summary["solver_seconds"] / library_ffts_s,
        "overlap_mismatch_nm": summary["overlap_mismatch_nm"],
        **accuracy(trial, height, reliable),
    }
