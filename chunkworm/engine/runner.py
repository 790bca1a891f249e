"""Maps tasks over blocks with Dask, on this machine's threads or on a cluster."""

import contextlib
import functools
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import dask.array as da
import dask.threaded
import numpy as np
import psutil
from dask.graph_manipulation import clone
from dask.optimization import cull
from dask.system import CPU_COUNT

from chunkworm.engine.fingerprints import file_identity
from chunkworm.engine.progress import Reporter
from chunkworm.engine.worker import TaskScope, one_thread_per_library, return_freed_memory

if TYPE_CHECKING:
    from chunkworm.engine.cluster.workers import WorkerPool

_AMPLE_MEMORY = 4 << 30  # for one task

Item = TypeVar("Item")
Result = TypeVar("Result")
Graph = dict[Any, Any]
GraphMaker = Callable[[Any, Sequence[int]], tuple[Graph, list[Any]]]
"""Maps a task over the partitions at some places, and gives the graph and their keys.

All keys are new each time: a scheduler that has lost one with its worker would fail each new try at once.
"""


@dataclass(frozen=True)
class Runner:
    """Runs one task per block and returns the results in order. Tasks take paths and ranges, and return little.

    With neither a pool nor a client, tasks run one by one in the calling thread. Threads may share a runner.
    """

    workers: int = 1
    reporter: Reporter = field(default_factory=Reporter)
    pool: ThreadPoolExecutor | None = None
    client: Any = None
    memory: int = 4 << 30
    """The bytes that one task may use."""
    interrupted: threading.Event = field(default_factory=threading.Event)
    """Set this to stop the tasks of every recording."""
    worker_pool: "WorkerPool | None" = None
    """The client's workers."""
    spare_threads: int = 0

    def __post_init__(self) -> None:
        if self.client is not None and self.worker_pool is None:
            from chunkworm.engine.cluster.connection import Connection
            from chunkworm.engine.cluster.workers import WorkerPool

            object.__setattr__(
                self, "worker_pool", WorkerPool(Connection(self.client, self.interrupted), self.reporter)
            )

    def map(
        self,
        label: str,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        sizes: Sequence[int],
        unit: str,
        due: Sequence[int] | None = None,
    ) -> list[Result]:
        """Call `task` on each item, or on those at the places `due`, as the partitions of a Dask dataframe.

        `sizes` are the items' shares of the progress bar, counted in `unit`.
        """
        due = range(len(items)) if due is None else due
        tables = self._compute(label, functools.partial(_partition_graph, label, items, sizes), task, sizes, unit, due)
        return [table["result"].iat[0] for table in tables]

    def map_blocks(
        self, label: str, task: Callable[[int, Any], None], array: da.Array, unit: str, due: Sequence[int]
    ) -> None:
        """Call `task` with the start and the content of the blocks `due`. `array` is chunked only by its first axis."""
        self._compute(label, functools.partial(_block_graph, label, array), task, array.chunks[0], unit, due)

    def check_paths(
        self,
        readable: Sequence[Path],
        writable_folders: Sequence[Path],
        identity: Callable[[Path], str] = file_identity,
    ) -> None:
        """Raise a `ClusterError` unless a cluster's workers see these very files and folders, which must exist.

        Workers that join during this thread's later calls of `map` are held to the same.
        """
        if self.worker_pool is not None:
            self.worker_pool.check_paths(readable, writable_folders, identity)

    def _compute(
        self, label: str, make_graph: GraphMaker, task: Any, sizes: Sequence[int], unit: str, due: Sequence[int]
    ) -> list[Any]:
        if not sizes:
            return []
        return_freed_memory()
        with self.reporter.progress(label, int(sum(sizes)), unit) as advance:
            if len(due) < len(sizes):
                advance(int(sum(sizes) - sum(sizes[index] for index in due)))

            def on_done(index: int) -> None:
                advance(int(sizes[index]))

            if not due:
                return []
            if self.worker_pool is None:
                return self._compute_here(*make_graph(task, due), sizes, due, on_done)
            from chunkworm.engine.cluster.submission import Submission

            return Submission(self.worker_pool, label, task, make_graph).run(due, on_done)

    def _compute_here(
        self, graph: Graph, keys: list[Any], sizes: Sequence[int], due: Sequence[int], on_done: Callable[[int], None]
    ) -> Any:
        places = dict(zip(keys, due, strict=True))

        def largest_first(_: Any, state: dict[str, Any]) -> None:
            """So that no worker is left alone with a long task at the end. Dask takes from the end of the list."""
            if all(key in places for key in state["ready"]):  # a user's graph needs Dask's own order
                state["ready"].sort(key=lambda key: (sizes[places[key]], -places[key]))

        def count(key: Any, *_: Any) -> None:
            if key in places:
                on_done(places[key])

        callbacks = [(None, largest_first, None, count, None)]
        with one_thread_per_library:
            if self.pool is None:
                return dask.get(graph, keys, callbacks=callbacks)
            with TaskScope(self.pool, self.workers + self.spare_threads, self.interrupted) as scope:
                return dask.threaded.get(graph, keys, pool=scope, callbacks=callbacks)


