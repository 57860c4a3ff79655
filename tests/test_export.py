"""Heights as other programs read them."""

import shutil
import subprocess
from datetime import datetime

import gwyfile
import h5py
import numpy as np
import pytest
import tifffile
import x3pio
from PIL import Image
from surfalize import Surface

from fpt_instrument import export

from .maps import write_result
from .support import tool

PATCH = np.pad(np.ones((9, 14), bool), ((5, 114), (20, 126)))


@pytest.fixture
def marked(small):
    return np.where(PATCH, np.nan, small.height)


def exported(small, path, **options):
    """With a patch marked. Its edges are marked too, and are exported all the same."""
    assert 0 < small.reliable.mean() < 1
    with h5py.File(source := shutil.copy(small.result, path.with_suffix(".h5")), "r+") as file:
        file["doubt"][...] = file["doubt"][()] & 64 | 4 * PATCH
        file["reliable"][...] = file["doubt"][()] == 0
    export(source, path, **options)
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
    assert np.allclose(field.data[~PATCH] * 1e9, small.height[~PATCH], atol=1e-3)
    assert np.array_equal(file["/0/mask"].data == 0, ~PATCH)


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


def test_an_uncalibrated_x3p_claims_no_calibration(small, tmp_path):
    metadata = x3pio.read(exported(small, tmp_path / "map.x3p")).metadata
    assert metadata.calibration_date is None and "Calibrated: no" in metadata.comment


def test_exports_carry_the_calibration_and_the_warnings(tmp_path):
    warning, date = "Doubt <this> & that.", "2026-03-04T05:06:07+00:00"
    result = write_result(tmp_path / "r.h5", np.eye(40), warnings=[warning], calibrated=date, operator="Ada")
    for suffix in ("x3p", "gsf", "tif", "png"):
        export(result, tmp_path / f"map.{suffix}")
    metadata = x3pio.read(tmp_path / "map.x3p").metadata
    assert metadata.calibration_date == datetime.fromisoformat(date) and metadata.creator == "Ada"
    with tifffile.TiffFile(tmp_path / "map.tif") as tiff, Image.open(tmp_path / "map.png") as png:
        header = (tmp_path / "map.gsf").read_bytes().partition(b"\0")[0].decode()
        texts = metadata.comment, header, tiff.imagej_metadata["Info"], " ".join(png.text.values())
    assert all(warning in text and date in text for text in texts)
