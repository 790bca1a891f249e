import os
import subprocess
import sys
from pathlib import Path

from tests.engine.clusters.loopback import ROOT
from tests.engine.clusters.recording import assert_finished, run_arguments, undisturbed
from tests.engine.clusters.slurm import need_slurm


def test_the_recipes_job_submits_workers_and_finishes_the_recording(tmp_path_factory, tmp_path):
    need_slurm()
    video, reference = undisturbed(tmp_path_factory)
    arguments = [*run_arguments(video, tmp_path / "out")[1:], "--slurm-interface=lo", "--slurm-jobs=1"]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["sbatch", "--wait", ROOT / "pipelines/slurm.sh", *arguments]

    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    [log] = tmp_path.glob("chunkworm-*.log")
    assert run.returncode == 0, log.read_text()
    assert "up to 1 × 4 cores" in log.read_text()
    assert_finished(tmp_path / "out", reference)
