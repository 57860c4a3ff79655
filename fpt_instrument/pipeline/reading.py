"""From a capture to the solver's arrays."""

import numpy as np

from ..bench.survey.texture import CELL_PX, detail_map, is_mosaic, richest_window
from ..errors import InputError
from ..numerics.parallel import across_cores
from ..optics.description import Optics
from ..optics.dust import lift_shadows
from ..optics.hot_pixels import mend_hot_pixels
from ..optics.view import View, Window, centre_of, view_of
from ..storage.capture import Capture

MOSAIC = (
    "are raw frames of a colour camera: they show its 2 × 2 Bayer mosaic. "
    "Import them again with --bayer, which keeps one pixel in four."
)
_MOST_DEAD = 0.25  # of the bright-field LEDs: with more, the frames are likelier out of order
_SQUARES, _SQUARE_PX = 7, 32
_BAND_PX = 64 * CELL_PX


def read_views(
    capture: Capture,
    window: Window,
    optics: list[Optics],
    less_background: bool = False,
    leds: slice | np.ndarray = slice(None),
) -> list[View]:
    """With `less_background`, the optics' backgrounds are in counts and are subtracted. They are of those `leds`."""
    views, origin_px = [], np.add(capture.sensor_offset_px, (window[1].start, window[0].start))
    for colour, each in enumerate(optics):
        frames, clipped = capture.read(colour, *window, leds)
        mend_hot_pixels(frames, clipped)
        lift_shadows(frames, each.dust, each.illumination_na, origin_px)
        if less_background:
            frames -= each.background.astype(np.float32)[:, None, None]
        views.append(view_of(frames, clipped, capture.pixel_size_um, each))
    return views


def field_detail(capture: Capture, window: Window, optics: list[Optics]) -> np.ndarray:
    """A `detail_map` of the window, summed over colours and read a band at a time."""
    rows, columns = window

    def of_band(top: int) -> np.ndarray:
        band, details = slice(top, min(top + _BAND_PX, rows.stop)), []
        for colour, each in enumerate(optics):
            led = int(np.argmin(each.led_na + each.unlit))
            details.append(detail_map(capture.read(colour, band, columns, slice(led, led + 1))[0][0]))
        return np.sum(details, axis=0)

    return np.concatenate(across_cores(of_band, range(rows.start, rows.stop, _BAND_PX)))


def ground_levels(capture: Capture, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's median in small squares all over the window, [colour, square, led]; and their centres."""
    tops, lefts = (np.linspace(axis.start, axis.stop - _SQUARE_PX, _SQUARES, dtype=int).tolist() for axis in window)
    squares = [(slice(top, top + _SQUARE_PX), slice(left, left + _SQUARE_PX)) for top in tops for left in lefts]

    def of_colour(colour: int) -> list[np.ndarray]:
        return [np.median(capture.read(colour, *each)[0][:, ::2, ::2], axis=(1, 2)) for each in squares]

    return np.array(across_cores(of_colour, range(capture.colours))), np.array(list(map(centre_of, squares)))


def richest_part(detail: np.ndarray, whole: Window, part: Window, side_px: int) -> Window:
    """Within `part` of the window that `detail` covers."""
    cells = tuple(
        slice((p.start - w.start) // CELL_PX, (p.stop - w.start) // CELL_PX) for w, p in zip(whole, part, strict=True)
    )
    rows, columns = richest_window(detail[cells], tuple(p.stop - p.start for p in part), side_px)
    top, left = part[0].start, part[1].start
    return slice(top + rows.start, top + rows.stop), slice(left + columns.start, left + columns.stop)


def middle_of(window: Window, side_px: int) -> Window:
    rows, columns = (
        slice(
            max(axis.start, (axis.start + axis.stop - side_px) // 2),
            min(axis.stop, (axis.start + axis.stop + side_px) // 2),
        )
        for axis in window
    )
    return rows, columns


def middle_window(capture: Capture, side_px: int) -> Window:
    return middle_of((slice(0, capture.height), slice(0, capture.width)), side_px)


def middle_crop(capture: Capture, optics: list[Optics], side_px: int) -> Window:
    """The most detailed square near the middle, found in a time that does not grow with the frames."""
    middle = middle_window(capture, 1024)
    return richest_part(field_detail(capture, middle, optics), middle, middle, side_px)


def require_light(capture: Capture, views: list[View], optics: list[Optics]) -> None:
    """Refuse frames that hold no picture. Dark-field frames may be empty: a mirror's are."""
    for colour, (view, each) in enumerate(zip(views, optics, strict=True)):
        lit = np.flatnonzero(each.bright_field)
        means = view.mean_intensity[lit]
        if not means.max() > 0:
            raise InputError(
                f"The {capture.wavelength_nm[colour]:g} nm frames of {capture.path} are blank. "
                "Check the LEDs with `fpt doctor`."
            )
        if is_mosaic(view):
            raise InputError(f"The frames of {capture.path} {MOSAIC}")
        for led in lit:
            name = capture.frame_name(colour, int(led))
            if view.clipped is not None and view.clipped[led].mean() > 0.5:
                raise InputError(f"In {capture.path}, {name} is mostly clipped. Capture again with a shorter exposure.")
        # The frame of an LED that gives no light is not below black, and still has noise unless black is cut off.
        # Behind the stop a frame is black by right, and a drift of the black level may take it a little further.
        is_below_black = view.mean_intensity < np.where(each.bright_field, -0.005, -0.01)
        is_made_up = is_below_black | ((np.ptp(view.frames, axis=(1, 2)) == 0) & each.bright_field)
        is_dark = each.bright_field & (view.mean_intensity < 0.1 * means.max())
        if not np.ptp(view.frames[lit], axis=(1, 2)).any():
            raise InputError(
                f"The {capture.wavelength_nm[colour]:g} nm frames of {capture.path} are blank: every pixel has one "
                "value."
            )
        if is_dark.sum() > _MOST_DEAD * len(lit):
            raise InputError(
                f"In {capture.path}, {capture.frame_name(colour, int(is_dark.argmax()))} is blank where it should be "
                "bright. Check that LED, or the order of the frames."
            )
        for led in np.flatnonzero(is_made_up & (each.led_na < 1.02 * each.objective_na)):
            raise InputError(
                f"In {capture.path}, {capture.frame_name(colour, int(led))} is blank. Capture or import it again."
            )
