"""Self-contained HTML pages. The template escapes all text."""

import base64
import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, Template

from ..storage.files import replacing
from ..storage.hdf5 import attribute
from ..storage.kept import Kept
from ..storage.result import Result
from ..version import __version__
from .document import Document
from .wording import calibration_rows, result_rows

_HEADINGS = {
    "height": "Height",
    "profile": "Line profiles",
    "reliability": "Reliability",
    "field": "Each colour",
    "convergence": "Convergence",
}
_MEASUREMENTS = re.compile(rb'<section id="measurements">.*?</section>|(?=<h2>Settings</h2>)', re.DOTALL)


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
        page = report.read_bytes()
        # A report that someone saved in another encoding keeps its bytes, and gets the section in ASCII.
        encoding = "utf-8" if page.decode("utf-8", "ignore").encode() == page else "ascii"
        with replacing(report) as partial:
            partial.write_bytes(
                _MEASUREMENTS.sub(lambda _: section.encode(encoding, "xmlcharrefreplace"), page, count=1)
            )


def write_document(document: Document, path: Path) -> None:
    from .lots import VERDICT_COLOURS

    blocks = [(type(each).__name__, each) for each in document.blocks]
    _save(
        path,
        _template("document.html").render(document=document, blocks=blocks, colours=VERDICT_COLOURS, data_url=data_url),
    )


def data_url(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def write_report(result: Result, path: Path, pictures: dict[str, bytes]) -> None:
    summary = result.summary
    write_page(
        path,
        title=summary["sample"] or summary["capture"],
        date=attribute(result.file, "created"),
        warnings=summary["warnings"],
        rows=result_rows(summary),
        figures=[(heading, data_url(pictures[name])) for name, heading in _HEADINGS.items() if name in pictures],
        settings={
            "capture": summary["capture"],
            **(summary.get("devices") or {}),
            **{name: "not given" if value in (None, []) else value for name, value in result.settings.items()},
            "stack": summary.get("stack", "not given"),
        },
    )


def write_calibration_page(name: str, summary: dict[str, Any], picture: bytes, path: Path) -> None:
    write_page(
        path,
        title=f"Calibration of {name}",
        date=summary["date"],
        warnings=summary["warnings"],
        rows=calibration_rows(summary),
        figures=[("Measurements", data_url(picture))],
        settings={"capture": summary["source"], "misfit": summary["misfit"]},
    )
