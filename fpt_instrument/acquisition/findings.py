"""What the focus guide and the doctor report. Apart from them, so that a client need not load the solver."""

from typing import Any

from pydantic import BaseModel


class FocusReading(BaseModel):
    locked: bool
    advice: str
    defocus_um: list[float] | None = None
    move_um: float | None = None  # toward the objective
    tilt_mrad: tuple[float, float] | None = None  # rise along x and y; includes any uncalibrated offset of the LEDs


class Check(BaseModel):
    name: str
    passed: bool
    detail: str  # what was found or, on failure, what to do
    seconds: float = 0.0
    evidence: dict[str, Any] = {}  # for a maintainer: the node map, the serial exchange, raw readings
