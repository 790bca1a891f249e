"""What to ask SLURM for. Nothing heavy is imported here, so that the command line can read the defaults."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from chunkworm.core.errors import UsageError

_MEGABYTES_PER_CORE = 2048
_MEGABYTES = {"M": 1, "G": 1 << 10, "T": 1 << 20}
_LEAST_MEGABYTES_PER_CORE = 256
_LEAST_SECONDS = 120
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", re.IGNORECASE)
_TIME = re.compile(r"(?:(\d+)-)?(\d+(?::\d+){0,2})")
_LONG_OPTION = re.compile(r"--[a-z][a-z-]*(=.*)?", re.DOTALL)
_OWN_FLAGS = {
    "--cpus-per-task": "--slurm-cores",
    "--mem": "--slurm-memory",
    "--mem-per-cpu": "--slurm-memory",
    "--time": "--slurm-time",
    "--array": "--slurm-jobs",
    "--ntasks": "--slurm-jobs",
    "--nodes": "--slurm-jobs",
}
_RESERVED = ("--job-name", "--output", "--error", "--chdir", "--wrap", "--wait", "--test-only", "--clusters")


@dataclass(frozen=True, kw_only=True)
class SlurmOptions:
    """The jobs that a run submits to SLURM. Give it to `run` or `run_batch` as `slurm=`.

    Each field is the `--slurm-*` flag of the same name.

    Parameters
    ----------
    jobs : int
        The most jobs at a time. Each job is one worker. Fewer run while there is less to do.
    cores : int
        The cores of each job.
    memory : str, optional
        The memory of each job, such as "16G". The default is 2G for each core.
    time : str
        The wall time of each job, in any of sbatch's forms, and at least 2 minutes. Jobs are replaced as they end,
        so the run may take longer.
    partition : str, optional
        The partition for the jobs.
    account : str, optional
        The account to charge.
    interface : str, optional
        The network interface, such as "ib0", over which this machine and the nodes reach each other.
    options : sequence of str
        More long options for sbatch, such as "--qos=short".

    Examples
    --------
    >>> import chunkworm
    >>> options = chunkworm.SlurmOptions(jobs=20, cores=4, time="1:30:00")
    >>> options.seconds, options.megabytes
    (5400, 8192)
    """

    jobs: int = 8
    cores: int = 4
    memory: str | None = None
    time: str = "2:00:00"
    partition: str | None = None
    account: str | None = None
    interface: str | None = None
    options: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", (self.options,) if isinstance(self.options, str) else tuple(self.options))
        for name in ("jobs", "cores"):
            if getattr(self, name) < 1:
                raise UsageError(f"--slurm-{name} is {getattr(self, name)} but should be at least 1.")
        if self.megabytes < _LEAST_MEGABYTES_PER_CORE * self.cores:
            raise UsageError(
                f"--slurm-memory {self.memory} is too little for a job of {self.cores} cores. Allow about 2G a core."
            )
        if self.seconds < _LEAST_SECONDS:
            raise UsageError(f"--slurm-time {self.time} leaves a job no time to work. Allow at least 2 minutes.")
        for option in self.options:
            _check_option(option)

    @property
    def megabytes(self) -> int:
        """The memory of each job, in binary megabytes as in SLURM."""
        if self.memory is None:
            return _MEGABYTES_PER_CORE * self.cores
        if not (match := _SIZE.fullmatch(str(self.memory))):
            raise UsageError(f"--slurm-memory is {self.memory!r} but should be a size with a unit, such as 16G.")
        return int(float(match[1]) * _MEGABYTES[match[2].upper()])

    @property
    def seconds(self) -> int:
        """The wall time of each job, in seconds."""
        if not (match := _TIME.fullmatch(str(self.time))):
            raise UsageError(f"--slurm-time is {self.time!r} but should be minutes, HH:MM:SS or DAYS-HH:MM:SS.")
        parts = [int(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
        return int(match[1] or 0) * 86400 + sum(part * unit for part, unit in zip(parts, units, strict=False))


def _check_option(option: str) -> None:
    if not _LONG_OPTION.fullmatch(option):
        raise UsageError(f"--slurm-option is {option!r} but should be one long option of sbatch, such as --qos=short.")
    name = option.partition("=")[0]
    if name in _RESERVED:
        raise UsageError(f"With --slurm-option {name}, chunkworm could not follow its jobs. Leave it out.")
    if flag := _OWN_FLAGS.get(name):
        raise UsageError(f"The workers must know what --slurm-option {name} would change. Use {flag} instead.")
