"""How much work each stage of a reconstruction gets. An effort is one of these schedules."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from ..arrays.memory import HOST, is_on_host
from ..numerics.parallel import Mapper
from ..observer import Observer
from ..optics.patch import COARSE_DENSITY

Kind = Literal["plateaus", "slopes", "blank", "films"]  # of a tile


class Descent(NamedTuple):
    """It ends after so many evaluations, or once a step gains less than `tolerance` of the loss."""

    evaluations: int
    tolerance: float = 0.0


class FieldRound(NamedTuple):
    """What is mended first, and then the descent of each colour that was mended or has yet to settle."""

    mends: Literal["slips", "stalls", "plateaus"]
    descent: Descent
    single_mode: bool = False  # for each LED on the pupil's edge


@dataclass(frozen=True)
class Start:
    """Evaluations of each colour's field, from a flat one."""

    outline: int  # with few LEDs
    paired: bool  # whether those are only LEDs whose opposites are lit too
    first: int
    sloping: int  # in place of `first`, from a steepness that the shading gives


@dataclass(frozen=True)
class Rounds:
    """For one kind of tile. Each round of the surface starts from the wraps that the last has shown."""

    fields: tuple[FieldRound, ...]
    surface: tuple[int, ...]


@dataclass(frozen=True)
class SurveyRounds:
    sites_across: int  # of a wide field
    fields: int  # rounds of the optics, with a free field for each colour
    surfaces: int  # and with one surface
    evaluations: int = 25  # in each
    wide_surfaces: int = 1  # in place of `surfaces`, where many sites average away what each leaves unsettled


@dataclass(frozen=True)
class Schedule:
    name: str
    start: Start
    plateaus: Rounds
    slopes: Rounds
    blank: Rounds  # with no relief near a wrap, so that the first fields are nearly right
    films: Rounds  # whose steps change the amplitude too, and are not mended as bare plateaus are
    density: float  # of the frames' samples; the fields take no more than a coarse one
    excerpts: bool  # whether open wraps are searched for on small squares before the surface is first fitted
    whole_band: bool  # whether the reflectance may change in frequencies that no frame shows
    survey: SurveyRounds  # of a bench that is not calibrated
    refit: SurveyRounds  # of focus, tilt and drift, on one that is
    alternate_leds: bool = False  # whether the tiles read only half of the frames
    reach: float = 1.0  # of the fields, as a share of the highest frequency that the frames show
    stride: int = 1  # between the pixels that are kept
    coherent_nm: float = 900.0  # across a higher step, a quarter of green light no longer interferes
    surface_tolerance: float = 0.002
    sites: tuple[FieldRound, ...] = ()  # of the fields at the sites of a wide field, before the optics move
    surveyed: tuple[int, ...] = (25,)  # rounds of a surface that the survey has fitted already
    tall: int = 40  # the fewest evaluations in a round of a surface that has tall steps

    def rounds_for(self, kind: Kind) -> Rounds:
        return {"plateaus": self.plateaus, "slopes": self.slopes, "blank": self.blank, "films": self.films}[kind]


def _settling(evaluations: int, tolerance: float = 0.01) -> tuple[FieldRound, ...]:
    return FieldRound("slips", Descent(evaluations, tolerance)), FieldRound("stalls", Descent(evaluations, tolerance))


_MENDING = FieldRound("plateaus", Descent(9, 0.02), True), FieldRound("plateaus", Descent(40, 0.02), True)
_THOROUGH = Rounds(_settling(80), surface=(15, 40))

FINE = Schedule(
    name="fine",
    start=Start(outline=8, paired=True, first=10, sloping=25),
    plateaus=_THOROUGH,
    slopes=_THOROUGH,
    blank=_THOROUGH,
    films=Rounds(_settling(80), surface=(15, 20, 30)),
    density=1.0,
    excerpts=False,
    whole_band=True,
    survey=SurveyRounds(sites_across=3, fields=2, surfaces=2),
    refit=SurveyRounds(sites_across=3, fields=2, surfaces=1),
    sites=_settling(15),
)
FAST = replace(
    FINE,
    name="fast",
    start=Start(outline=6, paired=False, first=10, sloping=10),
    plateaus=Rounds(_MENDING, surface=(8,)),
    slopes=Rounds(_settling(80), surface=(6,)),
    blank=Rounds((), surface=(3,)),
    films=Rounds(_settling(80), surface=(16,)),
    density=COARSE_DENSITY,
    excerpts=True,
    whole_band=False,
    coherent_nm=float("inf"),  # until a search has found a tall one
    refit=replace(FINE.refit, wide_surfaces=0),
)
_GLANCE = SurveyRounds(sites_across=1, fields=1, surfaces=0, evaluations=18, wide_surfaces=0)
PREVIEW = replace(
    FAST,
    name="preview",
    plateaus=Rounds(_MENDING[:1] * 2, surface=()),
    slopes=Rounds(_settling(30), surface=()),
    blank=Rounds((), surface=()),
    survey=_GLANCE,
    refit=_GLANCE,
    density=0.6,
    alternate_leds=True,
    reach=0.65,
    stride=2,
)
TRANSMISSION = _settling(100, 0.002)  # the fields are then the result, at any effort

_LARGEST_FINE_PX = 704


def schedule_for(effort: str, longest_px: int) -> Schedule:
    automatic = FINE if longest_px <= _LARGEST_FINE_PX else FAST
    return {each.name: each for each in (FINE, FAST, PREVIEW)}.get(effort, automatic)


@dataclass(frozen=True)
class Plan:
    """How one piece of work is done: on what schedule, on which cores and device, and who hears of it."""

    schedule: Schedule = FINE
    map: Mapper = map  # shares out the colours, and never changes a result
    observer: Observer = field(default_factory=Observer)
    like: np.ndarray = field(default_factory=lambda: HOST)  # an array on the device

    def on(self, like: np.ndarray, mapper: Mapper) -> Self:
        """A GPU takes the colours in turn: each new thread would have to plan its FFTs afresh."""
        return replace(self, like=like, map=mapper if is_on_host(like) else map)
