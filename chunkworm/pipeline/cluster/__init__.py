"""Where the tasks run: on this machine's cores, on a running `distributed` cluster, or on one started through SLURM."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from chunkworm.errors import UsageError
from chunkworm.pipeline.cluster.options import SlurmOptions
from chunkworm.pipeline.progress import Reporter

if TYPE_CHECKING:
    from chunkworm.pipeline.runner import Runner

__all__ = ["SlurmOptions", "open_runner"]


@contextlib.contextmanager
def open_runner(
    workers: int | None, scheduler: Any, reporter: Reporter, slurm: SlurmOptions | None = None
) -> Iterator["Runner"]:
    """`scheduler` is a cluster's address, a `distributed.Client`, or None for `workers` threads (default: all cores)."""
    from dask.system import CPU_COUNT
    from distributed import Client

    from chunkworm.pipeline.runner import Runner, local_runner

    if workers is not None and workers < 1:
        raise UsageError(f"The number of workers is {workers} but should be at least 1.")
    if scheduler is None:
        with local_runner(workers or CPU_COUNT, reporter) as runner:
            yield runner
        return
    is_open = isinstance(scheduler, Client)
    with contextlib.nullcontext(scheduler) if is_open else Client(scheduler, set_as_default=False) as client:
        yield Runner(max(1, sum(client.nthreads().values())), reporter, client=client)
