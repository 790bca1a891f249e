"""The addresses that the viewer answers, served on loopback from a thread of its own."""

import contextlib
import functools
import json
import logging
import os
import re
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import uvicorn
from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.viewer import api, library_api, tuning_api
from chunkworm.viewer.library import Library
from chunkworm.viewer.recording import OpenRecording

MAX_BODY_BYTES = 1 << 16
_LOOPBACK_HOST = re.compile(
    r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.IGNORECASE
)  # a tunnel may change the port
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'self'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_CONTENT_ERRORS = (OSError, KeyError, IndexError, TypeError, ValueError, RuntimeError)  # h5py's, for damaged structure
_ENDPOINTS = (*api.ENDPOINTS, *tuning_api.ENDPOINTS)
LOOPBACK = "127.0.0.1"
_LAST_REQUESTS_SECONDS = 3


class Guard:
    """The page is at `/?token=TOKEN`, and all else below `/TOKEN/`. A cookie would be sent to every local port."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(*refusal) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[str, int] | None:
        headers, path = Headers(scope=scope), scope["path"]
        host = headers.get("host", "")
        if not _LOOPBACK_HOST.fullmatch(host):
            return "The viewer answers only as localhost. From another machine, use an SSH tunnel.", 403
        if headers.get("origin", f"http://{host}").lower() != f"http://{host}".lower():
            return "The viewer answers only its own page.", 403
        given = QueryParams(scope["query_string"]).get("token", "") if path == "/" else path[1:].partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token.encode()):
            return "The token is missing or wrong. Open the whole address that `chunkworm view` printed.", 403
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not length.isdecimal() or int(length) > MAX_BODY_BYTES:
            return f"A request must state its length, of at most {MAX_BODY_BYTES:,} bytes.", 413
        return None


def create_app(library: Library, token: str) -> ASGIApp:
    page = (STATIC / "index.html").read_text(encoding="utf-8").replace("{{token}}", token)
    assets = {path.name: path for path in STATIC.iterdir() if path.suffix in _MEDIA_TYPES}

    def asset(request: Request) -> Response:
        path = assets.get(request.path_params["name"])
        return (
            Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix]) if path else _error("No such file.", 404)
        )

    def opening(function: Callable[[OpenRecording, Any], Any], name: str) -> Callable[[int, Any], Any]:
        def answer(number: int, query: BaseModel) -> Any:
            if name == "edit":
                library.check_no_run(number)
            with library.using(number, looks_again=name == "description") as recording:
                return function(recording, query)

        return answer

    def listing(request: Request) -> Response:
        return _json(library_api.listing(library, request.query_params.get("known", "")))

    endpoints = [
        *((method, name, model, opening(function, name)) for method, name, model, function in _ENDPOINTS),
        *(
            (method, name, model, functools.partial(function, library))
            for method, name, model, function in library_api.ENDPOINTS
        ),
    ]
    routes = [
        Route("/static/{name}", asset),
        Route("/recordings", listing),
        *(
            Route(f"/recordings/{{number:int}}/{name}", _endpoint(library, model, function), methods=[method])
            for method, name, model, function in endpoints
        ),
    ]
    return Guard(Starlette(routes=[Route("/", lambda _: HTMLResponse(page)), Mount(f"/{token}", routes=routes)]), token)


def _endpoint(
    library: Library, model: type[BaseModel], function: Callable[[int, Any], Any]
) -> Callable[[Request], Awaitable[Response]]:
    def answer(number: int, query: BaseModel) -> Response:
        try:
            result = function(number, query)
            return result if isinstance(result, Response) else _json(result)
        except ChunkwormError as error:
            return _error(str(error), 422)
        except _CONTENT_ERRORS as error:
            logging.getLogger("chunkworm").debug("A request failed", exc_info=True)
            name, cause = library.recordings[number].name, f"{type(error).__name__}: {error}"
            return _error(f"A file of {name} cannot be used ({cause}). Copy it again, or analyse the video again.", 422)

    async def endpoint(request: Request) -> Response:
        if (number := request.path_params["number"]) >= len(library.recordings):
            return _error("This viewer has no such recording. Choose one from the list.", 404)
        try:
            is_posted = request.method == "POST"
            query = model.model_validate_json(await request.body()) if is_posted else model(**request.query_params)
        except ValidationError as error:
            fault = error.errors()[0]
            return _error(f"The request is wrong: {' '.join(map(str, fault['loc']))}: {fault['msg']}.", 400)
        return await run_in_threadpool(answer, number, query)

    return endpoint


def _json(content: Any, status: int = 200) -> Response:
    """In ASCII, since a file's name need not be valid text."""
    return Response(json.dumps(content, separators=(",", ":"), allow_nan=False), status, media_type="application/json")


def _error(message: str, status: int) -> Response:
    return _json({"error": message}, status)


class Address(NamedTuple):
    port: int
    token: str

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.port}/?token={self.token}"


@contextlib.contextmanager
def serving(library: Library, port: int = 0) -> Iterator[Address]:
    """Port 0 is any free one. The address answers as soon as it is given."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise UsageError(f"Cannot listen on port {port}: {cause}. Choose another with --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each small answer waits 40 ms for its end
    address = Address(listener.getsockname()[1], secrets.token_urlsafe(24))
    config = uvicorn.Config(
        create_app(library, address.token),
        log_config=None,
        log_level="error",
        access_log=False,  # it would hold the token
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=_LAST_REQUESTS_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="chunkworm-viewer", daemon=True)
    with listener, library.watching():
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
