"""The runner's dealings with the disk, and resuming, on the in-process simulator."""

import errno
import shutil
import subprocess
import sys
from subprocess import PIPE
from types import SimpleNamespace

import pytest

from benchmarks.kills import assert_intact, quick_profile
from fpt_instrument import FptError, InputError, acquire, load_profile
from fpt_instrument.acquisition.plan import Exposure, Plan
from fpt_instrument.acquisition.runner import run_capture
from fpt_instrument.devices.registry import open_instrument, simulated
from fpt_instrument.errors import CancelledError
from fpt_instrument.storage.capture_writer import FrameWriter
from hardware_sim.recording import centred_roi

PROFILE = simulated(quick_profile())


def interrupted(path):
    def stop(stage, done, total):
        if done == 5:
            raise CancelledError

    with pytest.raises(CancelledError):
        acquire(path, PROFILE, progress=stop)
    return path


def test_the_plan_is_a_dark_frame_then_led_by_led():
    assert list(Plan(2, (5.0, 7.0))) == [Exposure(None, 0, 7), (0, 0, 5), (0, 1, 7), (1, 0, 5), (1, 1, 7)]


def test_free_space_is_checked_before_the_first_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    with open_instrument(PROFILE) as instrument:
        monkeypatch.setattr(instrument.camera, "grab", lambda _: pytest.fail("a frame was taken"))
        with pytest.raises(FptError, match="1 MB free"):
            run_capture(instrument, PROFILE, tmp_path / "capture.h5")
    assert not list(tmp_path.iterdir())


def test_a_disk_that_fills_in_mid_frame_loses_no_finished_frame(tmp_path, monkeypatch):
    put, path = FrameWriter._put, tmp_path / "capture.h5"

    def put_until_full(writer, name, index, value):
        if (name, index) == ("frames", 3):
            put(writer, name, index, value // 2)
            raise OSError(errno.ENOSPC, "No space left on device")
        put(writer, name, index, value)

    with monkeypatch.context() as patch, open_instrument(PROFILE) as instrument:
        patch.setattr(FrameWriter, "_put", put_until_full)
        with pytest.raises(FptError, match="disk is full.*--resume"):
            run_capture(instrument, PROFILE, path)
        assert instrument.leds.lit is None
    assert assert_intact(path, PROFILE).sum() == 6
    acquire(path, PROFILE, resume=True)
    assert assert_intact(path, PROFILE).all()


@pytest.mark.parametrize(
    ("change", "warning"),
    [({}, None), ({"sample_offset_um": (0.6, -24)}, "moved by 0.6"), ({"stage_um": 8}, "focus has changed")],
)
def test_resume_warns_if_the_sample_has_moved(tmp_path, change, warning):
    summary = acquire(interrupted(tmp_path / "capture.h5"), simulated(PROFILE, noise_seed=1, **change), resume=True)
    moved = [each for each in summary["warnings"] if "moved" in each]
    assert summary["frames_complete"] == 14 and (warning in moved[0] if warning else not moved)


def test_resume_refuses_another_bench(tmp_path):
    with pytest.raises(InputError, match="other LEDs"):
        acquire(
            interrupted(tmp_path / "capture.h5"), PROFILE.changed(leds=PROFILE.leds.changed(current_ma=5)), resume=True
        )


def test_clipping_is_reported(tmp_path):
    assert "clipped" in acquire(tmp_path / "capture.h5", PROFILE, exposure_ms=40)["warnings"][0]


def test_resume_leaves_a_finished_capture_as_it_is(tmp_path):
    acquire(path := tmp_path / "capture.h5", PROFILE, name="first")
    before = path.read_bytes()
    assert "finished already" in acquire(path, PROFILE, resume=True)["warnings"][0]
    with pytest.raises(InputError, match="begun with the name 'first'"):
        acquire(path, PROFILE, name="second", resume=True)
    assert path.read_bytes() == before


def test_a_viewer_that_opens_the_capture_does_not_stop_it(tmp_path):
    path, viewers = tmp_path / "capture.h5", []
    script = "import h5py, sys; file = h5py.File(sys.argv[1]); print(flush=True); sys.stdin.read()"

    def view(stage, done, total):
        if done == 20 and not viewers:
            viewers.append(subprocess.Popen([sys.executable, "-c", script, path], stdin=PIPE, stdout=PIPE))
            assert viewers[0].stdout.readline()

    profile = simulated(load_profile(), sample="wafer")
    summary = acquire(path, profile, roi=centred_roi(profile, 96), progress=view)
    viewers[0].communicate()
    assert summary["warnings"] == [] and summary["defocus_um"] == pytest.approx([5, -5], abs=1)
