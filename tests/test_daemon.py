import json
import os
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import numpy as np
import pytest

from benchmarks.kills import assert_intact, quick_profile
from fpt_instrument import Client, FptError, HeightMap, InputError, Settings, export, load_profile, measure
from fpt_instrument.daemon import discovery
from fpt_instrument.daemon.messages import MAX_WAITING_JOBS
from fpt_instrument.devices.registry import simulated
from fpt_instrument.storage.profile_file import save_profile

from .daemons import SMALL_ROI, TOKEN, Daemon
from .maps import draw, write_result
from .support import fpt, read, wait_for

AUTHORISED = {"Authorization": f"Bearer {TOKEN}"}
NO_SUCH = "20260101-000000-abcdef"


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon")) as running:
        yield running


def small_sensor_daemon(folder, realtime):
    save_profile(simulated(quick_profile(), realtime=realtime), folder / "bench.toml")
    return Daemon(folder, "--profile", folder / "bench.toml")


@pytest.fixture
def instant(tmp_path):
    with small_sensor_daemon(tmp_path, realtime=False) as running:
        yield running


@pytest.fixture
def quick(tmp_path):
    with small_sensor_daemon(tmp_path, realtime=True) as running:
        yield running


def request(daemon, method, path, **options):
    return httpx.request(method, daemon.url + path, trust_env=False, **options)


@pytest.mark.thorough
def test_the_command_line_finds_the_daemon_and_gets_its_files(daemon, tmp_path):
    done = fpt(
        "acquire",
        "--roi",
        *SMALL_ROI,
        "--out",
        tmp_path / "capture.h5",
        "--reconstruct",
        "--json",
        env=daemon.environment,
    )
    assert daemon.client.job(json.loads(done.stdout)["job"]).state == "done"
    assert {path.name for path in tmp_path.iterdir()} == {"capture.h5", "result.h5", "height.png", "report.html"}
    assert read(tmp_path / "result.h5", "height_nm").min() == pytest.approx(-515, abs=40)
    assert (
        json.loads(fpt("focus", "--daemon", daemon.url, "--json", env=daemon.environment).stdout)["advice"]
        == "In focus."
    )
    assert (
        "another bench"
        in fpt(
            "focus", "--daemon", daemon.url, "--simulate", "--sample", "pads", env=daemon.environment, status=2
        ).stderr
    )


def test_every_route_needs_the_token(daemon):
    paths = request(daemon, "GET", "/openapi.json").json()["paths"]
    routes = [
        (
            method,
            path.format(
                job_id=NO_SUCH, dataset_id=NO_SUCH, recipe_id=NO_SUCH, name="capture.h5", number=1, ticket=NO_SUCH
            ),
        )
        for path, methods in paths.items()
        for method in methods
    ]
    assert len(routes) > 15
    for headers in ({}, {"Authorization": "Bearer wrong"}):
        assert {request(daemon, method, path, headers=headers, json={}).status_code for method, path in routes} == {401}


