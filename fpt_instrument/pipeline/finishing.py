"""From solved tiles to a filled result and its summary."""

from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from ..doubt import CONTRAST_SPREAD, WAVELENGTH_SPREAD
from ..optics.description import Optics
from ..optics.stack import Stack
from ..optics.view import centre_of
from ..profile import Calibration
from ..progress import Progress
from ..solver.doubt.uncertainty import CLEAR_WIDTH_UM, OPAQUE_WIDTH_UM, long_wave_nm, whole_uncertainty_nm
from ..solver.schedule import Schedule
from ..solver.surface.transfer import height_transfer
from ..storage.capture import Capture
from ..tiling.blending import Images
from ..tiling.layout import Layout
from .described import Described
from .diagnosis import bench_remarks, diagnose, may_be_miswired, seems_swapped
from .result_writing import write_images, write_optics
from .scales import scale_figures
from .settings import Settings
from .stitched import Surface
from .survey_warnings import survey_warnings, unlit_notes
from .surveying import TILT_RESOLUTION_MRAD, Survey
from .tile_set import TileSet
from .tile_store import TileStore
from .trail import Remarks, inherited_remarks, provenance

_SUSPECT_MISFIT, _SUSPECT_BACKGROUND = 0.15, 0.25
_WALK_LEFT = 0.35  # of the bow that a walk would give with no stop: up to a half is left on the simulator
_PUT_RIGHT = ("objective_na", "illumination_na", "tilt_na", "stop", "unlit")
_TILT_UNKNOWN = "The overall tilt includes any offset of the LED array. Calibrate, or use --level plane."
_PREVIEW = (
    "This is a preview. It is coarser than the map, and its heights were not fitted to the frames, so any may be "
    "a wrap out. Solve the capture in full before you measure it."
)


@dataclass(frozen=True)
class Run:
    """All that is settled before the tiles are solved."""

    capture: Capture
    settings: Settings
    schedule: Schedule
    described: Described
    survey: Survey
    layout: Layout
    store: TileStore
    film: Stack | None

    @property
    def optics(self) -> list[Optics]:
        """At the middle of the field."""
        return self.survey.across.at(centre_of(self.layout.whole))

    @property
    def pixel_um(self) -> float:
        return self.capture.pixel_size_um / self.layout.scale

    @property
    def applied_calibration(self) -> Calibration | None:
        return self.described.calibration if self.settings.method != "paper" else None

    @property
    def scale_uncertainty(self) -> float:
        """The standard uncertainty of the height scale."""
        stated = self.applied_calibration and self.applied_calibration.uncertainty.get("height_scale")
        return stated / 2 if isinstance(stated, float) else WAVELENGTH_SPREAD

    @property
    def contrast_uncertainty(self) -> float:
        """Standard and relative, of heights too low to tell from stray light."""
        return round(float(np.mean([each.background_error for each in self.optics])), 4) or CONTRAST_SPREAD

    @property
    def rates(self) -> np.ndarray:
        """Each colour's phase per nanometre, as the tiles were solved."""
        if self.settings.method == "paper":
            return 4 * np.pi / self.capture.wavelength_nm
        return np.array([each.phase_per_nm for each in self.optics])


def fill_result(file: h5py.File, run: Run, tiles: dict[str, TileSet], progress: Progress) -> dict[str, Any]:
    """`tiles` holds the sample's and any reference mirror's, or nothing if there are no heights."""
    progress("Stitching", 0, run.layout.shape[0])
    capture, count, optics = run.capture, len(run.layout.windows), run.optics
    summary: dict[str, Any] = {"method": run.settings.method, **provenance(capture, run.described.calibration)}
    remarks = inherited_remarks(capture, run.described.calibration)
    if run.settings.effort == "preview":
        summary["preview"], remarks = True, Remarks([_PREVIEW]) + remarks
    if run.survey.fit:
        remarks += survey_warnings(run.survey, run.described, capture.defocus_um)
        remarks += bench_remarks(capture, run.described, run.survey)
    summary |= scale_figures(run.described.profile, optics if run.survey.fit and run.survey.textured else None)
    waviness_nm: list[float] = []
    if tiles:
        surface, load, rates = _levelled(run, tiles, waviness_nm)
        summary["height_scale_uncertainty"] = run.scale_uncertainty
        if run.settings.method != "paper" and run.settings.effort != "preview":
            summary["transfer"] = height_transfer(optics, capture.pixel_size_um, run.pixel_um)
            is_clear = bool(run.film and run.film.has_clear_walls(capture.wavelength_nm))
            summary["width_uncertainty_um"] = CLEAR_WIDTH_UM if is_clear else OPAQUE_WIDTH_UM
        summary["levelled"], summary["removed_tilt_mrad"] = (
            surface.levelled,
            surface.removed_tilt_mrad.round(3).tolist(),
        )
        summary["curvature_uncertainty_per_m"] = round(surface.curvature_uncertainty_per_m, 5)
        summary["contrast_uncertainty"] = run.contrast_uncertainty
        summary["referenced"] = "mirror" in tiles
        summary["overlap_mismatch_nm"] = round(surface.sample.joins.overlap_mismatch_nm, 2)
        removed_na = surface.removed_tilt_mrad * 1e-3 * rates[0] * capture.wavelength_nm[0] / (2 * np.pi)
        optics = [each.with_tilt(removed_na - run.survey.tilt_na(run.optics)) for each in optics]
        remarks.notes += tiles["tile"].warnings
        if "mirror" in tiles:
            remarks.notes += [f"From the reference: {each}" for each in tiles["mirror"].warnings]
        if not (surface.levelled or np.isfinite(run.survey.tilt_resolution_mrad) or "mirror" in tiles):
            remarks.notes.append(_TILT_UNKNOWN)
        if run.film:
            thickness, uncertainty = np.round(surface.height_scale * tiles["tile"].ground_nm, 1).tolist()
            summary |= {"ground_thickness_nm": thickness, "ground_thickness_uncertainty_nm": uncertainty}
            summary["stack"] = run.film.words()
    else:
        load, rates = (lambda index: run.store.load(f"tile{index}", "field", "doubt")), run.rates
    tally = write_images(file, run.layout, load, rates, progress)
    solved = [
        run.store.load(f"tile{index}", "misfit", "transforms", "is_on_gpu", "gpu_problem") for index in range(count)
    ]
    middle = run.store.load(f"tile{count // 2}", "history", "pupil")
    write_optics(file, optics, middle, np.concatenate([tile["transforms"] for tile in solved]))
    misfit = float(np.median([tile["misfit"] for tile in solved]))
    remarks = (
        Remarks(_misfit_warnings(run, misfit, bool(tiles) and tiles["tile"].is_too_tall))
        + remarks
        + Remarks(notes=tally.warnings() + unlit_notes(optics))
    )
    return summary | {
        **tally.figures(),
        "wavelength_nm": capture.wavelength_nm.tolist(),
        "field_um": [round(n * run.pixel_um, 2) for n in run.layout.shape[::-1]],
        "defocus_um": [round(each.focus_um, 3) for each in optics],
        "objective_na": round(float(np.mean([each.objective_na for each in optics])), 4),
        "background_counts": [round(float(each.background.mean()), 3) for each in optics],
        "waviness_nm": round(float(np.median(waviness_nm)), 2) if waviness_nm else None,
        "misfit": round(misfit, 3),
        "tiles": count,
        "device": "gpu" if any(tile["is_on_gpu"] for tile in solved) else "cpu",
        "gpu_problem": max(str(tile["gpu_problem"]) for tile in solved) or None,
        **remarks.figures(),
    }


