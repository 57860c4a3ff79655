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
SIZES = {"small": {"width": 1024, "height": 620}, "large": {"width": 1680, "height": 1000}}
USUAL_SIZE = {"width": 1366, "height": 768}
# Chromium itself logs each request that is refused or unanswered, and remarks on drawing without a graphics card.
NOT_THE_PAGES = ("Failed to load resource", "GL Driver Message")

# Controls and labels that are cut off at the side, or that lie over one another.
MISPLACED = """() => {
  const scope = document.querySelector('dialog[open]') ?? document.body, faults = [];
  const parts = 'button, input, select, textarea, h2, .figure, #legend > span, #shapes text';
  const shown = [...scope.querySelectorAll(parts)]
    .filter((each) => each.checkVisibility()).map((each) => [each, each.getBoundingClientRect()]);
  const room = (each) => each.closest('.grow, .scrolling, aside, .stage, footer') ?? document.body;
  for (const [index, [each, box]] of shown.entries()) {
    const { left, right } = room(each).getBoundingClientRect();
    if (box.left < left - 1 || box.right > right + 1 || each.matches('button') && each.scrollWidth > box.width + 1) {
      faults.push(each.outerHTML);
    }
    for (const [other, { x, y, width, height }] of shown.slice(0, index)) {
      const across = Math.min(box.right, x + width) - Math.max(box.x, x);
      const down = Math.min(box.bottom, y + height) - Math.max(box.y, y);
      if (room(other) === room(each) && across > 3 && down > 3) faults.push(other.outerHTML + each.outerHTML);
    }
  }
  return document.documentElement.scrollWidth > innerWidth ? ['The page is too wide.'] : faults;
}"""


@contextmanager
def browser():
    expect.set_options(timeout=float(os.environ.get("FPT_PAGE_PATIENCE_MS", 120_000)))
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=os.environ.get("FPT_CHROMIUM") or tool("chromium"), args=QUIET)


@contextmanager
def opened(chromium, daemon, token=TOKEN):
    """The page must raise no error, log nothing, and fetch nothing from anywhere else."""
    page, problems = chromium.new_page(viewport=USUAL_SIZE), []
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", lambda said: any(each in said.text for each in NOT_THE_PAGES) or problems.append(said.text))
    page.on("request", lambda sent: sent.url.startswith((daemon.url, "data:", "blob:")) or problems.append(sent.url))
    page.goto(f"{daemon.url}/#token={token}" if token else daemon.url)
    try:
        yield page
    finally:
        page.screenshot(path=daemon.data.with_name("last.png"))
        page.unroute_all(behavior="ignoreErrors")
        page.close()
        assert problems == []


def look(page, folder, name):
    """The layout must hold at both sizes. The pictures are left in the folder, to be judged by eye."""
    for size, viewport in SIZES.items():
        page.set_viewport_size(viewport)
        page.wait_for_timeout(400)
        page.screenshot(path=folder / f"{name}-{size}.png")
        assert page.evaluate(MISPLACED) == []
    page.set_viewport_size(USUAL_SIZE)
    page.wait_for_timeout(200)


class Held:
    """Answers to matching requests, kept back until they are released."""

    def __init__(self, page, pattern):
        self._page, self._pattern, self._waiting = page, pattern, []
        page.route(pattern, lambda route: self._waiting.append((route, route.fetch(timeout=120_000))))

    def wait(self, count=1):
        for _ in range(2400):
            if len(self._waiting) >= count:
                return
            self._page.wait_for_timeout(50)
        raise AssertionError("The request was not made.")

    def release(self):
        """The latest first."""
        for route, response in reversed(self._waiting):
            route.fulfill(response=response)
            self._page.wait_for_timeout(150)
        self._page.unroute(self._pattern)


def press(page, name):
    """In the dialog, if one is open."""
    scope = page.locator("dialog[open]")
    (scope if scope.count() else page).get_by_role("button", name=name, exact=True).click()


def accept(page, name):
    press(page, name)
    expect(page.locator("dialog")).to_have_count(0)


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def shown(page, name):
    """Once its map can be drawn on."""
    expect(page.locator("#dataset-name")).to_have_text(name)
    expect(page.locator("#map")).to_have_attribute("aria-busy", "false")
    page.wait_for_timeout(200)


def choose(page, name):
    page.locator(".datasets button").filter(has_text=name).first.click()


def type_in(page, label, *values):
    for field, value in zip(page.get_by_role("group", name=label).locator("input").all(), values, strict=True):
        field.fill(str(value))
        field.blur()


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


def give_files(page, *paths):
    page.locator("dialog input[type=file]").set_input_files(paths)


def downloaded(page, button):
    with page.expect_download(timeout=120_000) as download:
        press(page, button)
    return download.value


def figure(page):
    expect(page.locator("#figure")).to_contain_text("nm")
    return float(page.locator("#figure").inner_text().split(" nm")[0].split("±")[0].split()[-1])


def add_check(page, name, low, high):
    press(page, "Add to recipe…")
    for label, value in (("Check's name", name), ("At least", low), ("At most", high)):
        page.get_by_label(label).fill(str(value))
    accept(page, "Add")
