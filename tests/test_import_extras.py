"""Dark frames, brackets and mistakes in imported frames. Each must end as its clean twin does, or say why not."""

import re

import h5py
import numpy as np
import pytest
import tifffile
from scipy.io import savemat

from fpt_instrument import Capture, InputError, import_frames, load_profile

from .support import read, solve

STACK = np.random.default_rng(0).integers(200, 4096, (50, 12, 20), np.uint16)
DARK = np.random.default_rng(1).integers(90, 110, (12, 20), np.uint16)


def imported(tmp_path, source, **options):
    if isinstance(source, np.ndarray):
        np.save(source_path := tmp_path / "stack.npy", source)
        source = source_path
    return import_frames(source, tmp_path / "capture.h5", force=True, **options)


def light(path):
    """Above the dark frame, in the order in which the frames were taken."""
    with Capture(path) as capture:
        frames = [capture.read(colour, slice(None), slice(None))[0] for colour in range(capture.colours)]
    return np.stack(frames, axis=1).reshape(-1, *frames[0].shape[1:])


def in_a_folder(folder):
    for number, frame in enumerate(STACK):
        tifffile.imwrite(folder / f"{number}.tif", frame)
    tifffile.imwrite(folder / "Dark_01.tif", DARK - 5)
    tifffile.imwrite(folder / "Dark_02.tif", DARK + 5)
    return folder, {}


def beside_a_stack(folder):
    tifffile.imwrite(folder / "dark frame.tif", DARK)
    tifffile.imwrite(folder / "darkfield.tif", 3 * DARK)
    return STACK, {}


def as_an_option(folder):
    np.save(folder / "unlit.npy", DARK)
    return STACK, {"dark": folder / "unlit.npy"}


def in_a_struct(folder):
    savemat(folder / "run.mat", {"run": {"dark": DARK, "frames": STACK.transpose(1, 2, 0)}})
    return folder / "run.mat", {}


@pytest.mark.parametrize("lay_out", [in_a_folder, beside_a_stack, as_an_option, in_a_struct])
def test_a_dark_frame_is_found_and_subtracted(tmp_path, lay_out):
    source, options = lay_out(tmp_path)
    imported(tmp_path, source, **options)
    assert np.array_equal(light(tmp_path / "capture.h5"), STACK - DARK)


def test_a_black_level_is_subtracted(tmp_path):
    imported(tmp_path, STACK, black_level=100)
    assert np.array_equal(light(tmp_path / "capture.h5"), STACK - 100)


@pytest.mark.parametrize(
    ("dark", "options", "cause"),
    [
        (DARK[:6], {}, "20 × 6 pixels"),
        (DARK * 64, {}, "as bright as the frames"),
        (DARK, {"black_level": 3}, "not both"),
    ],
)
def test_a_dark_frame_that_cannot_be_right_is_refused(tmp_path, dark, options, cause):
    np.save(tmp_path / "unlit.npy", dark)
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, STACK, dark=tmp_path / "unlit.npy", **options)


@pytest.fixture(scope="module")
def clean(small):
    return light(small.capture)


def write_exposure(path, frames, gain):
    """As the paper's lab does: 12 bits at the top of 16, a page at a time."""
    counts = np.random.default_rng(round(64 * gain)).poisson(np.maximum(frames, 0) * gain) + 15
    with tifffile.TiffWriter(path) as file:
        for frame in np.minimum(counts, 4095).astype(np.uint16) << 4:
            file.write(frame, compression="zlib", predictor=True)
    return path


EXPOSURES = {"1": 2.0, "1_16": 0.125, "1_4": 0.5, "4": 8.0}


@pytest.mark.parametrize("layout", ["files", "folder", "by colour", "by exposure"])
def test_a_bracket_merges_to_the_light_that_made_it(clean, tmp_path, layout):
    (folder := tmp_path / "data").mkdir()
    if layout in ("files", "folder"):
        sources = [write_exposure(folder / f"{name}.tiff", clean, gain) for name, gain in EXPOSURES.items()]
    else:
        pairs = [(colour, name) for colour in (0, 1) for name in EXPOSURES]
        pairs = pairs if layout == "by colour" else sorted(pairs, key=lambda pair: pair[1])
        sources = [write_exposure(folder / f"{c} {name}.tiff", clean[c::2], EXPOSURES[name]) for c, name in pairs]
    summary = imported(tmp_path, folder if layout == "folder" else sources)
    error = light(tmp_path / "capture.h5") / (16 * 0.125) - clean
    assert abs(error.mean()) < 0.005 * clean.mean() and summary["warnings"] == []
    assert error.std() < 0.3 * np.sqrt(clean.mean() / 0.125)  # the shortest exposure's noise
    assert any("1 : 4" in remark for remark in summary["remarks"])


