"""From a plan to the places that the stage will go, in order, all of them checked."""

import cmath
import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...devices.guarded_stage import beyond_limits
from ...devices.stages import stage_section
from ...errors import InputError
from ...metrology.mosaic.mosaic import MOST_FIELDS
from ...pipeline.reconstruction import LEAST_SIDE_PX
from ...profile import MOST_DIES, Pair, Profile, Roi, roi_problem
from ...storage.run_ledger import FieldEntry, SiteEntry
from .plan import MOST_FIELDS_A_RUN, WaferMark, WaferPlan

MOST_TURN_DEG = 10.0
_LEAST_APART_MM = 1.0
_MARKS_AGREE_MM, _MARKS_AGREE_SHARE = 0.02, 0.001  # by eye, and by a screw's pitch
_MARKS_LEVEL_MM, _STEEPEST = 0.2, 0.02  # by eye, and by the wafer's tilt
_SAME_PLACE_MM = 1e-3
_MOST_TRIED = 40 * MOST_FIELDS_A_RUN  # dies of a grid, most of which an outline may leave out
_ORDINALS = ("before", "after")


@dataclass(frozen=True)
class Route:
    sites: list[SiteEntry]
    standards: list[SiteEntry]  # before and after, or none
    shift_mm: complex  # a place on the wafer is at shift + turn × place on the stage
    turn: complex
    skipped_mm: list[Pair]

    def on_stage(self, place: Pair) -> Pair:
        return _pair(self.shift_mm + self.turn * complex(*place))

    @property
    def in_order(self) -> list[SiteEntry]:
        return [*self.standards[:1], *self.sites, *self.standards[1:]]


def _pair(place: complex) -> Pair:
    return round(place.real, 5) + 0.0, round(place.imag, 5) + 0.0


def _pose(marks: list[WaferMark]) -> tuple[complex, complex]:
    if not marks:
        return 0j, 1 + 0j
    wafer, stage = ([complex(*getattr(each, name)) for each in marks] for name in ("wafer_mm", "stage_mm"))
    turn = 1 + 0j
    if len(marks) == 2:
        drawn, found = wafer[1] - wafer[0], stage[1] - stage[0]
        if abs(drawn) < _LEAST_APART_MM:
            raise InputError(f"The marks must be {_LEAST_APART_MM:g} mm or more apart, to set the wafer's turn.")
        if abs(abs(found) - abs(drawn)) > _MARKS_AGREE_MM + _MARKS_AGREE_SHARE * abs(drawn):
            raise InputError(
                f"The marks are {abs(drawn):.3f} mm apart on the wafer, and {abs(found):.3f} mm on the stage. "
                "One may have been taught on another die: teach them again."
            )
        first_mm, second_mm = (each.focus_mm for each in marks)
        rise_mm = 0.0 if first_mm is None or second_mm is None else abs(second_mm - first_mm)
        if rise_mm > _MARKS_LEVEL_MM + _STEEPEST * abs(drawn):
            raise InputError(
                f"The marks' focus_mm differ by {rise_mm:.3f} mm, which is too steep for a wafer that can be measured. "
                "Teach each with the mark in focus."
            )
        turn = cmath.rect(1, cmath.phase(found / drawn))
        if abs(turn_deg := math.degrees(cmath.phase(turn))) > MOST_TURN_DEG:
            raise InputError(
                f"By its marks the wafer is turned by {turn_deg:.1f}°, and the most is {MOST_TURN_DEG:g}°. "
                "They may be swapped, or an axis may need to be in the profile's stage.reverse."
            )
    return (sum(stage) - turn * sum(wafer)) / len(marks), turn


