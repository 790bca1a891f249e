"""The benchmarks' instruments count the right things. Nothing here depends on how long anything takes."""

import pytest

from benchmarks.probe import BETWEEN_STAGES, profile
from benchmarks.replay import Item, Run, Step, replay, scaled
from benchmarks.videos import warm_up_plate


def test_the_probe_sees_stages_tasks_and_decoded_frames(tmp_path):
    run = profile(warm_up_plate(tmp_path), tmp_path, workers=1)
    assert run.frames == 150 and not run.has_compiled
    assert 150 < run.decoded_frames < 165  # opening a video decodes a few at each end
    assert run.stages["Masking"].tasks == run.stages["Finding skeletons"].tasks == 1
    assert run.stages[BETWEEN_STAGES].tasks == 0 and run.tracks == 2
    assert all(stage.peak_mb > 0 for stage in run.stages.values())


def test_the_replay_shares_out_only_the_work_in_tasks():
    def run(frames, serial):
        blocks, paths = [Item(2, 100, False)] * (frames // 10), [Item(frames / 100, 0, True)]
        return Run([Step("Masking", 5, serial, 1, blocks), Step("Statistics", 0, 0, 1, paths)], frames, 0)

    steps = scaled(run(10, 1), run(100, 1.9), 1000)
    assert replay(steps, 50, 0, 1e9) == pytest.approx({"Serial": 5 + 9, "Tasks": 2 * 2 + 10, "Storage": 0})
    assert replay(steps, 50, 1, 10) == pytest.approx({"Serial": 14, "Tasks": 102 + 11, "Storage": 1000 - 102})
