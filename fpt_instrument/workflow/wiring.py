"""From the devices to a profile that says how they are wired, and a page that draws it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..acquisition.viewing import Viewer, set_middle
from ..acquisition.wiring import pinned, sweep
from ..acquisition.wiring_map import Wiring, half_turned_wiring, read_wiring
from ..bench.survey.scan import CLEAR_MINIMUM, Scanner
from ..devices.registry import SIMULATOR, open_instrument, simulated
from ..pipeline.described import profile_optics
from ..pipeline.diagnosis import SIGHTED_PX
from ..profile import Profile, Roi
from ..progress import Progress, silent
from ..reporting.alignment import wiring_png, wiring_rows
from ..reporting.pages import data_url, write_page
from ..storage.files import require_new, timestamp
from ..storage.profile_file import load_profile, save_profile
from .capturing import adjusted

_MOVE_UM, _LEAST_MOVE_UM = 10.0, 2.5
QUESTION = (
    "The frames cannot tell this board from one that is turned by 180°, which would turn heights upside down.\n"
    f"Move the sample AWAY from the objective by about {_MOVE_UM:g} µm, and then press Enter. Type n to skip this."
)
_UNPROVED = (
    "The sign of height is not proved, so the board may yet be half a turn round. Run `fpt wiring` at a terminal and "
    "move the stage when it asks, or calibrate on a step standard."
)


def find_wiring(
    out: Path | str,
    profile: Profile | Path | str | None = None,
    *,
    roi: Roi | None = None,
    exposure_ms: float | None = None,
    ask: Callable[[str], bool] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write the profile as the bench is really wired, and a page beside it. Return what was found.

    `ask` is given a request to move the stage, and returns whether that was done. The move proves the sign of height.
    """
    out = Path(out)
    page = out.with_suffix(".html") if out.suffix != ".html" else out.with_name(f"{out.name}.html")
    for path in (out, page):
        require_new(path, force)
    given = pinned(profile if isinstance(profile, Profile) else load_profile(profile))
    framed = adjusted(given, roi, None)
    framed = framed.changed(camera=framed.camera.changed(exposure_ms=exposure_ms or framed.camera.exposure_ms))
    wiring = read_wiring(sweep(framed, progress), given)
    if ask and ask(QUESTION):
        wiring = _proved(wiring, adjusted(wiring.written(), roi, exposure_ms))
    found = wiring.written()
    summary: dict[str, Any] = wiring.summary() | {"sign_proved": bool(found.sign_proof)}
    summary["warnings"] += [_UNPROVED] * (not found.sign_proof and found.optics.geometry == "reflection")
    rows, figures = wiring_rows(summary), [("As the camera sees them", data_url(wiring_png(summary)))]
    write_page(
        page,
        title=f"Wiring of {found.name}",
        date=timestamp(),
        warnings=summary["warnings"],
        rows=rows,
        figures=figures,
    )
    save_profile(found, out)
    return summary | {"files": {"profile": str(out), "plots": str(page)}}


def _proved(wiring: Wiring, profile: Profile) -> Wiring:
    """The sample has moved away from the objective, so the defocus must have fallen."""
    if profile.camera.driver == SIMULATOR:  # it moves its own stage
        profile = simulated(profile, stage_um=float(profile.drivers[SIMULATOR].get("stage_um", 0)) - _MOVE_UM)
    optics = profile_optics(profile)
    inner = np.flatnonzero(optics[0].bright_field)
    with open_instrument(profile) as instrument:
        set_middle(instrument.camera, profile, SIGHTED_PX)
        views = Viewer(instrument, profile).views(inner)
    scans = zip(views, optics, wiring.focus_um, strict=True)
    foci, shares = np.array([Scanner(view, each.of_leds(inner)).best_focus(z) for view, each, z in scans]).T
    moves_um = (foci - wiring.focus_um)[shares < CLEAR_MINIMUM]
    if len(moves_um) and (moves_um.max() < -_LEAST_MOVE_UM or moves_um.min() > _LEAST_MOVE_UM):
        return replace(wiring if moves_um[0] < 0 else half_turned_wiring(wiring), is_proved=True)
    remark = f"The focus was not seen to change by {_LEAST_MOVE_UM:g} to 35 µm, so the move has proved nothing."
    return replace(wiring, warnings=[*wiring.warnings, remark])
