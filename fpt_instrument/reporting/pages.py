"""Self-contained HTML pages. The template escapes all text."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from ..pipeline.calibration import Calibrated
from ..storage.files import replacing
from ..storage.hdf5 import attribute
from ..storage.result import Result
from ..version import __version__
from . import pictures
from .calibration_plots import calibration_figure
from .drawing import data_url, png
from .wording import calibration_rows, result_rows


def _write(path: Path, **content: Any) -> None:
    template = Environment(loader=PackageLoader(__package__), autoescape=True).get_template("page.html")
    with replacing(path) as partial:
        partial.write_text(template.render(version=__version__, **content), encoding="utf-8", errors="replace")


def write_report(result: Result, path: Path, height_picture: Path | None) -> None:
    sections = (
        *([("Line profiles", pictures.profile_figure)] if result.has_height else []),
        ("Reliability", pictures.reliability_figure),
        ("Each colour", pictures.field_figure),
        ("Convergence", pictures.convergence_figure),
    )
    figures = [("Height", data_url(height_picture.read_bytes()))] if height_picture else []
    summary = result.summary
    _write(
        path,
        title=summary["sample"] or summary["capture"],
        date=attribute(result.file, "created"),
        warnings=summary["warnings"],
        rows=result_rows(summary),
        figures=figures + [(heading, data_url(png(draw(result)))) for heading, draw in sections],
        settings={
            "capture": summary["capture"],
            **{name: "not given" if value in (None, []) else value for name, value in result.settings.items()},
        },
    )


def write_calibration_page(calibrated: Calibrated, summary: dict[str, Any], path: Path) -> None:
    _write(
        path,
        title=f"Calibration of {calibrated.profile.name}",
        date=summary["date"],
        warnings=summary["warnings"],
        rows=calibration_rows(summary),
        figures=[("Measurements", data_url(png(calibration_figure(calibrated))))],
        settings={"capture": summary["source"], "misfit": summary["misfit"]},
    )
