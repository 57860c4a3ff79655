"""Reading a capture, whoever wrote it."""

import re
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from pydantic import ValidationError

from ..errors import InputError
from ..profile import MAX_COLOURS, MAX_LEDS, MAX_SIDE_PX, WAVELENGTH_LIMITS_NM, Profile, optics_problem
from .hdf5 import attribute, json_attribute, open_format

_DIE = re.compile(r"(-?[0-9]{1,6}),(-?[0-9]{1,6})")


class Capture:
    """An open capture file. Its description is checked on opening, its frames as they are read."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.file = self._open()
        try:
            self._describe()
        except BaseException:
            self.close()
            raise

    def _open(self) -> h5py.File:
        return open_format(self.path, "fpt-capture")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.file.close()

    def _fault(self, problem: str) -> InputError:
        return InputError(f"{self.path} is not a usable capture: {problem}.")

    def _number(self, name: str, low: float, high: float) -> float:
        value = attribute(self.file, name)
        if value is None:
            raise self._fault(f"the attribute `{name}` is missing")
        if not isinstance(value, int | float) or not low <= value <= high:
            raise self._fault(f"`{name}` is {value!r}, and must be a number from {low:g} to {high:g}")
        return float(value)

    def _array(self, name: str, shape: tuple[int, ...], default: np.ndarray | None = None) -> np.ndarray:
        dataset = self.file.get(name)
        if dataset is None and default is not None:
            return default
        if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "biuf":
            raise self._fault(f"/{name} is missing or holds no numbers")
        if dataset.shape != shape:
            raise self._fault(
                f"/{name} has shape {dataset.shape}, but /frames of shape {self.frames.shape} needs {shape}"
            )
        return dataset[()].astype(np.float32 if name == "dark" else float)

    def _describe(self) -> None:
        self.frames = self.file.get("frames")
        if not isinstance(self.frames, h5py.Dataset) or self.frames.dtype.kind not in "iuf":
            raise self._fault("/frames is missing or holds no real numbers")
        if self.frames.ndim != 4 or 0 in self.frames.shape:
            raise self._fault(f"/frames has shape {self.frames.shape}, not wavelength × LED × row × column")
        self.colours, self.leds, self.height, self.width = (int(length) for length in self.frames.shape)
        if self.colours > MAX_COLOURS or self.leds > MAX_LEDS or max(self.height, self.width) > MAX_SIDE_PX:
            limits = f"{MAX_COLOURS} wavelengths, {MAX_LEDS} LEDs and {MAX_SIDE_PX} pixels a side"
            raise self._fault(f"/frames has shape {self.frames.shape}, beyond the limits of {limits}")
        each_frame = (self.colours, self.leds)
        self.objective_na = self._number("objective_na", 0.01, 0.95)
        self.pixel_size_um = self._number("pixel_size_um", 0.005, 100)
        self.geometry = attribute(self.file, "geometry", "reflection")
        if self.geometry not in ("reflection", "transmission"):
            raise self._fault(f"`geometry` is {self.geometry!r}, not 'reflection' or 'transmission'")
        self.saturation_level = (
            self._number("saturation_level", 1e-30, np.inf) if "saturation_level" in self.file.attrs else None
        )
        self.wavelength_nm = self._array("wavelength_nm", (self.colours,))
        if not (
            (self.wavelength_nm >= WAVELENGTH_LIMITS_NM[0]) & (self.wavelength_nm <= WAVELENGTH_LIMITS_NM[1])
        ).all():
            raise self._fault(f"/wavelength_nm is {self.wavelength_nm.tolist()}, which is not light in nanometres")
        self.illumination_na = self._array("illumination_na", (*each_frame, 2))
        if not ((self.illumination_na**2).sum(axis=2) < 1).all():
            raise self._fault("/illumination_na holds NaN, or a direction whose NA is 1 or more")
        for directions in self.illumination_na:
            if problem := optics_problem(self.wavelength_nm, directions, self.objective_na, self.pixel_size_um):
                raise self._fault(problem)
        defocus = self._array("defocus_um", (self.colours,), np.full(self.colours, np.nan))
        if (np.abs(defocus) > 1e4).any():
            raise self._fault(f"/defocus_um is {defocus.tolist()}, which is not a defocus in microns")
        self.defocus_um = defocus if np.isfinite(defocus).all() else None
        self.complete = self._array("complete", each_frame, np.ones(each_frame)) > 0
        self.exposure_ms = self._array("exposure_ms", each_frame, np.full(each_frame, np.nan))

    def text(self, name: str) -> str:
        return str(attribute(self.file, name, ""))

    @cached_property
    def profile(self) -> Profile | None:
        """The profile in force, if this product wrote the file and it still describes the frames."""
        try:
            profile = Profile.model_validate_json(self.text("profile_json"))
        except ValidationError:
            return None
        same = profile.illumination_na.shape == self.illumination_na.shape
        return profile if same and np.allclose(profile.illumination_na, self.illumination_na) else None

    @property
    def warnings(self) -> list[str]:
        """What was wrong when it was captured or imported."""
        return [str(each) for each in json_attribute(self.file, "warnings_json", [])]

    @property
    def doubts(self) -> list[str]:
        """Those of its warnings that put every height in doubt."""
        return [str(each) for each in json_attribute(self.file, "doubts_json", [])]

    @property
    def planned_exposure_ms(self) -> tuple[float, ...]:
        """Each colour's, before any LED was given its own."""
        return tuple(np.atleast_1d(self.file["exposure_ms"].attrs.get("planned", self.exposure_ms[:, 0])).tolist())

    def some_profile(self) -> Profile:
        """Its own, or else one made from its description, with default devices."""
        magnification = float(np.clip(round(2.74 / self.pixel_size_um, 3), 0.1, 250))
        return self.profile or Profile.model_validate(
            {
                "name": self.path.stem,
                "optics": {
                    "objective_na": self.objective_na,
                    "geometry": self.geometry,
                    "magnification": magnification,
                },
                "camera": {"pixel_size_um": round(self.pixel_size_um * magnification, 9)},
                "colours": [{"wavelength_nm": nm} for nm in self.wavelength_nm.tolist()],
                "leds": {"directions_na": self.illumination_na[0].tolist()},
            }
        )

    @property
    def sensor_offset_px(self) -> tuple[float, float]:
        """Pixel (0, 0), as x and y from the sensor's centre."""
        if self.profile is None:
            return -(self.width - 1) / 2, -(self.height - 1) / 2
        camera = self.profile.camera
        left, top = (
            camera.roi[:2] if camera.roi else ((camera.width - self.width) // 2, (camera.height - self.height) // 2)
        )
        return left - (camera.width - 1) / 2, top - (camera.height - 1) / 2

    def require_complete(self) -> None:
        if not self.complete.all():
            raise InputError(
                f"{self.path} is unfinished: {self.complete.sum()} of {self.complete.size} frames are there. "
                "Finish it with `fpt acquire --resume`."
            )

    def _stored(
        self, colour: int, leds: slice | np.ndarray, rows: slice, columns: slice
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The frames as they are in the file, and the dark frame if there is one."""
        try:
            dark = self.file.get("dark")
            usable = isinstance(dark, h5py.Dataset) and dark.shape == self.frames.shape[2:]
            return self.frames[colour, leds, rows, columns], dark[rows, columns] if usable else None
        except OSError as error:
            raise InputError(
                f"The frames in {self.path} are damaged ({error}). Copy it again from its source."
            ) from error

    def read(
        self, colour: int, rows: slice, columns: slice, leds: slice | np.ndarray = slice(None)
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Counts above dark as float32 [led, y, x], at equal exposure, and which pixels are clipped.

        An array of `leds` holds their indices, in rising order.
        """
        raw, dark = self._stored(colour, leds, rows, columns)
        frames = np.subtract(raw, np.float32(0) if dark is None else dark.astype(np.float32), dtype=np.float32)
        if raw.dtype.kind == "f" and not np.isfinite(frames).all():
            led = int(np.arange(self.leds)[leds][np.argmin(np.isfinite(frames).all(axis=(1, 2)))])
            raise self._fault(f"{self.frame_name(colour, led)} holds NaN or infinite values")
        clipped = raw >= self.saturation_level if self.saturation_level and raw.max() >= self.saturation_level else None
        exposure = self.exposure_ms[colour]
        if (exposure > 0).all() and np.ptp(exposure) > 0:
            frames *= (exposure.min() / exposure[leds]).astype(np.float32)[:, None, None]
        return frames, clipped

    def frame_name(self, colour: int, led: int) -> str:
        return f"the frame of LED {led} at {self.wavelength_nm[colour]:g} nm"

    def description(self) -> dict[str, Any]:
        calibration, camera = (self.profile.calibration, self.profile.camera) if self.profile else (None, None)
        exposures = self.exposure_ms
        return {
            "format": "fpt-capture",
            "format_version": attribute(self.file, "format_version"),
            **{
                name: self.text(name)
                for name in ("sample", "notes", "operator", "created", "software", "stack", "lot", "wafer")
                if self.text(name)
            },
            **({"die": [int(each) for each in die.groups()]} if (die := _DIE.fullmatch(self.text("die"))) else {}),
            "geometry": self.geometry,
            "wavelength_nm": self.wavelength_nm.tolist(),
            "leds": self.leds,
            "shape": list(self.frames.shape),
            "field_um": [round(length * self.pixel_size_um, 2) for length in (self.width, self.height)],
            "pixel_size_um": self.pixel_size_um,
            "objective_na": self.objective_na,
            "defocus_um": None if self.defocus_um is None else self.defocus_um.round(3).tolist(),
            "exposure_ms": self.exposure_ms[:, 0].tolist() if np.isfinite(self.exposure_ms[:, 0]).all() else None,
            "exposure_span_ms": [exposures.min(), exposures.max()] if np.isfinite(exposures).all() else None,
            "exposures_per_frame": camera.bracket * camera.average if camera else 1,
            "frames_complete": int(self.complete.sum()),
            "frames_planned": self.complete.size,
            "calibrated": calibration.date if calibration else None,
            "devices": json_attribute(self.file, "devices_json", {}),
            "camera_settings": json_attribute(self.file, "camera_settings_json", {}),
            "warnings": self.warnings,
        }


class GrowingCapture(Capture):
    """One that a `FrameWriter` is still filling. Only frames known to be stored may be used."""

    def _open(self) -> h5py.File:
        with ExitStack() as undo:
            self._stream = undo.enter_context(self.path.open("rb", buffering=0))
            file = open_format(self.path, "fpt-capture", stream=self._stream)
            undo.pop_all()
        return file

    def close(self) -> None:
        super().close()
        self._stream.close()
