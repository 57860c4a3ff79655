"""The doctor's checks of a stage. It is never homed for them, and is put back where it was."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress

import numpy as np

from ..bench.survey.register import find_shift_px
from ..devices import Instrument
from ..devices.guarded_stage import GuardedStage, beyond_limits, patient
from ..devices.interfaces import Waiting
from ..devices.registry import open_instrument
from ..devices.stages import open_stage
from ..errors import FptError
from ..profile import Position, Profile
from .findings import Check
from .focus_meter import FocusMeter

_CROP_PX, _STEP_SHARE = 512, 1 / 8
_ALIKE, _NEAR_SHARE = 0.5, 0.3
_READ_TO_MM = 0.0005  # GRBL rounds its position to 1 µm
_UNTRIED = "not confirmed: bring a corner or some texture into view and into focus"


def examine_stage(profile: Profile) -> Iterator[Check]:
    """Of a profile that names one."""
    if not profile.stage:
        return
    with ExitStack() as stack:
        instrument = None
        if profile.stage.driver not in ("manual", "grbl"):  # which do not know where they are
            with suppress(FptError):  # its own checks name that
                instrument = stack.enter_context(open_instrument(profile))
        try:
            yield from stage_checks(instrument, stack.enter_context(open_stage(profile, instrument)), profile)
        except FptError as error:
            yield Check(name="stage", passed=False, detail=str(error))


def stage_checks(instrument: Instrument | None, stage: GuardedStage, profile: Profile) -> Iterator[Check]:
    faults: list[str] = getattr(stage.driver, "faults", list)()
    yield Check(name="stage", passed=not faults, detail=" ".join(faults) or stage.identity)
    if stage.by_hand:
        return
    if stage.known_position() is None:
        detail = "not confirmed, since it is not homed: use `fpt stage --home --to X Y --z Z --check`"
        yield Check(name="stage axes", passed=True, detail=detail)
    elif problem := beyond_limits(stage.section, stage.aim()):
        yield Check(name="stage axes", passed=True, detail=f"not confirmed, since {problem}")
    elif instrument:
        yield from direction_checks(instrument, stage, profile)


def direction_checks(
    instrument: Instrument, stage: GuardedStage, profile: Profile, waiting: Waiting = patient
) -> Iterator[Check]:
    """A few microns along each axis, and away from the objective."""
    meter, start = FocusMeter(instrument, profile), stage.aim()
    try:
        found = [_across(meter, stage, profile, start, axis, waiting) for axis in (0, 1)]
        found.append(_in_depth(meter, stage, start, waiting))
    finally:
        instrument.darken()
    stage.move_to(start, waiting)
    yield from (
        Check(name=f"stage {name}", passed=each[0], detail=each[1]) for name, each in zip("xyz", found, strict=True)
    )


def _across(
    meter: FocusMeter, stage: GuardedStage, profile: Profile, start: Position, axis: int, waiting: Waiting
) -> tuple[bool, str]:
    def picture(place: Position) -> tuple[np.ndarray, float]:
        at = stage.move_to(place, waiting)[axis]
        frame = meter.lit_frame()
        middle = tuple(slice(max(0, (side - _CROP_PX) // 2), (side + _CROP_PX) // 2) for side in frame.shape)
        return frame[middle].astype(np.float32), at

    before, first = picture(start)
    step_px = min(before.shape) * _STEP_SHARE
    steps = np.eye(3)[axis] * step_px * profile.pixel_size_um / 1e3 * np.array([[1], [-1]])
    if not (
        place := next(
            (tuple(each) for each in (start + steps).tolist() if not beyond_limits(stage.section, tuple(each))), None
        )
    ):
        return True, "not confirmed: its limits leave no room"
    after, last = picture(place)
    if abs(first - last) < 2 * _READ_TO_MM:
        return True, "not confirmed: the region is too small for its steps"
    expected_px = (first - last) * 1e3 / profile.pixel_size_um
    shift, likeness = find_shift_px(before, after, round(2 * step_px))
    along, aside, name = shift[axis] / expected_px, shift[1 - axis] / expected_px, "xy"[axis]
    if likeness < _ALIKE or max(abs(along), abs(aside)) < _NEAR_SHARE:
        return True, _UNTRIED
    allowed = _NEAR_SHARE + _READ_TO_MM / abs(first - last)
    if abs(along - 1) < allowed:
        return True, f"the picture moved {along:.2f} times as far as the stage"
    if abs(along + 1) < allowed:
        return False, f"It goes the wrong way. Add {name} to stage.reverse, or take it out, and correct its limits."
    if abs(aside) > abs(along):
        return False, "It moves the picture along the other axis. Turn the camera, or swap the motors."
    return (
        False,
        f"The picture moved {along:.2f} times as far as the stage. Check its steps per mm, and the magnification.",
    )


def _in_depth(meter: FocusMeter, stage: GuardedStage, start: Position, waiting: Waiting) -> tuple[bool, str]:
    places = [(*start[:2], start[2] - depths * meter.depth_um / 1e3) for depths in (3.5, 1.5)]
    if beyond_limits(stage.section, places[0]):
        return True, "not confirmed: its limits leave no room"
    (low, first), (high, second) = ((stage.move_to(each, waiting)[2], meter.look()) for each in places)
    ratio = (second.defocus_um - first.defocus_um) / (1e3 * (high - low))
    if (first.found, second.found) != ("focus", "focus") or abs(ratio) < _NEAR_SHARE:
        return True, _UNTRIED
    if ratio < 0:
        return False, (
            "Going up takes the sample out of focus the wrong way. Move nothing more until that is mended: either z "
            "belongs in stage.reverse, or out of it, or the LED array is half a turn round."
        )
    detail = f"the focus moved {ratio:.2f} times as far as the stage"
    return (
        (True, detail) if abs(ratio - 1) < _NEAR_SHARE else (False, f"{detail.capitalize()}. Check its steps per mm.")
    )
