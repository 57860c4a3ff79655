"""The page drops no work in silence, shows nothing that is not so, and refuses early."""

import csv
import re
import subprocess
from pathlib import Path

import gwyfile
import numpy as np
import pytest
import tifffile
from PIL import Image
from playwright.sync_api import expect

from fpt_instrument import HeightMap, export
from fpt_instrument.doubt import Doubt

from .browser import (
    accept,
    choose,
    downloaded,
    drag_on,
    figure,
    give_files,
    look,
    opened,
    press,
    shown,
    tab,
    type_in,
)
from .maps import CHIP, PIXEL_UM, damage, draw, write_result
from .pages import DRAWN_UM, OVER_PAD, pixels
from .support import tool

RED, TOP_OF_SCALE = (255, 123, 114), (253, 231, 37)


def count_of(colour, image):
    return np.count_nonzero(np.abs(np.asarray(image, int)[..., :3] - colour).max(axis=-1) < 8)


def values_in(page, label):
    return [each.input_value() for each in page.get_by_role("group", name=label).locator("input").all()]


def test_every_file_is_tried_and_named_and_none_is_copied_twice(page, idle, tmp_path):
    paths = [write_result(tmp_path / f"{name}.h5", draw(side_px=128)) for name in "abcd"]
    damage(paths[1])
    press(page, "Open files…")
    give_files(page, *paths)
    press(page, "Open")
    expect(page.locator("dialog")).to_contain_text("1 of 4 files did not open")
    expect(page.locator("#opened")).to_have_text(re.compile(r"b\.h5b\.h5 is truncated or damaged.*(.\.h5Opened\.){3}"))
    look(page, tmp_path, "opened")
    accept(page, "Cancel")
    write_result(paths[1], draw(side_px=128))
    press(page, "Open files…")
    give_files(page, *paths)
    accept(page, "Open")
    expect(page.locator("#notice")).to_contain_text("a.h5: Was open already")
    assert sorted(each.name for each in idle.client.datasets()) == list("abcd")


@pytest.mark.thorough
def test_recipes_are_reached_with_nothing_open_and_two_tabs_keep_each_others_limits(
    page, recipe, chromium, idle, tmp_path
):
    def edit(label_and_text, other_label_and_text):
        for each, (label, text) in ((page, label_and_text), (other, other_label_and_text)):
            press(each, "Limits of Pad")
            each.get_by_label(label).first.fill(text)

    with opened(chromium, idle) as other:
        for each in (page, other):
            tab(each, "Lot")
            press(each, "Edit recipes")
        edit(("At most", "220"), ("At least", "180"))
        page.get_by_label("Quantity").last.select_option("width_um")
        page.get_by_label("At least").last.fill("11")
        accept(page, "Save")
        accept(other, "Save")
        expect(page.locator("#checks")).to_contain_text("height (nm) 180 to 220, width (µm) ≥ 11")
        expect(other.locator("#checks")).to_contain_text("180 to 220")
        edit(("At most", "230"), ("At most", "240"))
        accept(page, "Save")
        press(other, "Save")
        expect(other.locator("dialog .warning")).to_contain_text(re.compile("changed elsewhere.*180 to 230"))

    press(page, "Name Pad")
    for name, refusal in (("   ", "“Name” holds only spaces"), ("Slot", "checks are named 'Slot'")):
        page.get_by_label("Name", exact=True).fill(name)
        press(page, "Save")
        expect(page.locator("dialog .warning")).to_contain_text(refusal)
    page.get_by_label("Name", exact=True).fill(" Bond pad ")
    accept(page, "Save")
    press(page, "Rename…")
    page.get_by_label("Name", exact=True).fill("Gold")
    accept(page, "Save")
    expect(page.get_by_label("Recipe", exact=True)).to_have_text("Gold")
    look(page, tmp_path, "recipes")
    text = downloaded(page, "Save file").path().read_text(encoding="utf-8")
    assert all(each in text for each in ('name = "Gold"', 'name = "Bond pad"', "max = 230"))