@pytest.mark.parametrize(
    "header",
    [
        {"Host": "elsewhere.example"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ],
)
def test_other_web_pages_are_refused(daemon, header):
    assert request(daemon, "GET", "/v1/status", headers=AUTHORISED | header).status_code == 403


def test_no_path_leads_outside_the_data_directory(daemon, tmp_path):
    job = daemon.client.wait(daemon.client.capture("../../name", roi=(0, 0, 32, 32), reconstruct=False).id)
    (tmp_path / "outside").write_text("not for clients")
    daemon.file(job, "report.html").symlink_to(tmp_path / "outside")
    for tail in (
        f"{job.datasets[0]}/files/report.html",
        f"{job.datasets[0]}/files/..%2F..%2Fdaemon.lock",
        "%2E%2E/files/capture.h5",
    ):
        assert request(daemon, "GET", f"/v1/datasets/{tail}", headers=AUTHORISED).status_code in (404, 422)
    assert daemon.client.dataset(job.datasets[0]).name == "../../name"


def test_requests_have_limits(daemon):
    assert (
        request(daemon, "POST", "/v1/jobs/capture", headers=AUTHORISED, json={"notes": "x" * 70_000}).status_code == 413
    )
    for options, cause in (({"name": "x" * 201}, "200 characters"), ({"roi": (4500, 0, 64, 64)}, "4504")):
        with pytest.raises(InputError, match=cause):
            daemon.client.capture(**options)


def test_an_upload_needs_the_token_and_may_exceed_that_limit(daemon, tmp_path):
    content, route = write_result(tmp_path / "chip.h5", draw()).read_bytes(), "/v1/uploads/dataset?name=../../x.h5"
    assert request(daemon, "POST", route, content=content[:999]).status_code == 401
    dataset = request(daemon, "POST", route, content=content, headers=AUTHORISED).json()["id"]
    line = {"line_um": (8, 18, 32, 18)}
    assert daemon.client.measure(dataset, "step", **line) == measure(tmp_path / "chip.h5", "step", **line)
    assert daemon.client.measure(dataset, "step", **line)["step_height_nm"] == pytest.approx(200, abs=1)
    assert not list(daemon.data.glob(".upload*"))


def test_a_map_with_oblong_pixels_is_measured_on_its_own_pixels(daemon, tmp_path):
    export(HeightMap(draw()[::2], (0.25, 0.68)), path := tmp_path / "scan.gsf")
    route = "/v1/uploads/dataset?name=scan.gsf"
    dataset = request(daemon, "POST", route, content=path.read_bytes(), headers=AUTHORISED).json()["id"]
    for kind, key in (("features", "features"), ("roughness", "sdq")):
        assert daemon.client.measure(dataset, kind)[key] == measure(path, kind)[key]


@pytest.mark.thorough
def test_the_queue_has_a_limit_and_jobs_can_be_cancelled_and_resumed(quick):
    jobs = [quick.client.capture(reconstruct=False, exposure_ms=10 if index else 4000) for index in range(2)]
    quick.client.cancel(jobs[1].id)
    wait_for(lambda: quick.client.job(jobs[0].id).state == "running")
    for _ in range(MAX_WAITING_JOBS - 1):
        jobs.append(quick.client.capture(reconstruct=False))
    with pytest.raises(FptError, match="waiting already"):
        quick.client.capture()
    for job in jobs[::-1]:
        quick.client.cancel(job.id)
    with pytest.raises(FptError, match="cancelled"):
        quick.client.wait(jobs[0].id)
    assert quick.client.wait(quick.client.resume(jobs[1].id).id).summary["frames_complete"] == 14


@pytest.mark.skipif(os.name == "nt", reason="Windows has no permission bits.")
def test_only_its_owner_can_read_the_token():
    token = discovery.daemon_token()
    assert len(token) > 30 and discovery.daemon_token() == discovery.known_token() == token
    assert stat.S_IMODE((discovery.state_folder() / "token").stat().st_mode) == 0o600


@pytest.mark.thorough
def test_eight_clients_never_interleave_two_captures(quick):
    def capture(number):
        with Client(quick.url, TOKEN) as client:
            job = client.capture(f"client {number}", reconstruct=False)
            with suppress(FptError):  # refused while a job holds the devices for long
                client.live(number % 7)
            return client.wait(job.id)

    with ThreadPoolExecutor(8) as pool:
        paths = [quick.file(job) for job in pool.map(capture, range(8))]
    spans = sorted((times.min(), times.max()) for times in (read(path, "time_s") for path in paths))
    assert (np.diff(np.ravel(spans)) > 0).all()
    assert all(np.ptp(read(path, "frame_id")) == 13 and assert_intact(path, quick_profile()).all() for path in paths)


@pytest.mark.thorough
@pytest.mark.parametrize("interval_s", [8, 0.01], ids=["with time to spare", "behind time"])
def test_a_timed_series_frees_the_devices_between_its_captures(quick, interval_s):
    asked = time.time()
    series = quick.client.capture("drift", reconstruct=False, count=2, interval_s=interval_s, exposure_ms=100)
    between = quick.client.wait(quick.client.capture(reconstruct=False).id)
    series = quick.client.wait(series.id)
    first, other, second = (
        read(path, "time_s").min() for path in (quick.file(series), quick.file(between), quick.file(series, index=1))
    )
    assert first < other < second and second - asked > interval_s
    assert quick.client.dataset(series.datasets[1]).name == "drift 2/2"


@pytest.mark.thorough
def test_kill_9_in_a_capture_and_in_a_reconstruction_loses_nothing(tmp_path):
    with Daemon(tmp_path, "--simulate", "--realtime") as daemon:
        job = daemon.client.capture(roi=SMALL_ROI, exposure_ms=100, settings=Settings(effort="fast"))
        wait_for(lambda: daemon.client.job(job.id).done > 8)
        path = daemon.file(daemon.client.job(job.id))
        daemon.stop(kill=True)
        frames, complete = read(path, "frames", "complete")
        daemon.start()
        job = daemon.client.wait(job.id)
        assert 0 < complete.sum() < 50 and np.array_equal(read(path, "frames")[complete], frames[complete])
        wait_for(lambda: daemon.client.job(job.follow_ups[0]).stage)
        daemon.stop(kill=True)
        daemon.start()
        solved = daemon.client.wait(job.follow_ups[0])
        assert (job.restarts, solved.restarts) == (1, 1)
        step = daemon.client.measure(job.datasets[0], "step", line_um=(5.5, 14, 13.5, 14))
        assert step["step_height_nm"] == pytest.approx(-400.6, abs=15)


@pytest.mark.thorough
def test_a_calibration_is_adopted_and_outlives_the_daemon(tmp_path):
    with Daemon(tmp_path) as daemon:
        found = json.loads(
            fpt(
                "calibrate",
                "--roi",
                2120,
                2250,
                144,
                144,
                "--out",
                tmp_path / "bench.toml",
                "--json",
                env=daemon.environment,
            ).stdout
        )
        daemon.stop()
        daemon.start()
        assert (
            daemon.client.status().profile.calibration.defocus_um
            == found["defocus_um"]
            == pytest.approx([5, -5], abs=0.4)
        )


@pytest.mark.thorough
def test_over_the_virtual_bench_with_a_camera_that_comes_and_goes(make_virtual_bench, tmp_path):
    profile = load_profile()
    bench = make_virtual_bench(
        profile.changed(camera=profile.camera.changed(timeout_ms=20_000), drivers={"simulator": {"light": 50}})
    )
    with Daemon(tmp_path, "--profile", bench.profile_path) as daemon:
        client = daemon.client
        bench.unplug("camera")
        assert "camera" in wait_for(lambda: client.status().device_problem)
        job = client.capture(roi=SMALL_ROI, settings=Settings(effort="fast"))
        bench.plug_in("camera")
        job = client.wait(job.id)
        client.wait(job.follow_ups[0])
        step = client.measure(job.datasets[0], "step", line_um=(5.5, 14, 13.5, 14))
        assert step["step_height_nm"] == pytest.approx(-400.6, abs=15)
        client.capture(exposure_ms=1500)
        wait_for(bench.lit)
    assert bench.lit() == []


@pytest.mark.thorough
def test_schemathesis_finds_no_server_error(instant, tmp_path):
    instant.client.wait(instant.client.wait(instant.client.capture(settings=Settings(effort="fast")).id).follow_ups[0])
    command = [
        sys.executable,
        "-Xutf8",
        "-m",
        "schemathesis.cli",
        "run",
        f"{instant.url}/openapi.json",
        "--header",
        f"Authorization: Bearer {TOKEN}",
        "--checks",
        "not_a_server_error",
        "--max-examples",
        "10",
        "--seed",
        "1",
        "--request-timeout",
        "60",
    ]
    # The routes that wait for the devices go first, before generated jobs can hold those.
    # Those whose requests nest deeply have thousands of boundary cases, and are only sampled.
    devices, nested = "live|focus|doctor", "recipes|recipes/.*/checks|datasets/.*/measure|jobs/capture|jobs/reconstruct"
    nested += "|stage|plans/check|jobs/run|runs/.*/resume"
    for phases, choice, paths in (
        ("coverage,fuzzing", "include", devices),
        ("coverage,fuzzing", "exclude", f"{devices}|{nested}|align|setup/.*"),
        ("fuzzing", "include", nested),
    ):
        options = "--phases", phases, f"--{choice}-path-regex", f"^/v1/({paths})$"
        done = subprocess.run([*command, *options], capture_output=True, encoding="utf-8", cwd=tmp_path, timeout=400)
        assert done.returncode == 0, done.stdout[-4000:]
