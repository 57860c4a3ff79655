"""The tutorial's own commands, files and snippets, run in order."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fpt_instrument

from .support import fpt, tool

pytestmark = pytest.mark.thorough

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"
TRUE_DISHING_NM = {1: -3.77, 2: -4.49, 3: -16.9}  # as the simulator draws those dies


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL):
        if language == "toml":
            (folder / "pads.toml").write_text(block)
        elif language == "python":
            subprocess.run([sys.executable, "-X", "utf8", "-c", block], cwd=folder, check=True)
        else:
            for words in map(shlex.split, block.splitlines()):
                fpt(*words[1:], cwd=folder, status=3 if "recipe" in words else 0)
    return folder


def test_only_the_over_polished_die_and_the_dirty_one_fail(folder):
    runs = fpt_instrument.run_recipe(folder / "pads.toml", sorted(folder.glob("lot/*.result.h5")), keep=False)["runs"]
    faults = [[each["quantity"] for each in run["findings"] if each["verdict"] != "pass"] for run in runs]
    assert [run["verdict"] for run in runs] == ["pass", "pass", "fail", "fail"]
    assert faults == [[], [], ["every_dishing_nm"], ["count"]]


@pytest.mark.parametrize("die", TRUE_DISHING_NM)
def test_dishing_lies_within_its_uncertainty(folder, die):
    pads = fpt_instrument.measure(folder / f"lot/die{die}.result.h5", "features", min_height_nm=4).features
    covered = [abs(each.dishing_nm - TRUE_DISHING_NM[die]) <= each.dishing_uncertainty_nm for each in pads]
    assert len(covered) == 9 and sum(covered) >= 8


def test_the_report_says_why(folder):
    text = subprocess.check_output([tool("pdftotext"), folder / "L7.pdf", "-"], encoding="utf-8")
    assert "2 of 4 pass" in text and re.search(r"every dishing -1\d", text) and "Found: particle at" in text


@pytest.mark.parametrize("die", TRUE_DISHING_NM)
def test_the_oxide_is_flat_into_the_corners(folder, die):
    height_nm = fpt_instrument.read_map(folder / f"lot/die{die}.result.h5").height_nm
    assert np.ptp(height_nm[np.ix_(*[np.r_[:12, -12:0]] * 2)]) < 4
