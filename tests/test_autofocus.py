"""Patterns that image themselves again far from focus."""

import pytest

from benchmarks.wafers import periodic_focus, small_bench
from fpt_instrument.acquisition.autofocus import Autofocus
from fpt_instrument.acquisition.focus_meter import Look
from fpt_instrument.devices.registry import open_instrument
from fpt_instrument.devices.stages import open_stage


@pytest.mark.thorough
def test_a_grating_is_not_focused_on_its_repeat():
    """Under a cross of LEDs, this one fits best 104 µm below its focus."""
    done = periodic_focus(4)
    assert done["found"] == "focus" and abs(done["error_um"]) < 1.5


def test_repeats_that_fit_alike_are_no_focus_until_the_range_holds_only_one(tmp_path):
    profile = small_bench(tmp_path)
    with open_instrument(profile) as instrument, open_stage(profile, instrument) as stage:
        autofocus = Autofocus(instrument, stage, profile)
        autofocus.meter.look = lambda: Look("focus", (1e3 * stage.position()[2] + 45) % 90 - 45, 10, 0.1)
        assert autofocus.find((0, 0), 0.01).found == "blur"
        assert autofocus.find((0, 0), 0.01, range_um=60) == ("focus", pytest.approx(0, abs=2e-4))


def test_a_pattern_that_has_faded_where_the_search_starts_is_still_found(tmp_path):
    profile = small_bench(tmp_path)
    with open_instrument(profile) as instrument, open_stage(profile, instrument) as stage:
        autofocus = Autofocus(instrument, stage, profile)
        autofocus.meter.look = lambda: Look(
            "focus" if abs(z := 1e3 * stage.position()[2]) < 45 else "blank", z, 10, 0.1
        )
        assert autofocus.find((0, 0), 0.11) == ("focus", pytest.approx(0, abs=2e-4))
