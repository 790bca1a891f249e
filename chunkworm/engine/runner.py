"""Maps tasks over blocks with Dask, on this machine's threads or on a cluster."""

import contextlib
import functools
import shutil
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import dask.array as da
import dask.threaded
import numpy as np
import psutil
from dask.core import istask
from dask.optimization import cull

from chunkworm.engine.fingerprints import file_identity
from chunkworm.engine.progress import Reporter
from chunkworm.engine.store import WorkStore
from chunkworm.engine.worker import TaskScope, meanwhile, one_thread_per_library, return_freed_memory, stop_if_cancelled

if TYPE_CHECKING:
    from chunkworm.engine.cluster.workers import WorkerPool

_DELETED_PER_TASK = 64

Item = TypeVar("Item")
Result = TypeVar("Result")
Graph = dict[Any, Any]
GraphMaker = Callable[[Any, Sequence[int]], tuple[Graph, list[Any]]]
"""Maps a task over the partitions at some places, and gives the graph and their keys.

All keys are new each time: a scheduler that has lost one with its worker would fail each new try at once.
"""


class Job(NamedTuple):
    """The tasks of one progress bar."""

    label: str
    make_graph: GraphMaker
    task: Callable[..., Any]
    has_results: bool = False
    watch: Callable[[int], None] | None = None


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

    def __post_init__(self) -> None:
        if self.client is not None and self.worker_pool is None:
            from chunkworm.engine.cluster.connection import Connection
            from chunkworm.engine.cluster.workers import WorkerPool

            object.__setattr__(
                self, "worker_pool", WorkerPool(Connection(self.client, self.interrupted), self.reporter)
            )

    def map(
        self, label: str, task: Callable[[Item], Result], items: Sequence[Item], sizes: Sequence[int], unit: str
    ) -> list[Result]:
        """Call `task` on each item. `sizes` are the items' shares of the progress bar, counted in `unit`."""
        graph = functools.partial(_item_graph, label, items)
        return self._compute(Job(label, graph, task, has_results=True), sizes, unit, range(len(items)))

    def for_each(
        self,
        label: str,
        task: Callable[[Item], None],
        items: Sequence[Item],
        sizes: Sequence[int],
        unit: str,
        due: Sequence[int] | None = None,
        per_task: int = 1,
    ) -> None:
        """Likewise for a task that returns nothing, on the items at the places `due`.

        Up to `per_task` consecutive items share a Dask task, as far as that leaves two tasks for each worker.
        """
        due = range(len(items)) if due is None else due
        count = task_count(len(due), per_task, self.workers)
        shares = [due[len(due) * i // count : len(due) * (i + 1) // count] for i in range(count)]
        graph = functools.partial(_item_graph, label, [[items[index] for index in share] for share in shares])
        share_sizes = [sum(sizes[index] for index in share) for share in shares]
        done_before = [sum(sizes) - sum(share_sizes)] if len(due) < len(items) else []
        self._compute(Job(label, graph, _OnEach(task)), share_sizes + done_before, unit, range(count))

    def map_blocks(
        self,
        label: str,
        task: Callable[[int, Any], None],
        array: da.Array,
        unit: str,
        due: Sequence[int],
        watch: Callable[[int], None] | None = None,
    ) -> None:
        """Call `task` with the start and the content of the blocks `due`, and `watch` here with each finished place.

        `array` is chunked only by its first axis.
        """
        job = Job(label, functools.partial(_block_graph, label, array), task, watch=watch)
        self._compute(job, array.chunks[0], unit, due)

    @property
    def spread(self) -> Callable[..., Iterable[Any]]:
        """A `map` for the driver's own work, on this machine's threads if it may use several."""
        return self.pool.map if self.pool and self.workers > 1 else map

    def beside(self, work: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
        """Do `work`, which mostly waits for a disk, beside the block. On a cluster it is tasks, and is done first."""
        if self.worker_pool is None:
            return meanwhile(work)
        work()
        return contextlib.nullcontext()

    def delete(self, store: WorkStore) -> None:
        """That takes time in proportion to the bytes, so a cluster's workers do it."""
        if self.worker_pool is not None and (folders := store.record_folders()):
            remove = functools.partial(shutil.rmtree, ignore_errors=True)
            self.for_each("Clearing", remove, folders, [1] * len(folders), "records", per_task=_DELETED_PER_TASK)
        store.remove()

    def free(self, store: WorkStore, bulk: str) -> None:
        """Delete a group inside `store`, so that a later run knows that it is gone, even if this one is killed."""
        store.free(bulk)
        self.delete(store.section(bulk))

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

    def _compute(self, job: Job, sizes: Sequence[int], unit: str, due: Sequence[int]) -> list[Any]:
        if not sizes:
            return []
        with self.reporter.progress(job.label, int(sum(sizes)), unit) as advance:
            if len(due) < len(sizes):
                advance(int(sum(sizes) - sum(sizes[index] for index in due)))

            def on_done(index: int) -> None:
                if job.watch:
                    job.watch(index)
                advance(int(sizes[index]))

            if not due:
                return []
            if self.worker_pool is None:
                return_freed_memory()
                return list(self._compute_here(*job.make_graph(job.task, due), sizes, due, on_done))
            from chunkworm.engine.cluster.submission import Submission

            return Submission(self.worker_pool, job).run(due, on_done)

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
            with TaskScope(self.pool, self.workers, self.interrupted) as scope:
                return dask.threaded.get(graph, keys, pool=scope, callbacks=callbacks)


def task_count(items: int, per_task: int, workers: int) -> int:
    return max(-(-items // per_task), min(items, 2 * workers))


@contextlib.contextmanager
def local_runner(workers: int, reporter: Reporter) -> Iterator[Runner]:
    """Threads of this process: the decoder and the kernels release the GIL, and there is nothing to start."""
    with ThreadPoolExecutor(workers, "chunkworm") as pool:
        yield Runner(workers, reporter, pool=pool, memory=usable_memory() // workers)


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
    """Blocks that are mere descriptions go into their tasks, which halves the scheduler's work."""
    name, starts, sources = _new_name(label), np.cumsum([0, *array.chunks[0]]).tolist(), dict(array.dask)
    graph: Graph = {}
    for index in due:
        source, on_block = (
            (array.name, index, *(0,) * (array.ndim - 1)),
            functools.partial(_on_block, task, starts[index]),
        )
        is_given = len(array.dask.layers) == 1 and not istask(sources[source]) and not callable(sources[source])
        graph[name, index] = (functools.partial(on_block, sources[source]),) if is_given else (on_block, source)
    return cull(sources | graph, list(graph))[0], list(graph)


def _on_block(task: Callable[[int, Any], None], start: int, block: Any) -> None:
    with one_thread_per_library:
        task(start, block)


def _item_graph(label: str, items: Sequence[Any], task: Any, due: Sequence[int]) -> tuple[Graph, list[Any]]:
    name = _new_name(label)
    graph = {(name, index): (_OnItem(task, items[index]),) for index in due}
    return graph, list(graph)


def _new_name(label: str) -> str:
    return f"{label.lower().replace(' ', '_')}-{uuid.uuid4().hex}"


@dataclass(frozen=True)
class _OnItem:
    """Holds its item, which Dask might otherwise take for a key or a task."""

    task: Callable[[Any], Any]
    item: Any

    def __call__(self) -> Any:
        with one_thread_per_library:
            return self.task(self.item)


@dataclass(frozen=True)
class _OnEach:
    task: Callable[[Any], None]

    def __call__(self, items: list[Any]) -> None:
        for item in items:
            stop_if_cancelled()
            self.task(item)
