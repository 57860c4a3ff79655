"""Another instrument's map, with half our resolution, written by another program."""

import json

import numpy as np
import pytest
from scipy import ndimage
from surfalize import Surface

from fpt_instrument import InputError, compare

from .maps import PIXEL_UM, draw, write_result
from .support import fpt


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("ours") / "ours.h5", draw())


def theirs(path, scale=1 / 1.01, side_px=140, **placing):
    height = ndimage.gaussian_filter(draw(side_px=side_px, pixel_um=2 * PIXEL_UM, noise_nm=2, **placing), 0.7)
    height = scale * height + 1.5 * np.arange(side_px)
    height[:9, :14] = np.nan
    Surface(height / 1e3, 2 * PIXEL_UM, 2 * PIXEL_UM).save(path)
    return path


@pytest.mark.parametrize(
    ("name", "turn_deg", "mirrored", "side_px"), [("a.x3p", 37, False, 140), ("b.sur", -161.3, True, 220)]
)
def test_shift_turn_mirroring_and_scale_are_recovered(ours, tmp_path, name, turn_deg, mirrored, side_px):
    shift = 5 - 3j
    found = compare(
        ours, theirs(tmp_path / name, side_px=side_px, shift_um=shift, turn_deg=turn_deg, mirrored=mirrored)
    )
    assert found["mirrored"] == mirrored and not found["doubtful"]
    assert found["rotation_deg"] == pytest.approx(turn_deg if mirrored else -turn_deg, abs=0.1)
    first = (-(side_px - 1) * PIXEL_UM * (1 + 1j) - shift) * np.exp(-1j * np.radians(turn_deg))
    first = (-first.conjugate() if mirrored else first) + 159.5 * PIXEL_UM * (1 + 1j)
    assert found["shift_um"] == pytest.approx((first.real, first.imag), abs=0.15)
    assert found["height_ratio"] == pytest.approx(1.01, abs=0.001) and found["rms_difference_nm"] < 3
    assert [each["ours_nm"] / each["theirs_nm"] for each in found["steps"]] == pytest.approx(
        [1.01] * len(found["steps"]), abs=0.01
    )
    assert len(found["steps"]) >= 3


def test_a_map_that_is_upside_down_is_called_so(ours, tmp_path):
    done = fpt("compare", ours, theirs(tmp_path / "a.x3p", scale=-1), "--json", "--plot", tmp_path / "plot.png")
    assert json.loads(done.stdout)["height_ratio"] == pytest.approx(-1, abs=0.002) and "upside down" in done.stderr
    assert (tmp_path / "plot.png").is_file()


def test_another_sample_or_another_kind_of_file_is_refused(ours, tmp_path):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 1.5)
    with pytest.raises(InputError, match="same place"):
        compare(ours, write_result(tmp_path / "other.h5", 100 * noise))
    (notes := tmp_path / "notes.dat").write_text("no heights here")
    with pytest.raises(InputError, match="cannot be read"):
        compare(ours, notes)
