"""What is wrong with a bench, from its frames. The doctor, the guides, a calibration and a result all ask here."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from ..bench.alignment import faults as named
from ..bench.alignment.colours import order_by_detail
from ..bench.alignment.faults import Fault
from ..bench.alignment.fitting import half_turned
from ..bench.alignment.parallax import is_in_order
from ..bench.alignment.sighting import CROP_PX, FITS, OUT_OF_REACH, Sighting, can_be_sighted, sight
from ..bench.alignment.standing import Standing, standing_of
from ..bench.survey.centring import recentred
from ..bench.survey.fit import SurveyFit
from ..bench.survey.pose import fit_pose
from ..bench.survey.suspects import PATCH_PX, likeliest_mistake
from ..bench.survey.texture import has_texture, is_mosaic
from ..numerics.parallel import core_count
from ..optics.description import Optics
from ..optics.view import View, centre_of
from ..profile import Profile
from ..storage.capture import Capture
from .described import Described, may_be_cut, profile_optics
from .reading import MOSAIC, middle_crop, read_views
from .surveying import Survey
from .trail import Remarks

SIGHTED_PX = 192
_QUICK_APERTURE_ERROR = 0.06  # of the NA that a sighting finds
_SURVEYED_PARTING_NA = 0.001
_SUSPECT_MISFIT, _SUSPECT_ODDS = 0.5, 1.3
_MOST_CLIPPED = 0.05
BLANK = "The frames show too little to tell. Bring edges that run both ways to the middle of the field, near focus."
_NO_FIT = (
    "At no focus do the frames fit these LED directions, and none of the usual mistakes explains it. "
    "Check the LEDs' order in the profile, or run `fpt wiring`."
)


@dataclass(frozen=True)
class Diagnosis:
    """With no sighting and no fault, `silence` says why nothing can be told."""

    sighting: Sighting | None = None
    standing: Standing | None = None
    wiring: tuple[Fault, ...] = ()  # or whatever else keeps the frames from fitting as they are described
    alignment: tuple[Fault, ...] = ()
    scale: tuple[Fault, ...] = ()
    silence: str = BLANK

    @property
    def faults(self) -> list[Fault]:
        """In the order in which to mend them."""
        return [*self.wiring, *named.guided(list(self.alignment)), *self.scale]


# A preview, its map and their warnings may each ask about the same frames.
_last_found = WeakKeyDictionary[Capture, tuple[tuple[Profile, float], Diagnosis]]()


def sighted(views: list[View], profile: Profile, crop_px: int = CROP_PX) -> Sighting | None:
    """Half a turn of the array fits as well. Of the two, it is that in which the colours focus as they are known to."""
    optics = profile_optics(profile)
    with threadpool_limits(1):
        found = sight(views, optics, may_be_cut(profile.optics.geometry, optics[0]), crop_px)
    if found and named.is_reversed(profile, np.array([each.focus_um for each in found.optics])):
        return replace(found, optics=list(map(half_turned, found.optics)))
    return found


def diagnose_views(views: list[View], profile: Profile, crop_px: int = CROP_PX) -> Diagnosis:
    """Of all of a bench's frames over a small region, in the profile's order."""
    if not can_be_sighted(views[0].frames.shape[1:], profile_optics(profile)[0]):
        return Diagnosis(silence=OUT_OF_REACH)
    clipped = max(0.0 if each.clipped is None else float(each.clipped.mean()) for each in views)
    if clipped > _MOST_CLIPPED:
        return Diagnosis(wiring=(Fault("unknown", f"{clipped:.0%} of the pixels are clipped. Shorten the exposure."),))
    if (sighting := sighted(views, profile, crop_px)) is None:
        return Diagnosis()
    if sighting.misfit > FITS:
        return Diagnosis(wiring=(named.NO_FIT,))
    standing = standing_of(sighting.optics, profile.leds.nominal_na, profile.optics.objective_na)
    if profile.optics.geometry != "reflection":  # a tilted slide does not turn the light
        standing = replace(standing, offset_na=standing.offset_na + standing.tilt_mrad / 500, tilt_mrad=0j)
    shows_aperture = standing.reaches_stop and not standing.is_ring_dark
    return Diagnosis(
        sighting,
        standing,
        tuple(named.wiring_faults(sighting, profile)),
        tuple(named.alignment_faults(standing, sighting.parting_na, sighting.unevenness_na, sighting.frame_of)),
        tuple(named.scale_faults(standing.objective_na, profile, _QUICK_APERTURE_ERROR) * shows_aperture),
    )


def diagnose_capture(capture: Capture, profile: Profile | None = None) -> Diagnosis:
    profile = profile or capture.some_profile()
    asked, optics = (profile, capture.pixel_size_um), profile_optics(profile)
    if capture not in _last_found or _last_found[capture][0] != asked:
        views = read_views(capture, middle_crop(capture, optics, SIGHTED_PX), optics)
        _last_found[capture] = asked, diagnose_views(views, profile)
    return _last_found[capture][1]


def surveyed_faults(
    survey: Survey, optics: list[Optics], profile: Profile, diagnosed: Callable[[], Diagnosis]
) -> list[Fault]:
    """Those that a survey has fitted, and so put right, on its way. `optics` are what it found.

    Where it cannot tell an offset from a tilt, the diagnosis is asked.
    """
    if not (survey.textured and may_be_cut(profile.optics.geometry, optics[0])):
        return []
    standing = standing_of(optics, profile.leds.nominal_na, profile.optics.objective_na)
    is_parted = survey.tilt_measured or (profile.calibration is not None and survey.centre_known)
    faults = named.alignment_faults(standing, _SURVEYED_PARTING_NA if is_parted else np.inf)
    if not is_parted and any(each.kind == "offset" for each in faults) and (found := diagnosed()).standing:
        faults = list(found.alignment)
    return named.turn_faults(fit_pose(profile.illumination_na[0], optics[0].entering_na)) + named.guided(faults)


def bench_remarks(capture: Capture, described: Described, survey: Survey) -> Remarks:
    """For a result. A sample's tilt is no mistake there, and what its calibration has said is not said again."""
    profile, optics = described.profile or capture.some_profile(), survey.across.at(centre_of(survey.main_window))
    if survey.fit is None or not survey.textured or seems_swapped(survey.fit):  # that would mimic other faults
        return Remarks()
    diagnosed = partial(diagnose_capture, capture, profile)
    if survey.fit.misfit > FITS:
        return Remarks(notes=[each.words for each in named.guided(list(diagnosed().alignment))])
    told, doubts = {"tilt"}, []
    if named.is_reversed(profile, np.array([each.focus_um for each in optics])):
        doubts = [named.sign_fault(profile)]
        if named.turn_words(fit_pose(profile.illumination_na[0], optics[0].entering_na)):
            # The survey knows a turn only to within half a turn, and took the wrong one of the two.
            optics, told = list(map(half_turned, optics)), told | {"turn"}
            doubts = named.turn_faults(fit_pose(profile.illumination_na[0], optics[0].entering_na)) or doubts
    faults = surveyed_faults(survey, optics, profile, diagnosed)
    if profile.calibration:
        known = standing_of(profile_optics(profile), profile.leds.nominal_na, profile.optics.objective_na)
        told |= {each.kind for each in named.alignment_faults(known, 0.0)}
    if not described.held:
        faults += named.scale_faults(optics[0].objective_na, profile)
    return Remarks([each.words for each in doubts], [each.words for each in faults if each.kind not in told])


