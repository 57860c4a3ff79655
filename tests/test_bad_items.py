"""One bad file spoils no other, two writers lose nothing, and no option is dropped in silence."""

import json
import shutil
import subprocess

import h5py
import httpx
import numpy as np
import pytest

from fpt_instrument import InputError, load_profile, load_stack, measure, run_recipe, verify
from fpt_instrument.daemon.station import Station
from fpt_instrument.devices.registry import simulated
from fpt_instrument.numerics import compiling
from fpt_instrument.storage.files import replacing
from fpt_instrument.storage.profile_file import save_profile
from fpt_instrument.storage.recipe_file import load_recipe

from .daemons import TOKEN, Daemon
from .maps import draw, write_result
from .support import FPT, fpt
from .test_recipes import BY_HAND
from .test_released_files import VERSION_1

PAD = ("measure", "feature", "--at", 20, 18)


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("chip") / "chip.h5", draw())


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daemon")
    for leftover in (".upload-abc/upload.h5", "datasets/20260101-000000-abcdef/.result.77.partial.h5"):
        (folder / "data" / leftover).parent.mkdir(parents=True)
        (folder / "data" / leftover).write_text("half")
    with Daemon(folder) as running:
        headers = {"Authorization": f"Bearer {TOKEN}"}
        with httpx.Client(base_url=f"{running.url}/v1", headers=headers, trust_env=False, timeout=120) as running.http:
            yield running


def upload(daemon, path, route="dataset", **options):
    headers = {"Content-Type": "application/octet-stream"}
    return daemon.http.post(
        f"/uploads/{route}", content=path.read_bytes(), params={"name": path.name, **options}, headers=headers
    )


def test_what_a_kill_left_is_cleared(daemon, tmp_path):
    assert not [*daemon.data.glob(".upload-*"), *daemon.data.rglob("*.partial*")]
    (tmp_path / ".table.999999999.partial.csv").write_text("half")
    with replacing(tmp_path / "table.csv") as partial:
        partial.write_text("whole")
    assert [each.name for each in tmp_path.iterdir()] == ["table.csv"]


def test_bad_datasets_and_jobs_are_listed_as_bad_and_can_be_binned(daemon, chip, tmp_path):
    good, emptied, spoilt = (upload(daemon, chip).json()["id"] for _ in range(3))
    lacking = upload(daemon, write_result(tmp_path / "lacking.h5", draw(), method="joint")).json()["id"]
    (daemon.data / "datasets" / emptied / "dataset.json").write_text("")
    with h5py.File(daemon.data / "datasets" / spoilt / "result.h5", "r+") as file:
        file.attrs["summary_json"] = "{"
    (daemon.data / "jobs" / "20260101-000000-abcdef.json").write_text("")
    listed = {each["id"]: each for each in daemon.http.get("/datasets").json()}
    assert [bool(listed[each]["problem"]) for each in (good, lacking, emptied, spoilt)] == [False, False, True, True]
    assert "incomplete" in str(listed[lacking]["rows"]) and "damaged" in daemon.http.get("/jobs").json()[0]["error"]
    assert all(daemon.http.post(f"/datasets/{each}/bin", json={}).is_success for each in (emptied, spoilt))
    assert {emptied, spoilt} <= {each["id"] for each in daemon.http.get("/datasets", params={"binned": True}).json()}


def test_a_faulty_recipe_hides_no_other(daemon, tmp_path):
    (recipe := tmp_path / "chip.toml").write_text(BY_HAND)
    good, bad = (upload(daemon, recipe, "recipe").json()["id"] for _ in range(2))
    (daemon.data / "recipes" / f"{bad}.toml").write_text("checks = 3")
    assert {each["id"]: bool(each["problem"]) for each in daemon.http.get("/recipes").json()} == {
        good: False,
        bad: True,
    }
    assert daemon.http.post(f"/recipes/{bad}/bin", json={}).is_success and len(daemon.http.get("/recipes").json()) == 1


@pytest.mark.parametrize("way", ["storage", "link", "virtual"])
def test_an_upload_cannot_reach_another_file(daemon, chip, tmp_path, way):
    with h5py.File(path := tmp_path / "reaching.h5", "w") as file:
        file.attrs.update(format="fpt-result", format_version=1, pixel_size_um=0.274)
        if way == "storage":
            file.create_dataset("height_nm", (8, 8), "f4", external=[(str(chip), 0, 256)])
        elif way == "link":
            file["height_nm"] = h5py.ExternalLink(str(chip), "height_nm")
        else:
            (layout := h5py.VirtualLayout((320, 320), "f4"))[:] = h5py.VirtualSource(str(chip), "height_nm", (320, 320))
            file.create_virtual_dataset("height_nm", layout)
    for route in ("dataset", f"compare/{upload(daemon, chip).json()['id']}"):
        assert (refusal := upload(daemon, path, route)).status_code == 422 and "another file" in refusal.text