def _field_offsets(size_um: Pair | None, field_um: Pair, overlap: float, name: str) -> list[complex]:
    """In mm along the camera's axes, row by row and back and forth."""
    spans = [max(size - field, 0) for size, field in zip(size_um or field_um, field_um, strict=True)]
    counts = [1 + math.ceil(span / (field * (1 - overlap)) - 1e-9) for span, field in zip(spans, field_um, strict=True)]
    if math.prod(counts) > MOST_FIELDS:
        raise InputError(
            f"The site {name or '1'} takes {counts[0]} × {counts[1]} fields of {field_um[0]:.0f} × "
            f"{field_um[1]:.0f} µm, and at most {MOST_FIELDS} can be stitched. Make it smaller, or the `roi` larger."
        )
    xs, ys = (np.linspace(-span / 2e3, span / 2e3, count).tolist() for span, count in zip(spans, counts, strict=True))
    return [complex(x, y) for row, y in enumerate(ys) for x in xs[:: -1 if row % 2 else 1]]


def _grid_dies(plan: WaferPlan) -> list[tuple[int, int]]:
    assert plan.grid
    if plan.grid.count:
        columns, rows = map(range, plan.grid.count)
    else:
        assert plan.outline
        if not all(plan.grid.pitch_mm):
            raise InputError("A grid that fills an outline needs a pitch along both axes.")
        reach = plan.outline.diameter_mm / 2 + min(math.hypot(*each.at_mm) for each in plan.sites)
        ends = (
            sorted(float(np.clip((centre + side - origin) / pitch, -MOST_DIES, MOST_DIES)) for side in (-reach, reach))
            for centre, origin, pitch in zip(
                plan.outline.centre_mm, plan.grid.origin_mm, plan.grid.pitch_mm, strict=True
            )
        )
        columns, rows = (range(math.ceil(low), math.floor(high) + 1) for low, high in ends)
    if len(columns) * len(rows) > _MOST_TRIED:
        raise _too_many(len(columns) * len(rows))
    return [(column, row) for row in rows for column in columns]


def _too_many(count: int) -> InputError:
    return InputError(f"The plan has {count:,} fields or so, and a run may have {MOST_FIELDS_A_RUN:,}. Check its grid.")


def _dies(plan: WaferPlan, corners: np.ndarray) -> dict[tuple[int, int], complex]:
    """With their places on the wafer. `corners` are those of all a die's fields, from its own place."""

    def place(die: tuple[int, int]) -> complex:
        assert plan.grid
        return complex(*plan.grid.origin_mm) + complex(die[0] * plan.grid.pitch_mm[0], die[1] * plan.grid.pitch_mm[1])

    def is_inside(at: complex) -> bool:
        if not (outline := plan.outline):
            return True
        outward, radius = at - complex(*outline.centre_mm), outline.diameter_mm / 2 - outline.edge_mm
        return abs(outward + corners[0]) <= radius and bool(np.abs(outward + corners).max() <= radius)

    dies = {each.die: complex(*each.at_mm) if each.at_mm else place(each.die) for each in plan.dies}
    if outside := [die for die, at in dies.items() if die not in plan.skip and not is_inside(at)]:
        raise InputError("Die {}, {} is listed, and lies outside the wafer's outline.".format(*outside[0]))
    candidates = dies or {die: place(die) for die in _grid_dies(plan)}
    if unknown := [die for die in plan.skip if die not in candidates]:
        raise InputError(
            "`skip` names die {}, {}, which the plan does not have. The grid's origin is die 0, 0.".format(*unknown[0])
        )
    if dies:
        return dies
    rows = groupby((each for each in candidates.items() if is_inside(each[1])), lambda each: each[0][1])
    return dict(each for number, (_, row) in enumerate(rows) for each in list(row)[:: -1 if number % 2 else 1])


