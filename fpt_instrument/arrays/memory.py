"""Where arrays live. NumPy's functions act on CuPy's arrays too, so only making and moving them needs these."""

import sys
from typing import Any

import numpy as np

HOST = np.zeros(0, np.float32)  # as `like`, it stands for the CPU's memory
_CACHE_LINE = 64


def is_on_host(array: Any) -> bool:
    return isinstance(array, np.ndarray | np.generic)


def _library(array: np.ndarray) -> Any:
    return sys.modules[type(array).__module__.partition(".")[0]]


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float32, like: np.ndarray = HOST) -> np.ndarray:
    """On the CPU they start on a cache line, so that no vector straddles two."""
    if not is_on_host(like):
        return _library(like).zeros(shape, dtype)
    length = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(length + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + length].view(dtype).reshape(shape)


def placed(values: Any, like: np.ndarray, dtype: Any = np.float32) -> np.ndarray:
    """The host's values, on the device that holds `like`."""
    return _library(like).asarray(np.ascontiguousarray(values, dtype))


def selected(images: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`images[mask]`, for a mask that is on the host."""
    return images[placed(np.flatnonzero(mask), images, int)]


def on_host(array: Any) -> np.ndarray:
    return array if is_on_host(array) else array.get()
