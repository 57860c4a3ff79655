"""Areal height parameters of ISO 25178-2, after removing the least-squares plane. No filter is applied."""

import numpy as np
from pydantic import BaseModel

from ..errors import InputError
from ..storage.result import Result

Region = tuple[float, float, float, float]  # x, y, width and height in µm

_BAND_ROWS = 256


class Roughness(BaseModel):
    sa_nm: float
    sq_nm: float
    sz_nm: float
    ssk: float | None  # None on a perfect plane
    sku: float | None
    pixels: int
    left_out_share: float  # unreliable pixels


def roughness(result: Result, region: Region | None = None) -> Roughness:
    rows_px, columns_px = result.shape
    if region is not None and not np.isfinite(region).all():
        raise InputError("The region must be four numbers: x, y, width and height in µm.")
    left, top, width, height = (
        (0, 0, columns_px, rows_px) if region is None else (round(value / result.pixel_size_um) for value in region)
    )
    if min(left, top) < 0 or min(width, height) < 2 or left + width > columns_px or top + height > rows_px:
        raise InputError(
            f"The region must lie within the map's {columns_px * result.pixel_size_um:.2f} × "
            f"{rows_px * result.pixel_size_um:.2f} µm, and be 2 pixels a side or more."
        )

    def band(start: int) -> tuple[np.ndarray, np.ndarray]:
        box = np.s_[start : min(start + _BAND_ROWS, top + height), left : left + width]
        rows, columns = np.nonzero(result.reliable[box])
        return np.stack(
            [np.ones(len(rows)), columns - width / 2, rows + start - top - height / 2], axis=1
        ), result.height_nm[box][rows, columns].astype(float)

    starts, normal = range(top, top + height, _BAND_ROWS), np.zeros((3, 4))
    for terms, heights in map(band, starts):
        normal += terms.T @ np.column_stack([terms, heights])
    if (count := int(normal[0, 0])) < 4:
        raise InputError("Almost no pixel in this region is reliable, so it has no roughness to give.")
    plane, sums, lowest, highest = (
        np.linalg.lstsq(normal[:, :3], normal[:, 3], rcond=None)[0],
        np.zeros(4),
        np.inf,
        -np.inf,
    )
    for terms, heights in map(band, starts):
        z = heights - terms @ plane
        sums += np.abs(z).sum(), z @ z, (z * z) @ z, (z * z) @ (z * z)
        lowest, highest = z.min(initial=lowest), z.max(initial=highest)
    sa, variance, third, fourth = sums / count
    flat = variance < 1e-12
    return Roughness(
        sa_nm=sa,
        sq_nm=variance**0.5,
        sz_nm=highest - lowest,
        ssk=None if flat else third / variance**1.5,
        sku=None if flat else fourth / variance**2,
        pixels=count,
        left_out_share=1 - count / (width * height),
    )
