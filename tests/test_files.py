"""Captures and profiles: round trips, and refusals that name the cause."""

import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from fpt_instrument import Capture, FptError, InputError, Result, load_profile
from fpt_instrument.profile import Colour, Ring
from fpt_instrument.storage.capture_writer import FrameWriter, create_capture, storable
from fpt_instrument.storage.files import WriteLock
from fpt_instrument.storage.profile_file import profile_path, save_profile

from .support import solve

CLEAN = profile_path(None).read_text("utf-8")
TABLE = "led,na_x,na_y\n1,0,0\n2,0.14,0\n3,-0.05,0.125\n"
FROM_TABLE = '[[colours]]\nwavelength_nm = 630\n[leds]\ntable = "léds 1.csv"\n'


@given(
    arrays.arrays(
        st.sampled_from(["u1", "u2", "f4"]),
        st.tuples(st.just(2), st.integers(1, 4), st.integers(1, 6), st.integers(1, 6)),
    ),
    st.text(),
)
def test_a_capture_round_trips(tmp_path_factory, frames, notes):
    profile, path = load_profile(), tmp_path_factory.mktemp("round") / "é capture.h5"
    profile = profile.changed(leds=profile.leds.changed(rings=[Ring(count=frames.shape[1], na=0.1)], outputs=None))
    create_capture(path, profile, frames.shape[2:], frames.dtype, saturation_level=None, texts={"notes": notes})
    with FrameWriter(path, durable=False) as writer:
        for index in np.ndindex(frames.shape[:2]):
            writer.write(*index, frames[index], frame_id=sum(index))
    with Capture(path) as capture:
        assert capture.frames[()].tobytes() == frames.tobytes() and capture.complete.all()
        assert capture.profile == profile and capture.text("notes") == storable(notes) and capture.defocus_um is None
        assert capture.file["frame_id"][1, -1] == frames.shape[1]


@given(
    st.text(st.characters(categories=["L", "N", "P", "S"]), max_size=30), st.floats(0.1, 0.45), st.floats(0.01, 9999)
)
def test_a_profile_round_trips(tmp_path_factory, name, na, exposure_ms):
    profile, path = load_profile(), tmp_path_factory.mktemp("round") / "bench.toml"
    profile = profile.changed(
        name=name.replace("\u2212", "").replace("\ufffd", ""),
        optics=profile.optics.changed(objective_na=na),
        camera=profile.camera.changed(exposure_ms=exposure_ms),
    )
    save_profile(profile, path)
    assert load_profile(path) == profile


def replace(name, value):
    def change(file):
        del file[name]
        file[name] = value

    return change


def with_nan(file):
    frames = file["frames"][()].astype("f4")
    frames[1, 7, 60, 60] = np.nan
    replace("frames", frames)(file)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file.attrs.update(format_version=2), "newer"),
        (lambda file: file.attrs.update(format="other"), "not an fpt capture"),
        (lambda file: file.attrs.update(objective_na=1.4), "objective_na"),
        (lambda file: file.attrs.update(pixel_size_um=2.74), "magnification"),
        (lambda file: file.attrs.pop("pixel_size_um"), "missing"),
        (replace("illumination_na", np.zeros((2, 24, 2))), r"\(2, 24, 2\).*\(2, 25, 2\)"),
        (replace("wavelength_nm", [0.63, 0.515]), "nanometres"),
        (replace("frames", np.zeros((2, 25, 128, 160), "u2")), "blank"),
        (replace("frames", np.full((2, 25, 128, 160), 500, "u2")), "blank"),
        (replace("frames", np.zeros((50, 8, 8))), "shape"),
        (lambda file: file["frames"].__setitem__((0, 3), 16), "LED 3 at 630 nm is blank"),
        (lambda file: file["frames"].__setitem__((1, 12), 0), "LED 12 at 515 nm is blank"),
        (lambda file: file["complete"].__setitem__((1, 4), False), "49 of 50.*--resume"),
        (with_nan, "LED 7 at 515 nm holds NaN"),
    ],
)
def test_a_bad_capture_is_refused_with_its_cause(small, tmp_path, spoil, cause):
    with h5py.File(path := shutil.copy(small.capture, tmp_path), "r+") as file:
        spoil(file)
    with pytest.raises(InputError, match=cause):
        solve(path, tmp_path / "result.h5")
    assert [each.name for each in tmp_path.iterdir()] == ["capture.h5"]


