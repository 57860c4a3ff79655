"""The steps from parts to a first trusted height, and which of them are done. It outlives the daemon."""

import hashlib
import threading
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from ..profile import Profile
from ..storage.files import replacing, timestamp

Tried = Literal["wiring", "doctor", "align", "focus"]
_TITLES: dict[Tried, str] = {
    "wiring": "Find the wiring",
    "doctor": "Check the devices",
    "align": "Centre the LEDs and level the sample",
    "focus": "Focus",
}


class Step(BaseModel):
    name: Literal["wiring", "doctor", "align", "focus", "height", "pitch"]
    title: str
    done: bool = False
    date: str | None = Field(default=None, description="When it was last tried.")
    findings: list[str] = []


class _Trial(BaseModel):
    bench: str
    step: Step


_TRIALS = TypeAdapter(dict[str, _Trial])


def _fingerprint(profile: Profile) -> str:
    """What a step's outcome hangs on. A step that was done on another bench is not done on this one."""
    parts = profile.optics.objective_na, profile.leds.nominal_na.tolist(), profile.leds.chain_outputs
    colours = [(each.wavelength_nm, each.channel) for each in profile.colours]
    return hashlib.sha256(repr((parts, colours, profile.camera.driver)).encode()).hexdigest()[:16]


class Checklist:
    def __init__(self, path: Path) -> None:
        self._path, self._lock, self._trials = path, threading.Lock(), dict[str, _Trial]()
        with suppress(FileNotFoundError, ValidationError):  # steps that are forgotten are only done again
            self._trials = _TRIALS.validate_json(path.read_bytes())

    def note(self, name: Tried, profile: Profile, done: bool, findings: list[str]) -> None:
        step = Step(name=name, title=_TITLES[name], done=done, date=timestamp(), findings=findings)
        with self._lock, replacing(self._path) as partial:
            self._trials[name] = _Trial(bench=_fingerprint(profile), step=step)
            partial.write_bytes(_TRIALS.dump_json(self._trials, indent=1))

    def steps(self, profile: Profile) -> list[Step]:
        """The last two are done while the calibration in force says so."""
        tried = {name: each.step for name, each in self._trials.copy().items() if each.bench == _fingerprint(profile)}
        done = profile.calibration
        has_height = bool(done and done.standards and profile.sign_proof)
        return [
            *(tried.get(name, Step(name=name, title=title)) for name, title in _TITLES.items()),
            Step(name="height", title="Calibrate on a step standard", done=has_height),
            Step(name="pitch", title="Calibrate on a grating", done=bool(done and done.pixel_size_um)),
        ]
