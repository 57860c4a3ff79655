"""Choosing between the CPU and a GPU, and carrying on when the GPU fails."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from ..errors import FptError, InputError
from .memory import HOST

Choice = Literal["auto", "cpu", "gpu"]
Found = TypeVar("Found")

LEAST_GPU_BYTES = 2 * 2**30  # one full tile's


class Gpu(NamedTuple):
    name: str
    free_bytes: int
    like: np.ndarray  # an array in its memory


def find_gpu() -> Gpu:
    """The first that CUDA shows, once each library that a fit needs has run on it. Or an error that says why not."""
    if find_spec("cupy") is None:
        raise InputError('CuPy is not installed. With an NVIDIA card, install it by: pip install ".[gpu]"')
    try:
        import cupy

        square = cupy.ones((16, 16), np.float32)
        float(np.abs(np.fft.fft2(square @ square)).sum())
        name = cupy.cuda.runtime.getDeviceProperties(square.device.id)["name"].decode()
        free_bytes = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
    except Exception as error:  # CUDA's libraries each have their own
        raise InputError(f"CuPy finds no GPU that works ({_in_brief(error)}). Check the driver.") from error
    if free_bytes < LEAST_GPU_BYTES:
        raise InputError(
            f"The {name} has {free_bytes / 2**30:.1f} GiB free, and a tile needs {LEAST_GPU_BYTES / 2**30:.0f}."
        )
    return Gpu(name, free_bytes, square)


def _in_brief(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"


class Device:
    """Where fits run. `problem` says why any did not run on a GPU, unless the CPU was asked for."""

    def __init__(self, choice: Choice = "auto") -> None:
        self._is_required, self.problem = choice == "gpu", ""
        self.gpu: Gpu | None = None
        try:
            self.gpu = None if choice == "cpu" else find_gpu()
        except InputError as error:
            if self._is_required:
                raise InputError(f"--device gpu: {error}") from error
            self.problem = str(error)

    def run(self, work: Callable[[np.ndarray], Found]) -> Found:
        """`work` is given an array on the device. What fails on the GPU is done again on the CPU."""
        if self.gpu:
            try:
                return work(self.gpu.like)
            except FptError:
                raise
            except Exception as error:
                self.problem = f"The {self.gpu.name} failed ({_in_brief(error)})."
                if self._is_required:
                    raise FptError(
                        f"{self.problem} Finished tiles are kept: run it again with --device auto or cpu."
                    ) from error
        return work(HOST)
