"""Plans and their routes. Nothing here opens a device."""

import json
from pathlib import Path

import numpy as np
import pytest

from fpt_instrument import HeightMap, InputError, WaferPlan, load_plan, load_profile, plan_wafer, run_recipe
from fpt_instrument.acquisition.focus_surface import FocusSurface
from fpt_instrument.profile import StageSection
from fpt_instrument.storage.run_ledger import load_ledger
from fpt_instrument.workflow.wafers.outcome import outcome_of
from fpt_instrument.workflow.wafers.running import prepared

STAGE = StageSection(driver="grbl", port="none", x_mm=(-60, 60), y_mm=(-60, 60), z_mm=(-5, 1))
BENCH = load_profile().changed(stage=STAGE)
GRID = "grid = { pitch_mm = [4, 4], count = [3, 2] }\n"
VERSION_1 = Path(__file__).with_name("version_1")


def route(tmp_path, text):
    (path := tmp_path / "plan.toml").write_text(f'lot = "L"\n{text}', "utf-8")
    return prepared(load_plan(path), BENCH).route


def marks(first, second):
    return f"marks = [{{ wafer_mm = [0, 0], stage_mm = {first} }}, {{ wafer_mm = [8, 0], stage_mm = {second} }}]\n"


def test_a_grid_is_visited_back_and_forth_less_its_skipped_dies(tmp_path):
    sites = route(tmp_path, GRID + "skip = [[1, 0]]").sites
    assert [(each.die, each.stage_mm) for each in sites[:3]] == [((0, 0), (0, 0)), ((2, 0), (8, 0)), ((2, 1), (8, 4))]
    assert len(sites) == 5


def test_two_marks_set_the_origin_and_the_turn(tmp_path):
    turn = np.exp(1j * np.radians(2))
    sites = route(tmp_path, GRID + marks([10, 5], [10 + 8 * float(turn.real), 5 + 8 * float(turn.imag)])).sites
    assert complex(*sites[3].stage_mm) == pytest.approx(10 + 5j + (8 + 4j) * turn, abs=1e-4)


def test_an_outline_is_filled_with_the_dies_whose_fields_lie_within_it(tmp_path):
    sites = route(tmp_path, "grid.pitch_mm = [10, 10]\noutline = { diameter_mm = 46, edge_mm = 2.5 }").sites
    # The centres of dies such as 2, 0 lie within it, and their fields of 1.2 mm do not.
    assert sorted(each.die for each in sites) == [(column, row) for column in (-1, 0, 1) for row in (-1, 0, 1)]


def test_a_large_site_is_covered_by_fields_that_overlap(tmp_path):
    (site,) = route(tmp_path, "dies = [{ die = [0, 0], at_mm = [1, 1] }]\nsites = [{ size_um = [3000, 1000] }]").sites
    x, y = np.transpose([each.stage_mm for each in site.fields])
    assert set(y) == {1} and np.ptp(x) + 1.234 == pytest.approx(3, abs=1e-3) and np.diff(x).max() <= 0.75 * 1.234


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs a .grid"),
        ("grid = { pitch_mm = [40, 4], count = [3, 2] }", "Die 2, 0.*x = 80.0000 mm is outside"),
        ("grid = { pitch_mm = [0, 4], count = [3, 2] }", "same place"),
        ("grid = { pitch_mm = [nan, 4], count = [3, 2] }", "finite"),
        ("grid = { pitch_mm = [0.001, 0.001], count = [9999, 9999] }", "may have 10,000"),
        ("grid.pitch_mm = [1e-9, 1e-9]\noutline.diameter_mm = 300", "may have 10,000"),
        ("grid = { pitch = [4, 4], count = [3, 2] }", "Did you mean `pitch_mm`"),
        (GRID + "focus_mm = 2", "z = 2.0000 mm is outside"),
        (GRID + "skip = [[3, 2]]", "origin is die 0, 0"),
        (GRID + "dies = [[0, 0], [0, 0]]", "listed twice"),
        (GRID + "outline = { diameter_mm = 5, centre_mm = [50, 50] }", "no die to visit"),
        (GRID + marks([0, 0], [4, 0]), "8.000 mm apart on the wafer"),
        (GRID + marks([8, 0], [0, 0]), "may be swapped"),
        (GRID + "sites = [{ size_um = [9000, 9000] }]", "at most 36"),
        (GRID + "sites = [{ name = 'a' }, { name = 'a' }]", "Two sites are named"),
        (GRID + "standard = { stage_mm = [70, 0], height_nm = 100 }", "Standard, before.*outside"),
        (GRID + "keep_frames = 'not-passed'", "give every site a recipe"),
        (GRID + "recipe = 'gone.toml'", "gone.toml does not exist"),
        (GRID + "stack = 'Unobtainium:5/Si'", "Unobtainium"),
        (GRID + "roi = [4500, 0, 128, 128]", "does not lie within"),
        (GRID + "roi = [0, 0, 16, 128]", "needs 32 a side"),
        (GRID + "wafer = 1.10", "Put it in quotes"),
        (GRID + "settings.zero = [[9000, 0, 5, 5]]", "settings.zero"),
        (GRID + "standard = { stage_mm = [4, 0], height_nm = 100 }", "same place"),
        ("[grid]\npitch_mm = [4, 4]\ncount = [3, 2]\nskip = [[0, 0]]", "Move `skip` to the top"),
        (GRID + "dies = [0, 1]", "a list of dies as"),
        (GRID + marks([0, 0, 0.1], [8, 0]), "z as `focus_mm`"),
        (GRID + marks("[0, 0], focus_mm = -0.9", "[8, 0], focus_mm = 0.09"), "differ by 0.990 mm"),
        (GRID + "format_version = 2", "newer"),
    ],
)
def test_a_bad_plan_is_refused_by_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        route(tmp_path, text)


