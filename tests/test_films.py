"""Films and metals, told and not told."""

import json

import h5py
import numpy as np
import pytest
import tmm

from benchmarks.copper import score_die
from fpt_instrument import InputError, Result, Settings, load_stack, measure
from fpt_instrument.optics.films import reflectance
from fpt_instrument.solver.doubt.materials import faint_steps_px
from fpt_instrument.tiling.thickness import agree
from hardware_sim.films import Coating
from hardware_sim.random_benches import flawed_bench
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scoring import score_map

from .support import Simulated, fpt, read, well_aligned_bench

LEVEL_BENCH = flawed_bench(1) | {"tilt_mrad": (0, 0)}  # so that heights are changes of thickness
STACK = """
[[layers]]
material = "Oxide"
thickness_nm = 650
patterned = true

[substrate]
index = [[460, 4.58, 0.10], [515, 4.21, 0.055], [630, 3.88, 0.018]]
"""


def pattern(*heights):
    places = (-12, 0, 9, 16), (1, -4, 5, 12), (12, 4, 6, 12)
    return Pattern([Feature(*place, height) for place, height in zip(places, heights, strict=True)])


def by_tmm(indices, thicknesses, nm, sine):
    s, p = (tmm.coh_tmm(kind, [1, *indices], [np.inf, *thicknesses, np.inf], np.arcsin(sine), nm)["r"] for kind in "sp")
    return np.conj(s - p) / 2


@pytest.mark.parametrize("short", ["SiO2:300/Si", "Au:40/glass", "nitride:50/poly:200:patterned/SiO2:900/W"])
@pytest.mark.parametrize(("nm", "sine"), [(630.0, 0.0), (515.0, 0.275), (460.0, 0.6)])
def test_the_reflectance_agrees_with_tmm(short, nm, sine):
    stack = load_stack(short)
    indices = [complex(each.index_at(nm)) for each in (*stack.layers, stack.substrate)]
    for thickness in (0.0, 23.0, stack.nominal_nm):
        theirs = by_tmm(
            indices, [thickness if each.patterned else each.thickness_nm for each in stack.layers], nm, sine
        )
        assert reflectance(stack, np.array(thickness), np.array(nm), np.array(sine)) == pytest.approx(theirs, abs=1e-9)


def test_the_simulators_reflectance_agrees_with_tmm():
    ours = Coating("SiO2", "Si", 0).airy(np.array(420.0), 515.0, 0.275)
    assert ours == pytest.approx(by_tmm([1.4615, 4.21 + 0.058j], [420], 515, 0.275), abs=1e-9)


