"""Files that ship beside the code."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """`calibration`, `deploy` or `firmware`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent
    packed = package / "_shipped" / folder
    return packed if packed.is_dir() else package.parent / folder
