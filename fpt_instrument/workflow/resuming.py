"""What `--resume` takes from a capture, and what it may not change."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..profile import Profile
from ..storage.capture import Capture

_OPTIONS = {"sample": "name", "stack_json": "stack"}


def own_profile(out: Path) -> Profile | None:
    """That with which a capture was begun, if there is one."""
    if not out.exists():
        return None
    with Capture(out) as capture:
        return capture.profile


def as_begun(out: Path, profile: Profile, texts: dict[str, str], given: dict[str, Any]) -> Profile:
    """The profile with the capture's own way of exposing. An option that is `given` must agree with the capture."""
    with Capture(out) as capture:
        for key, text in texts.items():
            if text and key != "stack" and text != capture.text(key):
                _refuse(out, _OPTIONS.get(key, key), capture.text("stack" if key == "stack_json" else key)[:80])
        if capture.profile is None:
            return profile
        camera, exposures = capture.profile.camera, capture.planned_exposure_ms
    begun = {name: getattr(camera, name) for name in ("roi", "metering", "bracket", "average")}
    for name, value in begun.items():
        if given[name] is not None and (tuple(given[name]) if name == "roi" else given[name]) != value:
            _refuse(out, name, " ".join(map(str, value)) if name == "roi" else value)
    asked = given["exposure_ms"]
    if asked is not None and any(abs(each - asked) > 0.01 * asked + 0.02 for each in exposures):  # cameras round it
        _refuse(out, "exposure-ms", ", ".join(f"{each:g}" for each in exposures))
    return profile.changed(camera=profile.camera.changed(**begun))


def _refuse(out: Path, option: str, value: Any) -> None:
    begun = f"with the {option} {value!r}" if value else f"with no {option}"
    advice = "Give the stack to `fpt reconstruct`" if option == "stack" else f"Leave out --{option}"
    raise InputError(f"{out} was begun {begun}, and --resume cannot change that. {advice}, or capture to another file.")


def finished(out: Path) -> dict[str, Any] | None:
    """The description of a capture that has nothing left to resume."""
    with Capture(out) as capture:
        if not capture.complete.all():
            return None
        warning = f"{out} was finished already, and is unchanged. For a new capture, choose another name."
        unchanged = {"path": str(out), "retries": 0, "unchanged": True, "warnings": [warning, *capture.warnings]}
        return capture.description() | unchanged
