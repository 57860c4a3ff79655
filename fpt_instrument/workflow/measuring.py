"""Measurements on any map, and keeping them."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, overload

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.inspection.defects import Defects, defects_against
from ..metrology.measurements.answer import Answer
from ..metrology.measurements.answers import answer
from ..metrology.measurements.arrays import Array
from ..metrology.measurements.curvature import Curvature
from ..metrology.measurements.finding import Features, OneFeature
from ..metrology.measurements.profiles import Profile
from ..metrology.measurements.regions import RegionStep
from ..metrology.measurements.roughness import LineRoughness, Roughness
from ..metrology.measurements.steps import Step
from ..metrology.requests import Kind, Levelling, Line, Region, Request, parse_request
from ..reporting.answers import answer_rows, request_words
from ..storage import kept
from ..storage.maps.raw import MapOptions
from .keeping import keep_with
from .maps import Map, Unit, as_map, both_maps, map_options


class Options(TypedDict, total=False):
    """Those of every kind of measurement. Each kind takes its own, and refuses the rest by name."""

    keep: bool
    golden: Map
    line_um: Line
    width_um: float
    top_um: Region
    base_um: Region
    region_um: Region | None
    at_um: tuple[float, float]
    min_height_nm: float | None
    kinds: Sequence[Kind]
    min_size_um: float | None
    max_size_um: float | None
    s_filter_um: float | None
    l_filter_um: float | None
    curves: bool
    ground_um: Region | None
    levelling: Levelling | dict[str, Any]
    pixel_size_um: float | None
    height_unit: Unit | None
    lateral_unit: Unit | None
    channel: str | None


@overload
def measure(result: Map, kind: Literal["profile"], **options: Unpack[Options]) -> Profile: ...
@overload
def measure(result: Map, kind: Literal["step"], **options: Unpack[Options]) -> Step: ...
@overload
def measure(result: Map, kind: Literal["regions"], **options: Unpack[Options]) -> RegionStep: ...
@overload
def measure(result: Map, kind: Literal["features"], **options: Unpack[Options]) -> Features: ...
@overload
def measure(result: Map, kind: Literal["feature"], **options: Unpack[Options]) -> OneFeature: ...
@overload
def measure(result: Map, kind: Literal["roughness"], **options: Unpack[Options]) -> Roughness: ...
@overload
def measure(result: Map, kind: Literal["line-roughness"], **options: Unpack[Options]) -> LineRoughness: ...
@overload
def measure(result: Map, kind: Literal["form"], **options: Unpack[Options]) -> Curvature: ...
@overload
def measure(result: Map, kind: Literal["array"], **options: Unpack[Options]) -> Array: ...
@overload
def measure(result: Map, kind: Literal["defects"], **options: Unpack[Options]) -> Defects: ...
@overload
def measure(result: Map, kind: str, **options: Unpack[Options]) -> Answer: ...
def measure(result: Map, kind: str, **options: Unpack[Options]) -> Answer:
    """Measures a `HeightMap`, or the map in a file. The answer's keys are its attributes too.

    kind            takes
    profile, step   line_um, width_um
    regions         top_um, base_um
    features        region_um, min_height_nm, kinds, min_size_um, max_size_um
    feature         at_um, min_height_nm
    roughness       region_um, s_filter_um, l_filter_um, curves
    line-roughness  line_um, s_filter_um, l_filter_um
    form            region_um or at_um
    array           region_um
    defects         golden, region_um, min_height_nm

    All take `ground_um` and `levelling`; `keep`, which adds the answer to the file's report; and, for a file, the
    options of `read_map`.
    """
    given: dict[str, Any] = dict(options)
    keep, golden = given.pop("keep", False), given.pop("golden", None)
    reading = map_options(**{name: given.pop(name) for name in MapOptions.model_fields if name in given})
    request = parse_request(kind, given)
    if golden is not None and request.kind != "defects":
        raise InputError("Only defects are measured against a golden die. Leave `golden` out.")
    if golden is None:
        return carry_out(as_map(result, reading), request, keep)
    heights, good = both_maps(result, golden, reading)
    return carry_out(heights, request, keep, golden=good)


def carry_out(
    heights: HeightMap, request: Request, keep: bool = False, title: str = "", golden: HeightMap | None = None
) -> Answer:
    found = answer(heights, request, partial(defects_against, golden) if golden else None)
    if keep:
        keep_with(heights, entry_for(request, found, title))
    return found


def entry_for(request: Request, found: Answer, title: str = "") -> kept.Kept:
    asked = request.model_dump(mode="json")
    return kept.Kept(
        title=title or request.kind.replace("-", " ").capitalize(),
        rows=[("Where", request_words(asked)), *answer_rows(request.kind, found)],
        warnings=found.warnings,
        data={"request": asked, "answer": found},
    )
