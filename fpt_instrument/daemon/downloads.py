"""Files that are made for one request, and not kept."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fastapi.responses import Response, StreamingResponse

from .shelf import Shelf

_BINARY, _CHUNK_BYTES = "application/octet-stream", 2**20
GIVES_A_FILE: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": {_BINARY: {}}}}}


def made_file(shelf: Shelf, name: str, write: Callable[[Path], object]) -> Response:
    """The file goes once it is sent, or once the client has left."""

    def chunks() -> Iterator[bytes]:
        with held, path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk

    with ExitStack() as stack:
        write(path := stack.enter_context(shelf.scratch()) / name)
        held = stack.pop_all()
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Content-Length": str(path.stat().st_size)}
    return StreamingResponse(chunks(), media_type=_BINARY, headers=headers)
