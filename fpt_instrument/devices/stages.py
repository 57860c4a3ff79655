"""From a profile to an open stage."""

from typing import Any

from ..errors import InputError
from ..profile import Position, Profile, StageSection
from .guarded_stage import GuardedStage, from_controller
from .interfaces import Instrument, Stage, Waiting
from .manual_stage import Ask, ManualStage
from .plug_ins import plug_in
from .registry import DRIVER_GROUP, SIMULATOR

_SIMULATED_LIMITS = {"x_mm": (-300.0, 300.0), "y_mm": (-300.0, 300.0), "z_mm": (-10.0, 3.0)}


def stage_section(profile: Profile) -> StageSection:
    """A real bench that names no stage has a manual one, and the simulator brings its own."""
    section = profile.stage or StageSection(driver=SIMULATOR if profile.camera.driver == SIMULATOR else "manual")
    if section.driver != SIMULATOR:
        return section
    limits = {name: getattr(section, name) or each for name, each in _SIMULATED_LIMITS.items()}
    return section.changed(**limits, zero_mm=(0, 0, 0), reverse=[])


def _nobody(words: str) -> None:
    raise InputError("This stage is moved by hand, and there is nobody to ask. Name a motor in the profile's [stage].")


def open_stage(profile: Profile, instrument: Instrument | None, ask: Ask | None = None) -> GuardedStage:
    """A stage that came with the instrument is closed with it. A simulated camera follows any other."""
    section, driver = stage_section(profile), instrument.stage if instrument else None
    if driver and section.driver == profile.camera.driver:
        return GuardedStage(driver, section, owned=False)
    if section.driver == SIMULATOR and profile.camera.driver != SIMULATOR:
        raise InputError("A real camera cannot see a simulated stage. Correct stage.driver, or add --simulate.")
    real = _driver(profile, section, ask or _nobody)
    is_watched = driver and profile.camera.driver == SIMULATOR
    return GuardedStage(_Mirrored(real, driver, section) if is_watched else real, section)


def _driver(profile: Profile, section: StageSection, ask: Ask) -> Stage:
    if section.driver == "manual":
        return ManualStage(section, ask)
    if section.driver == "grbl":
        from .grbl_stage import GrblStage

        return GrblStage(section)
    if section.driver == "micro-manager":
        from .micro_manager_stage import MicroManagerStage

        return MicroManagerStage(section)
    if (stage := getattr(plug_in(DRIVER_GROUP, section.driver)(profile), "stage", None)) is None:
        raise InputError(f"The plug-in '{section.driver}' has no stage. Correct stage.driver in the profile.")
    return stage


class _Mirrored:
    """A real stage before a simulated camera, for trying a controller with no microscope at hand."""

    def __init__(self, real: Stage, simulated: Any, section: StageSection) -> None:
        self._real, self._simulated, self._section = real, simulated, section
        self.identity, self.can_home, self.stop, self.close = real.identity, real.can_home, real.stop, real.close
        self.faults, self.lay_out = getattr(real, "faults", list), simulated.lay_out

    def position_mm(self) -> Position:
        self._simulated.put_at(from_controller(self._section, position := self._real.position_mm()))
        return position

    def move_to(self, target_mm: Position, speed_mm_s: float, waiting: Waiting) -> None:
        self._real.move_to(target_mm, speed_mm_s, waiting)

    def home(self, waiting: Waiting) -> None:
        self._real.home(waiting)
