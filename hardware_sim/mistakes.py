"""Seeded benches with a first day's mistakes, which are then mended as a person at the bench would."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fpt_instrument.profile import Profile

from .random_benches import flawed_bench

MISTAKES = (
    "order",
    "colours",
    "chip",
    "turn",
    "half turn",
    "mirror",
    "offset",
    "tilt",
    "rings",
    "magnification",
    "focus",
)


@dataclass
class FirstDay:
    """`built` and `options` are those of the simulator."""

    mistakes: list[str]
    options: dict[str, Any]
    built: dict[str, Any] = field(default_factory=dict)

    def move(self, option: str, by: Any) -> None:
        self.options[option] = (np.array(self.options.get(option, 0.0)) + by).tolist()


def first_day(profile: Profile, seed: int, mistakes: list[str] | None = None) -> FirstDay:
    """An ordinary bench with those mistakes, or with up to three at random."""
    random = np.random.default_rng([seed, 38])
    chosen = random.choice(MISTAKES, random.integers(1, 4), replace=False).tolist() if mistakes is None else mistakes
    day = FirstDay(chosen, flawed_bench(seed) | {"scale": 1.0})
    leds, colours = {"outputs": profile.leds.outputs, "first_chip": profile.leds.first_chip}, list(profile.colours)
    optics = {"magnification": profile.optics.magnification}

    def somewhere(least: float, most: float) -> np.ndarray:
        angle = random.uniform(0, 2 * np.pi)
        return random.uniform(least, most) * np.array([np.cos(angle), np.sin(angle)])

    if "order" in chosen:
        leds["outputs"] = random.permutation(
            profile.leds.outputs or np.arange(len(profile.leds.nominal_na)) + 1
        ).tolist()
    if "colours" in chosen:
        colours = [each.changed(channel=other.channel) for each, other in zip(colours, colours[::-1], strict=True)]
    if "chip" in chosen:
        leds["first_chip"] = int(random.integers(1, profile.leds.first_chip))
    day.move("rotation_deg", 180 * ("half turn" in chosen) + random.choice([-90, 90]) * ("turn" in chosen))
    day.options["mirrored"] = "mirror" in chosen
    day.move("offset_na", somewhere(0.02, 0.035) * ("offset" in chosen))
    day.move("tilt_mrad", somewhere(5, 12) * ("tilt" in chosen))
    day.move("scale", random.choice([-0.12, -0.12, 0.08]) * ("rings" in chosen))
    day.move("stage_um", random.choice([-1, 1]) * random.uniform(12, 25) * ("focus" in chosen))
    optics["magnification"] *= 1 + random.choice([-0.05, 0.05]) * ("magnification" in chosen)
    day.built = {"optics": optics, "leds": leds, "colours": [each.model_dump(exclude_none=True) for each in colours]}
    return day
