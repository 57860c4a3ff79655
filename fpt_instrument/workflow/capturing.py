"""From devices to a capture with its defocus."""

import getpass
import threading
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..devices import Instrument
from ..devices.registry import open_instrument, simulated
from ..errors import FptError, InputError
from ..profile import MAX_NAME_CHARS, MAX_NOTES_CHARS, MOST_DIES, Profile, Roi
from ..progress import Progress, silent
from ..storage.files import require_new
from ..storage.profile_file import load_profile
from .defocus_meter import DefocusMeter

if TYPE_CHECKING:
    from ..optics.stack import Stack


def adjusted(profile: Profile, roi: Roi | None, exposure_ms: float | None, **camera: Any) -> Profile:
    """An exposure given here is for every colour. `camera` is more keys of [camera]; None leaves one as it is."""
    changes = {name: value for name, value in (camera | {"roi": roi}).items() if value is not None}
    colours = (
        [each.changed(exposure_ms=exposure_ms) for each in profile.colours]
        if exposure_ms is not None
        else profile.colours
    )
    return profile.changed(camera=profile.camera.changed(**changes), colours=colours)


def acquire(
    out: Path | str,
    profile: Profile | Path | str | None = None,
    *,
    simulate: bool = False,
    roi: Roi | None = None,
    exposure_ms: float | None = None,
    name: str = "",
    notes: str = "",
    operator: str = "",
    metering: Literal["auto", "each-led", "each-colour"] | None = None,
    bracket: int | None = None,
    average: int | None = None,
    stack: "Stack | Path | str | None" = None,
    lot: str = "",
    wafer: str = "",
    die: tuple[int, int] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Capture every frame into `out`, and return a description of it with any warnings.

    `stack` is stored with it, and used by its reconstructions. `die` is a column and a row on the wafer. With
    `resume`, the capture's own settings hold, and an option that differs from them is refused.
    """
    if is_begun := resume and Path(out).exists():
        from . import resuming

        profile = profile or resuming.own_profile(Path(out))
    profile = profile if isinstance(profile, Profile) else load_profile(profile)
    profile = adjusted(profile, roi, exposure_ms, metering=metering, bracket=bracket, average=average)
    profile = simulated(profile) if simulate else profile
    if max(len(name), len(operator)) > MAX_NAME_CHARS or len(notes) > MAX_NOTES_CHARS:
        raise InputError(f"A name may have {MAX_NAME_CHARS} characters, and notes {MAX_NOTES_CHARS:,}.")
    texts = (
        {"sample": name, "notes": notes, "operator": operator} | stack_text(stack, profile) | lot_texts(lot, wafer, die)
    )
    require_new(Path(out), force or resume)
    if is_begun:
        given = {"roi": roi, "exposure_ms": exposure_ms, "metering": metering, "bracket": bracket, "average": average}
        profile = resuming.as_begun(Path(out), profile, texts, given)
        if finished := resuming.finished(Path(out)):
            return finished
    # The runner, and HDF5 with it, loads while the LED controller boots.
    threading.Thread(target=import_module, args=("..acquisition.runner", __package__)).start()
    with open_instrument(profile) as instrument:
        return capture_with(
            instrument,
            profile,
            Path(out),
            texts,
            resume=resume,
            force=force,
            progress=progress,
        )


def stack_text(stack: "Stack | Path | str | None", profile: Profile) -> dict[str, str]:
    if stack is None:
        return {}
    from ..pipeline.materials import load_stack, require_indices

    require_indices(stack := load_stack(stack), profile.wavelength_nm.tolist())
    return {"stack_json": stack.model_dump_json(), "stack": stack.words()}


def lot_texts(lot: str, wafer: str, die: tuple[int, int] | None) -> dict[str, str]:
    if max(len(lot), len(wafer)) > MAX_NAME_CHARS:
        raise InputError(f"The name of a lot or of a wafer may have {MAX_NAME_CHARS} characters.")
    if die is not None and (len(die) != 2 or any(each != int(each) or abs(each) > MOST_DIES for each in die)):
        raise InputError(f"A die's position is its column and its row: two whole numbers, within ±{MOST_DIES:,}.")
    texts = {"lot": lot, "wafer": wafer, "die": ",".join(str(int(each)) for each in die or ())}
    return {name: text for name, text in texts.items() if text}


def capture_with(
    instrument: Instrument,
    profile: Profile,
    out: Path,
    texts: dict[str, str],
    *,
    resume: bool,
    force: bool,
    progress: Progress,
) -> dict[str, Any]:
    from ..acquisition.runner import run_capture
    from ..storage.capture import Capture
    from ..storage.capture_writer import add_warnings, record_defocus

    with DefocusMeter(out) as meter:
        run = run_capture(
            instrument,
            profile,
            out,
            texts=texts | {"operator": texts.get("operator") or logged_in()},
            resume=resume,
            force=force,
            progress=progress,
            stored=meter.note_stored,
        )
        progress("Measuring defocus", 0, 1)
        defocus_um = meter.defocus_um()
    from ..pipeline.defocus import refocus_limit_um

    limit_um = refocus_limit_um(profile.optics.objective_na)
    progress("Measuring defocus", 1, 1)
    if defocus_um is None:
        run.warnings.append("The defocus could not be measured: the middle of the field is blank, or far out of focus.")
    else:
        try:
            record_defocus(out, defocus_um)
        except FptError:  # on Windows, a viewer's lock cannot be passed
            run.warnings.append(
                "Another program holds the file, so its defocus was not stored. It is found again when solving."
            )
        for nm, defocus in zip(profile.wavelength_nm, defocus_um, strict=True):
            if abs(defocus) > limit_um:
                run.warnings.append(
                    f"At {nm:g} nm the sample is {defocus:+.1f} µm out of focus, beyond the {limit_um:.0f} µm that "
                    "can be corrected well. Use `fpt focus`."
                )
    try:
        add_warnings(out, run.warnings)
    except FptError:
        run.warnings.append("Another program holds the file, so these warnings were not stored in it. Keep them.")
    with Capture(out) as capture:
        warnings = list(dict.fromkeys(capture.warnings + run.warnings))
        return capture.description() | {"path": str(out), "retries": run.retries, "warnings": warnings}


def logged_in() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # a service's account may have no name
        return ""
