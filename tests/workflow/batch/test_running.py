import shutil
import threading

import pytest

import chunkworm
from chunkworm.workflow.batch import running
from chunkworm.workflow.batch.logs import LogEvent, last_event
from tests.support import assert_same_outputs
from tests.workflow.recordings import put_file, put_video


def test_recordings_run_together_as_they_do_alone(tmp_path):
    videos = [put_video(tmp_path / f"videos/{seed}.mp4", seed) for seed in range(3)]
    results = chunkworm.run_batch(tmp_path / "videos", tmp_path / "together", workers=2)
    assert [(result.source, result.status, result.counts.tracks) for result in results] == [
        (video, "done", 2) for video in videos
    ]
    assert all(isinstance(result, chunkworm.RunResult) for result in results)
    for video in videos:
        chunkworm.run(video, tmp_path / "alone", workers=1)
    assert_same_outputs(tmp_path / "together", tmp_path / "alone")


def test_one_more_recording_than_workers_is_in_flight(tmp_path, monkeypatch):
    together, threads = threading.Barrier(3, timeout=30), set()

    def analyse(source, *_):
        threads.add(threading.get_ident())
        together.wait()
        return chunkworm.RunResult(source=source.path, status="skipped")

    monkeypatch.setattr(running, "analyse", analyse)
    results = chunkworm.run_batch([put_file(tmp_path / f"{index}.mp4") for index in range(12)], workers=2)
    assert [result.status for result in results] == ["skipped"] * 12
    assert len(threads) == 3


def test_failures_stop_nothing_and_are_logged(tmp_path, monkeypatch):
    def analyse(source, *others):
        return 1 / 0 if source.name == "a" else real_analyse(source, *others)

    real_analyse = running.analyse
    monkeypatch.setattr(running, "analyse", analyse)
    put_video(tmp_path / "a.mp4"), put_file(tmp_path / "b.mp4"), put_video(tmp_path / "c.mp4")
    crashed, bad, good = chunkworm.run_batch(tmp_path, end="COMPRESS", workers=1)
    assert [result.status for result in (crashed, bad, good)] == ["failed", "failed", "done"]
    assert "ZeroDivisionError" in crashed.reason and str(crashed.log) in crashed.reason and "\n" not in crashed.reason
    assert "Traceback" in crashed.log.read_text() and "Traceback" not in bad.log.read_text()
    assert (last_event(bad.log).event, last_event(bad.log).text) == (LogEvent.FAILED, bad.reason)
    assert "Masking: 60 frames" in good.log.read_text()


@pytest.mark.parametrize("earlier_output", [None, ".", "first"])
def test_a_rerun_with_any_output_folder_sees_only_the_video(tmp_path, earlier_output):
    video = put_video(tmp_path / "day/a.mp4")
    folder = earlier_output and tmp_path / earlier_output
    [first] = chunkworm.run_batch(tmp_path, folder, end="COMPRESS")
    logged = first.log.read_text()
    [again] = chunkworm.run_batch(tmp_path, folder, end="COMPRESS")
    assert (again.source, again.status, again.log) == (video, "skipped", None)
    assert first.log.read_text() == logged
    assert [result.source for result in chunkworm.run_batch(tmp_path, tmp_path / "second", end="COMPRESS")] == [video]


def test_results_stay_finished_when_the_videos_are_archived(tmp_path):
    put_video(tmp_path / "RawVideos/day/a.mp4")
    [first] = chunkworm.run_batch(tmp_path)
    shutil.rmtree(tmp_path / "RawVideos")
    [again] = chunkworm.run_batch(tmp_path)
    assert (again.source, again.status, again.files) == (first.files[0], "skipped", first.files[1:])