def _levelled(run: Run, tiles: dict[str, TileSet], waviness_nm: list[float]) -> tuple[Surface, Any, np.ndarray]:
    """The surface, a loader of its finished tiles, and the phase per nanometre of its heights.

    The loader adds each tile's uncertainty in long waves to `waviness_nm`.
    """
    calibration = run.applied_calibration
    surface = Surface(
        tiles["tile"], tiles.get("mirror"), calibration.height_scale if calibration else 1.0, run.pixel_um
    )
    surface.level(run.settings, TILT_RESOLUTION_MRAD if "mirror" in tiles else run.survey.tilt_resolution_mrad)
    if "mirror" not in tiles:
        false_bow_per_m = 5e5 * abs(run.survey.across.walk_na_per_px) / run.capture.pixel_size_um
        surface.walk_curvature_per_m = _WALK_LEFT * false_bow_per_m
    scale = run.scale_uncertainty
    pinned = run.survey.textured or calibration is not None
    rim_light = float(np.mean([each.rim_light for each in run.optics]))
    wrap_nm = 2 * np.pi / run.rates.mean()

    def load(index: int) -> Images:
        of_film = "thickness_nm", "thickness_uncertainty_nm", "material"
        tile = surface.tile(index, "field", "uncertainty_nm", "wall_offset_nm", *of_film)
        if run.settings.method != "paper":
            local, height, doubt = (tile[name] for name in ("uncertainty_nm", "height_nm", "doubt"))
            local = np.hypot(local, surface.form_uncertainty_nm(index))
            long_nm = long_wave_nm(height, doubt, run.pixel_um, len(run.layout.windows) > 1, pinned, rim_light)
            waviness_nm.append(long_nm)
            tile["uncertainty_nm"] = whole_uncertainty_nm(local, height, doubt, scale, long_nm, wrap_nm)
        return tile

    return surface, load, run.rates / surface.height_scale


def _misfit_warnings(run: Run, misfit: float, is_too_tall: bool) -> list[str]:
    """A background far from none can stand in for a mistake in the values, so that is looked into too."""
    shares = [each.background.mean() / level for each, level in zip(run.optics, run.survey.level, strict=True)]
    if misfit < _SUSPECT_MISFIT and np.abs(shares).max() < _SUSPECT_BACKGROUND and not may_be_miswired(run.survey):
        return []
    optics = run.described.optics
    if misfit <= 1:  # what the survey has put right is no longer a mistake
        pairs = zip(optics, run.optics, strict=True)
        optics = [replace(was, **{name: getattr(now, name) for name in _PUT_RIGHT}) for was, now in pairs]
    # A step that is too tall explains a moderate misfit, and would pass for a mistake in the bench.
    # But swapped colours make every step look too tall.
    is_explained = is_too_tall and misfit <= 1 and not (run.survey.fit and seems_swapped(run.survey.fit))
    causes = [] if is_explained else diagnose(run.capture, optics, run.described)
    if misfit <= 1:
        return causes
    advice = " ".join(causes) or "Check the focus, and that the sample did not move."
    return [
        f"THE MODEL DOES NOT FIT THESE FRAMES (misfit {misfit:.1f}; a good fit is under 1). "
        f"Do not trust this result. {advice}"
    ]
