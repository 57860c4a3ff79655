"""The guide's own commands, run in order on a bench with a first day's mistakes."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from fpt_instrument import load_profile, measure
from fpt_instrument.devices.registry import simulated
from fpt_instrument.storage.profile_file import save_profile

from .support import fpt

GUIDE = Path(__file__).parents[1] / "docs" / "guides" / "first-capture.md"


def move(path, option, by):
    profile = load_profile(path)
    save_profile(simulated(profile, **{option: (np.add(profile.drivers["simulator"][option], by)).tolist()}), path)


@pytest.mark.thorough
def test_doing_what_the_guide_and_the_commands_say_gives_a_true_step(tmp_path):
    save_profile(load_profile("first-day"), tmp_path / "bench.toml")
    steps = GUIDE.read_text(encoding="utf-8").partition("## From wiring to a first height")[2].partition("\n## ")[0]
    said = {}
    for words in map(shlex.split, re.findall(r"^fpt (.*)$", steps, re.MULTILINE)):
        sample = ["--sample", "lattice"] if words[0] == "acquire" and "grating.h5" in words else []
        status = {"doctor": 1, "align": 3}.get(words[0], 0)
        said[words[0]] = found = json.loads(fpt(*words, *sample, "--json", cwd=tmp_path, status=status).stdout)
        if words[0] == "align":
            move(tmp_path / "wired.toml", "offset_na", -np.array(found["offset_na"]))
        elif words[0] == "focus":
            move(tmp_path / "wired.toml", "stage_um", found["move_um"])
    assert said["wiring"]["channels"] == ["green", "red"] and not said["wiring"]["sign_proved"]
    assert said["wiring"]["rotation_deg"] == pytest.approx(90, abs=2) and said["align"]["faults"] == ["offset"]
    (failed,) = (each for each in said["doctor"]["checks"] if not each["passed"])
    assert "off centre" in failed["detail"] and "`fpt align`" in failed["detail"]
    assert said["focus"]["move_um"] == pytest.approx(-8, abs=1) and not said["focus"]["faults"]
    assert (
        said["calibrate"]["pixel_size_um"] == pytest.approx(2.74 / 10.5, rel=1e-3) and said["calibrate"]["sign_proved"]
    )
    assert said["verify"]["calibrate_again"] is False
    posts = measure(tmp_path / "first.result.h5", "array")  # the grating is still on the stage
    assert posts.height_nm == pytest.approx(100, abs=2) and posts.pitch_um == pytest.approx(4, rel=1e-3)
    assert posts.pitch_uncertainty_um > 0.9 * 4 * said["calibrate"]["uncertainty"]["pixel_size_um"] / (2.74 / 10.5)
