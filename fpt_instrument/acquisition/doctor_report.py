"""The doctor's findings as a file for a maintainer."""

import json
import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from ..profile import Profile
from ..storage.files import replacing, timestamp
from ..version import __version__
from .findings import Check

_LIBRARIES = ("harvesters", "genicam", "pyserial", "pyftdi", "pyusb", "numpy", "h5py")


def write_doctor_report(path: Path, profile: Profile, checks: list[Check]) -> None:
    versions = {"fpt-instrument": __version__, "python": platform.python_version(), "system": platform.platform()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    report = {
        "date": timestamp(),
        "versions": versions,
        "GENICAM_GENTL64_PATH": os.environ.get("GENICAM_GENTL64_PATH"),
        "checks": [check.model_dump() for check in checks],
        "profile": profile.model_dump(mode="json"),
    }
    with replacing(path) as partial:
        partial.write_text(json.dumps(report, indent=1), encoding="utf-8")
