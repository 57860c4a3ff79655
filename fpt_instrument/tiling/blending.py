"""Blending solved tiles into one image, one row of tiles at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays.operations import phasor
from ..doubt import Doubt
from ..numerics.parallel import across_cores, in_order, strips
from .layout import Layout

Images = dict[str, np.ndarray]

_SAME_HEIGHT_NM = 50.0


def blend_rows(layout: Layout, load: Callable[[int], Images]) -> Iterator[tuple[slice, Images]]:
    """Finished rows of the result, which are the caller's to keep. A row of tiles is held, and one a core."""
    (height, width), band, top = layout.shape, dict[str, np.ndarray](), 0
    windows = layout.windows
    tiles = in_order(lambda index: load(index) | {"weight": layout.weights(windows[index])}, range(len(windows)))
    for window, tile in zip(windows, tiles, strict=True):
        rows, columns = layout.placed(window)
        if not band:
            band = {name: np.zeros((*image.shape[:-1], width), image.dtype) for name, image in tile.items()}
        if rows.start > top:
            done = rows.start - top
            yield slice(top, rows.start), {name: image[..., :done, :] for name, image in band.items()}
            finished, band = band, {name: np.zeros(image.shape, image.dtype) for name, image in band.items()}
            for name, image in band.items():
                image[..., :-done, :] = finished[name][..., done:, :]
            top = rows.start
        _merge({name: image[..., columns] for name, image in band.items()}, tile)
    yield slice(top, height), band


def _merge(so_far: Images, tile: Images) -> None:
    if "height_nm" not in tile:
        turn = (so_far["field"] * tile["field"].conj() * so_far["weight"] * tile["weight"]).sum(
            axis=(1, 2), keepdims=True
        )
        tile["field"] = tile["field"] * phasor(np.angle(turn))

    def merge_strip(rows: slice) -> None:
        _merge_pixels(*({name: image[..., rows, :] for name, image in each.items()} for each in (so_far, tile)))

    across_cores(merge_strip, strips(len(tile["weight"])))


def _merge_pixels(so_far: Images, tile: Images) -> None:
    if "height_nm" in tile:
        tile["weight"] = np.where(tile["doubt"] & ~np.uint8(Doubt.EDGE), 0.05, 1).astype(np.float32) * tile["weight"]
    shared: Any = (..., *np.nonzero(so_far["weight"]))
    old, new = ({name: image[shared] for name, image in images.items()} for images in (so_far, tile))
    share = new["weight"] / (old["weight"] + new["weight"])
    new["doubt"] = np.where(share > 0.5, new["doubt"], old["doubt"])
    if "height_nm" in tile:
        # Two different heights have no meaningful mean: take the surer, and say so if it is a close call.
        apart = np.abs(new["height_nm"] - old["height_nm"]) > _SAME_HEIGHT_NM
        contested = apart & (np.abs(share - 0.5) < 0.45)
        new["doubt"] |= np.uint8(Doubt.WRAP) * contested
        share = np.where(apart, share > 0.5, share)
    if "material" in tile:
        new["material"] = np.where(share > 0.5, new["material"], old["material"])
    for name in new.keys() - {"doubt", "weight", "material"}:
        new[name] = old[name] + share * (new[name] - old[name])
    new["weight"] += old["weight"]
    for name, image in so_far.items():
        image[:] = tile[name]
        image[shared] = new[name]
