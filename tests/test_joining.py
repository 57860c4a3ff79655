import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpt_instrument.tiling.joining import coarsen, join_tiles
from fpt_instrument.tiling.layout import Layout

AXIS = [slice(start, start + 160) for start in (0, 120, 240)]
LAYOUT = Layout(AXIS, AXIS, side_px=200, overlap_px=40, upsample=1)


def joined(tiles, pixel_um=0.274, keeps_bow=False):
    coarse = [coarsen(window, tile, 0 * tile, True) for window, tile in zip(LAYOUT.windows, tiles, strict=True)]
    joins = join_tiles(LAYOUT, coarse.__getitem__, pixel_um, keeps_bow)
    corrected = [tile + joins.correction_nm(index, LAYOUT.windows[index]) for index, tile in enumerate(tiles)]
    return np.reshape(corrected, (3, 3, 160, 160)), joins


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_tiles_that_are_raised_tilted_and_bent_meet_along_their_overlaps(seed):
    y, x = np.mgrid[-1:1:160j, -1:1:160j]
    shapes = np.array([500 + 0 * x, 10 * x, 10 * y, 4 * x * y, 4 * x * x, 4 * y * y])
    tiles, joins = joined(np.tensordot(np.random.default_rng(seed).uniform(-1, 1, (9, 6)), shapes, 1))
    assert np.abs(tiles[:, 1:, :, 20] - tiles[:, :-1, :, 140]).max() < 1
    assert np.abs(tiles[1:, :, 20] - tiles[:-1, :, 140]).max() < 1
    assert not joins.adrift.any()


def test_tiles_that_agree_keep_their_form():
    y, x = np.mgrid[-1:1:400j, -1:1:400j]
    form = 900 * x * x - 300 * x * y
    tiles, _ = joined([form[window] + 70 * index for index, window in enumerate(LAYOUT.windows)])
    assert np.ptp(tiles.reshape(9, 160, 160) - [form[window] for window in LAYOUT.windows]) < 0.01


def test_neighbours_that_disagree_on_their_slope_leave_no_cliff():
    slope = np.mgrid[-1:1:160j, -1:1:160j][0]
    tiles, joins = joined([slope * nm for nm in (90, -90, -90, 90, -90, -90, 0, 0, 0)])
    assert np.abs(tiles[:, 1:, :, 20] - tiles[:, :-1, :, 140]).max() < 5
    assert not joins.adrift.any()


def test_flat_tiles_whose_slopes_differ_by_less_than_can_be_told_make_flat_ground():
    down = np.mgrid[:160, :160][0] * 2.0  # in microns, so that a slope in mrad gives nanometres
    tiles, _ = joined([mrad * down for mrad in np.repeat([0.1, -0.2, 0.1], 3)], pixel_um=2.0)
    assert np.ptp(tiles) < 10  # chained as they are, they would sag by 50 nm


def test_a_gentle_bow_is_kept_beside_a_reference_and_is_otherwise_in_the_uncertainty():
    y, x = np.mgrid[-400:400:400j, -400:400:400j]
    bow = 0.4 * (x * x + y * y) / 2e3  # a curvature of 0.4 per metre
    tiles = [bow[window] for window in LAYOUT.windows]
    kept, joins = joined(tiles, pixel_um=2.0, keeps_bow=True)
    assert np.ptp(kept.reshape(9, 160, 160) - tiles) < 0.1 and joins.curvature_uncertainty_per_m < 0.15
    assert joined(tiles, pixel_um=2.0)[1].curvature_uncertainty_per_m == pytest.approx(0.4, rel=0.05)
