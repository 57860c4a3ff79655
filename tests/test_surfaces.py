"""Traits of measured maps: rims, rough floors, no flat ground, streaks, holes, oblong pixels; and arrays."""

import json

import numpy as np
import pytest
from scipy import ndimage

from fpt_instrument import HeightMap, InputError, export, measure, run_recipe
from fpt_instrument.metrology.judging.recipe import QUANTITIES
from fpt_instrument.metrology.records import uncertainty_key

from .support import fpt

PIXEL_UM = 0.25
Y, X = PIXEL_UM * np.mgrid[:240, :240]


def radius(x=30, y=30):
    return np.hypot(X - x, Y - y)


def texture(blur_px, seed=1):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=X.shape), blur_px)
    return smooth / smooth.std()


def seen(height_nm, noise_nm=0.2):
    noise = np.random.default_rng(0).normal(0, noise_nm, X.shape)
    return ndimage.gaussian_filter(height_nm.astype(float), 0.6, mode="nearest") + noise


def features(height_nm, **options):
    found = measure(HeightMap(height_nm, PIXEL_UM), "features", **options).features
    return sorted((each for each in found if not each.cut_by_border), key=lambda each: -each.area_um2)


def heights_of(found):
    return [each.height_nm for each in found]


PADS = sum(1.0 * (radius(x, y) < 6) for x in (15, 45) for y in (15, 45))


def test_a_crater_with_a_rough_floor_is_one_round_pit():
    crater, *rest = features(seen((radius() < 13) * (-300 + 60 * texture(3))))
    assert (crater.kind, crater.width_um, crater.length_um) == ("pit", *[pytest.approx(26, abs=1.5)] * 2)
    assert abs(crater.height_nm + 300) <= crater.expanded_uncertainty_nm < 60
    assert all(each.area_um2 < 50 for each in rest)


def test_a_rim_is_part_of_its_pad_and_a_speck_on_the_edge_stands_on_it():
    rims = sum(np.exp(-(((radius(x, y) - 5.6) / 0.3) ** 2)) for x in (15, 45) for y in (15, 45))
    assert heights_of(features(seen(-60 * PADS - 40 * rims))) == pytest.approx([-60] * 4, abs=1)
    *pads, speck = features(seen(PADS * (100 + 70 * (radius(19.5, 15) < 1.2))))
    assert len(pads) == 4 and speck.parent and speck.height_nm == pytest.approx(70, abs=3)


@pytest.mark.parametrize(
    "top", [900 * (1 - (radius() / 18) ** 2), 100 * (1 - (radius() / 18) ** 2), 100 + 8 * texture(1.5)]
)
def test_a_particle_stands_on_a_lens_a_low_dome_or_a_rough_pad(top):
    host, particle = features(seen((radius() < 18) * top + 250 * np.exp(-((radius(35) / 0.9) ** 2))))
    assert host.height_nm == pytest.approx(top[120, 120], abs=15) and particle.parent == host.number
    assert particle.kind == "particle" and abs(particle.height_nm - 237) <= particle.expanded_uncertainty_nm


def test_a_map_that_is_all_texture_is_doubtful():
    assert measure(HeightMap(seen(50 * texture(6)), PIXEL_UM), "features").doubtful


def test_a_speck_that_overhangs_a_pads_soft_edge_counts_from_the_pad():
    pad = 150 * ndimage.gaussian_filter((radius() < 5).astype(float), 2)
    pad, speck = features(seen(pad * (1 + 0.27 * np.exp(-((radius(33, 30) / 1.8) ** 2)))))
    assert pad.height_nm == pytest.approx(150, abs=3) and speck.parent == pad.number and 25 < speck.height_nm < 45


def hill(x, y, width):
    return np.exp(-((radius(x, y) / width) ** 2))


def test_a_hill_and_the_dale_at_its_foot_each_count_from_the_ground():
    found = features(seen(200 * hill(25, 30, 4) - 150 * hill(35, 30, 4)))
    assert [each.length_um for each in found] == pytest.approx([8 * np.log(2) ** 0.5] * 2, abs=0.15)


