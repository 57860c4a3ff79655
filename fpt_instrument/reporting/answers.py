"""Measurements as rows of words. Every ± is expanded, to 95 %."""

import math
from collections.abc import Callable
from typing import Any

from ..metrology.records import uncertainty_key
from .wording import Rows

Answer = dict[str, Any]

_PARTS = {
    "noise_nm": "noise",
    "solver_nm": "the solver",
    "waviness_nm": "waviness",
    "scale_nm": "height scale",
    "materials_nm": "materials",
    "doubt_nm": "unreliable pixels",
    "shape_nm": "the top's shape",
}
_UNITS = {"nm": " nm", "um": " µm", "um2": " µm²", "um3": " µm³", "deg": "°", "percent": " %"}
_FEATURE_HEAD = (
    "kind        x (µm)    y (µm)  height ± 95 % (nm)  width (µm) length (µm)  area (µm²) volume (µm³)  aspect"
)


_TEXTURE = {
    "Peak and pit": "sp_nm sv_nm sxp_nm",
    "Hybrid": "sdq sdr_percent",
    "Spatial": "sal_um str std_deg",
    "Core": "sk_nm spk_nm svk_nm smr1_percent smr2_percent",
    "Volumes": "vmp_nm vmc_nm vvc_nm vvv_nm",
}
_SIZE = "{width_um:.2f} × {length_um:.2f} µm, each ± {size_uncertainty_um:.2f}; aspect ratio {aspect_ratio:.3f}"
_SIZE_BOUNDS = ("at least", "min_size_um"), ("at most", "max_size_um")
# A row's name, the key without which it is left out, and its words.
_OF_A_FEATURE = (
    ("Over the ground", "stands_on", "{height_over_ground_nm:+.1f} nm"),
    ("Dishing", "dishing_nm", "{dishing_nm:+.1f} ± {dishing_uncertainty_nm:.1f} nm, centre less edge"),
    ("Sidewall", "sidewall_deg", "{sidewall_deg:.2f}°"),
    ("Width at the top", "top_width_um", "{top_width_um:.2f} µm"),
    ("Width at the foot", "bottom_width_um", "{bottom_width_um:.2f} µm"),
)
_OF_A_SET = (
    (
        "Heights",
        "height_spread_nm",
        "mean {mean_height_nm:+.1f} nm, σ {height_spread_nm:.1f}, from {min_height_nm:+.1f} to {max_height_nm:+.1f}",
    ),
    ("Coplanarity", "coplanarity_nm", "{coplanarity_nm:.1f} ± {coplanarity_uncertainty_nm:.1f} nm"),
    ("Layout", "pitch_um", "pitch {pitch_um:.2f} µm, {density_per_mm2:,.0f} a mm²"),
    ("Missing from the grid", "missing", "{missing}"),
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
    rows = [(f"{x:.3f}", "  missing" if z is None else f"{z:9.2f}  {'yes' if good else 'no'}") for x, z, good in points]
    return [("distance_um", "height_nm  reliable"), *rows]


def _edges(step: Answer) -> str:
    return f"{step['kind']}, with edges at {' and '.join(f'{x:.2f}' for x in step['edges_um'])} µm along the line"


def _step(found: Answer) -> Rows:
    rows = [("Step height", with_uncertainty(found["step_height_nm"], found, found["doubtful"]))]
    rows.append(("Feature", _edges(found) + f"; the tallest of {len(found['steps'])}" * (len(found["steps"]) > 1)))
    for number, step in enumerate(found["steps"] if len(found["steps"]) > 1 else [], 1):
        height = with_uncertainty(step["step_height_nm"], step, step["doubtful"])
        rows.append((f"  {number}", f"{height}: {_edges(step)}"))
    return rows


def _regions(found: Answer) -> Rows:
    height = with_uncertainty(found["step_height_nm"], found, found["doubtful"])
    return [("Step height", height), ("Regions", f"{found['distance_um']:.1f} µm apart")]


def _parameters(found: Answer, names: tuple[str, ...]) -> Rows:
    rows = []
    for name in names:
        value, error = (found.get(f"{name.lower()}{part}_nm") for part in ("", "_uncertainty"))
        words = f"{value:.3f} ± {error:.3f} nm (95 %)" if error else f"{value:.3f} nm"
        rows.append((name, words + _mark(found["doubtful"])))
    cutoffs = [f"{name} {found[key]:g} µm" for name, key in (("S", "s_filter_um"), ("L", "l_filter_um")) if found[key]]
    return [*rows, ("Filters", ", ".join(cutoffs) or "none")]


def _roughness(found: Answer) -> Rows:
    *sizes, filters = _parameters(found, ("Sa", "Sq", "Sz"))
    shapes = [(name.capitalize(), _with_error(found, name)) for name in ("ssk", "sku")]
    pixels = ("Pixels", f"{found['pixels']:,}; {found['left_out_share']:.1%} left out as unreliable")
    groups = [(group, ", ".join(_named(found, name) for name in names.split())) for group, names in _TEXTURE.items()]
    return [*sizes, *shapes, *groups, filters, pixels]


def _named(found: Answer, quantity: str) -> str:
    return f"{name_of(quantity)} {_with_error(found, quantity)}"


def _with_error(found: Answer, quantity: str) -> str:
    if found[quantity] is None:
        return "undefined"
    error = found.get(uncertainty_key(quantity))
    return f"{found[quantity]:.4g}{f' ± {error:.2g}' if error else ''}{unit_of(quantity)}"


def _form(found: Answer) -> Rows:
    radius = "flat, within the uncertainty"
    if found["radius_um"] is not None:
        side = "convex" if found["radius_um"] > 0 else "concave"
        radius = "{radius_um:+,.6g} ± {radius_uncertainty_um:,.2g} µm (95 %), ".format(**found) + side
    return [
        ("Radius", radius + _mark(found["doubtful"])),
        ("Sag", "{sag_nm:+.1f} ± {sag_uncertainty_nm:.1f} nm, over {reach_um:,.4g} µm from the centre".format(**found)),
        ("Astigmatism", "{astigmatism_nm:.1f} nm; most convex along {astigmatism_angle_deg:.0f}°".format(**found)),
        ("Residual", "{residual_rms_nm:.2f} nm rms, {residual_pv_nm:.1f} nm from peak to valley".format(**found)),
    ]


def _array(found: Answer) -> Rows:
    digits = max(2 - math.floor(math.log10(found["pitch_uncertainty_um"]) + 1), 0)
    pitch = f"{found['pitch_um']:.{digits}f} ± {found['pitch_uncertainty_um']:.{digits}f} µm (95 %)"
    other = f"; {found['second_pitch_um']:.{digits}f} µm along its other axis" if found["second_pitch_um"] else ""
    erosion = "none can be given, with no ground in view outside the array"
    if found["erosion_nm"] is not None:
        erosion = "{erosion_nm:+.1f} ± {erosion_uncertainty_nm:.1f} nm".format(**found)
    return [
        ("Pitch", pitch + _mark(found["doubtful"])),
        ("Layout", "{layout}, repeating along {angle_deg:.2f}°".format(**found) + other),
        ("Height", with_uncertainty(found["height_nm"], found, found["doubtful"])),
        ("Duty cycle", "{duty_cycle_percent:.1f} ± {duty_cycle_uncertainty_percent:.1f} %".format(**found)),
        ("Erosion", erosion),
        ("Repeats", f"{found['repeating_share']:.0%} of the variance within the array"),
    ]


def _feature(found: Answer) -> Rows:
    return [
        ("Height", with_uncertainty(found["height_nm"], found, found["doubtful"])),
        ("Feature", "{kind} at {x_um:.2f}, {y_um:.2f} µm".format(**found) + ", cut off" * found["cut_by_border"]),
        ("Size", _SIZE.format(**found)),
        ("Area and volume", "{area_um2:.1f} µm², {volume_um3:.3f} µm³".format(**found)),
        *(
            (name, words.format(**found))
            for name, key, words in _OF_A_FEATURE
            if found[key] is not None and (key != "stands_on" or found[key] == "feature")
        ),
    ]


def _statistics(found: Answer) -> Rows:
    rows = [(name, words.format(**found)) for name, key, words in _OF_A_SET if found[key] is not None]
    if found["missing"]:
        rows.append(("  at", "; ".join(f"{x:.1f}, {y:.1f} µm" for x, y in found["missing_um"][:10])))
    for each in found["sizes"]:
        if each["kind"] in ("particle", "scratch"):
            span = f"{each['from_um']:g} to {each['to_um']:g}" if each["to_um"] else f"over {each['from_um']:g}"
            rows.append((each["kind"].capitalize(), f"{span} µm: {each['count']}, or {each['per_mm2']:,.0f} a mm²"))
    return rows


def _features(found: Answer) -> Rows:
    rows = [("Features", f"{found['count']}, of {found['min_height_nm']:g} nm or more{_mark(found['doubtful'])}")]
    if doubted := sum(not each["reliable"] for each in found["features"]):
        rows.append(("Doubtful", f"{doubted} of them: counted, but left out of the heights and the coplanarity"))
    rows += _statistics(found["statistics"]) if found["count"] else []
    rows += [("", _FEATURE_HEAD)] * bool(found["features"])
    for each in found["features"]:
        cells = (
            "{kind:8}{x_um:10.2f}{y_um:10.2f}{height_nm:+12.1f} ±{expanded_uncertainty_nm:6.1f}{width_um:12.2f}"
            "{length_um:12.2f}{area_um2:12.1f}{volume_um3:13.3f}{aspect_ratio:8.3f}"
        ).format(**each)
        remarks = [f"DOUBTFUL: {each['doubt']}"] * bool(each["doubt"]) + ["cut by the border"] * each["cut_by_border"]
        remarks += [f"on number {each['parent']}"] * bool(each["parent"])
        rows.append((str(each["number"]), "  ".join([cells, *remarks])))
    return rows


def _defects(found: Answer) -> Rows:
    rows = [("Defects", f"{found['count']}, of {found['min_height_nm']:g} nm or more{_mark(found['doubtful'])}")]
    words = "{departure_nm:+.1f} nm at {x_um:.2f}, {y_um:.2f} µm, {width_um:.2f} × {length_um:.2f} µm"
    for each in found["defects"]:
        remarks = ", along a wall" * each["on_wall"] + _mark(not each["reliable"])
        rows.append((str(each["number"]), words.format(**each) + remarks))
    placed = "turned by {rotation_deg:+.2f}°, shifted by {shift_um[0]:+.1f}, {shift_um[1]:+.1f} µm"
    return [*rows, ("Compared", f"{found['compared_share']:.1%} of the region; {placed.format(**found['placement'])}")]


_WORDS: dict[str, Callable[[Answer], Rows]] = {
    "profile": _profile,
    "step": _step,
    "regions": _regions,
    "roughness": _roughness,
    "line-roughness": lambda found: _parameters(found, ("Ra", "Rq", "Rt", "Rz")),
    "feature": _feature,
    "features": _features,
    "form": _form,
    "array": _array,
    "defects": _defects,
}


def answer_rows(kind: str, found: Answer) -> Rows:
    rows = _WORDS[kind](found)
    if kind == "profile":
        return rows
    return (
        rows
        + [("Counted from", found["reference"]["words"])]
        + ([("Read as", found["read_as"])] if found["read_as"] else [])
        + ([("Cleaned", found["cleaned"])] if found.get("cleaned") else [])
    )


def request_words(request: Answer) -> str:
    """Where and how it was measured."""
    places = {
        name.removesuffix("_um"): value
        for name, value in request.items()
        if name.endswith("_um") and isinstance(value, list | tuple)
    }
    words = [f"{name} {', '.join(f'{each:.1f}' for each in value)} µm" for name, value in places.items()]
    words += [f"averaged over {request['width_um']:g} µm"] if request.get("width_um") else []
    only = [" or ".join(request["kinds"])] if request.get("kinds") else []
    only += [f"{side} {um:g} µm long" for side, key in _SIZE_BOUNDS if (um := request.get(key))]
    chosen, form = [f"only {', '.join(only)}"] * bool(only), request["levelling"]["form"]
    return "; ".join((words or ["the whole map"]) + chosen + [f"less a {form}"] * (form != "none"))


def unit_of(quantity: str) -> str:
    return _UNITS.get(quantity.rpartition("_")[2], "")


def name_of(quantity: str) -> str:
    name = (quantity.rpartition("_")[0] if unit_of(quantity) else quantity).replace("_", " ")
    return name.capitalize() if len(name) <= 3 and name != "sag" or name.startswith("smr") else name


def label_of(quantity: str) -> str:
    unit = unit_of(quantity).strip()
    return name_of(quantity) + f" ({unit})" * bool(unit)


def limit_words(limit: Answer) -> str:
    low, high = limit["min"], limit["max"]
    if low is None or high is None:
        return "no limit" if low is high else f"at least {low:g}" if high is None else f"at most {high:g}"
    return f"limits {low:g} to {high:g}"


def value_words(finding: Answer) -> str:
    if finding["value"] is None:
        return "not measured"
    spread = f" ± {finding['expanded_uncertainty']:.3g}" if finding["expanded_uncertainty"] else ""
    return f"{finding['value']:.5g}{spread}{unit_of(finding['quantity'])}"


def run_rows(run: Answer) -> Rows:
    rows = []
    for each in run["findings"]:
        value = value_words(each)
        words = f"{each['verdict'].upper()}: {name_of(each['quantity'])} {value}, {limit_words(each['limit'])}"
        rows.append((each["check"], f"{words}. {each['reason']}".removesuffix(". ")))
    if (placed := run["placement"]) and placed["landmarks_found"]:
        moved = "shifted by {:+.1f}, {:+.1f} µm".format(*placed["shift_um"])
        found = f"{placed['landmarks_found']} features" + f" ({placed['landmarks_missing']} not found)" * bool(
            placed["landmarks_missing"]
        )
        rows.append(("Placed", f"by {found}: turned by {placed['rotation_deg']:+.2f}°, {moved}"))
    return rows


def standing_words(run: Answer) -> str:
    return {"counted": "", "repeated": ", a repeat", "retested": ", retested since"}[run["standing"]]


def order_words(series: Answer) -> str:
    orders = {"time": "of capture", "name": "of their names", "given": "given"}
    return f"in the order {orders[series['order']]}"


def trend_rows(series: Answer) -> Rows:
    rows = []
    for each in series["trends"]:
        unit, words = unit_of(each["quantity"]), f"{name_of(each['quantity'])}: {each['count']} sound values"
        spread = "repeatability (1 σ)" if series["one_sample"] else "standard deviation"
        figures = ("mean", "mean", ".5g"), ("least", "minimum", ".5g"), ("most", "maximum", ".5g")
        for label, key, form in (*figures, (spread, "standard_deviation", ".3g")):
            words += f", {label} {each[key]:{form}}{unit}" if each[key] is not None else ""
        words += "" if each["drift_per_sample"] is None else f", drift {each['drift_per_sample']:+.3g}{unit} a sample"
        words += "" if None in (each["cpk"], each["ppk"]) else f", Cpk {each['cpk']:z.2f}, Ppk {each['ppk']:z.2f}"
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
    rows += [("Without bow", f"{found['rms_without_bow_nm']:.2f} nm rms, away from edges")]
    rows += [
        (f"{whose} read as", words) for whose, words in zip(("Ours", "Theirs"), found["read_as"], strict=True) if words
    ]
    for each in found["steps"][:20]:
        words = "ours {ours_nm:+.1f}, theirs {theirs_nm:+.1f} nm".format(**each)
        rows.append(("Step at {x_um:.0f}, {y_um:.0f} µm".format(**each), words))
    return rows + [("", f"and {len(found['steps']) - 20} more steps: see --json")] * (len(found["steps"]) > 20)


def stitching_rows(found: Answer) -> Rows:
    rows = [("Pixels", "{1} × {0}, of {2:g} µm".format(*found["shape"], found["pixel_size_um"]))]
    rows += [
        (each["map"], "at {x_um:.2f}, {y_um:.2f} µm, turned by {rotation_deg:+.3f}°".format(**each))
        for each in found["fields"]
    ]
    words = "{residual_rms_nm:.2f} nm rms, {misplacement_um:.2f} µm out of place"
    return rows + [("Seam", f"{' and '.join(each['maps'])}: {words.format(**each)}") for each in found["seams"]]
