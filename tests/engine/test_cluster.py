"""Runs on a `distributed` cluster that someone else started, and everything that can go wrong with one."""

import contextlib
import functools
import json
import os
import shlex
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.config
import pytest
from distributed import get_task_stream

import chunkworm
from chunkworm.core.errors import ClusterError, UsageError
from chunkworm.engine.cluster import connection, open_runner, vetting
from chunkworm.engine.cluster import submission as stage
from chunkworm.engine.runner import Runner
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.formats import placing
from chunkworm.simulate import write_video
from chunkworm.video.ffmpeg import listing
from chunkworm.video.ffmpeg.versions import HAS_INDEX
from chunkworm.video.reader import identity
from tests.engine.clusters import hosts, restrictions
from tests.engine.clusters.loopback import ROOT, Notes, dask_process, loopback_client, wait_until, worker_process
from tests.engine.clusters.recording import CHUNK_FRAMES, assert_finished, run_arguments, undisturbed
from tests.engine.clusters.watching import KILLED, die_while_writing, redone, writing_through

HERE = Path("/proc/self/cwd")
"""One name for different folders, in processes that run in different places."""
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


def refusal(scheduler, kind):
    with pytest.raises(kind) as caught, open_runner(None, scheduler, Notes()):
        pass
    assert len(str(caught.value).splitlines()) <= 2
    return str(caught.value)


def test_a_killed_worker_costs_only_the_task_that_it_was_doing(tmp_path_factory, tmp_path):
    video, reference = undisturbed(tmp_path_factory)
    log = tmp_path / "events"
    setup = f"from tests.engine.clusters.watching import watch_worker; watch_worker({str(log)!r}, 'block-75')"
    # With no failures allowed, the scheduler gives up on the task, and the run must submit it again.
    with loopback_client(allowed_failures=0) as client, contextlib.ExitStack() as stack:
        workers = [stack.enter_context(worker_process(client.scheduler.address, setup=setup)) for _ in range(2)]
        client.wait_for_workers(2)
        chunkworm.run(video, tmp_path / "out", chunkworm.Params(), scheduler=client, chunk_frames=CHUNK_FRAMES)
        assert {worker.poll() for worker in workers} == {None, KILLED}
        assert client.submit(abs, -1).result() == 1  # the caller's client is left open
    assert_finished(tmp_path / "out", reference)
    events = [line.split(" ", 1) for line in log.read_text().splitlines()]
    assert sum(kind == "wrote" and Path(record).match("mask/part-75") for kind, record in events) == 2
    assert not redone(events)


