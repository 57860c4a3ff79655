"""Another instrument's map, with half our resolution, written by another program."""

import json

import numpy as np
import pytest
from scipy import ndimage
from surfalize import Surface

from fpt_instrument import HeightMap, InputError, compare, measure

from .maps import CHIP, PIXEL_UM, draw, write_result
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


@pytest.mark.thorough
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


@pytest.mark.thorough
def test_a_map_that_is_upside_down_is_called_so(ours, tmp_path):
    done = fpt("compare", ours, theirs(tmp_path / "a.x3p", scale=-1), "--json", "--plot", tmp_path / "plot.png")
    assert json.loads(done.stdout)["height_ratio"] == pytest.approx(-1, abs=0.002) and "upside down" in done.stderr
    assert (tmp_path / "plot.png").is_file()


@pytest.mark.thorough
def test_another_sample_or_another_kind_of_file_is_refused(ours, tmp_path):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 1.5)
    with pytest.raises(InputError, match="same place"):
        compare(ours, write_result(tmp_path / "other.h5", 100 * noise))
    (notes := tmp_path / "notes.dat").write_text("no heights here")
    with pytest.raises(InputError, match="cannot be read"):
        compare(ours, notes)


@pytest.mark.thorough
def test_spikes_holes_bow_and_an_offset_change_nothing():
    height, random = ndimage.gaussian_filter(draw(), 1)[::2, ::2], np.random.default_rng(0)
    height += (
        3e8 + 0.2 * np.sum((np.indices(height.shape) - 70) ** 2, axis=0) + 8000 * (random.random(height.shape) < 0.002)
    )
    height[random.random(height.shape) < 0.1] = np.nan
    found = compare(HeightMap(draw(), PIXEL_UM), HeightMap(height, 2 * PIXEL_UM))
    assert (found.rotation_deg, found.height_ratio) == pytest.approx((0, 1), abs=0.02) and not found.mirrored
    assert found.rms_without_bow_nm < 3 < found.rms_on_flats_nm and not found.warnings


@pytest.mark.thorough
def test_mirroring_and_turning_can_be_forbidden():
    ours = HeightMap(draw(), PIXEL_UM)
    for image, bound in ((draw()[:, ::-1], {"mirror": False}), (np.rot90(draw()), {"max_turn_deg": 20})):
        try:
            found = compare(ours, HeightMap(image, PIXEL_UM), **{"mirror": False, "max_turn_deg": 45} | bound)
        except InputError as error:
            assert "No allowed" in str(error)
        else:
            assert not found.mirrored and abs(found.rotation_deg) <= 45 and found.doubtful


def test_one_map_less_another_shows_what_was_etched(tmp_path):
    etched = [*CHIP[:1], (*CHIP[1][:4], -450), *CHIP[2:]]
    before = write_result(
        tmp_path / "before.h5", ndimage.gaussian_filter(draw(shift_um=3 - 2j, turn_deg=2), 0.6) + np.arange(320)
    )
    after = write_result(tmp_path / "after.h5", ndimage.gaussian_filter(draw(etched), 0.6))
    fpt("subtract", after, before, "--out", tmp_path / "etch.h5")
    found = [
        measure(tmp_path / "etch.h5", "regions", top_um=top, base_um=(35, 35, 6, 6))
        for top in ((44, 15, 2, 9), (17, 15, 6, 6))
    ]
    assert [each.step_height_nm for each in found] == pytest.approx([-30, 0], abs=0.3)
