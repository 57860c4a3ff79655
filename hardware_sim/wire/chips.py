"""A chain of TLC5955s, bit by bit, as Texas Instruments' data sheet (SBVS237) describes it."""

import random
import threading
import time
from collections import deque
from collections.abc import Callable

WIDTH = 769
_MAX_CURRENT_MA = (3.2, 8.0, 11.2, 15.9, 19.1, 23.9, 27.1, 31.9)
_PWM_CLOCKS = 65536
_LATCH_SETUP_S = 70e-9
_LOGIC_V, _LED_SUPPLY_V, _OPEN_V = 3.3, 5.0, 0.3
_FORWARD_V, _FORWARD_SPREAD_V = (2.0, 3.0, 3.1), 0.1

Light = dict[int, float]  # mean milliamperes by channel: 48 to a chip, in the order R0, G0, B0, R1, …


def _field(bits: int, low: int, width: int) -> int:
    return bits >> low & (1 << width) - 1


class _Chip:
    """At power-up everything is random but the maximum current, and the outputs are held off."""

    def __init__(self, noise: random.Random) -> None:
        self.control, self.dot_correction = noise.getrandbits(371), noise.getrandbits(336)
        self.max_current, self.previous_max_current = 0, -1
        self.greyscale = 0

    def latch(self, register: int) -> bool:
        """Returns whether it was greyscale data."""
        if not register >> 768:
            self.greyscale, self.dot_correction = register, _field(self.control, 0, 336)
            return True
        if _field(register, 760, 8) == 0x96:
            self.control, asked = _field(register, 0, 371), _field(register, 336, 9)
            if asked == self.previous_max_current:
                self.max_current = asked
            self.previous_max_current = asked
        return False

    def channels_on(self) -> list[int]:
        return [channel for channel in range(48) if _field(self.greyscale, 16 * channel, 16)] if self.greyscale else []

    def mean_current_ma(self, channel: int) -> float:
        colour = channel % 3
        dot, brightness = _field(self.dot_correction, 7 * channel, 7), _field(self.control, 345 + 7 * colour, 7)
        peak = (
            _MAX_CURRENT_MA[_field(self.max_current, 3 * colour, 3)]
            * (0.262 + 0.738 * dot / 127)
            * (0.1 + 0.9 * brightness / 127)
        )
        # Without display repeat the light ends after one PWM period, a few milliseconds: as good as none.
        return peak * _field(self.greyscale, 16 * channel, 16) / _PWM_CLOCKS * _field(self.control, 366, 1)


class ChipChain:
    """Chip 0 is nearest the controller. `open` and `shorted` hold the channels whose LEDs have failed."""

    def __init__(self, count: int, gsclk_hz: Callable[[], float]) -> None:
        noise = random.Random(5955)
        self._chips, self._gsclk_hz = [_Chip(noise) for _ in range(count)], gsclk_hz
        self._length = count * WIDTH
        self._bits, self._mask = noise.getrandbits(self._length), (1 << self._length) - 1
        self._latch_level, self._fresh_bits, self._lock = False, False, threading.Lock()
        self._history: deque[tuple[float, Light]] = deque([(0.0, {})], maxlen=4096)
        self.open: set[int] = set()
        self.shorted: set[int] = set()
        self.sout_wired = True
        self._forward_v = [_FORWARD_V[at % 3] + noise.uniform(-1, 1) * _FORWARD_SPREAD_V for at in range(48 * count)]
        self._noise, self._dark_until = noise, 0.0

    def shift(self, value: int, count: int) -> int:
        """Clock in `count` bits, high bit first, and return those that SOUT showed meanwhile."""
        moved = self._bits << count | value
        self._bits, self._fresh_bits = moved & self._mask, True
        return moved >> self._length if self.sout_wired else 0

    def set_latch(self, level: bool, clock_hz: float | None = None) -> None:
        """`clock_hz` is GSCLK's frequency at this instant, if it can be paused."""
        if level and not self._latch_level:
            self._latch(self._gsclk_hz() if clock_hz is None else clock_hz)
        self._latch_level = level

    def _flags(self, chip: _Chip, channel: int) -> int:
        """The chip judges an LED by the voltage left on its output. Open is 48 bits above shorted."""
        drop_v = _LED_SUPPLY_V if channel in self.open else 0 if channel in self.shorted else self._forward_v[channel]
        output_v, short_share = _LED_SUPPLY_V - drop_v, 0.9 if _field(chip.control, 370, 1) else 0.7
        return (output_v <= _OPEN_V) << 48 | (output_v > short_share * _LOGIC_V)

    def _latch(self, clock_hz: float) -> None:
        now = time.monotonic()
        for index, chip in enumerate(self._chips):
            # The flags describe the outputs that were on in the display period now ending.
            was_on = chip.channels_on() if self._gsclk_hz() and now >= self._dark_until else []
            if (
                chip.latch(_field(self._bits, index * WIDTH, WIDTH))
                and self._fresh_bits
                and not _field(chip.control, 368, 1)
            ):
                flags = sum(self._flags(chip, 48 * index + each) << each for each in was_on)
                self._bits = self._bits & ~(((1 << 96) - 1) << (index * WIDTH + 672)) | flags << (index * WIDTH + 672)
        # The data sheet does not say what a clock edge too soon after the latch does. Here it costs a display period.
        too_soon = self._noise.random() < clock_hz * _LATCH_SETUP_S
        self._fresh_bits, self._dark_until = False, now + _PWM_CLOCKS / clock_hz if too_soon else 0.0
        self.update_light()

    def update_light(self) -> None:
        """Call when the greyscale clock starts or stops."""
        light = {
            48 * index + each: chip.mean_current_ma(each)
            for index, chip in enumerate(self._chips)
            for each in chip.channels_on()
        }
        light = {
            channel: ma
            for channel, ma in light.items()
            if ma and self._gsclk_hz() and channel not in self.open | self.shorted
        }
        with self._lock:
            now = time.monotonic()
            while self._history[-1][0] > now:
                self._history.pop()
            self._history.extend([(now, {}), (self._dark_until, light)] if self._dark_until > now else [(now, light)])

    @property
    def light(self) -> Light:
        return self._history[-1][1]

    def mean_light(self, start: float, end: float) -> Light:
        """Over an exposure, so that a frame taken while the light changed shows both."""
        total: Light = {}
        with self._lock:
            until = end
            for since, light in reversed(self._history):
                share = (min(until, end) - max(since, start)) / (end - start)
                for channel, ma in light.items() if share > 0 else ():
                    total[channel] = total.get(channel, 0.0) + share * ma
                if since <= start:
                    break
                until = since
        return total
