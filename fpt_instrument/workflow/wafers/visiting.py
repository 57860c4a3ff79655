"""The instrument's part of a run: to each field in turn, focus, capture."""

import json
import math
import time
from collections.abc import Callable

from ...acquisition.autofocus import Autofocus
from ...acquisition.exposing import NoLightError
from ...acquisition.focus_surface import FocusSurface
from ...acquisition.runner import run_capture
from ...devices import Instrument
from ...devices.guarded_stage import GuardedStage, limits_of
from ...errors import InputError, PositionLostError
from ...pipeline.defocus import refocus_limit_um
from ...profile import Profile
from ...progress import Progress
from ...storage.capture_writer import add_warnings
from ...storage.files import patiently
from ...storage.run_ledger import FieldEntry, Focus, SiteEntry
from ..capturing import logged_in, lot_texts, stack_text
from .backlog import Backlog
from .book import RunBook

_SURE_UM = 1.0  # a blank site waits for the rest of the wafer, unless its focus is known as well as this
_SAME_PLACE_MM = 0.005
_TELLING_S = 0.05
_DARK = "No light came back from this site, so it was not captured. It may lie off the wafer."
_BLUR = (
    "This site could not be focused: its frames show detail, but no one focus within the range. "
    "Widen focus_range_um or, if the pattern repeats, narrow it."
)
_BLANK = "This site could not be focused: it is blank, and too few others were focused to tell its height."
_FROM_SURFACE = "This site is blank, so its focus was taken from the other sites, to ± {:.1f} µm."
_BY_HAND = "This site is blank, so its focus was left as the operator set it."


