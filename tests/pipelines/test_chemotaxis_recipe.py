import subprocess
import sys
from pathlib import Path

import pandas as pd

RECIPE = Path(__file__).parents[2] / "pipelines/chemotaxis.py"


def test_the_recipe_finds_how_the_rendered_worms_steer(tmp_path):
    run = subprocess.run([sys.executable, RECIPE, tmp_path, "--seconds", "120"], capture_output=True, text=True)

    assert run.returncode == 0, run.stderr
    found = pd.read_csv(tmp_path / "chemotaxis/indices.csv").iloc[-1]
    assert 7 < found["WVIndex"] < 17 and f"WVIndex: {found['WVIndex']:.3g} (rendered with 12)" in run.stdout
    assert 0.01 < found["PirIndex"] < 0.06 and 0.02 < found["BasalPir"] < 0.06
    assert (tmp_path / "chemotaxis/tracks_plate1.png").exists()
