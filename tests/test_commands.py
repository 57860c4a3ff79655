"""The command line, as a user types it."""

import errno
import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import pytest
from matplotlib.font_manager import findSystemFonts

import fpt_instrument
from fpt_instrument.reporting.drawing import new_figure, png, set_users_title

from .support import fpt

SMALL_REGION = ("--effort", "fast", "--roi", 16, 40, 47, 47)
HOSTILE = "<script>alert(1)</script> $x^$ \x1b[31m"


def test_demo_then_info_measure_and_export(tmp_path):
    folder = tmp_path / "é demo"
    assert "Reliable" in fpt("demo", "--out", folder).stdout
    assert {path.name for path in folder.iterdir()} == {"capture.h5", "result.h5", "height.png", "report.html"}
    assert "--force" in fpt("demo", "--out", folder, status=2).stderr
    assert json.loads(fpt("info", folder / "capture.h5", "--json").stdout)["frames_complete"] == 50
    assert "Heights" in fpt("info", folder / "result.h5").stdout
    step = json.loads(
        fpt(
            "measure", "step", folder / "result.h5", "--line", 5, 62, 14, 62, "--json", "--plot", folder / "step.png"
        ).stdout
    )
    assert step["step_height_nm"] == pytest.approx(-515, abs=5)
    assert "Sq" in fpt("measure", "roughness", folder / "result.h5", "--region", 0, 38, 80, 10).stdout
    fpt("export", folder / "result.h5", "--out", folder / "map.png")
    assert (folder / "map.png").read_bytes()[:4] == (folder / "step.png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.thorough
def test_a_samples_name_stays_text(tmp_path):
    done = fpt(
        "acquire",
        "--simulate",
        "--roi",
        2120,
        2290,
        96,
        64,
        "--name",
        HOSTILE,
        "--out",
        tmp_path / "a.h5",
        "--reconstruct",
    )
    report = (tmp_path / "a.result.report.html").read_text("utf-8")
    assert "<script>" not in report and "&lt;script&gt;" in report and "\x1b" not in done.stdout + done.stderr
    assert (
        "http" not in report.replace("data:image/png;base64,", "\0").split("\0")[0]
        and report.count("data:image/png") == 5
    )
    with h5py.File(tmp_path / "a.h5") as capture, h5py.File(tmp_path / "a.result.h5") as result:
        assert capture.attrs["sample"] == HOSTILE and result.attrs["capture_id"] == capture.attrs["id"]


@pytest.mark.thorough
def test_a_folder_of_captures_goes_on_past_a_bad_one_and_skips_those_that_are_done(small, tmp_path):
    shutil.copy(small.capture, tmp_path / "b.h5")
    (tmp_path / "a.h5").write_text("no capture")
    summary = json.loads(
        fpt("reconstruct", tmp_path, "--out", tmp_path / "out", *SMALL_REGION, "--json", status=2).stdout
    )
    assert (list(summary["failed"]), list(summary["results"])) == (["a.h5"], ["b.h5"])
    (tmp_path / "a.h5").unlink()
    shutil.copy(small.capture, tmp_path / "c.h5")
    again = json.loads(fpt("reconstruct", tmp_path, "--out", tmp_path / "out", *SMALL_REGION, "--json").stdout)
    assert (list(again["skipped"]), list(again["results"]), again["failed"]) == (["b.h5"], ["c.h5"], {})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--height-range", 500, -500], "Error: Give the height range as LOW then HIGH"),
        (["--roi", 100, 0, 100, 100], "160 × 128"),
        (["--roi", 0, 0, 8, 8], "too few"),
        (["--zero", 200, 0, 5, 5], "zero region"),
    ],
)
def test_bad_options_exit_with_2(small, tmp_path, arguments, cause):
    assert cause in fpt("reconstruct", small.capture, "--out", tmp_path / "result.h5", *arguments, status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"), [(["info", "missing.h5"], "does not exist"), (["reconstruct", "a.h5"], "--out")]
)
def test_with_json_an_error_is_a_document_too(arguments, cause):
    done = fpt(*arguments, "--json", status=2)
    assert cause in json.loads(done.stdout)["error"] and cause in done.stderr


def test_a_folder_that_cannot_be_written_is_named(small, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)  # root may write anywhere
    with pytest.raises(fpt_instrument.InputError, match=r"Cannot write result\.h5 in the folder .*Permission denied"):
        fpt_instrument.reconstruct(small.capture, tmp_path / "result.h5")


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("name", ["晶圆 7", "wafer \U000e0041"])
def test_a_name_in_any_script_is_never_drawn_as_boxes(name):
    axes = new_figure(3, 2).add_subplot()
    set_users_title(axes, name, "Height")
    png(axes.figure)
    has_chinese = any("wqy" in font or "CJK" in font for font in findSystemFonts())
    assert axes.get_title() in (name, "Height") and (axes.get_title() == name or not has_chinese or "wafer" in name)


def test_an_input_is_never_overwritten(small):
    assert "also the input" in fpt("reconstruct", small.capture, "--out", small.capture, "--force", status=2).stderr


def test_with_no_camera_acquire_says_what_to_do(tmp_path):
    assert "--simulate" in fpt("acquire", "--out", tmp_path / "capture.h5", status=1).stderr


def test_profile_commands(tmp_path):
    fpt("profile", "init", "--out", path := tmp_path / "bench.toml")
    assert json.loads(fpt("profile", "check", path, "--json").stdout)["leds_on_pupil_edge"] == 16
    (tmp_path / "shown.toml").write_text(fpt("profile", "show", path).stdout, "utf-8")
    assert fpt_instrument.load_profile(tmp_path / "shown.toml") == fpt_instrument.load_profile()


@pytest.mark.parametrize(
    "command",
    [
        "demo",
        "acquire",
        "reconstruct",
        "calibrate",
        "focus",
        "wiring",
        "align",
        "doctor",
        "serve",
        "import",
        "export",
        "info",
        "measure",
        "profile",
    ],
)
def test_help_shows_examples(command):
    assert f"  fpt {command} " in fpt(command, "--help").stdout.partition("Examples:")[2]


def test_the_public_names_are_all_there():
    released = (
        "Capture Client DeviceError FptError InputError Profile Result Settings TransientError acquire "
        "calibrate_bench export import_frames load_profile reconstruct"
    )
    assert all(callable(getattr(fpt_instrument, name)) for name in released.split())


def test_the_wheel_carries_its_data_and_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "wheel",
            "--quiet",
            "--no-deps",
            "--wheel-dir",
            tmp_path,
            Path(__file__).parents[1],
        ],
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for name in (
        "_shipped/firmware/fpt_leds/fpt_leds.ino",
        "daemon/page/index.html",
        "reporting/templates/page.html",
        "../hardware_sim/wire/producer.c",
    ):
        assert (tmp_path / "site/fpt_instrument" / name).is_file()
    fpt("profile", "init", "--out", tmp_path / "bench.toml", cwd=tmp_path / "site")
    assert "paper bench" in (tmp_path / "bench.toml").read_text("utf-8")
