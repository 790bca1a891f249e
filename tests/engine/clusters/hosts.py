"""A run over two hosts with the TLS of `--slurm`, one of which is cut off while it writes, and later brought back.

Run it inside `PRIVATE_NETWORK`. All interfaces and addresses are then its own, and end with it.
"""

import contextlib
import functools
import logging
import subprocess
import sys
import threading
from pathlib import Path

import dask.config
from distributed import Client, LocalCluster

import chunkworm
from chunkworm.engine.cluster.slurm import write_credentials
from chunkworm.engine.runner import Runner
from chunkworm.formats import placing
from tests.engine.clusters.loopback import ROOT, wait_until
from tests.engine.clusters.recording import CHUNK_FRAMES, OUTPUTS
from tests.engine.clusters.watching import writing_through

PRIVATE_NETWORK = ["unshare", "--map-root-user", "--mount", "--net"]
SET_UP = "mount -t tmpfs none /run && ip link set lo up && ip link add bridge0 type bridge && ip netns add probe"
_NETWORK = "10.77.0"


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


def add_host(number):
    ip(f"netns add host{number}")
    ip(f"link add cable{number} master bridge0 up type veth peer name eth0 netns host{number}")
    for line in (f"address add {_NETWORK}.{number}/24 dev eth0", "link set eth0 up", "link set lo up"):
        ip(f"-n host{number} {line}")


def stall_once(folder, number):
    """For a worker. The first to write in an output waits there, with the file open, and then writes on regardless."""

    def stall():
        with contextlib.suppress(FileExistsError):
            Path(folder, "stalled").symlink_to(str(number))
            threading.current_thread().has_stalled = True
            wait_until(Path(folder, "back").exists)

    placing.stop_if_cancelled = stall


def note_late_writing(folder, write, own):
    try:
        write(own)
    finally:  # it writes the record that it has open, but the next may have been freed by then
        if hasattr(threading.current_thread(), "has_stalled"):
            Path(folder, "wrote late").touch()


@contextlib.contextmanager
def worker(number, address, security, folder):
    setup = f"from tests.engine.clusters.hosts import stall_once; stall_once({str(folder)!r}, {number})"
    code = f"{setup}\nfrom distributed.cli.dask_worker import main; main()"
    keys = [f"--tls-{name}={path}" for name, path in security]
    options = [f"--host={_NETWORK}.{number}", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
    command = ["ip", "netns", "exec", f"host{number}", sys.executable, "-c", code, address, "--nthreads=1"]
    with subprocess.Popen([*command, *options, *keys], cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def cut_off_and_bring_back(folder):
    wait_until((folder / "stalled").is_symlink)
    cable = f"cable{(folder / 'stalled').readlink()}"
    ip(f"link set {cable} down")
    wait_until((folder / "out" / OUTPUTS[0]).exists)
    ip(f"link set {cable} up")
    (folder / "back").touch()


def main(video, folder):
    subprocess.run(SET_UP, shell=True, check=True)
    ip(f"address add {_NETWORK}.1/24 dev bridge0")
    ip("link set bridge0 up")
    placing._ALIGNMENT, security = 4096, write_credentials(folder)
    Runner.for_each = writing_through(functools.partial(note_late_writing, folder))
    keys = [("ca-file", security.tls_ca_file), ("cert", security.tls_worker_cert), ("key", security.tls_worker_key)]
    options = {"protocol": "tls://", "host": f"{_NETWORK}.1", "dashboard_address": "127.0.0.1:0", "security": security}
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.scheduler.worker-ttl": "2s"}))
        cluster = stack.enter_context(LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **options))
        client = stack.enter_context(Client(cluster))
        for number in (2, 3):
            add_host(number)
            stack.enter_context(worker(number, client.scheduler.address, keys, folder))
        client.wait_for_workers(2)
        print(*sorted(address.rpartition(":")[0] for address in client.nthreads()), flush=True)
        threading.Thread(target=cut_off_and_bring_back, args=[folder], daemon=True).start()
        chunkworm.run(video, folder / "out", chunkworm.Params(), scheduler=client, chunk_frames=CHUNK_FRAMES)
        wait_until((folder / "wrote late").exists)


if __name__ == "__main__":
    assert len(Path("/proc/net/route").read_text().splitlines()) <= 1, "this is not a network of its own"
    main(*map(Path, sys.argv[1:]))
