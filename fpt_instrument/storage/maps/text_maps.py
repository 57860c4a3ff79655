"""A map in text: a grid of heights, with or without its axes, or a list of x, y and z."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from .raw import NM_PER_UNIT, RawMap, chosen_channel, is_named_channel
from .text_header import Header
from .text_points import Column, column_of, gridded, is_list, named_columns, require_no_flags
from .text_table import Block, Line, Table

_LEAST_AXIS = 6  # fewer heights could be evenly spaced by chance
_WYKO_MARK = "Wyko ASCII Data File Format"


def read_text_map(path: Path, channel: str | None) -> RawMap:
    table = Table(path)
    if any(line.text.startswith(_WYKO_MARK) for line in table.blocks[0].heading):
        return _read_wyko(table, channel)
    names = tuple(_channel_name(path, block) for block in table.blocks)
    if len(names) == 1 or not all(names):
        rows = [at for block in table.blocks for at in block.rows]
        raw = _read_block(table, Block(table.blocks[0].heading, rows), table.blocks[1:], channel)
        return raw if raw.channels or not names[0] else _as_channel(path, raw, names[:1], channel)
    block = table.blocks[chosen_channel(path, names, channel)]
    shared = [] if Header(path, block.heading).stated.keys() - {"channel"} else table.blocks[0].heading
    shared = [line for line in shared if not Header(path, [line]).get("channel")] * (block is not table.blocks[0])
    return _as_channel(path, _read_block(table, Block(shared + block.heading, block.rows), [], None), names, channel)


def _as_channel(path: Path, raw: RawMap, names: tuple[str, ...], wanted: str | None) -> RawMap:
    return replace(raw, channel=names[chosen_channel(path, names, wanted)], channels=names)


def _channel_name(path: Path, block: Block) -> str:
    """As stated; or else a line of a few words over the block, such as Height or Intensity."""
    last = block.heading[-1].text.strip('#% \t,;"') if block.heading else ""
    is_title = is_named_channel(last) and not re.search(r"[:=,;\t]|\b[xy]\b", last, re.I)
    return str(Header(path, block.heading).get("channel") or last * is_title)


def _read_block(table: Table, block: Block, later: list[Block], channel: str | None) -> RawMap:
    """`later` are the parts of it that follow a blank line, a comment or a repeated heading."""
    path, repeated = table.path, {line.text.strip() for line in block.heading}
    between = [line for each in later for line in each.heading if line.text.strip() not in repeated]
    for line in between:
        if not line.text.lstrip().startswith(("#", "%", "//")):
            raise line.refusal(path, "stands among the rows of numbers. Mend or remove it.")
    values = table.values(block.rows)
    if min(values.shape) < 3:
        raise InputError(f"{path} holds {len(values)} × {values.shape[1]} numbers: a line, and not a map.")
    columns, heading = named_columns(table, block.heading, values.shape[1])
    corner = table.corner(block.rows)
    header = Header(path, [*heading, *([corner] if corner else []), *between, *table.footer])
    if (missing := header.get("missing")) is not None:
        values[np.isclose(values, missing, rtol=1e-6, atol=0)] = np.nan
    if columns or is_list(values) or (values.shape[1] == 3 and not header.get("xy pixel", "x pixel", "x field")):
        if corner and corner.text.strip():
            raise corner.refusal(path, "stands where a number should. Mend or remove it.")
        raw = _from_points(path, values, columns, header, channel)
    else:
        if later and not header.get("rows") and min(len(each.rows) for each in table.blocks) > 2:
            _require_one_grid(table)
        raw = _from_grid(table, block, values, header)
    if factor := header.get("factor"):
        raw = replace(raw, values=raw.values * factor, height_unit="nm")
    return replace(raw, against_pitch=header.against_pitch)


def _require_one_grid(table: Table) -> None:
    if len({len(each.rows) for each in table.blocks}) == 1:
        raise InputError(
            f"Line {table.blocks[1].rows[0] + 1} of {table.path} begins another block as long as the first. If they "
            "are one map, remove the line before it; if not, put 'Channel: NAME' above each."
        )


def _in_nm(pitch: tuple[float, float], units: list[str | None]) -> tuple[tuple[float, float], str | None]:
    """Each axis may have its own unit. One that is given alone is for both."""
    across, down = units[0] or units[1], units[1] or units[0]
    return (pitch[0], pitch[1] * NM_PER_UNIT[down] / NM_PER_UNIT[across]) if across and down else pitch, across


def _from_points(path: Path, values: np.ndarray, columns: list[Column], header: Header, wanted: str | None) -> RawMap:
    columns = columns or [Column(f"Column {at + 1}", "xyz"[at : at + 1]) for at in range(values.shape[1])]
    require_no_flags(path, columns, values)
    axes = [column_of(path, columns, role) for role in "xy"]
    others = [at for at, each in enumerate(columns) if each.role not in ("x", "y")]
    heights = [at for at in others if columns[at].role == "z"] or [at for at in others if columns[at].unit]
    others = heights + [at for at in others if at not in heights]
    names = tuple(columns[at].name for at in others)
    if not others or (wanted is None and not heights and len(others) > 1):
        raise InputError(f"No column of {path} is named as the height. Choose among {names} with --channel.")
    chosen = others[0 if wanted is None else chosen_channel(path, names, wanted)]
    grid, pitch = gridded(path, values[:, [*axes, chosen]])
    units = [
        columns[at].unit or header.get(f"{role} unit", *["xy unit"] * (role != "z"), "unit")
        for role, at in zip("xyz", (*axes, chosen), strict=True)
    ]
    if (stated := _stated_pitch(header, grid.shape)) and not any(units[:2]) and np.allclose(pitch, 1):
        pitch, units[:2] = stated, ("nm", "nm")  # the columns count pixels
    if (count := header.get("rows")) and count not in (len(grid), len(values)):
        raise header.refusal("rows", f"does not fit the {len(grid)} rows that follow. Is the file whole?")
    return RawMap("x, y and z in text", grid, units[2], *_in_nm(pitch, units), columns[chosen].name, names)


def _from_grid(table: Table, block: Block, values: np.ndarray, header: Header) -> RawMap:
    corner = table.corner(block.rows)
    heights, along_axes = _without_axes(values, corner is not None)
    if corner and corner.text.strip() and heights.shape == values.shape:
        raise corner.refusal(table.path, "stands where a height should, and no axes follow it. Mend or remove it.")
    for name, count in zip(("rows", "columns"), heights.shape, strict=True):
        if header.get(name) not in (None, count):
            raise header.refusal(name, f"does not fit the {count} {name} that follow. Is the file whole?")
    units = [header.get(f"{axis} unit", "xy unit", "unit") for axis in "xy"]
    pitch, unit = _in_nm(along_axes, units) if along_axes else (None, None)
    if stated := _stated_pitch(header, heights.shape):
        if pitch and unit and not np.allclose(np.multiply(pitch, NM_PER_UNIT[unit]), stated, rtol=0.05):
            header.against_pitch = f"The axes of {table.path} and its header give different pixel sizes."
        pitch, unit = stated, "nm"
    return RawMap("a grid in text", heights, header.get("z unit", "unit"), pitch, unit)


def _step(axis: np.ndarray) -> float | None:
    """Of evenly spaced numbers, as far as their rounding allows."""
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    is_even = step != 0 and np.abs(axis - axis[0] - step * np.arange(len(axis))).max() < 0.25 * abs(step)
    return float(step) if is_even else None


def _without_axes(values: np.ndarray, has_corner: bool) -> tuple[np.ndarray, tuple[float, float] | None]:
    """A first row or column that is evenly spaced, where the last is not, holds positions and not heights."""
    across, down = _step(values[0, 1:]), _step(values[1:, 0])
    if not (has_corner and across and down):
        across = across if values.shape[1] > _LEAST_AXIS and _step(values[-1, 1:]) is None else None
        down = down if len(values) > _LEAST_AXIS and _step(values[1:, -1]) is None else None
    values = values[bool(across) :, bool(down) :]
    if across and down:
        return values[:: int(np.sign(down)), :: int(np.sign(across))], (abs(across), abs(down))
    return values, None


def _stated_pitch(header: Header, shape: tuple[int, ...]) -> tuple[float, float] | None:
    """In nm, from a header that gives the pixel or, as Gwyddion's does, the field."""
    across, down = (
        header.get(f"{axis} pixel", "xy pixel") or (header.get(f"{axis} field") or 0) / count
        for axis, count in zip("xy", shape[::-1], strict=True)
    )
    return (across, down) if across and down else None


