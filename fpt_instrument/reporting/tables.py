"""Measurements as CSV, in which users' text cannot become a formula."""

import codecs
import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..storage.files import replacing

_FEATURE_COLUMNS = (
    "number kind x_um y_um height_nm expanded_uncertainty_nm width_um length_um angle_deg area_um2 volume_um3 "
    "aspect_ratio reliable doubt cut_by_border parent height_over_ground_nm dishing_nm sidewall_deg top_width_um "
    "bottom_width_um size_uncertainty_um"
)
_DEFECT_COLUMNS = "number x_um y_um departure_nm width_um length_um area_um2 reliable on_wall"
_TREND_COLUMNS = "check quantity count mean standard_deviation minimum maximum drift_per_sample cpk ppk"
_FINDING_COLUMNS = ("check", "quantity", "value", "expanded_uncertainty", "verdict", "reason")


def _cell(value: Any) -> Any:
    is_formula = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if is_formula else value


def _csv(head: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([head, *(map(_cell, row) for row in rows)])
    return text.getvalue()


def is_table(start: bytes) -> bool:
    """Whether a file that begins so is one of these."""
    heads = b"number,kind,", b"number,x_um,", b"result,sample,", b"check,quantity,", b"frequency_per_um,"
    return start.removeprefix(codecs.BOM_UTF8).startswith(heads)


def defects_csv(found: dict[str, Any]) -> str:
    names, warnings = _DEFECT_COLUMNS.split(), " ".join(found["warnings"])
    return _csv([*names, "warnings"], ([*(each[name] for name in names), warnings] for each in found["defects"]))


def features_csv(found: dict[str, Any]) -> str:
    names, warnings = _FEATURE_COLUMNS.split(), " ".join(found["warnings"])
    return _csv([*names, "warnings"], ([*(each[name] for name in names), warnings] for each in found["features"]))


def series_csv(series: dict[str, Any]) -> str:
    rows = (
        [
            *(run[name] for name in ("result", "sample", "captured")),
            *(finding[name] for name in _FINDING_COLUMNS),
            *finding["limit"].values(),
            " ".join(run["warnings"]),
            run["lot"],
            run["wafer"],
            *(run["die"] or (None, None)),
            run["standing"],
        ]
        for run in series["runs"]
        for finding in run["findings"]
    )
    return _csv(
        [
            "result",
            "sample",
            "captured",
            *_FINDING_COLUMNS,
            "min",
            "max",
            "warnings",
            "lot",
            "wafer",
            "die_column",
            "die_row",
            "standing",
        ],
        rows,
    )


def sites_csv(run: dict[str, Any]) -> str:
    names = ("result", "name", "site", "verdict", "reason", "focus", "defocus_um")
    rows = (
        [*(each[name] for name in names), run["lot"], run["wafer"], *each["die"], *[*each["stage_mm"], None][:3]]
        for each in run["sites"]
    )
    head = ["result", "sample", *names[2:], "lot", "wafer", "die_column", "die_row", "x_mm", "y_mm", "z_mm"]
    return _csv(head, rows)


def trends_csv(series: dict[str, Any]) -> str:
    names = _TREND_COLUMNS.split()
    rows = ([*(each[name] for name in names), *each["limit"].values(), series["order"]] for each in series["trends"])
    return _csv([*names, "min", "max", "order"], rows)


def spectrum_csv(found: dict[str, Any]) -> str:
    curves, names = found["curves"], ("frequency_per_um", "power_nm2_um2")
    rows = zip(*(curves[name] for name in names), strict=True)
    return _csv([*names, "method"], ([*row, curves["spectrum_method"]] for row in rows))


def save_csv(text: str, path: Path) -> None:
    """With the mark by which Excel knows UTF-8."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8-sig", errors="replace", newline="")
