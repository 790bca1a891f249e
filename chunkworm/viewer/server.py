"""Serves a library on loopback, from a thread of its own."""

import contextlib
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from typing import NamedTuple

import uvicorn

from chunkworm.core.errors import UsageError
from chunkworm.viewer.app import create_app
from chunkworm.viewer.library import Library

LOOPBACK = "127.0.0.1"
_LAST_REQUESTS_SECONDS = 3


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
    with listener:
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
            library.close()
