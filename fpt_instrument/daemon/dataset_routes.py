"""Routes that read what has been captured."""

import base64
import threading
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import FileResponse

from ..errors import InputError
from ..metrology.profiles import line_profile, step_height
from ..profile import roi_problem
from ..storage.result import Result
from ..workflow.exchanging import export
from .instrument_routes import Id
from .messages import Dataset, FileName, HeightMap, LineMeasurement, LineRequest, MapRequest
from .shelf import Shelf

_MAP_PX = 1000
_EXPORTS = ("height.x3p", "height.gsf", "height.tif", "height.csv")


def dataset_routes(shelf: Shelf) -> APIRouter:
    router, exporting = APIRouter(prefix="/datasets"), threading.Lock()

    @router.get("")
    def datasets(
        offset: Annotated[int, Query(ge=0)] = 0, limit: Annotated[int, Query(ge=1, le=500)] = 50
    ) -> list[Dataset]:
        """Newest first."""
        return shelf.newest(offset, limit)

    @router.get("/{dataset_id}")
    def dataset(dataset_id: Id) -> Dataset:
        return shelf.dataset(dataset_id)

    @router.get(
        "/{dataset_id}/files/{name}",
        response_class=FileResponse,
        responses={200: {"content": {"application/octet-stream": {}}}},
    )
    def download(dataset_id: Id, name: FileName) -> FileResponse:
        """The height exports are made when they are first asked for."""
        if name in _EXPORTS:
            with exporting:
                if not (path := shelf.path(dataset_id, name)).exists():
                    export(shelf.existing(dataset_id, "result.h5"), path)
        return FileResponse(
            shelf.existing(dataset_id, name), media_type="application/octet-stream", filename=f"{dataset_id}.{name}"
        )

    @router.post("/{dataset_id}/map")
    def height_map(dataset_id: Id, request: MapRequest) -> HeightMap:
        with Result(shelf.existing(dataset_id, "result.h5")) as result:
            x, y, width, height = roi = request.roi or (0, 0, result.shape[1], result.shape[0])
            if problem := roi_problem(roi, result.shape[1], result.shape[0]):
                raise InputError(f"On this map, {problem}.")
            stride = -(-max(width, height) // _MAP_PX)
            heights, doubts = (
                b"".join(
                    image[row, x : x + width][::stride].astype(kind).tobytes() for row in range(y, y + height, stride)
                )
                for image, kind in ((result.height_nm, "<f4"), (result.file["doubt"], "u1"))
            )
            return HeightMap(
                roi=roi,
                stride=stride,
                rows=-(-height // stride),
                columns=-(-width // stride),
                pixel_size_um=result.pixel_size_um,
                height_nm_base64=base64.b64encode(heights).decode(),
                doubt_base64=base64.b64encode(doubts).decode(),
            )

    @router.post("/{dataset_id}/line")
    def measure_line(dataset_id: Id, request: LineRequest) -> LineMeasurement:
        with Result(shelf.existing(dataset_id, "result.h5")) as result:
            profile = line_profile(result, request.line_um)
        try:
            return LineMeasurement(profile=profile, step=step_height(profile), why_no_step=None)
        except InputError as error:
            return LineMeasurement(profile=profile, step=None, why_no_step=str(error))

    return router
