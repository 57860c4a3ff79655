"""A pass needs evidence."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import verdicts
from benchmarks.drawn import PIXEL_UM, Shape, drawn
from fpt_instrument import HeightMap, run_recipe

from .maps import draw
from .support import fpt

CLEAN = 'kind = "features"\nregion_um = [20, 20, 30, 30]\nlimits.count = { max = 0 }'
PAD = 'kind = "feature"\nat_um = [44, 44]\nlimits.height_nm = { min = 190, max = 210 }'
ARRAY = [Shape("box", complex(x, y), 5, 5, 200) for x in range(-16, 120, 12) for y in range(-16, 120, 12)]


@pytest.fixture
def judge(tmp_path):
    def run(check, *maps):
        (recipe := tmp_path / "recipe.toml").write_text(f"[[checks]]\n{check}")
        return [each.findings[-1] for each in run_recipe(recipe, maps).runs]

    return run


def plain(shapes, shift=0j):
    return drawn([each.moved(shift, 1) for each in shapes], 0, flawed=False)


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(each, marks=pytest.mark.thorough) for each in range(600, 620))]
)
def test_no_fault_passes_nor_a_larger_one_nor_one_whose_data_is_made_poorer(seed):
    trial = verdicts.trial_of(seed)
    assert not trial.broken and trial.verdicts[0] != "fail"
    assert seed >= 600 or trial.verdicts[0] == "pass"


@pytest.mark.parametrize("seed", range(4))
def test_a_lot_of_any_files_passes_only_if_each_does(seed):
    assert verdicts.lot_is_right(seed)


def test_a_pad_that_is_missing_from_an_array_fails_by_name(judge):
    without = [each for each in ARRAY if each.centre != 44 + 44j]
    _, good, bad = judge(PAD, plain(ARRAY), plain(ARRAY, 3 - 2j), plain(without, 3 - 2j))
    assert (good.verdict, bad.verdict) == ("pass", "fail") and "absent" in bad.reason


def test_an_array_that_ends_in_view_is_followed_by_more_than_its_pitch(judge):
    ending = [each for each in ARRAY if min(each.centre.real, each.centre.imag) > 25]
    low = [replace(each, height_nm=150) if each.centre == 44 + 44j else each for each in ending]
    assert [each.verdict for each in judge(PAD, plain(ending), plain(low, -12), plain(low, 12j))] == [
        "pass",
        "fail",
        "fail",
    ]


def test_lines_that_cross_the_field_are_followed(judge):
    def lines(depths, shift):
        return plain(
            [Shape("box", x + 44j, 5, 900, depth) for x, depth in zip((20, 32, 51), depths, strict=True)], shift
        )

    step = 'kind = "step"\nline_um = [26, 25, 38, 25]\nlimits.step_height_nm = { min = -210, max = -190 }'
    found = judge(step, lines((-100, -200, 150), 0), lines((-100, -200, 150), 12), lines((-200, -300, 150), 12))
    assert [each.verdict for each in found] == ["pass", "pass", "fail"]


def test_the_first_samples_ground_is_kept(judge):
    edges = (HeightMap(draw([(100 + at, 44, 200, 200, 200)]), PIXEL_UM) for at in (62, 30))
    assert [each.verdict for each in judge(PAD.replace("44, 44", "70, 44"), *edges)] == ["pass", "pass"]


def test_no_particles_needs_a_region_that_was_seen(judge):
    blank, marks = draw([]), np.zeros((320, 320), np.uint8)
    marks[100:112, 100:112] = 8
    unseen = (
        HeightMap(blank, PIXEL_UM, doubt=marks),
        HeightMap(blank * np.nan, PIXEL_UM),
        HeightMap(20 * blank, PIXEL_UM),
    )
    dirty = plain([Shape("particle", 30 + 30j, 0.6, 0.6, 60)])
    found = [judge(CLEAN, each)[0].verdict for each in (HeightMap(blank, PIXEL_UM), *unseen, dirty)]
    assert found == ["pass", "cannot tell", "cannot tell", "cannot tell", "fail"]


def test_a_pad_that_the_border_cuts_does_not_fail_on_width(judge):
    check = 'kind = "feature"\nat_um = [2, 44]\nlimits.width_um = { min = 9, max = 11 }'
    (found,) = judge(check, plain([Shape("box", 1 + 44j, 10, 14, 200)]))
    assert found.verdict == "cannot tell" and "runs off" in found.reason


def test_a_check_with_no_limit_has_no_verdict(judge):
    (found,) = judge(PAD.partition("limits")[0], plain(ARRAY))
    assert found.verdict == "no verdict" and found.value == pytest.approx(200, abs=1)


def test_a_limit_holds_for_every_member_of_a_set(judge):
    check = 'kind = "features"\nkinds = ["pad"]\nlimits.every_height_nm = { min = 190 }'
    low = [replace(each, height_nm=120) if each.centre == 32 + 56j else each for each in ARRAY]
    good, bad = judge(check, plain(ARRAY), plain(low))
    assert (good.verdict, bad.verdict) == ("pass", "fail") and "32.0, 56.0" in bad.reason


@pytest.mark.thorough
def test_captures_are_solved_and_judged_in_one_command(tmp_path):
    (recipe := tmp_path / "step.toml").write_text(
        "[[checks]]\n" + PAD.replace("44, 44", "17, 17").replace("190, max = 210", "95, max = 105")
    )
    for height_nm, status, verdict in ((100, 0, "pass"), (80, 3, "fail")):
        np.save(sample := tmp_path / f"{height_nm}.npy", np.pad(np.full((110, 88), height_nm), 60))
        bench = "--simulate", "--sample", sample, "--roi", 2188, 2188, 128, 128
        done = fpt(
            "acquire",
            *bench,
            "--out",
            sample.with_suffix(".h5"),
            "--reconstruct",
            "--recipe",
            recipe,
            "--json",
            status=status,
        )
        assert json.loads(done.stdout)["recipe"]["verdict"] == verdict
    # The ridge covers over half of this field.
    checked = fpt("verify", "--standard", tmp_path / "100.result.h5", "--step-height", 100, "--out", tmp_path, "--json")
    assert json.loads(checked.stdout)["steps"][0]["measured_nm"] == pytest.approx(100, abs=3)
