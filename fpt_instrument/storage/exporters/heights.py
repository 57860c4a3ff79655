"""Height maps. Rows go out in the result's own order, y increasing, and a band at a time."""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from ...metrology.height_map import HeightMap
from ...metrology.measurements.budget import conditions_of
from ...version import __version__
from ..files import timestamp
from .trail import DOUBTED_GRID

_BAND_ROWS = 256


def _bands(heights: HeightMap, keep_unreliable: bool) -> Iterator[np.ndarray]:
    """In nm, with NaN for unreliable pixels. Those that are only on an edge stay: they are what gives a width."""
    for top in range(0, heights.shape[0], _BAND_ROWS):
        band = heights.relief_nm[top : top + _BAND_ROWS].astype("<f4")
        yield band if keep_unreliable else np.where(heights.seen[top : top + _BAND_ROWS], band, np.float32(np.nan))


def _one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def _title(heights: HeightMap) -> str:
    return _one_line(heights.source.summary.get("sample") or Path(heights.source.name).stem)


def _doubt(heights: HeightMap, keep_unreliable: bool) -> str | None:
    is_unmarked = keep_unreliable and bool((~heights.seen & np.isfinite(heights.relief_nm)).any())
    return next(iter(heights.source.doubts), "Unreliable points were exported unmarked." if is_unmarked else None)


def trail(heights: HeightMap, keep_unreliable: bool = False) -> dict[str, str]:
    """What goes with the heights wherever there is room, a line each."""
    summary = heights.source.summary
    lines = {
        "Operator": summary.get("operator"),
        "Notes": summary.get("notes"),
        "Captured": summary.get("captured"),
        "Calibrated": summary.get("calibrated") or ("no" if "calibrated" in summary else None),
        "Software": summary.get("software"),
        "Offset": heights.offset_nm and f"{heights.offset_nm:.0f} nm, which a file in single precision leaves out",
        "Doubtful": _doubt(heights, keep_unreliable),
        "Conditions": (conditions := conditions_of(heights)) and json.dumps(conditions),
        **{f"Warning{number}": text for number, text in enumerate(heights.warnings, 1)},
    }
    return {name: _one_line(text) for name, text in lines.items() if text}


def _trail_text(heights: HeightMap, keep_unreliable: bool) -> str:
    return "\n".join([_title(heights), *(f"{name}: {text}" for name, text in trail(heights, keep_unreliable).items())])


def write_gsf(heights: HeightMap, path: Path, keep_unreliable: bool) -> None:
    (rows, columns), (width_um, height_um) = heights.shape, heights.size_um
    header = (
        f"Gwyddion Simple Field 1.0\nXRes = {columns}\nYRes = {rows}\nXReal = {width_um * 1e-6:.12g}\n"
        f"YReal = {height_um * 1e-6:.12g}\nXYUnits = m\nZUnits = m\nTitle = {_title(heights)}\n"
        + "".join(f"{name} = {text}\n" for name, text in trail(heights, keep_unreliable).items())
    ).encode()
    with path.open("wb") as file:
        file.write(header + bytes(4 - len(header) % 4))
        for band in _bands(heights, keep_unreliable):
            file.write((band * np.float32(1e-9)).tobytes())


def _date(text: str | None) -> str | None:
    """As the schema wants it. A profile's date may have been typed."""
    try:
        return datetime.fromisoformat(text or "").astimezone().isoformat(timespec="seconds")
    except ValueError:
        return None