@pytest.fixture(scope="module")
def oxide(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oxide")
    return Simulated(folder, pattern(-250, -600, -90), (160, 128), film="SiO2", film_nm=600, **LEVEL_BENCH)


@pytest.mark.thorough
def test_trenches_in_oxide_with_a_stack(oxide, tmp_path):
    (stack := tmp_path / "stack.toml").write_text(STACK)
    done = fpt("reconstruct", oxide.capture, "--out", tmp_path / "result.h5", "--stack", stack, "--json")
    summary, thickness = json.loads(done.stdout), read(tmp_path / "result.h5", "thickness_nm")
    assert summary["ground_thickness_nm"] == pytest.approx(600, abs=5) and summary["reliable_share"] > 0.9
    assert np.percentile(np.abs(thickness - 600 - oxide.truth), 95) < 5
    found = measure(tmp_path / "result.h5", "features")["features"]
    assert sorted(each["height_nm"] for each in found) == pytest.approx([-600, -250, -90], abs=10)
    with Result(tmp_path / "result.h5") as result:
        assert Settings(stack=result.settings["stack"]).stack == load_stack(stack)


def test_not_told_it_warns_and_marks(oxide):
    oxide.solve(effort="fast")
    assert "--stack" in oxide.summary["warnings"][0]
    assert oxide.wrong.mean() > 0.05 and (oxide.wrong & oxide.reliable).mean() < 0.001


def test_a_thin_films_faint_step_is_told_from_the_shadow_of_dust():
    y, x = np.indices((200, 200)) - 100
    flat, one_region = np.zeros((200, 200), np.float32), np.zeros((200, 200), np.int32)
    film, dust = 1 + 0.12 * (np.maximum(abs(x), abs(y)) < 40), 1 - 0.2 * np.exp(-((np.hypot(x, y) / 30) ** 4))
    lengths = [faint_steps_px(np.stack([each] * 2), flat, one_region) for each in (film, dust)]
    assert lengths[0] > 120 and lengths[1] == 0


def test_one_material_sets_off_no_warning(small):
    assert small.summary["warnings"] == []


def test_gold_on_silicon_with_the_captures_own_stack(tmp_path):
    run = Simulated(tmp_path, pattern(120, 120, 120), (160, 128), film="Au")
    with h5py.File(run.capture, "r+") as file:
        file.attrs["stack_json"] = load_stack("gold:110/Si").model_dump_json()
    assert run.solve(effort="fast").feature_errors.max() < 4 and run.summary["ground_thickness_nm"] == 0


@pytest.mark.thorough
@pytest.mark.parametrize("sample", ["dishes:1", "tapered:1"])
def test_a_films_thickness_may_change_from_pixel_to_pixel(tmp_path, sample):
    run = Simulated(tmp_path, size=(224, 224), sample=sample, film="SiO2", film_nm=800, **well_aligned_bench(2))
    score = score_map(
        run.solve(stack="SiO2:820/Si").height, run.reliable, read(run.result, "uncertainty_nm"), run.truth
    )
    assert score.rms_nm < 5 and score.silent < 1e-4 and score.reliable > 0.85


@pytest.mark.thorough
def test_an_inlays_offset_moves_it_and_its_indexs_uncertainty_enters_the_budget(tmp_path):
    run, found = Simulated(tmp_path, size=(192, 192), sample="bond-pads"), []
    for inlay in ({"index_uncertainty": 0}, {"index_uncertainty": 0, "offset_nm": 20}, {"index_uncertainty": 0.4}):
        stack = load_stack("SiO2:550/Si").changed(inlays=[{"material": "Cu", **inlay}])
        run.solve(stack=stack)
        copper, unsure = read(run.result, "material", "thickness_uncertainty_nm")
        on_copper, on_oxide = (np.median((run.height - run.truth)[copper == each]) for each in (1, 0))
        assert run.height[copper == 0].std() < 1.5
        found.append((on_copper - on_oxide, np.median(unsure[copper == 1])))
    (error, least), (moved, _), (_, most) = found
    assert abs(error) < 5 and moved - error == pytest.approx(20, abs=0.5)
    # By Fresnel, copper's phase turns 2 / (1 + k²) for each unit of k, which is 3.4 in red.
    from_index_nm = 0.4 * 2 / (1 + 3.4**2) * 630 / (4 * np.pi)
    assert np.sqrt(most**2 - least**2) == pytest.approx(from_index_nm, rel=0.15)


@pytest.mark.thorough
def test_a_ground_that_the_first_fields_suggest_is_tried_against_its_rivals(tmp_path):
    """They read this film of 1,142 nm as 813, and a fit on that ground ends at 477, with the pads far above it."""
    die = score_die(tmp_path, 13001)
    assert die["reliable"] and abs(die["error_nm"]) < die["stated_nm"] < 20 and not die["silent"]


def test_a_capture_keeps_its_stack(tmp_path):
    fpt("acquire", "--simulate", "--roi", 0, 0, 48, 48, "--stack", "Cr:100/glass", "--out", tmp_path / "c.h5")
    assert "Cr 100 nm" in fpt("info", tmp_path / "c.h5").stdout


def test_a_blank_tile_takes_its_thickness_from_its_neighbours_and_a_wrong_one_is_found():
    shift, uncertainty, conflicting = agree(np.array([3.0, 500, 3, 3]), [(0, 1, 40), (1, 2, -40), (2, 3, 200)])
    assert shift == pytest.approx([0, -40, 0, -200], abs=0.1) and uncertainty[1] < 4
    assert conflicting.tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STACK.replace("Oxide", "SiO"), "no material 'SiO'"),
        (STACK.replace("true", "false"), "Exactly one layer"),
        (STACK.replace("thickness_nm", "thickness"), "Did you mean `thickness_nm`"),
        (STACK.replace("650", "0.65"), "5 to 3,000 nm"),
        (STACK.replace("460,", "0.46,"), "looks like µm"),
    ],
)
def test_a_mistake_in_a_stack_is_named(tmp_path, text, cause):
    (path := tmp_path / "stack.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_stack(path)


def test_a_short_form_without_a_thickness_is_explained():
    with pytest.raises(InputError, match="SiO2:300/Si"):
        load_stack("SiO2/Si")
