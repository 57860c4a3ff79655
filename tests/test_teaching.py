"""Recipes that hold no taught map, and which map comes to teach them."""

import numpy as np
import pytest

from benchmarks.drawn import PIXEL_UM, Shape
from fpt_instrument import HeightMap, InputError, run_recipe
from fpt_instrument.storage.recipe_file import load_recipe

from .test_accounting import CASES, CLEAN, LENS, MARKS, ON_PAD, PAD, PLACES, die, heights


@pytest.fixture
def written(tmp_path):
    def write(check):
        (recipe := tmp_path / "recipe.toml").write_text(f"[[checks]]\n{check}")
        return recipe

    return write


@pytest.mark.parametrize(
    "case",
    [
        "a pad that is low in part",
        "one low line of many",
        "a particle too large for its kind",
        "a flake over the region",
    ],
)
def test_a_lone_map_does_not_pass_with_what_may_be_a_fault(written, case):
    check, good, bad, _ = CASES[case]
    clean, faulty = (run_recipe(written(check), die(each)).runs[0].findings[0] for each in (good, bad))
    assert (clean.verdict, faulty.verdict) == ("pass", "cannot tell") and "--teach" in faulty.reason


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
def test_a_bad_first_die_does_not_teach(written):
    check, good, bad, _ = CASES["a lost row"]
    recipe, lot = written(check), [die(bad), die(good, seed=1), die(good, seed=2)]
    assert [each.verdict for each in run_recipe(recipe, lot[:2]).runs] == ["cannot tell"] * 2
    assert not load_recipe(recipe).taught
    assert [each.verdict for each in run_recipe(recipe, lot).runs] == ["fail", "pass", "pass"]
    assert load_recipe(recipe).taught[0].digest == lot[1].digest
