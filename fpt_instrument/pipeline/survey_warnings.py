"""Where the frames contradict what was said of the bench."""

import numpy as np

from ..bench.survey.pose import fit_pose
from ..bench.survey.scan import Orientation
from ..optics.description import Optics
from ..optics.stop import PUT_OUT
from ..optics.view import centre_of
from .described import Described
from .surveying import Survey
from .trail import Remarks

_FAR_OFF_CENTRE = 0.25
_STALE_ROTATION_DEG, _STALE_SCALE = 1.0, 0.012  # several times what a calibration leaves open


def survey_warnings(survey: Survey, described: Described, stated_defocus_um: np.ndarray | None) -> Remarks:
    found = survey.across.at(centre_of(survey.main_window))
    focus, remarks = np.array([each.focus_um for each in found]), Remarks()
    if survey.orientation != Orientation():
        remarks.doubts.append(
            f"The LEDs are {'mirrored and ' if survey.orientation.mirrored else ''}turned by about "
            f"{survey.orientation.rotation_deg:g}° from their description, so the sign of height is a guess. "
            "Run `fpt calibrate` on a step standard."
        )
    elif described.held and _has_moved(described.optics[0], found[0]):
        remarks.doubts.append("The LEDs or the objective have moved since the calibration. Run `fpt calibrate` again.")
    x, y = found[0].illumination_na.mean(axis=0) - survey.orientation.apply(described.optics[0]).illumination_na.mean(
        axis=0
    )
    if np.hypot(x, y) > _FAR_OFF_CENTRE * found[0].objective_na:
        remarks.notes.append(
            f"The LEDs lie {x:+.3f}, {y:+.3f} NA from where they are described, and were taken to be there. "
            "Centre their table, or level the sample."
        )
    if stated_defocus_um is not None and np.abs(focus - stated_defocus_um).max() > found[0].depth_of_field_um:
        remarks.notes.append(
            f"The file gives a defocus of {stated_defocus_um.round(1).tolist()} µm; "
            f"the frames show {focus.round(1).tolist()}, which was used."
        )
    return remarks


def unlit_notes(optics: list[Optics]) -> list[str]:
    def named(masks: list[np.ndarray]) -> str:
        lists = [(", ".join(map(str, np.flatnonzero(mask))), each) for mask, each in zip(masks, optics, strict=True)]
        return "; ".join(f"{leds} at {1e3 * each.wavelength_um:.4g} nm" for leds, each in lists if leds)

    dead = named([each.unlit for each in optics])
    put_out = named([(each.dies.admitted < PUT_OUT) & ~each.unlit for each in optics])
    return [f"These LEDs give little or no light, and are left out: {dead}. Check them with `fpt doctor`."] * bool(
        dead
    ) + [
        f"These LEDs lie beyond the objective's stop, and are left out: {put_out}. "
        "Long waves of height are surer with the array centred, and its outer ring on the stop or just inside."
    ] * bool(put_out)


def _has_moved(calibrated: Optics, found: Optics) -> bool:
    pose = fit_pose(calibrated.illumination_na, found.illumination_na)
    scale = pose.scale * calibrated.objective_na / found.objective_na
    return abs(pose.rotation_deg) > _STALE_ROTATION_DEG or abs(scale - 1) > _STALE_SCALE
