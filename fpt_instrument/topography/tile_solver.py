"""One tile, from frames to field and height."""

from dataclasses import replace

import numpy as np

from ..alignment.edge_leds import settle_edge_leds
from ..alignment.tilt import field_offsets_na, offset_from_brightness, with_offset
from ..reconstruction.field import FieldFit, favour_edge_leds, start_quickly, variation_weight_for
from ..reconstruction.misfit import patch_misfit
from ..reconstruction.model import FrameModel
from ..reconstruction.patch import Patch, inset
from ..reconstruction.rescue import rescue_stalls
from ..reconstruction.view import View
from ..storage.capture import Capture
from .tiling import Tile, TileJob
from .views import read_view

_FIRST_EVALUATIONS, _NEXT_EVALUATIONS = 12, 9
_CURVED_RAD = 0.12
_WELL_FITTED, _FINELY_FITTED = 0.6, 0.07


class TileFrames:
    """A tile's frames, and where they lie in the solver's square."""

    def __init__(self, capture: Capture, job: TileJob) -> None:
        self.job = job
        self.views = [read_view(capture, colour, job.window, each) for colour, each in enumerate(job.optics)]
        self.size, self.pixel_um = job.side_px * job.upsample, capture.pixel_size_um / job.upsample
        rows, columns = (
            slice(inset(job.side_px, length) * job.upsample, (inset(job.side_px, length) + length) * job.upsample)
            for length in self.views[0].frames.shape[1:]
        )
        self.inner = (..., rows, columns)
        self.gain = np.sqrt([view.level / level for view, level in zip(self.views, job.level, strict=True)]).astype(
            np.float32
        )[:, None, None]

    def patches(self, density: float) -> list[Patch]:
        job = self.job
        return [
            view.patch(each, density, job.side_px, (shift[0], shift[1]))
            for view, each, shift in zip(self.views, job.optics, job.shift_px, strict=True)
        ]

    def ramp(self, offset_na: np.ndarray, wavelength_um: float) -> tuple[np.ndarray, np.ndarray]:
        """The phase that an LED offset is equal to, as a row and a column that add up to it."""
        position = (np.arange(self.size) - self.size / 2) * self.pixel_um * 2 * np.pi / wavelength_um
        return (position * offset_na[0]).astype(np.float32), (position * offset_na[1]).astype(np.float32)[:, None]


class Fields:
    """Each colour solved on its own, then with its typical slope moved into its LED directions."""

    def __init__(self, frames: TileFrames, patches: list[Patch]) -> None:
        job, views = frames.job, frames.views
        tilt = job.tilt_na + np.mean(
            [
                offset_from_brightness(view.mean_intensity, with_offset(each, job.tilt_na))
                for view, each in zip(views, job.optics, strict=True)
            ],
            axis=0,
        )
        models = [
            favour_edge_leds(FrameModel(patch, with_offset(each, tilt)))
            for patch, each in zip(patches, job.optics, strict=True)
        ]
        self.fits = [FieldFit(model, variation_weight_for(model.optics)) for model in models]
        for fit in self.fits:
            start_quickly(fit, _FIRST_EVALUATIONS)
        rescue_stalls(self.fits)
        offsets = self._settle_edge_leds(job)
        for fit in self.fits:
            fit.model.hasty = not job.fine
            fit.advance(_NEXT_EVALUATIONS)
        for fit in rescue_stalls(self.fits):
            fit.advance(_NEXT_EVALUATIONS)
        offsets += self._settle_edge_leds(job)
        self.fits, misfits = map(
            list, zip(*(_finish(fit, view, job) for fit, view in zip(self.fits, views, strict=True)), strict=True)
        )
        self.misfit = max(misfits)
        self.values = np.stack([fit.field(frames.size) for fit in self.fits])
        wavelengths = [each.wavelength_um for each in job.optics]
        slopes = field_offsets_na(list(self.values[frames.inner]), wavelengths, frames.pixel_um)
        for field, slope, wavelength in zip(self.values, slopes, wavelengths, strict=True):
            across, down = frames.ramp(slope, wavelength)
            field *= np.exp(-1j * across)
            field *= np.exp(-1j * down)
        self.tilt_na = tilt + (offsets + slopes).mean(axis=0)
        self.optics = [with_offset(fit.model.optics, slope) for fit, slope in zip(self.fits, slopes, strict=True)]

    def _settle_edge_leds(self, job: TileJob) -> np.ndarray:
        """A lone tile is where the survey looked, so it has nothing to add."""
        if job.alone or job.optics[0].has_dark_field:
            return np.zeros((len(self.fits), 2))
        return np.array([settle_edge_leds(fit) for fit in self.fits])

    @property
    def history(self) -> np.ndarray:
        return stack_histories([fit.history for fit in self.fits])

    @property
    def transforms(self) -> list[tuple[int, int, int]]:
        return [count for fit in self.fits for count in (fit.model.work_done, fit.transform.work_done)]


def stack_histories(histories: list[list[float]]) -> np.ndarray:
    longest = max(map(len, histories))
    return np.array([history + [np.nan] * (longest - len(history)) for history in histories])


def _is_curved(fit: FieldFit) -> bool:
    """Whether most of the surface slopes. Such a fit creeps, where one of plateaus settles quickly."""
    size = fit.transform.size
    field = fit.field(size)[size // 4 : -size // 4, size // 4 : -size // 4]
    turns = np.angle(field[:, 4:] * field[:, :-4].conj())
    return bool(np.median(np.abs(turns - np.median(turns))) > _CURVED_RAD)


def _finish(fit: FieldFit, view: View, job: TileJob) -> tuple[FieldFit, float]:
    model, optics, noise = fit.model, fit.model.optics, view.noise(fit.model.optics)
    misfit, curved = patch_misfit(model, noise), _is_curved(fit) or optics.has_dark_field
    poor = max(_WELL_FITTED, 3 * job.usual_misfit)
    if not (job.fine or curved or misfit > poor):
        return fit, misfit
    model.hasty = False
    patience, tolerance = (400, 5e-4) if job.fine and curved else (100, 4e-3)
    loss, misfit = fit.advance(patience, tolerance), patch_misfit(model, noise)
    if optics.has_dark_field or misfit < (_FINELY_FITTED if job.fine and curved else poor):
        return fit, misfit
    # Slopes darken the edge LEDs outright, and a fit can settle a whole turn short. With the pupil's
    # edge blurred at first, it comes at the slope from above instead.
    other = FieldFit(model, fit.variation_weight)
    for share, boldness in ((0.14, 30.0), (0.05, 10.0)):
        model.set_optics(replace(optics, led_radius_na=share * optics.objective_na))
        other.advance(10, boldness=boldness)
    model.set_optics(optics)
    if other.advance(patience, tolerance, boldness=5.0) < loss:
        return other, patch_misfit(model, noise)
    return fit, misfit


def solve_field_tile(frames: TileFrames) -> Tile:
    fields = Fields(frames, frames.patches(1.0))
    return Tile(fields.values[frames.inner] * frames.gain, fields.history, fields.misfit, np.array(fields.transforms))
