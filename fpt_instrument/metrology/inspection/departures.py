"""The sample less the good one, beyond what noise, blur, the pose's error and the allowed variation explain."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...numerics.masks import grown, shrunk
from ...numerics.parallel import across_cores
from ..height_map import Box, HeightMap
from ..placement.pose import Pose
from ..placement.refining import slope_at
from ..placement.sheets import Sheet
from ..scene.division import GROUND
from ..scene.ground import ground_of
from ..scene.scene import CLEAR_PX
from ..scene.slopes import SPREAD_PER_MEDIAN
from .golden import BORDER_PX, MOST_POINTS, Golden, inside, is_thick, quantiles_by

NOISE_TIMES = 5.5  # Gaussian noise passes this about once in a full sensor
_TILE_PX = 512
_LEAST_REACH_PX = 1.0  # a solved wall is a pixel sharp, and falls on either side of one
_REACHES_PX = (1, 2, 3, 5, 8, 13, 21, 34)
_RINGING = 0.03  # of a step, beside it
_SPECK_PX = 11
_DUST_NM = 17.0  # the deepest of the gentle dents that dust on the camera leaves in a map
_ALIKE = 0.25  # the share by which two features of one design may differ in height
_MOST_COARSER = 1.9  # at twice the pixel, the least departure of the good sample's map fits into one
_CORNER_PX = 200  # twice the area of a large particle


@dataclass(frozen=True)
class Leeway:
    """For each cell of the good sample, what may change without being a departure."""

    height_nm: np.ndarray  # of the whole cell, over its parent
    edge_um: np.ndarray  # of most of its outline
    size_um: np.ndarray  # a move of its outline that was measured, and is judged by a limit
    shape_nm: np.ndarray  # the like, of its top
    eroded: list[tuple[np.ndarray, float]] = field(default_factory=list)  # corners on the sample, and by how many nm

    @classmethod
    def of(cls, golden: Golden, height_share: float, edge_px: float) -> "Leeway":
        none = np.zeros(golden.scene.count)
        return cls(height_share * np.abs(golden.rises_nm), none + edge_px * max(golden.heights.pitch_um), none, +none)


class Departures(NamedTuple):
    """Images of one box of the sample."""

    excess_nm: np.ndarray  # signed; zero where nothing departs
    difference_nm: np.ndarray  # the whole of it; where the good sample was not seen, the height over the ground
    seen: np.ndarray
    taught: np.ndarray
    walls: np.ndarray  # of the good sample
    holes: np.ndarray  # within its field, and not seen on it

    def beyond(self, least_nm: float) -> np.ndarray:
        """Whatever departs that far, with its flanks.

        A wall's own pixel may overshoot by anything up to a wrap, so what departs there must be two pixels thick.
        """
        over, under = self.excess_nm >= least_nm / 2, self.excess_nm <= -least_nm / 2
        flanks = (over | under) & ~self.walls | is_thick(over) | is_thick(under)
        return np.asarray(flanks & grown(flanks & (np.abs(self.excess_nm) >= least_nm)))


class Overlay:
    """A good sample laid on another, in the pose at which it was found."""

    def __init__(self, golden: Golden, sample: HeightMap, pose: Pose, leeway: Leeway) -> None:
        self.golden, self.sample, self.pose, self._leeway = golden, sample, pose, leeway
        self._pixel_um, self._found = (
            max(*sample.pitch_um, *golden.heights.pitch_um),
            dict[tuple[int, ...], Departures](),
        )
        self._stride = stride = 1 + int(np.sqrt(sample.relief_nm.size / MOST_POINTS))
        good, nearest, in_view = self._good_at(*(np.arange(0, side, stride) for side in sample.shape))
        gap, cells = sample.relief_nm[::stride, ::stride] - good, golden.scene.cells[nearest]
        shared = in_view & golden.known[nearest] & sample.seen[::stride, ::stride]
        if np.count_nonzero(shared) < 16:
            raise InputError("Almost nothing is seen both on this sample and on the one that it is compared with.")
        clear = shared & ~golden.walls[nearest]
        # Each map has its own level, tilt, bow and long waves: they are the ground of their difference.
        choices = clear & (golden.owners[nearest] == GROUND), clear, shared
        basis = next((each for each in choices if each.sum() > 0.1 * shared.sum()), shared)
        self._ground_nm = ground_of(HeightMap(np.where(basis, gap, np.nan), 1.0)).height_nm()
        gap -= self._ground_nm
        on_top = shared & (np.abs(good - golden.levels_nm[cells]) < 0.15 * np.abs(golden.rises_nm[cells]))
        self._lifts_nm = self._allowed(quantiles_by(cells[on_top], gap[on_top], golden.scene.count))
        left = np.abs(gap - self._lift_nm(good, golden.owners[nearest]))[clear]
        spread = SPREAD_PER_MEDIAN * quantiles_by(cells[clear], left, golden.scene.count, least=30)
        spread = np.maximum(spread, SPREAD_PER_MEDIAN * np.median(np.abs(gap[basis])))
        noise = np.minimum(spread, np.sqrt(2) * golden.texture_nm).astype(np.float32)
        self.noise_nm = np.maximum(noise, noise[golden.parents])  # a grain of a texture may be a cell of its own
        self._reach_px = self._reaches_px()
        self._corners = _corners(basis, gap, max(_CORNER_PX // stride**2, 5)) if basis is choices[0] else []

    def other_ground(self, least_nm: float) -> str:
        """A patch that covers most of the field is taken for its ground. The true one is then left in a corner."""
        for (row, column), gap_nm in self._corners:
            if abs(gap_nm) > max(least_nm, NOISE_TIMES * self.noise_nm[GROUND]):
                x, y = self._stride * np.multiply((column, row), self.sample.pitch_um)
                return (
                    f"The ground at {x:.1f}, {y:.1f} µm lies {gap_nm:+.0f} nm from the rest, as it did not on the good "
                    "sample. The checked area may lie on a layer or in a recess."
                )
        return ""

    def _good_at(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...], np.ndarray]:
        """Under those pixels of the sample: its heights, its nearest pixels, and where it has any."""
        (across, down), back, golden = self.sample.pitch_um, self.pose.inverse(), self.golden
        x, y = golden.sheet.index(back.placed(across * columns)), golden.sheet.index(back.turned(1j * down * rows))
        where = (x[:, None] + y[:, :, None]).astype(np.float32)
        sides = np.reshape(golden.heights.shape, (2, 1, 1))
        in_view = ((where > BORDER_PX - 1) & (where < sides - BORDER_PX)).all(axis=0)
        nearest = np.clip(where + 0.5, 0, sides - 1).astype(np.intp)
        return ndimage.map_coordinates(golden.sheet.height_nm, where, order=1, mode="nearest"), (*nearest,), in_view

    def _allowed(self, lifts_nm: np.ndarray) -> np.ndarray:
        """As much of each cell's change of level as its leeway admits."""
        parents, allowed = self.golden.parents, np.zeros(len(lifts_nm), np.float32)
        for _ in range(8):  # from the ground up
            own = np.clip(lifts_nm - allowed[parents], -self._leeway.height_nm, self._leeway.height_nm)
            allowed = (allowed[parents] + own).astype(np.float32)
            allowed[GROUND] = 0
        return allowed

    def _lift_nm(self, good_nm: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """Each feature is scaled from what it stands on."""
        golden, under = self.golden, self._lifts_nm[self.golden.parents]
        rises = np.where(golden.rises_nm == 0, np.float32(np.inf), golden.rises_nm)
        up = np.clip((good_nm - golden.levels_nm[golden.parents][owners]) / rises[owners], 0, 1.1)
        return np.asarray(under[owners] + (self._lifts_nm - under)[owners] * up)

    def _ground_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        where = np.broadcast_arrays(rows / self._stride, columns / self._stride)
        return np.asarray(ndimage.map_coordinates(self._ground_nm, where, order=1, mode="nearest"))

    def _reaches_px(self) -> np.ndarray:
        """How far each cell's edges may be off: as far as most of them are, within its leeway."""
        (points, cells), golden = self.golden.edges, self.golden
        sheet = Sheet(self.sample.relief_nm, self.sample.seen.view(np.uint8), self.sample.pitch_um)
        there, good = self.pose.placed(points), golden.sheet.heights_at(points)
        gap = sheet.heights_at(there) - self._ground_at(*sheet.index(there)) - good - self._lift_nm(good, cells)
        off_um = np.abs(gap) / np.maximum(np.abs(slope_at(golden.sheet, points)), 1e-6)
        seen = sheet.knows(there) & np.isfinite(off_um)
        usual_um = quantiles_by(cells[seen], off_um[seen], golden.scene.count, 0.75)
        reach_um = np.minimum(1.5 * usual_um, self._leeway.edge_um) + self._leeway.size_um
        return np.minimum(_LEAST_REACH_PX + reach_um / self._pixel_um, _REACHES_PX[-1]).astype(np.float32)

    def departures(self, box: Box) -> Departures:
        if (key := (box[0].start, box[0].stop, box[1].start, box[1].stop)) not in self._found:
            shape = key[1] - key[0], key[3] - key[2]
            whole = Departures(*(np.empty(shape, each) for each in (np.float32, np.float32, *[bool] * 4)))

            def fill(corner: tuple[int, ...]) -> None:
                part = [slice(at * _TILE_PX, min((at + 1) * _TILE_PX, n)) for at, n in zip(corner, shape, strict=True)]
                tile = [slice(a.start + b.start, a.stop + b.start) for a, b in zip(part, box, strict=True)]
                for image, found in zip(whole, self._tile(*tile), strict=True):
                    image[*part] = found

            across_cores(fill, np.ndindex(*(-(-side // _TILE_PX) for side in shape)))
            self._found[key] = whole
        return self._found[key]

    def _tile(self, *box: slice) -> Departures:
        halo, golden, sample = int(self._reach_px.max()) + _SPECK_PX + CLEAR_PX + 2, self.golden, self.sample
        wide = [
            slice(max(a.start - halo, 0), min(a.stop + halo, side)) for a, side in zip(box, sample.shape, strict=True)
        ]
        rows, columns = (np.arange(each.start, each.stop) for each in wide)
        good, nearest, in_view = self._good_at(rows, columns)
        owners, walls, seen = golden.owners[nearest] * in_view, golden.walls[nearest] & in_view, sample.seen[*wide]
        taught = in_view & golden.known[nearest]
        expected = good + self._lift_nm(good, owners)
        height = sample.relief_nm[*wide] - self._ground_at(rows[:, None], columns)
        is_both = taught & np.isfinite(height) & inside(sample, (wide[0], wide[1]))
        ours = np.where(np.isnan(height), expected, height)  # a missing point shows nothing
        reach, noise = self._reach_px[owners], self.noise_nm[owners]
        if self._reach_px.max() > CLEAR_PX:  # a feature that has grown reaches past its own foot
            reach = ndimage.maximum_filter(reach, 2 * int(self._reach_px.max()) + 1)
        over, under = _excess_nm(ours, expected, reach, noise, walls)
        excess = np.maximum(over, under) - self._leeway.shape_nm.astype(np.float32)[owners]
        for (near, far), depth_nm in self._leeway.eroded:
            y, x = rows[:, None] * sample.pitch_um[1], columns * sample.pitch_um[0]
            excess -= np.float32(depth_nm) * ((y > near.imag) & (y < far.imag) & (x > near.real) & (x < far.real))
        excess = np.where(over > under, excess, -excess) * (is_both & (excess > NOISE_TIMES * noise))
        if any(map(_shows_dust, (golden.heights, sample))):
            gap = np.where(walls, np.float32(np.nan), ours - expected)
            ripple = _widened(gap, CLEAR_PX, np.fmax) - _widened(gap, CLEAR_PX, np.fmin)
            is_dent = (ripple < 0.75 * np.abs(gap)) & (np.abs(gap) > _DUST_NM / 3) & (np.abs(gap) < _DUST_NM)
            is_dent |= walls & grown(is_dent, 2 * CLEAR_PX + 1)  # it goes on across them
            excess *= ~(is_dent & (np.abs(excess) < _DUST_NM))
        inner = [slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, wide, strict=True)]
        difference = np.nan_to_num(height - good * taught)
        return Departures(*(each[*inner] for each in (excess, difference, seen, taught, walls, in_view & ~taught)))

    def unseen(self, box: Box) -> np.ndarray:
        """Marked or missing, so that a departure could hide there."""
        return self.golden.hiding(self.sample, box, self.departures(box).walls)

    def unknown(self, box: Box) -> np.ndarray:
        """The good sample's holes that are wider than a wall, so that a feature may belong there."""
        return grown(shrunk(self.departures(box).holes, CLEAR_PX + 1), CLEAR_PX + 1)

    def too_coarse(self) -> str:
        """What covers a single pixel is no departure, so larger pixels hide larger ones."""
        ours, good = max(self.sample.pitch_um), max(self.golden.heights.pitch_um)
        return (
            f"This map's pixels are {ours:.3g} µm and the good sample's {good:.3g} µm, so a small fault could hide. "
            "Measure both alike."
        ) * (ours > _MOST_COARSER * good)

    def strangers(self, box: Box, least_nm: float) -> np.ndarray:
        """Where the good sample was not seen: whatever it gives no reason to expect."""
        least_nm = max(least_nm, NOISE_TIMES * float(self.noise_nm[GROUND]))
        return np.asarray(self._strange_in_holes(box, least_nm) | self._strange_beyond(box, least_nm))

    def _strange_in_holes(self, box: Box, least_nm: float) -> np.ndarray:
        """Whatever neither carries on the surface around the hole, nor has the marked heights that lie in it."""
        found = self.departures(box)
        judged = found.holes & ~found.walls & found.seen & inside(self.sample, box)
        strange = np.zeros_like(judged)
        if not judged.any():
            return strange
        labels = ndimage.label(grown(found.holes & ~found.walls, CLEAR_PX))[0]
        for label, part in enumerate(ndimage.find_objects(labels), 1):
            if not (judged[part] & (own := labels[part] == label)).any():
                continue
            rows, columns = (np.arange(a.start, a.stop) + b.start for a, b in zip(part, box, strict=True))
            height = self.sample.relief_nm[np.ix_(rows, columns)] - self._ground_at(rows[:, None], columns)
            good, nearest, _ = self._good_at(rows, columns)
            good = good + self._lift_nm(good, self.golden.owners[nearest])
            rim = height[own & found.taught[part] & found.seen[part]]
            low, high = (rim.min(), rim.max()) if len(rim) else (good.min(), good.max())
            is_apart = np.abs(height - np.clip(height, low, high)) > least_nm
            is_unlike = np.abs(height - good) > least_nm + _ALIKE * np.abs(good - np.clip(good, low, high))
            strange[part] |= own & judged[part] & is_apart & is_unlike
        return strange

    def _strange_beyond(self, box: Box, least_nm: float) -> np.ndarray:
        """Past the good sample's field, its design goes on: whatever has the height of none of its features."""
        found, levels = self.departures(box), self.golden.levels_nm + self._lifts_nm
        stands = (
            ~found.taught
            & ~found.holes
            & ~found.walls
            & found.seen
            & inside(self.sample, box)
            & (np.abs(found.difference_nm) > least_nm)
        )
        if not stands.any():
            return stands
        labels, count = ndimage.label(stands)
        is_strange, untaught = (
            np.zeros(count + 1, bool),
            shrunk(np.pad(~found.taught & inside(self.sample, box), 1))[1:-1, 1:-1],
        )
        for label, part in enumerate(ndimage.find_objects(labels), 1):
            heights = found.difference_nm[part][own := labels[part] == label]
            peak, is_cut = heights[np.abs(heights).argmax()], not untaught[part][own].all()
            ratios = peak / levels[levels != 0]
            is_known = (ratios < 1 + _ALIKE) & (ratios > (0 if is_cut else 1 - _ALIKE))
            is_strange[label] = len(heights) > 1 and not is_known.any()
        return np.asarray(is_strange[labels])


def _corners(mask: np.ndarray, image: np.ndarray, count: int) -> list[tuple[np.ndarray, float]]:
    """The middle and the median of that many of the mask's pixels, which lie furthest toward each corner."""
    places = np.argwhere(mask)
    nearest = (places[np.argsort(places @ way)[:count]] for way in ((1, 1), (1, -1), (-1, 1), (-1, -1)))
    return [(each.mean(axis=0), float(np.median(image[*each.T]))) for each in nearest]


def _shows_dust(heights: HeightMap) -> bool:
    """Whether it was solved from frames, with no calibration to divide the shadows out."""
    summary = heights.source.summary
    return heights.source.solved and "waviness_nm" in summary and not (summary.get("calibration") or {}).get("held")


def _widened(image: np.ndarray, pixels: int, extreme: np.ufunc) -> np.ndarray:
    """A filter for the least or the most within a square, several times as fast as SciPy's at these sizes."""
    result, done = image.copy(), 0
    while done < pixels:
        step = min(done + 1, pixels - done)
        for lines in (result, result.T):
            before = lines.copy(order="K")
            extreme(lines[step:], before[:-step], out=lines[step:])
            extreme(lines[:-step], before[step:], out=lines[:-step])
        done += step
    return result


def _range_of(image: np.ndarray, pixels: int) -> np.ndarray:
    return np.asarray(_widened(image, pixels, np.maximum) - _widened(image, pixels, np.minimum))


def _envelope(image: np.ndarray, reach_px: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    """The extreme within each pixel's own reach, which may be a fraction."""
    result, last, done = image.copy(), image, 0
    for pixels in _REACHES_PX:
        if done >= reach_px.max():
            break
        wider = _widened(last, pixels - done, extreme)
        result += np.clip((reach_px - done) / (pixels - done), 0, 1) * (wider - last)
        last, done = wider, pixels
    return result


def _bumps(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far what is narrower than a speck stands out, and how far it sinks in. Steps and ramps do neither."""
    lowest, highest = (_widened(image, _SPECK_PX // 2, each) for each in (np.minimum, np.maximum))
    return image - _widened(lowest, _SPECK_PX // 2, np.maximum), _widened(highest, _SPECK_PX // 2, np.minimum) - image


def _excess_nm(
    ours: np.ndarray, good: np.ndarray, reach_px: np.ndarray, noise_nm: np.ndarray, walls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Upward and downward. Each map must lie within the other's envelope, or a narrow feature could go unmissed."""
    low, high = (_envelope(good, reach_px, each) for each in (np.minimum, np.maximum))
    over = np.maximum(ours - high, _envelope(ours, reach_px, np.minimum) - good)
    under = np.maximum(low - ours, good - _envelope(ours, reach_px, np.maximum))
    # On a gentle slope the envelope is thick, but a move leaves a smooth difference, from which a speck stands out.
    is_sloping = high - low > 2 * NOISE_TIMES * noise_nm
    if (is_sloping & ~walls).any():
        kinks = _widened(
            np.sum([_bumps(each) for each in np.gradient(good)], axis=(0, 1)), int(reach_px.max()) + 1, np.maximum
        )
        stands, sinks = (
            (each - reach_px * kinks - NOISE_TIMES / 2 * noise_nm) * is_sloping for each in _bumps(ours - good)
        )
        over, under = np.maximum(over, stands), np.maximum(under, sinks)
    ringing = _RINGING * _range_of(good, CLEAR_PX + 1) * walls
    return over - ringing, under - ringing
