"""What a report to a customer says, of one map or of a lot."""

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from matplotlib.patches import Rectangle

from ..metrology.height_map import HeightMap
from ..metrology.measurements.answer import read_as
from ..storage.kept import Kept
from .answers import Answer, limit_words, name_of, order_words, standing_words, unit_of, value_words
from .document import Banner, Block, Heading, Note, Picture, Table
from .drawing import new_figure, png
from .lots import VERDICT_COLOURS, trend_figure, wafer_figure
from .measurements import draw_map
from .wording import calibration_state, solver_rows

_CHARTS_A_PAGE, _MOST_ROWS = 3, 60
_RULE = (
    "Every ± is an expanded uncertainty (k = 2, about 95 %). After ISO 14253-1, a value passes or fails only if its "
    "whole interval does. Otherwise, or if its place was not found or not well seen, the verdict is “cannot tell”."
)


class Sample(NamedTuple):
    """What is kept of each map, once it has been read."""

    name: str
    summary: dict[str, Any]
    facts: list[list[str]]
    warnings: list[str]
    kept: list[Kept]
    picture: bytes | None


def facts_of(heights: HeightMap, checksum: str) -> list[list[str]]:
    summary = dict(heights.source.summary)
    facts = {
        name.capitalize(): summary.get(name) for name in ("sample", "lot", "wafer", "operator", "captured", "notes")
    }
    facts["Die"] = summary.get("die") and "column {}, row {}".format(*summary["die"])
    facts["Field"] = "{:.1f} × {:.1f} µm, {:.1%} reliable".format(*heights.size_um, heights.reliable.mean())
    facts["Calibration"] = (
        calibration_state(summary) if heights.source.solved else "not known: another instrument's map"
    )
    facts |= {"Read as": read_as(heights), "Stack": summary.get("stack"), "Software": summary.get("software")}
    facts |= {"File": heights.source.name, "SHA-256": checksum}
    return [[name, str(value)] for name, value in facts.items() if value]


def _check_numbers(findings: Sequence[Answer]) -> dict[str, int]:
    """By which a picture and its table refer to each other."""
    return {name: number for number, name in enumerate(dict.fromkeys(each["check"] for each in findings), 1)}


def picture_of(heights: HeightMap, run: Answer | None) -> bytes:
    """With each check's place, numbered and in the colour of its verdict; and rings on what a failure names."""
    figure = new_figure(6.4, min(max(5 * heights.size_um[1] / heights.size_um[0], 2), 7) + 0.3)
    draw_map(axes := figure.add_subplot(), heights)
    axes.set_autoscale_on(False)
    findings = run["findings"] if run else []
    numbers = _check_numbers(findings)
    for finding in sorted(findings, key=lambda each: each["verdict"] != "pass"):
        asked, colour = finding["measured"] or {}, VERDICT_COLOURS[finding["verdict"]]
        corners = [asked[key][:2] for key in ("line_um", "at_um", "top_um", "region_um") if asked.get(key)]
        for region in filter(None, map(asked.get, ("top_um", "base_um", "region_um"))):
            axes.add_patch(Rectangle(region[:2], *region[2:], fill=False, edgecolor=colour, linewidth=1.8))
        if points := asked.get("line_um") or asked.get("at_um"):
            axes.plot(points[::2], points[1::2], "o-", color=colour, markersize=4, markeredgecolor="white")
        box = {"facecolor": colour, "linewidth": 0, "pad": 1.5}
        for corner in corners:
            axes.annotate(
                str(numbers[finding["check"]]),
                corner,
                (3, 5),
                textcoords="offset points",
                color="white",
                size=8,
                bbox=box,
            )
        for x, y in re.findall(r"(-?\d+\.\d), (-?\d+\.\d) µm", finding["reason"] * (finding["verdict"] == "fail")):
            axes.plot(
                float(x),
                float(y),
                "o",
                markersize=22,
                markerfacecolor="none",
                markeredgecolor=colour,
                markeredgewidth=2,
            )
    return png(figure)


def blocks_of(samples: Sequence[Sample], series: Answer | None) -> Iterator[Block]:
    runs = series["runs"] if series else [None] * len(samples)
    if series:
        yield from _verdict(samples, series)
    else:
        yield Note("There is no verdict: no recipe has been run on what is reported here.")
    for sample, run in zip(samples, runs, strict=True):
        if sample.picture or sample.kept or sample.warnings:
            yield from _sample(sample, run, is_alone=len(samples) == 1)
    yield Note(_RULE)
    yield Heading("Calibration and traceability")
    yield from _shared_and_own(samples, [sample.facts for sample in samples])
    details = [[list(row) for row in solver_rows(sample.summary)] for sample in samples]
    if any(details):
        yield Heading("Appendix: how the maps were solved", starts_page=True)
        yield from _shared_and_own(samples, details)


def _shared_and_own(samples: Sequence[Sample], tables: list[list[list[str]]]) -> Iterator[Block]:
    """What holds for every sample is said once."""
    if shared := [row for row in tables[0] if all(row in table for table in tables)]:
        yield Table(shared)
    own = [
        [row for row in table if row not in shared and row != ["Sample", sample.name]]
        for sample, table in zip(samples, tables, strict=True)
    ]
    if any(own):
        yield Table(
            [
                [sample.name, "\n".join(f"{name.strip()}: {text}" for name, text in rows)]
                for sample, rows in zip(samples, own, strict=True)
            ]
        )


