"""`--slurm`, against a real SLURM wherever a job has to run."""

import functools
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.config
import psutil
import pytest
from distributed import Security

from chunkworm.cli.cluster_options import slurm_options
from chunkworm.core.errors import ClusterError, UsageError
from chunkworm.engine.cluster import SlurmOptions, open_runner
from chunkworm.engine.worker import stop_if_cancelled
from tests.engine.clusters import restrictions
from tests.engine.clusters.loopback import ROOT, Notes, wait_until
from tests.engine.clusters.recording import assert_finished, run_arguments, undisturbed
from tests.engine.clusters.slurm import HAS_EXTRA, ON_LOOPBACK, ask, living_jobs, need_slurm

if not HAS_EXTRA:
    pytest.skip("needs the cluster extra", allow_module_level=True)
from chunkworm.engine.cluster import jobs, slurm

TLS_ALERT_BYTES = 7
AWKWARD_TEXT = "a b'c\"d $(touch stray) `touch stray` %j\n#SBATCH --hold\ntouch stray"


@pytest.fixture
def private(tmp_path, monkeypatch):
    """Where runs in this process keep their credentials and logs. It must be empty afterwards."""
    need_slurm()
    folder = tmp_path / "it's 100% $(odd)"
    monkeypatch.setattr(slurm.platformdirs, "user_cache_dir", lambda name: folder)
    monkeypatch.delenv("CHUNKWORM_CACHE_DIR", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    yield folder
    assert not list(folder.iterdir())


def on_slurm(notes, **options):
    return open_runner(None, None, notes, SlurmOptions(**{"jobs": 1, "cores": 1, "interface": "lo"} | options))


def name_in(text):
    return re.search(r"jobs named (\S+)", text)[1]


def test_a_run_on_slurm_gives_the_same_files_though_file_locks_fail(tmp_path_factory, tmp_path):
    need_slurm()
    video, reference = undisturbed(tmp_path_factory)
    if restrictions.CAN_BREAK_LOCKS:  # in the driver and, since jobs inherit its environment, in the workers
        code = "from tests.engine.clusters.restrictions import break_file_locks; break_file_locks()"
        (tmp_path / "sitecustomize.py").write_text(code)
    flags = [*ON_LOOPBACK, "--slurm-jobs=2", "--slurm-cores=2", "--slurm-memory=3G", "--slurm-partition=main"]
    command = [sys.executable, "-m", "chunkworm", *run_arguments(video, tmp_path / "out"), *flags]
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr
    assert_finished(tmp_path / "out", reference)
    assert not living_jobs(name_in(done.stderr))


def test_only_the_holder_of_the_credentials_can_use_the_cluster(private):
    notes = Notes()
    with on_slurm(notes, jobs=3, memory="1500M", options=[f"--comment={AWKWARD_TEXT}"]) as runner:
        assert (runner.workers, runner.memory) == (3, 1500 << 20)
        (pid,) = runner.map("Asking", lambda _: os.getpid(), [0], [1], "rows")
        (job,), (worker,), (folder,) = living_jobs(name_in(notes.lines[0])), runner.client.nthreads(), private.iterdir()

        certificate, stranger = str(folder / "certificate.pem"), Security.temporary()
        keys = {"tls_client_cert": stranger.tls_client_cert, "tls_client_key": stranger.tls_client_key}
        for address in (runner.client.scheduler.address, worker):
            assert address.startswith("tls://127.0.0.1:")
            assert not is_answered(address, None)
            assert not is_answered(address, ssl.create_default_context(cafile=certificate))
            trusting = Security(tls_ca_file=certificate, **keys).get_connection_args("client")["ssl_context"]
            assert not is_answered(address, trusting)
            assert is_answered(address, runner.client.security.get_connection_args("client")["ssl_context"])

        script, process = ask("scontrol", "write", "batch_script", job, "-"), psutil.Process(pid)
        assert [path.stat().st_mode & 0o077 for path in (folder, *folder.glob("*.pem"))] == [0, 0, 0]
        secret = (folder / "key.pem").read_text().splitlines()[3]
        assert secret not in repr((script, process.cmdline(), process.environ()))
        assert "--dashboard-address=127.0.0.1:0" in script and "--no-nanny" in script
        assert {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"} == {"127.0.0.1"}

        assert AWKWARD_TEXT in ask("squeue", f"--job={job}", "--noheader", "--format=%k")
        assert "stray" not in script and not list(folder.glob("stray"))
        link = notes.lines[1].removeprefix("Dashboard: ")
        assert link.startswith("http://127.0.0.1:")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link) as page:
            assert b"Dask" in page.read()
    assert not living_jobs(name_in(notes.lines[0]))


def is_answered(address, context):
    """Dask's servers speak first to every peer that they accept."""
    with socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2]))) as plain:
        try:
            if context is None:
                plain.sendall(bytes(64))
                return len(plain.recv(4096)) > TLS_ALERT_BYTES
            context.check_hostname = False
            with context.wrap_socket(plain) as secured:
                return bool(secured.recv(1))
        except (ssl.SSLError, ConnectionError):
            return False


def job_once_there_is(file, _):
    (file.parent / f"job-{os.environ['SLURM_JOB_ID']}").touch()
    wait_until(lambda: stop_if_cancelled() or file.exists())


