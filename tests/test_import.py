import struct

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from fpt_instrument import Capture, InputError, export, import_frames

from .support import read, shared, solve

FRAMES = np.random.default_rng(0).integers(0, 4096, (2, 25, 12, 20), np.uint16)
STACK = FRAMES.swapaxes(0, 1).reshape(50, 12, 20)


def tiff(**options):
    return lambda path: tifffile.imwrite(path, STACK, **options)


def appended(path):
    for frame in STACK:
        tifffile.imwrite(path, frame, append=True)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["frames"] = STACK.swapaxes(1, 2)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def matlab_73_cells(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        cells = [file.create_dataset(f"#refs#/{number}", data=frame.T).ref for number, frame in enumerate(STACK)]
        file.create_dataset("run/images", data=np.array(cells, h5py.ref_dtype)[:, None])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def cells(frames, shape):
    held = np.empty(len(frames), object)
    held[:] = list(frames)
    return held.reshape(shape, order="F")


def struct_array(path):
    savemat(path, {"shots": np.array([(frame, 0.5) for frame in STACK], [("image", object), ("seconds", object)])})


def hdf5(**items):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(items)

    return write


def in_colour(frames, samples):
    return np.stack([frames] * 3 + [np.full_like(frames, 255)] * (samples - 3), axis=-1)


def deep_colour_pngs(path):
    path.mkdir()
    for number, frame in enumerate(in_colour(STACK, 4)):
        (path / f"{number}.png").write_bytes(imagecodecs.png_encode(frame))


def ome_set(path):
    """A file for each frame, named in another order than the frames'. Each holds the whole set's description."""
    path.mkdir()
    names = [f"run_{(7 * index) % 50}.ome.tif" for index in range(50)]
    planes = "".join(
        f'<TiffData FirstT="{index}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{index}</UUID></TiffData>'
        for index, name in enumerate(names)
    )
    for index, (name, frame) in enumerate(zip(names, STACK, strict=True)):
        description = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{index}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="20" SizeY="12" '
            f'SizeC="1" SizeZ="1" SizeT="50"><Channel ID="Channel:0" SamplesPerPixel="1"/>{planes}'
            "</Pixels></Image></OME>"
        )
        tifffile.imwrite(path / name, frame, description=description, metadata=None)


def ndtiff_set(path):
    from ndstorage import NDTiffDataset

    path.mkdir()
    dataset = NDTiffDataset(str(path), summary_metadata={}, writable=True)
    for index, frame in enumerate(STACK):
        dataset.put_image({"time": index}, frame, {})
    dataset.finish()
    dataset.close()


def folder(path):
    path.mkdir()
    for number, frame in enumerate(STACK, 1):
        Image.fromarray(frame).save(path / (f"Frame{number}.PNG" if number % 3 else f"frame{number}.tif"))
    (path / "Thumbs.db").write_text("stray")
    (path / "._frame1.tif").write_text("stray")
    Image.new("RGB", (5, 5)).save(path / "overview.png")


WRITERS = {
    "plain.tif": tiff(),
    "big.tif": tiff(bigtiff=True, byteorder=">"),
    "zlib.tif": tiff(compression="zlib", predictor=True, metadata=None),
    "lzw.tif": tiff(compression="lzw"),
    "packbits.tif": tiff(compression="packbits"),
    "tiled.tif": tiff(compression="zstd", tile=(16, 16)),
    "imagej.tif": tiff(imagej=True, truncate=True),
    "by colour.ome.tif": lambda path: tifffile.imwrite(path, FRAMES, metadata={"axes": "CTYX"}),
    "appended.tif": appended,
    "first.npy": lambda path: np.save(path, STACK),
    "last.npy": lambda path: np.save(path, np.ascontiguousarray(STACK.transpose(1, 2, 0))),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK.transpose(1, 2, 0))),
    "zipped.npz": lambda path: np.savez_compressed(path, gain=2.0, frames=FRAMES),
    "five.mat": lambda path: savemat(path, {"gain": 2.0, "I": STACK.transpose(1, 2, 0)}),
    "packed.mat": lambda path: savemat(
        path, {"note": "x", "long_name": STACK.transpose(1, 2, 0).astype(float)}, do_compression=True
    ),
    "seven.mat": matlab_73,
    "é folder": folder,
    "rgb.tif": lambda path: tifffile.imwrite(path, in_colour(STACK, 3), photometric="rgb"),
    "rgba.tif": lambda path: tifffile.imwrite(path, in_colour(STACK, 4), photometric="rgb", compression="zlib"),
    "planar.tif": lambda path: tifffile.imwrite(
        path, np.moveaxis(in_colour(STACK, 3), -1, 1), photometric="rgb", planarconfig="separate"
    ),
    "rgb.npy": lambda path: np.save(path, in_colour(STACK, 3)),
    "rgba pngs": deep_colour_pngs,
    "struct.mat": lambda path: savemat(path, {"data": {"name": "x", "raw": {"I": STACK.transpose(1, 2, 0)}, "z": 1}}),
    "cells.mat": lambda path: savemat(path, {"note": "x", "I": cells(STACK, (1, 50))}, do_compression=True),
    "cells by colour.mat": lambda path: savemat(path, {"I": cells(FRAMES.reshape(50, 12, 20), (25, 2))}),
    "struct array.mat": struct_array,
    "seven cells.mat": matlab_73_cells,
    "plain.h5": hdf5(**{"scan/stack": STACK, "scan/times": np.arange(50)}),
    "last.h5": hdf5(stack=STACK.transpose(1, 2, 0)),
    "numbered.h5": hdf5(**{f"frames/led{number}": frame for number, frame in enumerate(STACK)}),
    "ome set": ome_set,
    "ndtiff set": ndtiff_set,
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_frames(tmp_path, name):
    WRITERS[name](tmp_path / name)
    import_frames(tmp_path / name, tmp_path / "capture.h5")
    assert np.array_equal(read(tmp_path / "capture.h5", "frames"), FRAMES)


