"""What the keys of answers mean, where the code's own remark does not say it in full."""

_PLACE = {
    "x_um": "Of its centre, from the centre of the map's first pixel",
    "y_um": "The same, down the rows",
    "number": "Its place in the list, from 1",
    "box_um": "The upright box round it: x, y, width and height",
    "area_um2": "The area within its outline",
}
_FILTERS = {
    "s_filter_um": "The cut-off below which waves were removed; null with no S filter",
    "l_filter_um": "The cut-off above which waves were removed; null with no L filter",
    "left_out_share": "The share of the points that were left out as unreliable",
}
_CHECK = {
    "check": "The check's name",
    "quantity": "The key of its answer that is judged",
    "limit": "The limits on that quantity, in its unit",
}

# By the class that declares the key.
_MEANINGS = {
    "Answer": {
        "reference": "What the heights were counted from",
        "doubtful": "A number may be wrong by more than its uncertainty. The first warning says why",
        "calibrated": "The date of the calibration that the map was solved with; null if it had none",
        "warnings": "Those of the measurement, and then the map's own",
    },
    "Uncertain": {
        "uncertainty_nm": "The height's standard uncertainty",
        "expanded_uncertainty_nm": "Twice that: the ± that is printed",
        "budget": "The parts of the standard uncertainty",
    },
    "Budget": {
        "noise_nm": "From the scatter of the two levels",
        "solver_nm": "From the reconstruction's own errors; zero on another instrument's map",
        "waviness_nm": "From long waves and form, over the distance between the levels",
        "scale_nm": "From the height scale",
        "materials_nm": "From levels that may reflect with different phases",
        "doubt_nm": "Half a wrap, if most of either level is unreliable",
        "shape_nm": "From how far the height depends on which pixels are taken",
    },
    "Reference": {"kind": "Which level or surface it is", "words": "The same in a phrase, with its height"},
    "LineProfile": {
        "distance_um": "Of each sample, from the line's start",
        "height_nm": "At each sample. Null where the map has no point",
        "reliable": "Whether each sample is unmarked; over a band, whether most of its pixels are",
    },
    "Step": {"steps": "Every step that the line crosses"},
    "StepHeight": {
        "step_height_nm": "The top less the base",
        "kind": "What the line crosses",
        "reliable": "Most of the top and of the base is unmarked",
    },
    "RegionStep": {
        "step_height_nm": "The level of the top region less that of the base",
        "distance_um": "Between the two regions",
        "reliable": "Most of each region is unmarked",
    },
    "Roughness": _FILTERS
    | {
        "sa_nm": "Sa: the mean absolute height, about the mean plane",
        "sq_nm": "Sq: the root mean square height",
        "sz_nm": "Sz: the highest point less the lowest",
        "sp_nm": "Sp: the height of the highest point",
        "sv_nm": "Sv: the depth of the lowest point",
        "ssk": "Ssk: the skewness of the heights, negative for a surface with pits",
        "sku": "Sku: the kurtosis of the heights, 3 for a normal distribution",
        "pixels": "How many were used",
        "curves": "The histogram, the material ratio and the spectrum; null unless asked for",
        "sdq": "Sdq: the root mean square gradient",
        "sdr_percent": "Sdr: by how much the surface's area exceeds its projection",
        "sal_um": "Sal: the shortest distance in which the autocorrelation falls to 0.2",
        "std_deg": "Std: the texture's direction, square to its marks and anticlockwise from +x as the map is shown",
        "str": "Str: that shortest distance over the longest; near 1 if the texture has no direction",
        "sk_nm": "Sk: the height of the core, from the material ratio curve",
        "spk_nm": "Spk: the reduced height of the peaks above the core",
        "svk_nm": "Svk: the reduced depth of the dales below the core",
        "smr1_percent": "Smr1: the material ratio at the top of the core",
        "smr2_percent": "Smr2: the material ratio at the bottom of the core",
        "sxp_nm": "Sxp: the height at a material ratio of 2.5 %, less that at 50 %",
        "vmp_nm": "Vmp: the peaks' material volume for each unit of area, down to a ratio of 10 %",
        "vmc_nm": "Vmc: the core's material volume, between 10 and 80 %",
        "vvc_nm": "Vvc: the core's void volume, between 10 and 80 %",
        "vvv_nm": "Vvv: the dales' void volume, below 80 %",
    },
    "Curves": {
        "histogram_height_nm": "The middle of each bin",
        "histogram_share": "The share of the pixels in each bin",
        "material_ratio_percent": "Shares of the area",
        "material_height_nm": "The height above which each of those shares lies",
        "frequency_per_um": "The spatial frequencies of the spectrum",
        "spectrum_method": "How the spectrum was taken, in words",
    },
    "LineRoughness": _FILTERS
    | {
        "ra_nm": "Ra: the mean absolute height, about the mean line",
        "rq_nm": "Rq: the root mean square height",
        "rt_nm": "Rt: the highest point of the whole line less the lowest",
        "sections": "How many sections Rz is over",
        "ra_uncertainty_nm": "The expanded uncertainty of `ra_nm`",
    },
    "Features": {
        "features": "Those that reach into the region, in reading order",
        "count": "How many are listed, doubtful ones too",
        "statistics": "Of the listed features as a set",
    },
    "Feature": _PLACE
    | {
        "kind": "By its sign and its shape",
        "height_nm": "Over what it stands on; negative for a hollow",
        "width_um": "Across it, at half its height",
        "length_um": "Along it, at half its height",
        "volume_um3": "Between it and what it stands on; positive for a hollow too",
        "aspect_ratio": "Its height or depth over its width",
        "reliable": "Nothing puts its height in doubt",
        "doubt": "Why it is not reliable; empty if it is",
        "cut_by_border": "It runs off the map",
        "stands_on": "What its height counts from",
        "height_over_ground_nm": "Counted from the ground, whatever it stands on",
        "size_uncertainty_um": "The expanded uncertainty of its width, and of its length",
        "top_width_um": "At 90 % of its height; null if the wall is not resolved",
        "bottom_width_um": "At 10 % of its height; null if the wall is not resolved",
    },
    "Statistics": {
        "count": "How many features there are, doubtful ones too",
        "density_per_mm2": "That count over the region's area",
        "mean_height_nm": "The mean of their heights; null if none is reliable",
        "min_height_nm": "The lowest of their heights",
        "max_height_nm": "The highest of their heights",
        "missing": "How many sites of their grid are empty; null unless they lie on a regular one",
        "missing_um": "The x and y of each empty site",
        "sizes": "Their counts, by kind and by length",
    },
    "SizeBin": {
        "kind": "The kind of feature that is counted",
        "from_um": "The least length in this bin",
        "to_um": "The length at which the next bin begins; null for the last",
        "count": "How many there are",
        "per_mm2": "That count over the region's area",
    },
    "Curvature": {
        "radius_um": "Of the best sphere; null if the surface is flat within its uncertainty",
        "principal_radii_um": "Along its two principal directions; null for one that is flat",
        "residual_rms_nm": "The root mean square of what the sphere leaves",
        "residual_pv_nm": "The same, from peak to valley",
        "left_out_share": _FILTERS["left_out_share"],
    },
    "Defects": {"count": "How many are listed", "placement": "Where the golden die was found on this map"},
    "Defect": _PLACE | {"length_um": "Of that same part, along it", "area_um2": "Of that same part"},
    "Placement": {"rotation_deg": "The turn, from +x toward +y", "shift_um": "The shift, in x and y"},
    "Series": {
        "recipe": "The recipe's name",
        "trends": "One for each quantity that a check judges",
        "order": "What the runs are sorted by: their time of capture, their files' names, or nothing",
        "skipped": "The files in the lot's folders that are no samples",
        "warnings": "Those about the lot as a whole",
    },
    "Skipped": {"file": "Its path", "reason": "Why it is no sample"},
    "RecipeRun": {
        "recipe": "The recipe's name",
        "result": "The map's path; from the daemon, its dataset",
        "sample": "The sample's name",
        "captured": "When it was captured, in ISO 8601; null if that is not known",
        "verdict": "The worst of its findings'",
        "placement": "Where the recipe was found on this map; null if it was not",
        "findings": "One for each quantity that a check judges",
        "warnings": "The map's own, and any about this run",
        "lot": "The lot that the capture names",
        "wafer": "The wafer that the capture names",
    },
    "Finding": _CHECK
    | {
        "value": "In the quantity's unit; of a set, that of the worst member. Null if it could not be measured",
        "expanded_uncertainty": "Of that value; null if it has none",
        "verdict": "`no verdict` if the quantity has no limit",
        "reason": "Why the verdict is so, where the value and its limits do not say it",
    },
    "Bounds": {"min": "The least that passes; null if any does", "max": "The most that passes; null if any does"},
    "Trend": _CHECK
    | {
        "values": "One for each run, counted or not; null where it has none",
        "count": "How many values count",
        "mean": "Of the values that count",
        "minimum": "The least of them",
        "maximum": "The greatest of them",
        "standard_deviation": "Their sample standard deviation; null with fewer than two",
        "drift_per_sample": "The slope of their best line, in the runs' order; null with fewer than three",
        "cpk": "From the mean to the nearer limit, over three short-term deviations",
        "ppk": "The same, over three standard deviations",
    },
    "Comparison": {
        "lateral_ratio": "A distance on our map, over the same on theirs",
        "height_ratio": "Our heights over theirs",
        "rms_difference_nm": "Of ours less theirs, less a plane",
        "rms_on_flats_nm": "The same, away from walls",
        "correlation": "Of the two maps, once they lie over each other",
        "overlap_um2": "The area that is reliable in both",
        "steps": "Each of our features, as both maps have it",
        "doubtful": "The match, or either map, is in doubt",
        "warnings": "Those of the match, and then both maps' own",
        "files": "The paths of what was written",
    },
    "StepPair": {
        "x_um": "Of the feature's centre, on our map",
        "y_um": "The same, down the rows",
        "ours_nm": "Its height on our map",
        "theirs_nm": "Its height on theirs, from the same pixels",
    },
    "Stitching": {
        "shape": "The stitched map's rows and columns",
        "pixel_size_um": "Of the stitched map",
        "fields": "Where each map lies in it",
        "seams": "One for each pair of maps that overlap",
        "warnings": "Those of the layout, and then each map's own",
        "files": "The paths of what was written",
    },
    "Placed": {
        "map": "Its name",
        "y_um": "The same, down the rows",
        "rotation_deg": "Its turn, from +x toward +y",
        "corners_um": "The x and y of each of its corners",
    },
    "Seam": {
        "maps": "The names of the two",
        "x_um": "Of the overlap's middle",
        "y_um": "The same, down the rows",
        "residual_rms_nm": "The rms difference of the two once they are joined, away from walls",
    },
}


def meaning_of(kind: type, key: str, remark: str) -> str:
    """`remark` is the comment on the key's line in the code."""
    for base in kind.__mro__:
        if found := _MEANINGS.get(base.__name__, {}).get(key):
            return found
    if remark in ("", "Expanded") and (quantity := key.replace("_uncertainty", "")) != key:
        return f"The expanded uncertainty of `{quantity}`"
    return remark.replace("None", "null")
