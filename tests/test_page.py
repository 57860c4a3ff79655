"""A day's work on the operator's page."""

import re

import pytest
from playwright.sync_api import expect

from fpt_instrument import load_profile
from fpt_instrument.devices.registry import simulated
from fpt_instrument.storage.profile_file import save_profile

from .browser import browser, choose_file, drag, drag_on, figure, middle_of, opened, press, tab
from .daemons import TOKEN, Daemon
from .maps import CHIP, draw, write_result

NAME = "<img src=x onerror=alert(1)> wafer 7"
DRAWN_UM = (87.68, 87.68)


@pytest.fixture(scope="module")
def chromium():
    with browser() as running:
        yield running


def shown(page, name):
    """Once its map can be drawn on."""
    expect(page.locator("#dataset-name")).to_have_text(name)
    page.wait_for_function("async () => (await import('/page/map.js')).viewer.world.getItemAt(0)?.getFullyLoaded()")
    page.wait_for_timeout(300)


def add_check(page, name, low, high):
    press(page, "Add to recipe…")
    for label, value in (("Check's name", name), ("At least", low), ("At most", high)):
        page.get_by_label(label).fill(str(value))
    press(page, "Add")
    expect(page.locator("#check-dialog")).to_be_hidden()


def test_calibrate_capture_level_and_run_a_recipe_on_a_shifted_sample(chromium, tmp_path):
    size_um = (160 * 0.274, 128 * 0.274)
    with Daemon(tmp_path) as daemon, opened(chromium, daemon) as page:
        page.get_by_label("LED 10", exact=True).click()
        expect(page.locator("#live-caption")).to_contain_text("LED 10 · 320 × 320")
        assert TOKEN not in page.url
        drag_on(page, "#live", (320, 320), (10, 160), (170, 288))
        expect(page.locator("#live-caption")).to_contain_text("160 × 128")

        press(page, "Calibrate…")
        page.get_by_label("Step height (nm)").fill("5")
        press(page, "Start")
        expect(page.locator("#calibrate-dialog")).to_contain_text("10 to 1300 nm")
        page.get_by_label("Step height (nm)").fill("")
        press(page, "Start")
        expect(page.locator("#adopt-findings")).to_contain_text(re.compile("first calibration.*Chromatic focal offset"))
        page.screenshot(path=tmp_path / "calibration.png")
        assert daemon.client.status().profile.calibration is None
        press(page, "Use it")
        expect(page.locator("#bench")).to_contain_text("· calibrated")

        page.get_by_label("Sample").fill(NAME)
        page.get_by_role("button", name="Capture", exact=True).dblclick(delay=60)
        expect(page.locator("#jobs")).to_contain_text("Reconstruction")
        page.reload()
        shown(page, NAME)
        assert [job.kind for job in daemon.client.jobs()].count("capture") == 1 and page.locator("img").count() == 0

        page.get_by_label("Levelling").select_option("plane")
        shown(page, NAME)
        drag_on(page, "#map", size_um, (3, 17), (11, 17))
        assert figure(page) == pytest.approx(-515, abs=10)
        add_check(page, "Deep", -535, -495)
        drag_on(page, "#map", size_um, (18.5, 17), (26, 17))
        assert figure(page) == pytest.approx(-286, abs=10)
        add_check(page, "Shallow", -270, -250)
        page.screenshot(path=tmp_path / "step.png")

        tab(page, "Live")
        press(page, "Whole field")
        expect(page.locator("#live-caption")).to_contain_text("320 × 320")
        drag_on(page, "#live", (320, 320), (0, 170), (160, 298))
        page.get_by_label("Sample").fill("second")
        page.get_by_label("Then run").select_option(label="Recipe")
        press(page, "Capture")
        tab(page, "Results")
        # The measurement in hand outlives the job.
        expect(page.locator("#notice")).to_contain_text("second is ready: fail")
        assert figure(page) == pytest.approx(-286, abs=10) and page.locator("#dataset-name").inner_text() == NAME
        press(page, "Open")
        expect(page.locator("#findings")).to_contain_text(
            re.compile(r"DeepPASS.*ShallowFAIL.*shifted by \+2\.\d, -2\.\d")
        )
        shown(page, "second")
        page.screenshot(path=tmp_path / "recipe.png")
        press(page, "Run on all listed")
        expect(page.locator("#findings")).to_contain_text("standard deviation")
        page.screenshot(path=tmp_path / "series.png")

        tab(page, "Details")
        with page.expect_download() as download:
            press(page, "Gwyddion")
        assert download.value.suggested_filename.startswith("second_")
        assert download.value.path().read_bytes().startswith(b"Gwyddion Simple Field")