def test_the_cluster_grows_with_the_work_and_replaces_workers_that_retire(private, tmp_path):
    notes = Notes()
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"}),
        on_slurm(notes, jobs=2) as runner,
        ThreadPoolExecutor(1) as thread,
    ):
        task = functools.partial(job_once_there_is, tmp_path / "go")
        mapping = thread.submit(runner.map, "Waiting", task, range(100), [1] * 100, "rows")
        try:
            wait_until(lambda: len(list(tmp_path.glob("job-*"))) == 2)
            first = min(runner.client.nthreads())
            runner.client.run(end_lifetime, workers=[first])
            wait_until(lambda: len(list(tmp_path.glob("job-*"))) == 3)
        finally:
            (tmp_path / "go").touch()
        assert len(mapping.result()) == 100
        assert len(living_jobs(name_in(notes.lines[0]))) <= 2


def end_lifetime(dask_worker):
    """What the worker's own timer would do in two hours."""
    assert 6000 < dask_worker.lifetime < 7200
    dask_worker.loop.add_callback(dask_worker.close_gracefully)


@pytest.mark.parametrize("stop", ["SIGINT", "SIGHUP"])
def test_a_signal_cancels_jobs_that_wait_in_the_queue(tmp_path_factory, tmp_path, stop):
    need_slurm()
    video, _ = undisturbed(tmp_path_factory)
    code = (
        "import signal, chunkworm.cli\n"  # a shell may have had this process ignore them
        "signal.signal(signal.SIGINT, signal.default_int_handler); signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "chunkworm.cli.main()"
    )
    command = [
        sys.executable,
        "-c",
        code,
        *run_arguments(video, tmp_path / "out"),
        *ON_LOOPBACK,
        "--slurm-option=--hold",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as driver:
        try:
            name = name_in(driver.stderr.readline())
            (job,) = living_jobs(name)
            folder = Path(ask("squeue", f"--job={job}", "--noheader", "--format=%Z").strip())
            assert (folder / "key.pem").exists()
            wait_until((tmp_path / "out").exists)
        finally:
            driver.send_signal(signal.Signals[stop])
        said = driver.stderr.read()
    assert driver.returncode == 130 and "Traceback" not in said
    assert not living_jobs(name) and not folder.exists()


def test_jobs_beyond_a_limit_are_refused_and_the_run_goes_on(private, tmp_path, monkeypatch):
    sbatch = tmp_path / "sbatch"  # real limits need SLURM's accounting database
    sbatch.write_text(
        f'#!/bin/sh\nmkdir "$0.used" 2>/dev/null && exec {shutil.which("sbatch")} "$@"\n'
        "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    )
    sbatch.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    notes = Notes()
    with on_slurm(notes, jobs=2) as runner, ThreadPoolExecutor(1) as thread:
        task = functools.partial(job_once_there_is, tmp_path / "go")
        mapping = thread.submit(runner.map, "Waiting", task, range(100), [1] * 100, "rows")
        try:
            wait_until(lambda: any("QOSMaxSubmitJobPerUserLimit. The run goes on" in line for line in notes.lines))
        finally:
            (tmp_path / "go").touch()
        assert len(mapping.result()) == 100


def test_a_refused_job_is_reported_in_slurms_words(private):
    with pytest.raises(UsageError, match=r"(?i)refused a job.*invalid partition"), on_slurm(Notes(), partition="none"):
        pass


def test_jobs_that_die_as_they_start_end_the_run_with_their_last_words(private, monkeypatch):
    monkeypatch.setattr(slurm, "_MOST_FAILURES", 2)
    notes = Notes()
    with (
        dask.config.set({"jobqueue.slurm.job-script-prologue": ["echo no such module; exit 1"]}),
        pytest.raises(ClusterError, match="It said: no such module"),
        on_slurm(notes) as runner,
    ):
        runner.check_paths([], [])
    assert not living_jobs(name_in(notes.lines[0]))


def test_a_missing_extra_or_sbatch_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UsageError, match="needs sbatch"), on_slurm(Notes()):
        pass
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(UsageError, match=r"pip install '\.\[cluster\]'"), on_slurm(Notes()):
        pass


def test_an_unknown_interface_is_refused():
    need_slurm()
    with pytest.raises(UsageError, match="has only lo"), on_slurm(Notes(), interface=AWKWARD_TEXT):
        pass


@pytest.mark.parametrize(
    ("time", "seconds"),
    [("90", 5400), ("2:30", 150), ("1:02:03", 3723), ("1-2", 93600), ("1-2:03", 93780), ("1-2:03:04", 93784)],
)
def test_times_are_read_as_sbatch_reads_them_and_workers_retire_before(time, seconds):
    assert SlurmOptions(time=time).seconds == seconds
    lifetime, stagger = jobs.worker_lifetime(seconds)
    assert seconds / 2 < lifetime - stagger < lifetime + stagger <= seconds - 30


@pytest.mark.parametrize(
    "flags",
    [
        {"jobs": 0},
        {"cores": -1},
        {"memory": "16"},
        {"memory": "100M"},
        {"time": "1"},
        {"time": "2:00:00\n#SBATCH --hold"},
        {"option": ["script.sh"]},
        {"option": ["--mem=1G"]},
        {"option": ["--wrap=true"]},
    ],
)
def test_a_bad_flag_is_named(flags):
    with pytest.raises(UsageError, match=f"--slurm-{next(iter(flags))}"):
        slurm_options(True, **flags)


def test_the_flags_become_options_only_with_slurm():
    assert slurm_options(False) is None
    assert slurm_options(True, cores=8, option=["--qos=short"]) == SlurmOptions(cores=8, options=("--qos=short",))
    with pytest.raises(UsageError, match="--slurm-jobs has no effect"):
        slurm_options(False, jobs=3)


def test_a_job_that_cannot_start_is_explained(private):
    notes = Notes()
    with on_slurm(notes, options=["--hold"]):
        wait_until(lambda: any("holds the jobs back: JobHeldUser." in line for line in notes.lines))
