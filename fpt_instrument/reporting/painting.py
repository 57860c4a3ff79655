"""Pictures by name, from files to PNG. Run as a module, this is one of the `painters`."""

import gc
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..storage.capture import Capture
from ..storage.result import Result
from . import pictures
from .drawing import new_figure, png, show_image
from .preview import preview_figure

_OF_A_RESULT = {
    "height": pictures.height_figure,
    "profile": pictures.profile_figure,
    "reliability": pictures.reliability_figure,
    "field": pictures.field_figure,
    "convergence": pictures.convergence_figure,
}


def paint(subject: str, path: Path, *details: Any) -> bytes:
    if subject == "preview":
        with Capture(path) as capture:
            return png(preview_figure(capture, *details))
    with Result(path) as result:
        return png(_OF_A_RESULT[subject](result))


def _load_fonts_and_renderer() -> None:
    figure = new_figure(1, 1)
    figure.set_layout_engine("none")
    axes = figure.add_subplot()
    axes.set_axis_off()
    show_image(axes, np.eye(2), 1.0)
    png(figure)


def _serve() -> None:
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr  # a stray print must not mix with the answers
    _load_fonts_and_renderer()
    gc.freeze()
    while requests.peek():  # type: ignore[union-attr]
        subject, arguments = pickle.load(requests)
        pickle.dump(paint(subject, *arguments), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