def test_one_file_for_each_colour_and_amplitude(tmp_path):
    for colour, name in enumerate(("red.tif", "green.tif")):
        tifffile.imwrite(tmp_path / name, FRAMES[colour])
    import_frames([tmp_path / "red.tif", tmp_path / "green.tif"], tmp_path / "capture.h5", amplitude=True)
    assert np.array_equal(read(tmp_path / "capture.h5", "frames"), FRAMES.astype("f4") ** 2)


@pytest.mark.parametrize(("stack", "level"), [(STACK, 4095), (STACK << 4, 65520), (STACK * 15, 65535)])
def test_twelve_bits_are_recognised_at_either_end(tmp_path, stack, level):
    tifffile.imwrite(tmp_path / "stack.tif", stack)
    import_frames(tmp_path / "stack.tif", tmp_path / "capture.h5")
    with Capture(tmp_path / "capture.h5") as capture:
        assert capture.saturation_level == level


def test_a_ptylab_file_brings_its_own_bench(tmp_path):
    with h5py.File(tmp_path / "fpm.hdf5", "w") as file:
        file.update(
            ptychogram=STACK[:3],
            encoder=[[0, 0], [0, 0.003], [0.003, 0]],
            wavelength=6.25e-7,
            dxd=5e-6,
            zled=0.004,
            magnification=4.0,
            NA=0.1,
        )
    import_frames(tmp_path / "fpm.hdf5", tmp_path / "capture.h5")
    with Capture(tmp_path / "capture.h5") as capture:
        assert np.allclose(capture.illumination_na[0], [[0, 0], [-0.6, 0], [0, -0.6]])
        assert (capture.pixel_size_um, capture.wavelength_nm[0], capture.geometry) == (
            pytest.approx(1.25),
            625,
            "transmission",
        )


def absurd_tiff(path):
    tifffile.imwrite(path, STACK, metadata=None)
    with tifffile.TiffFile(path) as file:
        offsets = [page.tags[name].valueoffset for page in file.pages for name in ("ImageWidth", "ImageLength")]
    data = bytearray(path.read_bytes())
    for offset in offsets:
        data[offset : offset + 4] = struct.pack("<I", 2_000_000)
    path.write_bytes(data)


def absurd_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<u2", "fortran_order": False, "shape": (50, 16000, 16000)}
        )


def truncated(path):
    np.save(path, STACK)
    path.write_bytes(path.read_bytes()[:-1000])


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("short.tif", lambda path: tifffile.imwrite(path, STACK[:49]), "49 frames.*needs 50"),
        (
            "rgb.tif",
            lambda path: tifffile.imwrite(path, np.zeros((50, 8, 8, 3), "u1") + np.uint8([9, 0, 0])),
            "colour image",
        ),
        ("absurd.tif", absurd_tiff, "claims"),
        ("absurd.npy", absurd_npy, "claims"),
        ("cut.npy", truncated, "truncated"),
        ("nan.npy", lambda path: np.save(path, STACK * np.nan), "NaN"),
        ("two.mat", lambda path: savemat(path, {"a": STACK, "b": STACK}), "--variable"),
        ("notes.txt", lambda path: path.write_text("hello"), "not a TIFF"),
    ],
)
def test_bad_sources_are_refused_and_leave_nothing(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        import_frames(tmp_path / name, tmp_path / "capture.h5")
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_capture_survives_tiff(small, tmp_path):
    export(small.capture, tmp_path / "frames.ome.tif")
    import_frames(tmp_path / "frames.ome.tif", tmp_path / "again.h5")
    assert np.array_equal(read(tmp_path / "again.h5", "frames"), read(small.capture, "frames"))
    solve(tmp_path / "again.h5", tmp_path / "result.h5", effort="fast")
    assert np.array_equal(read(tmp_path / "result.h5", "height_nm"), small.height)


def test_a_foreign_capture_survives_tiff(tmp_path):
    export(shared("steps.h5"), tmp_path / "frames.tif")
    import_frames(tmp_path / "frames.tif", tmp_path / "again.h5")
    for name in ("frames", "illumination_na", "defocus_um", "wavelength_nm"):
        assert np.array_equal(read(tmp_path / "again.h5", name), read(shared("steps.h5"), name))
