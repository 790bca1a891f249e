"""A SLURM job that runs one worker: its script, and the sbatch command that submits it."""

import contextlib
import shlex
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed.core import Status

from chunkworm.engine.cluster.options import SlurmOptions


@contextlib.contextmanager
def _without_new_signal_handlers() -> Iterator[None]:
    """Importing dask-jobqueue makes Ctrl-C exit silently with status 0, and outside the main thread fails trying."""
    install = signal.signal
    signal.signal = lambda *_: None  # type: ignore[assignment]
    try:
        yield
    finally:
        signal.signal = install


with _without_new_signal_handlers():
    from dask_jobqueue.slurm import SLURMCluster as SLURMCluster
    from dask_jobqueue.slurm import SLURMJob

_CONNECT_SECONDS = 120
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__USE_FILE_LOCKING": "False",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    # Tasks leave nothing in memory that could be spilled, so a worker that paused would pause for ever.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__SPILL": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__TARGET": "False",
}


def worker_lifetime(wall_seconds: int) -> tuple[float, float]:
    """When a worker retires, and by how much that may vary, so that they do not all go at once."""
    margin = min(300, max(30, wall_seconds / 10))  # to start Python, and to hand over
    stagger = wall_seconds / 20
    return wall_seconds - margin - stagger, stagger


def job_name(folder: Path) -> str:
    """All jobs of one run have this name, and no other job does."""
    return f"chunkworm-{folder.name.removeprefix('slurm-')}"


class WorkerJob(SLURMJob):
    """Users' text goes to sbatch as arguments, which no shell reads, and never into the script's directives."""

    def __init__(self, scheduler: str, name: str, *, options: SlurmOptions, folder: Path, **kwargs: Any) -> None:
        super().__init__(scheduler, name, **kwargs)
        self.options, self.folder, self.security = options, folder, kwargs["security"]
        self.interface: str | None = kwargs["interface"]
        self.submit_command = shlex.join(["sbatch", *self._sbatch_arguments()])
        self.rejection: str | None = None
        """What sbatch said, if it refused the job."""

    def job_script(self) -> str:
        """The header and the prologue carry what the user's own dask-jobqueue configuration asks for."""
        prologue = getattr(self, "_job_script_prologue", None) or dask.config.get("jobqueue.slurm.job-script-prologue")
        exports = [f"export {name}={shlex.quote(value)}" for name, value in _ENVIRONMENT.items()]
        command = shlex.join(["exec", sys.executable, "-m", "distributed.cli.dask_worker", *self._worker_arguments()])
        return "\n".join([self.shebang, self.job_header, *(prologue or ()), *exports, command, ""])

    async def start(self) -> None:
        """A refusal is only noted, since a limit on jobs per user should not end a run that has some."""
        try:
            await super().start()
        except (RuntimeError, ValueError, OSError) as error:
            lines = str(error).rpartition("stderr:\n")[2].splitlines()
            reasons = (line.removeprefix("sbatch: ").removeprefix("error: ").rstrip(". ") for line in lines)
            self.rejection = "; ".join(filter(None, reasons)) or "sbatch gave no reason"
            self.status = Status.running

    async def close(self) -> None:
        """dask-jobqueue leaves the status as it was, and then cannot close a cluster while anything holds the job."""
        self.status = Status.closed
        await super().close()

    def last_words(self) -> str | None:
        """The end of the job's log, or None if it left none."""
        try:
            lines = (self.folder / f"{self.job_id}.log").read_text(errors="replace").splitlines()
        except OSError:
            return None
        lines = [line.strip() for line in lines if line.strip() and " - INFO - " not in line]
        return lines[-1] if lines else "nothing"

    def _sbatch_arguments(self) -> list[str]:
        options = self.options
        named = {
            "partition": options.partition,
            "account": options.account,
            "job-name": job_name(self.folder),
            "chdir": self.folder,
            "output": f"{str(self.folder).replace('%', '%%')}/%j.log",
            "nodes": 1,
            "ntasks": 1,
            "cpus-per-task": options.cores,
            "mem": f"{options.megabytes}M",
            "time": "{}:{:02}".format(*divmod(options.seconds, 60)),
        }
        given = [f"--{name}={value}" for name, value in named.items() if value is not None]
        return ["--parsable", *options.options, *given]

    def _worker_arguments(self) -> list[str]:
        lifetime, stagger = worker_lifetime(self.options.seconds)
        named = {
            "name": self.name,
            "nthreads": self.options.cores,
            "memory-limit": self.options.megabytes << 20,
            "lifetime": f"{lifetime}s",
            "lifetime-stagger": f"{stagger}s",
            "death-timeout": _CONNECT_SECONDS,
            "local-directory": self.folder,
            "interface": self.interface,
            "protocol": "tls",
            "tls-ca-file": self.security.tls_ca_file,
            "tls-cert": self.security.tls_worker_cert,
            "tls-key": self.security.tls_worker_key,
            "dashboard-address": "127.0.0.1:0",  # a worker always opens an HTTP port, which TLS does not guard
        }
        given = [f"--{name}={value}" for name, value in named.items() if value is not None]
        return [self.scheduler, "--no-nanny", "--no-dashboard", *given]