class Visitor:
    """`should_pause` is asked before each field."""

    def __init__(
        self, book: RunBook, profile: Profile, backlog: Backlog, progress: Progress, should_pause: Callable[[], bool]
    ) -> None:
        self._book, self._plan, self._profile, self._backlog = book, book.plan, profile, backlog
        self._progress, self._should_pause, self._told = progress, should_pause, 0.0
        self.is_paused = False
        fields = [field for site in book.ledger.sites for field in site.fields]
        places = [each.stage_mm for each in fields] + [each.stage_mm for each in self._plan.marks]
        self._surface, self._marked = FocusSurface(places), FocusSurface(places)
        self._marked.points = [
            (*each.stage_mm, each.focus_mm) for each in self._plan.marks if each.focus_mm is not None
        ]
        # A wafer whose marks have moved was loaded again, and lies at another height.
        self._surface.points = [
            each.taken_mm
            for each in fields
            if each.taken_mm
            and each.focus == "measured"
            and math.dist(each.taken_mm[:2], each.stage_mm) < _SAME_PLACE_MM
        ]
        self._texts = stack_text(self._plan.stack, profile)

    def _waiting(self, *_: object) -> None:
        """Where a run can be cancelled."""
        if time.monotonic() - self._told > _TELLING_S:
            self._told, sites = time.monotonic(), self._book.ledger.in_order
            self._progress("Capturing sites", sum(each.state != "planned" for each in sites), len(sites))

    def visit_all(self, instrument: Instrument, stage: GuardedStage) -> None:
        ledger, self._instrument, self._stage = self._book.ledger, instrument, stage
        self._autofocus = Autofocus(instrument, stage, self._profile, self._waiting)
        standard = self._plan.standard
        getattr(stage.driver, "lay_out", lambda *_: None)(
            [(each.die, each.stage_mm) for each in ledger.sites], standard and (standard.stage_mm, standard.height_nm)
        )
        self._start_mm = self._starting_z_mm()
        if stage.known_position() is None and stage.driver.can_home:
            stage.home(lambda: self._progress("Homing the stage", 0, 1))
            self._progress("Homing the stage", 1, 1)
        is_begun = any(field.taken_mm for site in ledger.sites for field in site.fields)
        if is_begun and not (stage.driver.can_home or stage.by_hand or any(stage.driver.position_mm())):
            raise PositionLostError(
                "The stage reads zero on every axis, as it does after it has been switched off. "
                "Reference it with its own software, and move it back over the wafer."
            )
        self._visit_each([] if is_begun else ledger.standards[:1], is_last_try=True)
        self._visit_each(self._visit_each(ledger.sites, stage.by_hand), is_last_try=True)
        self._visit_each(ledger.standards[1:], is_last_try=True)
        self._told = 0.0
        self._waiting()

    def _starting_z_mm(self) -> float:
        marked = [z for *_, z in self._marked.points]
        known = self._stage.known_position()
        earlier = [z for *_, z in self._surface.points]
        for each in (self._plan.focus_mm, *marked, self._stage.section.focus_mm, *earlier, known and known[2]):
            if each is not None:
                return each
        raise InputError(
            "The stage must be homed, and nothing says where focus lies from there. "
            "Give focus_mm in the plan, in its marks or in the profile's [stage]."
        )

    def _visit_each(self, sites: list[SiteEntry], is_last_try: bool) -> list[SiteEntry]:
        """Returns those that are to be tried again, once the wafer's shape is better known."""
        put_off = []
        for site in sites:
            for field in (each for each in site.fields if not each.taken_mm):
                if self.is_paused or self._should_pause():
                    self.is_paused = True
                    return []
                self._book.at = site.name
                self._backlog.await_room(self._waiting)
                try:
                    focus = self._focused(site, field, is_last_try)
                except NoLightError:
                    with self._book.changing():
                        site.reason = _DARK
                    break
                if focus:
                    self._capture(site, field, *focus)
            else:
                put_off += [site] * (site.state == "planned")
        return put_off

    def _expected(self, site: SiteEntry, field: FieldEntry) -> tuple[float, float]:
        """z in mm, and its uncertainty in µm."""
        z_mm, spread_um = self._start_mm, math.inf
        if self._stage.by_hand:
            z_mm = self._stage.position()[2]
        elif not site.die:
            assert self._plan.standard
            before = self._book.ledger.standards[0].fields[0].taken_mm
            z_mm = next(each for each in (before and before[2], self._plan.standard.focus_mm, z_mm) if each is not None)
        elif self._surface.points:
            z_mm, spread_um = self._surface.at(field.stage_mm)
        elif self._marked.points and self._plan.focus_mm is None:
            z_mm = self._marked.at(field.stage_mm)[0]
        low, high = limits_of(self._stage.section)[2]
        return min(max(z_mm, low), high), spread_um if low <= z_mm <= high else math.inf

    def _focused(self, site: SiteEntry, field: FieldEntry, is_last_try: bool) -> tuple[Focus, str] | None:
        """Leaves the stage where the field is to be captured, and says how that was found. None puts it off."""
        z_mm, spread_um = self._expected(site, field)
        if not self._plan.autofocus:
            self._stage.move_to((*field.stage_mm, z_mm), self._waiting)
            self._autofocus.meter.lit_frame()
            return "fixed", ""
        found, z_mm = self._autofocus.find(field.stage_mm, z_mm, self._plan.focus_range_um, spread_um)
        if found == "focus":
            self._surface.points += [(*field.stage_mm, z_mm)] * bool(site.die)
            return "measured", ""
        if not (is_last_try or (found == "blank" and spread_um < _SURE_UM)):
            return None
        self._stage.move_to((*field.stage_mm, z_mm), self._waiting)
        if found == "blur":
            return "failed", _BLUR
        if self._stage.by_hand:
            return "fixed", _BY_HAND
        is_near = spread_um < refocus_limit_um(self._profile.optics.objective_na) / 4
        return ("surface", _FROM_SURFACE.format(2 * spread_um)) if is_near else ("failed", _BLANK)

    def _capture(self, site: SiteEntry, field: FieldEntry, focus: Focus, remark: str) -> None:
        """A capture gets its name only once it is whole, and the stage is known to have stood still through it."""
        plan, position, path = self._plan, self._stage.position(), self._book.folder / field.capture
        texts = {"sample": site.name, "notes": plan.notes, "operator": plan.operator or logged_in()}
        texts |= {"site": site.site, "stage_mm": json.dumps(position), "focus": focus}
        texts |= lot_texts(plan.lot, plan.wafer, site.die) | (self._texts if site.die else {})
        taking = path.with_name(f".{path.name}")
        try:
            run = run_capture(self._instrument, self._profile, taking, texts=texts, force=True, progress=self._waiting)
            self._stage.require_still_at(position)
            add_warnings(taking, run.warnings)
            add_warnings(taking, [remark] * bool(remark), grave=focus == "failed")
            self._book.forget_maps(site, field)
            with self._book.changing():
                field.taken_mm, field.focus, field.remark, site.reason = position, focus, remark, ""
                site.state = "captured" if all(each.taken_mm for each in site.fields) else "planned"
            patiently(lambda: taking.replace(path))
        finally:
            taking.unlink(missing_ok=True)
        if site.state == "captured":
            self._backlog.add(site)
