"""A large batch gives each short clip to one core, whole."""

import functools
import os
import shutil
import threading
from concurrent.futures import CancelledError

import pytest

import chunkworm
from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.processes import Processes
from chunkworm.workflow.batch import short_clips
from chunkworm.workflow.batch.collecting import BatchInputs, collect_batch
from chunkworm.workflow.batch.running import run_items
from chunkworm.workflow.batch.search import Patterns
from chunkworm.workflow.request import Request
from tests.engine.clusters.loopback import Notes, loopback_client
from tests.engine.clusters.recording import undisturbed
from tests.support import assert_same_arrays


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_the_results_and_logs_are_those_of_single_runs(tmp_path_factory, tmp_path, monkeypatch, where):
    video, reference = undisturbed(tmp_path_factory)
    monkeypatch.setattr(short_clips, "_FEWEST_CLIPS", 4)
    (tmp_path / "raw").mkdir()
    for name in "abc":
        shutil.copy(video, tmp_path / "raw" / f"{name}.mp4")
    (tmp_path / "raw/d.mp4").write_text("no video")
    items = collect_batch(
        BatchInputs(inputs=[tmp_path / "raw"], patterns=Patterns(), output=tmp_path / "out"), Notes()
    ).items
    with (
        loopback_client(workers=2) as client,
        open_runner(2, client if where == "cluster" else None, Notes()) as runner,
    ):
        first, second = (run_items(items, Request(chunkworm.Params()), runner, may_start_processes=True) for _ in "12")
    assert [result.status for result in (*first, *second)] == [*["done"] * 3, "failed", *["skipped"] * 3, "failed"]
    for name in "abc":
        assert_same_arrays(tmp_path / f"out/{name}_featuresN.hdf5", reference / "plate_featuresN.hdf5")
        log = (tmp_path / f"out/{name}_chunkworm.log").read_text()
        assert log.count("Analysing") == 1 and "No scale is given" in log and "Masking" not in log


def test_a_process_that_dies_fails_only_its_own_job_and_an_interruption_ends_the_rest():
    interrupted = threading.Event()
    processes = Processes(1, interrupted)
    with pytest.raises(ChunkwormError, match="fewer --workers"):
        processes.call(functools.partial(os._exit, 1))
    assert processes.call(os.getpid) == processes.call(os.getpid) != os.getpid()
    interrupted.set()
    with pytest.raises(CancelledError):
        processes.call(os.getpid)
    processes.close()
