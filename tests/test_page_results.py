"""The page with no instrument, on drawn maps."""

import re

import h5py
import numpy as np
import pytest
from playwright.sync_api import expect

from fpt_instrument import read_map
from fpt_instrument.doubt import Doubt

from .browser import (
    Held,
    accept,
    add_check,
    choose,
    downloaded,
    drag,
    drag_on,
    figure,
    give_files,
    look,
    middle_of,
    opened,
    press,
    shown,
    tab,
    type_in,
)
from .maps import CHIP, draw, write_result
from .pages import DRAWN_UM, LOW_CHIP, OVER_BOTH, OVER_PAD, is_marked, pixels


def test_every_tool_measures_and_can_be_worked_by_keyboard(page, add, tmp_path):
    add("chip", draw())
    shown(page, "chip")
    expect(page.locator("#connection")).to_have_text("No instrument")
    drag_on(page, "#map", DRAWN_UM, OVER_PAD[:2], OVER_PAD[2:])
    assert figure(page) == pytest.approx(200, abs=1)
    expect(page.locator("#between")).to_contain_text(re.compile(r"\+(199|20[01])\."))
    look(page, tmp_path, "step")
    page.get_by_role("slider", name="Cursor 2").focus()
    for _ in range(4):
        page.keyboard.press("Shift+ArrowRight")
    expect(page.locator("#between")).to_contain_text(re.compile(r"[+−][01]\.\d nm"))

    # However little a handle moves, the figure is of where it is now.
    x, y = middle_of(page.locator(".handle").last)
    with page.expect_request("**/measure") as asked:
        drag(page, (x, y), (x + 2, y))
    assert asked.value.post_data_json["measure"]["line_um"][2] == float(
        page.get_by_label("Line (µm): x2").input_value()
    )
    page.locator(".handle").last.focus()
    for _ in range(9):
        page.keyboard.press("Shift+ArrowRight")
    expect(page.locator("#answer")).to_contain_text("the tallest of 2")
    page.get_by_label("Layer").select_option("uncertainty")
    expect(page.locator("#answer")).to_contain_text("on the heights, and not on the uncertainty")
    page.get_by_label("Layer").select_option("height")

    press(page, "Two regions")
    type_in(page, "Top (µm)", 17, 14, 6, 8)
    type_in(page, "Base (µm)", 2, 2, 6, 6)
    assert figure(page) == pytest.approx(200, abs=1)
    press(page, "One feature")
    type_in(page, "At (µm)", 62, 58)
    assert figure(page) == pytest.approx(310, abs=1)
    press(page, "Curvature")
    type_in(page, "Region (µm)", 2, 70, 80, 15)
    expect(page.locator("#figure")).to_contain_text("flat")
    press(page, "Roughness")
    expect(page.locator("#plots .uplot")).to_have_count(3)
    look(page, tmp_path, "roughness")

    press(page, "All features")
    expect(page.locator("#plots tbody tr")).to_have_count(len(CHIP))
    expect(page.locator("#legend")).to_contain_text("taken as the ground")
    look(page, tmp_path, "features")
    whole = page.locator("#scale-bar").inner_text()
    page.locator("#plots tbody tr").first.focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#scale-bar")).not_to_have_text(whole)
    type_in(page, "Region (µm)", 2, 2, 18, 30)
    expect(page.locator("#plots tbody")).to_contain_text("runs out of the region")


@pytest.mark.thorough
def test_slow_answers_never_appear_under_another_name(page, add, recipe, idle, small, tmp_path):
    add("low", draw(LOW_CHIP))
    add("good", draw())
    idle.upload(small.capture)
    choose(page, "good")
    shown(page, "good")
    held = Held(page, "**/measure")
    type_in(page, "Line (µm)", *OVER_PAD)
    held.wait(2)
    choose(page, "low")
    shown(page, "low")
    type_in(page, "Line (µm)", *OVER_PAD)
    held.wait(4)
    held.release()
    assert figure(page) == pytest.approx(120, abs=1)

    choose(page, "good")
    tab(page, "Recipe")
    shown(page, "good")
    held = Held(page, "**/run")
    press(page, "Run")
    held.wait()
    choose(page, "low")
    shown(page, "low")
    held.release()
    expect(page.locator("#verdict")).to_have_count(0)
    press(page, "Run")
    expect(page.locator("#verdict")).to_have_text("FAIL")
    choose(page, "good")
    expect(page.locator("#verdict")).to_have_text("PASS")

    tab(page, "Measure")
    press(page, "Compare…")
    give_files(page, write_result(tmp_path / "theirs.h5", draw(turn_deg=20)))
    held = Held(page, "**/uploads/compare/*")
    press(page, "Compare")
    held.wait()
    press(page, "Close")
    choose(page, "low")
    held.release()
    expect(page.locator("#notice")).to_contain_text("good: the comparison is ready")
    expect(page.locator("#kept")).not_to_contain_text("Comparison")

    press(page, "All features")
    expect(page.locator("#plots tbody tr")).to_have_count(len(CHIP))
    choose(page, "unsolved")
    expect(page.locator("#no-map")).to_contain_text("no result yet")
    assert not page.locator("#plots, #alert, .warning").count()


