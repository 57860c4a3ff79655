"""Whole runs: on the simulator, and on the daemon with its page."""

import errno
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from benchmarks.wafers import die_file, recipe_file, small_bench
from fpt_instrument import FptError, InputError, WaferPlan, read_map, run_recipe, run_wafer
from fpt_instrument.errors import CancelledError
from fpt_instrument.profile import StageSection
from fpt_instrument.storage.capture_writer import FrameWriter
from fpt_instrument.storage.profile_file import save_profile
from fpt_instrument.storage.run_ledger import load_ledger
from fpt_instrument.workflow.wafers.book import take_up
from fpt_instrument.workflow.wafers.running import prepared

from .daemons import Daemon
from .support import fpt

GUIDE = Path(__file__).parents[1] / "docs" / "guides" / "wafers.md"


def plan_of(columns, rows=1, **keys):
    grid = {"pitch_mm": [2, 2], "count": [columns, rows]}
    return WaferPlan.model_validate({"lot": "L", "grid": grid, "settings": {"effort": "fast"}} | keys)


def capture_id(path):
    with h5py.File(path) as file:
        return file.attrs["id"]


def test_a_run_that_is_cancelled_has_every_site_in_its_ledger_and_is_not_replaced(tmp_path):
    def cancel(stage, done, total):
        if done == 1:
            raise CancelledError

    profile, out = small_bench(tmp_path), tmp_path / "run"
    with pytest.raises(CancelledError, match="fpt run --resume"):
        run_wafer(plan_of(3), out, profile, progress=cancel)
    assert [each.state != "planned" for each in load_ledger(out).sites] == [True, False, False]
    with pytest.raises(InputError, match="holds a run already"):
        run_wafer(plan_of(3), out, profile)
    with pytest.raises(InputError, match="another `lot`"):
        run_wafer(plan_of(3, lot="M"), out, profile, resume=True)
    absent = StageSection(driver="grbl", port=str(tmp_path / "port"), x_mm=(-9, 9), y_mm=(-9, 9), z_mm=(-1, 1))
    with pytest.raises(FptError, match="cannot be opened"):
        run_wafer(plan_of(3), out, profile.changed(stage=absent), force=True)
    assert (out / "sites" / "c0_r0.h5").is_file()
    ready = prepared(plan_of(3), profile.changed(stage=absent))
    take_up(out, ready.plan, ready.ledger)
    assert load_ledger(out).profile.stage == absent


@pytest.mark.thorough
def test_odd_dies_and_a_full_disk_cost_no_other_site(tmp_path, monkeypatch):
    dies = {(0, 0): "mirror", (2, 0): die_file(tmp_path / "high.npy", 165), (0, 1): "none"}
    odd = [{"die": die, "sample": sample} for die, sample in dies.items()] + [{"die": (3, 1), "lift_um": 60}]
    profile, out = small_bench(tmp_path, tilt_mrad=(2, 1), wafer={"pitch_mm": [2, 2], "dies": odd}), tmp_path / "run"
    plan, put = (
        plan_of(4, 2, recipe=recipe_file(tmp_path, 64), keep_frames="not-passed", focus_range_um=30),
        FrameWriter._put,
    )

    def put_until_full(writer, name, index, value):
        if "c3_r0" in writer.path.name and index == 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(writer, name, index, value)

    with monkeypatch.context() as patch, pytest.raises(FptError, match="disk is full.*--resume"):
        patch.setattr(FrameWriter, "_put", put_until_full)
        run_wafer(plan, out, profile)
    first = capture_id(out / "sites" / "c2_r0.h5")
    assert "has not reached" in (out / "report.html").read_text("utf-8") and not list(out.glob("sites/.*"))
    assert len(run_recipe(out / "recipes" / "site1.toml", out, keep=False).runs) == 8

    done = run_wafer(plan, out, resume=True)
    found = {tuple(each.die): (each.verdict, each.focus, bool(each.captures)) for each in done.sites}
    assert found == dict.fromkeys([(1, 0), (3, 0), (1, 1), (2, 1)], ("pass", "measured", False)) | {
        (0, 0): ("cannot tell", "surface", True),
        (2, 0): ("fail", "measured", True),
        (0, 1): ("cannot tell", None, False),
        (3, 1): ("cannot tell", "failed", True),
    }
    assert abs(done.sites[0].stage_mm[2]) < 0.0015 and (done.verdict, done.complete) == ("fail", False)
    assert sorted(each.name for each in out.glob("sites/*[0-9].h5")) == ["c0_r0.h5", "c2_r0.h5", "c3_r1.h5"]
    assert capture_id(out / "sites" / "c2_r0.h5") == first and "[[taught]]" not in Path(plan.recipe).read_text()


