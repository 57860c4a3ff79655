"""Files as earlier releases wrote them. They are never written again."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from fpt_instrument import Capture, Result, load_profile, report, run_recipe

from .maps import draw, write_result
from .support import read, solve

VERSION_1 = Path(__file__).with_name("version_1")
ON_THE_LINE = np.s_[26:38, 30:34]


def test_a_version_1_profile_keeps_its_calibration():
    profile = load_profile(VERSION_1 / "profile.toml")
    assert profile.illumination_na.shape == (2, 25, 2) and profile.calibration.chromatic_focal_offset_um == 10.043


def test_a_version_1_capture_opens_whole_and_reconstructs(tmp_path):
    with Capture(VERSION_1 / "capture.h5") as capture:
        assert capture.frames[()].sum() == 114_948_191 and capture.complete.all()
        assert capture.text("notes") == "A 100 nm line, simulated"
        assert capture.profile.calibration == load_profile(VERSION_1 / "profile.toml").calibration
    solve(VERSION_1 / "capture.h5", tmp_path / "result.h5")
    assert np.median(read(tmp_path / "result.h5", "height_nm")[ON_THE_LINE]) == pytest.approx(100, abs=5)


def test_a_version_1_result_opens_whole():
    with Result(VERSION_1 / "result.h5") as result:
        assert np.median(result.height_nm[ON_THE_LINE]) == pytest.approx(100.6705, abs=1e-3)
        assert result.reliable[()].sum() == 3942 and result.pixel_size_um == 0.274
        assert result.summary["defocus_um"] == [5.097, -4.999] and result.settings["method"] == "default"


@pytest.mark.parametrize("name", ["recipe.toml", "recipe_with_outlines.toml"])
def test_a_version_1_recipe_still_finds_its_place(tmp_path, name):
    moved = write_result(tmp_path / "moved.h5", draw(shift_um=6 - 5j, turn_deg=-3))
    (run,) = run_recipe(VERSION_1 / name, moved).runs
    assert run.verdict == "pass" and run.placement.rotation_deg == pytest.approx(-3, abs=0.1)


def test_version_1_kept_measurements_still_make_a_report(tmp_path):
    with h5py.File(result := write_result(tmp_path / "result.h5", draw()), "r+") as file:
        file.attrs["created"] = "2026-12-01T09:00:00+00:00"
    shutil.copy(VERSION_1 / "measurements.json", tmp_path)
    assert report(result, tmp_path / "out.html")["verdict"] == "pass"
    assert "-420.0 ±" in (tmp_path / "out.html").read_text("utf-8")
