import subprocess
import sys
from pathlib import Path

import pandas as pd

from tests.workflow.recordings import put_file, put_video

RECIPE = Path(__file__).parents[2] / "pipelines/workstation.py"


def test_the_recipe_gives_a_row_for_each_good_plate(tmp_path):
    videos = tmp_path / "RawVideos"
    for name in ("day1/a.mp4", "day2/a.mp4", "calibration.mp4"):
        put_video(videos / name)
    put_file(videos / "day2/bad.mp4")
    params = put_file(tmp_path / "rig.json", b'{"microns_per_pixel": 10}')

    run = subprocess.run([sys.executable, RECIPE, videos, params], capture_output=True, text=True)

    assert run.returncode == 1 and "Traceback" not in run.stderr
    assert f"{videos / 'day1/a.mp4'}: done\n" in run.stdout and "bad.mp4: failed" in run.stdout
    [table] = (tmp_path / "Results").glob("features_summary*.csv")
    lengths = pd.read_csv(table, comment="#")["length_50th"]
    assert len(lengths) == 2 and lengths.between(500, 700).all()
