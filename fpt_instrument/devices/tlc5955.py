"""The bits that a chain of TLC5955 drivers takes and gives. Pure functions, for any chain.

A chain's bits are one integer, whose bit 0 is the last sent and ends up in the nearest chip.
"""

from dataclasses import dataclass

from ..profile import OUTPUTS_PER_CHIP, Profile
from .interfaces import LedFault

REGISTER_BITS = 769
MAX_CURRENTS_MA = (3.2, 8.0, 11.2, 15.9, 19.1, 23.9, 27.1, 31.9)
CHANNELS = ("red", "green", "blue")
_CONTROL_HEADER = (1 << 8 | 0x96) << 760
_REPEAT, _RESTART_ON_LATCH = 1 << 366, 1 << 367
_HIGH_SHORT_THRESHOLD = 1 << 370  # 0.9 × VCC; at 0.7, a healthy red LED on 5 V counts as shorted
_SHORTED_FLAGS, _OPEN_FLAGS = 672, 720


def current_codes(current_ma: float) -> tuple[int, int]:
    """The maximum-current and brightness codes. Light is dimmed by current and never by PWM, whose
    period would beat against the exposure."""
    code = next(code for code, most in enumerate(MAX_CURRENTS_MA) if most >= current_ma)
    return code, max(0, int((current_ma / MAX_CURRENTS_MA[code] - 0.1) / 0.9 * 127 + 1e-6))


def control_settings(current_ma: float) -> int:
    """One chip's control bits, without the header that marks them as such."""
    maximum, brightness = current_codes(current_ma)
    settings = (1 << 336) - 1 | _REPEAT | _RESTART_ON_LATCH | _HIGH_SHORT_THRESHOLD
    for colour in range(3):
        settings |= maximum << (336 + 3 * colour) | brightness << (345 + 7 * colour)
    return settings


@dataclass(frozen=True)
class Chain:
    chips: int
    outputs: tuple[int, ...]  # per LED, from 0 on the nearest chip
    channels: tuple[int, ...]  # per colour

    @classmethod
    def of(cls, profile: Profile) -> "Chain":
        return cls(
            profile.leds.chain_chips,
            tuple(profile.leds.chain_outputs),
            tuple(CHANNELS.index(each.channel) for each in profile.colours),
        )

    @property
    def bits(self) -> int:
        return self.chips * REGISTER_BITS

    def greyscale_bit(self, led: int, colour: int) -> int:
        """The lowest of the 16 bits that light this LED in this colour."""
        chip, output = divmod(self.outputs[led], OUTPUTS_PER_CHIP)
        return chip * REGISTER_BITS + 48 * output + 16 * self.channels[colour]

    def dark(self) -> bytes:
        return self._pack(0)

    def lit(self, led: int, colour: int) -> bytes:
        return self._pack(0xFFFF << self.greyscale_bit(led, colour))

    def control(self, current_ma: float) -> bytes:
        register = _CONTROL_HEADER | control_settings(current_ma)
        return self._pack(sum(register << (chip * REGISTER_BITS) for chip in range(self.chips)))

    def fault(self, read_back: bytes, led: int, colour: int) -> LedFault | None:
        """From what came out while the next write went in. Its spare bits are at the end."""
        bits = int.from_bytes(read_back, "big") >> (-self.bits % 8)
        chip, within = divmod(self.greyscale_bit(led, colour), REGISTER_BITS)
        flags = bits >> (chip * REGISTER_BITS + within // 16)
        return "open" if flags >> _OPEN_FLAGS & 1 else "shorted" if flags >> _SHORTED_FLAGS & 1 else None

    def _pack(self, bits: int) -> bytes:
        """Padded at the front, where the spare bits fall off the far end."""
        return bits.to_bytes(-(-self.bits // 8), "big")

    def length_problem(self, measured_bits: int) -> str | None:
        """Nothing measured means that SOUT is not wired back, which is allowed."""
        if measured_bits in (0, self.bits):
            return None
        if measured_bits % REGISTER_BITS:
            return (
                f"The LED chain reads back as {measured_bits} bits, which is no whole number of TLC5955s. "
                "Check SCLK, SIN and SOUT."
            )
        return (
            f"The LED chain has {measured_bits // REGISTER_BITS} chips, and the profile says {self.chips}. "
            "Correct leds.chips, or the wiring."
        )
