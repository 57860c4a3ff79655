"""From a capture to a calibrated profile and its page of plots."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..bench.calibration.changes import describe_changes
from ..errors import InputError
from ..pipeline.calibration import calibrate_capture
from ..pipeline.standard import Standard
from ..profile import Profile
from ..progress import Progress, silent
from ..reporting.calibration_plots import calibration_figure
from ..reporting.drawing import png
from ..reporting.pages import write_calibration_page
from ..storage.capture import Capture
from ..storage.files import require_new
from ..storage.profile_file import load_profile, save_profile


def calibrate_bench(
    capture: Path | str,
    out: Path | str,
    profile: Profile | Path | str | None = None,
    *,
    step_height_nm: float | None = None,
    standards: Sequence[Standard] = (),
    flat: Path | str | None = None,
    pitch_um: float | None = None,
    pitch_uncertainty_um: float = 0.0,
    insist: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write the profile and a page beside it, and return the findings. A refusal writes nothing.

    `step_height_nm` says that `capture` itself shows a step standard. `standards` may name it, or other captures.
    `flat` is a capture of a clean mirror, which shows the dust on all of the sensor.
    `pitch_um` says that `capture` shows a grating or a lattice, which gives the pixel's size.
    """
    capture, out = Path(capture), Path(out)
    page = out.with_suffix(".html") if out.suffix != ".html" else out.with_name(f"{out.name}.html")
    base = profile if isinstance(profile, Profile | None) else load_profile(profile)
    for path in (out, page):
        require_new(path, force, capture, *([Path(flat)] if flat else []))
    own = [] if step_height_nm is None else [Standard(capture=capture, height_nm=0).changed(height_nm=step_height_nm)]
    standards = sorted([*own, *standards], key=lambda each: each.capture != capture)
    with Capture(capture) as frames:
        known = [each for each in (_existing(out), base, frames.profile) if each and each.calibration]
    calibrated = calibrate_capture(
        capture, base, standards, insist, progress, Path(flat) if flat else None, pitch_um, pitch_uncertainty_um
    )
    summary = calibrated.summary() | {"changes": describe_changes(next(iter(known), None), calibrated.profile)}
    write_calibration_page(calibrated.profile.name, summary, png(calibration_figure(calibrated)), page)
    save_profile(calibrated.profile, out)
    return summary | {"files": {"profile": str(out), "plots": str(page)}}


def _existing(path: Path) -> Profile | None:
    try:
        return load_profile(path.absolute())
    except InputError:
        return None