def test_stacks_of_different_pictures_are_no_bracket(clean, tmp_path):
    sources = [
        write_exposure(tmp_path / "a.tif", clean, 1),
        write_exposure(tmp_path / "b.tif", clean[:, ::-1, ::-1], 2),
    ]
    with pytest.raises(InputError, match="not one picture"):
        imported(tmp_path, sources)


def test_one_colours_bracket_is_not_taken_for_two_colours(clean, tmp_path):
    sources = [write_exposure(tmp_path / f"{name}.tif", clean[::2], gain / 4) for name, gain in EXPOSURES.items()]
    with pytest.raises(InputError, match="one colour at several exposures"):
        imported(tmp_path, sources)


def by_colour(stack):
    return np.concatenate([stack[::2], stack[1::2]])


def swapped(stack):
    return stack.reshape(25, 2, *stack.shape[1:])[:, ::-1].reshape(stack.shape)


MISTAKES = {
    "amplitude": (lambda stack: np.sqrt(np.maximum(stack, 0)), "--amplitude", {"amplitude": True}),
    "gamma": (lambda stack: np.maximum(stack, 0) ** (1 / 2.2), "--gamma 2.2", {"gamma": 2.2}),
    "one LED late": (lambda stack: np.roll(stack, 2, axis=0), "one LED late.*--skip 2", {"skip": 2}),
    "one frame early": (lambda stack: np.roll(stack, -1, axis=0), "one frame early.*--skip -1", {"skip": -1}),
    "by colour": (by_colour, "--order colour", {"order": "colour"}),
}


@pytest.mark.parametrize(("spoil", "advice", "remedy"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_named_with_the_option_that_mends_it(clean, tmp_path, spoil, advice, remedy):
    (warning,) = imported(tmp_path, spoil(clean))["warnings"]
    assert re.search(advice, warning)
    assert imported(tmp_path, spoil(clean), **remedy)["warnings"] == []
    assert np.allclose(light(tmp_path / "capture.h5"), np.maximum(clean, 0), atol=0.01 + 10 * (clean < 0))


def test_frames_in_led_order_that_were_said_not_to_be(clean, tmp_path):
    assert "--order led" in imported(tmp_path, clean, order="colour")["warnings"][0]


@pytest.mark.thorough
def test_swapped_colours_are_named_on_import_and_when_solved(clean, tmp_path):
    assert "colours are swapped" in imported(tmp_path, swapped(clean))["warnings"][0]
    assert "colours are swapped" in " ".join(solve(tmp_path / "capture.h5", tmp_path / "result.h5")["warnings"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"magnification": 20}, "pixel of about 0.27 µm"), ({"objective_na": 0.2}, "NA is wrong.*about 0.2[89]")],
)
def test_a_wrong_pixel_or_aperture_is_named(clean, tmp_path, change, cause):
    profile = load_profile()
    (warning,) = imported(tmp_path, clean, profile=profile.changed(optics=profile.optics.changed(**change)))["warnings"]
    assert re.search(cause, warning)


@pytest.mark.thorough
def test_raw_bayer_frames_are_named_and_mended(small, clean, tmp_path):
    passed = np.array([[[1, 0.1], [0.1, 0.02]], [[0.05, 1], [1, 0.2]]])
    mosaic = clean * np.tile(passed, (25, 64, 80))
    assert "--bayer" in imported(tmp_path, mosaic)["warnings"][0]
    with pytest.raises(InputError, match="--bayer"):
        solve(tmp_path / "capture.h5", tmp_path / "result.h5")
    assert imported(tmp_path, mosaic, bayer=True)["warnings"] == []
    solve(tmp_path / "capture.h5", tmp_path / "result.h5")
    height = read(tmp_path / "result.h5", "height_nm")
    assert np.median(height[50:78, 34:46]) == pytest.approx(200, abs=5) and height.shape == (128, 160)


def test_a_table_that_is_off_centre_gives_the_same_heights(small, tmp_path):
    (tmp_path / "capture.h5").write_bytes(small.capture.read_bytes())
    with h5py.File(tmp_path / "capture.h5", "r+") as file:
        file["illumination_na"][...] += (0.16, -0.05)
    summary = solve(tmp_path / "capture.h5", tmp_path / "result.h5")
    assert any("from where they are described" in warning for warning in summary["warnings"])
    assert np.percentile(np.abs(read(tmp_path / "result.h5", "height_nm") - small.height), 95) < 5
