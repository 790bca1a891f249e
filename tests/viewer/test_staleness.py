"""No value from before an edit passes as current."""

import io
import os
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from tests.features.analytic import gliding, write_skeletons
from tests.viewer.client import viewing
from tests.workflow.recordings import command


@pytest.fixture
def folder(troubled_results, tmp_path):
    return shutil.copytree(troubled_results, tmp_path / "copy")


def speeds(client, track=5, feature="Tierpsy/speed"):
    """Rounded, in frames 20 and 100, and the caution."""
    plot = client.get("series", track=track, feature=feature, count=120)
    return *(value and round(value, -1) for value in (plot["low"][20], plot["low"][100])), plot["caution"]


def test_a_flipped_stretch_is_left_out_of_plots_and_files_until_it_is_written(folder):
    with viewing(folder) as client:
        client.edit("flip", track=5, frame=60)
        assert speeds(client)[:2] == (250, None) and "Write to files" in speeds(client)[2]
        assert speeds(client, feature="Tierpsy/length") == (1000, 1000, "") and speeds(client, 1)[2] == ""
        table = pd.read_csv(io.BytesIO(client.send(client.target("table", track=5, feature="Tierpsy/speed"))[1]))
        assert table.iloc[60:, 3].isna().all() and table["note"].notna().tolist() == [False] * 60 + [True] * 60
        client.post("write")
        assert speeds(client) == (250, -250, "") and client.get("state")["flipped"] == [[5, 60, 119]]
        client.edit("undo")
        assert speeds(client)[:2] == (250, None) and client.get("state")["flipped"] == []


def test_tierpsys_features_lack_a_flip_even_after_writing(folder):
    with h5py.File(folder / "a_featuresN.hdf5", "r+") as file:
        for name in [name for name in file.attrs if name.startswith("chunkworm")]:
            del file.attrs[name]
    with viewing(folder) as client:
        client.edit("flip", track=5)
        client.post("write")
        assert speeds(client)[:2] == (None, None) and "Tierpsy wrote" in speeds(client)[2]
        client.edit("undo")
        assert speeds(client) == (250, 250, "")


def test_after_a_killed_write_the_features_are_outdated_and_writing_is_offered(folder):
    features = folder / "a_featuresN.hdf5"
    earlier = features.read_bytes()
    with viewing(folder) as client:
        client.edit("flip", track=5)
        client.post("write")
    features.write_bytes(earlier)  # as if only the skeletons had been replaced
    with viewing(folder) as client:
        assert speeds(client)[:2] == (None, None) and client.get("state")["unwritten"] == 1
        assert client.post("write")["state"]["unwritten"] == 0 and speeds(client) == (-250, -250, "")


def test_a_rejected_track_that_is_labelled_worm_says_why_it_has_no_features_yet(folder):
    with viewing(folder) as client:
        client.edit("label", track=4, label=1)
        assert speeds(client, 4) == (
            None,
            None,
            "This track was rejected, so it has no values yet. Press Write to files.",
        )
        client.post("write")
        assert speeds(client, 4) == (250, 250, "")


def test_manual_features_are_not_shown_for_another_worm_with_the_same_number(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(240), gliding(240, step=2)])
    with viewing(path) as client:
        client.edit("split", track=1, frame=120)
        client.edit("label", track=3, label=1)
        assert command("run", path, "--set", "analysis_type=OPENWORM_MANUAL").status == 0
        assert speeds(client, 3, "OpenWorm, manual/midbody_speed") == (250, 250, "")
        client.edit("undo")
        client.edit("undo")
        client.edit("split", track=2, frame=120)
        client.edit("label", track=3, label=1)
        for _ in ("unwritten", "written"):
            *values, caution = speeds(client, 3, "OpenWorm, manual/midbody_speed")
            assert values == [None, None] and "joined or split" in caution
            client.post("write")
        assert command("export", tmp_path / "a_feat_manual.hdf5").status == 0
        assert speeds(client, 3, "OpenWorm, manual/midbody_speed") == (500, 500, "")


def test_features_of_other_tracks_come_with_a_caution(folder):
    with h5py.File(folder / "a_skeletons.hdf5", "r+") as file:
        file["skeleton"][...] = np.flip(file["skeleton"][:], 1)
    os.utime(folder / "a_skeletons.hdf5", (2e9, 2e9))
    with viewing(folder) as client:
        assert "may be outdated: a_skeletons.hdf5 was changed" in speeds(client)[2]
