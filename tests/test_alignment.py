"""Wiring, alignment, the sign of height and the pixel's size."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from playwright.sync_api import expect

from fpt_instrument import Capture, InputError, align, calibrate_bench, find_wiring, load_profile, verify
from fpt_instrument.bench.alignment.faults import alignment_faults, scale_faults
from fpt_instrument.bench.alignment.standing import standing_of
from fpt_instrument.bench.calibration.level import least_tilted
from fpt_instrument.bench.calibration.pitch import period_of
from fpt_instrument.devices.registry import simulated
from fpt_instrument.optics.stop import CUTTING
from fpt_instrument.pipeline import diagnosis
from fpt_instrument.pipeline.described import describe, profile_optics
from fpt_instrument.pipeline.diagnosis import diagnose, sighted
from fpt_instrument.pipeline.reading import middle_window, read_views
from fpt_instrument.pipeline.sign import sign_by_standard
from fpt_instrument.pipeline.standard import Standard, measure_standard
from fpt_instrument.progress import silent
from fpt_instrument.reporting.wording import result_rows
from fpt_instrument.storage.profile_file import save_profile
from hardware_sim.mistakes import first_day
from hardware_sim.recording import centred_roi, record
from hardware_sim.scene import Scene

from .browser import opened, tab
from .daemons import Daemon
from .support import fpt

PROFILE = load_profile()


def with_frames(small, path, change):
    shutil.copy(small.capture, path)
    with h5py.File(path, "r+") as file:
        file["frames"][...] = change(file["frames"][()])
    return path


def test_a_good_bench_is_called_good_and_drawn(small, tmp_path):
    found = json.loads(fpt("align", small.capture, "--json", "--picture", tmp_path / "rings.png").stdout)
    assert found["verdict"] == "good" and found["ring_scale"] == pytest.approx(1, abs=0.02)
    assert np.hypot(*found["offset_na"]) < 0.002 and np.hypot(*found["tilt_mrad"]) < 1
    assert (tmp_path / "rings.png").read_bytes().startswith(b"\x89PNG")


def test_shuffled_leds_and_swapped_colours_are_named_and_give_no_profile(small, tmp_path):
    order = np.random.default_rng(1).permutation(25)
    capture = with_frames(small, tmp_path / "capture.h5", lambda frames: frames[::-1][:, order])
    with pytest.raises(InputError, match="another order.*fpt wiring.*colours are swapped"):
        calibrate_bench(capture, tmp_path / "bench.toml")
    assert not (tmp_path / "bench.toml").exists()


@pytest.mark.parametrize("counts", [16, 900], ids=["unlit", "a mirror"])
def test_frames_that_show_nothing_accuse_nothing(small, tmp_path, counts):
    noise = np.random.default_rng(0).poisson
    found = align(with_frames(small, tmp_path / "blank.h5", lambda frames: noise(counts, frames.shape)))
    assert found.faults == ["unknown"] and found.offset_na is None and "too little" in found.advice[0]


@pytest.mark.thorough
def test_two_swapped_leds_and_half_a_turn_are_named(small, tmp_path):
    pair = with_frames(small, tmp_path / "pair.h5", lambda frames: frames[:, np.r_[0:12, 13, 12, 14:25]])
    with Capture(pair) as capture:
        assert diagnose(capture, describe(capture).optics, describe(capture))[0].startswith(
            "LEDs 12, 13 are wired in another order"
        )
    opposite = profile_optics(PROFILE)[0].opposite_leds
    assert align(with_frames(small, tmp_path / "turned.h5", lambda frames: frames[:, opposite])).faults == ["sign"]


@pytest.mark.thorough
def test_any_order_is_found_on_a_lone_pad_that_is_tilted_and_out_of_focus(tmp_path):
    bench = simulated(PROFILE, sample="step", **first_day(PROFILE, 66, ["focus", "tilt"]).options)
    record(Scene(bench), bench, centred_roi(bench, 160), tmp_path / "pad.h5")
    with Capture(tmp_path / "pad.h5") as capture:
        views = read_views(capture, middle_window(capture, 160), profile_optics(PROFILE))
    order = np.random.default_rng(66).permutation(25)
    found = sighted([each.of_leds(order) for each in views], PROFILE, 160)
    assert order[found.frame_of].tolist() in (list(range(25)), profile_optics(PROFILE)[0].opposite_leds.tolist())


@pytest.mark.parametrize(
    ("offset_na", "tilt_mrad", "scale", "words"),
    [
        ((0.005, 0.004), (1.0, -1.0), 0.96, None),
        ((0.03, 0), (0, 0), 1, "toward its LED 17, by 11%"),
        ((0, 0), (0, 8), 1, "picture's bottom, away from the objective, by 8.0 µm"),
        ((0, 0), (0, 0), 0.9, "10% larger"),
        ((0, 0), (0, 0), 1.1, "puts it out. Make the array's image 10% smaller"),
    ],
)
def test_the_advice_undoes_the_mistake(offset_na, tilt_mrad, scale, words):
    optics = replace(profile_optics(PROFILE)[0], illumination_na=scale * PROFILE.leds.nominal_na, stop=CUTTING)
    optics = optics.with_offset(np.array(offset_na)).with_tilt(np.array(tilt_mrad) / 500)
    faults = alignment_faults(standing_of([optics], PROFILE.leds.nominal_na, 0.28), 0.001)
    assert [words in each.words for each in faults] == [True] * bool(words)


@pytest.mark.thorough
def test_leds_that_are_put_out_in_one_colour_do_not_pass_for_swapped_colours(tmp_path):
    bench = simulated(PROFILE, sample="wafer", sample_seed=211, **first_day(PROFILE, 211, ["offset"]).options)
    record(Scene(bench), bench, centred_roi(bench, 160), tmp_path / "wafer.h5")
    assert align(tmp_path / "wafer.h5").faults == ["offset"]


@pytest.mark.parametrize(("ring", "tilt_mrad", "kept_mrad"), [(0.9, 4, 0), (1, 1, 0), (1, 4, 4)])
def test_a_target_is_taken_to_be_level_unless_the_stop_shows_otherwise(ring, tilt_mrad, kept_mrad):
    optics = replace(profile_optics(PROFILE)[0], illumination_na=ring * PROFILE.leds.nominal_na, stop=CUTTING)
    (found,) = least_tilted([tilted := optics.with_tilt(np.array([tilt_mrad / 500, 0]))])
    assert 500 * found.tilt_na == pytest.approx((kept_mrad, 0), abs=0.4)
    assert (found.illumination_na == tilted.illumination_na).all()


@pytest.mark.thorough
def test_a_standard_whose_frames_do_not_fit_is_not_blamed_on_its_certificate(small, tmp_path):
    order = np.random.default_rng(1).permutation(25)
    capture = with_frames(small, tmp_path / "standard.h5", lambda frames: frames[:, order])
    with pytest.raises(InputError, match="standard.h5 do not fit this bench"):
        measure_standard(Standard(capture=capture, height_nm=100), PROFILE, silent)


def test_a_capture_is_diagnosed_once_for_each_profile(small, monkeypatch):
    asked, other = [], PROFILE.changed(optics=PROFILE.optics.changed(objective_na=0.3))
    monkeypatch.setattr(diagnosis, "diagnose_views", lambda views, profile: asked.append(profile))
    with Capture(small.capture) as capture:
        for profile in (PROFILE, load_profile(), other):
            diagnosis.diagnose_capture(capture, profile)
    assert asked == [PROFILE, other]


def test_lengths_are_not_proved_without_a_grating(small):
    assert dict(result_rows(small.summary))["Lengths"].startswith("not proved")


def test_a_fitted_na_that_contradicts_the_profile_asks_for_a_grating():
    (fault,) = scale_faults(0.28 / 1.05, PROFILE)
    assert (
        "magnification is about 10.5" in fault.words and "--pitch" in fault.words and not scale_faults(0.286, PROFILE)
    )


@pytest.mark.parametrize("angles_deg", [(7,), (7, 97), (10, 70, 130)], ids=["lines", "square", "hexagonal"])
def test_the_period_is_that_between_nearest_neighbours(angles_deg):
    y, x = np.mgrid[:160, :144]
    wave = 2 * np.pi / 17.3 / (np.sin(np.pi / 3) if len(angles_deg) == 3 else 1)
    phases = [wave * (x * np.cos(each) + y * np.sin(each)) for each in np.radians(angles_deg)]
    # Some LEDs show only the second harmonic.
    frames = np.array([5 + sum(np.cos((1 + led % 2) * each + led) for each in phases) for led in range(8)])
    period = period_of(frames + np.random.default_rng(0).normal(0, 0.2, frames.shape))
    assert abs(period.pixels / 17.3 - 1) < 2 * period.spread < 1e-3


def test_a_sample_that_is_no_grating_gives_no_pixel(small, tmp_path):
    with pytest.raises(InputError, match="No grating or lattice"):
        calibrate_bench(small.capture, tmp_path / "bench.toml", pitch_um=5)
    with pytest.raises(InputError, match="--pitch is in µm"):
        calibrate_bench(small.capture, tmp_path / "bench.toml", pitch_um=5000)


def test_verify_finds_a_wrong_magnification(small, tmp_path):
    lines = 900 + 300 * np.cos(2 * np.pi * np.arange(160) * 0.274 / 1.05 / 4)
    capture = with_frames(small, tmp_path / "grating.h5", lambda frames: np.broadcast_to(lines, frames.shape))
    found = verify(tmp_path / "checks", grating=capture, pitch_um=4)
    assert found["calibrate_again"] and found["pitch"]["measured_um"] == pytest.approx(4.2, rel=1e-3)


def test_a_standard_outranks_the_stated_focal_offset_but_not_a_proof(small):
    optics = [replace(each, defocus_um=z) for each, z in zip(profile_optics(PROFILE), (-5.0, 5.0), strict=True)]
    sign = sign_by_standard(PROFILE, optics, False, 100, insist=False)
    assert sign.source == "step standard" and not sign.flip and "standard was believed" in sign.warnings[0]
    with pytest.raises(InputError, match="looks like a groove"):
        sign_by_standard(PROFILE.changed(optics=PROFILE.optics.changed(sign_from="stage")), optics, False, 100, False)
    assert not small.summary["sign_proved"] and "not proved" in dict(result_rows(small.summary))["Sign of height"]


def small_bench(**options):
    bench = simulated(PROFILE, sample="strips", outer_ring_scale=0.96, **options)
    return bench.changed(camera=bench.camera.changed(roi=centred_roi(bench, 128)))


@pytest.mark.thorough
def test_three_channels_are_told_apart_and_a_move_of_the_stage_overrules_the_stated_sign(tmp_path):
    channels = {630: "blue", 515: "red", 460: "green"}
    colours = [{"wavelength_nm": nm, "channel": channel} for nm, channel in channels.items()]
    bench = small_bench(built={"optics": {"chromatic_focal_offset_um": -10}, "colours": colours})
    assert find_wiring(tmp_path / "wired.toml", bench, ask=lambda question: "AWAY" in question)["sign_proved"]
    wired = load_profile(tmp_path / "wired.toml")
    assert wired.leds.chain_outputs == PROFILE.leds.chain_outputs
    assert [each.channel for each in wired.colours] == ["blue", "red"]
    assert wired.known_focal_offset_um == pytest.approx(-10, abs=2) and wired.sign_proof == "stage"


@pytest.mark.thorough
def test_the_chain_and_the_outputs_are_found_on_the_wire(make_virtual_bench, tmp_path):
    outputs = np.random.default_rng(2).permutation(32)[:25] + 1
    truth = small_bench()
    wire = make_virtual_bench(truth.changed(leds=truth.leds.changed(chips=3, first_chip=2, outputs=outputs.tolist())))
    stated = wire.profile.changed(leds=wire.profile.leds.changed(chips=2, first_chip=1, outputs=None))
    find_wiring(tmp_path / "wired.toml", stated)
    assert load_profile(tmp_path / "wired.toml").leds == wire.profile.leds and wire.lit() == []


@pytest.mark.thorough
def test_the_checklist_remembers_what_is_done(chromium, tmp_path):
    save_profile(small_bench(), tmp_path / "bench.toml")
    for is_first in (True, False):
        with Daemon(tmp_path, "--profile", tmp_path / "bench.toml") as daemon, opened(chromium, daemon) as page:
            tab(page, "Setup")
            if is_first:
                expect(page.locator("#step-align .pill")).to_have_text("To do")
                page.locator("#step-align button").click()
                expect(page.get_by_alt_text("The LEDs in the objective's stop")).to_be_visible(timeout=120_000)
            expect(page.locator("#step-align .pill")).to_have_text("Done")
            expect(page.locator("#step-pitch .pill")).to_have_text("To do")
