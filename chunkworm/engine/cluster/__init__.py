"""Where the tasks run: on this machine's cores, on a running `distributed` cluster, or on one started through SLURM."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from chunkworm.core.errors import UsageError
from chunkworm.engine.cluster.options import SlurmOptions
from chunkworm.engine.progress import Reporter

if TYPE_CHECKING:
    from chunkworm.engine.runner import Runner

__all__ = ["SlurmOptions", "open_runner"]


@contextlib.contextmanager
def open_runner(
    workers: int | None, scheduler: Any, reporter: Reporter, slurm: SlurmOptions | None = None
) -> Iterator["Runner"]:
    """Threads of this machine (`workers` of them; default: all cores), unless `scheduler` or `slurm` is given.

    `scheduler` is a cluster's address, its scheduler file, or a `distributed.Client`, which is left open.
    """
    from dask.system import CPU_COUNT

    from chunkworm.engine.runner import local_runner
    from chunkworm.engine.worker import one_thread_per_library

    if workers is not None and workers < 1:
        raise UsageError(f"The number of workers is {workers} but should be at least 1.")
    if scheduler is not None and slurm is not None:
        raise UsageError("--scheduler uses a running cluster and --slurm starts one. Give only one of them.")
    if scheduler is None and slurm is None:
        opened = local_runner(workers or CPU_COUNT, reporter)
    else:
        from chunkworm.engine.cluster.remote import scheduler_runner, slurm_runner

        if workers is not None:
            reporter.warn("--workers counts this machine's cores, so it has no effect on a cluster.")
        opened = scheduler_runner(scheduler, reporter) if slurm is None else slurm_runner(slurm, reporter)
    with one_thread_per_library, opened as runner:
        yield runner
