"""A process engineer's questions: features' shapes, sets, form, texture, lots and their report."""

import csv
import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from surfalize import Surface

from benchmarks.drawn import PIXEL_UM, Shape, drawn
from fpt_instrument import HeightMap, measure, run_recipe

from .maps import draw, write_result
from .support import fpt, tool

Y, X = np.indices((320, 320)) * PIXEL_UM
NOISE = np.random.default_rng(0).normal(0, 0.2, X.shape)
GRID = [Shape("disc", complex(x, y), 8, 8, 300 + 0.2 * x) for x in range(12, 80, 16) for y in range(12, 80, 16)]


def test_dishing_sidewall_and_three_widths():
    radius = np.hypot(X - 44, Y - 44)
    dished = measure(
        HeightMap(NOISE - (radius < 9) * (40 + 7 * (1 - radius**2 / 81)), PIXEL_UM), "feature", at_um=(44, 44)
    )
    assert (
        dished.dishing_nm == pytest.approx(-7, abs=dished.dishing_uncertainty_nm + 0.1) and dished.sidewall_deg is None
    )
    frustum = np.clip(1e3 * np.tan(np.radians(4)) * (14 - np.maximum(abs(X - 44), abs(Y - 44))), 0, 300)
    found, run = measure(HeightMap(NOISE + frustum, PIXEL_UM), "feature", at_um=(44, 44)), 0.3 / np.tan(np.radians(4))
    assert found.sidewall_deg == pytest.approx(4, rel=0.02)
    assert (found.top_width_um, found.width_um, found.bottom_width_um) == pytest.approx(
        28 - run * np.array([1.8, 1, 0.2]), abs=0.15
    )


def test_statistics_of_a_chosen_set():
    pads = [replace(each, height_nm=each.height_nm + 20 * (each.centre == 44 + 44j)) for each in GRID[1:]]
    dirt = [
        Shape("particle", 20 + 20j, 0.8, 0.8, 90),
        Shape("particle", 52 + 36j, 1.4, 1.4, 90),
        Shape("box", 36 + 44j, 0.6, 50, -50),
    ]
    heights = drawn(pads + dirt, 0, flawed=False)
    found = measure(heights, "features", kinds=["pad"]).statistics
    assert (found.count, found.missing) == (24, 1) and found.missing_um[0] == pytest.approx([12, 12], abs=0.1)
    assert (found.pitch_um, found.coplanarity_nm) == pytest.approx((16, 20), abs=0.5)
    sizes = measure(heights, "features", kinds=["particle", "scratch"]).statistics.sizes
    assert [(each.kind, each.from_um) for each in sizes][:2] == [("particle", 0.5), ("particle", 1)] and sizes[
        2
    ].kind == "scratch"
    assert sizes[0].per_mm2 == pytest.approx(1e6 / (320 * PIXEL_UM) ** 2, rel=1e-3)


def test_radius_sag_and_astigmatism():
    lens = NOISE - 1e3 * ((X - 30) ** 2 / (2 * 400) + (Y - 50) ** 2 / (2 * 500))
    found = measure(HeightMap(lens, PIXEL_UM), "form", region_um=(20, 40, 20, 20))
    assert (
        found.principal_radii_um == pytest.approx([400, 500], rel=0.002) and abs(found.astigmatism_angle_deg - 90) > 89
    )
    assert (found.radius_um, found.sag_nm, found.astigmatism_nm) == pytest.approx((444.4, 225, 50), rel=0.003)
    assert measure(HeightMap(draw(), PIXEL_UM), "form").radius_um is None


@pytest.mark.parametrize("kind", ["isotropic", "directional", "skewed"])
def test_texture_agrees_with_surfalize(kind):
    noise = np.random.default_rng(2).normal(size=(640, 640))
    height = ndimage.gaussian_filter(noise, (2, 9) if kind == "directional" else 3)
    height = ndimage.rotate(height, 30 * (kind == "directional"), reshape=False)[120:-120, 120:-120] / height.std()
    height = 20 * (np.exp(0.6 * height) if kind == "skewed" else height)
    ours, theirs = measure(HeightMap(height, PIXEL_UM), "roughness"), Surface(height / 1e3, PIXEL_UM, PIXEL_UM).level()
    names = "sp_nm sv_nm sdq sdr_percent sal_um str sk_nm spk_nm svk_nm smr1_percent smr2_percent sxp_nm "
    names += "vmp_nm vmc_nm vvc_nm vvv_nm"
    for name in names.split():
        expected = getattr(theirs, name.partition("_")[0].capitalize())() * (1e3 if name.endswith("_nm") else 1)
        assert ours[name] == pytest.approx(expected, rel=0.02), name


