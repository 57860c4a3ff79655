"""The daemon's stage, which stays open because opening may reset it; and what operators signal to whatever moves it."""

import threading
from collections.abc import Iterator
from contextlib import suppress

from ..acquisition.findings import Check
from ..acquisition.stage_doctor import stage_checks
from ..devices import Instrument
from ..devices.guarded_stage import GuardedStage
from ..devices.manual_stage import Ask
from ..devices.stages import open_stage
from ..errors import DeviceError, FptError
from ..profile import Profile


class StageHolder:
    """Only whoever has borrowed the station may open or close it."""

    def __init__(self) -> None:
        self._stage: GuardedStage | None = None
        self.stops = 0  # how often Stop has been pressed
        self.pausing: set[str] = set()  # jobs
        self.asking: tuple[str, int, str] | None = None  # a job, a number, and what a manual stage wants done
        self.answered = threading.Event()

    def opened(self, instrument: Instrument, profile: Profile, ask: Ask | None = None) -> GuardedStage:
        stage = self._stage or open_stage(profile, instrument, ask)
        self._stage = None if stage.by_hand else stage
        return stage

    def close(self) -> None:
        stage, self._stage = self._stage, None
        if stage:
            with suppress(DeviceError):
                stage.close()

    def checks(self, instrument: Instrument, profile: Profile) -> Iterator[Check]:
        try:
            yield from stage_checks(instrument, self.opened(instrument, profile), profile) if profile.stage else ()
        except FptError as error:
            self.close()
            yield Check(name="stage", passed=False, detail=str(error))
