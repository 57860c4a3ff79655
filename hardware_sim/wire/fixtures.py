"""Pytest fixtures. Put `pytest_plugins = ["hardware_sim.wire.fixtures"]` in a conftest.py."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

from .toolchain import missing_toolchain

if TYPE_CHECKING:
    from .bench import VirtualBench


@pytest.fixture
def make_virtual_bench() -> Iterator[Callable[..., "VirtualBench"]]:
    """Takes `VirtualBench`'s arguments. Without the toolchain it skips, or fails if FPT_REQUIRE_BENCH is set."""
    if problem := missing_toolchain():
        (pytest.fail if os.environ.get("FPT_REQUIRE_BENCH") else pytest.skip)(problem)
    from .bench import VirtualBench

    with ExitStack() as stack:

        def make(*args: Any, **kwargs: Any) -> VirtualBench:
            return stack.enter_context(VirtualBench(*args, **kwargs))

        yield make


@pytest.fixture
def virtual_bench(make_virtual_bench: Callable[..., "VirtualBench"]) -> "VirtualBench":
    """The paper's bench, with its LEDs on the serial controller."""
    return make_virtual_bench()
