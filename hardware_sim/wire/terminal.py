"""A serial port for a modelled board."""

import os
import tty
from pathlib import Path


def open_terminal(port: Path) -> int:
    """The board's end of a raw pseudo-terminal, which does not block. The host's end is linked as `port`."""
    terminal, far_end = os.openpty()
    tty.setraw(far_end)
    os.set_blocking(terminal, False)
    port.symlink_to(os.ttyname(far_end))
    os.close(far_end)
    return terminal
