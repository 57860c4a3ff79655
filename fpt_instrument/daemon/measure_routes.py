"""Routes that measure one result, and look after what is kept with it."""

from functools import lru_cache
from pathlib import Path

from fastapi import APIRouter

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.measurements.profiles import line_profile
from ..metrology.measurements.steps import step_along
from ..metrology.requests import StepRequest
from ..reporting import answers, tables
from ..storage.kept import Kept, kept_with
from ..storage.maps.reading import open_map
from ..workflow.keeping import change_kept, dated
from ..workflow.maps import source_of
from ..workflow.measuring import carry_out
from .instrument_routes import Id
from .layers import ground_png_base64
from .messages import KeptChange, LineMeasurement, LineRequest, Measurement, MeasureRequest
from .shelf import Shelf


@lru_cache(1)
def _last_map(path: Path, written_ns: int, size: int) -> HeightMap:
    """An operator asks many things of one map, and its scene is worked out once."""
    return open_map(path)


def heights_of(shelf: Shelf, dataset_id: str) -> HeightMap:
    status = (path := shelf.existing(dataset_id, "result.h5")).stat()
    return _last_map(path, status.st_mtime_ns, status.st_size)


def measure_routes(shelf: Shelf) -> APIRouter:
    router = APIRouter(prefix="/datasets/{dataset_id}")

    @router.post("/line")
    def measure_line(dataset_id: Id, request: LineRequest) -> LineMeasurement:
        heights = heights_of(shelf, dataset_id)
        profile = line_profile(heights, request.line_um)
        try:
            steps = step_along(heights, StepRequest(line_um=request.line_um)).steps
        except InputError as error:
            return LineMeasurement(profile=profile, step=None, why_no_step=str(error), warnings=heights.warnings)
        step = max(steps, key=lambda each: abs(each.step_height_nm))
        return LineMeasurement(profile=profile, step=step, why_no_step=None, warnings=heights.warnings)

    @router.post("/measure")
    def measure(dataset_id: Id, request: MeasureRequest) -> Measurement:
        found = carry_out(heights_of(shelf, dataset_id), request.measure, request.keep, request.title)
        if request.keep:
            shelf.changed()
        return Measurement(
            answer=found,
            rows=answers.answer_rows(request.measure.kind, found),
            budget_rows=answers.budget_rows(found) if "budget" in found else [],
            csv=tables.features_csv(found) if "features" in found else None,
            ground_png_base64=ground_png_base64(found),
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
