"""What every answer says besides its numbers."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..display import display
from ..height_map import HeightMap
from ..records import Record, rounded
from ..scene.ground import ground_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNRELIABLE = "Most of the pixels that this rests on are unreliable. Do not trust it."


class Reference(Record):
    """What heights were counted from."""

    kind: Literal["ground", "named ground", "line", "region", "mean plane", "stored zero", "golden die"]
    words: str
    level_nm: float | None = None  # among the map's heights, at its centre
    share: float | None = None  # of the map
    other_level_nm: float | None = None  # of a level that could as well be the ground, over this one


class Answer(Record):
    """`doubtful` says that a number may be wrong by more than its uncertainty, and the first warning says why."""

    reference: Reference
    doubtful: bool = False
    calibrated: str | None = None
    warnings: list[str] = []
    read_as: str = ""  # the format, channel and units of another instrument's map
    cleaned: str = ""  # what despiking and the levelling of scan lines did

    def doubt_for(self, reason: str) -> None:
        self.doubtful, self.warnings = True, [*self.warnings, reason]

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draws the measurement on its map or its line, into Matplotlib axes or into a new figure."""
        return display().plot_answer(self, axes)

    def _repr_html_(self) -> str | None:
        return display().answer_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return {}  # the map that it was measured on stays behind


def ground_reference(heights: HeightMap) -> Reference:
    ground, named = ground_of(heights), bool(heights.ground_um)
    level = float(ground.form.at(*(np.array([side / 2]) for side in heights.shape))[0]) + heights.offset_nm
    which = "the level of the named region" if named else "the level that surrounds the rest"
    return Reference(
        kind="named ground" if named else "ground",
        words=f"{which}: {ground.share:.0%} of the map, at {rounded(level, 1):+.1f} nm, less its tilt and bow",
        level_nm=rounded(level, 2),
        share=rounded(ground.share, 3),
        other_level_nm=None if ground.rival_nm is None else rounded(ground.rival_nm, 1),
    )


def read_as(heights: HeightMap) -> str:
    """Empty for a map that this instrument solved."""
    if heights.source.solved:
        return ""
    summary, (across, down) = heights.source.summary, heights.pitch_um
    words = [summary.get("format", "an array")]
    if len(summary.get("channels", ())) > 1:
        words.append(f"the channel '{summary['channel']}' of {', '.join(summary['channels'])}")
    words.append(f"heights in {summary.get('height_unit', 'nm').replace('um', 'µm')}")
    words.append(f"pixels of {across:.4g}{f' × {down:.4g}' if abs(down / across - 1) > 1e-4 else ''} µm")
    return f"{'; '.join(words)}. Each ± holds only what the map shows, and none of its instrument's own errors."


def two_grounds(other_level_nm: float) -> str:
    side = "above" if other_level_nm > 0 else "below"
    return (
        f"The level {abs(other_level_nm):.0f} nm {side} the one taken could as well be the ground, which would turn "
        "ridges into trenches. Name the ground, with --ground or `ground_um`."
    )
