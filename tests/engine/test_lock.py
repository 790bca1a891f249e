import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from chunkworm import ChunkwormError, run
from chunkworm.engine.lock import SILENCE_SECONDS, holding, living_holder
from chunkworm.workflow.paths import Outputs
from tests.workflow.recordings import put_video

HOLDER = """
import sys, pathlib
from chunkworm.engine.lock import holding
with holding(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""
ELSEWHERE = json.dumps({"host": "node7", "processes": "node7", "pid": 1, "started": 0})


def write_lock(lock, text, age=0):
    lock.write_text(text)
    os.utime(lock, (time.time() - age,) * 2)
    return lock


def test_a_live_run_blocks_and_a_killed_one_does_not(tmp_path):
    video, lock = put_video(tmp_path / "plate.mp4"), Outputs("plate", tmp_path, tmp_path).lock
    with subprocess.Popen([sys.executable, "-c", HOLDER, lock], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(ChunkwormError, match=f"process {other.pid} on"):
            run(video, tmp_path, end="COMPRESS")
        other.kill()
        other.wait()
    assert lock.exists()
    assert run(video, tmp_path, end="COMPRESS").status == "done"
    assert not lock.exists()


def test_a_process_number_that_was_used_again_does_not_block(tmp_path):
    with holding(tmp_path / "lock"):
        holder = json.loads((tmp_path / "lock").read_text())
    assert living_holder(write_lock(tmp_path / "lock", json.dumps(holder)))
    assert not living_holder(write_lock(tmp_path / "lock", json.dumps(holder | {"started": holder["started"] - 60})))


def test_a_run_on_another_host_lives_until_it_falls_silent(tmp_path):
    assert "node7" in living_holder(write_lock(tmp_path / "lock", ELSEWHERE, age=SILENCE_SECONDS - 20))
    assert living_holder(write_lock(tmp_path / "lock", ELSEWHERE, age=SILENCE_SECONDS + 1)) is None


@pytest.mark.parametrize("text", ["", '{"host": "no', "[]", "null"])
def test_a_lock_cut_short_by_a_crash_does_not_block(tmp_path, text):
    write_lock(tmp_path / "lock.takeover", text, age=10)
    with holding(write_lock(tmp_path / "lock", text, age=10)):
        assert str(os.getpid()) in living_holder(tmp_path / "lock")
    assert not list(tmp_path.iterdir())


def test_a_lock_that_was_taken_over_is_left_to_its_new_holder(tmp_path):
    with holding(tmp_path / "lock"):
        write_lock(tmp_path / "lock", ELSEWHERE)
    assert (tmp_path / "lock").read_text() == ELSEWHERE


def test_a_lock_that_a_viewer_is_reading_is_still_given_up(tmp_path):
    with holding(tmp_path / "lock"):
        reading = threading.Timer(0.2, (tmp_path / "lock").open().close)
        reading.start()
    reading.join()
    assert not list(tmp_path.iterdir())


def test_one_of_many_takes_over_a_dead_lock(tmp_path):
    lock, together = write_lock(tmp_path / "lock", ELSEWHERE, age=1000), threading.Barrier(6, timeout=30)

    def contend(_):
        together.wait()
        try:
            with holding(lock):
                together.wait()
                return True
        except ChunkwormError:
            together.wait()
            return False

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(contend, range(6))) == 1
