"""Why a pixel is not to be trusted, and how far any height is."""

import enum
from typing import Any

WAVELENGTH_SPREAD = 0.004  # of an LED's centroid about its stated wavelength, as the colours share it
CONTRAST_SPREAD = 0.08  # of heights too low to tell from stray light, unless a calibration has measured that
RELIEF_SPREAD = 0.025  # of a height that is summed from slopes, which the solver reads less surely than steps


def tall_spread(step_nm: Any) -> Any:
    """Of a step so tall that part of its interference is lost, as a share of it."""
    return 0.005 * (abs(step_nm) > 1300)


class Doubt(enum.IntFlag):
    """The bits of /doubt: why a pixel is not reliable."""

    MISFIT = 1
    COLOURS = 2
    WRAP = 4
    SIGNAL = 8
    CLIPPED = 16
    ASPECT = 32
    EDGE = 64
    SLOPE = 128


DOUBT_TEXT = {
    Doubt.SIGNAL: "too little light",
    Doubt.CLIPPED: "clipped frames",
    Doubt.ASPECT: "too narrow for its depth",
    Doubt.MISFIT: "the model does not fit the frames",
    Doubt.COLOURS: "the colours disagree",
    Doubt.WRAP: "another height fits nearly as well",
    Doubt.SLOPE: "too steep",
    Doubt.EDGE: "on the edge of a step",
}
