"""The application, and running it."""

import mimetypes
import os
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from fastapi.staticfiles import StaticFiles
from filelock import FileLock, Timeout

from ..errors import CancelledError, FptError, InputError
from ..profile import Profile
from ..storage.capture_writer import storable
from ..version import __version__
from .dataset_routes import dataset_routes
from .discovery import announce, daemon_token
from .guard import Guard
from .instrument_routes import instrument_routes
from .job_book import JobBook
from .joining_routes import joining_routes
from .measure_routes import measure_routes
from .messages import Problem
from .recipe_book import RecipeBook
from .recipe_routes import recipe_routes
from .refusals import NotFoundError, QueueFullError, plain_words
from .run_routes import run_routes
from .setup_routes import setup_routes
from .shelf import Shelf
from .station import Station
from .status_routes import status_routes
from .upload_routes import upload_routes
from .workers import Workers

_PAGE = Path(__file__).with_name("page")
_MOST_CONNECTIONS = 256
# Any other FptError is 409: the request is sound, and the instrument cannot do it now.
_STATUSES = ((NotFoundError, 404), (InputError, 422), (QueueFullError, 429), (FptError, 409))


def _problem(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        field = storable(".".join(map(str, first["loc"])))
        return JSONResponse({"detail": storable(plain_words(first)), "field": field}, 422)
    return JSONResponse(
        {"detail": storable(str(error))}, next(status for kind, status in _STATUSES if isinstance(error, kind))
    )


def create_app(book: JobBook, shelf: Shelf, recipes: RecipeBook, station: Station, token: str) -> FastAPI:
    def authorise(given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]) -> None:
        if given is None or not secrets.compare_digest(given.credentials.encode(), token.encode()):
            raise HTTPException(
                401, "The token is missing or wrong. Set FPT_TOKEN to the daemon's.", {"WWW-Authenticate": "Bearer"}
            )

    # FastAPI's documentation pages would load scripts from the internet.
    app = FastAPI(title="fpt-instrument", version=__version__, docs_url=None, redoc_url=None)
    refusals: dict[int | str, Any] = {status: {"model": Problem} for status in (400, 401, 403, 404, 409, 413, 422, 429)}
    for router in (
        status_routes(book, shelf, station),
        instrument_routes(book, shelf, recipes, station),
        setup_routes(shelf, station),
        dataset_routes(book, shelf),
        measure_routes(shelf),
        recipe_routes(shelf, recipes),
        joining_routes(book, shelf, recipes),
        upload_routes(shelf, recipes),
        run_routes(book, shelf, recipes, station),
    ):
        app.include_router(router, prefix="/v1", dependencies=[Depends(authorise)], responses=refusals)
    for kind in (FptError, RequestValidationError):
        app.add_exception_handler(kind, _problem)
    app.add_api_route("/", lambda: FileResponse(_PAGE / "index.html"), include_in_schema=False)
    # Windows' registry can map .js to text/plain, which browsers will not run as a module.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/page", StaticFiles(directory=_PAGE))
    app.add_middleware(Guard)
    return app


def run_daemon(profile: Profile, data_dir: Path, port: int, say: Callable[[str], None]) -> None:
    """Until a signal stops it. Running jobs then go back to the queue, and the LEDs are left off."""
    token, shelf = daemon_token(), Shelf(data_dir)
    try:
        owner = FileLock(shelf.root / "daemon.lock").acquire(timeout=0)
    except Timeout as error:
        raise FptError(f"Another daemon is using {data_dir}. Stop it, or give another --data-dir.") from error
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise FptError(f"Port {port} is not free ({error.strerror}). Give another --port.") from error
    with owner, listener, suppress(CancelledError):
        shelf.clear_leftovers()
        book, station, url = (
            JobBook(shelf.root / "jobs"),
            Station(profile, shelf.root / "calibrated.toml"),
            f"http://127.0.0.1:{listener.getsockname()[1]}",
        )
        recipes = RecipeBook(shelf)
        workers = Workers(book, shelf, recipes, station)
        workers.start()
        presence = announce(url)
        try:
            # The token goes to a terminal only, and never into a service's log.
            say(
                f"Open {url}/"
                + (f"#token={quote(token)}" if os.isatty(2) else "")
                + f"\nData is kept in {shelf.root}. Ctrl-C stops the daemon."
            )
            if station.calibration_notice:
                say(station.calibration_notice)
            if station.problem:
                say(f"Waiting for the instrument: {station.problem}")
            config = uvicorn.Config(
                create_app(book, shelf, recipes, station, token),
                log_level="warning",
                limit_concurrency=_MOST_CONNECTIONS,
                timeout_graceful_shutdown=2,
            )
            uvicorn.Server(config).run([listener])
        finally:
            workers.stop()
            if presence:
                presence.release()
