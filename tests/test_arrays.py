"""The plain form of each operation against the fused one, and whole solves on a stand-in for a GPU."""

from dataclasses import replace

import numpy as np
import pytest

from fpt_instrument import Capture, FptError, InputError
from fpt_instrument.arrays import fused, plain
from fpt_instrument.arrays.device import Device
from fpt_instrument.arrays.memory import HOST, on_host, placed
from fpt_instrument.bench.survey.quantities import Quantities
from fpt_instrument.bench.survey.step_fit import StepFit
from fpt_instrument.optics.grid import Grid
from fpt_instrument.optics.model import FrameModel
from fpt_instrument.optics.sample import SampleModel
from fpt_instrument.optics.stop import Stop
from fpt_instrument.paper.fields import paper_field
from fpt_instrument.pipeline.described import describe
from fpt_instrument.pipeline.reading import read_views
from fpt_instrument.solver.schedule import Plan
from fpt_instrument.solver.start.field import FieldFit
from fpt_instrument.solver.steps.flat_regions import FlatRegionFit, FlatRegions
from fpt_instrument.solver.surface.fit import SurfaceFit

from . import stand_in_gpu
from .support import fpt, read, solve

GRID = Grid((96, 96), 128, 1, 0.274)


@pytest.fixture
def cupy(monkeypatch):
    return stand_in_gpu.install(monkeypatch)


def noise(seed, *shape, dtype=np.complex64):
    values = np.random.default_rng(seed).normal(size=(*shape, 2)).astype(np.float32)
    return values.view(np.complex64)[..., 0] if dtype == np.complex64 else values[..., 0].copy()


