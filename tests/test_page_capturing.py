"""The page at the instrument."""

import re

import pytest
from playwright.sync_api import expect

from fpt_instrument import load_profile
from fpt_instrument.devices.registry import simulated
from fpt_instrument.storage.profile_file import save_profile

from .browser import accept, add_check, choose, downloaded, drag_on, figure, look, opened, press, shown, tab, type_in
from .daemons import SMALL_ROI, TOKEN, Daemon

NAME = "<img src=x onerror=alert(1)> wafer 7"


@pytest.fixture
def realtime(tmp_path):
    save_profile(simulated(load_profile(), realtime=True), tmp_path / "bench.toml")
    with Daemon(tmp_path, "--profile", tmp_path / "bench.toml") as daemon:
        yield daemon


@pytest.mark.thorough
def test_calibrate_capture_level_and_run_a_recipe_on_a_shifted_sample(chromium, tmp_path):
    size_um = (160 * 0.274, 128 * 0.274)
    with Daemon(tmp_path) as daemon:
        with opened(chromium, daemon) as page:
            page.get_by_label("LED 10", exact=True).click()
            expect(page.locator("#live-caption")).to_contain_text("LED 10 · 320 × 320")
            assert TOKEN not in page.url
            drag_on(page, "#live", (320, 320), (10, 160), (170, 288))
            expect(page.locator("#live-caption")).to_contain_text("160 × 128")
            roi = [int(each.input_value()) for each in page.get_by_label("Region (pixels):").all()]
            press(page, "Calibrate…")
            page.get_by_label("Step height (nm)").fill("5")
            press(page, "Start")
            expect(page.locator("dialog")).to_contain_text("“Step height” must be 10 to 1300 nm")
            page.get_by_label("Step height (nm)").fill("")
            accept(page, "Start")

        # Another tab is offered it, and what is being typed there accepts nothing.
        with opened(chromium, daemon) as page:
            page.get_by_label("Notes").click()
            expect(page.locator("#offer")).to_be_visible()
            page.keyboard.type("a b")
            expect(page.get_by_label("Notes")).to_have_value("a b")
            press(page, "Review…")
            expect(page.locator("dialog")).to_contain_text(re.compile("first calibration.*Chromatic focal offset"))
            page.keyboard.type(" \n")
            look(page, tmp_path, "calibration")
            assert daemon.client.status().profile.calibration is None
            accept(page, "Use it")
            expect(page.locator("#bench")).to_contain_text("· calibrated")
            expect(page.locator("#offer")).to_be_hidden()

            type_in(page, "Region (pixels)", *roi)
            page.get_by_label("Sample").fill(NAME)
            page.get_by_role("button", name="Capture", exact=True).dblclick(delay=60)
            expect(page.locator("#jobs")).to_contain_text(f"Reconstruction: {NAME}")
            page.reload()
            shown(page, NAME)
            assert [job.kind for job in daemon.client.jobs()].count("capture") == 1 and not page.locator("img").count()

            page.get_by_label("Levelling").select_option("plane")
            shown(page, NAME)
            drag_on(page, "#map", size_um, (3, 17), (11, 17))
            assert figure(page) == pytest.approx(-515, abs=10)
            add_check(page, "Deep", -535, -495)
            drag_on(page, "#map", size_um, (18.5, 17), (26, 17))
            assert figure(page) == pytest.approx(-286, abs=10)
            add_check(page, "Shallow", -270, -250)

            tab(page, "Live")
            type_in(page, "Region (pixels)", roi[0] - 10, roi[1] + 10, *roi[2:])
            page.get_by_label("Sample").fill("second")
            page.get_by_label("Then run").select_option(label="Recipe 1")
            press(page, "Capture")
            expect(page.locator("#jobs")).to_contain_text("second")
            tab(page, "Results")
            choose(page, "wafer 7")
            # The measurement in hand outlives the job.
            expect(page.locator("#notice")).to_contain_text("second is ready: fail")
            assert figure(page) == pytest.approx(-286, abs=10) and page.locator("#dataset-name").inner_text() == NAME
            press(page, "Open")
            findings = re.compile(r"DeepPASS.*ShallowFAIL.*shifted by \+2\.\d, -2\.\d")
            expect(page.locator("#findings")).to_contain_text(findings)
            shown(page, "second")
            look(page, tmp_path, "recipe")

            tab(page, "Details")
            download = downloaded(page, "Gwyddion")
            assert download.suggested_filename.startswith("second_")
            assert download.path().read_bytes().startswith(b"Gwyddion Simple Field")


