"""Recipes that hold no taught map, and which map comes to teach them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.drawn import PIXEL_UM, Shape
from fpt_instrument import HeightMap, InputError, run_recipe
from fpt_instrument.storage.recipe_file import load_recipe

from .maps import CHIP, draw
from .test_accounting import BUMPS, CASES, CLEAN, LENS, LINES, MARKS, MIDDLE, ON_PAD, PAD, PLACES, SET, die, heights
from .test_released_files import VERSION_1

CROSS = [Shape("box", MIDDLE, 14, 4, 200), *(Shape("box", MIDDLE + side, 4, 5, 200) for side in (4.5j, -4.5j))]


@pytest.fixture
def written(tmp_path):
    def write(check):
        (recipe := tmp_path / "recipe.toml").write_text(f"[[checks]]\n{check}")
        return recipe

    return write


LONE = {name: case[:3] for name, case in CASES.items() if name != "a speck on a lens"} | {
    "a neighbour in a pad's place": (ON_PAD, [PAD], [PAD.moved(8, 1)]),
    "a cross that has lost an arm": (ON_PAD, CROSS, CROSS[:2]),
    "a broken line": (SET + "every_width_um = { min = 1 }", LINES, [*LINES, Shape("box", MIDDLE + 3j, 1.5, 2, -100)]),
    "every other line": (SET + "missing = { max = 0 }", LINES, LINES[::2]),
    "a gap that no limit counts": (SET + "every_height_nm = { min = 180 }", BUMPS, BUMPS[:4] + BUMPS[5:]),
}


@pytest.mark.parametrize(("check", "good", "bad"), LONE.values(), ids=LONE)
def test_a_lone_map_does_not_pass_with_what_may_be_a_fault(written, check, good, bad):
    clean, faulty = (run_recipe(written(check), die(each)).runs[0].findings[0] for each in (good, bad))
    assert (clean.verdict, faulty.verdict) == ("pass", "cannot tell") and "--teach" in faulty.reason


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["recipe.toml", "recipe_with_outlines.toml"])
def test_a_stored_recipes_landmarks_say_what_should_be_there(name):
    shrunk = HeightMap(draw([(20, 18, 12, 6, 200), *CHIP[1:]]), PIXEL_UM)
    for lot in (shrunk, [shrunk, HeightMap(shrunk.height_nm + 1, PIXEL_UM)]):
        step = run_recipe(VERSION_1 / name, lot, keep=False).runs[0].findings[0]
        assert step.verdict == "cannot tell" and "landmark" in step.reason


def test_a_lone_map_does_not_pass_where_a_fault_could_hide(written):
    holed = np.where(np.abs(PLACES - 24 - 24j) < 1.5, np.nan, heights([*MARKS, PAD]))
    assert "could hide" in run_recipe(written(ON_PAD), HeightMap(holed, PIXEL_UM)).runs[0].findings[0].reason


def test_the_user_can_vouch_for_a_map(written):
    recipe = written(CLEAN)
    assert run_recipe(recipe, die([LENS])).verdict == "cannot tell"
    assert run_recipe(recipe, die([LENS, Shape("particle", 12 + 30j, 1, 1, 90)]), teach=True).verdict == "fail"
    assert run_recipe(recipe, die([LENS]), teach=True).verdict == "pass" and load_recipe(recipe).taught
    with pytest.raises(InputError, match="taught already"):
        run_recipe(recipe, die([LENS]), teach=True)


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["a lost row", "a crumb in a pad's place", "a necked line"])
def test_alike_bad_dies_at_the_head_of_a_lot_do_not_teach(written, case):
    check, good, bad, verdict = CASES[case]
    recipe, lot = written(check), [die(each, seed=seed) for seed, each in enumerate((bad, bad, good, good))]
    assert [each.verdict for each in run_recipe(recipe, lot[:3]).runs] == ["cannot tell"] * 3
    assert not load_recipe(recipe).taught
    assert [each.verdict for each in run_recipe(recipe, lot).runs] == [verdict, verdict, "pass", "pass"]
    assert load_recipe(recipe).taught[0].digest == lot[2].digest


def test_a_lot_with_no_good_die_names_none(written):
    low = [die([replace(PAD, height_nm=each)], seed=each) for each in (150, 160)]
    for teach in (False, True):
        series = run_recipe(written(ON_PAD), low, teach=teach)
        assert [each.verdict for each in series.runs] == ["fail"] * 2 and "taken as" not in series.warnings[0]
