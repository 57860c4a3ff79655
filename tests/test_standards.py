"""Step standards, verification, and the trail from capture to report."""

import json

import numpy as np
import pytest
from scipy import ndimage

from fpt_instrument import InputError, Standard, calibrate_bench, load_profile, verify
from fpt_instrument.pipeline.standard import scaling_from
from fpt_instrument.profile import StandardReading
from hardware_sim.samples import Feature, Pattern

from .maps import draw, write_result
from .support import Simulated, fpt


def reading(certified, measured, certificate=0.0):
    return StandardReading(
        certified_nm=certified, measured_nm=measured, certificate_uncertainty_nm=certificate, uncertainty_nm=0.45
    )


@pytest.fixture(scope="module")
def groove(tmp_path_factory):
    sample = Pattern([Feature(2, 0, 14, 26, -180)])
    return Simulated(tmp_path_factory.mktemp("groove"), sample, (160, 160), wavelength_scale=1.012)


@pytest.mark.thorough
def test_a_lone_groove_gives_the_scale_and_is_named_in_the_report(groove, tmp_path):
    certificate = "--step-height", -180, "--step-uncertainty", 0.3, "--standard-id", "<b>77"
    found = json.loads(fpt("calibrate", groove.capture, *certificate, "--out", tmp_path / "b.toml", "--json").stdout)
    assert abs(found["height_scale"] - 1.012) < min(0.003, found["uncertainty"]["height_scale"])
    texts = "--operator", "Ada", "--notes", "lot 9", "--sample", "step", "--roi", 2190, 2190, 128, 128
    fpt("acquire", "--profile", tmp_path / "b.toml", *texts, "--out", tmp_path / "capture.h5", "--reconstruct")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert all(each in report for each in ("Ada", "lot 9", "Captured", "Exposure (ms)", "&lt;b&gt;77", found["date"]))


@pytest.mark.thorough
def test_a_sign_that_contradicts_a_proof_is_refused(groove, tmp_path):
    proved = groove.profile.changed(optics=groove.profile.optics.changed(sign_from="stage"))
    with pytest.raises(InputError, match="looks like a groove.*--insist"):
        calibrate_bench(groove.capture, tmp_path / "b.toml", proved, step_height_nm=180)
    assert not list(tmp_path.iterdir())


def test_a_scale_that_wavelengths_cannot_explain_needs_insisting_on():
    with pytest.raises(InputError, match="wavelengths can explain"):
        scaling_from([reading(108, 100)], None, insist=False)
    insisted = scaling_from([reading(108, 100)], None, insist=True)
    assert insisted.fields["height_scale"] == 1.08 and "insisted" in insisted.warnings[0]


def test_a_scale_less_certain_than_the_wavelengths_is_not_applied():
    found = scaling_from([reading(20, 19.8, certificate=0.5)], None, insist=False)
    assert "height_scale" not in found.fields and "not applied" in found.warnings[0]


def test_several_standards_give_the_linearity():
    found = scaling_from([reading(100, 99), reading(-500, -495), reading(900, 887)], None, insist=False)
    assert found.fields["linearity_nm"] == pytest.approx(1.7, abs=0.2) and "from one line" in found.warnings[0]


@pytest.mark.thorough
def test_verify_recovers_what_the_simulator_was_given(tmp_path):
    mirrors = [
        Simulated(tmp_path, name=f"m{seed}", sample="mirror", noise_seed=seed, light=0.4, instrument_bow_nm=1000)
        for seed in range(2)
    ]
    step = Simulated(tmp_path, Pattern([Feature(0, 0, 14, 26, 400)]), (160, 160), name="step", wavelength_scale=1.025)
    for each in mirrors:
        each.solve(effort="fast")
    files = "--mirror", mirrors[0].result, "--mirror", mirrors[1].result, "--standard", step.capture
    found = json.loads(fpt("verify", *files, "--step-height", 400, "--out", tmp_path / "v", "--json", status=3).stdout)
    scatter = (mirrors[0].height - ndimage.gaussian_filter(mirrors[0].height, 6))[40:-40, 40:-40].std()
    assert found["mirror"]["noise_nm"] == pytest.approx(scatter, rel=0.3)
    assert found["mirror"]["flatness_nm"] == pytest.approx(1000 * 2 * (0.4 * 320 * 0.274 / 617) ** 2, rel=0.25)
    assert found["amplification"] == pytest.approx(1 / 1.025, abs=0.003) and found["calibrate_again"]


def test_verify_compares_with_the_last_time(tmp_path):
    def check(index, noise_nm):
        bow = 12 * np.linspace(-1, 1, 320) ** 2
        mirrors = [write_result(tmp_path / f"{at}.h5", draw([], shift_um=at, noise_nm=noise_nm) + bow) for at in (1, 2)]
        standard = Standard(capture=write_result(tmp_path / "step.h5", draw()), height_nm=310, uncertainty_nm=1)
        found = verify(tmp_path / "v", mirrors=mirrors, standards=[standard])
        (record := tmp_path / found["files"]["record"]).rename(record.with_name(f"verification-{index}.json"))
        return found, (page := tmp_path / found["files"]["page"]).rename(page.with_name(f"{index}.html"))

    (first, _), (second, page) = check(0, 0.2), check(1, 0.5)
    assert first["mirror"]["noise_nm"] == pytest.approx(0.2, rel=0.02) and first["calibrate_again"] is False
    assert first["mirror"]["flatness_nm"] == pytest.approx(7.7, abs=0.3) and first["changes"] == []
    assert "noise has grown" in second["changes"][
        0
    ] and f"on {first['date'][:10]}: {first['mirror']['noise_nm']:.3f} nm" in page.read_text("utf-8")


@pytest.mark.thorough
def test_the_morning_check_on_the_simulator(tmp_path):
    done = fpt("verify", "--simulate", "--quick", "--roi", 2172, 2172, 160, 160, "--out", tmp_path)
    assert "No." in done.stdout and len(list(tmp_path.glob("verification-*.html"))) == 1
    assert load_profile().name in next(tmp_path.glob("*.html")).read_text("utf-8")
