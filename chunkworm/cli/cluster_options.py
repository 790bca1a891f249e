"""The flags that send a run to a cluster. Each is None or False unless the user gives it."""

from typing import Annotated, Any

import typer

from chunkworm.core.errors import UsageError
from chunkworm.engine.cluster.options import SlurmOptions


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Scheduler = Annotated[
    str | None,
    _flag(
        "--scheduler", "ADDRESS", "Run on this Dask cluster: an address such as tcp://host:8786, or a scheduler file."
    ),
]
Slurm = Annotated[bool, typer.Option("--slurm", help="Run on workers that are submitted to SLURM as they are needed.")]
SlurmJobs = Annotated[int | None, _flag("--slurm-jobs", "N", f"Most jobs at a time. Default: {SlurmOptions.jobs}.")]
SlurmCores = Annotated[int | None, _flag("--slurm-cores", "N", f"Cores of each job. Default: {SlurmOptions.cores}.")]
SlurmMemory = Annotated[
    str | None, _flag("--slurm-memory", "SIZE", "Memory of each job, such as 16G. Default: 2G for each core.")
]
SlurmTime = Annotated[
    str | None,
    _flag(
        "--slurm-time",
        "WALLTIME",
        "Of each job, as sbatch reads it: minutes, H:MM:SS or DAYS-H:MM:SS. The run may be longer. "
        f"Default: {SlurmOptions.time}.",
    ),
]
SlurmPartition = Annotated[str | None, _flag("--slurm-partition", "NAME", "Partition for the jobs.")]
SlurmAccount = Annotated[str | None, _flag("--slurm-account", "NAME", "Account to charge.")]
SlurmInterface = Annotated[
    str | None, _flag("--slurm-interface", "NAME", "Network interface that joins this machine to the nodes, as ib0.")
]
SlurmOption = Annotated[
    list[str] | None, _flag("--slurm-option", "OPTION", "One more option for sbatch, as --qos=short. May be repeated.")
]


def slurm_options(
    slurm: bool,
    jobs: int | None = None,
    cores: int | None = None,
    memory: str | None = None,
    time: str | None = None,
    partition: str | None = None,
    account: str | None = None,
    interface: str | None = None,
    option: list[str] | None = None,
) -> SlurmOptions | None:
    """What `--slurm` and the `--slurm-*` flags ask for, to be passed to `open_runner`."""
    values = {
        "jobs": jobs,
        "cores": cores,
        "memory": memory,
        "time": time,
        "partition": partition,
        "account": account,
        "interface": interface,
        "option": option or None,
    }
    given: dict[str, Any] = {name: value for name, value in values.items() if value is not None}
    if slurm:
        return SlurmOptions(options=given.pop("option", ()), **given)
    if given:
        raise UsageError(f"--slurm-{next(iter(given))} has no effect without --slurm. Add --slurm, or leave it out.")
    return None