@pytest.mark.thorough
def test_downloads_after_a_reload_are_as_on_the_screen_to_gwyddion_and_tifffile(page, add, tmp_path):
    flat = draw()
    (tilted := flat + 0.2 * np.arange(320))[300, 40] = 5000
    add("tilted", tilted)
    shown(page, "tilted")
    page.get_by_label("Levelling").select_option("plane")
    page.get_by_label("Spikes").select_option("leave out")
    press(page, "Zero")
    type_in(page, "Drag over what is to be at zero", 58, 52, 8, 12)
    expect(page.locator("#shapes")).to_contain_text("zero")
    assert values_in(page, "Drag over what is to be at zero") == ["58", "52", "8", "12"]
    look(page, tmp_path, "zero")
    press(page, "Done")
    for label, nm in (("Top", "-400"), ("Bottom", "-700")):
        page.get_by_label(f"{label} of the colour scale").fill(nm)
        page.keyboard.press("Enter")
    page.reload()
    shown(page, "tilted")
    expect(page.get_by_label("Top of the colour scale")).to_have_value("-400")
    expect(page.locator("#legend")).to_contain_text("spikes, left out")

    tab(page, "Details")
    for button, suffix in (("Gwyddion", "gsf"), ("X3P", "x3p"), ("TIFF", "tif"), ("Picture", "png")):
        (download := downloaded(page, button)).save_as(tmp_path / f"map.{suffix}")
    assert download.suggested_filename.endswith("_levelled_cleaned.height.png")
    tiff = tifffile.imread(tmp_path / "map.tif")
    known = np.isfinite(tiff)
    assert not known[300, 40] and known.mean() > 0.999 and np.abs(tiff - (flat - 310))[known].max() < 0.5
    for suffix in ("gsf", "x3p"):
        command = [tool("gwyddion"), f"--convert-to-gwy={tmp_path / suffix}.gwy", tmp_path / f"map.{suffix}"]
        subprocess.run([tool("xvfb-run"), "-a", *command], check=True, capture_output=True, timeout=120)
        file = gwyfile.load(f"{tmp_path / suffix}.gwy")
        assert np.allclose(1e9 * file["/0/data"].data[known], tiff[known], atol=1e-3)
        assert np.array_equal(file["/0/mask"].data == 0, known)
    picture = np.array(Image.open(tmp_path / "map.png"))
    assert count_of(TOP_OF_SCALE, picture) > 0.4 * picture[..., 0].size  # the ground lies over the range


def test_doubtful_features_look_so_and_a_filter_stays_with_its_dataset(page, add, tmp_path):
    doubt = np.zeros((320, 320), np.uint8)
    doubt[30:115, 155:174] = Doubt.WRAP
    add("plain", draw())
    add("marked", draw(), doubt)
    choose(page, "marked")
    shown(page, "marked")
    press(page, "All features")
    expect(page.locator("#figure")).to_have_text("5 features, 1 doubtful")
    expect(page.locator("#answer")).to_contain_text("left out of the heights")
    expect(page.locator("#shapes text.doubted")).to_have_text("−420?")
    expect(page.locator("#plots tbody")).to_contain_text(re.compile(r"1[12]\.\d\d × 1[56]\.\d\d ± 0\.\d\d"))
    look(page, tmp_path, "doubted")
    page.set_viewport_size({"width": 1024, "height": 620})
    assert min(page.locator("#map").bounding_box()[side] for side in ("width", "height")) >= 340

    page.get_by_label("Only").select_option("pit")
    expect(page.locator("#view-results")).to_contain_text("nm or more, only pit")
    choose(page, "plain")
    shown(page, "plain")
    press(page, "All features")
    expect(page.locator("#figure")).to_have_text("5 features")


@pytest.mark.thorough
def test_missing_points_are_holes_in_3d_and_gaps_in_a_profile(page, idle, add, tmp_path):
    height = draw([(44, 44, 80, 80, 300)])
    height[120:200, 120:200] = np.nan
    export(HeightMap(height, PIXEL_UM), tmp_path / "holed.gsf")
    idle.upload(tmp_path / "holed.gsf")
    shown(page, "holed")
    for tool_name in ("Ra on a line", "Step"):
        press(page, tool_name)
        type_in(page, "Line (µm)", 1, 44, 86, 44)
        expect(page.locator("#between")).to_contain_text("no height")
        drawn = np.ptp(pixels(page, "#plots .u-over"), axis=-1).max(axis=0) > 60
        tenth = len(drawn) // 10
        assert not drawn[4 * tenth + 5 : 6 * tenth - 5].any() and drawn[2 * tenth : 3 * tenth].all()
    look(page, tmp_path, "gap")
    press(page, "Plot")
    press(page, "3-D")
    expect(page.locator("#cursor")).to_contain_text("Holes were not measured")
    relief = pixels(page, "#relief")
    red, green, blue = np.moveaxis(relief, -1, 0)
    assert np.count_nonzero(red > 100) > 5000 and not ((red > 2 * green + 20) & (red > blue + 10)).any()
    look(page, tmp_path, "holes")


