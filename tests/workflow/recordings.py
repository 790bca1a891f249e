"""Tiny recordings, and the command run in this process, for the tests of planning and batches."""

import contextlib
import functools
import io
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.lib.recfunctions import append_fields

import chunkworm
from chunkworm.cli import main
from chunkworm.engine.fingerprints import ATTRIBUTE
from chunkworm.engine.progress import Reporter
from chunkworm.simulate import Plate, write_plate

SUFFIXES = (".hdf5", "_subsample.avi", "_skeletons.hdf5", "_intensities.hdf5", "_report.html", "_featuresN.hdf5")
_TIME = 1_700_000_000


@functools.cache
def _video_bytes(seed, frames):
    plate = Plate(frame_shape=(160, 200), frame_count=frames, worm_count=2, worm_length=60, debris_count=0, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        write_plate(Path(folder, "plate.mp4"), plate)
        return Path(folder, "plate.mp4").read_bytes()


def put_video(path, seed=0, frames=60):
    """A video of two worms."""
    return put_file(path, _video_bytes(seed, frames))


def put_file(path, content=b"not a video"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    os.utime(path, (_TIME, _TIME))
    return path


@functools.cache
def _result_bytes():
    with tempfile.TemporaryDirectory() as folder:
        result = chunkworm.run(put_video(Path(folder, "plate.mp4")), folder, workers=1)
        return {path.name.removeprefix("plate"): path.read_bytes() for path in result.files}


def put_tierpsy_files(folder, name, suffixes):
    """Files as Tierpsy leaves them: with its provenance, and without chunkworm's fingerprints."""
    for suffix in suffixes:
        path = put_file(folder / f"{name}{suffix}", _result_bytes()[suffix] if ".hdf5" in suffix else b"Tierpsy's")
        if ".hdf5" in suffix:
            with h5py.File(path, "r+") as file:
                del file.attrs[ATTRIBUTE]
    return folder / f"{name}{suffixes[0]}"


def edit_by_hand(path):
    """Add the columns that Tierpsy's viewer does."""
    with h5py.File(path, "r+") as file:
        rows, attributes = file["trajectories_data"][:], dict(file["trajectories_data"].attrs)
        columns = (rows["worm_index_joined"], np.ones(len(rows), np.int32))
        del file["trajectories_data"]
        file["trajectories_data"] = append_fields(rows, ("worm_index_manual", "worm_label"), columns, usemask=False)
        file["trajectories_data"].attrs.update(attributes)


def watch_stages(monkeypatch, before):
    """Call `before` with each stage's label, when the reporter of `chunkworm.run` is told that it starts."""

    def progress(reporter, label, *amount, real=Reporter.progress):
        before(label)
        return real(reporter, label, *amount)

    monkeypatch.setattr(Reporter, "progress", progress)


def snapshot(folder):
    """Tells whether any file below `folder` was made, removed or written."""
    return {path: (path.stat().st_mtime_ns, path.stat().st_ino) for path in folder.rglob("*") if path.is_file()}


def names_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Outcome(end.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command ends with an exit status")
