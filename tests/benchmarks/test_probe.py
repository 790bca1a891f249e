"""The benchmarks' instruments count the right things. Nothing here depends on how long anything takes."""

import pytest

from benchmarks.probe import BETWEEN_STAGES, Profile, Stage, profile
from benchmarks.scaling import projected_seconds
from benchmarks.videos import warm_up_plate


def test_the_probe_sees_stages_tasks_and_decoded_frames(tmp_path):
    run = profile(warm_up_plate(tmp_path), tmp_path, workers=1)
    assert run.frames == 150 and not run.has_compiled
    assert 150 < run.decoded_frames < 165  # opening a video decodes a few at each end
    assert run.stages["Masking"].tasks == run.stages["Finding skeletons"].tasks == 1
    assert run.stages[BETWEEN_STAGES].tasks == run.stages["Writing skeletons"].tasks == 0
    assert run.stages["Writing masked video"].serial_cpu_s > 0
    assert all(stage.peak_mb > 0 for stage in run.stages.values())


def test_the_projection_shares_out_only_the_work_in_tasks():
    stages = {"Masking": Stage(cpu_s=101, driver_cpu_s=1, tasks=10), "Writing": Stage(cpu_s=3, driver_cpu_s=2)}
    run = Profile(stages, start_up_cpu_s=5, frames=100, decoded_frames=100, has_compiled=False)
    assert projected_seconds(run, chunk_cost=0.2, frames=1000, cores=50) == pytest.approx(5 + 10 * (3 + 2 + 100 / 50))
