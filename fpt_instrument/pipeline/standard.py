"""The scale and the sign of height, from a step standard."""

import tempfile
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..optics.view import Window
from ..progress import Progress
from ..stitching.levelling import dominant_level
from ..storage.result import Result
from .reconstruction import reconstruct_capture
from .settings import Settings

_LEAST_STEP_PX = 200
_SCALE_LIMIT = 0.1


def measure_step(capture: Path, window: Window, stated_nm: float, progress: Progress) -> tuple[float, float]:
    """The commonest height away from the ground, and its uncertainty. Its sign may be the wrong one."""
    rows, columns = window
    settings = Settings(
        roi=(columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start), level="plane"
    )
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "standard.h5")
        reconstruct_capture(capture, out, settings, progress=progress)
        with Result(out) as result:
            heights = result.height_nm[()][result.reliable[()]]
    raised = heights[np.abs(heights) > abs(stated_nm) / 2]
    if len(raised) < _LEAST_STEP_PX:
        raise InputError(
            f"No step near {abs(stated_nm):g} nm can be measured on this sample. "
            "Bring the standard's step into view, and check --step-height."
        )
    step = dominant_level(raised)
    if abs(abs(step / stated_nm) - 1) > _SCALE_LIMIT:
        raise InputError(
            f"The step measures {abs(step):.1f} nm, over {_SCALE_LIMIT:.0%} from the stated {abs(stated_nm):g} nm. "
            "Check --step-height and the profile's wavelengths."
        )
    # Neighbouring pixels err together, so their spread is not divided by their number.
    return step, float(np.hypot(np.std(raised[np.abs(raised - step) < 12]) / 2, 0.003 * step))