def assert_alike(found, expected, share=1e-4):
    assert np.linalg.norm(on_host(found) - expected) < share * np.linalg.norm(expected)


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize(
    ("size", "band"), [(16, 16), (48, 32), (96, 80), (128, 48), (144, 144), (432, 208), (1296, 32)]
)
def test_both_transforms_are_fouriers_or_hartleys(size, band, dtype):
    image, middle = noise(size, size, size, dtype=dtype), slice((size - band) // 2, (size + band) // 2)
    expected = np.fft.fftshift(np.fft.fft2(image))[middle, middle].T
    expected = expected if dtype == np.complex64 else expected.real - expected.imag
    for form in (plain, fused):
        spectrum = form.Transform(size, band).to_spectrum(image)
        assert_alike(spectrum, expected)
        back = form.Transform(size, band).to_image(spectrum)
        assert np.vdot(image, back) == pytest.approx(np.vdot(spectrum, spectrum), rel=1e-3)


def test_phases_match_numpy_on_every_axis_and_at_zero():
    field = np.r_[noise(3, 999), 0, 1, 1j, -1, -1j, 1e-20j, 1e15]
    assert np.allclose(fused.phase_of(field), np.angle(field), atol=2e-5)


@pytest.fixture(scope="module")
def frames(small):
    """With every flaw that the model has, and a clipped patch."""
    with Capture(small.capture) as capture:
        described = describe(capture).optics
        views = read_views(capture, np.s_[16:112, 32:128], described)
    flaws = {"stop": Stop(0.3, 0.0, 0.002), "aberration_rad": np.linspace(-0.2, 0.3, 11), "apodisation": 0.1}
    flaws |= {"focus_variance_um2": 1.0, "motion_um": 0.05 * noise(1, 25, 3, dtype=float), "defocus_um": 4.0}
    flaws |= {"focus_slope": np.array([0.03, -0.02]), "unlit": np.arange(25) == 11}
    clipped = np.zeros(views[0].frames.shape, bool)
    clipped[3, 20:30, 40:70] = True
    optics = [replace(each, **flaws).with_tilt(np.array([0.001, -0.0005])) for each in described]
    return [replace(view, clipped=clipped) for view in views], optics


def field(patches, optics):
    return FieldFit(FrameModel(patches[1], optics[1], 0.01), reach=0.8)


def rough_field(patches, optics):
    fit = field(patches, optics)
    fit.model.single_mode, fit.model.mean_share = True, 0.1
    return fit


def tall_surface(patches, optics):
    fit, height = SurfaceFit(patches, optics, 128, Plan()), 20 * noise(0, 128, 128, dtype=float)
    height += 1900 * (np.arange(128) > 70)
    fit.restart_from(height, 1 + 0.1 * noise(1, 2, 128, 128), height / 10)
    fit.set_factors(1, SampleModel(None, optics).factors(1, height, 0, np.zeros(7)))
    return fit


def flat_regions(patches, optics):
    y, x = np.indices((128, 128))
    labels = (x + 0.3 * y > 80) + 2 * (np.hypot(x - 45, y - 60) < 12)
    start = FlatRegions(labels, np.array([0, 1500.0, -400]), 0.4 * noise(0, 2, 3))
    (fit := FlatRegionFit(patches, optics, GRID, start)).move_walls(2, 2)
    return fit


def two_levels(patches, optics):
    return StepFit(patches, optics, GRID, np.indices((96, 96))[1] > 40, 100.0, 0.01)


@pytest.mark.parametrize("start", [field, rough_field, tall_surface, flat_regions, two_levels])
def test_each_fit_has_the_same_loss_and_gradients_in_both_forms_and_moves_no_image_for_them(frames, cupy, start):
    def evaluated(like):
        fit = start([view.patch(each, like=like) for view, each in zip(*frames, strict=True)], frames[1])
        point = fit.begin()
        point, gradient = point + placed(1e-4 * noise(2, point.size, dtype=float), like), np.zeros_like(point)
        value, model = fit.objective(point, gradient, with_optics=True), fit.models[-1]
        slopes = Quantities(11, 25).slopes(model.optics, model.optics_gradient())
        slopes *= np.r_[(steps := Quantities(11, 25).probes(model.optics, 0.05))[:-7], np.tile(steps[-7:], 25)]
        before = stand_in_gpu.Array.moved_bytes
        fit.objective(point, gradient)
        assert stand_in_gpu.Array.moved_bytes - before < 128**2
        return value, gradient, slopes, model.residuals(fit.spectra(len(fit.models) - 1))

    for found, expected in zip(evaluated(cupy.zeros(0)), evaluated(HOST), strict=True):
        assert_alike(found if np.ndim(expected) else np.array(found), expected, 2e-3)


def test_the_papers_method_is_the_same_in_both_forms(frames, cupy):
    (view, _), (optics, _) = frames
    both = (paper_field(view.patch(optics, like=like), optics, 96, 3) for like in (cupy.zeros(0), HOST))
    for found, expected in zip(*both, strict=True):
        assert_alike(np.array(found), expected, 1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("settings", [{"effort": "fast"}, {"effort": "preview"}])
def test_a_map_from_the_gpu_agrees_with_the_cpus(small, cupy, tmp_path, settings):
    found = []
    for device in ("gpu", "cpu"):
        assert solve(small.capture, tmp_path / f"{device}.h5", device=device, **settings)["device"] == device
        found.append(read(tmp_path / f"{device}.h5", "height_nm", "reliable"))
    (gpu_nm, gpu_reliable), (cpu_nm, cpu_reliable) = found
    both = gpu_reliable & cpu_reliable
    assert both.mean() > 0.8 and (gpu_nm - cpu_nm)[both].std() < 0.5


def test_what_fails_on_the_gpu_is_done_on_the_cpu_unless_the_gpu_was_asked_for(small, cupy, tmp_path):
    def exhausted(*_):
        raise MemoryError("Out of memory allocating 1,024 bytes")

    cupy.zeros = exhausted
    summary = solve(small.capture, tmp_path / "auto.h5", effort="preview")
    assert summary["device"] == "cpu" and "Out of memory" in summary["gpu_problem"]
    with pytest.raises(FptError, match="Stand-in failed.*Out of memory"):
        solve(small.capture, tmp_path / "gpu.h5", effort="preview", device="gpu")


@pytest.mark.parametrize(("free_gib", "is_broken", "cause"), [(1.0, False, "1.0 GiB free"), (8.0, True, "driver")])
def test_a_gpu_that_cannot_serve_is_named(monkeypatch, free_gib, is_broken, cause):
    cupy = stand_in_gpu.install(monkeypatch, free_gib)
    if is_broken:
        del cupy.ones
    assert Device("auto").gpu is None and cause in Device("auto").problem and not Device("cpu").problem
    with pytest.raises(InputError, match=cause):
        Device("gpu")


def test_asking_for_a_gpu_that_is_not_there_is_bad_input(small, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    refused = fpt("reconstruct", small.capture, "--out", tmp_path / "r.h5", "--device", "gpu", status=2)
    assert "--device gpu" in refused.stderr and not list(tmp_path.iterdir())