def test_a_layer_that_fails_leaves_no_other_under_its_label(page, add):
    add("chip", draw())
    shown(page, "chip")
    before = pixels(page)
    page.route("**/map", lambda route: route.fulfill(status=409, json={"detail": "The disk is away."}))
    page.get_by_label("Layer").select_option("uncertainty")
    expect(page.locator(".veil")).to_contain_text("The disk is away.")
    assert before[-40].max() > 100 > pixels(page)[-40].max()


def test_two_tabs_stay_in_step(page, add, chromium, idle, tmp_path):
    dataset = add("chip", draw())
    with opened(chromium, idle) as other:
        for each in (page, other):
            tab(each, "Results")
            tab(each, "Details")
            press(each, "Rename…")
        page.get_by_label("New notes").fill("Two\nlines --stack")
        accept(page, "Save")
        other.get_by_label("New name").fill("Gold chip")
        accept(other, "Save")
        expect(page.locator("#dataset-name")).to_have_text("Gold chip")
        expect(other.locator("#facts")).to_contain_text("lines --stack")
        look(page, tmp_path, "details")
        page.get_by_label("Search").fill("silver")
        expect(page.locator(".datasets")).to_have_text("Nothing matches.")
        press(other, "Delete")
        expect(page.locator("#dataset-name")).to_have_text("Nothing is open")
        page.get_by_label("Search").fill("gold")
        press(page, "Bin")
        choose(page, "Gold chip")
        shown(page, "Gold chip")
        expect(other.locator(".datasets")).to_contain_text("Gold chip")
    assert idle.client.dataset(dataset).notes == "Two\nlines --stack"


@pytest.mark.thorough
def test_a_repeated_click_removes_nothing_more_and_all_can_be_restored(page, add, recipe, idle):
    add("first", draw())
    add("second", draw())
    choose(page, "second")
    shown(page, "second")
    type_in(page, "Line (µm)", *OVER_PAD)
    press(page, "Keep")
    press(page, "Name Step")
    page.get_by_label("Name", exact=True).fill("<b>Pad</b>")
    accept(page, "Save")
    press(page, "Remove <b>Pad</b>")
    accept(page, "Remove")
    expect(page.locator("#kept")).to_have_text("Nothing yet.")
    page.get_by_text("Removed (1)").click()
    press(page, "Restore <b>Pad</b>")
    expect(page.locator("#kept")).to_contain_text("<b>Pad</b> · Step height +")
    add_check(page, "Third", 0, 1)

    tab(page, "Recipe")
    page.get_by_label("Remove Pad").dblclick(delay=80)
    accept(page, "Remove")
    expect(page.locator("#checks li")).to_have_count(2)
    page.get_by_text("Removed checks (1)").click()
    press(page, "Restore Pad")
    expect(page.locator("#checks li")).to_have_count(3)
    press(page, "Run")
    expect(page.locator("#verdict")).to_have_text("FAIL")
    press(page, "Limits of Third")
    page.get_by_label("At most").first.fill("-5")
    press(page, "Save")
    expect(page.locator("dialog .warning")).to_contain_text("above max")
    page.get_by_label("At most").first.fill("250")
    accept(page, "Save")
    expect(page.locator("#verdict")).to_have_text("Out of date")
    press(page, "Run")
    expect(page.locator("#verdict")).to_have_text("PASS")

    for panel in ("Recipe", "Details"):
        tab(page, panel)
        place = middle_of(page.get_by_role("button", name="Delete", exact=True))
        for _ in range(3):
            page.mouse.click(*place)
            page.wait_for_timeout(250)
    assert [each.name for each in idle.client.datasets()] == ["first"]
    press(page, "Restore")
    tab(page, "Recipe")
    page.get_by_text("Deleted recipes (1)").click()
    press(page, "Restore Pads")
    expect(page.locator("#checks li")).to_have_count(3)


