"""A stage: the one declaration from which fingerprints, checkpoints, progress and the Dask graph follow."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from chunkworm.engine.store import Arrays, Record, WorkStore
from chunkworm.engine.worker import Buffers

if TYPE_CHECKING:
    import dask.array as da

    from chunkworm.engine.progress import Reporter
    from chunkworm.engine.runner import Runner

Result = TypeVar("Result")


class Partition(NamedTuple):
    """One task's share of a stage."""

    key: object
    """Names the task's record. The same key must mean the same work in every run."""
    size: int
    """Its share of the progress bar."""
    work: Any
    """What the task is given."""


class Setting(NamedTuple):
    """Stands in fingerprints for parameters whose spelling does not matter. None and False are left out."""

    name: str
    value: Callable[[Any], Any]
    reads: tuple[str, ...] = ()


def nothing(_: object) -> None:
    """An `otherwise` that is known to need none of its stage's inputs."""


class Bulk(NamedTuple):
    """A group inside a stage's section. It is deleted once all stages of the run that consume it are done."""

    stage: "Stage[Any]"
    name: str


@dataclass(frozen=True)
class Output:
    """A stage's file."""

    suffix: str
    write: "Callable[[Driver, Path, dict[str, str]], Any]"
    """Writes the file, whole or not at all, with the given stamp. What it returns is the stage's result."""
    steps: tuple[str, ...] = ()
    """The steps that its stamp lists, so that a file can have come further than was asked."""
    accompanies: "Stage[Any] | None" = None
    """Another output, whose stamp this one shares, and with which it is always written again."""


@dataclass(frozen=True, eq=False, repr=False)
class Stage(Generic[Result]):
    """A step of an analysis. One with no functions has its result given."""

    name: str
    inputs: "tuple[Stage[Any], ...]" = ()
    """It may read the results and records of these, and of all stages behind them."""
    params: tuple[str | Setting, ...] = ()
    """Its functions see no other parameters."""
    steps: tuple[str, ...] = ()
    """The user's names for what it does."""
    partition: "Callable[[Driver], Iterable[Partition] | da.Array] | None" = None
    """Cuts the work. For a Dask array, each task is given the index at which its block starts, and the block."""
    task: Callable[[Any, Any], Arrays] | None = None
    """Turns a `Context` and a partition's work into a record. Without `partition`, the driver runs it once."""
    result: "Callable[[Driver], Result] | None" = None
    """Runs on the driver, after any tasks."""
    otherwise: "Callable[[Driver], Result] | None" = None
    """Makes the stage optional: this is its result when none of its steps is asked for."""
    is_shared: bool = False
    """Whether the result is small, and is sent to the tasks of later stages."""
    unit: str = "rows"
    per_task: int = 1
    """How many partitions may share a Dask task, since the scheduler's time is serial. Aim at half a second."""
    consumes: tuple[Bulk, ...] = ()
    output: Output | None = None

    def __repr__(self) -> str:
        return f"Stage({self.name!r})"

    @property
    def file(self) -> Output:
        """The output of a stage that must have one."""
        assert self.output is not None, self
        return self.output

    @property
    def is_given(self) -> bool:
        return not (self.task or self.result or self.output)

    @functools.cached_property
    def lineage(self) -> "tuple[Stage[Any], ...]":
        """All stages behind this one, and itself, each after its inputs."""
        return (*dict.fromkeys(each for stage in self.inputs for each in stage.lineage), self)

    def is_on(self, steps: Iterable[str]) -> bool:
        """Whether it has work to do when these steps are asked for."""
        return not (self.steps and (self.otherwise or self.output)) or not set(self.steps).isdisjoint(steps)

    def declared(self, params: Any) -> Any:
        """Those of `params` that it may read."""
        names = [name for each in self.params for name in ((each,) if isinstance(each, str) else each.reads)]
        return _DeclaredParams(**{name: getattr(params, name) for name in names})


class _DeclaredParams(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the stage reads the parameter {name}, and must declare it")

    def model_copy(self, *, update: Mapping[str, Any]) -> "_DeclaredParams":
        return _DeclaredParams(**{**vars(self), **update})


@dataclass(frozen=True)
class Context:
    """What a task sees. It pickles small."""

    params: Any
    store: WorkStore
    """The stage's own section, for records beside those that its tasks return."""
    _stores: Mapping[str, WorkStore]
    _result_of: Callable[[str], Any]
    wanted: frozenset[str]
    """The names of the stage's own `Bulk` that this run has a use for."""
    buffers: Buffers = field(default_factory=Buffers, kw_only=True)

    def __getitem__(self, stage: Stage[Result]) -> Result:
        """The result of a stage behind this one. A task has only those that are shared."""
        return self._result_of(stage.name)

    def store_of(self, stage: Stage[Any]) -> WorkStore:
        """The records of a stage behind this one, by their partitions' keys."""
        return self._stores[stage.name]


@dataclass(frozen=True)
class Driver(Context):
    """What a stage's functions on the driver see."""

    runner: "Runner"
    steps: tuple[str, ...]
    """Those that are asked for, and that this stage or one behind it does."""
    all_params: Any
    """For warnings and for provenance. A result must not depend on them."""
    partitions: list[Partition] = field(default_factory=list)

    @property
    def reporter(self) -> "Reporter":
        return self.runner.reporter

    @property
    def records(self) -> list[Record]:
        """What the tasks returned, in the order of `partitions`."""
        return [self.store.record(partition.key) for partition in self.partitions]
