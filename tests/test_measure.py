"""Steps, features, form and roughness."""

import csv
import json
import shutil

import numpy as np
import pytest
from scipy import ndimage
from surfalize import Surface

from fpt_instrument import HeightMap, InputError, measure

from .maps import CHIP, PIXEL_UM, draw, write_result
from .support import fpt, read

AXIS_UM = np.arange(320) * PIXEL_UM


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("chip") / "chip.h5", draw())


@pytest.mark.parametrize(
    ("line", "kind", "height"),
    [((1, 17, 20, 17), "ridge", 200), ((18, 10, 29, 10), "groove", -420), ((11, 17, 20, 17), "single step", -200)],
)
def test_solved_steps_lie_within_their_uncertainty(small, line, kind, height):
    step = measure(small.result, "step", line_um=line)
    assert (step["kind"], step["doubtful"]) == (kind, False)
    assert abs(step["step_height_nm"] - height) < step["expanded_uncertainty_nm"] < 8
    assert step["expanded_uncertainty_nm"] == pytest.approx(2 * np.linalg.norm(list(step["budget"].values())), abs=0.02)


def test_a_solved_map_has_its_features_and_no_others(small):
    found = measure(small.result, "features")["features"]
    found = sorted((each["width_um"], each["height_nm"]) for each in found)
    assert np.allclose(found, [(3, -420), (4, 90), (8, 200)], atol=(0.3, 6))


def test_a_line_across_several_features_gives_each(chip):
    found = measure(chip, "step", line_um=(5, 22, 85, 22), width_um=3)
    assert [each["step_height_nm"] for each in found["steps"]] == pytest.approx([200, -420, 90], abs=0.5)
    assert found["step_height_nm"] == pytest.approx(-420, abs=0.5)


def test_a_step_on_a_slope_ignores_its_rounded_shoulders(tmp_path):
    height = np.tile(3 * AXIS_UM + 80 / (1 + np.exp(5 * (np.abs(AXIS_UM - 15) - 5))), (40, 1))
    found = measure(write_result(tmp_path / "r.h5", height), "step", line_um=(0, 5, 30, 5))
    assert found["step_height_nm"] == pytest.approx(80, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("step", {"line_um": (1, 80, 80, 80)}, "no clear step"),
        ("step", {"line_um": (0, 0, 99, 0)}, "leaves the map"),
        ("feature", {"at_um": (10, 80)}, "No feature"),
        ("roughness", {"s_filter_um": 9, "l_filter_um": 3}, "shorter"),
        ("roughness", {"region": (0, 0, 9, 9)}, "Did you mean `region_um`"),
        ("bumps", {}, "no measurement"),
    ],
)
def test_what_cannot_be_measured_is_refused(chip, kind, options, cause):
    with pytest.raises(InputError, match=cause):
        measure(chip, kind, **options)


@pytest.mark.parametrize("turn_deg", [0, 17])
def test_features_on_a_bowed_and_tilted_map(tmp_path, turn_deg):
    form = 4 * AXIS_UM + 0.08 * (AXIS_UM[:, None] - 30) ** 2
    found = measure(write_result(tmp_path / "r.h5", draw(turn_deg=turn_deg) + form), "features")["features"]
    ours = sorted((each["height_nm"], each["width_um"], each["length_um"], each["volume_um3"]) for each in found)
    true = sorted((nm, min(sides), max(sides), abs(nm) * np.prod(sides) / 1e3) for _, _, *sides, nm in CHIP)
    assert np.allclose(ours, true, atol=(0.5, 0.15, 0.15, 0.5))


def test_a_plateau_of_half_the_field_is_not_measured_against_extrapolated_ground(tmp_path):
    height = np.tile(np.where(AXIS_UM > 48, 400, 6 * np.cos(AXIS_UM / 10)), (320, 1))
    (found,) = measure(write_result(tmp_path / "r.h5", height), "features")["features"]
    assert found["height_nm"] == pytest.approx(400, abs=8) and found["cut_by_border"]


def test_stairs_and_a_dome_are_told_apart(tmp_path):
    height = draw([(15 + 10 * index, 20, 10, 20, 100 * (index + 1)) for index in range(3)])
    height += 300 * np.maximum(1 - ((AXIS_UM - 55) ** 2 + (AXIS_UM[:, None] - 60) ** 2) / 100, 0)
    found = measure(write_result(tmp_path / "r.h5", height), "features")["features"]
    assert [each["kind"] for each in found] == ["pad", "pad", "pad", "bump"]
    assert [each["height_nm"] for each in found] == pytest.approx([100, 200, 300, 300], abs=8)


