"""The commands, from their own help, by Typer's docs command."""

import re
import subprocess
import sys
from collections.abc import Iterator

_PROGRAMS = {"fpt": "fpt_instrument.cli", "fpt-sim": "hardware_sim.wire.command"}


def _documented(name: str, module: str) -> str:
    command = [sys.executable, "-X", "utf8", "-m", "typer", module, "utils", "docs", "--name", name]
    text = subprocess.check_output(command, encoding="utf-8")
    text = re.sub(r"^\* `(-h, )?--(help|install-completion|show-completion)`.*\n", "", text, flags=re.MULTILINE)
    text = re.sub(r"^#", "##", text, flags=re.MULTILINE)
    return re.sub(r"\x08\nExamples?:\n((?:.+\n)+)", r"```\n\1```\n", text).strip()


def commands_page() -> Iterator[str]:
    yield "# Commands"
    yield "Exit statuses and `--json` are in [Files and conventions](../formats.md#commands)."
    yield from (_documented(name, module) for name, module in _PROGRAMS.items())
