"""Heights as other programs read them, and our measurements beside theirs."""

import shutil
import subprocess

import gwyfile
import h5py
import numpy as np
import pytest
import tifffile
from surfalize import Surface

from fpt_instrument import InputError, Result, export
from fpt_instrument.metrology.profiles import LineProfile, line_profile, step_height
from fpt_instrument.metrology.roughness import roughness

from .support import tool


@pytest.fixture
def marked(small):
    assert 0 < small.reliable.mean() < 1
    return np.where(small.reliable, small.height, np.nan)


def exported(small, path, **options):
    export(small.result, path, **options)
    return path


def test_surfalize_reads_x3p(small, marked, tmp_path):
    surface = Surface.load(exported(small, tmp_path / "map.x3p"))
    assert (surface.step_x, surface.step_y) == pytest.approx((0.274, 0.274))
    assert np.allclose(surface.data * 1e3, marked, atol=1e-3, equal_nan=True)


@pytest.mark.parametrize("suffix", ["x3p", "gsf"])
def test_gwyddion_reads_heights_size_orientation_and_mask(small, tmp_path, suffix):
    command = [
        tool("xvfb-run"),
        "-a",
        tool("gwyddion"),
        f"--convert-to-gwy={tmp_path / 'map.gwy'}",
        exported(small, tmp_path / f"map.{suffix}"),
    ]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    file = gwyfile.load(str(tmp_path / "map.gwy"))
    field = file["/0/data"]
    assert (field.xreal, field.yreal) == pytest.approx((160 * 0.274e-6, 128 * 0.274e-6))
    assert np.allclose(field.data[small.reliable] * 1e9, small.height[small.reliable], atol=1e-3)
    assert np.array_equal(file["/0/mask"].data == 0, small.reliable)


def test_tiff_carries_imagejs_scale(small, marked, tmp_path):
    with tifffile.TiffFile(exported(small, tmp_path / "map.TIF")) as tiff:
        assert np.array_equal(tiff.asarray(), marked, equal_nan=True)
        assert tiff.imagej_metadata["unit"] == "micron" and 1 / tiff.pages[0].resolution[0] == pytest.approx(0.274)


def test_csv(small, marked, tmp_path):
    table = np.genfromtxt(exported(small, tmp_path / "map.csv"), delimiter=",")
    assert np.allclose(table[1:, 1:], marked, atol=1e-3, equal_nan=True) and table[0, 2] == table[2, 0] == 0.274
    assert np.isfinite(
        np.genfromtxt(exported(small, tmp_path / "all.csv", keep_unreliable=True), delimiter=",")[1:]
    ).all()


def test_roughness_agrees_with_surfalize(small, tmp_path):
    with h5py.File(path := shutil.copy(small.result, tmp_path), "r+") as file:
        file["reliable"][...] = True
    with Result(path) as result:
        ours = roughness(result, (2.74, 5.48, 27.4, 16.44))
    theirs = Surface(small.height[20:80, 10:110].astype(float), 0.274, 0.274).level()
    assert (ours.sa_nm, ours.sq_nm, ours.sz_nm, ours.ssk, ours.sku) == pytest.approx(
        (theirs.Sa(), theirs.Sq(), theirs.Sz(), theirs.Ssk(), theirs.Sku()), rel=1e-4
    )


@pytest.mark.parametrize(
    ("line", "kind", "height"),
    [((1, 17, 20, 17), "ridge", 200), ((18, 10, 29, 10), "groove", -420), ((11, 17, 20, 17), "single step", -200)],
)
def test_step_heights(small, line, kind, height):
    with Result(small.result) as result:
        step = step_height(line_profile(result, line))
    assert (step.kind, step.reliable) == (kind, True) and step.step_height_nm == pytest.approx(height, abs=15)


def test_a_line_across_two_features_is_refused():
    x = np.arange(200) * 0.1
    with pytest.raises(InputError, match="4 edges"):
        step_height(LineProfile(distance_um=x, height_nm=100.0 * (x // 4 % 2), reliable=[True] * 200))


def test_a_step_on_a_slope_ignores_its_rounded_shoulders():
    x = np.arange(300) * 0.1
    z = 3 * x + 80 / (1 + np.exp(5 * (np.abs(x - 15) - 5)))
    assert step_height(LineProfile(distance_um=x, height_nm=z, reliable=[True] * 300)).step_height_nm == pytest.approx(
        80, abs=0.1
    )


@pytest.mark.parametrize(("line", "cause"), [((1, 32, 20, 32), "no clear step"), ((0, 0, 99, 0), "leaves the map")])
def test_a_line_that_holds_no_single_feature_is_refused(small, line, cause):
    with Result(small.result) as result, pytest.raises(InputError, match=cause):
        step_height(line_profile(result, line))