def test_missing_truncated_and_foreign_files(small, tmp_path):
    (tmp_path / "cut.h5").write_bytes(small.capture.read_bytes()[:100_000])
    (tmp_path / "text.h5").write_text("hello")
    for path, cause in (
        ("none.h5", "does not exist"),
        ("cut.h5", "truncated"),
        ("text.h5", "not an HDF5"),
        (small.result, "is a result"),
    ):
        with pytest.raises(InputError, match=cause):
            Capture(tmp_path / path)


def test_a_capture_with_only_the_required_items_is_enough(small, tmp_path):
    with h5py.File(small.capture) as source, h5py.File(tmp_path / "bare.h5", "w") as bare:
        bare.attrs.update(format=np.bytes_("fpt-capture"), format_version=[1.0], objective_na=0.28, pixel_size_um=0.274)
        bare["frames"] = (source["frames"][()] - 16.0) * 1e-6
        for name in ("wavelength_nm", "illumination_na"):
            bare[name] = source[name][()]
    solve(tmp_path / "bare.h5", tmp_path / "result.h5", effort="fast")
    with Result(tmp_path / "result.h5") as result:
        assert np.median(np.abs(result.height_nm[()] - small.height)) < 1


def test_viewers_are_told_what_to_plot(small):
    for path, units in ((small.capture, "counts"), (small.result, "nm")):
        with h5py.File(path) as file:
            data = (entry := file[file.attrs["default"]])[entry.attrs["default"]]
            signal = data[data.attrs["signal"]]
            assert signal.attrs["units"] == units and len(data[data.attrs["axes"][-1]]) == signal.shape[-1]


def test_two_writers_cannot_share_a_file(tmp_path):
    with WriteLock(tmp_path / "a.h5"), pytest.raises(FptError, match="another process"), WriteLock(tmp_path / "a.h5"):
        pass


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_profiles_saved_by_notepad(tmp_path, encoding):
    (tmp_path / "bench.toml").write_bytes(("# 5 µm\n" + CLEAN).replace("\n", "\r\n").encode(encoding))
    assert load_profile(tmp_path / "bench.toml") == load_profile()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("objective_na", "objectiv_na", "Did you mean `objective_na`"),
        ("wavelength_nm = 630.0", "wavelength = 630.0", "Did you mean `wavelength_nm`"),
        ("630.0", "0.63", "nanometres"),
        ("2.74", "2.74e-6", "microns"),
        ("na = 0.28 }", "na = 8.4 }", "sine"),
        ("objective_na = 0.28", "objective_na = 0,28", "decimals with a point"),
        ("chips = 10", "chips = 9", "beyond the chain"),
        ("[1, 2, 17", "[2, 17", "24 outputs for 25"),
        ("format_version = 1", "format_version = 2", "newer"),
        ("515.0", "630.0", "apart"),
    ],
)
def test_an_impossible_profile_is_refused_with_its_cause(tmp_path, old, new, cause):
    (tmp_path / "bench.toml").write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        load_profile(tmp_path / "bench.toml")


def test_a_wavelength_in_quotes_lights_its_own_colour():
    assert Colour(wavelength_nm="515").channel == "green"


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    (tmp_path / "bench.toml").write_bytes(CLEAN.replace("paper bench", "стенд").encode("cp1251"))
    with pytest.raises(InputError, match="UTF-8"):
        load_profile(tmp_path / "bench.toml")


