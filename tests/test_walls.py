"""Walls are placed within their pixels, and widths follow from that."""

import numpy as np
import pytest

from fpt_instrument import HeightMap, measure
from fpt_instrument.solver.regions.walls import wall_offsets_nm
from hardware_sim.samples import Feature, Pattern

from .support import Simulated

RATES = 4 * np.pi / np.array([630.0, 515.0])[:, None, None]
PIXEL_UM = 0.274


def drawn_line(width_px, height_nm, angle_deg, shade_px=0.0):
    """Heights that snap to pixels, and fields that hold each pixel's shares of the top, the foot and its shade."""
    y, x = np.indices((60, 60)) - 29.7
    inward_px = width_px / 2 - np.abs(x * np.cos(np.radians(angle_deg)) + y * np.sin(np.radians(angle_deg)))
    line, sign = np.clip(inward_px + 0.5, 0, 1), np.sign(height_nm)
    shade = np.abs(np.clip(inward_px + sign * shade_px + 0.5, 0, 1) - line)
    fields = (line - shade * (sign < 0)) * np.exp(1j * RATES * height_nm) + 1 - line - shade * (sign > 0)
    labels = (inward_px > 0).astype(np.int32)
    return np.float32(height_nm) * labels.astype(np.float32), labels, fields.astype(np.complex64), line


@pytest.mark.parametrize("angle_deg", [0, 20, 45, 90])
@pytest.mark.parametrize(("width_px", "height_nm", "shade_px"), [(9.4, 330, 0), (12.75, -480, 0), (10.3, 600, 0.6)])
def test_the_offsets_restore_a_lines_area_whatever_its_foot_loses(width_px, height_nm, shade_px, angle_deg):
    height, labels, fields, line = drawn_line(width_px, height_nm, angle_deg, shade_px)
    found = (height + wall_offsets_nm(height, labels, fields)) / height_nm
    inner = np.s_[8:-8, 8:-8]
    assert found[inner].sum() / line[inner].sum() * width_px == pytest.approx(width_px, abs=0.2)
    assert np.abs(found - line)[inner].max() < 0.4


def test_a_sloping_wall_and_a_faint_step_are_left_alone():
    ramp_nm = np.tile(90 * np.clip(np.arange(40, dtype=np.float32) - 15, 0, 8), (30, 1))
    for height in (ramp_nm, np.float32(20) * (ramp_nm > 300)):
        fields = np.exp(1j * RATES * np.roll(height, 1, axis=1))
        assert not wall_offsets_nm(height, (ramp_nm > 300).astype(np.int32), fields).any()


def test_solved_widths_lie_between_whole_pixels_and_within_their_uncertainty(tmp_path):
    widths_um = np.array([22, 35, 49]) * PIXEL_UM / 3
    places_um = -11, 0.03, 11  # so that no wall lies on one of the simulator's samples, which would widen its line
    lines = [Feature(x, 0, width, 16, nm) for x, width, nm in zip(places_um, widths_um, (330, -420, 200), strict=True)]
    run = Simulated(tmp_path, Pattern(lines), (160, 112)).solve(effort="fast")
    placed, snapped = (
        sorted(measure(each, "features").features, key=lambda feature: feature.x_um)
        for each in (run.result, HeightMap(run.height, PIXEL_UM))
    )
    errors_um = np.abs([[each.width_um for each in found] for found in (placed, snapped)] - widths_um)
    assert errors_um[0].max() < 0.07 < errors_um[1].max()
    assert all(error < each.size_uncertainty_um < 0.2 for error, each in zip(errors_um[0], placed, strict=True))
