"""Recipes, on samples that sit differently from the one that they were taught on."""

import csv
import json

import pytest

from fpt_instrument import InputError, run_recipe

from .maps import CHIP, draw, write_result
from .support import fpt

BY_HAND = """
[[checks]]
name = "=Pad"
kind = "feature"
at_um = [20, 18]
limits.height_nm = { min = 190, max = 210 }
limits.width_um = { min = 11 }

[[checks]]
kind = "Regions"
top_um = [58, 52, 8, 10]
base_um = [44, 52, 6, 10]
limits.step_height_nm = { min = 300, max = 320 }
"""


def sample(path, pad_nm=200, **placing):
    return write_result(path, draw([(*CHIP[0][:4], pad_nm), *CHIP[1:]], **placing))


def verdicts(run):
    return [finding["verdict"] for finding in run["findings"]]


def test_a_recipe_is_taught_and_then_follows_a_moved_sample(tmp_path):
    first, recipe = sample(tmp_path / "first.h5"), tmp_path / "chip.toml"
    second = sample(tmp_path / "second.h5", 230, shift_um=7 - 4j, turn_deg=3)
    fpt("measure", "step", first, "--line", 8, 18, 32, 18, "--add-to", recipe, "--limits", 190, 210)
    # The next check is placed on the moved sample.
    fpt("measure", "feature", second, "--at", 53, 16, "--add-to", recipe, "--limits", -430, -410, "--name", "Trench")
    assert "PASS" in fpt("measure", "recipe", recipe, first).stdout
    (run,) = json.loads(fpt("measure", "recipe", recipe, second, "--json", status=3).stdout)["runs"]
    assert verdicts(run) == ["fail", "pass"] and run["findings"][0]["value"] == pytest.approx(230, abs=1)
    assert run["placement"]["rotation_deg"] == pytest.approx(3, abs=0.1)
    assert json.loads((tmp_path / "second.measurements.json").read_text("utf-8"))[0]["verdict"] == "fail"


def test_a_folder_gives_a_table_a_trend_and_the_spread(tmp_path):
    (recipe := tmp_path / "chip.toml").write_text(BY_HAND)
    (lot := tmp_path / "lot").mkdir()
    for index, pad_nm in enumerate((201, 205, 209)):
        sample(lot / f"{index}.h5", pad_nm, shift_um=4 * index + 2j * index)
    files = "--csv", tmp_path / "lot.csv", "--plot", tmp_path / "trend.png"
    series = json.loads(fpt("measure", "recipe", recipe, lot, *files, "--json", status=3).stdout)
    assert [run["verdict"] for run in series["runs"]] == ["pass", "pass", "cannot tell"]
    trend = series["trends"][0]
    assert (trend["mean"], trend["standard_deviation"], trend["drift_per_sample"]) == pytest.approx(
        (205, 4, 4), abs=0.2
    )
    rows = list(csv.DictReader((tmp_path / "lot.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 9 and rows[0]["check"] == "'=Pad"


def test_another_sample_or_doubtful_data_cannot_pass(tmp_path):
    (recipe := tmp_path / "chip.toml").write_text(BY_HAND)
    other = write_result(tmp_path / "other.h5", draw([(20, 18, 12, 16, 200), (70, 70, 5, 5, 100)]))
    doubtful = write_result(tmp_path / "doubtful.h5", draw(), warnings=["It does not fit."])
    _, *runs = run_recipe(recipe, [sample(tmp_path / "first.h5"), other, doubtful])["runs"]
    assert [set(verdicts(run)) for run in runs] == [{"cannot tell"}] * 2
    assert "not found" in runs[0]["findings"][0]["reason"] and "does not fit" in runs[1]["findings"][0]["reason"]


def test_on_a_regular_array_the_nearest_place_is_taken(tmp_path):
    pads = [(x, y, 6, 6, 200) for x in range(-20, 120, 20) for y in range(-22, 120, 20)]
    (recipe := tmp_path / "array.toml").write_text(BY_HAND.partition("limits.width")[0])
    results = [
        write_result(tmp_path / f"{index}.h5", draw(pads, shift_um=shift)) for index, shift in enumerate((0, 5 - 3j))
    ]
    assert run_recipe(recipe, results)["runs"][1]["placement"]["shift_um"] == pytest.approx((5, -3), abs=0.2)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("limits.width_um", "limits.widht_um", "check 1, .* no widht_um"),
        ("min = 190", "min = 290", "above max"),
        ("min = 11", "minimum = 11", "Did you mean `min`"),
        ('kind = "Regions"', "", "check 2 needs a `kind`"),
        ("top_um", "top", "Did you mean `top_um`"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(tmp_path, old, new, cause):
    (recipe := tmp_path / "chip.toml").write_text(BY_HAND.replace(old, new))
    with pytest.raises(InputError, match=cause):
        run_recipe(recipe, tmp_path / "none.h5")
