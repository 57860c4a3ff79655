"""The operator's page in a real browser."""

import os
import re

import pytest
from playwright.sync_api import expect, sync_playwright

from .daemons import TOKEN, Daemon
from .support import tool

NAME = "<img src=x onerror=alert(1)> wafer 7"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def drag(page, canvas, size_px, start, end):
    """Between two pixels of the picture that is fitted into the canvas."""
    box = page.locator(canvas).bounding_box()
    scale = min(box["width"] / size_px[0], box["height"] / size_px[1])
    for (x, y), action in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(
            box["x"] + box["width"] / 2 + (x - size_px[0] / 2) * scale,
            box["y"] + box["height"] / 2 + (y - size_px[1] / 2) * scale,
        )
        action()


def test_focus_capture_and_read_a_step_height(tmp_path):
    chromium, problems = os.environ.get("FPT_CHROMIUM") or tool("chromium"), []
    expect.set_options(timeout=120_000)
    with Daemon(tmp_path) as daemon, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page(
            viewport={"width": 1440, "height": 900}
        )
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda request: request.url.startswith((daemon.url, "data:", "blob:")) or problems.append(request.url),
        )
        page.goto(f"{daemon.url}/#token={TOKEN}")
        page.get_by_label("LED 10", exact=True).click()
        expect(page.locator("#live-caption")).to_contain_text("LED 10 · 320 × 320")
        assert TOKEN not in page.url

        page.get_by_label("Time (ms)").fill("6000")
        expect(page.locator("#clipping")).to_contain_text("clipped")
        page.get_by_label("Time (ms)").fill("")
        page.get_by_role("button", name="Start guide").click()
        expect(page.locator("#focus-advice")).to_have_text("In focus.")
        page.screenshot(path=tmp_path / "live.png")
        page.get_by_role("button", name="Stop guide").click()

        drag(page, "#live", (320, 320), (10, 160), (170, 288))
        expect(page.locator("#live-caption")).to_contain_text("160 × 128")
        page.get_by_label("Sample").fill(NAME)
        page.get_by_role("button", name="Capture", exact=True).click()
        expect(page.locator("#dataset-name")).to_have_text(NAME)
        expect(page.locator("#low")).to_have_value(re.compile(r"-5\d\d"))
        assert page.locator("img").count() == 0

        drag(page, "#map", (160, 128), (10, 64), (42, 64))
        expect(page.locator("#step")).to_contain_text("nm")
        page.screenshot(path=tmp_path / "result.png")
        assert float(page.locator("#step").inner_text().replace("−", "-").split()[0]) == pytest.approx(-515, abs=15)
        with page.expect_download() as download:
            page.get_by_role("button", name="Gwyddion").click()
        assert download.value.path().read_bytes().startswith(b"Gwyddion Simple Field")
    assert problems == []