def test_another_instruments_map_becomes_a_dataset(daemon, tmp_path):
    np.save(path := tmp_path / "theirs.npy", draw() / 1e3)
    assert "--height-unit" in upload(daemon, path).text
    dataset = upload(daemon, path, height_unit="um", pixel_size_um=0.274).json()
    found = daemon.client.measure(dataset["id"], "feature", at_um=(20, 18))
    assert found["height_nm"] == pytest.approx(200, abs=0.3) and "only what the map shows" in found["read_as"]


@pytest.mark.parametrize("side", [30_000, 200_000])
def test_a_map_past_the_limit_is_refused_before_it_is_read(daemon, tmp_path, side):
    with h5py.File(path := tmp_path / "huge.h5", "w") as file:
        file.attrs.update(format="fpt-result", format_version=1, pixel_size_um=0.274)
        file.create_dataset("height_nm", (side, side), "f4", chunks=(100, 100))
    with pytest.raises(InputError, match="at most"):
        measure(path, "step", line_um=(1, 1, 30, 1))
    assert upload(daemon, path).status_code == 422


def test_a_lot_outlives_damaged_files(chip, tmp_path):
    (recipe := tmp_path / "chip.toml").write_text(BY_HAND)
    (lot := tmp_path / "lot").mkdir()
    for name in "abc":
        shutil.copy(chip, lot / f"{name}.h5")
    (lot / "a.h5").write_bytes(chip.read_bytes()[:5000])
    (lot / "b.measurements.json").write_text("[{")
    (lot / "c.report.html").write_bytes("Höhe<h2>Settings</h2>".encode("cp1252"))
    cut, unkept, whole = run_recipe(recipe, lot).runs
    assert [each.verdict for each in (cut, unkept, whole)] == ["cannot tell", "pass", "pass"]
    assert "damaged" in cut.findings[0].reason and "could not be kept" in unkept.warnings[0]
    assert "PASS" in (report := (lot / "c.report.html").read_text("cp1252")) and report.startswith("Höhe")


def test_checks_added_at_once_all_stay_with_their_names(chip, tmp_path):
    names, recipe = ["no\xa0break", "lost \ufffd sign", "minus \u2212", "plain"], tmp_path / "chip.toml"
    command = [*FPT, *map(str, PAD), chip, "--add-to", recipe, "--name"]
    writers = [subprocess.Popen([*command, name], stdout=subprocess.DEVNULL) for name in names]
    assert [each.wait() for each in writers] == [0] * 4
    assert sorted(check.name for check in load_recipe(recipe).checks) == sorted(names)


def test_no_output_replaces_an_input_or_another_output(chip, tmp_path):
    (recipe := tmp_path / "chip.toml").write_text(BY_HAND)
    (lot := tmp_path / "lot").mkdir()
    member = shutil.copy(chip, lot / "b.h5")
    assert "also the input" in fpt("measure", "recipe", recipe, lot, "--csv", member, "--force", status=2).stderr
    assert (
        "two outputs"
        in fpt("measure", "features", chip, "--add-to", recipe, "--csv", recipe, "--force", status=2).stderr
    )
    assert recipe.read_text() == BY_HAND and member.read_bytes() == chip.read_bytes()


def test_senseless_options_are_refused(chip, tmp_path):
    assert "finite" in fpt(*PAD, chip, "--add-to", tmp_path / "r.toml", "--limits", "nan", "nan", status=2).stderr
    with pytest.raises(InputError, match="same one"):
        verify(tmp_path, mirrors=[chip, shutil.copy(chip, tmp_path / "again.h5")])
    save_profile(simulated(load_profile(), smaple="pads"), profile := tmp_path / "bench.toml")
    assert "Did you mean" in fpt("profile", "check", profile, status=2).stderr


def test_damage_is_named_and_is_no_unexpected_fault(tmp_path):
    with h5py.File(bare := tmp_path / "bare.h5", "w") as file:
        file.attrs.update(format="fpt-result", format_version=1, pixel_size_um=0.274)
        file["height_nm"] = draw()
    for target in (bare, write_result(tmp_path / "blank.h5", draw())):
        assert "target" in fpt("verify", "--target", target, "--out", tmp_path, status=2).stderr
    for summary in ("{", "[]", json.dumps({"warnings": 3}), json.dumps({"waviness_nm": "much"})):
        with h5py.File(bare, "r+") as file:
            file.attrs["summary_json"] = summary
        with pytest.raises(InputError, match="summary .* is damaged"):
            measure(bare, "features")