@pytest.mark.thorough
def test_a_retyped_coordinate_follows_the_map_and_a_second_click_keeps_nothing_more(page, add, idle):
    dataset = add("chip", draw())
    shown(page, "chip")
    type_in(page, "Line (µm)", *OVER_PAD)
    page.get_by_label("Line (µm): x1").focus()
    page.keyboard.press("End")
    page.keyboard.press("Backspace")
    page.keyboard.type("8")
    assert figure(page) == pytest.approx(200, abs=1)
    drag_on(page, "#map", DRAWN_UM, (50, 58), (76, 58))
    expect(page.locator("#figure")).to_contain_text(re.compile(r"\+3(09|10)"))
    assert float(values_in(page, "Line (µm)")[0]) == pytest.approx(50, abs=1)

    page.get_by_role("button", name="Keep").dblclick(delay=200)
    expect(page.get_by_role("button", name="Kept")).to_be_disabled()
    page.reload()
    press(page, "Keep")
    expect(page.get_by_role("button", name="Kept")).to_be_disabled()
    expect(page.locator("#kept li")).to_have_count(1)
    assert (idle.data / "datasets" / dataset / "measurements.json").read_text("utf-8").count('"title"') == 1


@pytest.mark.thorough
def test_a_captures_warning_names_its_sample_and_outlasts_its_map(page, add, tmp_path):
    afresh, capture, solving = "The sample has moved. Capture it afresh.", *(f"20260101-000000-00000{n}" for n in "12")
    ids = [add("wafer 7", draw(), Doubt.MISFIT, reliable_share=0, doubts=[])]
    done = {"state": "done", "datasets": ids, "request": {}, "follow_ups": []}
    taken = done | {"id": capture, "kind": "capture", "follow_ups": [solving], "summary": {"warnings": [afresh]}}
    solved = done | {"id": solving, "kind": "reconstruct", "summary": {"reliable_share": 0, "doubts": []}}
    asked = []
    page.route(re.compile(f"/jobs/(capture|{capture})$"), lambda route: route.fulfill(json=taken))
    page.route(f"**/jobs/{solving}", lambda route: asked.append(route))
    tab(page, "Live")
    press(page, "Capture")
    expect(page.locator("#notice")).to_contain_text(f"wafer 7 is captured. {afresh}")
    page.wait_for_timeout(50)
    asked[0].fulfill(json=solved)
    expect(page.locator("#notice")).to_contain_text(f"wafer 7 is solved, and DOUBTFUL. {afresh} Only 0 % of the map")
    expect(page.locator("#doubts")).to_contain_text("Only 0 % of the map is reliable")
    expect(page.locator(".datasets")).to_contain_text("doubtful")
    look(page, tmp_path, "warned")


@pytest.mark.thorough
def test_what_cannot_work_is_refused_in_the_pages_words_and_not_offered_again(page, add, idle, tmp_path):
    tab(page, "Live")
    before, alert = len(idle.client.jobs()), page.locator("#alert")
    page.get_by_label("Sample").fill("   ")
    page.get_by_label("Patterned film").select_option("SiO2")
    page.get_by_label("Thickness").fill("-5")
    type_in(page, "Region (pixels)", 0, 0, 20, 64)
    expect(page.locator("#live-problems")).to_contain_text("20 × 64 pixels is too small")
    for refusal, label, mended in (
        ("“Sample” holds only spaces", "Sample", "A"),
        ("“Thickness (nm)” must be at least 1.", "Thickness", "3e2"),
        ("20 × 64 pixels is too small", "Sample", "B"),
    ):
        press(page, "Capture")
        expect(alert).to_contain_text(refusal)
        page.get_by_label(label).fill(mended)
    look(page, tmp_path, "refused")
    assert len(idle.client.jobs()) == before

    strangers = [add("flat", np.zeros((64, 64))), add("level", np.zeros((64, 64)))]
    idle.post("/jobs/stitch", json={"datasets": strangers})
    expect(page.locator("#jobs .warning")).to_be_visible()
    expect(page.locator("#jobs button")).to_have_text(["Dismiss"])
    press(page, "Dismiss")


