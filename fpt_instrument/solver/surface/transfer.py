"""The instrument's transfer function: the share of a faint wave of height that a solved map shows."""

from collections.abc import Sequence

import numpy as np

from ...optics.description import Optics
from ...optics.model import MEAN_SHARE, FrameModel
from ...optics.transfer import phase_response
from ...optics.view import View
from .fit import HEIGHT_UNIT_NM, PLATEAU_PRIOR

_POINTS, _SIDE_PX = 24, 64


def height_transfer(optics: Sequence[Optics], frame_pixel_um: float, pixel_um: float) -> dict[str, list[float]]:
    """Where slopes are slight the fit is linear, and shares each wave between the frames and the prior."""
    cutoff = max(each.synthetic_na / each.wavelength_um for each in optics)
    frequency, seen = np.linspace(0, cutoff, _POINTS + 1)[1:], np.zeros(_POINTS)
    for each in optics:
        blank = View(np.ones((len(each.brightness), _SIDE_PX, _SIDE_PX), np.float32), None, frame_pixel_um, 1.0)
        model = FrameModel(blank.patch(each), each)
        model.mean_share = MEAN_SHARE
        seen += 2 * (each.phase_per_nm * HEIGHT_UNIT_NM) ** 2 * phase_response(model, frequency * model.patch.side_um)
    held = 2 * PLATEAU_PRIOR.weight / PLATEAU_PRIOR.corner * np.sin(np.pi * frequency * pixel_um) ** 2
    return {"frequency_per_um": frequency.round(4).tolist(), "gain": (seen / (seen + held)).round(3).tolist()}
