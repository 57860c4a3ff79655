"""What an operator asks of the stage outside a run."""

from contextlib import ExitStack
from typing import Annotated

from pydantic import BaseModel, Field

from ..devices import Instrument
from ..devices.guarded_stage import GuardedStage, beyond_limits, patient
from ..devices.interfaces import Waiting
from ..devices.registry import open_instrument
from ..devices.stages import open_stage, stage_section
from ..errors import FptError, InputError
from ..profile import ExposureMs, Position, Profile, Roi, Section
from .findings import Check

_Mm = Annotated[float, Field(ge=-10_000, le=10_000)]
_NO_FOCUS = {
    "blank": "The field shows no detail within {:.0f} µm. Bring an edge or some texture into it, "
    "or the sample nearer to focus.",
    "blur": "No one focus was found within {:.0f} µm and the stage's limits. Bring the sample nearer to focus, "
    "or an edge of its pattern into the field.",
}


class StageRequest(Section):
    """Done in this order. One that asks for nothing only reads the position."""

    home: bool = False
    to_mm: tuple[_Mm, _Mm] | None = None
    z_mm: _Mm | None = None
    by_mm: tuple[_Mm, _Mm, _Mm] | None = None
    focus: bool = False
    check: bool = Field(default=False, description="Whether each axis goes the right way, by the frames.")
    roi: Roi | None = Field(default=None, description="To focus and check in.")
    exposure_ms: ExposureMs | None = None


class StageState(BaseModel):
    identity: str
    position_mm: Position | None = Field(description="Null until it has been homed.")
    checks: list[Check] = []


def require_motor(profile: Profile, request: StageRequest) -> None:
    """And a target within reach, before the stage is homed for it."""
    if (section := stage_section(profile)).driver == "manual":
        raise InputError("This bench's stage is moved by hand. For one with motors, add [stage] to the profile.")
    assert section.x_mm and section.y_mm and section.z_mm
    target = (
        *(request.to_mm or (section.x_mm[0], section.y_mm[0])),
        section.z_mm[0] if request.z_mm is None else request.z_mm,
    )
    if problem := beyond_limits(section, target):
        raise InputError(f"The stage was not moved: {problem}.")


def drive(
    instrument: Instrument | None,
    stage: GuardedStage,
    profile: Profile,
    request: StageRequest,
    waiting: Waiting = patient,
) -> StageState:
    """Only focusing and checking need the instrument."""
    checks = []
    if request.home:
        stage.home(waiting)
    if request.to_mm or request.by_mm or request.z_mm is not None:
        (*across, z), by = stage.aim(), request.by_mm or (0.0, 0.0, 0.0)
        (x, y), z = request.to_mm or across, z if request.z_mm is None else request.z_mm
        stage.move_to((round(x + by[0], 6), round(y + by[1], 6), round(z + by[2], 6)), waiting)
    if request.focus or request.check:
        from .autofocus import RANGE_UM, Autofocus
        from .stage_doctor import direction_checks

        assert instrument
        camera = profile.camera.changed(roi=request.roi or profile.camera.roi)
        colours = [each.changed(exposure_ms=request.exposure_ms or each.exposure_ms) for each in profile.colours]
        profile, start = profile.changed(camera=camera, colours=colours), stage.aim()
        if (
            request.focus
            and (found := Autofocus(instrument, stage, profile, waiting).find(start[:2], start[2]).found) != "focus"
        ):
            stage.move_to(start, waiting)
            raise FptError(_NO_FOCUS[found].format(RANGE_UM))
        checks = list(direction_checks(instrument, stage, profile, waiting)) if request.check else []
    return StageState(identity=stage.identity, position_mm=stage.known_position(), checks=checks)


def drive_alone(profile: Profile, request: StageRequest) -> StageState:
    """Opens only the devices that it needs."""
    require_motor(profile, request)
    with ExitStack() as stack:
        is_needed = request.focus or request.check or stage_section(profile).driver == profile.camera.driver
        instrument = stack.enter_context(open_instrument(profile)) if is_needed else None
        return drive(instrument, stack.enter_context(open_stage(profile, instrument)), profile, request)
