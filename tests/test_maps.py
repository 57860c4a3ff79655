"""Maps in other programs' files, and our own exports read back."""

import contextlib
import json

import gwyfile
import h5py
import numpy as np
import pytest
import x3pio
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from surfalize import Surface

from fpt_instrument import HeightMap, InputError, export, measure, read_map, run_recipe, solve

from .maps import PIXEL_UM, draw, write_result
from .support import fpt, read

HEIGHTS = np.random.default_rng(0).normal(0, 40, (12, 9)).round(2)
HEIGHTS[3, 4] = HEIGHTS[0, 0] = HEIGHTS[-1, -1] = np.nan


@pytest.mark.parametrize("suffix", ["x3p", "gsf", "tif", "csv", "h5"])
def test_our_exports_come_back_whole(tmp_path, suffix):
    height = draw()
    doubt = np.where(np.hypot(*np.gradient(height)) > 20, 64, 0)
    doubt[:9, :9] = 4
    export(
        write_result(tmp_path / "r.h5", height, doubt, warnings=["It does not fit."]), out := tmp_path / f"map.{suffix}"
    )
    back = read_map(out)
    assert np.array_equal(back.seen, doubt != 4) and np.allclose(
        back.height_nm[back.seen], height[back.seen], atol=1e-3
    )
    pad = measure(out, "feature", at_um=(20, 18))
    assert pad.width_um == pytest.approx(12, abs=0.1) and pad.doubtful


@pytest.mark.parametrize(
    ("separator", "point", "missing", "encoding", "header"),
    [
        (";", ",", "n/a", "cp1252", "Höhe;;;;;;;;\r\n;;;;;;;;\r\n"),
        (",", ".", "", "utf-8-sig", ""),
        ("\t", ",", "#N/A", "utf-16", "Sample 7\n12 9\n"),
        ("  ", ".", "NaN", "utf-8", "# 1 2 3\n"),
        (", ", ".", "nan", "utf-8", "a,b,c,d,e,f,g,h,i\n"),
    ],
)
def test_a_grid_reads_as_people_save_it(tmp_path, separator, point, missing, encoding, header):
    rows = (
        separator.join(missing if np.isnan(each) else str(each).replace(".", point) for each in row) for row in HEIGHTS
    )
    (path := tmp_path / "map.txt").write_text(header + "\r\n".join(rows), encoding, newline="")
    assert np.allclose(read_map(path, pixel_size_um=1, height_unit="nm").height_nm, HEIGHTS, equal_nan=True)


def test_points_in_any_order_with_some_left_out_and_units_in_their_heading(tmp_path):
    rows, columns = np.nonzero(np.isfinite(HEIGHTS))
    points = np.random.default_rng(0).permutation(
        np.c_[5 + 0.002 * columns, 0.003 * rows, HEIGHTS[rows, columns] / 1e3]
    )
    np.savetxt(path := tmp_path / "map.xyz", points, header="x (mm) y (mm) z [µm]", encoding="utf-8")
    found = read_map(path)
    assert np.allclose(found.height_nm, HEIGHTS, equal_nan=True) and found.pitch_um == pytest.approx((2, 3))


def test_titles_that_are_lined_up_with_doubled_tabs_name_their_own_columns(tmp_path):
    rows = (f"{column / 2}\t{row / 2}\t{height}" for (row, column), height in np.ndenumerate(HEIGHTS))
    (path := tmp_path / "map.txt").write_text("\n".join(["X[µm]\t\tY[µm]\t\tZ[nm]", "", *rows]), "utf-8")
    assert np.allclose(read_map(path).height_nm, HEIGHTS, equal_nan=True)


@pytest.mark.parametrize(("row", "cause"), [("1,2,3", "Line 3 .* 3 cells"), ("1,2,x7,4", "Line 3 .* 'x7'")])
def test_a_bad_row_is_named_and_never_dropped(tmp_path, row, cause):
    (path := tmp_path / "map.csv").write_text("\n".join(["5,1,7,2", "3,9,4,4", row, "8,1,1,6", "2,7,3,3"]))
    with pytest.raises(InputError, match=cause):
        read_map(path, pixel_size_um=1, height_unit="nm")


