"""What Windows does differently. These run everywhere, and `.ci/windows` runs them under Wine."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from benchmarks.kills import quick_profile
from fpt_instrument import Capture, FptError
from fpt_instrument.devices.registry import simulated
from fpt_instrument.storage import files
from fpt_instrument.storage.profile_file import save_profile

from .daemons import Daemon
from .support import FPT, fpt, read, wait_for

on_windows = pytest.mark.skipif(os.name != "nt", reason="Only Windows refuses to replace an open file.")


@pytest.mark.thorough
def test_the_daemon_takes_a_capture_through_to_a_right_map(tmp_path):
    with Daemon(tmp_path, "--simulate", "--sample", "step") as daemon:
        captured = daemon.client.wait(daemon.client.capture(roi=(2188, 2188, 128, 128), lot="L7", die=(3, -2)).id)
        wait_for(lambda: daemon.client.job(captured.follow_ups[0]).ended, 600)
        ridge = daemon.client.measure(captured.datasets[0], "feature", at_um=(17, 17))
        assert ridge["height_nm"] == pytest.approx(100, abs=ridge["expanded_uncertainty_nm"]) and not ridge["doubtful"]
        summary = daemon.client.job(captured.follow_ups[0]).summary
        assert (summary["lot"], summary["die"]) == ("L7", [3, -2])


@pytest.mark.thorough
def test_a_killed_capture_resumes_with_its_own_settings(tmp_path):
    save_profile(simulated(quick_profile(), realtime=True), profile := tmp_path / "bench.toml")
    out, options = tmp_path / "capture.h5", ("--bracket", "2", "--operator", "Ann", "--exposure-ms", "40")
    with subprocess.Popen(
        [*FPT, "acquire", "--profile", profile, "--out", out, *options], stderr=subprocess.PIPE
    ) as process:
        wait_for(out.exists)
        process.kill()
    assert not read(out, "complete").all()
    for option, begun in (
        (("--bracket", 3), "bracket 2"),
        (("--operator", "Bo"), "operator 'Ann'"),
        (("--exposure-ms", 80), "exposure-ms '40"),
        (("--roi", 0, 0, 32, 32), "roi '"),
        (("--stack", "SiO2:300/Si"), "no stack"),
    ):
        assert begun in fpt("acquire", "--out", out, "--resume", *option, status=2).stderr
    fpt("acquire", "--out", out, "--resume")
    with Capture(out) as capture:
        assert capture.complete.all() and capture.profile.camera.bracket == 2 and np.allclose(capture.exposure_ms, 40)


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path):
    (path := tmp_path / "result.h5").write_text("old")
    threading.Timer(0.5, path.open().close).start()
    with files.replacing(path) as partial:
        partial.write_text("new")
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]


@on_windows
def test_a_file_that_stays_open_costs_no_work(tmp_path):
    (path := tmp_path / "result.h5").write_text("old")
    with path.open(), pytest.raises(FptError, match="open in another program"), files.replacing(path) as partial:
        partial.write_text("new")
    assert sorted(each.read_text() for each in tmp_path.glob("result*.h5")) == ["new", "old"]


def test_a_folder_that_refuses_files_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(FptError, match="Cannot write"):
        files.require_new(tmp_path / "result.h5", False)
    assert len(tries) == 1


@on_windows
def test_ctrl_break_unwinds_like_ctrl_c():
    program = (
        "import signal, typer; from fpt_instrument.cli.common import run_app; app = typer.Typer()\n"
        "app.command()(lambda: signal.raise_signal(signal.SIGBREAK)); run_app(app)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 1 and "Stopped" in done.stderr
