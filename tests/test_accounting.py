"""A sample against the map that its recipe was taught on, or against a golden die."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.drawn import PIXEL_UM, Shape
from benchmarks.faults import surface_of
from benchmarks.verdicts import trial_of
from fpt_instrument import HeightMap, InputError, export, measure, read_map, run_recipe
from fpt_instrument.metrology.height_map import Source
from fpt_instrument.storage.recipe_file import load_recipe

from .maps import write_result
from .support import fpt

PLACES = PIXEL_UM * (np.arange(200) + 1j * np.arange(200)[:, None])
MIDDLE = PLACES.mean()
MARKS = [Shape("box", 7 + 7j, 5, 3, 150), Shape("box", 47 + 8j, 3, 6, 150), Shape("box", 8 + 47j, 4, 4, -120)]
PAD = Shape("box", MIDDLE, 14, 14, 200)
BUMPS = [Shape("disc", MIDDLE + 8 * complex(i - 1, j - 1), 4, 4, 200) for i, j in np.ndindex(3, 3)]
LINES = [Shape("box", MIDDLE + 3 * i, 1.5, 24, 100) for i in range(-4, 5)]
LENS = Shape("lens", MIDDLE, 20, 20, 700)
ON_PAD = 'kind = "feature"\nat_um = [27, 27]\nlimits.height_nm = { min = 190, max = 210 }'
CLEAN = 'kind = "features"\nkinds = ["particle"]\nlimits.count = { max = 0 }'
SET = 'kind = "features"\nregion_um = [13, 13, 29, 29]\nlimits.'
ACROSS = 'kind = "step"\nline_um = [11, 27, 44, 27]\nlimits.step_height_nm = { min = 85, max = 115 }'


def heights(shapes, shift=0j, degrees=0.0, seed=0):
    height = surface_of(shapes)((PLACES - shift - MIDDLE) * np.exp(-1j * np.radians(degrees)) + MIDDLE)
    return height + np.random.default_rng(seed).normal(0, 0.25, height.shape)


def die(shapes, *placing, **more):
    return HeightMap(heights(MARKS + shapes, *placing, **more), PIXEL_UM)


@pytest.fixture
def judged(tmp_path):
    """The runs on all but the first map, which teaches."""

    def run(check, *maps):
        (recipe := tmp_path / "recipe.toml").write_text(f"[[checks]]\n{check}")
        first, *runs = run_recipe(recipe, maps, keep=False, teach=True).runs
        assert first.verdict == "pass"
        return runs

    return run


CASES = {
    "a crumb in a pad's place": (ON_PAD, [PAD], [Shape("disc", MIDDLE, 3, 3, 200)], "fail"),
    "a pad that is low in part": (ON_PAD, [PAD], [PAD, Shape("box", MIDDLE + 5, 4, 14, -60)], "cannot tell"),
    "a lost row": (SET + "missing = { max = 0 }", BUMPS, BUMPS[:6], "fail"),
    "a bump that has moved": (SET + "count = { min = 9 }", BUMPS, [*BUMPS[1:], BUMPS[0].moved(4 + 4j, 1)], "fail"),
    "one low line of many": (ACROSS, LINES, [replace(LINES[0], height_nm=60), *LINES[1:]], "fail"),
    "a necked line": (
        SET + "every_width_um = { min = 1 }",
        LINES,
        [*LINES, Shape("box", MIDDLE + 0.3, 1, 3, -100)],
        "cannot tell",
    ),
    "a slight neck from both sides": (
        SET + "every_width_um = { min = 1 }",
        LINES,
        [*LINES, *(Shape("box", MIDDLE + side, 0.4, 3, -100) for side in (0.55, -0.55))],
        "cannot tell",
    ),
    "a particle too large for its kind": (CLEAN, [], [Shape("particle", MIDDLE, 4, 4, 800)], "fail"),
    "a speck on a lens": (CLEAN, [LENS], [LENS, Shape("particle", MIDDLE + 6, 1, 1, 50)], "fail"),
    "a flake over the region": (SET + "count = { max = 0 }", [], [Shape("box", MIDDLE, 33, 33, 300)], "fail"),
}


@pytest.mark.parametrize(("check", "good", "bad", "verdict"), CASES.values(), ids=CASES)
def test_a_good_sample_passes_where_it_lies_and_a_changed_one_does_not(judged, check, good, bad, verdict):
    taller = [replace(each, height_nm=1.03 * each.height_nm) for each in good]
    runs = judged(check, die(good), die(taller, 2 - 1j, 2, seed=1), die(bad, -1 + 2j, -1, seed=2))
    assert [each.verdict for each in runs] == ["pass", verdict]


def test_a_die_that_lies_the_wrong_way_cannot_pass(judged):
    good = heights([*BUMPS, MARKS[0]])
    runs = judged(ON_PAD, *(HeightMap(each, PIXEL_UM) for each in (good, np.rot90(good), good[:, ::-1])))
    assert all(each.verdict == "cannot tell" and "wrong way" in each.findings[0].reason for each in runs)


def test_a_particle_is_not_lost_by_marking_removing_or_cutting_it_off(judged):
    dirty, crack = heights([*MARKS, Shape("particle", 52 + 30j, 1, 1, 90)]), np.abs(PLACES.imag - 30) < 0.3
    spot = np.abs(PLACES - 52 - 30j) < 1.2
    poorer = dirty[:, :183], np.where(spot, np.nan, dirty), np.where(crack, np.nan, heights(MARKS))
    runs = judged(
        CLEAN, die([]), HeightMap(dirty, PIXEL_UM, reliable=~spot), *(HeightMap(each, PIXEL_UM) for each in poorer)
    )
    assert [each.verdict for each in runs] == ["cannot tell"] * 4


def test_a_dropout_of_the_taught_map_hides_nothing(judged):
    holed = np.where(np.abs(PLACES - 24 - 24j) < 0.18, np.nan, heights([*MARKS, PAD]))
    (run,) = judged(ON_PAD, HeightMap(holed, PIXEL_UM), die([PAD, Shape("box", 24 + 24j, 0.6, 0.6, 90)], seed=1))
    assert np.isnan(holed).sum() == 1 and run.verdict == "cannot tell" and "at 24." in run.findings[0].reason


@pytest.mark.parametrize("is_missing", [True, False])
def test_a_hole_in_the_golden_die_excuses_nothing(is_missing):
    def against(shapes, at, radius_um):
        good, hole = heights([*MARKS, PAD]), np.abs(PLACES - at) < radius_um
        golden = HeightMap(np.where(hole & is_missing, np.nan, good), PIXEL_UM, reliable=~hole)
        found = measure(die([PAD, *shapes], seed=1), "defects", golden=golden)
        return found.count + found.could_hide

    assert against([], 42 + 42j, 1) == against([], MIDDLE, 1) == 0
    assert against([Shape("box", 42 + 42j, 0.8, 0.8, 150)], 42 + 42j, 1) == 1  # as high as the marks
    assert against([Shape("box", MIDDLE, 0.8, 0.8, -60)], MIDDLE, 1) == 1
    assert against([], 42 + 42j, 4) == 1  # a feature may belong there


def test_a_coarser_map_does_not_pass_for_what_it_cannot_show(judged):
    dirty = heights([*MARKS, PAD, Shape("box", PLACES[90, 90], 0.8, 0.8, 90)], seed=1)
    for check in (ON_PAD.replace("190", "150").replace("210", "250"), 'kind = "defects"\nlimits.count = { max = 0 }'):
        (run,) = judged(check, die([PAD]), HeightMap(dirty[::3, ::3], 3 * PIXEL_UM))
        assert run.verdict == "cannot tell" and "pixels are" in run.findings[0].reason


def test_particles_under_the_least_size_are_let_be(judged):
    check = CLEAN + "\nmin_size_um = 1.5"
    small, large = (die([Shape("particle", MIDDLE, size, size, 150)], seed=1) for size in (0.8, 3))
    assert [each.verdict for each in judged(check, die([]), small, large)] == ["pass", "fail"]


def test_a_texture_is_compared_by_its_statistics(judged):
    def rough(seed, flake_nm=0):
        texture = 200 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=PLACES.shape), 2)
        return HeightMap(np.where(flake_nm * (np.abs(PLACES - MIDDLE) < 19), flake_nm, texture), PIXEL_UM)

    check = 'kind = "roughness"\nregion_um = [15, 15, 24, 24]\nlimits.sa_nm = { max = 35 }'
    assert [each.verdict for each in judged(check, rough(0), rough(1), rough(2, 400))] == ["pass", "cannot tell"]


def test_a_lower_limit_of_zero_is_met_by_what_cannot_be_negative(tmp_path):
    noise = np.random.default_rng(1).normal(0, 0.5, (50, 62))  # whose Sa is all noise, and so within its ± of zero

    def verdict(limits, **source):
        (recipe := tmp_path / "polish.toml").write_text(f'[[checks]]\nkind = "roughness"\nlimits.{limits}')
        return run_recipe(recipe, HeightMap(noise, PIXEL_UM, source=Source(**source))).verdict

    assert verdict("sa_nm = { min = 0, max = 2 }") == "pass"
    assert verdict("sa_nm = { min = 1e-6, max = 2 }") == "cannot tell"
    assert verdict("sa_nm = { min = 0 }", doubts=("It does not fit.",)) == "cannot tell"


def test_no_value_is_exact_for_want_of_an_uncertainty(tmp_path):
    flat = die([]).cropped((15, 15, 25, 25))
    (recipe := tmp_path / "sz.toml").write_text(
        f'[[checks]]\nkind = "roughness"\nlimits.sz_nm = {{ max = {1.001 * measure(flat, "roughness").sz_nm} }}'
    )
    assert run_recipe(recipe, flat).verdict == "cannot tell"


@pytest.mark.parametrize("suffix", ["x3p", "gsf", "tif", "csv"])
def test_an_export_is_no_surer_than_its_result(judged, tmp_path, suffix):
    def solved(pad_nm, **said):
        return HeightMap(
            heights([*MARKS, replace(PAD, height_nm=pad_nm)]), PIXEL_UM, source=Source(solved=True, **said)
        )

    marked = HeightMap(heights([*MARKS, PAD]), PIXEL_UM, reliable=np.abs(PLACES - MIDDLE) > 9)
    copies = []
    for number, each in enumerate((solved(209), solved(200, doubts=("It does not fit.",)), marked)):
        export(each, path := tmp_path / f"{number}.{suffix}", keep_unreliable=True)
        copies.append(read_map(path))
    assert [each.verdict for each in judged(ON_PAD, solved(200), *copies)] == ["cannot tell"] * 3


def test_defects_are_listed_drawn_and_added_to_a_recipe(tmp_path):
    flaws = [Shape("disc", MIDDLE + 2, 1, 1, -20), Shape("disc", 40 + 40j, 3, 3, 90)]
    golden, good, bad = (
        write_result(tmp_path / f"{seed}.h5", heights([*MARKS, PAD, *own], shift, degrees, seed))
        for seed, (own, shift, degrees) in enumerate((([], 0, 0), ([], -2j, 3), (flaws, 3, 0)))
    )
    files = "--plot", tmp_path / "found.png", "--csv", tmp_path / "found.csv", "--add-to", tmp_path / "die.toml"
    asked = "--golden", golden, "--region", 10, 12, 38, 34, "--limits", 0, 0
    found = json.loads(fpt("measure", "defects", bad, *asked, *files, "--json").stdout)
    listed = [(each["x_um"], each["y_um"], each["departure_nm"] / 10) for each in found["defects"]]
    assert np.allclose(listed, [(43, 40, 9), (MIDDLE.real + 5, MIDDLE.imag, -2)], atol=0.2) and found["could_hide"] == 0
    assert len((tmp_path / "found.csv").read_text().splitlines()) == 3 and (tmp_path / "found.png").is_file()
    assert load_recipe(tmp_path / "die.toml").checks[0].measure.region_um == pytest.approx((7, 12, 38, 34), abs=0.1)
    golden.unlink()
    assert [each.verdict for each in run_recipe(tmp_path / "die.toml", [good, bad]).runs] == ["pass", "fail"]


def test_defects_need_a_golden_die_of_the_same_design():
    with pytest.raises(InputError, match="golden die. Give one"):
        measure(die([PAD]), "defects")
    with pytest.raises(InputError, match="not on this map"):
        measure(HeightMap(heights([LENS]), PIXEL_UM), "defects", golden=die(BUMPS))


def test_a_layer_over_most_of_the_field_is_not_taken_for_the_ground(judged):
    layer = Shape("box", MIDDLE, 64, 64, 60, np.exp(0.7j))
    (run,) = judged(ON_PAD, die([PAD]), die([PAD], seed=1), die([PAD, layer], seed=2))[1:]
    assert run.verdict == "cannot tell" and "on a layer" in run.findings[0].reason


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [52130, 60061])
def test_a_part_that_has_moved_does_not_carry_the_placement_along(seed):
    trial = trial_of(seed)
    assert trial.verdicts[0] == "pass" and "pass" not in trial.verdicts[1:]


@pytest.mark.thorough
def test_an_array_may_vary_within_its_limits_but_none_of_its_members_alone(judged):
    check = 'kind = "array"\nlimits.height_nm = { min = 90, max = 200 }\nlimits.duty_cycle_percent = { max = 80 }'
    varied = ([replace(each, **change) for each in LINES] for change in ({"height_nm": 170}, {"width": 2.1}))
    low = [replace(each, height_nm=70) for each in LINES], [*LINES[:3], replace(LINES[3], height_nm=50), *LINES[4:]]
    runs = judged(check, die(LINES), *(die(each, seed=1) for each in (*varied, *low)))
    assert [each.verdict for each in runs] == ["pass", "pass", "fail", "cannot tell"]
