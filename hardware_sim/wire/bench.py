"""The virtual bench in a process of its own, for tests."""

import multiprocessing
from multiprocessing.managers import BaseManager
from pathlib import Path
from typing import Any, Literal, Self

from fpt_instrument.profile import Position, Profile
from fpt_instrument.storage.profile_file import load_profile

from .registers import Quirks
from .rig import Device, Fault, Rig
from .stage_board import StageFault


class _Manager(BaseManager):
    pass


def _construct(kind: type[Rig], *arguments: Any) -> Rig:
    return kind(*arguments)


_Manager.register("Rig", _construct)


class VirtualBench:
    """`profile` describes the bench to build. `self.profile`, saved at `profile_path`, reaches it."""

    def __init__(
        self,
        profile: Profile | None = None,
        leds: Literal["serial", "spi"] = "serial",
        *,
        quirks: Quirks | None = None,
        _kind: type[Rig] = Rig,
    ) -> None:
        self._manager = _Manager(ctx=multiprocessing.get_context("spawn"))
        self._manager.start()
        try:
            self._rig = self._manager.Rig(_kind, profile, leds, quirks)  # type: ignore[attr-defined]
        except BaseException:
            self._manager.shutdown()
            raise
        self.profile_path: Path = self.state()["profile_path"]
        self.profile = load_profile(self.profile_path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._rig.close()
        self._manager.shutdown()

    def lit(self) -> list[tuple[int, int]]:
        """The colour and LED of everything that is on now."""
        return self._rig.lit()

    def state(self) -> dict[str, Any]:
        return self._rig.state()

    def inject(self, fault: Fault, frames_ahead: int = 0) -> None:
        """Strike the next exposure, or the one that many later."""
        self._rig.inject(fault, frames_ahead)

    def strike_stage(self, fault: StageFault) -> None:
        """Now, whether or not it is moving."""
        self._rig.strike_stage(fault)

    def stage_state(self) -> dict[str, Any]:
        """Its true `position_mm`, GRBL's `state`, and `reach_mm`: the least and the most x, y and z, but for homing."""
        return self._rig.stage_state()

    def shots(self) -> list[tuple[float, Position]]:
        """When each exposure began, and where the stage truly was."""
        return self._rig.shots()

    def break_led(self, led: int, colour: int, shorted: bool = False) -> None:
        self._rig.break_led(led, colour, shorted)

    def mend_leds(self) -> None:
        self._rig.mend_leds()

    def deny_access(self) -> None:
        self._rig.deny_access()

    def cut_read_back(self) -> None:
        self._rig.cut_read_back()

    def unplug(self, device: Device) -> None:
        self._rig.unplug(device)

    def plug_in(self, device: Device) -> None:
        self._rig.plug_in(device)
