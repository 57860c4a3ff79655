"""Overlapping maps, each with its own place, turn, level and tilt."""

import json

import numpy as np
import pytest

from benchmarks.drawn import SIDE_UM, Shape, drawn
from fpt_instrument import HeightMap, InputError, export, measure, read_map, stitch

from .support import fpt

MIDDLE = SIDE_UM / 2 * (1 + 1j)
RANDOM = np.random.default_rng(4)
PADS = [
    Shape("box", complex(x, y) + RANDOM.uniform(-2, 2, 2) @ (1, 1j), *RANDOM.uniform(3, 6, 2), RANDOM.uniform(60, 300))
    for x in range(8, 160, 13)
    for y in range(8, 160, 13)
]
ARRAY = [Shape("box", complex(x, y), 4, 4, 200) for x in range(-11, 190, 9) for y in range(-11, 110, 9)]


def field(shapes, place, turn_deg=0.0, seed=0):
    turn = np.exp(1j * np.radians(turn_deg))
    height = drawn([each.moved(-place, 1).moved(0, turn) for each in shapes], seed, flawed=False).height_nm
    return HeightMap(height + 90 * seed + 0.05 * seed * np.arange(320), 0.274)


def offset(found):
    first, second = (complex(each.x_um, each.y_um) for each in found.fields)
    return second - first


def test_four_fields_in_any_order_become_one_map(tmp_path):
    places = [(0j, 0), (70 + 72j, -2), (71j, 1.5), (69 + 2j, 2)]
    paths = [tmp_path / f"{number}.x3p" for number in range(4)]
    for seed, (path, (place, turn_deg)) in enumerate(zip(paths, places, strict=True)):
        export(field(PADS, place, turn_deg, seed), path)
    found = json.loads(fpt("stitch", *paths, "--out", tmp_path / "die.h5", "--json").stdout)
    assert [-each["rotation_deg"] for each in found["fields"]] == pytest.approx([turn for _, turn in places], abs=0.02)
    assert len(found["seams"]) >= 4 and (tmp_path / "die.layout.png").is_file()
    origin = complex(found["fields"][0]["x_um"], found["fields"][0]["y_um"])
    whole = [
        each
        for each in measure(tmp_path / "die.h5", "features").features
        if each.reliable and each.size_uncertainty_um < 0.4
    ]
    assert len(whole) > 120
    for each in whole:
        true = min(PADS, key=lambda pad: abs(pad.centre + origin - complex(each.x_um, each.y_um)))
        assert each.cut_by_border or abs(true.centre + origin - complex(each.x_um, each.y_um)) < 0.1
        assert each.height_nm == pytest.approx(true.height_nm, abs=0.5)


def test_doubt_and_uncertainty_are_carried_over(tmp_path):
    doubt = np.zeros((320, 320), np.uint8)
    doubt[20:40, 20:40] = doubt[100:120, 280:300] = 4
    layers = {"uncertainty_nm": np.full((320, 320), 2, np.float32)}
    left, right = (HeightMap(field(PADS, place).height_nm, 0.274, doubt=doubt, layers=layers) for place in (0, 68.5))
    stitch([left, right], tmp_path / "die.h5")
    whole = read_map(tmp_path / "die.h5")
    assert whole.doubt[30, 30] == whole.doubt[110, 540] == 4 and whole.reliable[110, 290] and whole.reliable[30, 280]
    assert 2 <= whole.uncertainty_nm[200, 100] < 2.2


def test_an_array_is_placed_by_what_breaks_its_pattern(tmp_path):
    broken = [each for each in ARRAY if each.centre != 79 + 43j]
    assert abs(offset(stitch([field(broken, 0), field(broken, 66 + 3j, seed=1)], tmp_path / "die.h5")) - 66 - 3j) < 0.1


def test_a_perfect_array_needs_rough_positions(tmp_path):
    maps = [field(ARRAY, 0), field(ARRAY, 66 + 3j, seed=1)]
    with pytest.raises(InputError, match="map [12] cannot be placed"):
        stitch(maps, tmp_path / "die.h5")
    found = stitch(maps, tmp_path / "die.h5", positions_um=[(0, 0), (68, 1)])
    assert abs(offset(found) - 66 - 3j) < 0.1 and "several places" in found.warnings[0]


def test_a_map_of_somewhere_else_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="^map 2 cannot be placed"):
        stitch([field(PADS, 0), field(PADS, 95 + 95j), field(PADS, 66)], tmp_path / "die.h5")
    assert not list(tmp_path.iterdir())


def test_fields_that_fit_as_well_a_die_away_are_refused(tmp_path):
    dies = [each.moved(65 * die, 1) for die in range(3) for each in PADS if each.centre.real < 65]
    with pytest.raises(InputError, match="cannot be placed"):
        stitch([field(dies, 0), field(dies, 72, seed=1)], tmp_path / "die.h5")


def test_what_only_one_field_shows_is_marked_and_a_shared_bow_is_uncertain(tmp_path):
    bow = 2e-4 * np.sum((np.indices((320, 320)) - 160) ** 2, axis=0)
    maps = field([*PADS, Shape("disc", 79.5 + 40.5j, 2, 2, 30)], 0), field(PADS, 70, seed=1)
    stitch([HeightMap(each.height_nm + bow, 0.274) for each in maps], tmp_path / "die.h5")
    whole = read_map(tmp_path / "die.h5")
    assert not whole.reliable[148, 290] and 0 < np.count_nonzero(~whole.reliable[5:-5, 5:-5]) < 150
    form = measure(whole, "form")
    assert 5 < abs(form.sag_nm) < form.sag_uncertainty_nm