def _verdict(samples: Sequence[Sample], series: Answer) -> Iterator[Block]:
    runs, verdict = series["runs"], series["verdict"]
    passed = f": {sum(run['verdict'] == 'pass' for run in runs)} of {len(runs)} pass" * (len(runs) > 1)
    yield Banner(f"{verdict.upper()}{passed} · recipe “{series['recipe']}”", VERDICT_COLOURS[verdict])
    yield from map(Note, series["warnings"])
    yield from (Note(f"Skipped: {PurePath(each['file']).name}. {each['reason']}") for each in series["skipped"])
    if len(runs) == 1:
        return
    rows = [
        [sample.name, run["verdict"] + standing_words(run), _why(run)]
        for sample, run in zip(samples, runs, strict=True)
    ]
    yield Table(rows, (1.2, 0.8, 4), ("Sample", "Verdict", "Why"))
    if wafers := wafer_figure(series):
        yield Picture(png(wafers), "The verdict at each die", 0.8)
    yield Heading(f"The lot, {order_words(series)}")
    spread = "Repeatability" if series["one_sample"] else "Std. dev."
    forms = dict.fromkeys(("mean", "standard_deviation", "minimum", "maximum"), ".4g") | {"cpk": "z.2f", "ppk": "z.2f"}
    rows = [
        [
            _quantity(each),
            str(each["count"]),
            *("–" if each[key] is None else f"{each[key]:{form}}" for key, form in forms.items()),
        ]
        for each in series["trends"]
    ]
    yield Table(rows, (3.2, 0.6, 1, 1.3, 1, 1, 1, 1), ("Check", "n", "Mean", spread, "Least", "Most", "Cpk", "Ppk"))
    for first in range(0, len(series["trends"]), _CHARTS_A_PAGE):
        yield Picture(png(trend_figure(series, first, _CHARTS_A_PAGE, with_wafers=False)), "Control charts")


def _quantity(finding: Answer) -> str:
    unit = unit_of(finding["quantity"]).strip()
    return f"{finding['check']}: {name_of(finding['quantity'])}{f' ({unit})' * bool(unit)}"


def _why(run: Answer) -> str:
    """What did not pass or, where all did, every value."""
    faults = [each for each in run["findings"] if each["verdict"] in ("fail", "cannot tell")] or run["findings"]
    lines = (
        f"{each['check']}: {name_of(each['quantity'])} {value_words(each)}, "
        f"{limit_words(each['limit'])}. {each['reason']}"
        for each in faults
    )
    return "\n".join(lines) if any(each["measured"] for each in run["findings"]) else faults[0]["reason"]


def _sample(sample: Sample, run: Answer | None, is_alone: bool) -> Iterator[Block]:
    yield Heading(sample.name + (f": {run['verdict']}" if run and not is_alone else ""))
    if sample.picture:
        yield Picture(sample.picture, "The height map", 0.75 if is_alone else 0.6)
    yield from (Note(each, is_warning=True) for each in sample.warnings)
    if run:
        numbers = _check_numbers(run["findings"])
        rows = [
            [
                f"{numbers[each['check']]}. {each['check']}: {name_of(each['quantity'])}",
                value_words(each),
                limit_words(each["limit"]),
                each["verdict"],
                each["reason"],
            ]
            for each in run["findings"]
        ]
        yield Table(rows, (2, 1.6, 1.6, 1.2, 2.2), ("Check", "Value", "Limits", "Verdict", "Remark"))
    for entry in sample.kept:
        yield Heading(entry.title, level=2)
        yield from _measurement(entry)
        yield from (Note(each, is_warning=True) for each in entry.warnings if each not in sample.warnings)


def _measurement(entry: Kept) -> Iterator[Block]:
    """A list of features gets a table of its own, in place of the terminal's columns."""
    features = entry.data.get("answer", {}).get("features", [])
    rows = [list(row) for row in entry.rows if not features or (row[0] and not row[0].isdigit())]
    yield Table(rows[:_MOST_ROWS])
    forms = (
        "{number}",
        "{kind}",
        "{x_um:.1f}, {y_um:.1f}",
        "{height_nm:+.1f} ± {expanded_uncertainty_nm:.1f}",
        "{width_um:.2f} × {length_um:.2f}",
        "{doubt}",
    )
    if features:
        listed = [
            [
                form.format(**each) + " cut by the border" * (each["cut_by_border"] and form == "{doubt}")
                for form in forms
            ]
            for each in features[:_MOST_ROWS]
        ]
        yield Table(
            listed, (0.5, 1, 1.5, 1.6, 1.6, 2), ("", "Kind", "Place (µm)", "Height (nm)", "Size (µm)", "Remark")
        )
    if (more := max(len(rows), len(features)) - _MOST_ROWS) > 0:
        yield Note(f"And {more:,} more, which the result's measurements.json holds.")
