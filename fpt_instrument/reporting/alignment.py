"""The LED array in the objective's stop: as text for a terminal, and as pictures."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ..acquisition.findings import AlignReading
from .wording import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HALF_ROWS = 9
_STATES = {
    "O": ("lit", "#f2b01e"),
    "o": ("dimmed", "#fbe3a6"),
    "*": ("dark field", "#7b68b5"),
    "x": ("put out", "#333"),
}


def _state(admitted: float, returned: float) -> str:
    return "O" if returned > 0.7 else "o" if returned > 0.15 else "*" if admitted > 0.3 else "x"


def _reach(reading: AlignReading) -> float:
    """Of a drawing, in NA. Dark-field LEDs far beyond the stop are left out."""
    na = reading.objective_na or 1.0
    return float(np.clip(np.abs([each.place_na for each in reading.leds]).max(), na, 1.6 * na))


def _sketch(reading: AlignReading) -> list[str]:
    """A character is about twice as tall as it is wide."""
    cells = np.full((2 * _HALF_ROWS + 1, 4 * _HALF_ROWS + 1), " ")
    rim = (reading.objective_na or 0) * np.exp(1j * np.linspace(0, 2 * np.pi, 64, endpoint=False))
    marks = [(each.real, each.imag, ".") for each in rim] + [(0.0, 0.0, "+")]
    for x, y, mark in marks + [(*each.place_na, _state(each.admitted, each.returned)) for each in reading.leds]:
        if max(abs(x), abs(y)) <= _reach(reading):
            row, column = (
                round(size * (1 + at / _reach(reading))) for at, size in ((y, _HALF_ROWS), (x, 2 * _HALF_ROWS))
            )
            cells[row, column] = mark
    return ["".join(row) for row in cells]


def align_rows(reading: AlignReading) -> Rows:
    if reading.offset_na is None or reading.tilt_mrad is None:
        return []
    return [
        ("Offset", "{:+.4f}, {:+.4f}".format(*reading.offset_na) + f" ± {reading.offset_uncertainty_na:.4f} NA"),
        ("Tilt", "{:+.1f}, {:+.1f}".format(*reading.tilt_mrad) + f" ± {reading.tilt_uncertainty_mrad:.1f} mrad"),
        ("Outer ring", f"{reading.ring_scale:.3f} of the stop"),
        ("Defocus", ", ".join(f"{each:+.1f}" for each in reading.defocus_um or []) + " µm"),
    ]


def align_text(reading: AlignReading) -> str:
    lines = []
    if reading.leds:
        beside = ["", *(f"{name:12}{value}" for name, value in align_rows(reading)), "", ".  the stop"]
        beside += [f"{mark}  {words}" for mark, (words, _) in _STATES.items()]
        lines = [f"{row}   {''.join(beside[at : at + 1])}".rstrip() for at, row in enumerate(_sketch(reading))]
    advice = [textwrap.fill(each, 100) for each in reading.advice]
    return "\n".join([*lines, f"{reading.verdict.upper()}", *advice, ""])


def _stop_axes(objective_na: float, reach_na: float) -> "tuple[Figure, Axes]":
    from matplotlib.patches import Circle

    from .drawing import INK, new_figure

    axes = (figure := new_figure(5.2, 5.4)).subplots()
    axes.add_patch(Circle((0, 0), objective_na, fill=False, color=INK))
    reach_na *= 1.15
    axes.set(xlim=(-reach_na, reach_na), ylim=(reach_na, -reach_na), xlabel="x (NA)", ylabel="y (NA)", aspect=1)
    return figure, axes


def align_png(reading: AlignReading) -> bytes:
    from .drawing import INK, png

    figure, axes = _stop_axes(reading.objective_na or 0, _reach(reading))
    for mark, (words, colour) in _STATES.items():
        if places := [each.place_na for each in reading.leds if _state(each.admitted, each.returned) == mark]:
            x, y = np.transpose(places)
            axes.scatter(x, y, 90, colour, edgecolors="#333", linewidths=0.6, label=words, zorder=2)
    for each in reading.leds:
        axes.annotate(str(each.led), each.place_na, (6, 6), textcoords="offset points", fontsize=7)
    axes.plot(0, 0, "+", color=INK, markersize=12, zorder=3)
    axes.set_title("\n".join(f"{name} {value}" for name, value in align_rows(reading)[:3]), fontsize=9)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return png(figure)


def wiring_rows(summary: dict[str, Any]) -> Rows:
    colours = zip(summary["wavelength_nm"], summary["channels"], strict=True)
    counted = "read back" if summary["chain_read_back"] else "at least; wire the last SOUT to MISO to count them"
    changes = summary["changes"] or ["None: the bench is wired as the profile says."]
    return [
        ("Chain", f"{summary['chips']} chips, {counted}"),
        ("Outputs", textwrap.fill(f"from chip {summary['first_chip']}: {', '.join(map(str, summary['outputs']))}", 80)),
        ("Colours", ", ".join(f"{nm:g} nm on the {channel} channel" for nm, channel in colours)),
        ("Sign of height", "proved" if summary["sign_proved"] else "not proved"),
        *(("Changes" * (not at), change) for at, change in enumerate(changes)),
    ]


def wiring_png(summary: dict[str, Any]) -> bytes:
    from .drawing import png

    places = np.array(summary["directions_na"])
    figure, axes = _stop_axes(summary["objective_na"], max(np.abs(places).max(), summary["objective_na"]))
    size = min(8.0, 45 / len(places) ** 0.5)
    for led, ((x, y), output) in enumerate(zip(places, summary["outputs"], strict=True)):
        box = {
            "boxstyle": "circle",
            "facecolor": "#ddd" if led in summary["unseen_leds"] else "#fbe3a6",
            "linewidth": 0.6,
        }
        axes.text(x, y, f"{output:^3}", ha="center", va="center", fontsize=size, bbox=box)
    title = f"Each LED's output, from 1 on chip {summary['first_chip']}"
    axes.set_title(title + "\nGrey LEDs gave too little light to see" * bool(summary["unseen_leds"]), fontsize=9)
    return png(figure)