@pytest.mark.thorough
def test_a_golden_die_finds_defects_and_teaches_a_recipe_and_an_array_shows_its_cell(page, add, tmp_path):
    pads = [(14 + 10 * column, 14 + 10 * row, 5, 5, 150) for column in range(7) for row in range(7)]
    add("lattice", draw(pads))
    add("good", draw())
    add("clean", draw(shift_um=-3 + 1j))
    add("specked", draw([*CHIP, (40, 72, 1.5, 1.5, 80)], shift_um=4 + 2j))
    choose(page, "specked")
    shown(page, "specked")
    press(page, "Defects")
    golden = page.get_by_label("Golden die")
    golden.select_option(golden.locator("option", has_text="good,").get_attribute("value"))
    type_in(page, "Region (µm)", 36, 66, 16, 16)
    expect(page.locator("#figure")).to_have_text("1 defect")
    expect(page.locator("#plots tbody")).to_contain_text(re.compile(r"\+(79|8[01])\.\d4[34]\.\d, 7[34]\."))
    expect(page.locator("#answer")).to_contain_text("good, laid on this map")
    look(page, tmp_path, "defects")
    assert "departure_nm" in downloaded(page, "CSV").path().read_text(encoding="utf-8")
    press(page, "Add to recipe…")
    accept(page, "Add")
    tab(page, "Recipe")
    for name, verdict in (("specked", "FAIL"), ("clean", "PASS")):
        choose(page, name)
        shown(page, name)
        press(page, "Run")
        expect(page.locator("#verdict")).to_have_text(verdict)

    tab(page, "Measure")
    choose(page, "lattice")
    shown(page, "lattice")
    press(page, "Array")
    expect(page.locator("#figure")).to_have_text(re.compile(r"(10\.0|9\.99)\d* ± "))
    expect(page.locator("#plots .uplot")).to_have_count(2)
    expect(page.locator("#shapes text")).to_have_text("array")
    look(page, tmp_path, "array")


@pytest.fixture
def dies(add, idle):
    """And one capture that is unsolved. The oldest, which the list does not load, are the last captured."""
    idle.upload(Path(__file__).with_name("version_1") / "capture.h5")
    base, pad = (draw([box])[:112, :208] for box in ((45, 20, 4, 14, -420), (20, 18, 12, 16, 1000)))
    times = (f"2026-05-01T{20 - number // 60}:{59 - number % 60:02}:00+00:00" for number in range(119))
    return [add(f"die-{at:03}", base + pad * (205 - at / 6) / 1000, captured=time) for at, time in enumerate(times)]


@pytest.mark.thorough
def test_a_lot_of_120_keeps_its_ticks_and_its_outcome_and_shows_its_failures(dies, page, recipe, idle, tmp_path):
    tab(page, "Lot")
    search, members = page.get_by_label("Search"), page.locator("#members")
    expect(members).to_have_text("120 samples")
    search.fill("die-00")
    page.get_by_label("Tick die-003").check()
    search.fill("die-11")
    page.get_by_label("Tick die-118").check()
    search.fill("die-05")
    expect(page.locator("#ticks")).to_contain_text(re.compile("2 ticked samples.*not listed now: die-003, die-118"))
    press(page, "Run")
    expect(page.locator("#lot-verdict")).to_have_text("1 of 2 pass")
    look(page, tmp_path, "ticks")
    choose(page, "die-050")
    press(page, "Subtract…")
    expect(page.get_by_label("Less").locator("option")).to_have_count(118)
    accept(page, "Cancel")

    tab(page, "Lot")
    search.fill("")
    press(page, "Untick all")
    expect(members).to_have_text("120 samples")
    with page.expect_request("**/run"):
        press(page, "Run")
    page.wait_for_timeout(300)
    page.reload()
    expect(page.locator("#lot-verdict")).to_have_text(re.compile(r"[78]\d of 120 pass"), timeout=600_000)
    expect(page.locator("#runs")).to_contain_text("has no map")
    expect(page.locator("#view-lot")).to_contain_text("drift +0.167 nm")
    failing, passing = (count_of(RED, pixels(page, f"#trends .plot >> nth={at}")) for at in (0, 1))
    assert failing > 50 and passing == 0
    look(page, tmp_path, "lot-of-120")

    idle.post(f"/datasets/{dies[7]}/rename", json={"name": "=renamed"})
    expect(page.locator("#runs")).to_contain_text("=renamed")
    with downloaded(page, "CSV").path().open(encoding="utf-8-sig", newline="") as file:
        names = {row["result"]: row["sample"] for row in csv.DictReader(file)}
    assert (len(names), names[dies[7]]) == (120, "'=renamed")
    idle.post(f"/recipes/{recipe}/limits", json={"name": "Pad", "limits": {"height_nm": {"min": 100}}})
    expect(page.locator("#lot-verdict")).to_have_text("Out of date")
