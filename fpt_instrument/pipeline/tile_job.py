"""A tile as a job that can run anywhere, and what comes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..bench.survey.fit import with_lit_offset
from ..bench.survey.texture import has_relief, has_texture
from ..observer import Entry
from ..optics.description import Optics
from ..optics.grid import Grid
from ..optics.patch import COARSE_DENSITY, Patch
from ..optics.stack import Stack
from ..optics.view import Window
from ..optics.walk import even_out
from ..solver.regions.placing import Expected
from ..solver.schedule import Schedule
from ..storage.capture import Capture
from ..tiling.layout import Layout
from ..tiling.wraps import TileRegions
from .reading import read_views
from .settings import Settings

_LEVEL_TILT = 0.04  # of the NA: further, and the pattern of lit LEDs no longer tells a blank tile's slope


@dataclass(frozen=True, kw_only=True)
class TileJob:
    layout: Layout
    window: Window
    grid: Grid
    settings: Settings
    schedule: Schedule
    optics: list[Optics]  # with the tilt that is expected here, and backgrounds in counts
    tilt_na: np.ndarray  # that tilt, as an offset of the LEDs
    walk_na_per_px: float  # of the LEDs' directions, outward from the tile's middle
    level: list[float]  # counts that amplitude 1 stands for
    with_height: bool
    is_edgeless: bool
    film: Stack | None = None
    surveyed: np.ndarray | None = None  # the fields of the surface that the survey has fitted on this very grid
    surveyed_nm: np.ndarray | None = None  # its heights, if they have tall steps
    are_tall_steps_sure: bool = True  # those that the optics were fitted with
    start_nm: np.ndarray | None = None  # heights with the wraps that the whole field calls for

    @property
    def alone(self) -> bool:
        return len(self.layout.rows) * len(self.layout.columns) == 1

    @property
    def expected(self) -> Expected:
        """Only the whole field knows where the ground is."""
        return self.settings.expected._replace(strict=self.alone)


@dataclass
class Tile:
    """A solved tile. Its level is arbitrary until it is stitched."""

    field: np.ndarray  # [colour, y, x]; beside a height, what the height leaves unexplained
    doubt: np.ndarray
    history: np.ndarray  # [colour, step]: the loss, padded with NaN
    misfit: float
    transforms: np.ndarray  # rows of size, band, count: the FFTs that were run
    height_nm: np.ndarray | None = None
    uncertainty_nm: np.ndarray | None = None
    wall_offset_nm: np.ndarray | None = None
    labels: np.ndarray | None = None
    regions: TileRegions | None = None
    thickness_nm: np.ndarray | None = None
    thickness_uncertainty_nm: np.ndarray | None = None  # of its difference from the tile's ground
    material: np.ndarray | None = None  # 0 for the layers, and then the inlays
    ground_nm: np.ndarray | None = None  # that ground's thickness, and its uncertainty
    open_steps: np.ndarray | None = None  # a film's ambiguous plateaus: rows of area, step and rival step in nm
    faint_steps_px: int = 0
    tall_px: int = 0  # marked for a step that is too tall, slivers aside
    slope_known: bool = True
    pupil: np.ndarray | None = None  # [colour, y, x], where the method fits it pixel by pixel
    log: Sequence[Entry] = ()
    is_on_gpu: bool = False
    gpu_problem: str = ""


class TileFrames:
    """A tile's frames, less their background. Their patches are on the device that holds `like`."""

    def __init__(self, capture: Capture, job: TileJob, like: np.ndarray) -> None:
        self.job, self._like = job, like
        leds = job.optics[0].alternate_leds if job.schedule.alternate_leds else slice(None)
        optics = [each.of_leds(leds) for each in job.optics]
        capture.pixel_size_um = job.grid.frame_pixel_um  # a calibration may overrule the file
        self.views = read_views(capture, job.window, optics, less_background=True, leds=leds)
        optics = [
            even_out(view.frames, each, job.walk_na_per_px) for view, each in zip(self.views, optics, strict=True)
        ]
        self.optics = [replace(each, background=0 * each.background) for each in optics]
        shares = np.array([view.level for view in self.views]) / job.level
        self.gain = np.sqrt(shares).astype(np.float32)[:, None, None]

    def patches(self, density: float) -> list[Patch]:
        pairs = zip(self.views, self.optics, strict=True)
        return [view.patch(each, density, self.job.grid.side_px, self._like) for view, each in pairs]

    def sparse_patches(self) -> list[Patch]:
        """Frames whose own pixels are coarse have none to spare."""
        return self.patches(1.0 if self.job.grid.upsample > 1 else min(self.job.schedule.density, COARSE_DENSITY))

    def lit_optics(self) -> list[Optics]:
        """With this tile's own tilt, unless the survey saw no other place."""
        return self.optics if self.job.alone else with_lit_offset(self.views, self.optics)

    def tilt(self, optics: Optics) -> tuple[np.ndarray, bool]:
        """The plane that the first colour's LED offset stands for, and whether the frames can tell it."""
        grid, view = self.job.grid, self.views[0]
        tilt_na = self.job.tilt_na + (optics.illumination_na - self.optics[0].illumination_na)[0]
        tilt_nm = grid.crop(grid.ramp(tilt_na, optics.wavelength_um)) / np.float32(optics.phase_per_nm)
        level = bool(np.hypot(*tilt_na) < _LEVEL_TILT * optics.objective_na)
        return tilt_nm, level or has_texture(view, optics) or has_relief(view, optics)

    def excerpt(self, window: Window, side_px: int) -> list[Patch]:
        """On the CPU, which fits so small a square in the time that a GPU takes to start its kernels."""
        pairs = zip(self.views, self.optics, strict=True)
        return [view.crop(*window).patch(each, COARSE_DENSITY, side_px) for view, each in pairs]


def stack_histories(histories: Sequence[list[float]]) -> np.ndarray:
    longest = max(map(len, histories))
    return np.array([history + [np.nan] * (longest - len(history)) for history in histories])
