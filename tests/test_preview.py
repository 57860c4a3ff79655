"""The quick look at a capture, and a field of several rows of tiles."""

import shutil
from functools import partial

import h5py
import numpy as np
import pytest
from playwright.sync_api import expect

from fpt_instrument import Capture, InputError, load_stack, measure
from fpt_instrument.pipeline import reconstruction
from fpt_instrument.pipeline.described import describe
from fpt_instrument.workflow.reconstructing import is_result_of
from hardware_sim.scoring import wrong_pixels

from .browser import opened, press, shown, tab
from .daemons import Daemon
from .support import Simulated, read, solve


def test_a_preview_is_coarser_says_so_and_stands_in_for_no_result(small, tmp_path):
    summary = solve(small.capture, out := tmp_path / "preview.h5", effort="preview")
    height = read(out, "height_nm")
    assert height.shape == (64, 80) and wrong_pixels(height, small.truth[::2, ::2]).mean() < 0.01
    assert summary["preview"] and summary["field_um"] == small.summary["field_um"]
    step = measure(out, "step", line_um=(2, 17, 19, 17))
    assert step.step_height_nm == pytest.approx(200, abs=25) and step.doubtful and "preview" in step.warnings[0]
    assert not is_result_of(out, small.capture)
    with pytest.raises(InputError, match="bare surface"):
        solve(small.capture, out, effort="preview", stack=load_stack("SiO2:300/Si"))


def test_a_preview_reads_half_of_the_leds_and_keeps_their_opposites(small):
    with Capture(small.capture) as capture:
        optics = describe(capture).optics[0]
    few = optics.of_leds(optics.alternate_leds)
    leds = few.illumination_na @ (1, 1j)
    assert (few.bright_field.sum(), few.near_pupil_edge.sum()) == (5, 8)
    assert np.abs(leds[:, None] + leds).min(axis=1).max() < 1e-3
    assert len(few.alternate_leds) == 13


@pytest.mark.thorough
def test_a_grid_of_tiles_joins_in_the_map_and_in_its_preview(tmp_path, monkeypatch):
    monkeypatch.setattr(reconstruction, "lay_out", partial(reconstruction.lay_out, largest=384))
    chip = Simulated(tmp_path, size=(431, 405), sample="chip", sample_seed=5).solve(effort="fast")
    assert chip.summary["tiles"] == 4 and chip.reliable.mean() > 0.85 and not (chip.wrong & chip.reliable).any()
    error = (chip.height - chip.truth)[chip.reliable]
    assert error.std() < 5
    solve(chip.capture, tmp_path / "preview.h5", effort="preview")
    assert wrong_pixels(read(tmp_path / "preview.h5", "height_nm"), chip.truth[::2, ::2]).mean() < 0.1


@pytest.mark.thorough
def test_the_page_shows_a_preview_until_the_map_replaces_it(chromium, small, tmp_path):
    with h5py.File(shutil.copy(small.capture, tmp_path / "wide.h5"), "a") as file:
        for name in {"frames", "dark"} & file.keys():
            file[name] = np.tile(file.pop(name)[()], (8, 7))
    with Daemon(tmp_path) as daemon, opened(chromium, daemon) as page:
        dataset = daemon.upload(tmp_path / "wide.h5")
        tab(page, "Results")
        page.locator(".datasets button").click()
        press(page, "Solve…")
        press(page, "Solve")
        expect(page.locator("#preview")).to_be_visible()
        expect(page.locator("aside").last).to_contain_text("can be measured once the map takes its place")
        expect(page.locator("#preview")).to_be_hidden()
        shown(page, daemon.client.dataset(dataset).name)
        assert daemon.client.dataset(dataset).shape == (1024, 1120)
        assert not list(daemon.data.rglob("preview.h5"))
