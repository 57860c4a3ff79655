"""Measurements as rows of words. Every ± is expanded, to 95 %."""

from collections.abc import Callable
from typing import Any

from .wording import Rows

Answer = dict[str, Any]

_PARTS = {
    "noise_nm": "noise",
    "solver_nm": "the solver",
    "waviness_nm": "waviness",
    "scale_nm": "height scale",
    "materials_nm": "materials",
    "doubt_nm": "unreliable pixels",
}
_UNITS = {"nm": " nm", "um": " µm", "um2": " µm²", "um3": " µm³"}
_FEATURE_HEAD = (
    "kind      x (µm)    y (µm)  height ± 95 % (nm)  width (µm) length (µm)  area (µm²) volume (µm³)  aspect"
)


def with_uncertainty(height_nm: float, found: Answer, doubtful: bool = False) -> str:
    return f"{height_nm:+.1f} ± {found['expanded_uncertainty_nm']:.1f} nm (95 %){_mark(doubtful)}"


def _mark(doubtful: bool) -> str:
    return "  DOUBTFUL" * doubtful


def budget_rows(found: Answer) -> Rows:
    rows = [(f"  {_PARTS[name]}", f"{value:.2f} nm") for name, value in found["budget"].items()]
    return [("Standard uncertainty", f"{found['uncertainty_nm']:.2f} nm; the ± is twice that"), *rows]


def _profile(found: Answer) -> Rows:
    points = zip(found["distance_um"], found["height_nm"], found["reliable"], strict=True)
    rows = [(f"{x:.3f}", f"{z:9.2f}  {'yes' if good else 'no'}") for x, z, good in points]
    return [("distance_um", "height_nm  reliable"), *rows]


def _edges(step: Answer) -> str:
    return f"{step['kind']}, with edges at {' and '.join(f'{x:.2f}' for x in step['edges_um'])} µm"


def _step(found: Answer) -> Rows:
    rows = [("Step height", with_uncertainty(found["step_height_nm"], found, found["doubtful"]))]
    rows.append(("Feature", _edges(found) + f"; the tallest of {len(found['steps'])}" * (len(found["steps"]) > 1)))
    for number, step in enumerate(found["steps"] if len(found["steps"]) > 1 else [], 1):
        height = with_uncertainty(step["step_height_nm"], step, found["doubtful"] or not step["reliable"])
        rows.append((f"  {number}", f"{height}: {_edges(step)}"))
    return rows


def _regions(found: Answer) -> Rows:
    height = with_uncertainty(found["step_height_nm"], found, found["doubtful"])
    return [("Step height", height), ("Regions", f"{found['distance_um']:.1f} µm apart")]


def _parameters(found: Answer, names: tuple[str, ...]) -> Rows:
    rows = [(name, f"{found[f'{name.lower()}_nm']:.3f} nm{_mark(found['doubtful'])}") for name in names]
    cutoffs = [f"{name} {found[key]:g} µm" for name, key in (("S", "s_filter_um"), ("L", "l_filter_um")) if found[key]]
    return [*rows, ("Filters", ", ".join(cutoffs) or "none")]


def _roughness(found: Answer) -> Rows:
    *sizes, filters = _parameters(found, ("Sa", "Sq", "Sz"))
    shapes = [
        (name.capitalize(), "undefined" if found[name] is None else f"{found[name]:.3f}") for name in ("ssk", "sku")
    ]
    pixels = ("Pixels", f"{found['pixels']:,}; {found['left_out_share']:.1%} left out as unreliable")
    return [*sizes, *shapes, filters, pixels]


def _feature(found: Answer) -> Rows:
    return [
        ("Height", with_uncertainty(found["height_nm"], found, found["doubtful"])),
        ("Feature", "{kind} at {x_um:.2f}, {y_um:.2f} µm".format(**found) + ", cut off" * found["cut_by_border"]),
        ("Size", "{width_um:.2f} × {length_um:.2f} µm, aspect ratio {aspect_ratio:.3f}".format(**found)),
        ("Area and volume", "{area_um2:.1f} µm², {volume_um3:.3f} µm³".format(**found)),
    ]


def _features(found: Answer) -> Rows:
    rows = [("Features", f"{found['count']}, of {found['min_height_nm']:g} nm or more{_mark(found['doubtful'])}")]
    rows += [("", _FEATURE_HEAD)] * bool(found["features"])
    for each in found["features"]:
        cells = (
            "{kind:6}{x_um:10.2f}{y_um:10.2f}{height_nm:+12.1f} ±{expanded_uncertainty_nm:6.1f}{width_um:12.2f}"
            "{length_um:12.2f}{area_um2:12.1f}{volume_um3:13.3f}{aspect_ratio:8.3f}"
        ).format(**each)
        remarks = [f"DOUBTFUL: {each['doubt']}"] * bool(each["doubt"]) + ["cut by the border"] * each["cut_by_border"]
        rows.append((str(each["number"]), "  ".join([cells, *remarks])))
    return rows


