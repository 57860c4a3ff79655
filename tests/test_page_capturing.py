"""The page at the instrument."""

import re

import psutil
import pytest
from playwright.sync_api import expect

from fpt_instrument import load_profile
from fpt_instrument.devices.registry import simulated
from fpt_instrument.storage.profile_file import save_profile

from .browser import (
    accept,
    add_check,
    choose,
    downloaded,
    drag_on,
    figure,
    look,
    middle_of,
    opened,
    press,
    shown,
    tab,
    type_in,
)
from .daemons import SMALL_ROI, TOKEN, Daemon

NAME = "<img src=x onerror=alert(1)> wafer 7"


@pytest.fixture(scope="module")
def realtime(tmp_path_factory):
    folder = tmp_path_factory.mktemp("realtime")
    save_profile(simulated(load_profile(), realtime=True), folder / "bench.toml")
    with Daemon(folder, "--profile", folder / "bench.toml") as daemon:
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
            # A review is against what is in force now, and not against what was.
            tab(page, "Results")
            choose(page, "Calibration")
            press(page, "Use this calibration…")
            expect(page.locator("dialog")).to_contain_text("Nothing has changed")
            accept(page, "Not now")
            tab(page, "Live")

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
        expect(page.locator("#not-live")).to_contain_text("capturing pads")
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
        press(page, "Cancel")
        press(page, "Dismiss")
        expect(jobs).to_have_text("No job is running.")


@pytest.mark.thorough
def test_a_daemon_that_is_stopped_but_not_dead_is_neither_connected_nor_live(chromium, realtime, tmp_path):
    process, before = psutil.Process(realtime.process.pid), len(realtime.client.jobs())
    with opened(chromium, realtime) as page:
        advice, veil = page.locator("#focus-advice"), page.locator("#not-live")
        page.get_by_label("Time (ms)").fill("60")
        press(page, "Start guide")
        expect(advice).to_have_text("In focus.")
        process.suspend()
        try:
            press(page, "Check the devices")
            expect(advice).to_have_text("No reading.")
            expect(veil).to_be_visible()
            expect(page.locator("#connection")).to_have_text("No daemon")
            expect(page.locator("#alert")).to_contain_text("has not answered in time")
            look(page, tmp_path, "hung")
            press(page, "Capture")
            expect(page.locator("#alert")).to_contain_text("The daemon does not answer")
        finally:
            process.resume()
        expect(page.locator("#connection")).to_have_text("Connected")
        expect(veil).to_be_hidden()
        expect(page.locator("#live-problems")).to_be_empty()
        assert len(realtime.client.jobs()) == before


@pytest.mark.thorough
def test_a_second_click_cancels_no_other_job_and_a_dismissed_capture_can_be_finished(chromium, realtime, tmp_path):
    client = realtime.client
    with opened(chromium, realtime) as page:
        jobs, refused = page.locator("#jobs"), []
        expect(page.locator("#not-live")).to_be_hidden()
        # A frame that is asked for just as a capture begins waits for the devices, and is then refused.
        page.route("**/live", lambda route: refused.append(route))
        page.wait_for_event("request", lambda sent: sent.url.endswith("/live"))
        first, second = (
            client.capture(name, roi=SMALL_ROI, exposure_ms=ms, reconstruct=False)
            for name, ms in (("A", 60), ("B", 400))
        )
        expect(page.locator("#not-live")).to_contain_text("capturing A")
        refused[0].fulfill(status=409, json={"detail": "A job is using the instrument."})
        page.wait_for_function("() => document.querySelector('#jobs progress').value > 1")
        assert not page.locator("#live-problems .warning").count()

        place = middle_of(jobs.get_by_role("button", name="Cancel").first)
        page.mouse.click(*place)
        expect(page.locator("#not-live")).to_contain_text("capturing B")
        for _ in range(2):  # at once, and too late to count as a double click
            page.mouse.click(*place)
            page.wait_for_timeout(600)
        assert client.job(first.id).state == "cancelled" and not client.status().jobs[0].stopping
        press(page, "Cancel")
        expect(jobs.get_by_role("button", name="Dismiss")).to_have_count(2)
        look(page, tmp_path, "cancelled")
        jobs.get_by_role("button", name="Dismiss").last.dblclick(delay=300)
        expect(jobs.locator("li")).to_have_count(1)
        press(page, "Dismiss")

        tab(page, "Results")
        page.locator(".datasets button").filter(has_text=re.compile(r"^\s*A")).click()
        expect(page.locator("#no-map")).to_contain_text(re.compile(r"lacks \d+ frames"))
        look(page, tmp_path, "unfinished")
        press(page, "Finish it")
        expect(page.locator("#no-map")).to_contain_text("no result yet")
        assert [client.job(each.id).state for each in (first, second)] == ["done", "cancelled"]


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
