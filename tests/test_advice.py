"""Advice follows from what was found."""

from pathlib import Path

from fpt_instrument import HeightMap, compare, load_profile
from fpt_instrument.bench.calibration.changes import describe_changes

from .maps import PIXEL_UM, draw


def test_an_unrelated_map_blames_neither_the_sign_nor_the_unit_of_height():
    pad, trench = (
        HeightMap(draw([box])[::2, ::2], 2 * PIXEL_UM) for box in ((44, 44, 20, 20, 200), (44, 44, 12, 30, -600))
    )
    found = compare(pad, trench)
    said = " ".join(found.warnings)
    assert found.doubtful and "may not show the same place" in said and "sign" not in said and "unit" not in said


def test_a_new_source_of_the_sign_is_a_change():
    old = load_profile(Path(__file__).with_name("version_1") / "profile.toml")
    new = old.changed(calibration=old.calibration.changed(sign_from="step standard"))
    assert describe_changes(old, old)[0].startswith("Nothing has changed")
    assert describe_changes(old, new) == [
        f"The sign of height now comes from the step standard, and not the {old.calibration.sign_from}."
    ]
