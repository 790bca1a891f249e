"""Runs the command in forks of one warmed-up process, and disturbs each at a chosen step.

A step is a rename, a batch of HDF5 chunks, a picture of the subsampled video, or a removal in the work store.
Its place is the stage or the output file that it belongs to.
"""

import collections
import contextlib
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

from chunkworm.cli import main
from chunkworm.formats import hdf5_writer
from chunkworm.pipeline.runner import Runner
from chunkworm.pipeline.store import WorkStore
from chunkworm.pipeline.tracking import gather
from tests.pipeline.clusters.restrictions import PRIVATE_MOUNTS, has_private_mounts
from tests.pipeline.clusters.watching import watch_records

CLEARING = "clearing the work store"


class Outcome(NamedTuple):
    status: int
    messages: str
    events: list

    @property
    def step_counts(self):
        return collections.Counter(place for kind, place in self.events if kind == "step")


@contextlib.contextmanager
def open_disturber(warm_up_arguments):
    """Give `run(arguments, place, step, action)`, which returns an `Outcome`."""
    command = [*(PRIVATE_MOUNTS if has_private_mounts() else ()), sys.executable, "-m", __name__, *warm_up_arguments]
    root = Path(__file__).parents[3]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=root) as server:

        def run(arguments, place=None, step=0, action=None):
            print(json.dumps([arguments, place, step, action]), file=server.stdin, flush=True)
            return Outcome(*json.loads(server.stdout.readline()))

        yield run


def _fill_disk(folder):
    with contextlib.suppress(OSError), (folder / "ballast").open("wb", buffering=0) as file:
        while True:
            file.write(bytes(1 << 20))


_ACTIONS = {
    "kill": lambda folder: os.kill(os.getpid(), signal.SIGKILL),
    "interrupt": lambda folder: os.kill(os.getpid(), signal.SIGINT),
    "fill": _fill_disk,
    "limit": lambda folder: resource.setrlimit(resource.RLIMIT_FSIZE, (1, 1)),
}


def _watch_steps(on_step):
    current = collections.defaultdict(lambda: None)

    def lane():
        """The videos are written beside the stages, on a thread of their own."""
        return threading.current_thread().name.startswith("chunkworm-writer")

    def step():
        if current[lane()] is not None:
            on_step(current[lane()])

    def placed(function, place_of):
        def wrapper(*args, **kwargs):
            current[lane()] = place_of(*args)
            try:
                return function(*args, **kwargs)
            finally:
                current[lane()] = None

        return wrapper

    def stepping(function):
        return lambda *args: (step(), function(*args))[1]

    def audit(event, args):
        if event == "os.rename" or (event in ("os.remove", "os.rmdir") and current[lane()] == CLEARING):
            step()
        if event == "os.rename" and str(args[0]).endswith(".partial") and "_chunkworm_work" not in str(args[0]):
            current[lane()] = None

    def create(path, create=hdf5_writer._create):
        current[lane()] = path.name.removeprefix(".").removesuffix(".partial")
        return create(path)

    def write_subsample(path, pictures, *args, write=gather.write_subsample):
        write(path, map(stepping(lambda picture: picture), pictures), *args)

    Runner._map_blocks = placed(Runner._map_blocks, lambda runner, label, *_: label)
    WorkStore.remove = placed(WorkStore.remove, lambda store: CLEARING)
    gather.write_subsample = placed(write_subsample, lambda path, *_: path.name)
    hdf5_writer._create = create
    hdf5_writer._Appender.add_chunks = stepping(hdf5_writer._Appender.add_chunks)
    sys.addaudithook(audit)


def _run_command(arguments):
    sys.argv = ["chunkworm", *arguments]
    try:
        main()
    except SystemExit as ending:
        return ending.code or 0
    except BaseException:
        traceback.print_exc()
        return 99
    return 0


def _be_child(arguments, folder, target, action, events):
    counts, lock = collections.Counter(), threading.Lock()

    def log(kind, subject):
        os.write(events, json.dumps([kind, subject]).encode() + b"\n")

    def on_step(place):
        with lock:
            log("step", place)
            if (place, counts[place]) == target:
                _ACTIONS[action](folder)
            counts[place] += 1

    watch_records(log)
    _watch_steps(on_step)
    status = _run_command(arguments)
    sys.stderr.flush()
    os._exit(status)


@contextlib.contextmanager
def _small_disk(folder):
    """Mount one on `folder`. Afterwards its files, but for the ballast, are on the roomy disk beneath."""
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "none", folder], check=True)
    yield
    (folder / "ballast").unlink(missing_ok=True)
    moved = shutil.copytree(folder, folder.with_name(f"{folder.name}-moved"))
    subprocess.run(["umount", folder], check=True)
    moved.replace(folder)


def _serve(arguments, place, step, action):
    folder = Path(arguments[arguments.index("-o") + 1])
    with _small_disk(folder) if action == "fill" else contextlib.nullcontext():
        (events, child_events), (messages, child_messages) = os.pipe(), os.pipe()
        if not (child := os.fork()):
            os.dup2(child_messages, 1)
            os.dup2(child_messages, 2)
            _be_child(arguments, folder, (place, step), action, child_events)
        os.close(child_events)
        os.close(child_messages)
        with os.fdopen(events) as event_lines, os.fdopen(messages) as text:
            logged, said = [json.loads(line) for line in event_lines], text.read()
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), said, logged


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # zarr's idle thread, which it replaces in a fork
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has background jobs ignore it
    with contextlib.redirect_stdout(sys.stderr):
        assert _run_command(sys.argv[1:]) == 0
    for request in sys.stdin:
        print(json.dumps(_serve(*json.loads(request))), flush=True)
