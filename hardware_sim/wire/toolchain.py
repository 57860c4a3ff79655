"""Building the firmware and the two small C libraries, once for each version of their sources."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from fpt_instrument.errors import FptError
from fpt_instrument.shipped import shipped

DEBIAN_PACKAGES = "gcc make gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev"
_BOOTLOADER = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders/stk500v2/stk500boot_v2_mega2560.hex")
_NEEDED_PATHS = (str(_BOOTLOADER), "/usr/include/simavr/sim_avr.h", "/usr/include/libelf.h")


def missing_toolchain() -> str | None:
    """Why the virtual bench cannot run here, if it cannot."""
    if sys.platform != "linux":
        return "The wire-level virtual bench needs Linux."
    missing = [tool for tool in ("gcc", "make", "avr-g++") if not shutil.which(tool)] + [
        path for path in _NEEDED_PATHS if not Path(path).exists()
    ]
    return (
        f"The virtual bench needs {', '.join(missing)}. On Debian: apt-get install {DEBIAN_PACKAGES}"
        if missing
        else None
    )


def build() -> Path:
    """A folder with fpt_leds.elf, bootloader.bin, board.so and producer.cti."""
    if problem := missing_toolchain():
        raise FptError(problem)
    here, firmware = Path(__file__).parent, shipped("firmware")
    sources = sorted([*here.glob("*.c"), *firmware.glob("fpt_leds/*"), firmware / "Makefile"])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    built = user_cache_path("fpt-instrument", ensure_exists=True) / f"bench-{digest}"
    with FileLock(built.with_suffix(".lock"), timeout=120), tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        if not (built / "producer.cti").exists():
            built.mkdir(exist_ok=True)
            _run("make", "-C", firmware, f"OUT={scratch}")  # make cannot take an output path with spaces
            shutil.copy(Path(scratch, "fpt_leds.elf"), built)
            _run("avr-objcopy", "-I", "ihex", "-O", "binary", _BOOTLOADER, built / "bootloader.bin")
            _run("gcc", "-O2", "-shared", "-fPIC", here / "board.c", "-lsimavr", "-lelf", "-o", built / "board.so")
            _run(
                "gcc",
                "-O2",
                "-std=gnu11",
                "-shared",
                "-fPIC",
                here / "producer.c",
                "-pthread",
                "-ldl",
                "-o",
                built / "producer.cti",
            )
    return built


def _run(*command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    if done.returncode:
        raise FptError(f"Building the virtual bench failed in {command[0]}: {done.stderr[-2000:]}")
