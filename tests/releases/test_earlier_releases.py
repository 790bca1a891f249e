"""What earlier releases stored still opens, and is not made again.

Each archive has a rendered video of two worms, the files that its release made from it with `PARAMS`, and the work
store of a run that was stopped after masking.
"""

import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from chunkworm import Params, open_results, run
from chunkworm.pipeline.tracking import scan
from tests.pipeline.recordings import command
from tests.support import assert_same_arrays, read_arrays

PARAMS = Params(microns_per_pixel=10)


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.tar.xz")), ids=lambda path: path.name)
def stored(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_finished_results_stay_finished(stored):
    assert run(stored / "worms.mp4", stored / "finished", PARAMS).status == "skipped"


def test_they_are_fitted_through_overlaps_only_on_request(stored):
    params = Params(microns_per_pixel=10, resolve_overlaps=True)
    written = run(stored / "worms.mp4", stored / "finished", params).written
    assert stored / "finished/worms_skeletons.hdf5" in written and stored / "finished/worms.hdf5" not in written
    assert run(stored / "worms.mp4", stored / "finished", PARAMS).status == "skipped"


def test_a_changed_parameter_redoes_them_once(stored):
    params = Params(microns_per_pixel=10, traj_max_allowed_dist=26)
    assert [run(stored / "worms.mp4", stored / "finished", params).status for _ in range(2)] == ["done", "skipped"]


def test_their_skeletons_give_the_same_features_and_open_everywhere(stored, caplog):
    skeletons_file = stored / "finished/worms_skeletons.hdf5"
    run(skeletons_file, stored / "again", Params(analysis_type="TIERPSY_AND_OPENWORM"))
    assert "too low" not in caplog.text  # their 9.999999999999991 frames/s count as 10, not 9
    old, new = (read_arrays(stored / folder / "worms_featuresN.hdf5") for folder in ("finished", "again"))
    assert old.keys() <= new.keys()
    np.testing.assert_allclose(new["features_stats"]["value"], old["features_stats"]["value"], rtol=1e-6)
    with h5py.File(skeletons_file) as file:
        np.testing.assert_array_equal(
            open_results(skeletons_file).tracks()["frame"], file["trajectories_data"]["frame_number"]
        )
    assert command("export", skeletons_file, "-o", stored / "exported").status == 0
    assert command("summarize", stored / "finished").status == 0


def test_an_interrupted_run_carries_on_without_masking_again(stored, monkeypatch):
    monkeypatch.delattr(scan, "_Scanner")
    assert run(stored / "worms.mp4", stored / "interrupted", PARAMS).counts.tracks == 2
    assert_same_arrays(stored / "interrupted/worms.hdf5", stored / "finished/worms.hdf5")
