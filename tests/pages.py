"""A page on a daemon that has no instrument, and drawn maps to put on it."""

import io

import numpy as np
import pytest
from PIL import Image

from fpt_instrument import load_profile
from fpt_instrument.storage.profile_file import save_profile

from .daemons import Daemon
from .maps import CHIP, write_result

DRAWN_UM, OVER_PAD, OVER_BOTH = (87.68, 87.68), (8, 18, 32, 18), (8, 18, 56, 18)
LOW_CHIP = [(*CHIP[0][:4], 120), *CHIP[1:]]
MAGENTA = (229, 57, 155)
RECIPE = """name = "Pads"
[[checks]]
name = "Pad"
kind = "feature"
at_um = [20, 18]
limits.height_nm = {min = 190, max = 210}
[[checks]]
name = "Slot"
kind = "step"
line_um = [38, 20, 52, 20]
limits.step_height_nm = {max = -400}
"""


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    folder, profile = tmp_path_factory.mktemp("idle"), load_profile()
    save_profile(profile.changed(leds=profile.leds.changed(port=str(folder / "no-port"))), folder / "bench.toml")
    with Daemon(folder, "--profile", folder / "bench.toml") as daemon:
        yield daemon


@pytest.fixture
def add(idle, tmp_path):
    """Each test starts with an empty shelf."""
    for dataset in idle.client.datasets(limit=500):
        idle.post(f"/datasets/{dataset.id}/bin")
    for recipe in (idle.data / "recipes").glob("*.toml"):
        recipe.unlink()
    return lambda name, *drawn, **summary: idle.upload(write_result(tmp_path / f"{name}.h5", *drawn, **summary))


@pytest.fixture
def page(chromium, idle, add):
    from .browser import opened, tab

    with opened(chromium, idle) as page:
        tab(page, "Results")
        yield page


@pytest.fixture
def recipe(idle, add, tmp_path):
    (tmp_path / "pads.toml").write_text(RECIPE)
    return idle.upload(tmp_path / "pads.toml", "recipe")


def pixels(page, selector="#map"):
    return np.array(Image.open(io.BytesIO(page.locator(selector).screenshot())).convert("RGB")).astype(int)


def is_marked(image):
    return np.abs(image - MAGENTA).max(axis=-1) < 12
