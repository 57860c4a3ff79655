"""Taking a form, and a zero, from a map's heights."""

import numpy as np

from ..height_map import HeightMap
from ..requests import Levelling
from .form import Form, Points, fit_form
from .ground import ground_of, points_in


def levelling_form(heights: HeightMap, levelling: Levelling) -> Form | None:
    """What is to be taken from `relief_nm`."""
    form = None
    if levelling.form != "none":
        points: Points = points_in(heights, levelling.on_um) if levelling.on_um else ground_of(heights).points
        form = fit_form(heights, points, levelling.form, levelling.order)
    if levelling.zero_um is not None:
        form = form or Form(np.zeros((1, 1)), heights.shape)
        form = form.raised(float(np.median(form.taken_from(points_in(heights, [levelling.zero_um])))))
    return form


def levelled(heights: HeightMap, levelling: Levelling) -> HeightMap:
    if levelling.form == "none" and not levelling.on_um and levelling.zero_um is None:
        return heights

    def make() -> HeightMap:
        flat = heights
        if form := levelling_form(heights, levelling):
            relief = heights.relief_nm - form.on_grid(*map(np.arange, heights.shape))
            flat = HeightMap(
                relief, heights.pitch_um, doubt=heights.doubt, layers=heights.layers, source=heights.source
            )
        return flat.with_ground(*([levelling.zero_um] if levelling.zero_um else levelling.on_um or heights.ground_um))

    return heights.kept(levelling.model_dump_json(), make)
