"""Routes that bring a bench up, and remember how far that has come."""

import base64
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from ..acquisition.align_guide import AlignGuide
from ..acquisition.findings import AlignReading
from ..acquisition.focus_guide import CLOSE_ENOUGH_UM
from ..reporting.alignment import align_png, wiring_png, wiring_rows
from ..workflow.capturing import adjusted
from ..workflow.wiring import find_wiring
from .checklist import Checklist, Step, Tried
from .messages import Framing
from .shelf import Shelf
from .station import Station


class Outcome(BaseModel):
    steps: list[Step]
    png_base64: str | None = None
    profile_toml: str | None = Field(default=None, description="If the wiring is not the profile's: one that has it.")


def setup_routes(shelf: Shelf, station: Station) -> APIRouter:
    router, checklist = APIRouter(), Checklist(shelf.root / "checklist.json")

    def outcome(name: Tried, done: bool, findings: list[str], picture: bytes | None = None, **more: Any) -> Outcome:
        checklist.note(name, station.profile, done, findings)
        shown = picture and base64.b64encode(picture).decode()
        return Outcome(steps=checklist.steps(station.profile), png_base64=shown or None, **more)

    @router.post("/align")
    def align(request: Framing) -> AlignReading:
        with station.borrowed() as instrument:
            return AlignGuide(instrument, adjusted(station.profile, request.roi, request.exposure_ms)).read()

    @router.get("/setup")
    def steps() -> list[Step]:
        """The checklist, in order."""
        return checklist.steps(station.profile)

    @router.post("/setup/wiring")
    def try_wiring(request: Framing) -> Outcome:
        """The daemon keeps its profile. If the wiring differs, start it again with the one that this gives."""
        with station.let_go(), shelf.scratch() as folder:
            found = find_wiring(
                folder / "wired.toml", station.profile, roi=request.roi, exposure_ms=request.exposure_ms
            )
            text = (folder / "wired.toml").read_text(encoding="utf-8") if found["changes"] else None
        findings = [value for name, value in wiring_rows(found) if name in ("Changes", "")] + found["warnings"]
        return outcome("wiring", not text, findings, wiring_png(found), profile_toml=text)

    @router.post("/setup/doctor")
    def try_doctor() -> Outcome:
        """The alignment is the next step's to judge."""
        failed = [
            f"{each.name}: {each.detail}" for each in station.doctor() if not each.passed and each.name != "alignment"
        ]
        return outcome("doctor", not failed, failed or ["Every device works."])

    @router.post("/setup/align")
    def try_align(request: Framing) -> Outcome:
        reading = align(request)
        picture = align_png(reading) if reading.leds else None
        return outcome("align", reading.verdict == "good", reading.advice + reading.warnings, picture)

    @router.post("/setup/focus")
    def try_focus(request: Framing) -> Outcome:
        reading = station.focus(request)
        return outcome(
            "focus", reading.move_um is not None and abs(reading.move_um) < CLOSE_ENOUGH_UM, [reading.advice]
        )

    return router