def test_a_speck_beside_a_wall_is_found_and_the_walls_ringing_is_not():
    terraces = 200.0 * (radius() < 20) + 200 * (radius() < 6)
    ringing = 1.5 * terraces - 0.5 * ndimage.gaussian_filter(terraces, 1.2)
    assert heights_of(features(seen(ringing))) == pytest.approx([200, 200], abs=0.5)
    assert heights_of(features(seen(terraces + 40 * hill(38, 30, 0.7)))) == pytest.approx([200, 200, 38], abs=3)


def test_faint_specks_and_scan_streaks_are_counted_aside_unless_they_are_sought():
    height = seen(100 * PADS + 3 * texture(0) + 25 * hill(30, 30, 0.8) + 80 * hill(30, 5, 0.8), 1)
    height[226:230, 20:220] += 18
    height[113:127, 20:34] += 22
    found = measure(heights := HeightMap(height, PIXEL_UM), "features")
    assert found.count == 6 and "left out: 2" in found.warnings[0] and not found.doubtful
    assert measure(heights, "features", min_height_nm=found.min_height_nm).count == 8
    assert measure(heights, "features", kinds=["particle"]).count == 2


def test_finer_pixels_move_no_size_beyond_its_interval():
    coarse = seen(300.0 * (abs(radius() - 22) < 2) - 340 * (radius() < 3) + 140 * hill(40, 30, 0.75))
    fine = HeightMap(ndimage.zoom(coarse, 479 / 240, order=1), PIXEL_UM / 2)
    after = sorted(measure(fine, "features").features, key=lambda each: -each.area_um2)
    for old, new in zip(features(coarse), after, strict=True):
        assert abs(new.height_nm - old.height_nm) <= old.expanded_uncertainty_nm
        assert abs(new.width_um - old.width_um) <= old.size_uncertainty_um


def test_a_profile_has_no_height_where_the_map_has_none(tmp_path):
    export(HeightMap(np.where(abs(X - 30) < 2, np.nan, seen(X)), PIXEL_UM), path := tmp_path / "holed.x3p")
    line, gaps = (0, 30, 59.75, 30), list(abs(X[0] - 30) < 2)
    for profile in (measure(path, "profile", line_um=line), measure(path, "line-roughness", line_um=line).profile):
        assert [each is None for each in profile.height_nm] == gaps
    assert fpt("measure", "profile", path, "--line", *line).stdout.count("missing") == sum(gaps)


def test_a_map_whose_features_are_mostly_spikes_is_doubtful():
    height = seen(0 * X)
    height[20:220:10, 50:54] += 290
    found = measure(HeightMap(height, PIXEL_UM), "features")
    assert found.doubtful and "--despike" in found.warnings[0]


def test_a_particle_is_as_high_on_oblong_pixels():
    fine = ndimage.zoom(seen(100 * 0.5 ** ((radius() / 0.6) ** 2))[90:150, 90:150], (4, 1), order=1)
    (particle,) = measure(HeightMap(fine, (PIXEL_UM, PIXEL_UM / 4)), "features").features
    assert particle.height_nm == pytest.approx(fine.max(), abs=3)


def test_a_small_shallow_array_is_found_beside_a_tall_mark():
    pits = (np.maximum(abs(X - 30), abs(Y - 30)) < 9) & (X % 3 < 1.5) & (Y % 3 < 1.5)
    found = measure(HeightMap(seen(150 * (radius(8, 8) < 3) - 30 * pits), PIXEL_UM), "array")
    assert (found.layout, found.pitch_um, found.height_nm) == (
        "square",
        pytest.approx(3, 0.01),
        pytest.approx(-30, 0.03),
    )


def test_bumps_that_touch_stay_apart():
    bumps = np.max([200 * (1 - (radius(x) / 7) ** 2) for x in (16, 25.5, 35, 44.5)], axis=0)
    assert heights_of(features(seen(np.maximum(bumps, 0)))) == pytest.approx([200] * 4, abs=2)


