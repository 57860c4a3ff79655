"""Opening and creating files so that nothing is lost, and failures say why."""

import errno
import glob
import os
import re
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from ..errors import FptError, InputError

_TURN_S, _PATIENCE_S = 120.0, 10.0
_HDF5_WRITE = re.compile(r"(?:file write failed|nable to (?:extend|close) file).*?errno = (\d+)", re.DOTALL)
_Outcome = TypeVar("_Outcome")
# The files that `require_new` found absent and that are yet to be written, each with the threads that asked.
_to_be_new: dict[Path, set[int]] = {}


def timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the file inside it.")
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the name and the folder.")


def require_new(path: Path, force: bool, *inputs: Path) -> None:
    """Refuse to write over anything, or over an input even when forced.

    Unless forced, the next `replacing` of this path also refuses a file that has appeared there meanwhile.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is also the input. Choose another name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Choose another name, or add --force to replace it.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path.parent} ({error.strerror}). Choose another place.") from error
    try:
        # Not `tempfile`, which on Windows tries a folder that refuses it two thousand million times.
        (probe := path.with_name(f".{secrets.token_hex(6)}.probe")).touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write {path.name} in the folder {path.parent.resolve()} ({error.strerror}). Choose another place."
        ) from error
    if force:
        _to_be_new.pop(path.resolve(), None)
    else:
        _to_be_new.setdefault(path.resolve(), set()).add(threading.get_ident())


def _must_be_new(path: Path) -> bool:
    """Once for each thread that asked. One that did not ask is writing the file on the others' behalf."""
    asked = _to_be_new.get(place := path.resolve(), set())
    was_asked, is_own = bool(asked), threading.get_ident() in asked
    asked.discard(threading.get_ident())
    if not (is_own and asked):
        _to_be_new.pop(place, None)
    return was_asked


def require_apart(*outputs: Path | None) -> None:
    """Refuse to write two things to one file."""
    places = [os.path.normcase(each.resolve()) for each in outputs if each]
    if twice := [each for each in places if places.count(each) > 1]:
        raise InputError(f"{twice[0]} is named for two outputs. Give each its own file.")


def require_space(path: Path, needed_bytes: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if free < needed_bytes + 2**22:
        raise FptError(
            f"{path} needs {needed_bytes / 1e6:,.0f} MB and its disk has {free / 1e6:,.0f} MB free. "
            "Free some space, or write to another disk."
        )


def patiently(action: Callable[[], _Outcome], seconds: float = _PATIENCE_S) -> _Outcome:
    """Windows refuses to replace or move a file that anyone has open, and most readers are soon done."""
    deadline = time.monotonic() + seconds * (os.name == "nt")
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` only if all goes well."""
    _clear_partials(path)
    partial = path.with_name(f".{path.stem[:100]}.{threading.get_native_id()}.{os.getpid()}.partial{path.suffix}")
    must_be_new = _must_be_new(path)
    try:
        yield partial
        _put_in_place(partial, path, must_be_new)
    except (OSError, RuntimeError) as error:
        # HDF5 gives the system's error only within its own words, and as a RuntimeError when a file is closed.
        if failed := _HDF5_WRITE.search(str(error)):
            cause = "the disk is full" if int(failed[1]) == errno.ENOSPC else os.strerror(int(failed[1])).lower()
            raise FptError(f"Cannot write {path}: {cause}. Free some space, or write to another disk.") from error
        if isinstance(error, OSError) and error.filename is not None and os.fsdecode(error.filename) == str(partial):
            error.filename, error.filename2 = str(path), None  # the user knows nothing of the partial file
        raise
    finally:
        partial.unlink(missing_ok=True)


def _put_in_place(partial: Path, path: Path, must_be_new: bool) -> None:
    try:
        patiently(lambda: _name_anew(partial, path) if must_be_new else partial.replace(path))
    except FileExistsError as error:
        raise FptError(
            f"Another program has written {path} meanwhile, and it was not replaced. Nothing is lost: this "
            f"command's file is {_set_aside(partial, path)}, beside it."
        ) from error
    except PermissionError as error:
        raise FptError(
            f"{path} is open in another program, or read-only, and cannot be replaced. Nothing is lost: the new "
            f"file is {_set_aside(partial, path)}, beside it. Close the other program, and rename that."
        ) from error


def _name_anew(partial: Path, path: Path) -> None:
    """Of two that try at once, one gets FileExistsError. Only Windows' own renaming refuses so."""
    if os.name != "nt":
        with suppress(OSError):  # some disks have no hard links
            path.hardlink_to(partial)
            return
        if path.exists():
            raise FileExistsError(path)
    partial.rename(path)


def _set_aside(partial: Path, path: Path) -> str:
    return partial.replace(path.with_name(f"{path.stem[:100]}.new-{secrets.token_hex(2)}{path.suffix}")).name


def _clear_partials(path: Path) -> None:
    """Those of this file that a killed process left."""
    for each in path.parent.glob(f".{glob.escape(path.stem[:100])}.*.partial*"):
        import psutil

        owner = each.name.partition(".partial")[0].rpartition(".")[2]
        if owner.isdecimal() and len(owner) < 10 and not psutil.pid_exists(int(owner)):
            with suppress(OSError):
                each.unlink()


class WriteLock:
    """Keeps two writers off one file. The system releases it if the holder dies."""

    def __init__(self, path: Path, wait: bool = False) -> None:
        """`wait` is for short writes, which can take turns."""
        self._path = path
        self._lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=_TURN_S * wait, thread_local=False)

    def __enter__(self) -> None:
        try:
            self._lock.acquire()
        except Timeout as error:
            raise FptError(
                f"{self._path} is being written by another process. Wait for it, or choose another name."
            ) from error

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # Windows removes the file on release instead
            os.unlink(self._lock.lock_file)
        self._lock.release()


def companion(result: Path, name: str) -> Path:
    """A file that goes with a result: height.png beside result.h5, and wafer.height.png beside wafer.h5."""
    return result.with_name(name if result.stem == "result" else f"{result.stem}.{name}")