@settings(max_examples=80)
@given(
    st.sampled_from(["csv", "gsf", "x3p", "tif"]),
    st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=6)), max_size=4),
    st.floats(0.3, 1.5),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, suffix, changes, kept):
    export(HeightMap(HEIGHTS, 0.5), path := tmp_path_factory.getbasetemp() / f"fuzzed.{suffix}", force=True)
    data = bytearray(path.read_bytes())
    for place, new in changes:
        data[int(place * len(data)) : int(place * len(data)) + 3] = new
    path.write_bytes(data[: int(kept * len(data))])
    with contextlib.suppress(InputError):
        assert read_map(path).relief_nm.ndim == 2


def test_heights_far_from_zero_lose_nothing(tmp_path):
    x3pio.write(path := tmp_path / "far.x3p", 0.3 + 1e-9 * draw(), x_scale=PIXEL_UM * 1e-6, y_scale=PIXEL_UM * 1e-6)
    export(path, tmp_path / "again.x3p")
    assert np.allclose(read_map(tmp_path / "again.x3p").height_nm, 3e8 + draw(), rtol=0, atol=1e-3)


def test_units_that_are_missing_are_asked_for_and_absurd_ones_questioned(tmp_path):
    np.save(path := tmp_path / "map.npy", draw())
    assert "--height-unit and --pixel-size" in fpt("measure", "features", path, status=2).stderr
    found = json.loads(fpt("info", path, "--pixel-size", 0.3, "--height-unit", "mm", "--json").stdout)
    assert found["height_unit"] == "mm" and "hard to believe" in found["warnings"][0]


def test_the_channel_of_heights_is_taken_and_another_can_be_chosen(tmp_path):
    file = gwyfile.objects.GwyContainer()
    for number, (name, values) in enumerate((("Amplitude error", -draw()), ("Height", draw()))):
        metres = {axis: gwyfile.objects.GwySIUnit(unitstr="m") for axis in ("si_unit_xy", "si_unit_z")}
        file[f"/{number}/data"] = gwyfile.objects.GwyDataField(1e-9 * values, xreal=8.768e-5, yreal=8.768e-5, **metres)
        file[f"/{number}/data/title"] = name
    file.tofile(str(path := tmp_path / "map.gwy"))
    for channel, height in ((None, 200), ("amplitude error", -200)):
        found = measure(path, "feature", at_um=(20, 18), channel=channel)
        assert found.height_nm == pytest.approx(height, abs=0.3) and (channel or "'height'") in found.read_as.lower()


def test_a_compressed_sur_file_and_a_datx_in_fringes(tmp_path):
    Surface(draw() / 1e3, PIXEL_UM, PIXEL_UM).save(tmp_path / "map.sur", compressed=True)
    converter = np.dtype([("Category", "S12"), ("BaseUnit", "S12"), ("Parameters", "f8", 4)])
    with h5py.File(tmp_path / "map.datx", "w") as file:
        file["MetaData"], file["Data/Surface/one"] = 0, draw() / 275
        for axis, values in zip("XYZ", [(0, 2.74e-7, 0, 0)] * 2 + [(0, 5.5e-7, 0.5, 1)], strict=True):
            file["Data/Surface/one"].attrs[f"{axis} Converter"] = np.array([("", "", values)], converter)
        file["Data/Surface/one"].attrs["Unit"] = ["Fringes"]
    for name in ("map.sur", "map.datx"):
        pad = measure(tmp_path / name, "feature", at_um=(20, 18))
        assert (pad.height_nm, pad.width_um) == pytest.approx((200, 12), abs=0.3)


def test_frames_in_memory_become_a_map_in_memory(small):
    frames, dark = read(small.capture, "frames", "dark")
    solved = solve(frames, black_level=dark.mean())
    assert measure(solved, "step", line_um=(1, 17, 20, 17)).step_height_nm == pytest.approx(200, abs=4)
    assert solved.uncertainty_nm.shape == solved.shape and solved.layers["phase"].ndim == 3
    with pytest.raises(InputError, match=r"\(2, 25, rows, columns\)"):
        solve(frames[0])


