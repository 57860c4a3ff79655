"""What a result says of where it came from, and of what was wrong on the way."""

from dataclasses import dataclass, field
from typing import Any

from ..profile import Calibration
from ..storage.capture import Capture
from ..version import __version__

_OF_CAPTURE = ("notes", "operator", "exposure_ms", "exposure_span_ms", "exposures_per_frame", "devices")
_OF_LOT = ("lot", "wafer", "die")
_OF_CALIBRATION = {"date", "source", "operator", "height_scale", "sign_from", "standards", "linearity_nm"}


@dataclass
class Remarks:
    """`doubts` put every height in doubt. `notes` do not, or what they speak of is marked in /doubt."""

    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(self.doubts + other.doubts, self.notes + other.notes)

    def figures(self) -> dict[str, list[str]]:
        return {"warnings": list(dict.fromkeys(self.doubts + self.notes)), "doubts": self.doubts}


def inherited_remarks(capture: Capture, calibration: Calibration | None) -> Remarks:
    of_bench = [f"From the calibration: {each}" for each in calibration.warnings] if calibration else []
    return Remarks(capture.doubts, capture.warnings + of_bench)


def provenance(capture: Capture, calibration: Calibration | None) -> dict[str, Any]:
    described = capture.description()
    state = calibration and calibration.model_dump(mode="json", include=_OF_CALIBRATION) | {"held": calibration.is_held}
    return {
        "sample": capture.text("sample"),
        "capture": capture.path.name,
        "captured": capture.text("created"),
        **{name: described.get(name) for name in _OF_CAPTURE},
        **{name: described[name] for name in _OF_LOT if name in described},
        "calibrated": calibration.date if calibration else None,
        "calibration": state,
        "release": __version__,
    }