def _read_wyko(table: Table, channel: str | None) -> RawMap:
    """Each row is one x. The second flag of the first line says whether heights are in nm or in waves."""
    path, first = table.path, table.blocks[0].heading[0]
    flags = first.text.removeprefix(_WYKO_MARK).replace(",", " ").split()
    keys = {cells[0].strip(): cells[-1] for line in table.blocks[0].heading if (cells := _tabbed(line))}
    if flags[0] != "0":
        raise first.refusal(path, "is not Wyko's array form. Export the map as an array, or as OPD.")
    names = tuple(_tabbed(block.heading[-1])[0] for block in table.blocks if block.heading)
    block = [each for each in table.blocks if each.heading][at := chosen_channel(path, names, channel)]
    values = table.values(block.rows)
    if values.shape != (int(keys["X Size"]), int(keys["Y Size"])):
        raise block.heading[-1].refusal(path, "is not followed by the rows and columns that the header states.")
    nm_per_count = 1.0 if flags[1] == "1" else float(keys["Wavelength"]) / float(keys.get("Mult", 1))
    pitch = (float(keys["Pixel_size"]),) * 2 if "Pixel_size" in keys else None
    # Programs disagree on which axis it stretches.
    against = f"{path} states an Aspect other than 1." * (float(keys.get("Aspect", 1)) != 1)
    return RawMap("Wyko text", values.T * nm_per_count, "nm", pitch, "mm", names[at], names, against_pitch=against)


def _tabbed(line: Line) -> list[str]:
    return line.text.strip().split("\t")