def route_of(plan: WaferPlan, profile: Profile, roi: Roi) -> Route:
    """Or an `InputError`, if any of it cannot be done."""
    if min(roi[2:]) < LEAST_SIDE_PX:
        raise InputError(f"The `roi` is {roi[2]} × {roi[3]} pixels, and a map needs {LEAST_SIDE_PX} a side.")
    if problem := next(filter(None, (roi_problem(each, *roi[2:]) for each in plan.settings.zero)), None):
        raise InputError(f"In settings.zero, {problem}.")
    (shift, turn), pixel_um, names = _pose(plan.marks), profile.pixel_size_um, plan.site_names
    field_um = roi[2] * pixel_um, roi[3] * pixel_um
    offsets = [
        _field_offsets(each.size_um, field_um, plan.overlap, name) for each, name in zip(plan.sites, names, strict=True)
    ]
    first = complex(roi[0] - profile.camera.width / 2, roi[1] - profile.camera.height / 2)
    frame = (first + np.array([0, roi[2], 1j * roi[3], complex(*roi[2:])])) * pixel_um / 1e3
    corners = [
        complex(*site.at_mm) + (each + frame) / turn
        for site, own in zip(plan.sites, offsets, strict=True)
        for each in own
    ]
    dies, skipped = _dies(plan, np.ravel(corners)), set(plan.skip)
    if (count := len(dies.keys() - skipped) * len(corners)) > MOST_FIELDS_A_RUN:
        raise _too_many(count)
    if not count:
        raise InputError("The plan leaves no die to visit. Check its outline, its grid's origin and `skip`.")
    sites = [
        _entry(die, number, names, shift + turn * (at + complex(*site.at_mm)), offsets[number])
        for die, at in dies.items()
        if die not in skipped
        for number, site in enumerate(plan.sites)
    ]
    standards = [
        SiteEntry(
            name=f"Standard, {when}",
            stage_mm=plan.standard.stage_mm,
            result=f"standard/{when}.result.h5",
            fields=[FieldEntry(capture=f"standard/{when}.h5", stage_mm=plan.standard.stage_mm)],
        )
        for when in _ORDINALS
        if plan.standard
    ]
    _require_apart([*sites, *standards])
    route = Route(sites, standards, shift, turn, [_pair(shift + turn * dies[die]) for die in skipped & dies.keys()])
    _require_reach(plan, profile, route)
    return route


def _entry(die: tuple[int, int], number: int, names: list[str], at: complex, offsets: list[complex]) -> SiteEntry:
    stem = "c{}_r{}".format(*die) + f"_s{number + 1}" * (len(names) > 1)
    captures = (
        [f"fields/{stem}_f{each + 1}.h5" for each in range(len(offsets))] if len(offsets) > 1 else [f"sites/{stem}.h5"]
    )
    return SiteEntry(
        name="Die {}, {}".format(*die) + f", {names[number]}" * bool(names[number]),
        die=die,
        site=names[number],
        stage_mm=_pair(at),
        result=f"sites/{stem}.result.h5",
        fields=[
            FieldEntry(capture=name, stage_mm=_pair(at + each)) for name, each in zip(captures, offsets, strict=True)
        ],
    )


def _require_apart(sites: list[SiteEntry]) -> None:
    """Or one die would be judged under another's name."""
    seen: dict[tuple[int, ...], SiteEntry] = {}
    for site in sites:
        other = seen.setdefault(tuple(round(each / _SAME_PLACE_MM) for each in site.stage_mm), site)
        if other.die != site.die:
            raise InputError(
                f"“{other.name}” and “{site.name}” lie in the same place. Check the pitch, and each `at_mm`."
            )


def _require_reach(plan: WaferPlan, profile: Profile, route: Route) -> None:
    section = stage_section(profile)
    for site in route.in_order:
        for field in site.fields:
            if problem := beyond_limits(section, field.stage_mm):
                raise InputError(f"“{site.name}” cannot be reached: {problem}. Check the plan's origin and marks.")
    for z_mm in (each.focus_mm for each in (plan, plan.standard, *plan.marks) if each):
        if z_mm is not None and (problem := beyond_limits(section, (*route.sites[0].fields[0].stage_mm, z_mm))):
            raise InputError(f"The plan's focus_mm cannot be reached: {problem}.")