def seems_swapped(fit: SurveyFit) -> bool:
    return order_by_detail(fit.sites[0].views, fit.optics[0])[1] > _SUSPECT_ODDS


def may_be_miswired(survey: Survey) -> bool:
    """A preview, or a faint sample, can fit frames that are out of order tolerably well."""
    if survey.fit is None or not survey.textured:
        return False
    return survey.fit.misfit > _SUSPECT_MISFIT or seems_swapped(survey.fit)


def diagnose(capture: Capture, optics: list[Optics], solved: Described | None = None) -> list[str]:
    """Empty if the frames fit as they are described, or show too little to tell.

    With `solved`, a reconstruction has fitted them poorly, so the outer LEDs are looked into as well.
    """
    if min(capture.height, capture.width) < 48 or capture.leds < 5:
        return []
    views = read_views(capture, middle_crop(capture, optics, PATCH_PX), optics)
    if any(map(is_mosaic, views)):
        return [f"The frames {MOSAIC}"]
    optics, found = recentred(views, optics), Diagnosis()
    if not any(map(has_texture, views, optics)):
        return []
    if can_be_sighted(views[0].frames.shape[1:], optics[0]) and (solved or not any(map(is_in_order, views, optics))):
        found = diagnose_capture(capture, solved.profile if solved else None)
    miswired = [each.words for each in found.wiring if each.kind in ("order", "turn", "colours")]
    if found.sighting and capture.description()["devices"]:  # no import can have spoilt these frames
        return miswired
    with threadpool_limits(1), ThreadPoolExecutor(core_count()) as pool:
        frames = np.stack([view.frames for view in views])
        mistake = likeliest_mistake(frames, optics, capture.pixel_size_um, pool.map)
    if miswired and not any(option in (mistake or "") for option in ("--order", "--skip")):
        return miswired
    return [_NO_FIT] if mistake is None else [mistake] * bool(mistake)
