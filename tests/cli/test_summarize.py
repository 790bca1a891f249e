from pathlib import Path

import pandas as pd
import typer
from typer.testing import CliRunner

from chunkworm.cli.summarize import summarize
from tests.features.analytic import wandering_worm, write_skeletons
from tests.features.tierpsy.running import make_features


def test_paths_are_printed_and_an_unreadable_file_sets_the_status(tmp_path):
    app = typer.Typer()
    app.command()(summarize)
    make_features(write_skeletons(tmp_path / "plate_skeletons.hdf5", [wandering_worm(60, 0), wandering_worm(9, 1)]))
    flags = ["--summary-type", "trajectory", "--select-feat", "tierpsy_8", "--filter-time-min", "10", "--workers", "1"]
    arguments = [str(tmp_path), "-o", str(tmp_path / "tables"), *flags]

    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    features, filenames = map(Path, result.stdout.splitlines())
    assert result.exit_code == 0
    assert features.parent == filenames.parent == tmp_path / "tables"
    assert pd.read_csv(features, comment="#")["worm_index"].tolist() == [1]

    (tmp_path / "cut_featuresN.hdf5").touch()
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 1
    assert len(list((tmp_path / "tables").iterdir())) == 4
