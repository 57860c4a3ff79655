"""Pictures of a lot: control charts that name their dies, and wafer maps."""

from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from .answers import Answer, name_of, order_words, unit_of
from .drawing import fonts_for, new_figure, set_users_title

VERDICT_COLOURS = {"pass": "#1e8e4e", "fail": "#c92a2a", "cannot tell": "#e8a200", "no verdict": "#6b7580"}
_MOST_TRENDS, _MOST_NAMES, _MOST_WAFERS = 12, 60, 12


def run_names(series: Answer) -> list[str]:
    """The samples' own names if those differ, and else as much of each path as tells them apart."""
    paths = [PurePath(run["result"]) for run in series["runs"]]
    choices = (
        [run["sample"] for run in series["runs"]],
        ["die {}, {}".format(*run["die"]) if run["die"] else "" for run in series["runs"]],
        [path.name.partition(".result")[0].removesuffix(path.suffix) for path in paths],
        [f"{path.parent.name}/{path.stem}" for path in paths],
    )
    numbers = [str(number) for number in range(1, len(paths) + 1)]
    return next((names for names in choices if all(names) and len(set(names)) == len(names)), numbers)


def trend_figure(series: Answer, first: int = 0, count: int = _MOST_TRENDS, with_wafers: bool = True) -> Figure:
    shown, wafers = range(len(series["trends"]))[first : first + count], _wafers(series) if with_wafers else {}
    figure = new_figure(9, 1.1 + 2.1 * len(shown) + 3.6 * bool(wafers))
    parts: Any = figure.subfigures(2, height_ratios=(0.5 + 2.1 * len(shown), 3.6)) if wafers else (figure, None)
    charts, maps = parts
    panels = charts.subplots(len(shown), squeeze=False, sharex=True)[:, 0]
    for at, axes in zip(shown, panels, strict=True):
        _draw_chart(axes, series, at)
    names = run_names(series)
    named = range(0, len(names), 1 + len(names) // _MOST_NAMES)
    family = fonts_for("".join(names))
    labels = [names[at][:24] if family else str(at + 1) for at in named]
    style = {
        "rotation": 90 * (sum(map(len, labels)) > 70),
        "size": 8,
        "parse_math": False,
        "family": family or "sans-serif",
    }
    panels[-1].set_xticks([at + 1 for at in named], labels, **style)
    panels[-1].set_xlabel(f"samples, {order_words(series)}. Dashed: limits. Dotted: mean ± 3 σ, short-term")
    if maps:
        _draw_wafers(maps.subplots(1, len(wafers), squeeze=False)[0], wafers)
    return figure


def wafer_figure(series: Answer) -> Figure | None:
    if not (wafers := _wafers(series)):
        return None
    columns = min(len(wafers), 3)
    figure = new_figure(9, 3.8 * (rows := -(-len(wafers) // columns)))
    _draw_wafers(np.array([figure.add_subplot(rows, columns, at + 1) for at in range(len(wafers))]), wafers)
    return figure


def _draw_chart(axes: Axes, series: Answer, at: int) -> None:
    trend = series["trends"][at]
    for number, run in enumerate(series["runs"], 1):
        each = run["findings"][at]
        colour = VERDICT_COLOURS[each["verdict"]]
        if each["value"] is None:
            axes.plot(number, 0.05, "x", color=colour, transform=axes.get_xaxis_transform())
        else:
            axes.errorbar(number, each["value"], each["expanded_uncertainty"], fmt="o", color=colour, capsize=3)
    for limit in trend["limit"].values():
        if limit is not None:
            axes.axhline(limit, color=VERDICT_COLOURS["fail"], linestyle="--", linewidth=1)
    for sigmas in (-3, 0, 3) if trend["short_term_deviation"] else ():
        level = trend["mean"] + sigmas * trend["short_term_deviation"]
        axes.axhline(level, color="#777", linestyle=":" if sigmas else "-", linewidth=0.8)
    set_users_title(axes, trend["check"], f"Check {at + 1}")
    axes.set(ylabel=f"{name_of(trend['quantity'])}{unit_of(trend['quantity'])}", xlim=(0.5, len(series["runs"]) + 0.5))


def _wafers(series: Answer) -> dict[str, list[Answer]]:
    wafers: dict[str, list[Answer]] = {}
    for run in series["runs"]:
        if run["die"]:
            name = ", ".join(f"{word} {run[word]}" for word in ("lot", "wafer") if run[word])
            wafers.setdefault(name, []).append(run)
    return dict(list(wafers.items())[:_MOST_WAFERS])


def _draw_wafers(panels: np.ndarray, wafers: dict[str, list[Answer]]) -> None:
    for axes, (name, runs) in zip(panels, wafers.items(), strict=True):
        for run in sorted(
            runs, key=lambda run: (run["verdict"] == "fail", run["verdict"] != "pass")
        ):  # the worst on top
            corner = run["die"][0] - 0.46, run["die"][1] - 0.46
            axes.add_patch(Rectangle(corner, 0.92, 0.92, color=VERDICT_COLOURS[run["verdict"]]))
            if run["verdict"] in ("fail", "cannot tell"):  # colour alone is lost on some readers, and in print
                axes.text(
                    *run["die"], "×" if run["verdict"] == "fail" else "?", color="white", ha="center", va="center"
                )
        (left, top), (right, bottom) = (extreme([run["die"] for run in runs], axis=0) for extreme in (np.min, np.max))
        axes.set(
            xlim=(left - 0.6, right + 0.6), ylim=(bottom + 0.6, top - 0.6), aspect=1, xlabel="column", ylabel="row"
        )
        axes.locator_params(integer=True, min_n_ticks=1)
        set_users_title(axes, name, "Wafer")
    keys = [Patch(color=colour, label=verdict) for verdict, colour in list(VERDICT_COLOURS.items())[:3]]
    panels[-1].legend(handles=keys, loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
