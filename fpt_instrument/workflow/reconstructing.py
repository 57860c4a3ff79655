"""From a capture to a result, with its picture and its report."""

from concurrent.futures import Future
from pathlib import Path
from typing import Any

from ..observer import Log
from ..optics.view import Window
from ..pipeline.reconstruction import Preview, field_window, reconstruct_capture
from ..pipeline.settings import Settings
from ..profile import Profile
from ..progress import Progress, silent
from ..reporting.pages import write_report
from ..reporting.painters import painters
from ..storage.capture import Capture
from ..storage.files import companion, replacing, require_new
from ..storage.hdf5 import attribute
from ..storage.profile_file import load_profile
from ..storage.result import Result

_PREVIEW_ABOVE_PX = 1_000_000
_SLOWEST_FIRST = ("field", "reliability", "height", "convergence", "profile")


def reconstruct(
    capture: Path | str,
    out: Path | str,
    settings: Settings | None = None,
    *,
    profile: Profile | Path | str | None = None,
    reference: Path | str | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = silent,
    log: Log | None = None,
) -> dict[str, Any]:
    """Write the result, with its picture and report beside it, and return its summary.

    `profile` describes the bench, with its calibration, in place of whatever the capture holds. `log` is called
    with each line of the solver's log, which the result keeps too.
    """
    given = profile if isinstance(profile, Profile | None) else load_profile(profile)
    options = {"profile": given, "reference": Path(reference) if reference else None, "scheduler": scheduler}
    return solve_and_draw(Path(capture), Path(out), settings or Settings(), force, progress, None, log=log, **options)


def solve_and_draw(
    capture: Path,
    out: Path,
    settings: Settings,
    force: bool,
    progress: Progress,
    first: Preview | None,
    **options: Any,
) -> dict[str, Any]:
    """`first` is not written if the map itself takes only moments. The options are those of `reconstruct_capture`."""
    picture, report, preview = (companion(out, name) for name in ("height.png", "report.html", "preview.png"))
    with Capture(capture) as frames:
        window = field_window(frames, settings)
        for path in (out, picture, report):
            require_new(path, force, capture)
    # One left by an interrupted run is kept as it is.
    if _is_wide(window) and settings.effort != "preview" and (force or not preview.exists()):
        progress = _with_preview(painters().paint("preview", capture.resolve(), window), preview, progress)
    first = first if _is_wide(window) else None
    summary = reconstruct_capture(capture, out, settings, preview=first, force=force, progress=progress, **options)
    progress("Drawing", 0, 1)
    with Result(out) as result:
        files = {"result": str(out), **draw(result)}
    progress("Drawing", 1, 1)
    return summary | {"files": files}


def _is_wide(window: Window) -> bool:
    rows, columns = window
    return bool((rows.stop - rows.start) * (columns.stop - columns.start) > _PREVIEW_ABOVE_PX)


def _with_preview(painted: Future[bytes], path: Path, progress: Progress) -> Progress:
    """Saves the preview at the first step after it is ready, and at the end of the first stage at the latest."""
    saved = False

    def report(stage: str, done: int, total: int) -> None:
        nonlocal saved
        if not saved and (painted.done() or done == total):
            _save(painted.result(), path)
            saved = True
            progress(f"Preview in {path.name}", 1, 1)
        progress(stage, done, total)

    return report


def _save(picture: bytes, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_bytes(picture)


def draw(result: Result) -> dict[str, str]:
    """Write its picture and its report, and return their paths."""
    picture, report = (companion(result.path, name) for name in ("height.png", "report.html"))
    subjects = [each for each in _SLOWEST_FIRST if result.has_height or each not in ("height", "profile")]
    painted = {subject: painters().paint(subject, result.path.resolve()) for subject in subjects}
    pictures = {subject: each.result() for subject, each in painted.items()}
    if result.has_height:
        _save(pictures["height"], picture)
    write_report(result, report, pictures)
    return {**({"picture": str(picture)} if result.has_height else {}), "report": str(report)}


def is_result_of(result: Path, capture: Path) -> bool:
    """Whether `result` exists and was made from this capture, and not from an earlier one of its name."""
    if not result.is_file():
        return False
    with Result(result) as solved, Capture(capture) as frames:
        if solved.summary.get("preview"):
            return False
        if identity := frames.text("id"):
            return bool(attribute(solved.file, "capture_id") == identity)
        return solved.summary.get("capture") == capture.name and result.stat().st_mtime >= capture.stat().st_mtime