def test_a_recipe_must_lie_within_its_sites_map(tmp_path):
    small = GRID + "recipe = 'pad.toml'\nroi = [0, 0, 160, 160]\n"
    (path := tmp_path / "pad.toml").write_text("[[checks]]\nname = 'Pad'\nkind = 'feature'\nat_um = [150, 20]")
    with pytest.raises(InputError, match="“Pad” lies at 150, 20 µm, but the site's map is 44 × 44 µm"):
        route(tmp_path, small)
    assert route(tmp_path, small + "sites = [{ size_um = [160, 40] }]")
    path.write_text("[[checks]]\nkind = 'roughness'\nlimits.sa_nm = { max = 2 }")
    run_recipe(path, HeightMap(np.random.default_rng(0).normal(0, 0.3, (64, 64)), 1.0), teach=True)
    with pytest.raises(InputError, match="taught on all of 64 × 64 µm"):
        route(tmp_path, small)


def test_a_dry_run_gives_the_time_and_the_space_without_a_device(tmp_path):
    route(tmp_path, GRID + "exposure_ms = 500")
    found = plan_wafer(tmp_path / "plan.toml", tmp_path, BENCH)
    assert 6 * 61 * 0.5 < found["instrument_seconds"] < 6 * 40 and 6 * 2.07e9 < found["disk_bytes"] < 6 * 2.8e9
    assert Path(found["files"]["route"]).read_bytes().startswith(b"\x89PNG")


def test_the_surface_tells_a_blank_die_despite_one_that_stands_out():
    def z_mm(x, y):
        return 1 + (2 * x - y + 0.2 * ((x - 8) ** 2 + (y - 6) ** 2)) / 1e3

    places = [(4.0 * column, 4.0 * row) for column, row in np.ndindex(5, 4)]
    surface = FocusSurface(places)
    surface.points = [(*each, z_mm(*each) + 0.04 * (each == (8, 4))) for each in places[:-1]]
    found, spread_um = surface.at(places[-1])
    assert abs(found - z_mm(*places[-1])) < 5e-4 and spread_um < 1.5
    surface.points = surface.points[:4]  # one column says nothing of the next
    assert surface.at(places[-1])[1] > 20


def test_a_version_1_plan_and_ledger_open_whole():
    ledger, plan = load_ledger(VERSION_1 / "run"), load_plan(VERSION_1 / "plan.toml")
    assert [(each.die, each.verdict) for each in ledger.sites] == [((0, 0), "pass"), ((1, 0), "fail"), ((1, 1), "pass")]
    assert plan.changed(recipe="pad.toml") == WaferPlan.model_validate(ledger.plan)
    assert [each.stage_mm for each in prepared(plan.changed(recipe=None, keep_frames="all"), BENCH).route.sites] == [
        each.stage_mm for each in ledger.sites
    ]
    stored = json.loads((VERSION_1 / "run" / "run.json").read_bytes())
    for key in ("sites", "standards"):
        assert [each.model_dump(mode="json", exclude_unset=True) for each in getattr(ledger, key)] == stored[key]
    assert outcome_of(ledger, Path(), []).standard.before_nm == pytest.approx(100, abs=2)
