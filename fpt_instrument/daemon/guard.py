"""Keeping other web pages, and oversized requests, away from the API."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .messages import MAX_BODY_BYTES

_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "[::1]")
_VIEWERS_STYLE = "sha256-9xTiqzfwFaL2SGb1rmr8gysEwVVjIvqWAgmZgqFqpEE="  # the one rule that OpenSeadragon adds
_RESPONSE_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'self'; img-src 'self' data:; style-src 'self' '{_VIEWERS_STYLE}'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _refusal(headers: Headers) -> tuple[int, str] | None:
    host = headers.get("host", "").lower()
    name, _, port = host.rpartition(":")
    # Any other name means that a site has pointed its own DNS name at this machine.
    if (name if port.isdigit() else host) not in _LOOPBACK_NAMES:
        return 403, "The Host header must name this machine's loopback address."
    if headers.get("origin", f"http://{host}").lower() != f"http://{host}":
        return 403, "Requests from other web pages are refused."
    return None


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # These routes stream a file to disk once the token is checked, and have a limit of their own.
        is_upload = scope["method"] == "POST" and scope["path"].startswith("/v1/uploads/")
        refusal, body, more = _refusal(Headers(scope=scope)), b"", not is_upload
        while more and refusal is None:
            message = await receive()
            body, more = body + message.get("body", b""), message.get("more_body", False)
            if len(body) > MAX_BODY_BYTES:
                refusal = 413, f"A request may have at most {MAX_BODY_BYTES:,} bytes."
        if refusal is not None:
            return await JSONResponse({"detail": refusal[1]}, refusal[0])(scope, receive, send)
        unread: list[Message] = [] if is_upload else [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        return await self._app(scope, replay, send_with_headers)
