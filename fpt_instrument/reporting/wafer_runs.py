"""A wafer's route, its map, and the head of its report."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Rectangle

from ..profile import Pair
from ..storage.run_ledger import SiteEntry
from .answers import Answer, limit_words, name_of, value_words
from .document import Banner, Block, Heading, Note, Picture, Table
from .drawing import INK, new_figure
from .lots import VERDICT_COLOURS
from .wafer_words import standard_rows

_MOST_LABELS = 150
_COLOURS = VERDICT_COLOURS | {"measured": "#3f7fb5", "not focused": "#e8a200", "no map": "#9aa3ad"}
_SIGNS = {"fail": "×", "cannot tell": "?", "not focused": "?", "no map": "–"}  # colour alone is lost in print
_FOCUS_WORDS = {
    "measured": "from the frames",
    "surface": "from the other sites",
    "fixed": "as set",
    "failed": "not found",
}


def reason_of(run: Answer) -> str:
    """What did not pass, in a line."""
    lines = (
        f"{each['check']}: {name_of(each['quantity'])} {value_words(each)}, {limit_words(each['limit'])}. "
        + each["reason"]
        if each["value"] is not None
        else each["reason"]
        for each in run["findings"]
        if each["verdict"] in ("fail", "cannot tell")
    )
    return " ".join(dict.fromkeys(each.strip() for each in lines))


def standing_of(site: Answer) -> str:
    if not site["result"]:
        return "no map"
    return site["verdict"] or ("not focused" if site["focus"] == "failed" else "measured")


def route_figure(
    sites: Sequence[SiteEntry],
    skipped_mm: Sequence[Pair],
    marks_mm: Sequence[Pair],
    outline: tuple[Pair, float] | None,
    limits: tuple[Pair, Pair] | None,
) -> Figure:
    figure = new_figure(8, 6.4)
    axes = figure.add_subplot()
    axes.plot(
        *np.transpose([each.stage_mm for site in sites for each in site.fields]),
        ".-",
        color=INK,
        linewidth=0.8,
        label="fields",
    )
    axes.plot(*sites[0].fields[0].stage_mm, "o", color=VERDICT_COLOURS["pass"], label="start")
    for places, sign, colour, label in ((skipped_mm, "x", "#777", "skipped"), (marks_mm, "+", "#c92a2a", "marks")):
        if places:
            axes.plot(*np.transpose(places), sign, color=colour, markersize=10, label=label)
    named = {"{}, {}".format(*each.die) if each.die else "standard": each.stage_mm for each in reversed(sites)}
    for name, place in named.items() if len(named) <= _MOST_LABELS else ():
        axes.annotate(name, place, (4, 4), textcoords="offset points", size=7)
    if outline:
        axes.add_patch(Circle(outline[0], outline[1] / 2, fill=False, color="#777", label="wafer"))
    if limits:  # which are not to set the scale
        (left, right), (top, bottom) = limits
        box = Rectangle(
            (left, top), right - left, bottom - top, fill=False, color="#c92a2a", linestyle="--", label="limits"
        )
        axes.add_artist(box)
    axes.margins(0.08)
    axes.set_aspect(1, "datalim")
    axes.invert_yaxis()
    axes.set(xlabel="the stage's x (mm)", ylabel="y (mm)")
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
    return figure


def run_figure(run: Answer, plan: dict[str, Any]) -> Figure:
    """Each die by its column and row, cut into a strip for each of its sites."""
    figure, count = new_figure(7.5, 5.5), len(plan["sites"])
    axes, standings, boxes = figure.add_subplot(), [standing_of(each) for each in run["sites"]], []
    for at, (site, standing) in enumerate(zip(run["sites"], standings, strict=True)):
        left, top = site["die"][0] - 0.46 + 0.92 * (at % count) / count, site["die"][1] - 0.46
        boxes.append(Rectangle((left, top), 0.92 / count, 0.92))
        if standing in _SIGNS and len(standings) <= 10 * _MOST_LABELS:
            axes.text(left + 0.46 / count, top + 0.46, _SIGNS[standing], color="white", ha="center", va="center")
    axes.add_collection(
        PatchCollection(boxes, facecolor=[_COLOURS[each] for each in standings], edgecolor="white", linewidth=0.3)
    )
    (left, top), (right, bottom) = (
        extreme([each["die"] for each in run["sites"]], axis=0) for extreme in (np.min, np.max)
    )
    axes.set(xlim=(left - 0.6, right + 0.6), ylim=(bottom + 0.6, top - 0.6), aspect=1, xlabel="column", ylabel="row")
    axes.locator_params(integer=True, min_n_ticks=1)
    keys = [Patch(color=_COLOURS[name], label=f"{name} ({number})") for name, number in Counter(standings).items()]
    axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
    return figure


def run_blocks(run: Answer, picture: bytes) -> Iterator[Block]:
    sites, verdict = run["sites"], run["verdict"]
    if verdict:
        judged = [each["verdict"] for each in sites if each["verdict"]]
        words = f"{verdict.upper()}: {judged.count('pass')} of {len(judged)} sites pass"
        unjudged = len(sites) - len(judged)
        yield Banner(words + f", and {unjudged} more have no recipe" * bool(unjudged), VERDICT_COLOURS[verdict])
    else:
        made = sum(bool(each["result"]) for each in sites)
        yield Banner(f"{made} of {len(sites)} sites have a map, and no recipe was given", VERDICT_COLOURS["no verdict"])
    yield from (Note(each, is_warning=True) for each in run["warnings"])
    yield Picture(picture, "The wafer map", 0.8)
    if rows := [[each["name"], standing_of(each), each["reason"]] for each in sites if each["reason"]]:
        yield Heading("Sites that need a look")
        yield Table(rows, (1.2, 0.9, 4), ("Site", "Verdict", "Why"))
    if standard := run["standard"]:
        yield Heading("Step standard")
        yield Table([list(row) for row in standard_rows(standard)])
    yield Heading("Places and focus")
    rows = [
        [
            each["name"],
            ", ".join(f"{value:.4f}" for value in each["stage_mm"]),
            _FOCUS_WORDS.get(each["focus"], ""),
            "" if each["defocus_um"] is None else f"{each['defocus_um']:+z.1f}",
            "kept" if each["captures"] else "dropped" if each["result"] else "",
        ]
        for each in sites
    ]
    yield Table(rows, (1.4, 2, 1.5, 1, 0.8), ("Site", "Stage (mm)", "Focus", "Defocus (µm)", "Frames"))