def test_only_a_change_of_optics_voids_an_accepted_calibration(tmp_path):
    calibrated = load_profile(VERSION_1 / "profile.toml")
    bench, kept = simulated(calibrated.changed(calibration=None)), tmp_path / "calibrated.toml"
    save_profile(simulated(calibrated), made := tmp_path / "made.toml")
    Station(bench, kept).adopt(made)
    unrelated = simulated(bench.changed(camera=bench.camera.changed(timeout_ms=9000)), sample="pads")
    assert Station(unrelated, kept).profile == unrelated.changed(calibration=calibrated.calibration)
    refitted = Station(bench.changed(optics=bench.optics.changed(objective_na=0.3)), kept)
    assert refitted.profile.calibration is None and "optics.objective_na changed" in refitted.calibration_notice


SILICA = """DATA:
  - type: formula 1
    wavelength_range: 0.21 6.7
    coefficients: 0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161
"""


@pytest.mark.parametrize(
    ("name", "text", "index"),
    [
        ("silica.yml", SILICA, 1.4585),
        ("metal.yml", "DATA:\n  - type: tabulated nk\n    data: |\n        0.5 1 2\n        0.6752 2 4\n", 1.5 + 3j),
        ("metal.csv", "wl,n\r\n0.5,1\r\n0.6752,2\r\n\r\nwl,k\r\n0.5,2\r\n0.6752,4\r\n", 1.5 + 3j),
        ("metal.txt", "nm, eV, n, κ\n500, 2.48, 1, 2\n675.2, 1.84, 2, 4\n", 1.5 + 3j),
        ("metal.txt", "Gold\nWavelength (Å)\tk\tn\n5000\t2\t1\n6752\t4\t2\n", 1.5 + 3j),
        ("glass.csv", "wl,n,k\n0.5,1.5,-0.001\n0.5876,1.49,0\n0.5876,1.51,-0.002\n0.7,1.5,0\n", 1.5),
    ],
)
def test_an_index_loads_as_refractiveindex_info_offers_it(tmp_path, name, text, index):
    (tmp_path / name).write_text(text, "utf-8", newline="")
    (stack := tmp_path / "stack.toml").write_text(stack_with(f'"{name}"'))
    assert load_stack(stack).layers[0].index_at(587.6) == pytest.approx(index, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("DATA:\n  - type: tabulated nk\n    data: |\n        300 1 2\n        900 2 4\n", "where no LED is"),
        ("wl,n\n300,1.5\n900,1.6\n", "Line 1 .* unit"),
        ("4000,1.5,0\n7000,1.6,0\n", "where no LED is"),
        ("nm,n,loss\n400,1.5,1\n700,1.6,1\n", "Line 1 .* each column"),
        ("nm,n,k\n400,1.5,1\n500,1.5\n700,1.6,1\n", "Line 3 "),
        ("nm,n,k\n400,1.5,-3\n700,1.6,-3\n", r"n \+ ik"),
    ],
)
def test_an_index_table_that_is_in_doubt_is_refused(tmp_path, text, cause):
    (tmp_path / "index.txt").write_text(text)
    (stack := tmp_path / "stack.toml").write_text(stack_with('"index.txt"'))
    with pytest.raises(InputError, match=cause):
        load_stack(stack)


def stack_with(index):
    return f'[[layers]]\nindex = {index}\nthickness_nm = 300\npatterned = true\n[substrate]\nmaterial = "Si"\n'


@pytest.mark.parametrize(
    ("rows", "cause"), [("[[0.5, 1.4, 0]]", "looks like µm"), ("[[500, 1.4, 0], [500, 2, 0]]", "twice")]
)
def test_a_mistake_in_an_index_is_named(tmp_path, rows, cause):
    (stack := tmp_path / "stack.toml").write_text(stack_with(rows), "utf-8")
    with pytest.raises(InputError, match=cause):
        load_stack(stack)


def test_kernels_follow_their_callees_and_need_no_cache(tmp_path, monkeypatch):
    (callee := tmp_path / "arrays" / "fused" / "callee.py").parent.mkdir(parents=True)
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(compiling, "_cache_folder", compiling._cache_folder.__wrapped__)
    assert len({callee.write_text(text) and compiling._cache_folder() for text in ("a = 1", "a = 2", "a = 1")}) == 2
    monkeypatch.setattr(compiling, "_is_writable", lambda folder: False)
    assert compiling.compiled()(lambda value: value + 1)(1) == 2
