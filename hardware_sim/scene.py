"""A sample on a bench, with the truth that tests compare results against."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np

from fpt_instrument.errors import InputError
from fpt_instrument.numerics.parallel import core_count
from fpt_instrument.profile import Profile, Roi

from .blemishes import Blemishes
from .catalogue import load_sample
from .optics import Microscope
from .options import Simulation
from .samples import Sample

_CACHE_BYTES = 256 * 2**20
_BLOCKS_KEPT = 1  # a wider capture would find each block's reflection again for each LED
_MOST_AT_ONCE = 8  # each block holds its own fields in memory


def within(block: Roi, roi: Roi) -> tuple[slice, slice]:
    x, y = block[0] - roi[0], block[1] - roi[1]
    return slice(y, y + block[3]), slice(x, x + block[2])


class Scene:
    """`sample` stands in for the one that the profile names."""

    def __init__(self, profile: Profile, sample: Sample | None = None) -> None:
        if profile.optics.geometry != "reflection":
            raise InputError("The simulator models reflection only, and this profile's geometry is transmission.")
        self.options = Simulation.of(profile)
        self.bench = self.options.bench(profile)
        pixel_um = self.options.sample_pixel_um or self.bench.pixel_size_um
        self.sample = sample or load_sample(
            self.options.sample, pixel_um, self.options.sample_seed, self.options.step_height_nm, self.options.pitch_um
        )
        self.blemishes = Blemishes(self.options, self.bench)
        self.microscope = Microscope(self.bench, self.sample)
        self._rendered: OrderedDict[tuple[int, int, Roi], np.ndarray] = OrderedDict()
        self._wide: dict[tuple[int, Roi], np.ndarray] = {}

    def lift(self, um: float) -> None:
        """This far toward the objective from where it began. What the sample reflects need not be found again."""
        self.microscope.bench = replace(self.bench, motion_um=self.bench.motion_um + (0, 0, um))
        self._rendered.clear()
        self._wide.clear()

    def render(self, microscope: Microscope, colour: int, led: int, roi: Roi) -> np.ndarray:
        if self.bench.unwired is not None and self.bench.unwired[colour, led]:
            return np.zeros(roi[:1:-1], np.float32)
        image = self.blemishes.spoil(microscope.render(colour, led, roi), colour, led, roi)
        return image * np.float32(self.options.light)

    def irradiance(self, colour: int, led: int, roi: Roi) -> np.ndarray:
        key, is_next = (
            (colour, led, roi),
            any(was[0] == colour and was[1] != led and was[2] == roi for was in self._rendered),
        )
        if (colour, roi) in self._wide or (is_next and len(Microscope.blocks(roi)) > _BLOCKS_KEPT):
            return self._wide_frames(colour, roi)[led].astype(np.float32)
        if key not in self._rendered:
            self._rendered[key] = self.render(self.microscope, colour, led, roi)
        image = self._rendered[key]
        while sum(each.nbytes for each in self._rendered.values()) > _CACHE_BYTES:
            self._rendered.popitem(last=False)
        return image

    def by_blocks(
        self, colours: Iterable[int], roi: Roi, take: Callable[[int, Roi, Iterator[np.ndarray]], None]
    ) -> None:
        """Give `take` the frames of each colour and block, which share what the sample reflects."""

        def render(colour: int, block: Roi) -> None:
            microscope = Microscope(self.microscope.bench, self.sample, workers=1)
            leds = range(self.bench.illumination_na.shape[1])
            take(colour, block, (self.render(microscope, colour, led, block) for led in leds))
            microscope.forget()

        with ThreadPoolExecutor(min(core_count(), _MOST_AT_ONCE)) as pool:
            list(pool.map(render, *zip(*product(colours, Microscope.blocks(roi)), strict=True)))

    def _wide_frames(self, colour: int, roi: Roi) -> np.ndarray:
        """One colour's, in half precision, which is finer than the camera's counts are noisy."""
        if (colour, roi) not in self._wide:
            self._wide = {key: frames for key, frames in self._wide.items() if key[1] == roi}
            frames = np.empty((self.bench.illumination_na.shape[1], *roi[:1:-1]), np.float16)

            def take(_: int, block: Roi, images: Iterator[np.ndarray]) -> None:
                for frame, image in zip(frames, images, strict=True):
                    frame[within(block, roi)] = image

            self.by_blocks([colour], roi, take)
            self._wide[colour, roi] = frames
        return self._wide[colour, roi]

    def unlit(self, roi: Roi) -> np.ndarray:
        """What reaches the sensor whichever LED is on, or none."""
        return np.full(roi[:1:-1], self.options.room_light, np.float32)

    def axes_um(self, roi: Roi) -> tuple[np.ndarray, np.ndarray]:
        """The sample's x and y at each column and row of the first colour's frames."""
        left, top, width, height = roi
        return self.bench.sample_position_um(0, left + np.arange(width), top + np.arange(height))

    def true_height_nm(self, roi: Roi) -> np.ndarray:
        x, y = self.axes_um(roi)
        return (self.sample.surface(x, y)[0] + self.bench.form_nm(x, y[:, None])).astype(np.float32)
