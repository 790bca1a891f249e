"""Runs the command in forks of one warmed-up process, and disturbs each at a chosen step.

A step is a rename, some rows or a range of an HDF5 file, a picture of the subsampled video, or a removal in the work
store. Its place is the stage or the output file that it belongs to.
"""

import collections
import contextlib
import json
import os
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
from chunkworm.cli.reporter import LineReporter
from chunkworm.engine.store import WorkStore
from chunkworm.formats import placing
from chunkworm.formats.hdf5_writer import Hdf5Writer
from chunkworm.tracking.stages import outputs as gather
from tests.engine.clusters.recording import OUTPUTS
from tests.engine.clusters.restrictions import PRIVATE_MOUNTS, has_private_mounts
from tests.engine.clusters.watching import watch_records
from tests.remembering import remember_looks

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


def _limit_file_size(folder):
    import resource  # which Windows lacks

    sys.dont_write_bytecode = True  # Python would keep a module's bytecode cut short
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, 1))


_ACTIONS = {
    "kill": lambda folder: os.kill(os.getpid(), signal.SIGKILL),
    "interrupt": lambda folder: os.kill(os.getpid(), signal.SIGINT),
    "fill": _fill_disk,
    "limit": _limit_file_size,
}


def _watch_steps(on_step, on_stage):
    """Files are written and the store is cleared beside the stages, so a step's place is not just the current one."""
    stages, clearing = [], threading.local()

    @contextlib.contextmanager
    def progress(reporter, label, *amount, real=LineReporter.progress):
        if is_stage := not label.startswith("Writing"):
            on_stage(label)
            stages.append(label)
        try:
            with real(reporter, label, *amount) as advance:
                yield advance
        finally:
            if is_stage:
                stages.clear()

    def while_clearing(function):
        def wrapper(store, *args):
            was_on, clearing.is_on = getattr(clearing, "is_on", False), True
            try:
                return function(store, *args)
            finally:
                clearing.is_on = was_on

        return wrapper

    def step_in(partial):
        if (name := Path(partial).name.removeprefix(".").removesuffix(".partial")) in OUTPUTS:
            on_step(name)

    def audit(event, args):
        if event in ("os.rename", "os.remove", "os.rmdir") and getattr(clearing, "is_on", False):
            on_step(CLEARING)
        elif event == "os.rename" and str(args[0]).endswith(".partial"):
            step_in(args[0])
        elif event == "os.rename" and stages:
            on_step(stages[0])
        elif event == "open" and args[1] == "r+":  # as each task does that writes a range
            step_in(str(args[0]))

    def append(writer, dataset, rows, real=Hdf5Writer.append):
        step_in(writer.file.filename)
        real(writer, dataset, rows)

    def finish(writer, real=Hdf5Writer.finish):
        step_in(writer.file.filename)
        real(writer)

    def write_subsample(path, pictures, *args, real=gather.write_subsample):
        real(path, (step_in(path) or picture for picture in pictures), *args)

    LineReporter.progress, gather.write_subsample = progress, write_subsample
    for name in ("remove", "keep_only", "free"):
        setattr(WorkStore, name, while_clearing(getattr(WorkStore, name)))
    Hdf5Writer.append, Hdf5Writer.finish, placing._ALIGNMENT = append, finish, 4096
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
    counts, lock, has_acted = collections.Counter(), threading.Lock(), threading.Event()

    def log(kind, subject):
        os.write(events, json.dumps([kind, subject]).encode() + b"\n")

    def on_stage(label):
        if (label, target[0]) == ("Finding skeletons", OUTPUTS[0]):  # else a race decides what is left for the next try
            has_acted.wait(30)

    def on_step(place):
        with lock:
            log("step", place)
            if (place, counts[place]) == target:
                _ACTIONS[action](folder)
                has_acted.set()
            counts[place] += 1

    watch_records(log)
    _watch_steps(on_step, on_stage)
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
            sys.stdout = sys.stderr = os.fdopen(child_messages, "w", 1)  # the old ones may think that they can seek
            _be_child(arguments, folder, (place, step), action, child_events)
        os.close(child_events)
        os.close(child_messages)
        with os.fdopen(events) as event_lines, os.fdopen(messages) as text:
            logged, said = [json.loads(line) for line in event_lines], text.read()
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), said, logged


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # zarr's idle thread, which it replaces in a fork
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has background jobs ignore it
    remember_looks()
    with contextlib.redirect_stdout(sys.stderr):
        assert _run_command(sys.argv[1:]) == 0
    for request in sys.stdin:
        print(json.dumps(_serve(*json.loads(request))), flush=True)