@pytest.mark.thorough
def test_an_operator_is_led_through_a_site_of_two_fields_and_another_of_one(tmp_path):
    profile = small_bench(tmp_path, 96, stage_um=9, wafer={"pitch_mm": [1, 1]}).changed(
        stage=StageSection(driver="manual")
    )
    plan, asked = plan_of(1, sites=[{"name": "wide", "size_um": [34, 20]}, {"name": "<b>next", "at_mm": [1, 0]}]), []
    done = run_wafer(plan, tmp_path / "run", profile, ask=asked.append)
    assert asked[0].startswith("Die 0, 0, wide: Move the stage to x -0.004") and re.search(
        r"[89]\.\d µm away", asked[1]
    )
    assert asked[-1].startswith("Die 0, 0, <b>next: Move the stage to x 1.000") and len(asked) == 4
    assert read_map(done.sites[0].result).size_um[0] == pytest.approx(34, abs=1) and done.complete
    assert "<b>next" not in Path(done.files["report"]).read_text("utf-8")


@pytest.mark.thorough
def test_the_guide(tmp_path):
    said = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL):
        if language == "toml":
            (tmp_path / block.split()[1]).write_text(block)
        elif language == "python":
            said = subprocess.check_output([sys.executable, "-X", "utf8", "-c", block], cwd=tmp_path, encoding="utf-8")
        else:
            for words in map(shlex.split, block.splitlines()):
                fpt(*words[1:], cwd=tmp_path, status=0 if "--dry-run" in words else 3)
    assert re.findall(r"\[(.*)\] (\w+)", said) == [("0, 0", "pass"), ("1, 0", "fail"), ("1, 1", "pass")]
    assert abs(float(re.search(r"drifted by (\S+) nm", said)[1])) < 1
    assert "Drift" in (tmp_path / "W3" / "report.html").read_text("utf-8") and (tmp_path / "W3" / "route.png").is_file()


@pytest.mark.thorough
def test_the_page_teaches_marks_and_starts_a_run_which_the_command_finishes(chromium, tmp_path):
    from playwright.sync_api import expect

    from .browser import look, opened, press, shown, tab, type_in

    save_profile(small_bench(tmp_path, realtime=True, light=10), profile := tmp_path / "bench.toml")
    (plan := tmp_path / "plan.toml").write_text(
        'lot = "L"\nrecipe = "pad.toml"\nexposure_ms = 50\nsettings.effort = "fast"\n'
        "grid = { pitch_mm = [1, 1], count = [3, 1] }"
    )
    with Daemon(tmp_path, "--profile", profile) as daemon:
        daemon.upload(Path(recipe_file(tmp_path, 64)), "recipe")
        with opened(chromium, daemon) as page:
            tab(page, "Wafer")
            page.get_by_label("Open a plan").set_input_files(plan)
            expect(page.locator("#forecast")).to_contain_text("3 in 3 dies")
            page.get_by_label("Step").select_option("1")
            press(page, "x +")
            expect(page.locator("#stage-position")).to_contain_text("x 1.000, y 0.000")
            type_in(page, "Mark 1, on the wafer (mm)", -1, 0)
            press(page, "Teach Mark 1")
            expect(page.get_by_text("Taught at x 1.000")).to_be_visible()
            press(page, "Start")
            expect(page.locator("#jobs")).to_contain_text("Capturing sites")
            press(page, "Pause the run")
            expect(page.locator("#jobs")).to_contain_text("Paused")
            expect(page.locator("#wafer-map .planned").first).to_be_visible()
            look(page, tmp_path, "paused")

            (job,) = daemon.client.jobs()
            (out := tmp_path / "out").mkdir()
            (out / ".daemon-job").write_text(job.id)
            plan.write_text(plan.read_text() + "\nmarks = [{ wafer_mm = [-1, 0], stage_mm = [1, 0] }]")
            done = json.loads(
                fpt(
                    "run", plan, "--out", out, "--resume", "--daemon", daemon.url, "--json", env=daemon.environment
                ).stdout
            )
            assert [(each["stage_mm"][0], each["verdict"]) for each in done["sites"]] == [
                (x, "pass") for x in (2, 3, 4)
            ]
            assert all(Path(each["result"]).is_file() for each in done["sites"])
            expect(page.locator("#wafer-map .pass")).to_have_count(3)
            press(page, "Die 1, 0: pass")
            shown(page, "Die 1, 0")
