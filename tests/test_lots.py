"""A lot is a ledger: every member has an entry, and a verdict holds only for its own data and recipe."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from fpt_instrument import InputError, export, report, run_recipe
from fpt_instrument.workflow.lots import lot_of

from .maps import write_result
from .test_accounting import CLEAN, MARKS, MIDDLE, ON_PAD, PAD, Shape, heights
from .test_released_files import VERSION_1


@pytest.fixture
def lot(tmp_path):
    (folder := tmp_path / "lot").mkdir()
    return folder


@pytest.fixture
def recipe(tmp_path):
    (path := tmp_path / "pad.toml").write_text(f"# Höhe\n[[checks]]\n{ON_PAD}", encoding="utf-16")
    return path


def sample(path, pad_nm=200, more=(), seed=None, **summary):
    height = heights([*MARKS, replace(PAD, height_nm=pad_nm), *more], seed=seed or sum(path.name.encode()))
    return write_result(path, height, **summary)


def spoil(lot, way):
    if way == "unsolved":
        shutil.copy(VERSION_1 / "capture.h5", lot / "z.h5")
    elif way == "damaged":
        (lot / "z.h5").write_bytes(sample(lot / "z.h5").read_bytes()[:5000])
    else:  # another instrument's, under the name of a good result
        export(sample(lot.parent / "low.h5", 150), lot / f"a.{way}")


@pytest.mark.thorough
@pytest.mark.parametrize("way", ["unsolved", "damaged", "x3p", "csv"])
def test_a_lot_passes_only_if_every_member_does(lot, recipe, way):
    export(sample(lot / "a.h5"), lot / "copy.gsf")
    (lot / "notes.txt").write_text("Polished on 3 May")
    good = run_recipe(recipe, lot)
    assert good.verdict == "pass" and [each.reason[:12] for each in good.skipped] == ["It is an exp", "It is a tabl"]
    spoil(lot, way)
    assert report(lot, lot.parent / "lot.html")["verdict"] == "cannot tell"
    verdict = "cannot tell" if way in ("unsolved", "damaged") else "fail"
    assert sorted(each.verdict for each in run_recipe(recipe, lot).runs) == [verdict, "pass"]


def test_a_retested_or_repeated_die_counts_once_and_keeps_its_verdicts(lot, recipe):
    for number, (die, pad_nm) in enumerate(((0, 198), (1, 150), (1, 204))):
        sample(lot / f"{number}.h5", pad_nm, die=[die, 0])
    shutil.copy(lot / "2.h5", lot / "3.h5")
    series = run_recipe(recipe, lot, keep=False)
    assert [each.standing for each in series.runs] == ["counted", "retested", "counted", "repeated"]
    assert series.verdict == "fail" and series.trends[0].mean == pytest.approx(201, abs=0.2)


def test_a_lot_teaches_its_first_good_sample_and_the_recipe_keeps_it(lot, recipe):
    for name, pad_nm in (("a", 150), ("b", 200), ("c", 202)):
        sample(lot / f"{name}.h5", pad_nm)
    series = run_recipe(recipe, lot)
    assert [each.verdict for each in series.runs] == ["fail", "pass", "pass"] and "b.h5" in series.warnings[0]
    assert (text := recipe.read_text("utf-8")).startswith("# Höhe") and report(lot, lot.parent / "r.html")[
        "verdict"
    ] == "fail"
    notched = sample(lot.parent / "notched.h5", more=[Shape("box", MIDDLE + 6, 2, 3, -200)])
    assert run_recipe(recipe, notched).verdict == "cannot tell"
    at = text.index("packed") + 200
    recipe.write_text(text[:at] + text[at + 40 :], "utf-8")
    with pytest.raises(InputError, match="taught map is damaged"):
        run_recipe(recipe, notched)


def test_a_verdict_goes_stale_with_its_map_or_its_recipe(lot, recipe):
    def reported():
        verdict = report(lot, page := lot.parent / "lot.html", force=True)["verdict"]
        return verdict, "out of date" in page.read_text("utf-8")

    run_recipe(recipe, result := sample(lot / "a.h5"))
    assert reported() == ("pass", False)
    good, text = result.read_bytes(), recipe.read_text("utf-16")
    shutil.copy(sample(lot.parent / "low.h5", 150), result)
    assert reported() == ("cannot tell", True)
    result.write_bytes(good)
    recipe.write_text(text.replace("190", "205"), "utf-16")
    assert reported() == ("cannot tell", True)


def test_a_report_shows_every_recipes_verdict(lot, recipe, tmp_path):
    result = sample(lot / "a.h5", more=[Shape("particle", 40 + 40j, 1, 1, 90)])
    (clean := tmp_path / "clean.toml").write_text(f"[[checks]]\n{CLEAN}")
    assert [run_recipe(each, result).verdict for each in (clean, recipe)] == ["fail", "pass"]
    assert report(result, tmp_path / "both.html")["verdict"] == "fail"
    assert report(result, page := tmp_path / "one.html", recipe=recipe)["verdict"] == "pass"
    assert "“clean”" in page.read_text("utf-8")


def test_a_run_on_an_export_leaves_its_results_page_alone(lot, recipe):
    export(sample(lot / "a.h5"), lot / "a.x3p")
    (page := lot / "a.report.html").write_text(text := '<section id="measurements">FAIL</section>')
    assert run_recipe(recipe, lot / "a.x3p").verdict == "pass" and page.read_text() == text


def test_every_file_of_a_folder_is_a_member_or_is_listed(lot):
    export(sample(lot.parent / "low.h5", 150), foreign := lot.parent / "low.gsf")
    sample(lot / "a.h5")
    for name in ("bare", "b.gsf.part"):
        shutil.copy(foreign, lot / name)
    shutil.copy(lot.parent / "low.h5", lot / "c.result")
    for name in ("cut.ibw", "scan.001", "notes.docx", "a.png"):
        (lot / name).write_bytes(b"\0\1\2")
    (lot / "stage.log").write_text("1 2 3\n4 5 6\n")
    found = lot_of([lot])
    members = [Path(each.path).name for each in found.members]
    assert members == ["a.h5", "b.gsf.part", "bare", "c.result", "cut.ibw", "scan.001"]
    assert [Path(each.file).name for each in found.skipped] == ["notes.docx", "stage.log"]


def test_links_are_followed_once_and_a_broken_one_cannot_pass(lot, recipe):
    (elsewhere := lot.parent / "elsewhere").mkdir()
    sample(lot / "a.h5"), sample(elsewhere / "b.h5"), sample(lot.parent / "other.h5")
    try:
        for name, target in (("day2", elsewhere), ("up", lot.parent), ("again", lot), ("c.h5", lot / "gone.h5")):
            (lot / name).symlink_to(target)
    except OSError:
        pytest.skip("links need a privilege here")
    runs = {Path(each.result).name: each.verdict for each in run_recipe(recipe, lot, keep=False).runs}
    assert runs == {"a.h5": "pass", "b.h5": "pass", "c.h5": "cannot tell"}
