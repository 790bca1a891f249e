"""A runner behaves alike on threads and on a cluster."""

import functools
import os
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import cv2
import dask.array as da
import numpy as np
import pytest
import threadpoolctl

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.cluster import SlurmOptions, open_runner
from chunkworm.engine.runner import Runner, _block_graph, _item_graph, usable_memory
from chunkworm.engine.worker import stop_if_cancelled
from tests.engine.clusters.loopback import Notes, loopback_client, wait_until


@pytest.fixture(scope="module")
def client():
    with loopback_client(workers=1, threads=2) as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def runner(request):
    where = (2, None) if request.param == "threads" else (None, request.getfixturevalue("client"))
    with open_runner(*where, Notes()) as runner:
        yield runner


def run_until_stopped(folder, item):
    """Item 1 fails once item 0 has started."""
    if item:
        wait_until((folder / "started").exists)
        raise ChunkwormError("a bad block")
    (folder / "started").touch()
    try:
        wait_until(stop_if_cancelled)
    except CancelledError:
        time.sleep(0.3)
        (folder / "stopped").touch()
        raise


def library_threads(_=None):
    return cv2.getNumThreads(), {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}


def test_results_keep_their_order_and_each_size_is_counted_once(runner):
    items = [(1, 2), [3], "key", None, {"a": (len, "b")}]  # Dask must not take any for a task or a key
    assert runner.map("Copying", lambda item: item, items, [1, 2, 3, 4, 5], "rows") == items
    assert sorted(runner.reporter.counted) == [1, 2, 3, 4, 5]
    assert runner.map("Nothing", str, [], [], "rows") == []


def test_brief_items_share_tasks_and_those_that_are_done_count_at_once(runner, tmp_path):
    paths = [tmp_path / str(number) for number in range(100)]
    runner.for_each("Touching", Path.touch, paths, [2] * 100, "rows", due=range(10, 100), per_task=15)
    assert set(tmp_path.iterdir()) == set(paths[10:])
    assert runner.reporter.counted == [20, 30, 30, 30, 30, 30, 30]


def test_threads_can_share_a_runner(runner):
    def multiples(factor):
        return runner.map("Multiplying", lambda item: item * factor, range(10), [1] * 10, "rows")

    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(multiples, range(6))) == [[item * factor for item in range(10)] for factor in range(6)]


def test_a_failure_stops_the_other_tasks_before_it_is_raised(runner, tmp_path):
    with pytest.raises(ChunkwormError, match="a bad block"):
        runner.map("Failing", functools.partial(run_until_stopped, tmp_path), [0, 1], [1, 1], "rows")
    assert (tmp_path / "stopped").exists()
    assert runner.map("Going on", abs, [-1], [1], "rows") == [1]


def test_an_interruption_stops_running_tasks(runner, tmp_path):
    with ThreadPoolExecutor(1) as thread:
        mapping = thread.submit(runner.map, "Waiting", functools.partial(run_until_stopped, tmp_path), [0], [1], "rows")
        wait_until((tmp_path / "started").exists)
        runner.interrupted.set()
        with pytest.raises(CancelledError):
            mapping.result()
    assert (tmp_path / "stopped").exists()


def test_a_full_disk_in_a_task_keeps_its_error_number(runner):
    def fail(_):
        raise OSError(28, os.strerror(28))

    with pytest.raises(OSError, match="No space") as caught:
        runner.map("Writing", fail, [0], [1], "rows")
    assert caught.value.errno == 28


def test_libraries_have_one_thread_in_a_run_and_their_own_number_afterwards():
    original = cv2.getNumThreads()
    cv2.setNumThreads(3)
    try:
        with threadpoolctl.threadpool_limits(2):
            before = library_threads()
            with open_runner(2, None, Notes()) as runner:
                assert runner.map("Asking", library_threads, [0], [1], "rows") == [(1, {1})]
            assert library_threads() == before != (1, {1})
    finally:
        cv2.setNumThreads(original)


@pytest.mark.parametrize(
    ("workers", "scheduler", "slurm", "words"),
    [(0, None, None, "at least 1"), (None, "tcp://127.0.0.1:1", SlurmOptions(interface="lo"), "only one")],
)
def test_impossible_requests_are_refused(workers, scheduler, slurm, words):
    with pytest.raises(UsageError, match=words), open_runner(workers, scheduler, Notes(), slurm):
        pass


@pytest.mark.parametrize("cut", ["blocks", "partitions"])
def test_tasks_are_named_for_their_stage_and_a_second_try_shares_no_key_with_the_first(cut):
    blocks = da.Array({("frames-1", 0): np.zeros(1)}, "frames-1", ((1,),), dtype=float)
    make, work = (_block_graph, [blocks]) if cut == "blocks" else (_item_graph, [["work"]])
    (first, keys), (second, _) = (make("Head and tail", *work, len, [0]) for _ in range(2))
    assert len(first) == 1 and not first.keys() & second.keys()
    assert keys[0][0].rpartition("-")[0] == "head_and_tail"


@pytest.mark.parametrize(
    ("groups", "limit_file"),
    [
        ("0::/job/step\n", "job/memory.max"),
        ("5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("4:memory:/docker/abc\n", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_jobs_memory_limit_counts_in_both_versions_of_cgroups(tmp_path, groups, limit_file):
    for name, text in (("proc/self/cgroup", groups), (f"sys/fs/cgroup/{limit_file}", "123456789\n")):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert usable_memory(tmp_path) == 123456789


def test_the_libraries_threads_do_not_change_while_work_goes_on_beside_the_tasks():
    original = cv2.getNumThreads()
    cv2.setNumThreads(3)
    try:
        with Runner().beside(lambda: None):
            Runner().map("Asking", library_threads, [0], [1], "rows")
            assert cv2.getNumThreads() == 1
    finally:
        cv2.setNumThreads(original)
