"""Results that are drawn and not solved, so that measuring can be tested quickly against exact values."""

import json

import h5py
import numpy as np
from scipy import ndimage

from fpt_instrument.storage.result import create_result

PIXEL_UM = 0.274
# x, y, width, length and height
CHIP = [(20, 18, 12, 16, 200), (45, 20, 4, 22, -420), (70, 24, 9, 9, 90), (26, 52, 20, 6, -150), (62, 58, 14, 18, 310)]


def draw(boxes=CHIP, side_px=320, pixel_um=PIXEL_UM, shift_um=0j, turn_deg=0.0, mirrored=False, noise_nm=0.3):
    """The sample is mirrored, then turned about the map's centre, then shifted."""
    axis = (np.arange(3 * side_px) - 1) * pixel_um / 3
    middle = 160 * PIXEL_UM * (1 + 1j)
    at = (axis + 1j * axis[:, None] - axis.mean() * (1 + 1j) - shift_um) * np.exp(-1j * np.radians(turn_deg))
    at = middle + (-at.conj() if mirrored else at)
    height = np.zeros(at.shape)
    for x, y, width, length, nm in boxes:
        height[(np.abs(at.real - x) < width / 2) & (np.abs(at.imag - y) < length / 2)] = nm
    noise = np.random.default_rng(round(abs(shift_um) + turn_deg) % 97).normal(0, noise_nm, (side_px, side_px))
    return ndimage.uniform_filter(height, 3)[1::3, 1::3] + noise


def write_result(path, height_nm, doubt=0, **summary):
    with create_result(path, height_nm.shape, np.array([630.0, 515.0]), PIXEL_UM, True) as file:
        file["height_nm"][...], file["uncertainty_nm"][...], file["amplitude"][...] = height_nm, 1, 1
        file["doubt"][...] = doubt
        file["reliable"][...] = file["doubt"][()] == 0
        file.attrs["summary_json"] = json.dumps({"sample": path.stem, "warnings": [], "calibrated": None} | summary)
    return path


def damage(path, name="height_nm"):
    """One bit of an image, as a bad disk or a bad copy would."""
    with h5py.File(path) as file:
        at = file[name].id.get_chunk_info(1).byte_offset + 1001
    content = bytearray(path.read_bytes())
    content[at] ^= 4
    path.write_bytes(content)
    return path
