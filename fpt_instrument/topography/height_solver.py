"""One tile's height: unwrap the colours' fields, fit the surface to all frames, and unwrap again."""

import numpy as np

from ..reconstruction.patch import COARSE_DENSITY
from ..reconstruction.surface import SurfaceFit, flatness, phase_per_nm
from ..unwrapping.regions import Unwrapped, unwrap_fields
from .evidence import STRAIN_LIMIT, Residuals, weigh_evidence
from .tile_solver import Fields, TileFrames
from .tiling import Tile

_FAST_EVALUATIONS, _FINE_EVALUATIONS, _SHARPENING_EVALUATIONS = 5, 15, 70
_RETRY_EVALUATIONS, _NARROWEST_RETRIED_UM = 9, 0.7
_DECISIVE = 0.6  # a wrap must leave this share of the other's residual, or less, to win
_LEAST_STRAIN = 0.003  # differences below this decide nothing
_SLIVER_UM = 0.45


def phasor(phase: np.ndarray) -> np.ndarray:
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


class _Surface:
    def __init__(self, frames: TileFrames, fields: Fields, fit: SurfaceFit) -> None:
        self.frames, self.fit, self.values = frames, fit, fields.values
        self.rates = np.array([phase_per_nm(each) for each in frames.job.optics])
        self._rates = self.rates.astype(np.float32)[:, None, None]
        self._hints_nm: np.ndarray | None = None

    def unwrap(self) -> Unwrapped:
        job = self.frames.job
        return unwrap_fields(
            self.values[self.frames.inner],
            self.rates,
            self.frames.pixel_um,
            job.height_range_nm,
            job.alone,
            self._hints_nm,
        )

    def refit(self, start: Unwrapped, evaluations: int) -> None:
        """From sharp edges and a plain reflectance. The unmeasured margin keeps the field it had."""
        _, rows, columns = self.frames.inner
        size = self.frames.size
        height = np.pad(
            start.height_nm, ((rows.start, size - rows.stop), (columns.start, size - columns.stop)), mode="edge"
        )
        reflectance = self.values * phasor(-self._rates * height)
        reflectance[self.frames.inner] = start.level * phasor(start.offsets)[:, None, None]
        self.fit.advance(height, reflectance, evaluations, flatness(start.height_nm))
        self.values = self.fit.reflectance * phasor(self._rates * self.fit.height_nm)

    def settle(self) -> tuple[Unwrapped, Residuals]:
        unwrapped = self.unwrap()
        return unwrapped, Residuals(self.frames, self.fit, unwrapped)

    def sharpen(self, current: Unwrapped) -> None:
        """A long fit rings along edges. Slivers that split off there are too thin to choose their own wraps."""
        self.refit(current, _SHARPENING_EVALUATIONS)
        split = self.unwrap()
        slivers = (split.width_px * self.frames.pixel_um < _SLIVER_UM)[split.labels]
        elsewhere = np.nan if self._hints_nm is None else self._hints_nm
        self._hints_nm = np.where(slivers, current.level_nm[current.labels], elsewhere)

    def try_second_best(self, current: Unwrapped, residuals: Residuals) -> bool:
        """Where a step is a close call or strains the fit, fit its runner-up too and let the frames choose.

        Returns whether the fit has changed.
        """
        if not (suspect := self._suspects(current, residuals.strain)).any():
            return False
        values = self.values

        def strain_from(start: Unwrapped) -> np.ndarray:
            self.refit(start, _RETRY_EVALUATIONS)
            return Residuals(self.frames, self.fit, current).strain

        kept = strain_from(current)
        # A fast fit is often strained only because it stopped early.
        if not (self.frames.job.fine or self._suspects(current, kept).any()):
            return True
        self.values, self._hints_nm = values, np.where(suspect, current.runner_up_nm, np.nan)[current.labels]
        kept, other = kept + _LEAST_STRAIN, strain_from(self.unwrap()) + _LEAST_STRAIN
        verdicts = [suspect & (other < _DECISIVE * kept), suspect & (kept < _DECISIVE * other)]
        self._hints_nm = np.select(verdicts, [current.runner_up_nm, current.level_nm], np.nan)[current.labels]
        self.values = values
        self.refit(self.unwrap(), _RETRY_EVALUATIONS)
        return True

    def _suspects(self, current: Unwrapped, strain: np.ndarray) -> np.ndarray:
        job = self.frames.job
        close = (current.margin < 0.12) & (current.mismatch_rad > 0.1)
        strained = (strain > (0.75 if job.fine else 1.0) * STRAIN_LIMIT) & (current.margin < 0.6)
        own = np.bincount(current.labels[job.own].ravel(), minlength=len(strain)) > 0
        return (close | strained) & own & (current.width_px * self.frames.pixel_um > _NARROWEST_RETRIED_UM)


def solve_height_tile(frames: TileFrames) -> Tile:
    job = frames.job
    coarse = frames.patches(1.0 if job.upsample > 1 else COARSE_DENSITY)
    fields = Fields(frames, coarse)
    fit = SurfaceFit(
        frames.patches(1.0) if job.fine else coarse,
        fields.optics,
        job.optics,
        frames.size,
        frames.size if job.fine else 0,
    )
    surface = _Surface(frames, fields, fit)
    surface.refit(surface.unwrap(), _FINE_EVALUATIONS if job.fine else _FAST_EVALUATIONS)
    unwrapped, residuals = surface.settle()
    if surface.try_second_best(unwrapped, residuals):
        unwrapped, residuals = surface.settle()
    if job.fine and flatness(unwrapped.height_nm) > 0.5:
        surface.sharpen(unwrapped)
        unwrapped, residuals = surface.settle()
    rates = surface.rates.astype(np.float32)[:, None, None]
    rest = surface.values[frames.inner] * phasor(
        -rates * unwrapped.height_nm - unwrapped.offsets.astype(np.float32)[:, None, None]
    )
    evidence = weigh_evidence(frames, residuals, unwrapped, rest, surface.rates, fields.tilt_na)
    across, down = frames.ramp(fields.tilt_na, job.optics[0].wavelength_um)
    height = unwrapped.height_nm + ((across + down) / rates[0])[frames.inner]
    return Tile(
        rest * frames.gain,
        fields.history,
        evidence.misfit,
        np.array(fields.transforms + fit.work_done),
        height,
        evidence.uncertainty_nm,
        evidence.doubt,
        evidence.slope_known,
    )
