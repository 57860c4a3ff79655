"""Sharing work among cores. Threads do, because the kernels release the interpreter lock."""

import os
from collections.abc import Callable, Iterable
from typing import Any

Mapper = Callable[..., Iterable[Any]]  # `map`, or a pool's


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
