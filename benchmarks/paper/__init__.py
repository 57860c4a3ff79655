"""The paper's experiments, with ours beside them."""

from pathlib import Path
from typing import Any

from . import corners, full_wave, maxwell, oxide, tall, unwrapping


def run(folder: Path) -> dict[str, Any]:
    return {
        "unwrapping": unwrapping.run(folder),
        "maxwell_checks": maxwell.checks(),
        "oxide": oxide.run(folder),
        "corners": corners.run(folder),
        "tall": tall.run(folder),
        **full_wave.run(folder),
    }