def test_a_last_column_of_notes_is_passed_over(tmp_path):
    rows = [f'{x / 2},{y / 2},{x * y},"seen, twice"' for y in range(12) for x in range(10)]
    (path := tmp_path / "points.csv").write_text("\n".join(["x (um),y (um),z (nm),Note", *rows]))
    assert np.array_equal(read_map(path).height_nm, np.outer(range(12), range(10)))


def rows_of(values, form="{:.2f}", between="\t"):
    return "".join(between.join(map(form.format, row)) + "\n" for row in values)


WHOLE = np.nan_to_num(HEIGHTS)
GRID, SIZED = rows_of(WHOLE), "Pixel size: 0.5 um\nZ unit: nm\n"
POINTS = np.array([(column / 2, row / 2, z, 100 + row) for (row, column), z in np.ndenumerate(WHOLE)])
JITTER = np.random.default_rng(1).normal(0, 0.01, POINTS.shape) * (1, 1, 0, 0)
GWYDDION = "# Channel: {}\n# Width: 4.5 µm\n# Height: 6 µm\n# Value units: nm\n"
WYKO = "Wyko ASCII Data File Format 0\t0\t1\nX Size\t9\nY Size\t12\nPixel_size\t7\t4\t0.0005\nWavelength\t7\t4\t500\n"
UNDERSTOOD = {
    "columns by name": "Y (um),Intensity,Height (nm),X (um)\n" + rows_of(POINTS[:, [1, 3, 2, 0]], between=","),
    "a row of units": "x;y;z\nmm;µm;nm\n" + rows_of(POINTS[:, :3] / (1e3, 1, 1), "{:.5f}", ";"),
    "jitter": "x/um y/um z/nm\n" + rows_of(POINTS[:, :3] + JITTER[:, :3], "{:.4f}", " "),
    "a unit in a comment": "Comment: step height in mm is 2\n" + SIZED + GRID,
    "a unit in the footer": "Pixel size (µm)\t0.5\n" + GRID + "Z unit = nm\n",
    "a value for missing points": SIZED + "NODATA_value -9999\n" + rows_of(np.nan_to_num(HEIGHTS, nan=-9999)),
    "two channels": GWYDDION.format("Phase") + rows_of(-WHOLE) + "\n" + GWYDDION.format("Height") + GRID,
    "Wyko": f"{WYKO}RAW_DATA\t3\t432\t\n{rows_of(WHOLE.T / 500, '{:.6f}')}Intensity\t3\t432\t\n{rows_of(-WHOLE.T)}",
}
REFUSED = {
    "Line 3 .* thousands": SIZED + rows_of(2000 + WHOLE, "{:,.0f}"),
    "Line 3 .*Z scale": SIZED + "Z scale: 0.1\n" + GRID,
    "Line 3 .*Aspect.*--pixel-size": SIZED + "Aspect: 2\n" + GRID,
    "Line 3 .*contradicts line 2": SIZED + "Value units: um\n" + GRID,
    "Line 3 .*12 rows": SIZED + "Rows: 20\n" + GRID,
    "Line 15 .*2 cells": SIZED + GRID + "1.5\t2",
    "Line 3 .*'x7'": SIZED + "1\t2\tx7\t4\t5\t6\t7\t8\t9\n" + GRID,
    "Line 14 .*within a number": SIZED + rows_of(WHOLE, "{:.3e}")[:-4],
    "Line 16 .*another block": SIZED + GRID + "\n" + GRID,
    "Line 15 .*among the rows": SIZED + GRID + "second try\n" + GRID,
    "'Valid'.*marks": "x (um)\ty (um)\tz (nm)\tValid\n" + rows_of(POINTS % (99, 99, 99, 2)),
}


@pytest.mark.parametrize("trait", UNDERSTOOD)
def test_what_a_text_file_states_is_understood(tmp_path, trait):
    (path := tmp_path / "map.txt").write_text(UNDERSTOOD[trait], "utf-8")
    found = read_map(path)
    assert found.pitch_um == pytest.approx((0.5, 0.5), rel=0.003)
    assert np.allclose(found.height_nm, HEIGHTS if "missing" in trait else WHOLE, atol=1e-3, equal_nan=True)


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_understood_is_refused_by_its_line(tmp_path, cause):
    (path := tmp_path / "map.txt").write_text(REFUSED[cause], "utf-8")
    with pytest.raises(InputError, match=cause):
        read_map(path)