def test_the_direction_of_a_texture_agrees_with_surfalize():
    height = NOISE + 10 * np.sin(2 * np.pi * (14 * X + 24 * Y) / (320 * PIXEL_UM))
    assert measure(HeightMap(height, PIXEL_UM), "roughness").std_deg == pytest.approx(
        Surface(height, 1, 1).Std(), abs=1
    )


def test_rz_and_the_spectrum_as_a_table(tmp_path):
    path = write_result(tmp_path / "r.h5", np.where(X < 35, 4, 10) * np.cos(2 * np.pi * X / 2.192))
    assert measure(path, "line-roughness", line_um=(0, 9, 87.4, 9)).rz_nm == pytest.approx(
        (2 * 8 + 3 * 20) / 5, abs=0.3
    )
    fpt("measure", "roughness", path, "--csv", tmp_path / "spectrum.csv")
    peak = max(
        csv.DictReader((tmp_path / "spectrum.csv").read_text("utf-8-sig").splitlines()),
        key=lambda row: float(row["power_nm2_um2"]),
    )
    assert float(peak["frequency_per_um"]) == pytest.approx(1 / 2.192, rel=0.05) and "Hann" in peak["method"]


@pytest.fixture(scope="module")
def lot(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("lot") / "lot").mkdir()
    for die in range(1, 13):
        height = draw([(20, 18, 12, 16, 215 - 2 * die)], side_px=260)
        write_result(folder / f"die{die}.h5", height, sample=f"晶圆<b>{die}", wafer="W3", die=[die % 4, die // 4])
    recipe = folder.with_name("recipe.toml")
    fpt(
        "measure",
        "feature",
        folder / "die1.h5",
        "--at",
        12,
        10,
        "--add-to",
        recipe,
        "--limits",
        194,
        230,
        "--name",
        "=焊盘",
    )
    return folder, recipe


def test_a_lot_is_in_natural_order_and_gives_its_capability(lot, tmp_path):
    folder, recipe = lot
    done = fpt(
        "measure", "recipe", recipe, *sorted(folder.glob("*.h5")), "--statistics", tmp_path / "lot.csv", status=3
    )
    assert "order of their names" in done.stdout and "repeatability" not in done.stdout
    (row,) = csv.DictReader((tmp_path / "lot.csv").read_text("utf-8-sig").splitlines())
    figures = [float(row[name]) for name in ("drift_per_sample", "minimum", "maximum", "ppk", "cpk")]
    assert (
        figures == pytest.approx([-2, 191, 213, 8 / (3 * 2 * 13**0.5), 8 / (3 * 2 / 1.128)], rel=0.01)
        and row["check"] == "'=焊盘"
    )


def test_times_of_capture_order_a_lot_across_time_zones(lot, tmp_path):
    for name, time in (("a", "2026-03-29T02:30:00+00:00"), ("b", "2026-03-29T03:10:00+02:00")):
        write_result(tmp_path / f"{name}.h5", draw(side_px=260), sample="standard", captured=time)
    series = run_recipe(lot[1], tmp_path, keep=False)
    assert [run.result[-4] for run in series.runs] == ["b", "a"] and series.order == "time" and series.one_sample


@pytest.mark.thorough
def test_a_lots_report_says_why_in_any_script(lot, tmp_path):
    Image.new("RGB", (90, 30), "teal").save(logo := tmp_path / "logo.jpg")
    options = lot[0], "--recipe", lot[1], "--title", "批次 <17>", "--lab", "Lab & Co", "--logo", logo, "--json"
    assert json.loads(fpt("report", *options, "--out", tmp_path / "lot.html").stdout)["verdict"] == "fail"
    assert "晶圆&lt;b&gt;12" in (tmp_path / "lot.html").read_text("utf-8")
    fpt("report", *options, "--out", tmp_path / "lot.pdf")
    text = subprocess.run(
        [tool("pdftotext"), "-layout", tmp_path / "lot.pdf", "-"], capture_output=True, encoding="utf-8"
    ).stdout
    assert all(
        words in text
        for words in ("批次 <17>", "Lab & Co", "FAIL: 9 of 12 pass", "晶圆<b>12", "limits 194 to 230", "SHA-256")
    )