def write_x3p(heights: HeightMap, path: Path, keep_unreliable: bool) -> None:
    (rows, columns), checksum = heights.shape, hashlib.md5(usedforsecurity=False)
    across, down = (
        f"<AxisType>I</AxisType><DataType>D</DataType><Increment>{pitch * 1e-6:.12g}</Increment><Offset>0</Offset>"
        for pitch in heights.pitch_um
    )
    summary = heights.source.summary
    date = _date(summary.get("captured")) or _date(heights.source.stamp) or timestamp()
    calibrated = _date(summary.get("calibrated"))
    # Only the amended standard has a way to say that there was no calibration.
    revision = "ISO5436 - 2000" if calibrated else "ISO25178-72:2017/DAM1"
    calibration = f"<CalibrationDate>{calibrated}</CalibrationDate>" if calibrated else ""
    model, probe = (
        ("Fourier ptychographic topography", "LED array microscope") if heights.source.solved else ("not given",) * 2
    )
    creator = escape(_one_line(summary.get("operator") or "fpt-instrument"))
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("bindata/data.bin", "w", force_zip64=rows * columns > 2**28 - 1) as data:
            for band in _bands(heights, keep_unreliable):
                metres = ((band.astype("<f8") + heights.offset_nm) * 1e-9).tobytes()
                checksum.update(metres)
                data.write(metres)
        main = f"""<?xml version="1.0" encoding="UTF-8"?>
<p:ISO5436_2 xmlns:p="http://www.opengps.eu/2008/ISO5436_2">
<Record1><Revision>{revision}</Revision><FeatureType>SUR</FeatureType><Axes><CX>{across}</CX><CY>{down}</CY>
<CZ><AxisType>A</AxisType><DataType>D</DataType><Increment>1</Increment><Offset>0</Offset></CZ></Axes></Record1>
<Record2><Date>{date}</Date><Creator>{creator}</Creator>
<Instrument><Manufacturer>not given</Manufacturer><Model>{model}</Model>
<Serial>not given</Serial>
<Version>{__version__}</Version></Instrument>{calibration}
<ProbingSystem><Type>NonContacting</Type><Identification>{probe}</Identification></ProbingSystem>
<Comment>{escape(_trail_text(heights, keep_unreliable))}</Comment></Record2>
<Record3><MatrixDimension><SizeX>{columns}</SizeX><SizeY>{rows}</SizeY><SizeZ>1</SizeZ></MatrixDimension>
<DataLink><PointDataLink>bindata/data.bin</PointDataLink>
<MD5ChecksumPointData>{checksum.hexdigest().upper()}</MD5ChecksumPointData></DataLink></Record3>
<Record4><ChecksumFile>md5checksum.hex</ChecksumFile></Record4>
</p:ISO5436_2>
""".encode()
        archive.writestr("main.xml", main)
        archive.writestr("md5checksum.hex", f"{hashlib.md5(main, usedforsecurity=False).hexdigest()} *main.xml\n")


def write_tiff(heights: HeightMap, path: Path, keep_unreliable: bool) -> None:
    """With ImageJ's calibration: microns across, and values in nanometres."""
    strips = (band.tobytes() for band in _bands(heights, keep_unreliable))
    tifffile.imwrite(
        path,
        strips,
        shape=heights.shape,
        dtype="<f4",
        rowsperstrip=_BAND_ROWS,
        imagej=True,
        resolution=(1 / heights.pitch_um[0], 1 / heights.pitch_um[1]),
        metadata={
            "unit": "micron",
            "cf": 0,
            "c0": 0.0,
            "c1": 1.0,
            "vunit": "nm",
            "Info": _trail_text(heights, keep_unreliable),
        },
    )


def write_csv(heights: HeightMap, path: Path, keep_unreliable: bool) -> None:
    """A grid, with x along its first row and y down its first column. Unreliable cells are empty."""
    x, y = (np.arange(length) * pitch for length, pitch in zip(heights.shape[::-1], heights.pitch_um, strict=True))
    digits = max(4, 3 - int(np.log10(min(heights.pitch_um))))
    with path.open("w", encoding="ascii", newline="") as file:
        corner = DOUBTED_GRID * bool(_doubt(heights, keep_unreliable)) + "height_nm by y_um and x_um"
        file.write(",".join([corner, *(f"{value:.{digits}f}" for value in x)]) + "\r\n")
        for position, row in zip(y, (row for band in _bands(heights, keep_unreliable) for row in band), strict=True):
            file.write(
                f"{position:.{digits}f}"
                + (",%.3f" * len(row) % tuple((row + np.float64(heights.offset_nm)).tolist())).replace("nan", "")
                + "\r\n"
            )
