"""From frames in memory to a map in memory."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..pipeline.reconstruction import reconstruct_capture
from ..pipeline.settings import Settings
from ..profile import Profile
from ..progress import Progress, silent
from ..storage.profile_file import load_profile
from ..storage.result import Result
from .exchanging import import_frames


def solve(
    frames: ArrayLike,
    profile: Profile | Path | str | None = None,
    settings: Settings | None = None,
    *,
    black_level: float | None = None,
    progress: Progress = silent,
) -> HeightMap:
    """Of intensities [colour, LED, row, column], from the paper's bench unless given a profile.

    The map's `layers` hold the amplitude, the phase and the uncertainty, and `source.summary` the solver's figures.
    """
    bench, frames = profile if isinstance(profile, Profile) else load_profile(profile), np.asarray(frames)
    colours, leds = bench.illumination_na.shape[:2]
    if frames.ndim != 4 or frames.shape[:2] != (colours, leds) or frames.dtype.kind not in "uif":
        raise InputError(
            f"This bench needs real frames in the shape ({colours}, {leds}, rows, columns), for its colours and "
            f"LEDs, and these are {frames.dtype} {frames.shape}. Reshape them, or give their own profile."
        )
    if bench.optics.geometry != "reflection":
        raise InputError("Heights need frames in reflection. For amplitude and phase, use `reconstruct`.")
    with tempfile.TemporaryDirectory(prefix="fpt-solve-") as folder:
        stored, capture, solved = (Path(folder, name) for name in ("frames.npy", "capture.h5", "result.h5"))
        np.save(stored, frames)
        import_frames(stored, capture, bench, order="colour", black_level=black_level, progress=progress)
        reconstruct_capture(capture, solved, settings or Settings(), progress=progress)
        with Result(solved) as result:
            heights = result.height_map()
    heights.source = replace(heights.source, name="", path="")
    return heights
