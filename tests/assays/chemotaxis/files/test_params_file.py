import pytest

from chunkworm import ChunkwormError, run_chemotaxis


def test_a_tracking_parameter_file_is_named_as_such(tmp_path):
    (tmp_path / "rig.json").write_text('{"thresh_C": 10, "microns_per_pixel": 12}')
    with pytest.raises(ChunkwormError, match="parameters for `chunkworm run`"):
        run_chemotaxis([tmp_path / "plate.csv"], tmp_path / "out", tmp_path / "rig.json")
