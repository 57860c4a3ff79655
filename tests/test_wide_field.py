"""Tiles: joining them, resuming them, and solving them elsewhere."""

import os
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from fpt_instrument import Settings, measure
from fpt_instrument.errors import CancelledError
from fpt_instrument.pipeline import reconstruction
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from fpt_instrument.tiling.layout import lay_out
from hardware_sim.random_benches import flawed_bench
from hardware_sim.samples import Feature, Pattern, wafer
from hardware_sim.scoring import worst_seam_nm

from .support import Simulated, read, solve

FAST = Settings(effort="fast", level="none")


def unplaned(error):
    y, x = np.indices(error.shape)
    terms = np.stack([np.ones(error.size), x.ravel(), y.ravel()], axis=1)
    near = np.abs(error - np.median(error)).ravel() < 80
    return error - (terms @ np.linalg.lstsq(terms[near], error.ravel()[near], rcond=None)[0]).reshape(error.shape)


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    """Eight tiles on a tilted, bowed wafer: textured, wholly on a plateau, and blank."""
    features = [each for each in wafer().features if each.x_um < -100] + [Feature(0, 0, 150, 400, 340)]
    options = {
        "tilt_mrad": (1.5, 0.0),
        "bow_nm": 1500,
        "field_curvature_um": 3,
        "vignetting": 0.3,
        "colour_shift_um": (0.4, 0.2),
    }
    return Simulated(tmp_path_factory.mktemp("strip"), Pattern(features), (1500, 256), **options).solve(
        effort="fast", level="none"
    )


@pytest.mark.thorough
def test_plateau_and_blank_tiles_are_at_the_right_level(strip):
    assert strip.summary["tiles"] == 8
    assert strip.feature_errors.max() < 15 and strip.reliable.mean() > 0.9
    assert np.percentile(np.abs(unplaned(strip.height - strip.truth)), 95) < 25
    assert np.median(strip.height[:, -20:]) - np.median(strip.height[:, :20]) == pytest.approx(
        1.5 * 1480 * 0.274, rel=0.15
    )


@pytest.mark.thorough
def test_no_seam_shows_between_tiles_with_features(tmp_path):
    run = Simulated(tmp_path, size=(640, 256), sample="wafer").solve(effort="fast")
    assert run.summary["tiles"] == 3 and worst_seam_nm(run.height, run.truth, run.reliable) < 2


@pytest.mark.thorough
def test_an_interrupted_run_resumes_to_the_same_result(strip, tmp_path):
    def interrupt(stage, done, total):
        if stage == "Solving tiles" and done == 2:
            raise CancelledError

    with pytest.raises(CancelledError):
        reconstruct_capture(strip.capture, tmp_path / "result.h5", FAST, progress=interrupt)
    assert not (tmp_path / "result.h5").exists()
    next(tmp_path.glob(".*tiles/*/tile0.npz")).write_bytes(b"cut short")
    summary = reconstruct_capture(strip.capture, tmp_path / "result.h5", FAST)
    assert 1 <= summary["tiles_resumed"] < 8
    assert np.array_equal(read(tmp_path / "result.h5", "height_nm"), strip.height)
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]


@pytest.mark.thorough
def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(strip, tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(stage, done, total):
            if stage == "Solving tiles" and done == 1:
                os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        reconstruct_capture(
            strip.capture, tmp_path / "result.h5", FAST, scheduler=cluster.scheduler_address, progress=kill_one
        )
    assert not victims
    assert np.array_equal(read(tmp_path / "result.h5", "height_nm"), strip.height)


@pytest.mark.thorough
def test_a_reference_mirror_removes_the_instruments_form(tmp_path):
    bench = {"size": (640, 200), "instrument_bow_nm": 4000}
    run, mirror = (
        Simulated(tmp_path, sample="wafer", **bench),
        Simulated(tmp_path, name="mirror", sample="mirror", noise_seed=1, **bench),
    )

    def form_error(reference: Path | None):
        solve(run.capture, run.result, reference, effort="fast")
        return np.percentile(np.abs(unplaned(read(run.result, "height_nm") - run.truth)), 90)

    assert form_error(None) > 20 and form_error(mirror.capture) < 10


@pytest.mark.thorough
def test_a_grid_of_tiles_keeps_its_steps_and_beside_a_reference_its_gentle_bow(tmp_path, monkeypatch):
    monkeypatch.setattr(reconstruction, "lay_out", partial(lay_out, largest=384))
    pads = [Feature(x, y, 9, 9, 150 + 2 * x) for x in (-55, 0, 55) for y in (-55, 0, 55)]
    bench = {"size": (600, 600), "instrument_bow_nm": -200, "through_objective": False}
    run = Simulated(tmp_path, Pattern([*pads, Feature(26, 26, 30, 30, -380)]), bow_nm=400, **bench)
    mirror = Simulated(tmp_path, name="mirror", sample="mirror", noise_seed=1, **bench)
    true_sag_nm = -400 * (600 * 0.274 / 617) ** 2 / 2
    run.solve(effort="fast")
    assert run.summary["tiles"] == 9 and run.feature_errors.max() < 5 and not (run.wrong & run.reliable).any()
    assert worst_seam_nm(run.height, run.truth, run.reliable) < 2
    flattened = measure(run.result, "form")
    kept = measure(run.solve(effort="fast", reference=mirror.capture).result, "form")
    assert abs(flattened.sag_nm) < 3 and kept.sag_nm < -10 and kept.sag_uncertainty_nm < flattened.sag_uncertainty_nm
    assert all(abs(each.sag_nm - true_sag_nm) < each.sag_uncertainty_nm for each in (flattened, kept))


@pytest.mark.thorough
def test_lenses_do_not_pull_the_colours_foci_apart_at_further_sites(tmp_path):
    """A scan of focus is drawn toward each colour's own image of a lens."""
    run = Simulated(tmp_path, size=(1800, 256), sample="lenses", **flawed_bench(5001, through_objective=False)).solve(
        effort="fast"
    )
    log = read(run.result, "log").decode()
    assert "site 2" in log and "the optics and surfaces" in log and "a scan of a step" not in log
    assert unplaned(run.height - run.truth).std() < 5 and run.reliable.mean() > 0.99
