import json

import pytest
from typer.testing import CliRunner

from chunkworm import ChunkwormError, Params, run
from chunkworm.cli.app import app
from chunkworm.simulate import Plate, write_plate
from tests.support import assert_same_outputs


def test_the_written_file_gives_the_same_run_as_no_file_and_is_not_replaced_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "Plate [1] é.v2"
    write_plate(video := f"{name}.MP4", Plate(frame_shape=(200, 300), frame_count=30, worm_count=2))
    assert CliRunner().invoke(app, ["params", video]).exit_code == 0
    run(video, "estimated")
    run(video, "from file", f"{name}_params.json")
    assert_same_outputs("from file", "estimated")
    with pytest.raises(ChunkwormError, match="--force"):
        CliRunner().invoke(app, ["params", video], catch_exceptions=False)
    printed = json.loads(CliRunner().invoke(app, ["params", video, "-o", "-", "--set", "microns_per_pixel=9"]).stdout)
    assert printed["microns_per_pixel"] == 9 and printed["worm_length"] == pytest.approx(90, rel=0.15)


def test_the_list_explains_every_parameter():
    text = CliRunner().invoke(app, ["params", "--list"]).stdout
    assert all(f"\n  {name} = " in text for name in Params.model_fields)
    assert "thresh_C = 15 grey levels" in text and "Old names: fps." in " ".join(text.split())