@contextlib.contextmanager
def local_runner(workers: int, reporter: Reporter) -> Iterator[Runner]:
    """Threads of this process: the decoder and the kernels release the GIL, and there is nothing to start.

    A spare thread keeps the cores busy while a task waits for the GIL or the disk. It is added only if all cores are
    given, since it would otherwise take one more.
    """
    memory = usable_memory()
    threads = workers + (1 < workers == CPU_COUNT and memory // (workers + 1) >= _AMPLE_MEMORY)
    with ThreadPoolExecutor(threads, "chunkworm") as pool:
        yield Runner(workers, reporter, pool=pool, memory=memory // threads, spare_threads=threads - workers)


def usable_memory(root: Path = Path("/")) -> int:
    """This machine's memory, or less where a container or a batch job sets a limit, in either version of cgroups."""
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError, ValueError):
        for _, controllers, path in (
            line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()
        ):
            if controllers and "memory" not in controllers.split(","):
                continue
            group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((root / "sys/fs/cgroup" / controllers / folder / name).read_text()))
    return min(limits)


def _block_graph(label: str, array: da.Array, task: Any, due: Sequence[int]) -> tuple[Graph, list[Any]]:
    name, starts = _new_name(label), np.cumsum([0, *array.chunks[0]]).tolist()
    if len(array.dask.layers) == 1:  # cloning a user's graph would lose the links inside Dask's task objects
        array = clone(array)
    done = array.map_blocks(
        _OnBlock(task, starts), name=name, chunks=(1,) * array.ndim, meta=np.empty((0,) * array.ndim, np.int64)
    )
    keys = [(done.name, index, *(0,) * (array.ndim - 1)) for index in due]
    return cull(dict(done.dask), keys)[0], keys


def _partition_graph(
    label: str, items: Sequence[Any], sizes: Sequence[int], task: Any, due: Sequence[int]
) -> tuple[Graph, list[Any]]:
    """Each partition is a row that describes one task's work, and becomes a row with its result."""
    import dask.dataframe as dd

    name, meta = _new_name(f"{label} plan"), _row(0, work=None)[:0]
    # The rows go into the graph afterwards, since Dask would hash each one.
    plan = dd.from_graph({}, meta, (None,) * (len(due) + 1), [(name, index) for index in due], name)
    done = plan.map_partitions(
        _OnPartition(task), meta=_row(0, result=None)[:0], token=_key_prefix(label), enforce_metadata=False
    ).optimize(fuse=False)
    rows = {key: _row(sizes[index], work=items[index]) for key, index in zip(plan.__dask_keys__(), due, strict=True)}
    return dict(done.__dask_graph__()) | rows, done.__dask_keys__()


def _key_prefix(label: str) -> str:
    return label.lower().replace(" ", "_")


def _new_name(label: str) -> str:
    return f"{_key_prefix(label)}-{uuid.uuid4().hex}"


def _row(size: int, **contents: Any) -> Any:
    import pandas as pd

    return pd.DataFrame({"size": [size]} | {name: pd.Series([each], dtype=object) for name, each in contents.items()})


@dataclass(frozen=True)
class _OnPartition:
    task: Callable[[Any], Any]

    def __dask_tokenize__(self) -> str:
        return uuid.uuid4().hex

    def __call__(self, plan: Any) -> Any:
        with one_thread_per_library:
            return _row(plan["size"].iat[0], result=self.task(plan["work"].iat[0]))


@dataclass(frozen=True)
class _OnBlock:
    task: Callable[[int, Any], None]
    starts: list[int]

    def __call__(self, block: Any, block_id: tuple[int, ...]) -> np.ndarray:
        """Returns the block's length."""
        start, stop = self.starts[block_id[0] : block_id[0] + 2]
        with one_thread_per_library:
            self.task(start, block)
        return np.full((1,) * len(block_id), stop - start)