def table_directions(tmp_path, data, extra=""):
    (tmp_path / "léds 1.csv").write_bytes(data)
    (tmp_path / "bench.toml").write_text(FROM_TABLE + extra, "utf-8")
    return load_profile(tmp_path / "bench.toml").leds.nominal_na


@pytest.mark.parametrize(
    "data",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        ("LEDs of bench 2,,\n\n" + TABLE.upper().replace("\n", "\r\n,,\r\n")).encode(),
        b'NA y,NA x\n0,0\n0,"0,14"\n"0,125","-0,05"\n',
        b"led,na_x,na_y\n1,0,0\n2,0.14,0\n3,-0.05,0.125\nMean,0.03,0.042\n",
        b"led,x,y\n,NA,NA\n1,0,0\n2,0.14,0\n3,-0.05,0.125\n",
        b"LED,output,na_x,na_y\nD1,3,0,0\nD2,1,0.14,0\nD3,2,-0.05,0.125\n",
    ],
)
def test_led_tables_as_people_save_them(tmp_path, data):
    assert table_directions(tmp_path, data).tolist() == [[0, 0], [0.14, 0], [-0.05, 0.125]]


@pytest.mark.parametrize(
    "data",
    [b"x (mm),y (mm)\n0,0\n3,0\n", b"x;y\n0 mm;0 mm\n3,0 mm;0mm\n", "x,y\n[µm],[µm]\n0,0\n3000,0\n".encode()],
)
def test_led_tables_in_lengths(tmp_path, data):
    assert table_directions(tmp_path, data, "distance_mm = 4")[1, 0] == pytest.approx(0.6)
    assert table_directions(tmp_path, data, "na_per_mm = 0.05")[1, 0] == pytest.approx(0.15)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"x,y\n0,0\n", "unit"),
        (b"x_mm,y_mm\n0,0\n", "distance_mm"),
        (b"na_x,na_y\n0,0\n0,14,0\n", "line 3"),
        (b"led,na_x,na_y\n2,0,0\n1,0,0.1\n", "out of order"),
        ("na_x,na_y,编号\n0,0.1,2\n0,0,1\n".encode(), "column 3.*out of order"),
        (b",Nummer,na_x,na_y\n0,LED 3,0,0\n1,LED 1,0,0.1\n2,LED 2,0,0.2\n", "Nummer.*out of order"),
        (b"led,na_x,na_y\n4,0,0\n5,0,0.1\n6,0,0\n", "LEDs 4 and 6.*share a place"),
        (b"na_x,na_y\n0,0\n0,3 mm\n", "header's unit"),
    ],
)
def test_an_ambiguous_led_table_is_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        table_directions(tmp_path, data)


def typed_profile(tmp_path, more=""):
    colours = "".join(f"[[colours]]\nwavelength_nm = {nm}\n" for nm in (630, 515, 460))
    (tmp_path / "bench.toml").write_text(f"{colours}[leds]\nrings = [{{ count = 1, na = 0.0 }}]\n{more}")
    return load_profile(tmp_path / "bench.toml")


def test_a_colour_with_no_channel_takes_the_nearest(tmp_path):
    assert [colour.channel for colour in typed_profile(tmp_path).colours] == ["red", "green", "blue"]


def test_a_windows_path_in_double_quotes_stays_as_typed(tmp_path):
    assert typed_profile(tmp_path, '[camera]\nproducer = "C:\\tis\\new.cti"').camera.producer == r"C:\tis\new.cti"


def test_choices_may_be_in_any_letter_case(tmp_path):
    profile = typed_profile(
        tmp_path, 'driver = "SPI"\n[optics]\ngeometry = "REFLECTION"\n[camera]\npixel_format = "mono16"'
    )
    assert (profile.leds.driver, profile.optics.geometry, profile.camera.pixel_format) == (
        "spi",
        "reflection",
        "Mono16",
    )
