import subprocess
import sys

import pandas as pd

from tests.engine.clusters.loopback import ROOT, loopback_client
from tests.engine.clusters.recording import assert_whole_or_absent, undisturbed


def test_the_recipe_gives_a_row_for_each_window(tmp_path_factory, tmp_path):
    video, reference = undisturbed(tmp_path_factory)
    command = [sys.executable, ROOT / "pipelines/long_recording.py", video, video.with_name("params.json"), tmp_path]
    with loopback_client(workers=1) as client:
        command += ["--window", "2", "--scheduler", client.scheduler.address]
        run = subprocess.run(command, capture_output=True, text=True)

    assert run.returncode == 0, run.stderr
    assert_whole_or_absent(tmp_path, reference)
    table = pd.read_csv(tmp_path / "time_course.csv")
    assert table["start_seconds"].tolist() == [0, 2, 4]
    assert table["length_90th"].between(50, 70).all()
