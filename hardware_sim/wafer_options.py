"""The wafer on the simulated stage: the `[drivers.simulator.wafer]` table of a profile."""

from typing import Annotated

from pydantic import Field

from fpt_instrument.profile import Pair, Section

_Pitch = Annotated[float, Field(ge=0.1)]


class SimulatedDie(Section):
    die: tuple[int, int] = Field(description="Its column and row.")
    sample: str | None = Field(default=None, description="In place of the usual one. `none` reflects no light.")
    step_height_nm: float | None = Field(default=None, ge=-5000, le=5000, description="Of the sample `step`.")
    lift_um: float = Field(default=0.0, description="Toward the objective, beyond the wafer's own shape.")


class SimulatedWafer(Section):
    """The sample lies on every die, and the simulator's `tilt_mrad` tilts the whole wafer about its origin."""

    pitch_mm: tuple[_Pitch, _Pitch] | None = Field(
        default=None, description="By default the sample lies at each site of a plan, or else every millimetre."
    )
    origin_mm: Pair = Field(default=(0.0, 0.0), description="The stage's position over die 0, 0.")
    turn_deg: float = Field(default=0.0, description="From +x toward +y.")
    bow_um: float = Field(default=0.0, description="How much higher it is at `radius_mm` from `centre_mm`.")
    centre_mm: Pair = Field(default=(0.0, 0.0), description="From its origin.")
    radius_mm: float = Field(default=50.0, gt=0)
    dies: list[SimulatedDie] = Field(default=[], description="Those that differ from the rest.")
