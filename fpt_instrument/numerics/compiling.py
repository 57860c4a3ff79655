"""Numba's compiler, with a cache that is writable and never out of date."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

_PACKAGE = Path(__file__).parents[1]
_WITH_KERNELS = ("arrays", "solver")


@cache
def _cache_folder() -> str | None:
    """Named after all the kernels' source: Numba notices a change in a kernel's own file, and not in a callee's."""
    digest = hashlib.sha256()
    for path in sorted(each for folder in _WITH_KERNELS for each in (_PACKAGE / folder).rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "fused" or b"import compiled" in source or b"import register_jitable" in source:
            digest.update(source)
    for home in (
        os.environ.get("NUMBA_CACHE_DIR"),
        _PACKAGE / "__pycache__",
        platformdirs.user_cache_dir("fpt-instrument"),
    ):
        if home and _is_writable(folder := Path(home, f"kernels-{digest.hexdigest()[:12]}")):
            return str(folder)
    return None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f".{os.getpid()}").touch()
        probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def compiled(**options: Any) -> Callable[[Any], Any]:
    """As `numba.njit`, without the interpreter lock. Where nothing can be written, each run compiles afresh."""

    def decorate(function: Any) -> Any:
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, _cache_folder() or ""
        try:
            return numba.njit(cache=bool(config.CACHE_DIR), nogil=True, **options)(function)
        finally:
            config.CACHE_DIR = usual

    return decorate
