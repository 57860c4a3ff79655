"""The transforms against NumPy, and every analytic gradient against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from fpt_instrument import Capture
from fpt_instrument.reconstruction.field import FieldFit
from fpt_instrument.optics.kernels.fft import Transform
from fpt_instrument.optics.model import FrameModel
from fpt_instrument.reconstruction.paper import PaperModel
from fpt_instrument.reconstruction.refine import Freedom, OpticsFit
from fpt_instrument.reconstruction.surface import SurfaceFit
from fpt_instrument.pipeline.reading import described_optics, read_view


@pytest.mark.parametrize(
    ("size", "band"), [(16, 16), (48, 32), (96, 80), (128, 48), (144, 144), (432, 208), (1296, 32)]
)
def test_transforms_match_numpy(size, band):
    image = np.random.default_rng(size).normal(size=(2, size, size)).astype(np.float32)
    transform, middle = Transform(size, band), slice((size - band) // 2, (size + band) // 2)
    whole = np.fft.fftshift(np.fft.fft2(image[0] + 1j * image[1])) / size**2
    spectrum = transform.to_spectrum(image, 1 / size**2)
    assert np.allclose(spectrum[0] + 1j * spectrum[1], whole[middle, middle].T, atol=1e-6)
    back = transform.to_image(spectrum)
    expected = np.fft.ifft2(np.fft.ifftshift(np.pad(whole[middle, middle], middle.start))) * size**2
    assert np.allclose(back[0] + 1j * back[1], expected, atol=1e-4)


@pytest.fixture(scope="module")
def problem(small):
    with Capture(small.capture) as capture:
        optics = [replace(each, defocus_um=z) for each, z in zip(described_optics(capture), (4.0, -4.0), strict=True)]
        return [
            read_view(capture, colour, np.s_[16:112, 32:128], each).patch(each) for colour, each in enumerate(optics)
        ], optics


def assert_gradient(objective, point, step):
    """Along the gradient itself, and along two random halves of it."""
    gradient, random = np.empty_like(point), np.random.default_rng(1)
    objective(point, gradient)
    for mask in (1, *(random.random(point.size) < 0.5 for _ in range(2))):
        move = gradient * mask * np.float32(step / np.linalg.norm(gradient * mask))
        change = objective(point + move, np.empty_like(point)) - objective(point - move, np.empty_like(point))
        assert change / 2 == pytest.approx(gradient @ move, rel=0.02)


@pytest.mark.parametrize("hasty", [False, True])
def test_field_gradient(problem, hasty):
    fit = FieldFit(FrameModel(problem[0][1], problem[1][1]))
    fit.model.hasty = hasty
    fit.advance(3)
    assert_gradient(fit.objective, fit.pack(), 2e-3)


def test_surface_gradient(problem):
    patches, optics = problem
    fit, random = SurfaceFit(patches, optics, optics, 128, 128), np.random.default_rng(0)
    fit.advance(random.normal(0, 20, (128, 128)), 1 + 0.2j * random.normal(size=(2, 128, 128)), 1, 1.0)
    assert_gradient(fit.objective, np.zeros(3 * 2 * 128 * 128, np.float32), 2e-3)


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (0, 0.05),
        (1, 1e-4),
        (2, 1e-4),
        (3, 2e-3),
        (4, 3e-4),
        (5, 0.03),
        (6, 0.02),
        (14, 0.02),
        (17 + 12, 0.02),
        (42 + 12, 1e-4),
        (42 + 2, 5e-4),
    ],
    ids=[
        "defocus",
        "x",
        "y",
        "rotation",
        "scale",
        "radius",
        "astigmatism",
        "spherical",
        "brightness",
        "edge LED",
        "inner LED",
    ],
)
def test_optics_gradient(problem, index, step):
    patch, optics = problem[0][1], problem[1][1]
    fit = FieldFit(FrameModel(patch, replace(optics, defocus_um=-5.0), slack_na=0.01))
    fit.advance(20)
    together, point = OpticsFit(fit, Freedom()), fit.pack()
    here = np.zeros_like(together.change)
    here[index] = 8 * step

    def loss(change):
        together.apply(change)
        return fit.objective(point, np.empty_like(point), with_optics=True)

    move = step * (np.arange(len(here)) == index)
    expected = (loss(here + move) - loss(here - move)) / (2 * step)
    loss(here)
    assert together.chain(fit.model.optics_gradient())[index] == pytest.approx(expected, rel=0.08)


def test_paper_gradients(problem):
    model, random = PaperModel(problem[0][1], problem[1][1], 96), np.random.default_rng(0)
    field, pupil = np.exp(0.3j * random.normal(size=(96, 96))), model.first_pupil.astype(complex)
    _, by_field, by_pupil, _ = model.gradients(field, pupil)
    change = model.gradients(field + 1e-4 * by_field, pupil)[0] - model.gradients(field - 1e-4 * by_field, pupil)[0]
    assert change / 2e-4 == pytest.approx(2 * np.mean(np.abs(by_field) ** 2), rel=0.01)
    change = model.gradients(field, pupil + 1e-4 * by_pupil)[0] - model.gradients(field, pupil - 1e-4 * by_pupil)[0]
    assert change / 2e-4 == pytest.approx(2 * np.sum(np.abs(by_pupil) ** 2), rel=0.01)