_WORDS: dict[str, Callable[[Answer], Rows]] = {
    "profile": _profile,
    "step": _step,
    "regions": _regions,
    "roughness": _roughness,
    "line-roughness": lambda found: _parameters(found, ("Ra", "Rq", "Rt")),
    "feature": _feature,
    "features": _features,
}


def answer_rows(kind: str, found: Answer) -> Rows:
    return _WORDS[kind](found)


def request_words(request: Answer) -> str:
    """Where and how it was measured."""
    places = {name.removesuffix("_um"): value for name, value in request.items() if isinstance(value, list | tuple)}
    words = [f"{name} {', '.join(f'{each:.1f}' for each in value)} µm" for name, value in places.items()]
    words += [f"averaged over {request['width_um']:g} µm"] if request.get("width_um") else []
    form = request["levelling"]["form"]
    return "; ".join((words or ["the whole map"]) + [f"less a {form}"] * (form != "none"))


def unit_of(quantity: str) -> str:
    return _UNITS.get(quantity.rpartition("_")[2], "")


def name_of(quantity: str) -> str:
    name = (quantity.rpartition("_")[0] if unit_of(quantity) else quantity).replace("_", " ")
    return name.capitalize() if len(name) <= 3 else name


def _limit_words(limit: Answer) -> str:
    low, high = limit["min"], limit["max"]
    if low is None or high is None:
        return "no limit" if low is high else f"at least {low:g}" if high is None else f"at most {high:g}"
    return f"limits {low:g} to {high:g}"


def run_rows(run: Answer) -> Rows:
    rows = []
    for each in run["findings"]:
        value = "not measured" if each["value"] is None else f"{each['value']:.5g}"
        value += f" ± {each['expanded_uncertainty']:.3g}" if each["expanded_uncertainty"] else ""
        value += unit_of(each["quantity"]) * (each["value"] is not None)
        words = f"{each['verdict'].upper()}: {name_of(each['quantity'])} {value}, {_limit_words(each['limit'])}"
        rows.append((each["check"], f"{words}. {each['reason']}".removesuffix(". ")))
    if (placed := run["placement"]) and placed["landmarks_found"]:
        moved = "shifted by {:+.1f}, {:+.1f} µm".format(*placed["shift_um"])
        rows.append(
            ("Placed", f"by {placed['landmarks_found']} features: turned by {placed['rotation_deg']:+.2f}°, {moved}")
        )
    return rows


def trend_rows(series: Answer) -> Rows:
    rows = []
    for each in series["trends"]:
        unit, words = unit_of(each["quantity"]), f"{name_of(each['quantity'])}: {each['count']} sound values"
        for label, key, form in (("mean", "mean", ".5g"), ("repeatability (1 σ)", "repeatability", ".3g")):
            words += f", {label} {each[key]:{form}}{unit}" if each[key] is not None else ""
        words += "" if each["drift_per_sample"] is None else f", drift {each['drift_per_sample']:+.3g}{unit} a sample"
        rows.append((each["check"], words))
    return rows


def comparison_rows(found: Answer) -> Rows:
    turned = f"{'mirrored, then ' * found['mirrored']}turned by {found['rotation_deg']:+.2f}°"
    rows = [
        ("Their map", "{}, with its first pixel at {:.2f}, {:.2f} µm".format(turned, *found["shift_um"])),
        ("Overlap", f"{found['overlap_um2']:,.0f} µm², correlation {found['correlation']:.4f}"),
        ("Lateral scale", f"{found['lateral_ratio']:.4f}, ours over theirs"),
        ("Height ratio", f"{found['height_ratio']:.4f}, ours over theirs{_mark(found['doubtful'])}"),
        (
            "Difference",
            f"{found['rms_difference_nm']:.2f} nm rms, less a plane; {found['rms_on_flats_nm']:.2f} away from edges",
        ),
        (
            "Resolution",
            f"{'ours' if found['blur_um'] >= 0 else 'theirs'} blurred by σ = {abs(found['blur_um']):.2f} µm",
        ),
    ]
    for each in found["steps"][:20]:
        words = "ours {ours_nm:+.1f}, theirs {theirs_nm:+.1f} nm".format(**each)
        rows.append(("Step at {x_um:.0f}, {y_um:.0f} µm".format(**each), words))
    return rows + [("", f"and {len(found['steps']) - 20} more steps: see --json")] * (len(found["steps"]) > 20)
