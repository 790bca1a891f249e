"""Runs, summaries and exports use edits that are only in the journal so far."""

import sys

import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm.engine.lock import holding
from chunkworm.viewer.api import Edit, make_edit
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits import apply_edits
from chunkworm.workflow.edits.actions import RefusedEditError
from chunkworm.workflow.edits.files.locating import EditedFiles
from tests.features.analytic import gliding, write_skeletons
from tests.support import read_arrays
from tests.workflow.edits.editing import edit, state
from tests.workflow.recordings import command, put_video


def speeds(folder, feature, *flags):
    outcome = command("summarize", folder, "--is-manual-index", "--summary-type", "trajectory", *flags)
    assert outcome.status == 0, outcome.err
    return pd.read_csv(outcome.out.splitlines()[0], comment="#", index_col="worm_index")[feature].to_dict()


def test_summaries_and_manual_features_need_no_other_step(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(120), gliding(120)])
    command("run", path)
    edit(path, "label", track=2, label=1)
    assert speeds(tmp_path, "speed_50th") == pytest.approx({2: 250}, rel=0.01)
    edit(path, "flip", track=2)
    assert speeds(tmp_path, "speed_50th") == pytest.approx({2: -250}, rel=0.01)
    edit(path, "label", track=1, label=1)
    assert command("run", path, "--set", "analysis_type=OPENWORM_MANUAL").status == 0
    assert read_arrays(tmp_path / "a_feat_manual.hdf5")["features_means"]["worm_index"].tolist() == [1, 2]
    edit(path, "label", track=2, label=3)
    assert speeds(tmp_path, "midbody_speed_pos", "--feature-type", "openworm") == pytest.approx({1: 250}, rel=0.01)


@pytest.mark.parametrize("named", ["a_skeletons.hdf5", "a_featuresN.hdf5"])
def test_chemotaxis_follows_joins_and_leaves_out_bad_tracks(tmp_path, named):
    tracks = [gliding(100), gliding(101, start=(400, 200)), gliding(101, start=(300, 900))]
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", tracks, starts=[0, 100, 0])
    command("run", path)
    edit(path, "join", track=1, other=2)
    edit(path, "label", track=3, label=3)
    assay = {"plate_format": "1point", "peakX": 30, "peakY": 2, "gradient": "geometrical"}
    points = pd.read_csv(chunkworm.run_chemotaxis(tmp_path / named, tmp_path / "out", assay, plots=False)["points.csv"])
    expected = [[1, second, 2.5 + second / 4, 2] for second in range(9)]
    np.testing.assert_allclose(points[["track_no", "T", "X", "Y"]], expected, atol=1e-5)


def test_a_run_with_other_parameters_does_not_replace_edited_tracks(tmp_path):
    video = put_video(tmp_path / "a.mp4")
    command("run", video, "-o", tmp_path)
    edit(tmp_path / "a_skeletons.hdf5", "label", track=1, label=1)
    outcome = command("run", video, "-o", tmp_path, "--set", "traj_min_area=31")
    assert outcome.status == 1 and "manual edits" in outcome.err


@pytest.mark.parametrize("is_written", [False, True])
def test_tracks_that_were_made_again_get_no_earlier_edits(tmp_path, is_written):
    video, path = put_video(tmp_path / "a.mp4"), tmp_path / "a_skeletons.hdf5"
    command("run", video, "-o", tmp_path)
    before = read_arrays(path)
    edit(path, "label", track=1, label=3)
    edit(path, "flip", track=2)
    if is_written:
        apply_edits(path)
    seen = state(path)["revision"]
    assert command("run", video, "-o", tmp_path, "--force").status == 0
    assert "other tracks" in command("export", path).err
    after = read_arrays(path)
    assert all(after[name].tobytes() == before[name].tobytes() for name in ("skeleton", "trajectories_data"))
    assert state(path)["hasStrayJournal"] and state(path)["editCount"] == 0
    with pytest.raises(RefusedEditError):
        edit(path, "label", seen, track=1, label=1)


def test_no_edit_is_made_to_tracks_that_are_being_replaced(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(20)])
    files = EditedFiles.beside(path)
    files.outputs.work.mkdir()
    with holding(files.outputs.lock), pytest.raises(RefusedEditError, match="making these results again"):
        edit(path, "label", track=1, label=1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows replaces no file that is open")
def test_no_edit_is_made_to_tracks_that_were_replaced_while_open(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(20)])
    edit(path, "label", track=1, label=1)
    overtaken = ViewedTracks(EditedFiles.beside(path))
    apply_edits(path)
    with pytest.raises(RefusedEditError, match="just written again"):
        make_edit(overtaken, Edit(revision=overtaken.editor.history().revision, action="label", track=1, label=2))
    assert state(path)["editCount"] == 1


def test_an_export_has_the_edits_and_open_results_warns_until_then(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(60), gliding(60)], starts=[0, 100])
    command("run", path)
    results = chunkworm.open_results(tmp_path)
    edit(path, "label", track=1, label=1)
    edit(path, "flip", track=2)
    edit(path, "join", track=1, other=2)
    before = path.read_bytes()
    with pytest.warns(UserWarning, match="lacks manual edits"):
        chunkworm.open_results(path)
    with pytest.warns(UserWarning, match="lacks manual edits"):
        assert "worm_label" not in results.tracks()
    assert path.read_bytes() == before

    assert command("export", tmp_path, "--columns", "speed,worm_label").status == 0
    for table in (pd.read_csv(tmp_path / "a_timeseries.csv"), chunkworm.open_results(tmp_path).timeseries()):
        medians = table.groupby("worm_index")[["worm_index_manual", "worm_label", "speed"]].median()
        assert np.allclose(medians, [[1, 1, 250], [1, 1, -250]], rtol=0.01)
    assert "automatic tracks" in command("export", tmp_path, "-f", "wcon").err


def test_a_plain_summary_says_that_it_counts_tracks_that_are_marked_bad(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(40), gliding(40)])
    command("run", path)
    edit(path, "label", track=1, label=1)
    assert "marked bad" not in command("summarize", tmp_path).err
    edit(path, "label", track=2, label=3)
    assert "marked bad, and they are counted" in " ".join(command("summarize", tmp_path).err.split())
    assert "marked bad" not in command("summarize", tmp_path, "--is-manual-index").err