def test_marks_show_at_any_zoom_and_on_any_layer(page, add, tmp_path):
    doubt = np.zeros((2000, 2000), np.uint8)
    doubt[:, 1001], doubt[200:400, 200:400], doubt[1500:1700, 200:400] = (
        Doubt.WRAP,
        Doubt.SLOPE | Doubt.EDGE,
        Doubt.EDGE,
    )
    add("wide", np.random.default_rng(0).normal(size=doubt.shape), doubt)
    shown(page, "wide")
    expect(page.locator("#legend")).to_contain_text(re.compile("edge of a step.*another height fits.*too steep"))
    marked = is_marked(pixels(page))
    assert marked.any(axis=1).mean() > 0.9 and marked.sum() > 0.01 * len(marked) ** 2
    page.get_by_label("Layer").select_option("amplitude at 630 nm")
    shown(page, "wide")
    image = pixels(page)
    assert np.count_nonzero((image[..., 0] - image[..., 2] > 60) & ~is_marked(image)) > 0.008 * len(image) ** 2
    look(page, tmp_path, "marks")
    page.get_by_label("Marks").uncheck()
    shown(page, "wide")
    assert not is_marked(pixels(page)).any()


def test_doubts_levelling_and_downloads_are_as_the_screen_says(page, add, tmp_path):
    doubt = np.zeros((320, 320), np.uint8)
    doubt[30:115, 155:174] = Doubt.WRAP
    add("tilted", draw([*CHIP, (84, 75, 14, 9, 60)]) + 0.2 * np.arange(320), doubt)
    shown(page, "tilted")
    type_in(page, "Line (µm)", *OVER_BOTH)
    expect(page.locator("#figure")).to_contain_text("DOUBTFUL")
    expect(page.locator("#answer dd").filter(has_text="ridge")).not_to_contain_text("DOUBTFUL")
    press(page, "All features")
    expect(page.locator("#plots tr").filter(has_text="cut by the border")).to_contain_text("≥")

    press(page, "Zero")
    type_in(page, "Drag over what is to be at zero", 500, 500, 9, 9)
    expect(page.locator("#alert")).to_contain_text("region")
    press(page, "Done")
    expect(page.get_by_role("button", name="Zero")).to_have_attribute("aria-pressed", "false")
    page.get_by_label("Levelling").select_option("plane")
    press(page, "Zero")
    drag_on(page, "#map", DRAWN_UM, (58, 52), (66, 64))
    expect(page.locator("#shapes")).to_contain_text("zero")
    expect(page.locator("#alert")).to_be_hidden()
    tab(page, "Details")
    downloaded(page, "X3P").save_as(tmp_path / "levelled.x3p")
    assert read_map(tmp_path / "levelled.x3p").height_nm[5, [5, 310]] == pytest.approx([-310, -310], abs=2)


@pytest.mark.thorough
def test_the_3d_view_follows_the_zoom_and_holds_a_lone_bump(page, add, tmp_path):
    add("bump", draw([(44, 44, 1.2, 1.2, 900)]))
    shown(page, "bump")
    press(page, "All features")
    press(page, "3-D")
    caption = page.locator("#cursor")
    expect(caption).to_contain_text("87.7 × 87.7 µm, heights × 20.")
    look(page, tmp_path, "relief")
    for act in (lambda: press(page, "Zoom in"), page.locator("#plots tbody tr").click):
        act()
        expect(caption).to_contain_text(re.compile(r"× [1-4]?\d(\.\d+)? µm"))
        press(page, "Fit")
        expect(caption).to_contain_text("87.7 × 87.7 µm")


