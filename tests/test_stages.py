"""The guard, and the drivers: GRBL against its model, and Micro-Manager on its own demo stages."""

import os
import re
import time
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.wafers import small_bench
from fpt_instrument import DeviceError, InputError, PositionLostError, load_profile
from fpt_instrument.acquisition.stage_doctor import direction_checks, examine_stage
from fpt_instrument.devices.guarded_stage import GuardedStage, beyond_limits, legs
from fpt_instrument.devices.registry import open_instrument
from fpt_instrument.devices.stages import open_stage
from fpt_instrument.errors import CancelledError
from fpt_instrument.profile import StageSection

from .support import wait_for

LIMITS = {"x_mm": (-5, 5), "y_mm": (-5, 5), "z_mm": (-1, 0.25)}
PLACES = st.tuples(*(st.floats(*each) | st.sampled_from(each) for each in LIMITS.values()))


@settings(max_examples=200)
@given(PLACES, PLACES, st.sampled_from([0, 0.5]), st.frozensets(st.integers(0, 2)))
def test_no_leg_leaves_the_limits_or_goes_higher_than_the_ends(start, target, retract_mm, slack):
    section = StageSection(driver="simulator", retract_mm=retract_mm, **LIMITS)
    path = [start, *legs(section, start, target, slack)]
    assert path[-1] == pytest.approx(target, abs=3e-4) and not any(beyond_limits(section, each) for each in path)
    for before, after in pairwise(path):
        if after[:2] != pytest.approx(before[:2], abs=3e-4):
            assert after[2] == pytest.approx(before[2], abs=3e-4) and after[2] <= min(start[2], target[2]) + 3e-4


def test_a_motor_needs_its_limits():
    with pytest.raises(InputError, match="give z_mm"):
        StageSection(driver="manual").changed(driver="grbl", x_mm=(0, 1), y_mm=(0, 1))


def cancelled_after(seconds):
    deadline = time.monotonic() + seconds

    def waiting():
        if time.monotonic() > deadline:
            raise CancelledError

    return waiting


@pytest.fixture
def grbl(tmp_path):
    """Makes a board with those settings, and the profile that reaches it."""
    if os.name == "nt":
        pytest.skip("The model of GRBL needs a pseudo-terminal.")
    from hardware_sim.wire.stage_board import StageBoard, stage_reaching

    boards = []

    def make(settings=None, **changes):
        boards.append(
            board := StageBoard(tmp_path / f"port{len(boards)}", {25: 60_000, 120: 4000, 121: 4000} | (settings or {}))
        )
        return board, load_profile().changed(stage=stage_reaching(board.port).changed(**changes))

    yield make
    for board in boards:
        board.close()


def test_grbl_moves_only_once_homed_takes_up_its_backlash_and_stops_when_cancelled(grbl):
    board, profile = grbl(speed_mm_s=100)
    with open_stage(profile, None) as stage:
        with pytest.raises(PositionLostError, match="must be homed"):
            stage.move_to((1, 1, 0))
        assert not board.mechanics.has_moved
        stage.home()
        with pytest.raises(InputError, match="z = 0.6000 mm is outside"):
            stage.move_to((0, 0, 0.6))
        stage.move_to((90, 90, -9))
        from_above = board.position_mm
        stage.move_to((89, 89, -9.2))
        assert stage.move_to((90, 90, -9)) == (90, 90, -9) and board.position_mm == pytest.approx(from_above)
        stage.section = stage.section.changed(z_speed_mm_s=0.5)
        with pytest.raises(CancelledError):
            stage.move_to((90, 90, 0), cancelled_after(0.3))
        assert board.grbl.state == "Idle" and stage.position()[2] == pytest.approx(board.position_mm[2], abs=0.003)
        assert board.position_mm[2] < -5


@pytest.mark.thorough
def test_grbl_moves_no_more_after_any_fault_until_it_is_homed(grbl):
    board, profile = grbl(speed_mm_s=10)

    def striking(fault):
        struck = []
        return lambda: struck or not board.grbl.is_moving or struck.append(board.strike(fault))

    with open_stage(profile, None) as stage:
        for fault, cause in (("stage reset", "ALARM:3"), ("stage alarm", "ALARM:1"), ("stage power cut", "was reset")):
            stage.home()
            with pytest.raises(PositionLostError, match=cause):
                stage.move_to((0, 99, -9.55), striking(fault))
            halted = board.position_mm
            with pytest.raises(PositionLostError):
                stage.move_to((0, 0, 0))
            assert board.position_mm == halted and not board.grbl.is_moving
        stage.home()
        stage.move_to((96, 99, -9.5))
        board.strike("stage garbled")
        with pytest.raises(DeviceError, match="left its path"):
            stage.move_to((88, 99, -9.5))  # X-12 arrives as X-2
        board.strike("stage reset")  # at rest, where GRBL itself raises no alarm
        wait_for(lambda: stage.known_position() is None)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("settings", "changes", "cause"),
    [
        ({23: 4}, {}, "homing would drive the sample toward the objective"),
        ({22: 0}, {}, "cannot home"),
        ({13: 1}, {}, "in mm"),
        ({}, {"z_mm": (-9, 11)}, "travels from -20 to 0"),
        ({1: 25, 102: 250}, {}, "motors let go.*too coarse"),
    ],
)
def test_the_doctor_finds_an_unsafe_grbl_and_moves_nothing(grbl, settings, changes, cause):
    board, profile = grbl(settings, **changes)
    check = next(iter(list(examine_stage(profile))))
    assert not check.passed and re.search(cause, check.detail) and not board.mechanics.has_moved


def test_micro_managers_demo_stages(tmp_path):
    pytest.importorskip("mm_test_adapters")
    lines = ["Device,Hub,DemoCamera,DHub", "Device,XY,DemoCamera,DXYStage", "Device,Z,DemoCamera,DStage"]
    lines += ["Property,Core,Initialize,1", "Property,Core,XYStage,XY", "Property,Core,Focus,Z"]
    (config := tmp_path / "demo.cfg").write_text("\n".join(lines) + "\n")
    section = StageSection(driver="micro-manager", config=str(config), **LIMITS | {"z_mm": (-0.25, 0.25)})
    with open_stage(load_profile().changed(stage=section.changed(reverse=["y"])), None) as stage:
        core = stage.driver._core
        assert stage.move_to((1.5, 2, 0.1)) == pytest.approx((1.5, 2, 0.1), abs=1e-4)
        assert (*core.getXYPosition(), core.getPosition()) == pytest.approx((1500, -2000, 100), abs=0.1)
        core.setProperty("XY", "Velocity", 0.5)
        with pytest.raises(CancelledError):
            stage.move_to((5, 2, 0.1), cancelled_after(0.2))
        assert 1.5 <= stage.position()[0] < 4 and not core.deviceBusy("XY")
        core.setPosition(0.0)  # as a controller that has been switched off and on reads
        with pytest.raises(PositionLostError, match="not where it was left"):
            stage.move_to((0, 0, 0))


@pytest.mark.parametrize("reverse", [[], ["x", "z"]])
def test_the_frames_show_an_axis_that_goes_the_wrong_way(tmp_path, reverse):
    profile = small_bench(tmp_path)
    with open_instrument(profile) as instrument:
        stage = GuardedStage(instrument.stage, StageSection(driver="simulator", reverse=reverse, **LIMITS))
        checks = list(direction_checks(instrument, stage, profile))
    assert [each.name[-1] for each in checks if not each.passed] == reverse
    assert all("times as far" in each.detail if each.passed else "wrong way" in each.detail for each in checks)