@pytest.mark.thorough
def test_the_live_view_says_when_it_is_not_and_outlives_the_daemon(chromium, realtime, tmp_path):
    with opened(chromium, realtime) as page:
        exposure, advice, veil = (
            page.get_by_label("Time (ms)"),
            page.locator("#focus-advice"),
            page.locator("#not-live"),
        )
        exposure.fill("99999")
        expect(page.locator("#live-problems")).to_contain_text("The exposure must be at most 60,000 ms.")
        expect(veil).to_be_visible()
        exposure.fill("60")
        expect(page.locator("#live-problems")).to_be_empty()
        press(page, "Start guide")
        expect(advice).to_have_text("In focus.")
        expect(veil).to_be_hidden()
        look(page, tmp_path, "live")
        press(page, "Pause")
        expect(veil).to_contain_text("paused")
        press(page, "Run")

        realtime.stop(kill=True)
        expect(advice).to_have_text("No reading.")
        expect(veil).to_contain_text("the daemon does not answer")
        press(page, "Capture")
        expect(page.locator("#alert")).to_contain_text("The daemon does not answer")
        realtime.start(on_same_port=True)
        expect(veil).to_be_hidden()
        expect(page.locator("#alert")).to_be_hidden()
        press(page, "Check the devices")
        expect(page.locator("dialog dd.pass").first).to_be_visible()


@pytest.mark.thorough
def test_the_form_and_the_jobs_outlive_a_reload(chromium, realtime, tmp_path):
    with opened(chromium, realtime) as page:
        jobs = page.locator("#jobs")
        expect(page.locator("#live")).to_be_visible()
        type_in(page, "Region (pixels)", *SMALL_ROI)
        page.get_by_label("Patterned film").select_option("SiO2")
        page.get_by_label("Inlaid with").select_option("Cu")
        typed = {"Sample": "pads", "Thickness": "550", "Lot": "L7", "Captures": "2", "Every": "3600", "Time": "400"}
        for label, text in typed.items():
            page.get_by_label(label).fill(text)
        page.reload()
        expect(page.locator("#live-caption")).to_contain_text(re.compile("96 × 104.* 400 ms"))
        press(page, "Capture")
        expect(page.locator("#not-live")).to_contain_text("a job is using the instrument")
        look(page, tmp_path, "capturing")
        request = realtime.client.jobs()[0].request
        assert (request["count"], request["lot"], request["stack"]["inlays"][0]["material"]) == (2, "L7", "Cu")
        press(page, "Cancel")
        expect(jobs).to_contain_text("Cancelled")
        tab(page, "Results")
        expect(page.locator(".datasets")).to_contain_text(re.compile("pads 1/2.*L7 · cancelled"))
        press(page, "Resume")
        press(page, "Cancel")
        press(page, "Dismiss")
        expect(jobs).to_have_text("No job is running.")

        realtime.client.capture("drift", roi=SMALL_ROI, exposure_ms=20, count=2, interval_s=3600)
        choose(page, "drift 1/2")
        expect(jobs).to_contain_text(re.compile(r"Capture: drift\s*Next capture at \d.*1 of 2 done"))
        shown(page, "drift 1/2")


@pytest.mark.thorough
def test_a_link_can_be_pasted_into_the_dialog_or_the_address_bar(chromium, realtime):
    link = f"{realtime.url}/#token={TOKEN}"
    with opened(chromium, realtime, token="") as page:
        page.get_by_label("Link or token").fill("wrong…")
        press(page, "Connect")
        expect(page.locator("dialog")).to_contain_text("does not know")
        page.get_by_label("Link or token").fill(f" {link} ")
        accept(page, "Connect")
        expect(page.locator("#connection")).to_have_text("Connected")
    with opened(chromium, realtime, token="stale") as page:
        expect(page.locator("#connection")).to_have_text("Token needed")
        page.goto(link)
        expect(page.locator("#connection")).to_have_text("Connected")
        assert TOKEN not in page.url and not page.locator("dialog").count()
