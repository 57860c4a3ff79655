"""The operator's page in a real browser."""

import os
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from .daemons import TOKEN
from .support import tool

QUIET = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def browser():
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=os.environ.get("FPT_CHROMIUM") or tool("chromium"), args=QUIET)


@contextmanager
def opened(chromium, daemon):
    """The page must raise no error, and fetch nothing from anywhere else."""
    page, problems = chromium.new_page(viewport={"width": 1366, "height": 768}), []
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("request", lambda sent: sent.url.startswith((daemon.url, "data:", "blob:")) or problems.append(sent.url))
    page.goto(f"{daemon.url}/#token={TOKEN}")
    try:
        yield page
    finally:
        page.screenshot(path=daemon.data.with_name("last.png"))
        page.close()
        assert problems == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def drag_on(page, picture, size, start, end):
    """Between two points of the picture that is fitted into the element."""
    box = page.locator(picture).bounding_box()
    scale = min(box["width"] / size[0], box["height"] / size[1])
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    drag(
        page,
        *([at + (point[axis] - size[axis] / 2) * scale for axis, at in enumerate(middle)] for point in (start, end)),
    )


def middle_of(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def choose_file(page, button, path):
    with page.expect_file_chooser() as chooser:
        press(page, button)
    chooser.value.set_files(path)


def figure(page):
    expect(page.locator("#figure")).to_contain_text("nm")
    return float(page.locator("#figure").inner_text().split(" nm")[0].split("±")[0].split()[-1])
