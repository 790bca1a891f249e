"""What earlier releases stored still opens, and is not made again.

Each archive has a rendered video of two worms, the files that its release made from it with `PARAMS`, and the work
store of a run that was stopped after masking. From 0.2.0 on, it also has these folders:

- `edits_waiting`, `edits_written`: track 1 flipped and labelled a worm; track 2 split at frame 30, joined, the join
  undone, and its first part labelled bad. In the former, only the journal has these edits.
- `estimated`: the masked video and the log of a run that estimated its parameters.
- `openworm`, `wcon`, `chemotaxis`, `parameters`: what those steps and commands made of `finished` or the video.
"""

import json
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from chunkworm import Params, open_results, run, run_chemotaxis
from chunkworm.tracking.stages import masking as scan
from tests.support import assert_same_arrays, read_arrays
from tests.viewer.client import viewing
from tests.workflow.recordings import command

PARAMS = Params(microns_per_pixel=10)
FIRST, *LATER = ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))


def only(*archives):
    return pytest.mark.parametrize("stored", archives, ids=lambda path: path.name, indirect=True)


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def stored(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_finished_results_stay_finished(stored):
    assert run(stored / "worms.mp4", stored / "finished", PARAMS).status == "skipped"


@only(FIRST)
def test_results_without_overlaps_are_fitted_only_on_request(stored):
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


@only(*LATER)
def test_waiting_edits_are_written_as_their_release_wrote_them(stored):
    with pytest.warns(UserWarning, match="edit"):
        open_results(stored / "edits_waiting")
    assert command("summarize", stored / "edits_waiting").status == 0
    now, then = (open_results(stored / folder).timeseries() for folder in ("edits_waiting", "edits_written"))
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-4, atol=1e-4)
    with h5py.File(stored / "edits_waiting/worms_skeletons.hdf5", "r+") as file:  # those releases kept no seams
        assert file["manual_flip_seams"][:].tolist() == [[1, 0], [1, 50]]
        del file["manual_flip_seams"]
    for name in ("worms_skeletons.hdf5", "worms_intensities.hdf5"):
        assert_same_arrays(stored / "edits_waiting" / name, stored / "edits_written" / name)


@only(*LATER)
def test_written_edits_are_kept_once_and_can_be_undone(stored):
    folder = stored / "edits_written"
    assert run(stored / "worms.mp4", folder, PARAMS).status == "skipped"
    edited, unedited = (open_results(each, kind="skeletons") for each in (folder, stored / "finished"))
    labels = edited.tracks().value_counts(["worm_index_manual", "worm_label"])
    assert labels.to_dict() == {(1, 1): 50, (3, 3): 30, (4, 0): 20}
    np.testing.assert_array_equal(edited.skeletons(1), unedited.skeletons(1)[:, ::-1])

    with viewing(folder) as viewer:
        assert viewer.get("state")["editCount"] == 4
        for _ in range(4):
            viewer.edit("undo")
        viewer.post("write")
    np.testing.assert_array_equal(edited.skeletons(), unedited.skeletons())


@only(*LATER)
def test_a_stored_estimate_and_its_parameter_file_keep_their_meaning(stored):
    video, folder = stored / "worms.mp4", stored / "estimated"
    assert "done" in command("status", stored / "estimated").out.split()
    assert run(video, folder, PARAMS, estimate=True, end="COMPRESS").status == "skipped"
    result = run(video, folder, stored / "parameters/rig.json")
    assert result.counts.good_skeletons == 100 and folder / "worms.hdf5" not in result.written


@only(*LATER)
def test_openworm_features_stay_finished_and_open_everywhere(stored):
    skeletons_file, params = stored / "finished/worms_skeletons.hdf5", Params(analysis_type="OPENWORM_FEATURES")
    assert run(skeletons_file, stored / "openworm", params).status == "skipped"
    run(skeletons_file, stored / "again", params)
    old, new = (open_results(stored / folder / "worms_features.hdf5") for folder in ("openworm", "again"))
    assert old.statistics().shape[0] == 2
    for table in ("timeseries", "events", "statistics"):
        pd.testing.assert_frame_equal(getattr(old, table)(), getattr(new, table)(), rtol=1e-4, atol=1e-4)
    assert command("export", old.path).status == 0
    assert command("summarize", stored / "openworm", "--feature-type", "openworm").status == 0


@only(*LATER)
def test_wcon_gives_its_skeletons_back(stored):
    run(stored / "wcon/worms.wcon.zip", stored / "imported")
    imported, original = (open_results(stored / folder, kind="skeletons") for folder in ("imported", "finished"))
    np.testing.assert_allclose(imported.skeletons(), original.skeletons(), atol=1)  # µm, in worms of 540


@only(*LATER)
def test_chemotaxis_points_and_parameters_give_the_same_indices(stored):
    folder = stored / "chemotaxis"
    parameters = json.loads((folder / "chemotaxis_run.json").read_text(encoding="utf-8"))["parameters"]
    files = run_chemotaxis(folder / "points.csv", stored / "again", parameters | {"files": []}, plots=False)
    for name in ("points.csv", "indices.csv"):
        old = pd.read_csv(folder / name)
        pd.testing.assert_frame_equal(pd.read_csv(files[name])[old.columns], old)
