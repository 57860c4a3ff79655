"""Whether a site's map can show what its recipe checks."""

import math

from ...errors import InputError
from ...metrology.judging.areas import is_whole_map
from ...metrology.judging.recipe import Recipe
from ...metrology.placement.locating import MOST_TURN_DEG
from ...metrology.placement.places import moved, places_of
from ...profile import Pair

_SLACK = 1.05  # for a calibrated pixel size, and a stitched map's margins


def require_covered(recipe: Recipe, size_um: Pair) -> None:
    """Or the whole wafer would be captured, and no die could pass."""
    width, height = (_SLACK * each for each in size_um)
    advice = "but the site's map is {:.0f} × {:.0f} µm. Check the plan's `roi`, and the site's `size_um`.".format(
        *size_um
    )
    for check in recipe.checks:
        taught, name = recipe.taught[check.taught_on - 1] if recipe.taught else None, f"The check “{check.name}”"
        for place in places_of([moved(check.measure, taught.pose) if taught else check.measure]):
            reach = recipe.search_um + math.radians(MOST_TURN_DEG) * abs(place)
            if place.real - reach > width or place.imag - reach > height:
                raise InputError(f"{name} lies at {place.real:.0f}, {place.imag:.0f} µm, {advice}")
        if taught and is_whole_map(check.measure) and not all(each.is_open for each in check.judged.values()):
            across, down = taught.shape[1] * taught.pitch_um[0], taught.shape[0] * taught.pitch_um[1]
            if across > width or down > height:
                raise InputError(f"{name} was taught on all of {across:.0f} × {down:.0f} µm, {advice}")
