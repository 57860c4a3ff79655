"""Files as the first release wrote them, of a simulated 100 nm line. They are never written again."""

from pathlib import Path

import numpy as np
import pytest

from fpt_instrument import Capture, Result, load_profile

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
