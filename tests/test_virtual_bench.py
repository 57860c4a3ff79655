"""The real drivers and the real firmware, against models of the chips."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import serial

from benchmarks.kills import assert_intact, kill_and_resume, quick_profile
from fpt_instrument import DeviceError, InputError, acquire, load_profile
from fpt_instrument.acquisition.doctor import examine
from fpt_instrument.acquisition.runner import run_capture
from fpt_instrument.devices.registry import open_instrument, open_leds
from hardware_sim.scene import Scene
from hardware_sim.scoring import feature_errors_nm
from hardware_sim.wire.registers import Quirks

from .support import FPT, fpt, read, solve, wait_for


@pytest.fixture
def bench(make_virtual_bench):
    return make_virtual_bench(quick_profile())


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("leds", "trigger", "pixel_format", "absent"),
    [
        ("serial", "software", "Mono12p", ()),
        ("serial", "hardware", "Mono12p", ("Mono12p", "frame_id", "timestamp", "UserSetSelector", "UserSetLoad")),
        ("spi", "software", "Mono8", ()),
    ],
)
def test_an_off_centre_capture_through_the_wires_reconstructs(
    make_virtual_bench, tmp_path, leds, trigger, pixel_format, absent
):
    profile, roi, path = load_profile(), (2105, 2271, 150, 101), tmp_path / "capture.h5"
    camera = profile.camera.changed(trigger=trigger, pixel_format=pixel_format, roi=roi, timeout_ms=20_000)
    profile = profile.changed(camera=camera, drivers={"simulator": {"light": 50}})
    bench = make_virtual_bench(profile, leds, quirks=Quirks(absent=absent))
    summary = json.loads(fpt("acquire", "--profile", bench.profile_path, "--out", path, "--json").stdout)
    assert (summary["retries"], bench.lit()) == (0, [])
    lacking = [each.split(",")[0] for each in summary["warnings"]]
    assert lacking == ["The camera gives no frame ids", "The camera gives no timestamps"] * bool(absent)
    as_read = {"ReverseX": False, "OffsetX": 2104, "PixelFormat": "Mono16" if absent else pixel_format}
    assert summary["camera_settings"].items() >= as_read.items()
    solve(path, tmp_path / "result.h5")
    scene = Scene(bench.profile)
    errors = feature_errors_nm(
        read(tmp_path / "result.h5", "height_nm"), scene.true_height_nm(roi), *scene.axes_um(roi), scene.sample.features
    )
    assert len(errors) == 5 and np.abs(errors).max() < 5


def test_the_doctor_tries_a_full_frame_and_writes_a_report(make_virtual_bench, tmp_path):
    profile = quick_profile()
    bench = make_virtual_bench(profile.changed(camera=profile.camera.changed(width=4504, height=4504)))
    fpt("doctor", "--profile", bench.profile_path, "--report", tmp_path / "report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    checks = {check["name"]: check for check in report["checks"]}
    assert "4504 × 4504" in checks["full frame"]["detail"] and checks["port"]["seconds"] > 0.5
    assert "flag" in checks["LEDs at 630 nm"]["detail"] and checks["black level"]["detail"].startswith("16.0")
    assert checks["camera"]["evidence"]["node_map"]["OffsetAutoCenter"] == "Off" and report["versions"]["harvesters"]
    assert "READY fpt-leds" in checks["port"]["evidence"]["serial_exchange"][0]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("quirks", "name", "cause"),
    [
        (Quirks(stuck=("ReverseX",)), "camera", "ReverseX stays True"),
        (Quirks(stuck=("OffsetAutoCenter",)), "camera", "OffsetAutoCenter stays On"),
        (Quirks(stuck=("OffsetX",)), "trigger", "does not hold"),
        (Quirks(stuck=("ExposureTime",)), "trigger", "ExposureTime stays"),
        (Quirks(stuck=("ToneMappingEnable",), absent=("ToneMappingEnable",)), "linearity", "tone curve"),
        (Quirks(usb_buffer_mb=0.08), "full frame", "USB may lack memory"),
    ],
)
def test_the_doctor_finds_a_camera_that_does_not_do_as_it_is_told(make_virtual_bench, quirks, name, cause):
    profile = quick_profile()
    camera = profile.camera.changed(width=256, height=256, timeout_ms=300 if name == "full frame" else 5000)
    bench = make_virtual_bench(profile.changed(camera=camera), "spi", quirks=quirks)
    failed = [check for check in examine(bench.profile) if not check.passed]
    assert failed[0].name == name and cause in failed[0].detail


@pytest.mark.thorough
def test_a_camera_of_another_pixel_size_is_refused_and_a_slow_one_is_waited_for(make_virtual_bench, tmp_path):
    bench = make_virtual_bench(quick_profile(), "spi", quirks=Quirks(arming_s=0.7))
    with pytest.raises(InputError, match="pixel is 2.74 µm"):
        acquire(tmp_path / "other.h5", bench.profile.changed(camera=bench.profile.camera.changed(pixel_size_um=3.45)))
    assert acquire(tmp_path / "capture.h5", bench.profile)["retries"] <= 1
    assert assert_intact(tmp_path / "capture.h5", bench.profile).all()
    bench.deny_access()
    with pytest.raises(DeviceError, match="may not open the FT232H.*70-fpt-instrument.rules"):
        open_leds(bench.profile)


@pytest.mark.thorough
def test_passing_faults_are_retried_and_no_frame_is_mislabelled(bench, tmp_path):
    with open_instrument(bench.profile) as instrument:
        for fault, retried in (
            ("dropped", True),
            ("late", True),
            ("stale", True),
            ("duplicated", False),
            ("frozen", True),
            ("incomplete", True),
            ("misplaced", True),
            ("reset", True),
            ("garbled to board", False),
            ("garbled to host", False),
        ):
            bench.inject(fault, frames_ahead=4)
            run = run_capture(instrument, bench.profile, path := tmp_path / f"{fault}.h5")
            assert run.retries >= retried and bench.state()["faults_waiting"] == 0 and bench.lit() == [], fault
            assert assert_intact(path, bench.profile).all()


@pytest.mark.thorough
def test_a_fault_that_does_not_pass_stops_with_its_cause(bench, tmp_path):
    for ahead in range(3, 7):
        bench.inject("dropped", ahead)
    with pytest.raises(DeviceError, match="4 tries at LED 1 at 630 nm.*no complete frame"):
        acquire(tmp_path / "capture.h5", bench.profile)
    assert assert_intact(tmp_path / "capture.h5", bench.profile).sum() == 2 and bench.lit() == []


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("leds", "device", "cause"),
    [("serial", "camera", "camera.*USB"), ("serial", "leds", "controller.*gone"), ("spi", "leds", "FT232H.*gone")],
)
def test_an_unplugged_device_stops_the_capture_and_resume_finishes_it(
    make_virtual_bench, tmp_path, leds, device, cause
):
    bench, path = make_virtual_bench(quick_profile(), leds), tmp_path / "capture.h5"
    bench.inject(f"{device} unplugged", 6)
    with pytest.raises(DeviceError, match=cause):
        acquire(path, bench.profile)
    assert assert_intact(path, bench.profile).sum() == 5 and bench.lit() == []
    assert not all(check.passed for check in examine(bench.profile))
    bench.plug_in(device)
    acquire(path, bench.profile, resume=True)
    assert assert_intact(path, bench.profile).all()


@pytest.mark.thorough
@pytest.mark.parametrize("leds", ["serial", "spi"])
def test_devices_held_by_another_process(make_virtual_bench, leds):
    bench = make_virtual_bench(quick_profile(), leds)
    with open_instrument(bench.profile):
        checks = json.loads(fpt("doctor", "--profile", bench.profile_path, "--json", status=1).stdout)["checks"]
    assert ["held by another program" in check["detail"] for check in checks if not check["passed"]] == [True, True]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("leds", "read_back", "cause"), [("serial", True, "open"), ("spi", True, "shorted"), ("serial", False, "no light")]
)
def test_a_dead_led_is_named(make_virtual_bench, tmp_path, leds, read_back, cause):
    bench = make_virtual_bench(quick_profile(), leds)
    assert all(check.passed for check in examine(bench.profile))
    bench.break_led(2, 1, shorted=cause == "shorted")
    if not read_back:
        bench.cut_read_back()
    with pytest.raises(DeviceError, match=f"LED 2 at 515 nm.*{cause}|{cause}.*LED 2 at 515 nm"):
        acquire(tmp_path / "capture.h5", bench.profile)
    assert not read(tmp_path / "capture.h5", "complete")[1, 2] and bench.lit() == []
    (failed,) = [check for check in examine(bench.profile) if not check.passed]
    assert failed.name == "LEDs at 515 nm" and "LED 2" in failed.detail


@pytest.mark.thorough
def test_the_chain_and_the_current_are_checked(bench):
    with pytest.raises(DeviceError, match="2 chips.*says 3"):
        open_leds(bench.profile.changed(leds=bench.profile.leds.changed(chips=3)))
    with pytest.raises(InputError, match="limit of 19.1"):
        open_leds(bench.profile.changed(leds=bench.profile.leds.changed(current_ma=25)))


def test_a_person_can_type_the_protocol(bench):
    with serial.Serial(bench.profile.leds.port, 500_000, timeout=5) as port:

        def say(line):
            port.write(line.encode() + b"\r\n")
            return port.readline().decode().strip()

        assert port.readline().startswith(b"READY")
        assert [say(line) for line in ("hello", "on 1 g", "chain 2", "on 2 g")] == [
            "OK fpt-leds 1 4",
            "ERR unconfigured",
            "OK",
            "OK",
        ]
        assert bench.lit() == [(1, 1)]
        bench.break_led(1, 1, shorted=True)
        replies = [
            say(line) for line in ("faults", "probe", "control " + "F" * 94, "on 33 r", "@1 OFF", "x" * 200, "off")
        ]
        assert replies == ["OK shorted", "OK 1538", "ERR current", "ERR range", "ERR checksum", "ERR checksum", "OK"]


@pytest.mark.thorough
def test_a_long_exposure_outlasts_the_watchdog(bench):
    leds = open_leds(bench.profile)
    leds.light(1, 0)
    time.sleep(3)
    assert bench.lit() == [(0, 1)]
    leds.close()
    assert wait_for(lambda: bench.lit() == [])


def test_ctrl_c_leaves_the_leds_off(make_virtual_bench, tmp_path):
    bench = make_virtual_bench(quick_profile(), "spi")  # which has no watchdog to fall back on
    command = [
        *FPT,
        "acquire",
        "--profile",
        bench.profile_path,
        "--out",
        tmp_path / "capture.h5",
        "--exposure-ms",
        "1000",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(bench.lit)
        process.send_signal(signal.SIGINT)
        assert "--resume" in process.stderr.read()
    assert process.returncode == 1 and bench.lit() == []


@pytest.mark.thorough
def test_kills_at_random_moments(bench, tmp_path):
    finished = [kill_and_resume(bench, tmp_path / f"{seed}.h5", np.random.default_rng(seed)) for seed in range(3)]
    assert min(finished) < 14


@pytest.mark.thorough
def test_fpt_sim_serves_until_stopped(make_virtual_bench, tmp_path):
    with subprocess.Popen(
        [Path(sys.executable).with_name("fpt-sim"), "--profile-out", path := tmp_path / "bench.toml"]
    ) as process:
        try:
            wait_for(path.exists)
            done = fpt(
                "acquire",
                "--profile",
                path,
                "--out",
                tmp_path / "capture.h5",
                "--roi",
                2200,
                2200,
                32,
                32,
                "--exposure-ms",
                20,
            )
        finally:
            process.terminate()
    assert "50 of 50" in done.stdout and process.returncode == 0 and not path.exists()
