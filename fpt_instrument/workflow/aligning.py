"""How a capture's bench was aligned."""

from pathlib import Path

from ..acquisition.align_guide import align_reading
from ..acquisition.findings import AlignReading
from ..bench.alignment.sighting import OUT_OF_REACH, can_be_sighted
from ..errors import InputError
from ..pipeline.described import describe
from ..pipeline.diagnosis import diagnose_capture
from ..profile import Profile
from ..storage.capture import Capture
from ..storage.profile_file import load_profile


def align(capture: Path | str, profile: Profile | Path | str | None = None) -> AlignReading:
    """The LED array's offset and size against the objective's stop, and the sample's tilt, from a capture."""
    with Capture(capture) as frames:
        frames.require_complete()
        described = describe(frames, profile if isinstance(profile, Profile | None) else load_profile(profile))
        if not can_be_sighted((frames.height, frames.width), described.optics[0]):
            raise InputError(f"{OUT_OF_REACH} {frames.path} is not such a capture.")
        return align_reading(diagnose_capture(frames, described.profile))
