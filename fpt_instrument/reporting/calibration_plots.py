"""Plots of a calibration."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..optics.zernike import zernike_terms
from ..pipeline.calibration import Calibrated
from .drawing import colour_of, new_figure


def calibration_figure(calibrated: Calibrated) -> Figure:
    figure, profile = new_figure(12, 13), calibrated.profile
    (leds, brightness), (focus, aberration), (transfer, dust) = figure.subplots(3, 2)
    nominal, width = profile.leds.nominal_na, 0.8 / len(calibrated.optics)
    leds.add_patch(
        Circle(
            (0, 0), calibrated.optics[0].objective_na, fill=False, color="#888", linestyle="--", label="pupil's edge"
        )
    )
    leds.plot(*nominal.T, "o", color="#bbb", fillstyle="none", label="nominal")
    for index, optics in enumerate(calibrated.optics):
        nm = optics.wavelength_um * 1e3
        style, terms = {"color": colour_of(nm)}, zernike_terms(len(optics.aberration_rad))
        leds.plot(*np.stack([nominal, optics.illumination_na]).transpose(2, 0, 1), linewidth=0.5, **style)
        leds.plot(*optics.illumination_na.T, ".", label=f"{nm:g} nm", **style)
        brightness.bar(np.arange(len(nominal)) + index * width, optics.brightness - 1, width, bottom=1, **style)
        aberration.bar(np.arange(len(terms)) + index * width, optics.aberration_rad, width, **style)
        focus.plot([-1, 1], [optics.focus_um] * 2, linewidth=3, **style)
        focus.annotate(
            f"{nm:g} nm: {optics.focus_um:+.2f} µm",
            (0, optics.focus_um),
            (0, 6),
            textcoords="offset points",
            ha="center",
        )
    leds.set(title="LED directions", xlabel="NA x", ylabel="NA y", aspect="equal")
    leds.invert_yaxis()
    leds.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    brightness.set(title="Brightness", xlabel="LED")
    focus.axhline(0, color="#888", linestyle="--")
    focus.margins(y=0.25)
    focus.set(title="Defocus of this sample", ylabel="µm", xticks=[])
    aberration.set_xticks(range(len(terms)), [f"{n},{m}" for n, m in terms], fontsize=8)
    aberration.set(title="Aberration", xlabel="Zernike term n, m", ylabel="rad at the rim")
    if calibrated.transfer:
        transfer.plot(calibrated.transfer["frequency_per_um"], calibrated.transfer["gain"], color="#444")
    transfer.set(title="Transfer of faint heights", xlabel="waves per µm", ylabel="share shown", ylim=(0, 1.05))
    specks, camera = calibrated.optics[0].dust, profile.camera
    places = np.reshape([each[:2] for each in specks], (-1, 2)) + (camera.width / 2, camera.height / 2)
    dust.scatter(*places.T, [300 * max(each.depth) for each in specks], "#444")
    dust.set(title="Dust, by its depth", xlabel="sensor column", ylabel="row", aspect="equal")
    dust.set(xlim=(0, camera.width), ylim=(camera.height, 0))
    return figure
