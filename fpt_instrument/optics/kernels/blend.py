"""Images in which each pixel is a blend of two entries of a table."""

from typing import Any

import numpy as np

from ...numerics.compiling import compiled


@compiled()
def blend(table: Any, high: Any, low: Any, share: Any, out: Any) -> None:
    """out = share·table[:, high] + (1 − share)·table[:, low]."""
    for y in range(len(share)):
        for plane in range(len(table)):
            for x in range(len(share)):
                foot = table[plane, low[y, x]]
                out[plane, y, x] = foot + share[y, x] * (table[plane, high[y, x]] - foot)


@compiled()
def pull_back_blend(table: Any, high: Any, low: Any, share: Any, by_planes: Any) -> Any:
    """From the gradient of `blend`'s output, those of its table and its share."""
    by_table, by_share = np.zeros(table.shape), np.zeros_like(share)
    for y in range(len(share)):
        for x in range(len(share)):
            one, other, own, total = high[y, x], low[y, x], share[y, x], 0.0
            for plane in range(len(table)):
                pull = by_planes[plane, y, x]
                by_table[plane, one] += pull * own
                by_table[plane, other] += pull - pull * own
                total += pull * (table[plane, one] - table[plane, other])
            by_share[y, x] = total
    return by_table, by_share
