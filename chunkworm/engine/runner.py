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
from dask.core import flatten
from dask.system import CPU_COUNT

from chunkworm.engine.progress import Reporter
from chunkworm.engine.worker import TaskScope, one_thread_per_library, return_freed_memory

if TYPE_CHECKING:
    from chunkworm.engine.cluster.workers import WorkerPool

_AMPLE_MEMORY = 4 << 30  # for one task

Item = TypeVar("Item")
Result = TypeVar("Result")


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
        self, label: str, task: Callable[[Item], Result], items: Sequence[Item], sizes: Sequence[int], unit: str
    ) -> list[Result]:
        """Call `task` on each item. `sizes` are the items' shares of the progress bar, counted in `unit`."""
        if not items:
            return []
        name = f"items-{uuid.uuid4().hex}"
        graph = {(name, index): _boxed(item, 1) for index, item in enumerate(items)}
        blocks = da.Array(graph, name, chunks=((1,) * len(items),), meta=np.empty(0, object))
        return self._map_blocks(label, functools.partial(_on_content, task), blocks, sizes, unit)

    def map_frames(self, label: str, task: Callable[[Any], Result], frames: da.Array) -> list[Result]:
        """Call `task` on each block of a video's lazy Dask array."""
        return self._map_blocks(label, task, frames, frames.chunks[0], "frames")

    def check_paths(self, readable: Sequence[Path], writable_folders: Sequence[Path]) -> None:
        """Raise a `ClusterError` unless a cluster's workers see these very files and folders, which must exist.

        Workers that join during this thread's later calls of `map` are held to the same.
        """
        if self.worker_pool is not None:
            self.worker_pool.check_paths(readable, writable_folders)

    def _map_blocks(
        self, label: str, task: Callable[[Any], Any], blocks: da.Array, sizes: Sequence[int], unit: str
    ) -> list[Any]:
        return_freed_memory()
        make_graph = functools.partial(_make_graph, label, blocks)
        with self.reporter.progress(label, int(sum(sizes)), unit) as advance:

            def on_done(index: int) -> None:
                advance(int(sizes[index]))

            if self.worker_pool is None:
                boxes = self._compute_here(*make_graph(task), sizes, on_done)
            else:
                from chunkworm.engine.cluster.submission import Submission

                boxes = Submission(self.worker_pool, label, task, make_graph).run(len(sizes), on_done)
        return [box.item(0) for box in boxes]

    def _compute_here(
        self, graph: dict[Any, Any], keys: list[Any], sizes: Sequence[int], on_done: Callable[[int], None]
    ) -> Any:
        def largest_first(_: Any, state: dict[str, Any]) -> None:
            """So that no worker is left alone with a long task at the end. Dask takes from the end of the list."""
            state["ready"].sort(key=lambda key: (sizes[key[1]], -key[1]))

        def count(key: Any, *_: Any) -> None:
            if key[0] == keys[0][0]:
                on_done(key[1])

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


def usable_memory() -> int:
    """This machine's memory, or less where a container or a batch job sets a limit."""
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError):
        group = Path("/proc/self/cgroup").read_text().strip().rpartition("::/")[2]
        for folder in (Path(group), *Path(group).parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((Path("/sys/fs/cgroup") / folder / "memory.max").read_text()))
    return min(limits)


def _make_graph(label: str, blocks: da.Array, task: Callable[[Any], Any]) -> tuple[dict[Any, Any], list[Any]]:
    # The inputs get new keys too: a scheduler that has lost one with its worker would fail each new try at once.
    name = f"blocks-{uuid.uuid4().hex}"
    renamed = {(name, *key[1:]): block for key, block in dict(blocks.dask).items()}
    results = da.Array(renamed, name, blocks.chunks, meta=blocks._meta).map_blocks(
        functools.partial(_run_task, task, blocks.ndim),
        name=f"{label.lower().replace(' ', '_')}-{uuid.uuid4().hex}",
        chunks=(1,) * blocks.ndim,
        meta=np.empty((0,) * blocks.ndim, object),
    )
    return dict(results.dask), list(flatten(results.__dask_keys__()))


def _boxed(content: Any, ndim: int) -> np.ndarray:
    box = np.empty((1,) * ndim, object)
    box[(0,) * ndim] = content
    return box


def _on_content(task: Callable[[Any], Any], box: np.ndarray) -> Any:
    return task(box.item(0))


def _run_task(task: Callable[[Any], Any], ndim: int, block: Any) -> np.ndarray:
    with one_thread_per_library:
        return _boxed(task(block), ndim)
