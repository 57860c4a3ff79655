"""Routes that measure one result, and look after what is kept with it."""

import threading

from fastapi import APIRouter

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..reporting import answers, tables
from ..storage.kept import Kept, kept_with
from ..storage.maps.reading import open_map
from ..workflow.keeping import change_kept, dated, keep_with
from ..workflow.maps import renamed, source_of
from ..workflow.measuring import carry_out, entry_for
from .instrument_routes import Id
from .layers import ground_png_base64, heights_in, missing_samples
from .messages import KeptChange, Measurement, MeasureRequest
from .shelf import Shelf

_TABLES = {"features": tables.features_csv, "defects": tables.defects_csv}


def heights_of(shelf: Shelf, dataset_id: str) -> HeightMap:
    return heights_in(shelf.existing(dataset_id, "result.h5"))


def _golden_die(shelf: Shelf, request: MeasureRequest) -> HeightMap | None:
    if request.golden is None:
        return None
    if request.measure.kind != "defects":
        raise InputError("Only defects are measured against a golden die. Leave `golden` out.")
    return renamed(open_map(shelf.existing(request.golden, "result.h5")), shelf.name_of(request.golden) or "Unnamed")


def _keep_once(heights: HeightMap, entry: Kept, is_titled: bool) -> int:
    """Returns its number. The one that is there may have been given a name since."""
    data = Kept.model_validate_json(entry.model_dump_json()).data  # as it reads back
    for each in kept_with(heights.source):
        if each.data == data and each.data_digest == heights.digest and (each.title == entry.title or not is_titled):
            return each.number
    keep_with(heights, entry)
    return next(each.number for each in reversed(kept_with(heights.source)) if each.data == data)


def measure_routes(shelf: Shelf) -> APIRouter:
    router, keeping = APIRouter(prefix="/datasets/{dataset_id}"), threading.Lock()

    @router.post("/measure")
    def measure(dataset_id: Id, request: MeasureRequest) -> Measurement:
        heights, kind, number = heights_of(shelf, dataset_id), request.measure.kind, None
        found = carry_out(heights, request.measure, golden=_golden_die(shelf, request))
        if request.keep:
            with keeping:
                number = _keep_once(heights, entry_for(request.measure, found, request.title), bool(request.title))
            shelf.changed()
        return Measurement(
            answer=found,
            rows=answers.answer_rows(kind, found),
            budget_rows=answers.budget_rows(found) if "budget" in found else [],
            csv=_TABLES[kind](found) if kind in _TABLES else None,
            ground_png_base64=ground_png_base64(found),
            missing=missing_samples(found),
            number=number,
        )

    @router.get("/measurements")
    def kept(dataset_id: Id, removed: bool = False) -> list[Kept]:
        source = source_of(shelf.existing(dataset_id, "result.h5"))
        return dated(kept_with(source, removed), source, lambda: heights_of(shelf, dataset_id).digest)

    @router.post("/measurements/{number}")
    def change(dataset_id: Id, number: int, request: KeptChange) -> list[Kept]:
        """Name one, remove it or restore it."""
        change_kept(heights_of(shelf, dataset_id), number, request.model_dump(exclude_none=True))
        shelf.changed()
        return kept(dataset_id)

    return router
