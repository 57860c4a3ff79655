"""Live readings of how the LED array lies in the stop, and how the sample slopes."""

import numpy as np

from ..bench.alignment.fitting import as_pairs
from ..devices import Instrument
from ..pipeline.diagnosis import SIGHTED_PX, Diagnosis, diagnose_views
from ..profile import Profile
from .findings import AlignReading, LedReading
from .viewing import Viewer, set_middle


class AlignGuide:
    """Sets the camera to a small region at the middle of the profile's."""

    def __init__(self, instrument: Instrument, profile: Profile) -> None:
        set_middle(instrument.camera, profile, SIGHTED_PX)
        self._viewer, self._profile = Viewer(instrument, profile), profile

    def read(self) -> AlignReading:
        views = self._viewer.views(np.arange(len(self._profile.leds.nominal_na)))
        return align_reading(diagnose_views(views, self._profile))


def align_reading(found: Diagnosis) -> AlignReading:
    faults = [*found.wiring, *found.alignment]
    advice, kinds = [each.words for each in faults], [str(each.kind) for each in faults]
    if found.sighting is None or found.standing is None:
        return AlignReading(verdict="adjust", advice=advice or [found.silence], faults=kinds or ["unknown"])
    sighting, standing = found.sighting, found.standing
    admitted = np.mean([each.dies.admitted * ~each.unlit for each in sighting.optics], axis=0)
    returned = np.mean([each.lit_share * ~each.unlit for each in sighting.optics], axis=0)
    leds = zip(
        sighting.frame_of.tolist(), as_pairs(standing.leds_na).round(4).tolist(), admitted, returned, strict=True
    )
    return AlignReading(
        verdict="adjust" if faults else "good",
        advice=advice or ["Nothing needs moving."],
        faults=kinds,
        warnings=[each.words for each in found.scale],
        offset_na=as_pairs(standing.offset_na).round(4).tolist(),
        offset_uncertainty_na=round(2 * sighting.parting_na, 4),
        tilt_mrad=as_pairs(standing.tilt_mrad).round(2).tolist(),
        tilt_uncertainty_mrad=round(1e3 * float(np.hypot(sighting.parting_na, sighting.unevenness_na)), 2),
        ring_scale=round(standing.ring_scale, 3),
        objective_na=round(standing.objective_na, 4),
        defocus_um=standing.focus_um.round(1).tolist(),
        leds=[
            LedReading(led=led, place_na=place, admitted=round(came, 2), returned=round(left, 2))
            for led, place, came, left in sorted(leds)
        ],
    )