@pytest.mark.thorough
def test_other_maps_are_opened_compared_and_subtracted_with_advice_that_can_be_followed(page, add, tmp_path):
    add("chip", draw())
    np.save(tmp_path / "afm.npy", draw(LOW_CHIP, shift_um=2))
    press(page, "Open files…")
    give_files(page, tmp_path / "afm.npy")
    press(page, "Open")
    expect(page.locator("#opened")).to_contain_text("afm.npy does not state")
    expect(page.locator("#opened")).to_contain_text("Give “Height unit” and “Pixel size”.")
    look(page, tmp_path, "opening")
    page.get_by_label("Pixel size").fill("0.274")
    page.get_by_label("Height unit").select_option("nm")
    accept(page, "Open")
    shown(page, "afm")
    press(page, "Roughness")
    page.get_by_label("Level scan lines").select_option("rows")
    page.get_by_label("Spikes").select_option("leave out")
    expect(page.locator("#answer")).to_contain_text(re.compile("rows were levelled.*spikes were left out"))
    look(page, tmp_path, "cleaned")
    press(page, "Lens")
    type_in(page, "At (µm)", 22, 18)
    expect(page.locator("#answer")).to_contain_text("best sphere through the pad")
    press(page, "Array")
    expect(page.locator("#answer")).to_contain_text("Nothing repeats here")
    press(page, "Step")

    choose(page, "chip")
    shown(page, "chip")
    press(page, "Compare…")
    give_files(page, write_result(tmp_path / "theirs.h5", draw(turn_deg=20)))
    type_in(page, "Region of ours", 2, 2, 80, 80)
    press(page, "Compare")
    expect(page.locator("#comparison")).to_contain_text(re.compile(r"turned by -(20\.0|19\.9)"))
    page.reload()
    press(page, "Open Comparison with theirs.h5")
    expect(page.locator("#comparison img")).to_be_visible()
    look(page, tmp_path, "comparison")
    accept(page, "Close")
    press(page, "Subtract…")
    accept(page, "Subtract")
    shown(page, "chip less afm")
    type_in(page, "Line (µm)", *OVER_PAD)
    assert figure(page) == pytest.approx(80, abs=2)


def test_a_lot_is_judged_by_a_typed_recipe_and_reported_under_its_present_names(page, add, recipe, idle, tmp_path):
    samples = (CHIP, 0), (CHIP, 9 + 4j), (LOW_CHIP, -3), (CHIP, -8 + 9j)
    for number, (chip, shift_um) in enumerate(samples):
        last = add(f"die-{number}", draw(chip, shift_um=shift_um), lot="L7", die=[number % 2, number // 2])
    idle.post(f"/datasets/{last}/rename", json={"name": "renamed"})
    expect(page.locator(".datasets")).to_contain_text("renamed")
    tab(page, "Recipe")
    press(page, "Run on all listed")
    expect(page.locator("#lot-verdict")).to_have_text("3 of 4 pass")
    expect(page.locator(".wafers rect.pass")).to_have_count(3)
    look(page, tmp_path, "lot")
    press(page, "Report…")
    page.get_by_label("Format").select_option("html")
    report = downloaded(page, "Download").path().read_text(encoding="utf-8")
    assert "renamed" in report and "die-3" not in report
    page.locator("#runs tr").filter(has_text="die-2").click()
    expect(page.locator("#dataset-name")).to_have_text("die-2")
    expect(page.locator("#verdict")).to_have_text("FAIL")


@pytest.mark.thorough
def test_ticked_maps_are_stitched(page, add, tmp_path):
    boxes = np.random.default_rng(3).uniform((0, 0, 3, 3, 60), (88, 88, 9, 9, 400), (45, 5))
    whole = draw(boxes)
    add("left", whole[:, :210])
    add("stranger", draw())
    add("right", whole[:, 110:])
    tab(page, "Lot")
    for name in ("left", "right"):
        page.get_by_label(f"Tick {name}").check()
    press(page, "Stitch…")
    accept(page, "Stitch")
    shown(page, "Stitched")
    tab(page, "Details")
    facts = r"Stitched from left, right\..*87\.\d+ × 87\.\d+ µm.*rightat 30\.1\d, .*Seamleft and right: 0\.\d\d nm rms"
    expect(page.locator("#facts")).to_contain_text(re.compile(facts))
    look(page, tmp_path, "stitched")
    with h5py.File(downloaded(page, "Result").path()) as file:
        assert file["height_nm"].shape == pytest.approx(whole.shape, abs=2)


def test_materials_have_names(page, idle, add, tmp_path):
    with h5py.File(write_result(tmp_path / "pads.h5", height := draw()), "a") as file:
        file["material"] = (height > 100).astype(np.uint8)
        file.attrs["settings_json"] = '{"stack": {"layers": [{"material": "SiO2"}], "inlays": [{"material": "Cu"}]}}'
    idle.upload(tmp_path / "pads.h5")
    shown(page, "pads")
    page.get_by_label("Layer").select_option("material")
    expect(page.locator("#legend")).to_contain_text("SiO2Cu")
