"""The driver's line to a scheduler. No call on it waits beyond Ctrl-C or the loss of the scheduler."""

import asyncio
import concurrent.futures
import contextlib
import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from distributed import Client
from distributed.utils import silence_logging_cmgr

from chunkworm.core.errors import ClusterError, UsageError

TICK_SECONDS = 0.2
_CONNECT_SECONDS = 10
_SILENCE_SECONDS = 300
_CLOSE_SECONDS = 5


class Connection:
    """Makes calls on the client's event loop for any number of threads."""

    def __init__(self, client: Client, interrupted: threading.Event) -> None:
        self.client: Any = client
        self.address = self.client.scheduler.address
        self.interrupted = interrupted

    def start(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> concurrent.futures.Future[Any]:
        """Call one of the client's methods without waiting. On the event loop they return awaitables."""

        async def call() -> Any:
            return await method(*args, **kwargs)

        return asyncio.run_coroutine_threadsafe(call(), self.client.loop.asyncio_loop)

    def call(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Call one of the client's methods, and wait while there is hope of an answer."""
        self.check()
        answer, deadline = self.start(method, *args, **kwargs), time.monotonic() + _SILENCE_SECONDS
        try:
            while not concurrent.futures.wait([answer], TICK_SECONDS).done:
                self.check()
                if time.monotonic() > deadline:
                    raise self.lost()
            return answer.result()
        except OSError as error:
            raise self.lost() from error
        finally:
            answer.cancel()

    def check(self) -> None:
        if self.interrupted.is_set():
            raise concurrent.futures.CancelledError
        if not self.is_open:
            raise self.lost()

    @property
    def is_open(self) -> bool:
        return bool(self.client.status == "running")

    def lost(self) -> ClusterError:
        return ClusterError(
            f"The Dask scheduler at {self.address} stopped answering. "
            "Run the same command again when the cluster is back; it carries on from the finished chunks."
        )


class _TidyClient(Client):
    """A client that fails to connect is otherwise closed by the garbage collector, which can deadlock the next one."""

    def start(self, **kwargs: Any) -> None:
        try:
            super().start(**kwargs)
        except BaseException:
            with contextlib.suppress(Exception):
                self.close(timeout=_CLOSE_SECONDS)
            raise


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Client]:
    """A client for an address, a scheduler file or a cluster object. A caller's own client is left open."""
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise UsageError("The Dask client is closed or asynchronous. Pass an open, synchronous one.")
        yield scheduler
        return
    target = _address(scheduler) if isinstance(scheduler, str | os.PathLike) else scheduler
    with silence_logging_cmgr(logging.CRITICAL):  # its tracebacks would bury our message
        try:
            client = _TidyClient(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (TypeError, ValueError, RuntimeError) as error:
            raise UsageError(
                f"Cannot connect to the Dask scheduler {target}: {str(error).splitlines()[0].rstrip('.')}.\n"
                "Give an address such as tcp://host:8786. For tls://, set distributed.comm.tls in Dask's configuration."
            ) from None
        except OSError:
            raise UsageError(
                f"No Dask scheduler answers at {target}. Check the address and, for tls://, the credentials."
            ) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=_CLOSE_SECONDS)


def _address(scheduler: str | os.PathLike[str]) -> str:
    """Dask would wait for ever for a scheduler file that does not exist, so it is read here."""
    text = os.fspath(scheduler)
    has_port = ":" in os.path.splitdrive(text)[1] or "://" in text
    if isinstance(scheduler, str) and has_port and not os.path.isfile(text):  # noqa: PTH113 (never raises)
        return text
    try:
        return str(json.loads(Path(text).expanduser().read_bytes())["address"])
    except OSError as error:
        cause = f"no readable scheduler file ({error.strerror})"
    except (ValueError, KeyError, TypeError):
        cause = "no file that `dask scheduler --scheduler-file` wrote"
    raise UsageError(f"--scheduler {text!r} is no address such as tcp://host:8786, and {cause}.")
