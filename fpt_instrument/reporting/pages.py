"""Self-contained HTML pages. The template escapes all text."""

import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, Template

from ..pipeline.calibration import Calibrated
from ..storage.files import replacing
from ..storage.hdf5 import attribute
from ..storage.kept import Kept
from ..storage.result import Result
from ..version import __version__
from . import pictures
from .calibration_plots import calibration_figure
from .drawing import data_url, png
from .wording import calibration_rows, result_rows

_MEASUREMENTS = re.compile(r'<section id="measurements">.*?</section>|(?=<h2>Settings</h2>)', re.DOTALL)


def _template(name: str) -> Template:
    return Environment(loader=PackageLoader(__package__), autoescape=True).get_template(name)


def _save(path: Path, page: str) -> None:
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def write_page(path: Path, **content: Any) -> None:
    _save(path, _template("page.html").render(version=__version__, **content))


def show_in_report(kept: list[Kept], report: Path) -> None:
    """Only that section changes, which spares drawing the pictures again."""
    if report.is_file():
        section = _template("measurements.html").render(kept=kept)
        _save(report, _MEASUREMENTS.sub(lambda _: section, report.read_text(encoding="utf-8"), count=1))


def write_report(result: Result, path: Path, height_picture: Path | None) -> None:
    sections = (
        *([("Line profiles", pictures.profile_figure)] if result.has_height else []),
        ("Reliability", pictures.reliability_figure),
        ("Each colour", pictures.field_figure),
        ("Convergence", pictures.convergence_figure),
    )
    figures = [("Height", data_url(height_picture.read_bytes()))] if height_picture else []
    summary = result.summary
    write_page(
        path,
        title=summary["sample"] or summary["capture"],
        date=attribute(result.file, "created"),
        warnings=summary["warnings"],
        rows=result_rows(summary),
        figures=figures + [(heading, data_url(png(draw(result)))) for heading, draw in sections],
        settings={
            "capture": summary["capture"],
            **(summary.get("devices") or {}),
            **{name: "not given" if value in (None, []) else value for name, value in result.settings.items()},
            "stack": summary.get("stack", "not given"),
        },
    )


def write_calibration_page(calibrated: Calibrated, summary: dict[str, Any], path: Path) -> None:
    write_page(
        path,
        title=f"Calibration of {calibrated.profile.name}",
        date=summary["date"],
        warnings=summary["warnings"],
        rows=calibration_rows(summary),
        figures=[("Measurements", data_url(png(calibration_figure(calibrated))))],
        settings={"capture": summary["source"], "misfit": summary["misfit"]},
    )
