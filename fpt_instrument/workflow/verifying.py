"""From captures of a mirror, step standards and a target to a dated page."""

import filecmp
import math
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..metrology.bench import characteristics
from ..metrology.bench.verification import Verification, changes_since, reasons_to_calibrate
from ..pipeline.described import describe
from ..pipeline.pitch import measure_period, require_pitch
from ..pipeline.reconstruction import reconstruct_capture
from ..pipeline.scales import scale_figures
from ..pipeline.settings import Settings
from ..pipeline.standard import Standard
from ..profile import Profile
from ..progress import Progress, silent
from ..reporting.pages import write_page
from ..reporting.verification import verification_rows
from ..storage.capture import Capture
from ..storage.files import replacing, require_file, require_new, timestamp
from ..storage.maps.reading import FOR_MEASURING
from ..storage.profile_file import load_profile
from ..storage.result import Result
from ..version import __version__
from .exchanging import is_capture


def verify(
    folder: Path | str,
    *,
    mirrors: Sequence[Path | str] = (),
    standards: Sequence[Standard] = (),
    target: Path | str | None = None,
    grating: Path | str | None = None,
    pitch_um: float | None = None,
    pitch_uncertainty_um: float = 0.0,
    profile: Profile | Path | str | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Adds a dated page and record to `folder`. Each sample is a capture or, but for a grating, a result of one."""
    require_pitch(pitch_um, pitch_uncertainty_um)
    if bool(grating) != bool(pitch_um):
        raise InputError("Give --grating and --pitch together: a capture of the grating, and its certified pitch.")
    folder, date = Path(folder), timestamp()
    sources = [*map(Path, mirrors), *(each.capture for each in standards), *([Path(target)] if target else [])]
    if not (sources or grating) or len(mirrors) > 2:
        raise InputError(
            "Give one or two captures of a mirror, or one of a step standard, a grating or a resolution target."
        )
    for source in sources:
        require_file(source)
    if len(mirrors) == 2 and filecmp.cmp(mirrors[0], mirrors[1], shallow=False):
        raise InputError("The mirror's two captures are the same one, which would show no noise. Take a second.")
    page = folder / f"verification-{date[:19].replace(':', '')}.html"
    require_new(page, False)
    earlier, bench = _earlier(folder), profile if isinstance(profile, Profile | None) else load_profile(profile)
    lengths = _lengths(Path(grating), pitch_um, pitch_uncertainty_um, bench) if grating and pitch_um else None
    with tempfile.TemporaryDirectory(dir=folder, prefix=".solving-") as scratch, ExitStack() as opened:
        results: list[Result] = []
        for source in sources:
            progress("Solving the samples", len(results), len(sources))
            if is_capture(source):
                reconstruct_capture(source, solved := Path(scratch, f"{len(results)}.h5"), Settings(), profile=bench)
                source = solved
            results.append(opened.enter_context(Result(source)))
        progress("Solving the samples", len(sources), len(sources))
        record = _measured(results[: len(mirrors)], standards, results[len(mirrors) :], date, bench, lengths)
    record.changes = changes_since(earlier, record)
    rows, data = verification_rows(record, earlier), page.with_suffix(".json")
    write_page(page, title=f"Verification of {record.bench}", date=date, warnings=record.warnings, rows=rows)
    with replacing(data) as partial:
        partial.write_text(record.model_dump_json(indent=1), encoding="utf-8")
    return record.model_dump(mode="json") | {
        "calibrate_again": bool(record.reasons_to_calibrate)
        if record.steps or record.pitch or record.reasons_to_calibrate
        else None,
        "last_date": earlier[-1].date if earlier else None,
        "rows": rows,
        "files": {"page": str(page), "record": str(data)},
    }


def _earlier(folder: Path) -> list[Verification]:
    found = []
    for path in sorted(folder.glob("verification-*.json")):
        try:
            found.append(Verification.model_validate_json(path.read_bytes()))
        except ValidationError as error:
            raise InputError(f"{path} is damaged, or from a newer release. Move it away.") from error
    return found


def _period_limits_um(target: Result) -> dict[str, float]:
    if target.amplitude is None or "wavelength_nm" not in target.file:
        raise InputError(f"{target.path} has no amplitude, in which a target is read. Give a capture of a USAF target.")
    amplitudes = dict(zip(target.file["wavelength_nm"][()].tolist(), target.amplitude, strict=False))
    return characteristics.period_limits_um(amplitudes, target.pixel_size_um)


def _lengths(
    grating: Path, pitch_um: float, certificate_um: float, bench: Profile | None
) -> tuple[characteristics.PitchFigures, dict[str, Any]]:
    """The pitch as a result of that capture would show it, and where the capture came from."""
    if not is_capture(grating):
        raise InputError(f"{grating} is no capture. A grating's pitch is read from its frames.")
    with Capture(grating) as capture:
        capture.require_complete()
        profile, period = describe(capture, bench).profile, measure_period(capture)
        measured_um = period.pixels * capture.pixel_size_um
        spread = math.hypot(period.spread, scale_figures(profile, None)["length_scale_uncertainty"] or 0)
        origin = {
            "operator": capture.text("operator"),
            "calibrated": profile and profile.calibration and profile.calibration.date,
        }
    figures = characteristics.PitchFigures(
        certified_um=pitch_um,
        certificate_uncertainty_um=certificate_um,
        measured_um=round(measured_um, 5),
        uncertainty_um=float(f"{2 * spread * measured_um:.2g}"),
    )
    return figures, origin


def _measured(
    mirrors: list[Result],
    standards: Sequence[Standard],
    others: list[Result],
    date: str,
    bench: Profile | None,
    lengths: tuple[characteristics.PitchFigures, dict[str, Any]] | None,
) -> Verification:
    """`others` are the standards' results, and then any target's."""
    steps = []
    for standard, result in zip(standards, others, strict=False):
        measured, uncertainty = characteristics.step_reading(result.height_map(FOR_MEASURING), standard.height_nm)
        steps.append(
            characteristics.StepFigures(
                identity=standard.identity,
                certified_nm=standard.height_nm,
                certificate_uncertainty_nm=standard.uncertainty_nm,
                measured_nm=measured,
                uncertainty_nm=uncertainty,
            )
        )
    amplification, linearity = characteristics.response_line(steps) if steps else (None, None)
    pitch, origin = lengths or (None, {})
    summary, with_heights = (
        next((each.summary for each in mirrors + others), origin),
        mirrors + others[: len(standards)],
    )
    doubts = list(dict.fromkeys(doubt for result in with_heights for doubt in result.doubts))
    return Verification(
        date=date,
        bench=bench.name if bench else "the bench",
        operator=summary.get("operator") or "",
        release=__version__,
        calibrated=summary.get("calibrated"),
        mirror=characteristics.mirror_figures([each.height_map(()) for each in mirrors]) if mirrors else None,
        steps=steps,
        amplification=amplification,
        linearity_nm=linearity,
        pitch=pitch,
        period_limit_um=_period_limits_um(others[-1]) if len(others) > len(standards) else {},
        # A mirror is blank, and shows neither focus nor tilt: its lesser warnings say only that.
        warnings=list(
            dict.fromkeys(doubts + [each for result in others[: len(standards)] for each in result.warnings])
        ),
        reasons_to_calibrate=reasons_to_calibrate(steps, pitch, doubts),
    )