def test_a_lattice_with_no_flat_ground_has_its_members():
    waves = 2 * np.pi / 8 * np.exp(2j * np.pi * np.arange(3) / 3)
    lattice = sum(50 * np.cos(wave.real * X + wave.imag * Y) for wave in waves)
    assert np.median(heights_of(features(seen(lattice)))) == pytest.approx(215, abs=15)


@pytest.mark.parametrize("period_um", [2, 5, 9])
def test_the_flanks_of_a_sine_are_not_taken_for_a_tilted_ground(period_um):
    found = measure(HeightMap(seen(50 * np.sin(2 * np.pi * X / period_um)), PIXEL_UM), "features")
    assert np.median(np.abs(heights_of(found.features))) == pytest.approx(92, abs=10)


def test_no_height_lies_beyond_what_the_map_holds():
    height = np.random.default_rng(0).normal(0, 0.3, X.shape)
    for column, width in ((40, 1), (80, 2), (120, 3), (160, 4)):
        height[50:150, column : column + width] += 400
        height[50:150, column + width] += 30
    assert heights_of(features(height)) == pytest.approx([400] * 4, abs=1)


def test_low_pads_need_no_option_and_a_recipe_keeps_the_least_height_that_finds_them(tmp_path):
    export(HeightMap(seen(9 * PADS), PIXEL_UM), path := tmp_path / "pads.gsf")
    assert heights_of(measure(path, "features").features) == pytest.approx([9] * 4, abs=0.1)
    fpt("measure", "features", path, "--add-to", tmp_path / "taught.toml", "--limits", 4, 4)
    (tmp_path / "typed.toml").write_text('[[checks]]\nkind = "features"\nlimits.count = { max = 0 }\n')
    assert {run_recipe(tmp_path / f"{name}.toml", path, keep=False).verdict for name in ("taught", "typed")} == {"pass"}


def test_a_low_step_across_a_wavy_map_is_not_taken_for_tilt():
    heights = HeightMap(seen(10 * (X < 22) + 20 * X + 1.5 * np.sin(Y / 7), 0.5), PIXEL_UM)
    found = measure(heights, "regions", top_um=(5, 20, 10, 10), base_um=(35, 20, 10, 10), levelling={"form": "plane"})
    assert found.step_height_nm == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("place", [{"at_um": (32, 28)}, {"region_um": (6, 8, 50, 46)}, {"region_um": (24, 24, 12, 12)}])
def test_a_lens_on_oblong_pixels_from_a_click_a_loose_box_or_a_tight_one(place):
    lens = seen(np.maximum(1e3 * (np.sqrt(300**2 - radius() ** 2) - np.sqrt(300**2 - 18**2)), 0) + 3 * X)
    found = measure(HeightMap(lens[::3], (PIXEL_UM, 3 * PIXEL_UM)), "form", **place)
    assert found.radius_um == pytest.approx(300, abs=0.3) and not found.doubtful


def test_a_cylinder_in_an_oblong_region_has_one_radius():
    found = measure(HeightMap(seen(-((X - 30) ** 2)), PIXEL_UM), "form", region_um=(5, 20, 50, 15))
    curved, straight = found.principal_radii_um
    assert curved == pytest.approx(500, rel=0.005) and (straight is None or abs(straight) > 5e4)


def test_the_sag_of_a_round_part_ends_at_its_rim():
    has_tab = (abs(Y - 30) < 1) & (abs(X - 30) < 26)
    part = np.where((radius() < 25) | has_tab, seen(-70 * (radius() / 25) ** 2), np.nan)
    assert measure(HeightMap(part, PIXEL_UM), "form").sag_nm == pytest.approx(70, abs=1.5)


def test_spikes_are_named_and_left_out_on_request():
    clean = seen(3 * texture(3))
    spiky = clean + 300 * (np.random.default_rng(2).random(X.shape) < 2e-4)
    spiky[100, 20:40] -= 200
    before, after, truth = (
        measure(HeightMap(height, PIXEL_UM), "roughness", levelling={"despike": despike})
        for height, despike in ((spiky, False), (spiky, True), (clean, False))
    )
    assert "set Sz" in before.warnings[0] and not truth.warnings and not after.warnings and "spikes" in after.cleaned
    assert after.sz_nm == pytest.approx(truth.sz_nm, abs=0.1) and after.left_out_share < 1e-3


