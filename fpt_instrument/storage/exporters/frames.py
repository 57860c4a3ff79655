"""A capture as OME-TIFF, with all that an import needs to give the same capture back."""

import json
from pathlib import Path

import numpy as np
import tifffile

from ..capture import Capture
from ..importers.images import EXPORT_KEY

_TEXTS = ("sample", "notes", "operator", "warnings_json", "doubts_json", "stack_json", "stack", "lot", "wafer", "die")


def write_ome_tiff(capture: Capture, path: Path) -> None:
    """LEDs run along T and colours along C. The dark frame is a second image."""
    capture.require_complete()
    exact = {
        "profile": capture.some_profile().model_dump(mode="json"),
        "illumination_na": capture.illumination_na.tolist(),
        "defocus_um": None if capture.defocus_um is None else capture.defocus_um.tolist(),
        "exposure_ms": np.where(np.isfinite(capture.exposure_ms), capture.exposure_ms, None).tolist(),  # type: ignore[call-overload]
        "pixel_size_um": capture.pixel_size_um,
        "saturation_level": capture.saturation_level,
        "texts": {name: capture.text(name) for name in _TEXTS if capture.text(name)},
    }
    metadata = {
        "axes": "TCYX",
        "Name": "frames",
        "Description": json.dumps({EXPORT_KEY: exact}),
        "PhysicalSizeX": capture.pixel_size_um,
        "PhysicalSizeY": capture.pixel_size_um,
        "Channel": {"Name": [f"{nm:g} nm" for nm in capture.wavelength_nm]},
    }
    frames = (capture.frames[colour, led] for led in range(capture.leds) for colour in range(capture.colours))
    with tifffile.TiffWriter(path, bigtiff=capture.frames.nbytes > 2**31, ome=True) as tiff:
        shape = (capture.leds, capture.colours, capture.height, capture.width)
        tiff.write(frames, shape=shape, dtype=capture.frames.dtype, photometric="minisblack", metadata=metadata)
        if "dark" in capture.file:
            tiff.write(capture.file["dark"][()], metadata={"Name": "dark"})