def test_gwyddions_mask_hides_a_fill_and_no_feature(tmp_path):
    mask = np.abs(height := draw()) > 50
    for stored, count in ((height, 5), (np.where(mask, 0, height), 0)):
        file = gwyfile.objects.GwyContainer()
        for key, values in (("/0/data", 1e-9 * stored), ("/0/mask", 1.0 * mask)):
            metres = {axis: gwyfile.objects.GwySIUnit(unitstr="m") for axis in ("si_unit_xy", "si_unit_z")}
            file[key] = gwyfile.objects.GwyDataField(values, xreal=8.768e-5, yreal=8.768e-5, **metres)
        file.tofile(str(path := tmp_path / "map.gwy"))
        found = read_map(path)
        assert np.allclose(found.height_nm, height if count else np.where(mask, np.nan, height), 0, 1e-3, True)
        assert any("mask" in each for each in found.warnings) == bool(count)


@pytest.mark.parametrize(("size", "ratio", "down_um"), [("8 8", "4:1", 0.25), ("8 2", "4:1", 0.25), ("8 8", "1:1", 1)])
def test_a_nanoscopes_stated_size_is_checked_against_its_aspect_ratio(tmp_path, size, ratio, down_um):
    counts = np.arange(8 * 32, dtype="<i2").reshape(8, 32)
    lines = (
        "*File list|Version: 0x05120000|*Scanner list|@Sens. Zscan: V 10 nm/V|*Ciao image list|Data offset: 1024|"
        f"Data length: {counts.nbytes}|Bytes/pixel: 2|Samps/line: 32|Number of lines: 8|Aspect ratio: {ratio}|"
        f'Scan size: {size} ~m|@2:Image Data: S [Height] "Height"|'
        "@2:Z scale: V [Sens. Zscan] (0.006 V/LSB) 440 V|*File list end"
    )
    header = "".join(f"\\{each}\r\n" for each in lines.split("|")).encode()
    (path := tmp_path / "scan.001").write_bytes(header.ljust(1024, b"\0") + counts.tobytes())
    assert read_map(path).pitch_um == pytest.approx((0.25, down_um))


def read_array(tmp_path, height):
    np.save(path := tmp_path / "map.npy", height)
    return read_map(path, pixel_size_um=PIXEL_UM, height_unit="nm")


def test_a_fill_around_a_round_part_is_no_surface(tmp_path):
    radius_um = PIXEL_UM * np.hypot(*np.ogrid[-80:80, -80:80])
    lens = 5000 - radius_um**2 / (2 * 2000) * 1e3 + np.random.default_rng(0).normal(0, 0.3, radius_um.shape)
    heights = read_array(tmp_path, np.where(radius_um < 20, lens, 0).round(2))
    assert np.array_equal(heights.seen, radius_um < 20) and "exactly 0 nm" in heights.warnings[0]
    assert measure(heights, "form").radius_um == pytest.approx(2000, rel=0.01)


def test_a_pad_that_is_cut_off_at_the_instruments_range_does_not_pass(tmp_path):
    check = 'kind = "feature"\nat_um = [62, 58]\nlimits.height_nm = { min = 240, max = 260 }'
    (recipe := tmp_path / "pad.toml").write_text(f"[[checks]]\n{check}")
    assert run_recipe(recipe, read_array(tmp_path, np.minimum(draw(), 250))).verdict == "cannot tell"


def test_level_ground_is_kept_where_the_map_is_computed_or_coarsely_stored(tmp_path):
    y, x = np.mgrid[:320, :320]
    grating = ndimage.gaussian_filter(100.0 * ((x + 0.37 * y) % 36 < 18), 1)
    lens = np.maximum(900 - 0.04 * np.hypot(x - 160, y - 160) ** 2, 0).round(3)
    half_rough = np.random.default_rng(0).normal(0, np.where(x < 160, 0.25, 9)).round()
    for height in (draw(noise_nm=0), (draw() / 2).round() * 2, grating, lens, half_rough):
        assert read_array(tmp_path, height).seen.all()