@pytest.mark.parametrize(("lines", "turn"), [("rows", np.asarray), ("columns", np.transpose)])
def test_scan_lines_are_levelled_and_a_wide_pad_stays(lines, turn):
    scan = seen(100 * ((abs(X - 30) < 21) & (abs(Y - 30) < 9))) + np.random.default_rng(3).normal(0, 4, (240, 1))
    found = measure(HeightMap(turn(scan), PIXEL_UM), "features", levelling={"lines": lines, "despike": True})
    assert heights_of(found.features) == pytest.approx([100], abs=0.5) and lines in found.cleaned


def test_every_texture_parameter_has_an_uncertainty_that_holds_what_noise_does_to_it():
    true, noisy = (HeightMap(5 * texture(3) + noise * texture(0, 5), PIXEL_UM) for noise in (0, 0.5))
    for kind, options in (("roughness", {}), ("line-roughness", {"line_um": (0, 30, 59, 30)})):
        truth, found = (measure(each, kind, **options) for each in (true, noisy))
        for name in QUANTITIES[kind]:
            assert abs(found[name] - truth[name]) <= found[uncertainty_key(name)], name
        assert found[uncertainty_key(QUANTITIES[kind][0])] < 0.3


def test_an_eroded_array_of_lines(tmp_path):
    inside = (abs(X - 30) < 18) & (abs(Y - 30) < 15)
    bowl = ndimage.gaussian_filter(1.0 * ((abs(X - 30) < 22) & (abs(Y - 30) < 20)), 5)
    export(HeightMap(seen(-25 * bowl - 40 * inside * (X % 4.6 < 1.84)), PIXEL_UM), path := tmp_path / "lines.gsf")
    found = json.loads(fpt("measure", "array", path, "--json", "--plot", tmp_path / "cell.png").stdout)
    for name, truth, most in (("pitch_um", 4.6, 0.1), ("duty_cycle_percent", 40, 3), ("erosion_nm", 25, 2)):
        assert abs(found[name] - truth) <= found[uncertainty_key(name)] < most, name
    assert found["height_nm"] == pytest.approx(-40, abs=0.5) and found["layout"] == "lines" and not found["doubtful"]


def test_a_turned_lattice_gives_both_pitches_and_a_lone_pad_is_no_array():
    turned = (X + 1j * Y) * np.exp(-0.3j)
    found = measure(HeightMap(seen(50 * (turned.real % 6 < 2) * (turned.imag % 9 < 4)), PIXEL_UM), "array")
    assert (found.pitch_um, found.second_pitch_um, found.angle_deg) == pytest.approx((6, 9, 17.19), abs=0.03)
    assert found.height_nm == pytest.approx(50, abs=0.5) and found.erosion_nm is None
    for height in (100 * (abs(X - 30) < 6) * (abs(Y - 30) < 6), 10 * texture(3)):
        with pytest.raises(InputError, match="Nothing repeats"):
            measure(HeightMap(seen(height), PIXEL_UM), "array")


def test_a_recipe_on_an_array_or_a_lens_passes_no_flawed_sample(tmp_path):
    inside = (abs(X - 30) < 23) & (abs(Y - 30) < 20)
    lines, lens = 100 * inside * (X % 5 < 2), np.maximum(400 - 2 * radius() ** 2, 0)
    for check, good, bad in (
        ('kind = "array"\nlimits.height_nm = { min = 85, max = 115 }', lines, lines * (abs(X - 31) > 2)),
        ('kind = "form"\nat_um = [30, 30]\nlimits.radius_um = { min = 200, max = 300 }', lens, 1.4 * lens),
    ):
        (recipe := tmp_path / "recipe.toml").write_text(f"[[checks]]\n{check}\n")
        maps = [HeightMap(seen(each), PIXEL_UM) for each in (good, 1.03 * good, bad)]
        first, second, third = (run.verdict for run in run_recipe(recipe, maps, keep=False).runs)
        assert first == second == "pass" != third
