"""The parts of the drivers that need no virtual bench."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from benchmarks.kills import quick_profile
from fpt_instrument import DeviceError, InputError
from fpt_instrument.acquisition.runner import run_capture
from fpt_instrument.devices import Frame, Instrument, serial_link, usb_host
from fpt_instrument.devices.genicam_camera import GenICamCamera
from fpt_instrument.devices.pixel_formats import unpack
from fpt_instrument.devices.registry import open_camera
from fpt_instrument.devices.tlc5955 import Chain
from fpt_instrument.profile import CameraSection
from fpt_instrument.storage.profile_file import save_profile
from hardware_sim.devices import SimulatedLeds
from hardware_sim.wire.chips import ChipChain

from .support import fpt, read, tool


def write(chips, data):
    back = chips.shift(int.from_bytes(data, "big"), 8 * len(data))
    chips.set_latch(True, clock_hz=0)
    chips.set_latch(False)
    return back.to_bytes(len(data), "big")


@given(
    st.data(), st.integers(1, 12), st.integers(0, 2), st.floats(0.4, 31.9), st.sampled_from([None, "open", "shorted"])
)
def test_the_encoder_lights_one_led_of_the_chip_model_and_reads_its_fault(data, count, channel, current_ma, fault):
    output = data.draw(st.integers(0, 16 * count - 1))
    assume(fault or channel)  # a healthy red LED may be flagged
    chain, chips = Chain(count, (output,), (channel,)), ChipChain(count, lambda: 8e6)
    for bits in (chain.dark(), chain.control(current_ma), chain.control(current_ma), chain.lit(0, 0)):
        write(chips, bits)
    assert list(chips.light) == [3 * output + channel]
    assert current_ma - 0.25 < chips.light[3 * output + channel] <= current_ma + 1e-3
    if fault:
        getattr(chips, fault).add(3 * output + channel)
    write(chips, chain.lit(0, 0))
    assert chain.fault(write(chips, chain.dark()), 0, 0) == fault and chips.light == {}


@pytest.mark.parametrize(("high_threshold", "flagged"), [(False, range(16, 17)), (True, range(3, 14))])
def test_healthy_red_leds_are_flagged_by_their_voltage(high_threshold, flagged):
    chain, chips, faults = Chain(1, tuple(range(16)), (0,)), ChipChain(1, lambda: 8e6), []
    control = int.from_bytes(chain.control(19.1), "big") & ~((not high_threshold) << 370)
    write(chips, control.to_bytes(97, "big"))
    for led in range(16):
        for _ in range(2):
            write(chips, chain.lit(led, 0))
        faults.append(chain.fault(write(chips, chain.dark()), led, 0))
    assert faults.count("shorted") in flagged


def test_bits_lie_where_the_data_sheet_puts_them():
    chain = Chain(1, (0, 15), (0, 2))
    assert chain.lit(0, 0) == bytes(95) + b"\xff\xff" and chain.lit(1, 1) == b"\x00\xff\xff" + bytes(94)
    assert (
        chain.control(19.1)[:2] == b"\x01\x96"
        and int.from_bytes(chain.control(19.1), "big") >> 336 & 0x1FF == 0b100100100
    )


def test_the_chip_model_changes_its_maximum_current_only_on_a_repeat():
    chain, chips = Chain(1, (0,), (0,)), ChipChain(1, lambda: 8e6)
    write(chips, chain.control(19.1))
    write(chips, chain.lit(0, 0))
    assert chips.light == {0: pytest.approx(3.2, rel=1e-4)}


def test_mono12p_follows_the_standard():
    assert unpack(np.array([0xBC, 0x3A, 0x12, 0x01, 0x0F], np.uint8), "Mono12p", 3, 1).tolist() == [
        [0xABC, 0x123, 0xF01]
    ]
    assert unpack(np.array([1, 2, 9, 3, 4, 9], np.uint8), "Mono8", 2, 2, padding=1).tolist() == [[1, 2], [3, 4]]


def test_only_arduinos_and_teensys_are_tried(monkeypatch, tmp_path):
    ports = [
        SimpleNamespace(device=str(tmp_path / name), vid=vid) for name, vid in (("stage", 0x0403), ("mega", 0x2341))
    ]
    monkeypatch.setattr(serial_link.list_ports, "comports", lambda: ports)
    with pytest.raises(DeviceError, match="mega") as failure:
        serial_link.find_controller(None)
    assert "stage" not in str(failure.value)


def test_the_camera_driver_on_a_third_party_producer(monkeypatch):
    genicam = pytest.importorskip("genicam")
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(Path(genicam.__file__).parent))
    with pytest.raises(DeviceError, match="several cameras"):
        GenICamCamera(CameraSection(pixel_format="Mono8"))
    with pytest.raises(InputError, match="no Mono12p"):
        GenICamCamera(CameraSection(serial="1"))
    profile = quick_profile()
    with pytest.raises(InputError, match="800 × 800 pixels, and the profile says 64 × 64"):
        open_camera(profile.changed(camera=profile.camera.changed(serial="1", pixel_format="Mono8")))
    camera = GenICamCamera(CameraSection(serial="1", pixel_format="Mono8"))
    try:
        camera.set_roi((10, 20, 300, 200))
        first, second = (camera.grab(lambda: None) for _ in range(2))
    finally:
        camera.close()
    assert not camera.triggered and first.decode().shape == (200, 300) and second.frame_id > first.frame_id + 2


def test_a_camera_with_no_exposure_setting_records_none(monkeypatch, tmp_path):
    genicam = pytest.importorskip("genicam")
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(Path(genicam.__file__).parent))
    profile = quick_profile()
    profile = profile.changed(camera=profile.camera.changed(serial="1", pixel_format="Mono8", width=800, height=800))
    camera, leds = open_camera(profile), SimulatedLeds()
    grab = camera.grab

    def dark_while_unlit(pulse):  # this producer shows its pattern whatever is lit
        frame = grab(pulse)
        return Frame(frame.frame_id, lambda lit=leds.lit is not None: frame.decode() * np.uint8(lit))

    monkeypatch.setattr(camera, "grab", dark_while_unlit)
    with Instrument(camera, leds) as instrument:
        run = run_capture(instrument, profile, tmp_path / "capture.h5")
    assert np.isnan(read(tmp_path / "capture.h5", "exposure_ms")).all()
    assert "no exposure setting" in run.warnings[-1] and any("no trigger" in each for each in run.warnings)


def test_the_camera_driver_on_baslers_emulator():
    if not importlib.util.find_spec("pypylon"):
        pytest.skip("pypylon is not installed.")
    # In a process of its own, since pypylon brings its own build of GenApi.
    done = subprocess.run([sys.executable, "-m", "tests.pylon"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    plain = {"ReverseX": False, "BinningHorizontal": 1, "Gamma": 1.0, "TriggerMode": "On", "PixelFormat": "Mono16"}
    assert found["settings"].items() >= plain.items() and found["sensor_size"] == [4096, 4096]
    assert found["shapes"] == [[101, 150]] * 3 and np.diff(found["ids"]).tolist() == [1, 1]
    assert (found["settings"]["OffsetX"], found["exposure_ms"]) == (1201, 0.1)
    # The emulator does not wait out an exposure, so its frame is refused: as too early or, on a busy machine, as lost.
    assert "from before its trigger" in found["at_500_ms"] or "no complete frame" in found["at_500_ms"]


def test_a_producer_that_lacks_a_library_is_named(tmp_path):
    gcc = tool("gcc")
    (tmp_path / "empty.c").write_text("int GCInitLib;")
    for out, *more in (("libmaker.so",), ("maker.cti", "-Wl,--no-as-needed", "-L.", "-lmaker")):
        subprocess.run([gcc, "-shared", "empty.c", "-o", out, *more], cwd=tmp_path, check=True)
    (tmp_path / "libmaker.so").unlink()
    with pytest.raises(DeviceError, match="maker.cti does not load.*libmaker.so"):
        GenICamCamera(CameraSection(producer=str(tmp_path / "maker.cti")))


def test_usb_permissions_and_memory_are_read_from_the_system(monkeypatch, tmp_path):
    monkeypatch.setattr(usb_host, "SYSTEM", tmp_path)
    files = {"module/usbcore/parameters/usbfs_memory_mb": "16"}
    for number, vendor in enumerate(("199e", "046d"), 4):
        facts = {"idVendor": vendor, "idProduct": "9405", "busnum": "2", "devnum": str(number)}
        files |= {f"bus/usb/devices/2-{number}/{name}": text for name, text in facts.items()}
    for name, text in files.items():
        (tmp_path / "sys" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sys" / name).write_text(text + "\n")
    (forbidden,) = usb_host.forbidden_devices()
    assert "Imaging Source camera" in forbidden and usb_host.buffer_memory_mb() == 16
    (tmp_path / "dev/bus/usb/002").mkdir(parents=True)
    (tmp_path / "dev/bus/usb/002/004").touch()
    assert usb_host.forbidden_devices() == []


def test_a_simulated_camera_does_not_hide_missing_leds(tmp_path):
    profile = quick_profile()
    leds = profile.leds.changed(port=str(tmp_path / "no-such-port"))
    save_profile(profile.changed(camera=profile.camera.changed(driver="simulator"), leds=leds), tmp_path / "p.toml")
    assert "FAIL  port" in fpt("doctor", "--profile", tmp_path / "p.toml", status=1).stdout
    assert (
        "no-such-port" in fpt("acquire", "--profile", tmp_path / "p.toml", "--out", tmp_path / "c.h5", status=1).stderr
    )