def test_the_live_view_and_the_jobs_stay_true(chromium, tmp_path):
    save_profile(simulated(load_profile(), realtime=True), tmp_path / "bench.toml")
    daemon = Daemon(tmp_path, "--profile", tmp_path / "bench.toml")
    with daemon, opened(chromium, daemon) as page:
        exposure, advice, jobs = page.get_by_label("Time (ms)"), page.locator("#focus-advice"), page.locator("#jobs")
        exposure.fill("99999")
        expect(page.locator("#alert")).to_contain_text("The exposure must be at most 60,000 ms.")
        exposure.fill("60")
        press(page, "Dismiss")
        press(page, "Start guide")
        expect(advice).to_have_text("In focus.")
        page.screenshot(path=tmp_path / "live.png")
        press(page, "Stop guide")
        expect(advice).to_have_text("The guide is off.")

        drag_on(page, "#live", (320, 320), (10, 160), (170, 288))
        exposure.fill("400")
        press(page, "Capture")
        # Cancelled before its first frame, it would leave no file to reconstruct below.
        expect(jobs.locator("progress")).to_have_attribute("value", re.compile("^[1-9]"))
        press(page, "Cancel")
        expect(jobs).to_contain_text("Cancelled")
        page.reload()
        expect(page.locator("#live-caption")).to_contain_text(re.compile("160 × 128.* 400 ms"))
        press(page, "Resume")
        press(page, "Cancel")
        press(page, "Dismiss")
        expect(jobs).to_be_empty()

        daemon.client.reconstruct(daemon.client.jobs()[0].datasets[0])  # of frames that are not all there
        expect(jobs.locator(".warning")).to_be_visible()
        press(page, "Dismiss")
        expect(jobs).to_be_empty()

        exposure.fill("60")
        press(page, "Whole field")
        press(page, "Start guide")
        expect(advice).to_have_text("In focus.")
        daemon.process.kill()
        expect(advice).to_have_text("No reading.")
        press(page, "Capture")
        expect(page.locator("#alert")).to_contain_text("The daemon does not answer")


def test_results_are_opened_measured_and_kept_with_no_instrument(chromium, tmp_path):
    profile = load_profile()
    save_profile(profile.changed(leds=profile.leds.changed(port=str(tmp_path / "no-port"))), tmp_path / "bench.toml")
    result, other = write_result(tmp_path / "chip.h5", draw()), write_result(tmp_path / "other.h5", draw(turn_deg=20))
    with Daemon(tmp_path, "--profile", tmp_path / "bench.toml") as daemon, opened(chromium, daemon) as page:
        expect(page.locator("#connection")).to_have_text("No instrument")
        tab(page, "Results")
        choose_file(page, "Open a file…", tmp_path / "bench.toml")
        expect(page.locator("#alert")).to_contain_text("bench.toml")
        press(page, "Dismiss")
        choose_file(page, "Open a file…", result)
        shown(page, "chip")

        drag_on(page, "#map", DRAWN_UM, (8, 18), (32, 18))
        assert figure(page) == pytest.approx(200, abs=1)
        expect(page.locator("#between")).to_contain_text(re.compile(r"\+(199|20[01])\."))
        x, y = middle_of(page.locator(".marker").last)
        drag(page, (x, y), (x + 300, y))
        expect(page.locator("#between")).to_contain_text(re.compile(r"[+−][01]\.\d nm"))
        x, y = middle_of(page.locator(".handle").last)
        drag(page, (x, y), (x + 110, y))
        expect(page.locator("#answer")).to_contain_text("the tallest of 2")
        press(page, "Keep")
        expect(page.locator("#kept")).to_contain_text("-420")

        press(page, "All features")
        expect(page.locator("#plots tbody tr")).to_have_count(len(CHIP))
        page.screenshot(path=tmp_path / "features.png")
        press(page, "Roughness")
        expect(page.locator("#plots .uplot")).to_have_count(3)
        page.screenshot(path=tmp_path / "roughness.png")
        press(page, "3-D")
        expect(page.locator("#cursor")).to_contain_text("heights ×")
        page.screenshot(path=tmp_path / "relief.png")
        press(page, "3-D")
        page.get_by_label("Layer").select_option("uncertainty")
        expect(page.locator("#low")).to_have_value("1")
        choose_file(page, "Compare with another instrument…", other)
        expect(page.locator("#comparison")).to_contain_text(re.compile(r"turned by -(20\.0|19\.9)"))
        page.screenshot(path=tmp_path / "comparison.png")
        press(page, "Close")

        tab(page, "Details")
        press(page, "Rename…")
        page.get_by_label("New name").fill("Gold chip")
        press(page, "Save")
        expect(page.locator("#rename-dialog")).to_be_hidden()
        page.get_by_label("Search").fill("silver")
        expect(page.locator("#datasets")).to_have_text("Nothing matches.")
        page.get_by_label("Search").fill("gold")
        expect(page.locator("#datasets")).to_contain_text("Gold chip")
        press(page, "Delete")
        expect(page.locator("#dataset-name")).to_have_text("No capture yet")
        press(page, "Bin")
        page.get_by_role("button", name="Gold chip").click()
        shown(page, "Gold chip")
