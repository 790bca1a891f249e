"""Where the tasks run: on this machine's cores, or on a `distributed` cluster."""

import contextlib
from collections.abc import Iterator
from typing import Any

from dask.system import CPU_COUNT

from chunkworm.errors import UsageError
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.runner import Runner, local_runner

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def open_runner(workers: int | None, scheduler: Any, reporter: Reporter) -> Iterator[Runner]:
    """`scheduler` is a cluster's address, a `distributed.Client`, or None for `workers` threads (default: all cores)."""
    if workers is not None and workers < 1:
        raise UsageError(f"The number of workers is {workers} but should be at least 1.")
    if scheduler is None:
        with local_runner(workers or CPU_COUNT, reporter) as runner:
            yield runner
        return
    with _connect(scheduler) as client:
        yield Runner(max(1, sum(client.nthreads().values())), reporter, client=client)


def _connect(scheduler: Any) -> contextlib.AbstractContextManager[Any]:
    from distributed import Client

    if isinstance(scheduler, Client):
        return contextlib.nullcontext(scheduler)
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or leave out --scheduler."
        ) from None
