"""Runs and summaries use edits that are only in the journal so far."""

import pandas as pd
import pytest

from tests.features.analytic import gliding, write_skeletons
from tests.pipeline.edits.editing import edit
from tests.pipeline.recordings import command, put_video
from tests.support import read_arrays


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


def test_a_run_with_other_parameters_does_not_replace_edited_tracks(tmp_path):
    video = put_video(tmp_path / "a.mp4")
    command("run", video, "-o", tmp_path)
    edit(tmp_path / "a_skeletons.hdf5", "label", track=1, label=1)
    outcome = command("run", video, "-o", tmp_path, "--set", "traj_min_area=31")
    assert outcome.status == 1 and "manual edits" in outcome.err