@pytest.mark.parametrize(("form", "curvature"), [("plane", 0), ("sphere", 0.05), ("polynomial", 0.05)])
def test_form_is_removed_without_changing_the_file(tmp_path, form, curvature):
    height = draw() + 3 * AXIS_UM - 2 * AXIS_UM[:, None] + curvature * (AXIS_UM**2 + AXIS_UM[:, None] ** 2)
    path, regions = write_result(tmp_path / "r.h5", height), {"top_um": (57, 52, 9, 9), "base_um": (2, 70, 9, 9)}
    assert measure(path, "regions", **regions, levelling={"form": form})["step_height_nm"] == pytest.approx(
        310, abs=0.3
    )
    zeroed = measure(path, "profile", line_um=(2, 80, 80, 80), levelling={"form": form, "zero_um": (57, 52, 9, 9)})
    assert np.allclose(zeroed["height_nm"], -310, atol=2) and np.allclose(read(path, "height_nm"), height)


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    noise = np.random.default_rng(1).normal(size=(2, 500, 600))
    height = 60 * ndimage.gaussian_filter(noise[0], 2) + 600 * ndimage.gaussian_filter(noise[1], 25)
    return write_result(tmp_path_factory.mktemp("rough") / "rough.h5", height), height


@pytest.mark.parametrize(("short", "long"), [(None, None), (2.5, None), (None, 25), (2.5, 25)])
def test_filtered_roughness_agrees_with_surfalize(rough, short, long):
    ours = measure(rough[0], "roughness", s_filter_um=short, l_filter_um=long)
    theirs = Surface(rough[1], PIXEL_UM, PIXEL_UM).level()
    theirs = theirs.filter("lowpass", short) if short else theirs
    theirs = theirs.filter("highpass", long) if long else theirs
    assert [ours[name] for name in ("sa_nm", "sq_nm", "sz_nm", "sku")] == pytest.approx(
        [theirs.Sa(), theirs.Sq(), theirs.Sz(), theirs.Sku()], rel=0.01
    )


@pytest.mark.parametrize("is_round", [False, True])
def test_form_does_not_leak_through_the_l_filter(is_round):
    y, x = np.mgrid[-1:1:320j, -1:1:320j]
    texture = np.where(is_round & (np.hypot(x, y) > 0.9), np.nan, np.random.default_rng(0).normal(0, 1, x.shape))
    form = 100 * (x * x + y * y) + 80 * x * y + 5 * x**3
    assert measure(HeightMap(texture + form, PIXEL_UM), "roughness", l_filter_um=25).sq_nm == pytest.approx(1, abs=0.03)


def test_a_slanted_line_on_a_tilted_map_keeps_its_roughness_and_a_short_one_says_so():
    heights = HeightMap(np.random.default_rng(0).normal(0, 1, (320, 320)) + 40 * AXIS_UM, PIXEL_UM)
    long, short, shorter = (
        measure(heights, "line-roughness", line_um=(5, 5, 30, 80), l_filter_um=cutoff) for cutoff in (15, 50, 200)
    )
    assert long.rq_nm == pytest.approx(1, abs=0.1) and not long.warnings
    assert "1 of the 5" in short.warnings[0] and not short.doubtful and shorter.doubtful


def test_a_sine_gives_its_known_roughness_and_curves(tmp_path):
    path = write_result(tmp_path / "r.h5", np.tile(10 * np.cos(2 * np.pi * (AXIS_UM + 0.137) / 5.48), (320, 1)))
    line = measure(path, "line-roughness", line_um=(0, 9, AXIS_UM[-1], 9), l_filter_um=5.48)
    assert (line["ra_nm"], line["rq_nm"]) == pytest.approx((10 / np.pi, 5 / np.sqrt(2)), rel=0.01)
    curves = measure(path, "roughness", curves=True)["curves"]
    assert curves["frequency_per_um"][np.argmax(curves["power_nm2_um2"])] == pytest.approx(1 / 5.48, rel=0.05)
    assert np.interp(25, curves["material_ratio_percent"], curves["material_height_nm"]) == pytest.approx(7.07, abs=0.1)
    assert sum(curves["histogram_share"]) == pytest.approx(1, abs=0.01)


def test_doubt_stands_beside_the_number(tmp_path):
    warned = write_result(tmp_path / "warned.h5", draw(), warnings=["The colours are swapped."])
    done = fpt("measure", "step", warned, "--line", 8, 18, 32, 18)
    assert "nm (95 %)  DOUBTFUL" in done.stdout and "swapped" in done.stderr
    marked = write_result(tmp_path / "marked.h5", draw(), doubt=4 * (np.abs(draw() - 200) < 20))
    found = json.loads(fpt("measure", "step", marked, "--line", 8, 18, 32, 18, "--json").stdout)
    assert found["doubtful"] and found["expanded_uncertainty_nm"] > 200 and "unreliable" in found["warnings"][0]


def test_features_as_a_table_a_picture_and_in_the_report(small, tmp_path):
    result = shutil.copy(small.result, tmp_path / "result.h5")
    (tmp_path / "report.html").write_text("<h2>Settings</h2>")
    fpt("measure", "features", result, "--csv", tmp_path / "f.csv", "--plot", tmp_path / "f.png", "--keep")
    rows = list(csv.DictReader((tmp_path / "f.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 3 and (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    measure(result, "step", line_um=(1, 17, 20, 17), keep=True)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert report.count("<h3>") == 2 and f"{float(rows[0]['height_nm']):+.1f}" in report