@pytest.mark.skipif(not HAS_INDEX, reason="this PyAV does not show a file's index")
def test_workers_list_the_packets_of_a_file_that_has_no_table_of_them(tmp_path_factory, tmp_path, monkeypatch):
    video = write_video(
        tmp_path / "plate.mkv", chunkworm.open_video(undisturbed(tmp_path_factory)[0]), keyframe_interval=20
    )
    chunkworm.run(video, tmp_path / "alone", chunkworm.Params(), workers=1)
    monkeypatch.setattr(listing, "SPAN_BYTES", video.stat().st_size // 4)
    with loopback_client(workers=1) as client, get_task_stream(client) as stream:
        chunkworm.run(video, tmp_path / "out", chunkworm.Params(), scheduler=client)
    assert_finished(tmp_path / "out", tmp_path / "alone")
    assert sum("indexing" in str(task["key"]) for task in stream.data) >= 4


def test_a_worker_that_is_killed_halfway_through_its_range_damages_nothing(tmp_path_factory, tmp_path, monkeypatch):
    video, reference = undisturbed(tmp_path_factory)
    monkeypatch.setattr(placing, "_ALIGNMENT", 4096)
    monkeypatch.setattr(Runner, "for_each", writing_through(functools.partial(die_while_writing, tmp_path)))
    with loopback_client() as client, contextlib.ExitStack() as stack:
        workers = [stack.enter_context(worker_process(client.scheduler.address)) for _ in range(2)]
        client.wait_for_workers(2)
        chunkworm.run(video, tmp_path / "out", chunkworm.Params(), scheduler=client, chunk_frames=CHUNK_FRAMES)
        assert {worker.poll() for worker in workers} == {None, KILLED}
    assert_finished(tmp_path / "out", reference)


def test_a_host_that_is_cut_off_and_comes_back_still_writing_damages_nothing(tmp_path_factory, tmp_path):
    pytest.importorskip("cryptography", reason="needs the cluster extra")
    probe = [*hosts.PRIVATE_NETWORK, "sh", "-c", hosts.SET_UP]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs Linux's network namespaces, and iproute2")
    video, reference = undisturbed(tmp_path_factory)
    command = [*hosts.PRIVATE_NETWORK, sys.executable, "-m", hosts.__name__, video, tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "tls://10.77.0.2 tls://10.77.0.3\n"), done.stderr
    assert_finished(tmp_path / "out", reference)


def test_the_command_takes_a_scheduler_file_and_leaves_the_cluster_running(tmp_path_factory, tmp_path):
    video, reference = undisturbed(tmp_path_factory)
    with loopback_client(workers=2) as client:
        client.write_scheduler_file(str(tmp_path / "scheduler.json"))
        arguments = [*run_arguments(video, "out"), "--scheduler", "scheduler.json"]
        done = subprocess.run([sys.executable, "-m", "chunkworm", *arguments], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        assert all(worker.state.executed_count for worker in client.cluster.workers.values())
        assert len(client.nthreads()) == 2
    assert_finished(tmp_path / "out", reference)


def test_a_runner_has_the_size_of_its_cluster_or_its_planned_size():
    with loopback_client(workers=2, threads=2, memory_limit=3_000_000_000) as client:
        with open_runner(None, client.scheduler.address, Notes()) as runner:
            assert (runner.workers, runner.memory) == (4, 1_500_000_000)
        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        client.cluster.adapt(maximum=5, interval="50ms", wait_count=10_000)
        with open_runner(None, client, Notes()) as runner:
            assert runner.workers == 10


def hold_last(folder, item):
    with (folder / f"runs-{item}").open("a") as file:
        file.write("x")
    if item == 3:
        wait_until(lambda: stop_if_cancelled() or (folder / "go").exists())
    return item


def test_a_retired_workers_finished_tasks_are_not_redone(tmp_path):
    with loopback_client(workers=1, threads=2) as client, open_runner(None, client, Notes()) as runner:
        (first,) = client.nthreads()
        with ThreadPoolExecutor(1) as thread:
            task = functools.partial(hold_last, tmp_path)
            mapping = thread.submit(runner.map, "Holding", task, range(4), [1] * 4, "rows")
            wait_until(lambda: len(runner.reporter.counted) == 3 and (tmp_path / "runs-3").exists())
            client.cluster.scale(2)
            client.wait_for_workers(2)
            client.retire_workers([first])
            wait_until(lambda: (tmp_path / "runs-3").read_text() == "xx")
            (tmp_path / "go").touch()
            assert mapping.result() == [0, 1, 2, 3]
    assert [(tmp_path / f"runs-{item}").read_text() for item in range(3)] == ["x"] * 3


def test_a_worker_that_has_forgotten_its_vetting_is_vetted_again(monkeypatch):
    monkeypatch.setattr(vetting, "_APPROVAL_SECONDS", 0)
    with loopback_client(workers=1) as client, open_runner(None, client, Notes()) as runner:
        runner.check_paths([], [])
        vetting._passes.clear()
        assert runner.map("Negating", abs, [-1], [1], "rows") == [1]


def test_a_task_that_kills_every_worker_ends_the_run(monkeypatch):
    monkeypatch.setattr(stage, "_MOST_SUBMISSIONS", 1)
    with loopback_client(allowed_failures=0) as client, worker_process(client.scheduler.address):
        client.wait_for_workers(1)
        with open_runner(None, client, Notes()) as runner, pytest.raises(ClusterError, match="lack of memory"):
            runner.map("Dying", os._exit, [1], [1], "rows")


@pytest.fixture
def two_views(tmp_path, monkeypatch):
    """This process's folder and a worker's. Both have `out` and `video`, and only this one has `mine`."""
    for name in ("driver", "worker"):
        (tmp_path / name / "out").mkdir(parents=True)
        (tmp_path / name / "video").write_text(name)
    (tmp_path / "driver" / "mine").mkdir()
    monkeypatch.chdir(tmp_path / "driver")
    return tmp_path / "driver", tmp_path / "worker"


@linux_only
def test_workers_must_see_the_same_files_and_run_the_same_version(two_views):
    ours, theirs = two_views
    with loopback_client() as client, worker_process(client.scheduler.address, cwd=theirs):
        client.wait_for_workers(1)
        with open_runner(None, client, Notes()) as runner:
            runner.check_paths([ours / "video"], [ours / "out"])
            for readable, writable, words in [
                ([HERE / "mine"], [], "cannot read"),
                ([HERE / "video"], [], "other content"),
                ([], [HERE / "mine"], "cannot see"),
                ([], [HERE / "out"], "another folder"),
            ]:
                with pytest.raises(ClusterError, match=words):
                    runner.check_paths(readable, writable, identity)
        assert not list((ours / "out").iterdir())
        client.run(exec, "import chunkworm; chunkworm.__version__ = '0.0.1'")
        assert f"runs chunkworm 0.0.1, and this is {chunkworm.__version__}" in refusal(client, ClusterError)


@linux_only
def test_an_unfit_worker_that_joins_later_does_no_task(two_views):
    ours, theirs = two_views
    with loopback_client(workers=1) as client, open_runner(None, client, Notes()) as runner:
        runner.check_paths([HERE / "video"], [])
        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        with worker_process(client.scheduler.address, cwd=theirs), pytest.raises(ClusterError, match="other content"):
            runner.map("Touching", Path.touch, [ours / "touched"], [1], "rows")
    assert not (ours / "touched").exists()


def test_a_worker_without_chunkworm_is_named():
    with (
        loopback_client() as client,
        worker_process(client.scheduler.address, setup="sys.modules['chunkworm'] = None"),
    ):
        client.wait_for_workers(1)
        (worker,) = client.nthreads()
        assert f"{worker} cannot import chunkworm" in refusal(client, ClusterError)


def test_a_scheduler_without_workers_is_given_up_on():
    with loopback_client() as client, dask.config.set({"distributed.scheduler.no-workers-timeout": "0.3s"}):
        assert "has had no workers" in refusal(client.scheduler.address, ClusterError)


def test_a_lost_scheduler_ends_the_run_and_the_finished_chunks_are_kept(tmp_path_factory, tmp_path):
    video, reference = undisturbed(tmp_path_factory)
    file, out = tmp_path / "scheduler.json", tmp_path / "out"
    with dask_process("dask_scheduler", "--port=0", f"--scheduler-file={file}") as scheduler:
        address = json.loads(wait_until(lambda: file.exists() and file.read_text()))["address"]
        setup = (
            "import os; from tests.engine.clusters.watching import watch_records\n"
            f"watch_records(print, lambda key: key == 0 and os.kill({scheduler.pid}, 9))"
        )
        with (
            worker_process(address, setup=setup),
            dask.config.set({"distributed.scheduler.no-workers-timeout": "180s"}),
            pytest.raises(ClusterError, match="stopped answering"),
        ):
            chunkworm.run(video, out, chunkworm.Params(), scheduler=file, chunk_frames=CHUNK_FRAMES)
    assert len(list(out.glob("*_work/masking-*/block-*"))) == 6
    chunkworm.run(video, out, chunkworm.Params(), workers=1)
    assert_finished(out, reference)


def test_a_task_that_outlasts_one_worker_after_another_ends_the_run(tmp_path):
    with (
        loopback_client(workers=1) as client,
        open_runner(None, client, Notes()) as runner,
        ThreadPoolExecutor(1) as thread,
    ):
        mapping = thread.submit(runner.map, "Holding", functools.partial(hold_last, tmp_path), [3], [1], "rows")
        wait_until((tmp_path / "runs-3").exists)
        runner.worker_pool.departures += 20
        with pytest.raises(ClusterError, match="--slurm-time"):
            mapping.result()


def test_an_address_where_nothing_answers(monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "No Dask scheduler answers" in refusal(f"127.0.0.1:{unused.getsockname()[1]}", UsageError)


@pytest.mark.parametrize("address", ["http://127.0.0.1:1", "tcp://127.0.0.1:port", "tls://127.0.0.1:1"])
def test_a_malformed_address(address):
    assert "Cannot connect" in refusal(address, UsageError)


@pytest.mark.parametrize("content", [None, "", "[]", "{}"])
def test_a_missing_or_wrong_scheduler_file(tmp_path, content):
    if content is not None:
        (tmp_path / "scheduler.json").write_text(content)
    assert "is no address" in refusal(str(tmp_path / "scheduler.json"), UsageError)


def run_restricted(code, *arguments, read_only, env=None):
    """Run Python where the kernel refuses file locks, and every write under the `read_only` folders."""
    restrictions.need_private_mounts()
    if not restrictions.CAN_BREAK_LOCKS:
        pytest.skip("needs Linux's seccomp")
    mounts = [shlex.join(["mount", "--bind", "-o", "ro", str(folder), str(folder)]) for folder in read_only]
    setup = "from tests.engine.clusters.restrictions import break_file_locks; break_file_locks()"
    python = shlex.join(["exec", sys.executable, "-c", f"{setup}\n{code}", *map(str, arguments)])
    command = [*restrictions.PRIVATE_MOUNTS, "sh", "-c", " && ".join([*mounts, python])]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | (env or {}), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


_SHOW_RESTRICTIONS_AND_RUN = """
import fcntl, tempfile, chunkworm.cli
for attempt in (
    lambda: fcntl.flock(tempfile.TemporaryFile(), fcntl.LOCK_EX),
    lambda: fcntl.lockf(tempfile.TemporaryFile(), fcntl.LOCK_EX),
    lambda: tempfile.TemporaryFile(dir=chunkworm.__path__[0]),
):
    try:
        attempt()
    except OSError as error:
        print(error.strerror)
chunkworm.cli.main()
"""


def test_a_read_only_install_runs_where_file_locks_fail(tmp_path_factory, tmp_path):
    video, reference = undisturbed(tmp_path_factory)
    install = [chunkworm.__path__[0], Path(dask.__file__).parents[1]]
    said = run_restricted(_SHOW_RESTRICTIONS_AND_RUN, *run_arguments(video, tmp_path), read_only=install)
    assert said.splitlines()[:3] == ["No locks available", "No locks available", "Read-only file system"]
    assert_finished(tmp_path, reference)


def test_kernels_compile_with_no_writable_cache(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "from chunkworm.core.kernels import kernel\n@kernel\ndef double(x): return 2 * x"
    )
    environment = {"CHUNKWORM_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    said = run_restricted("from doubling import double; print(double(21))", read_only=[tmp_path], env=environment)
    assert said == "42\n"
