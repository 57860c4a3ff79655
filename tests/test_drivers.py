"""The parts of the drivers that need no virtual bench."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpt_instrument import DeviceError, InputError
from fpt_instrument.devices import serial_link
from fpt_instrument.devices.genicam_camera import GenICamCamera
from fpt_instrument.devices.pixel_formats import unpack
from fpt_instrument.devices.tlc5955 import Chain
from fpt_instrument.profile import CameraSection
from hardware_sim.wire.chips import ChipChain


def write(chips, data):
    back = chips.shift(int.from_bytes(data, "big"), 8 * len(data))
    chips.set_latch(True)
    chips.set_latch(False)
    return back.to_bytes(len(data), "big")


@given(
    st.data(), st.integers(1, 12), st.integers(0, 2), st.floats(0.4, 31.9), st.sampled_from([None, "open", "shorted"])
)
def test_the_encoder_lights_one_led_of_the_chip_model_and_reads_its_fault(data, count, channel, current_ma, fault):
    output = data.draw(st.integers(0, 16 * count - 1))
    chain, chips = Chain(count, (output,), (channel,)), ChipChain(count, lambda: 8e6)
    for bits in (chain.dark(), chain.control(current_ma), chain.control(current_ma), chain.lit(0, 0)):
        write(chips, bits)
    assert list(chips.light) == [3 * output + channel]
    assert current_ma - 0.25 < chips.light[3 * output + channel] <= current_ma + 1e-3
    if fault:
        getattr(chips, fault).add(3 * output + channel)
    write(chips, chain.lit(0, 0))
    assert chain.fault(write(chips, chain.dark()), 0, 0) == fault and chips.light == {}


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
    camera = GenICamCamera(CameraSection(serial="1", pixel_format="Mono8"))
    try:
        camera.set_roi((10, 20, 300, 200))
        first, second = (camera.grab(lambda: None) for _ in range(2))
    finally:
        camera.close()
    assert not camera.triggered and first.decode().shape == (200, 300) and second.frame_id > first.frame_id + 2
