"""Other instruments' height maps, through SurfaceTopography."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from ...errors import FptError, InputError
from ..files import require_file
from ..hdf5 import attribute, open_hdf5
from ..result import Result

MOST_PIXELS = 64_000_000


@dataclass(frozen=True)
class ForeignMap:
    height_nm: np.ndarray  # NaN where there is none
    pixel_um: tuple[float, float]  # along x and y


def read_height_map(path: Path, pixel_um: float | None = None) -> ForeignMap:
    """`pixel_um` stands in for what the file says, or does not say."""
    require_file(path)
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            is_ours = attribute(file, "format") == "fpt-result"
        if is_ours:
            with Result(path) as result:
                height = np.where(result.reliable[()], result.height_nm[()], np.float32(np.nan))
                return ForeignMap(height, (pixel_um or result.pixel_size_um,) * 2)
    try:
        from SurfaceTopography import open_topography
        from SurfaceTopography.Support.UnitConversion import get_unit_conversion_factor
    except ImportError as error:
        raise FptError('Reading other instruments\' files needs an extra: pip install ".[compare]".') from error
    try:
        with warnings.catch_warnings(action="ignore"), open_topography(str(path)) as reader:
            channel = reader.default_channel
            if channel.dim != 2 or np.prod(channel.nb_grid_pts) > MOST_PIXELS:
                raise InputError(f"{path} must hold a map, not a line, of at most {MOST_PIXELS:,} pixels.")
            if channel.unit is None or (channel.physical_sizes is None and not pixel_um):
                raise InputError(f"{path} does not state its size and units. Export it as X3P or SUR instead.")
            sizes = {} if channel.physical_sizes else {"physical_sizes": (1, 1)}
            surface = reader.topography(**sizes)
            # Some programs write µ in UTF-8 where the format calls for Latin-1.
            nm = get_unit_conversion_factor(surface.unit.replace("Âµ", "µ"), "nm")
            height = np.ma.filled((nm * surface.heights()).astype(np.float32), np.nan).T
            across, down = (pixel_um or float(size) * nm / 1e3 for size in surface.pixel_size)
    except InputError:
        raise
    except Exception as error:  # each of the library's readers fails in its own way
        raise InputError(
            f"{path} cannot be read as a height map. Give the instrument's own file, or export it as X3P or SUR."
        ) from error
    return ForeignMap(np.ascontiguousarray(height), (across, down))
