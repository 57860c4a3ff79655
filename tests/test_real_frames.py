"""The solver on a real camera's frames, from a transmission microscope."""

import shutil
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest

from fpt_instrument import Capture, calibrate_bench, import_frames
from fpt_instrument.optics.model import FrameModel
from fpt_instrument.pipeline import reconstruction
from fpt_instrument.pipeline.described import describe
from fpt_instrument.pipeline.diagnosis import diagnose
from fpt_instrument.pipeline.reading import read_views
from fpt_instrument.solver.start.field import FieldFit
from fpt_instrument.tiling.layout import lay_out

from .support import read, shared, solve


def fine_detail(image, pixel_um):
    """The share of an image's variance that is finer than the objective alone can pass."""
    window = np.outer(*map(np.hanning, image.shape))
    power = np.abs(np.fft.fft2((image - image.mean()) * window)) ** 2
    frequency = np.hypot(*np.meshgrid(*(np.fft.fftfreq(n, pixel_um) for n in image.shape)))
    return power[frequency > 0.1 / 0.63].sum() / power[frequency > 0.02].sum()


def test_frames_left_out_are_predicted():
    with Capture(shared("blood-smear-red.h5")) as capture:
        optics = describe(capture).optics[0]
        (view,) = read_views(capture, np.s_[0:128, 0:128], [optics])
    model, left_out = FrameModel(view.patch(optics), replace(optics, defocus_um=-40.0)), np.arange(3, 120, 7)
    model.weights[left_out] = 0
    fit = FieldFit(model)
    fit.advance(40)
    model.weights[:] = 1
    measured, errors = model.patch.measured, model.residuals(fit.spectra())
    known = measured[0] > 0
    assert (
        np.median([np.corrcoef(measured[led][known], (measured + errors)[led][known])[0, 1] for led in left_out]) > 0.8
    )


def agreement(results, low_per_um, high_per_um):
    """The correlation of two amplitudes within a band of frequencies, at the best shift between them."""
    orders, spectra = np.arange(-150, 150), []
    for result in results:
        with h5py.File(result) as file:
            image, pixel_um = file["amplitude"][0], file.attrs["pixel_size_um"]
        frequency = np.hypot(orders, orders[:, None]) / (len(image) * pixel_um)
        spectrum = np.fft.fft2((image - image.mean()) * np.outer(*map(np.hanning, image.shape)))[np.ix_(orders, orders)]
        spectrum *= (frequency > low_per_um) & (frequency < high_per_um)
        spectra.append(spectrum / np.linalg.norm(spectrum))
    product = np.zeros((1200, 1200), complex)
    product[np.ix_(orders, orders)] = spectra[0] * spectra[1].conj()
    return np.fft.fft2(product).real.max()


@pytest.mark.thorough
def test_two_colours_of_a_blood_smear_agree_beyond_the_objectives_limit(tmp_path):
    results = [tmp_path / f"{colour}.h5" for colour in ("red", "blue")]
    for result in results:
        summary = solve(shared(f"blood-smear-{result.name}"), result)
        assert summary["objective_na"] == pytest.approx(0.1, abs=0.004)
    assert agreement(results, 0.3, 0.62) > 0.78  # the objective passes 0.21 per µm in blue


@pytest.mark.thorough
def test_defocus_is_found_when_the_file_has_none(tmp_path):
    with h5py.File(capture := shutil.copyfile(shared("blood-smear-red.h5"), tmp_path / "blood.h5"), "r+") as file:
        del file["defocus_um"]
    assert calibrate_bench(capture, tmp_path / "bench.toml")["defocus_um"][0] == pytest.approx(-55, abs=15)


@pytest.mark.thorough
def test_the_aberrated_data_set_imports_as_published_and_comes_out_sharp(tmp_path):
    import_frames(shared("blood_aberration.mat"), tmp_path / "capture.h5")
    summary = solve(tmp_path / "capture.h5", result := tmp_path / "result.h5")
    with h5py.File(result) as file:
        assert "height_nm" not in file and file["amplitude"].shape[1] >= 3 * 128
        amplitude, pixel_um = file["amplitude"][0], file.attrs["pixel_size_um"]
    assert summary["misfit"] < 0.5
    assert fine_detail(amplitude, pixel_um) > 3 * fine_detail(
        np.sqrt(read(tmp_path / "capture.h5", "frames")[0, 0]), 1.845
    )


@pytest.mark.thorough
def test_a_usaf_target_has_the_same_amplitude_in_several_tiles_as_in_one(tmp_path, monkeypatch):
    assert solve(shared("usaf-green.h5"), tmp_path / "one.h5")["tiles"] == 1
    monkeypatch.setattr(reconstruction, "lay_out", partial(lay_out, largest=288))
    assert solve(shared("usaf-green.h5"), tmp_path / "several.h5")["tiles"] >= 4
    one, several = (read(tmp_path / name, "amplitude").ravel() for name in ("one.h5", "several.h5"))
    assert np.corrcoef(one, several)[0, 1] > 0.98
    assert 0.9 < read(tmp_path / "several.h5", "reliable").mean() <= 1


@pytest.mark.thorough
def test_a_phase_target_comes_out_sharp_with_the_aperture_that_it_really_had(tmp_path):
    summary = solve(shared("phase-target.h5"), tmp_path / "result.h5")
    assert (
        summary["objective_na"] == pytest.approx(0.091, abs=0.005) and "the profile says 0.1" in summary["warnings"][0]
    )
    with h5py.File(tmp_path / "result.h5") as file:
        assert fine_detail(file["phase"][0], file.attrs["pixel_size_um"]) > 0.1


def test_the_square_root_of_real_frames_is_recognised_as_amplitude(tmp_path):
    with h5py.File(path := shutil.copyfile(shared("usaf-green.h5"), tmp_path / "root.h5"), "r+") as file:
        file["frames"][...] = 255 * np.sqrt(file["frames"][()])
    with Capture(path) as capture:
        assert "--amplitude" in diagnose(capture, describe(capture).optics)[0]
