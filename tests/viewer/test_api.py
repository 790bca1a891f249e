import io
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm.video.reader import open_reader
from chunkworm.viewer import tracks as tracks_module
from chunkworm.viewer.library import Library
from chunkworm.viewer.pictures import FrameReader
from chunkworm.viewer.series import envelope
from chunkworm.workflow.edits.files.locating import EditedFiles
from tests.features.analytic import add_columns, add_dataset, circling_worm, edit_table, gliding, write_skeletons
from tests.features.tierpsy.running import make_features
from tests.support import read_arrays
from tests.viewer.client import viewing
from tests.workflow.recordings import command, put_file, put_video


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    chunkworm.run(put_video(folder / "raw" / "plate.mp4"), folder / "out", workers=1)
    return folder / "out"


def points(flat):
    return np.reshape(flat, (-1, 2))


def test_a_frame_has_the_stored_pixels_and_skeletons(results):
    stored, masked = read_arrays(results / "plate_skeletons.hdf5"), read_arrays(results / "plate.hdf5")["mask"]
    rows = stored["trajectories_data"][stored["trajectories_data"]["frame_number"] == 31]
    with viewing(results) as client:
        assert client.get("description")["pictures"] == ["masked", "video"]
        worms, picture = client.frame(31, picture="masked", trails=True)
        unmasked = client.frame(31, picture="video")[1]
    assert np.array_equal(picture, masked[31]) and unmasked.min() > 0
    assert np.array_equal(unmasked[picture > 0], picture[picture > 0])
    assert sorted(worms) == rows["worm_index_joined"].tolist() and len(worms) == 2
    for row in rows:
        worm = worms[row["worm_index_joined"]]
        assert np.allclose(points(worm["skeleton"]), stored["skeleton"][row["skeleton_id"]], atol=0.051)
        assert np.allclose(points(worm["trail"])[0], (row["coord_x"], row["coord_y"]), atol=0.051)


def test_frames_come_right_in_any_order(results):
    video = open_reader(results.parent / "raw" / "plate.mp4")
    frames, reader = video.frames(0, video.frame_count).read(), FrameReader(video)
    assert all(np.array_equal(reader.read(number), frames[number]) for number in (55, 57, 56, 3, 59, 20, 0))


def test_worms_are_found_before_a_long_table_is_indexed(results, monkeypatch, tmp_path):
    monkeypatch.setattr(tracks_module, "BLOCK_ROWS", 0)
    path = shutil.copy(results / "plate_skeletons.hdf5", tmp_path / "plate_skeletons.hdf5")
    with h5py.File(path, "r+") as file:
        del file["track_index"]  # as in Tierpsy's files
    tracks = tracks_module.ViewedTracks(EditedFiles.beside(path))
    names = ["row", "track", "first"]
    early = [tracks.in_frame(frame)[names].tolist() for frame in (0, 30, 59, 60)]
    assert not tracks.editor.is_indexed and list(map(len, early)) == [2, 2, 2, 0]
    tracks.pieces()
    assert early == [tracks.in_frame(frame)[names].tolist() for frame in (0, 30, 59, 60)]


def test_recovered_and_rejected_skeletons_have_their_reasons(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(2), gliding(2), gliding(2), gliding(2) * np.nan])
    add_columns(path, skeleton_source=np.repeat([1, 2, 1, 0], 2), skel_outliers_flag=np.repeat([0, 0, 1026, 128], 2))
    add_columns(path, fit_error=np.repeat([-1, 0.025, -1, -1], 2))

    def reject_third(table):
        table["is_good_skel"][4:6] = 0
        return table

    edit_table(path, reject_third)
    add_dataset(path, "food_cnt_coord", [[0.0, 0], [9, 0], [0, 9]])
    with viewing(path) as client:
        assert client.get("description")["lawn"] == [0, 0, 9, 0, 0, 9]
        assert [(worm["status"], worm["reason"]) for worm in client.frame(1)[0].values()] == [
            ("good", ""),
            ("recovered", "fitted in a coil (fit error 2.5%)"),
            ("rejected", "the body is much wider somewhere than near an end; the worm reaches the frame's edge"),
            ("missing", "the outline has fewer than two tips"),
        ]


def test_plots_and_their_data_have_the_known_values(tmp_path):
    tracks = [gliding(80, step=2), circling_worm(50, radius=200, length=100)]
    make_features(write_skeletons(tmp_path / "a_skeletons.hdf5", tracks, starts=[0, 100], dropped=[40]))
    with viewing(tmp_path) as client:
        speed = client.get("series", track=1, feature="Tierpsy/speed", first=60, count=30)
        area = client.get("series", track=2, feature="Blob/area", first=99, count=3)
        bends = client.get("kymograph", track=2, first=90, count=20)
        client.edit("flip", track=2)
        flipped = client.get("kymograph", track=2, first=90, count=20)
        client.edit("join", track=1, other=2)
        table, curvatures = (
            pd.read_csv(io.BytesIO(client.send(client.target("table", track=1, feature=feature))[1]))
            for feature in ("Tierpsy/length", "")
        )
    assert speed["low"][:8] == pytest.approx([500] * 8, rel=0.01) and speed["low"][20:] == [None] * 10
    assert area["low"] == [None, 900, 901]
    assert bends["frames"] == list(range(100, 110)) and np.allclose(np.abs(bends["values"]), 100 / 200)
    assert np.allclose(flipped["values"], -np.array(bends["values"]))
    assert table["frame"].tolist() == curvatures["frame"].tolist() == [*range(80), *range(100, 150)]
    assert np.allclose(table["length (µm)"], 1000, rtol=0.01)
    assert np.allclose(table["time (s)"], (table["frame"] + (table["frame"] >= 40)) / 25)
    assert curvatures.shape == (130, 3 + 43)


def test_a_long_plot_keeps_its_peaks():
    values = np.zeros(100_000)
    values[54_321] = 7
    plot = envelope(iter([(np.arange(len(values)), values)]), 0, len(values) - 1)
    assert len(plot["high"]) <= 1500 and plot["high"][54_321 // plot["step"]] == 7 and max(plot["low"]) == 0


def test_features_alone_are_drawn_in_pixels_and_cannot_be_flipped(tmp_path):
    source = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(40)])
    features = make_features(source)
    source.unlink()
    with viewing(features) as client:
        assert np.allclose(points(client.frame(20)[0][1]["skeleton"]), gliding(40)[20], atol=0.1)
        assert "a_skeletons.hdf5" in client.edit("flip", track=1)["refusal"]
        client.edit("label", track=1, label=2)
        assert client.post("write")["state"]["unwritten"] == 0
    assert set(read_arrays(features)["trajectories_data"]["worm_label"]) == {2}


@pytest.mark.parametrize("suffix", ["_features.hdf5", "_feat_manual.hdf5"])
def test_an_openworm_file_alone_is_shown_but_not_edited(tmp_path, suffix):
    source = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(120), gliding(130)], starts=[0, 50])
    add_columns(source, worm_index_manual=np.repeat([7, 8], [120, 130]), worm_label=np.ones(250, int))
    for kind in ("OPENWORM", "OPENWORM_MANUAL"):
        assert command("run", source, "--set", f"analysis_type={kind}").status == 0
    source.unlink()
    first, second = (1, 2) if suffix == "_features.hdf5" else (7, 8)
    with viewing(tmp_path / f"a{suffix}") as client:
        assert client.get("description")["frameCount"] == 180
        assert client.get("state")["tracks"]["track"] == [first, second]
        worms = client.frame(60, trails=True, contours=True)[0]
        assert np.allclose(points(worms[second]["skeleton"]), gliding(130)[10], atol=0.5) and len(worms) == 2
        (key,) = (each["key"] for each in client.get("features") if each["name"] == "length")
        lengths = client.get("series", track=second, feature=key, first=50, count=9)["low"]
        assert lengths == pytest.approx([1000] * 9, rel=0.01)
        assert "a_skeletons.hdf5" in client.edit("label", track=first, label=1)["refusal"]
    assert len(Library(tmp_path).recordings) == 1


def test_a_feature_says_when_it_lacks_a_flip(tmp_path):
    source = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(120), gliding(120)])
    command("run", source, "--set", "analysis_type=OPENWORM")
    os.utime(tmp_path / "a_features.hdf5", (1e9, 1e9))

    def lacking():
        plots = (client.get("series", track=track, feature="OpenWorm/midbody_speed", count=9) for track in (1, 2))
        return [plot["lacksFlips"] for plot in plots]

    with viewing(source) as client:
        client.edit("flip", track=2)
        assert lacking() == [False, True]
        client.post("write")
        assert lacking() == [False, True]
        command("export", tmp_path / "a_features.hdf5")
        assert lacking() == [False, False]


@pytest.mark.parametrize("name", ["crawl_plate_features", "moving_stage_features", "manual_feat_manual"])
def test_tierpsys_openworm_files_open_alone(shared, tmp_path, name):
    path = Path(shutil.copy(next(shared.glob(f"reference/*/{name}.hdf5")), tmp_path))
    stored = read_arrays(path)["features_timeseries"]
    row = stored[stored["skeleton_id"] >= 0][-1]
    with viewing(path) as client:
        assert client.get("state")["tracks"]["track"] == np.unique(stored["worm_index"]).tolist()
        scale = client.get("description")["micronsPerPixel"] or 1
        skeleton = points(client.frame(int(row["timestamp"]), trails=True)[0][row["worm_index"]]["skeleton"])
    assert scale * np.linalg.norm(np.diff(skeleton, axis=0), axis=1).sum() == pytest.approx(row["length"], rel=0.02)


def test_damaged_files_are_explained(tmp_path):
    put_file(tmp_path / "a_skeletons.hdf5")
    put_file(tmp_path / "b.mp4")
    with h5py.File(tmp_path / "c_skeletons.hdf5", "w") as file:
        file["trajectories_data"] = np.zeros(3, [("other", "i4")])
    with viewing(tmp_path) as client:
        answers = [client.send(client.target("description", number)) for number in range(3)]
    assert [status for status, _ in answers] == [422] * 3
    for (_, content), name in zip(answers, ("a_skeletons.hdf5", "b.mp4", "c_skeletons.hdf5"), strict=True):
        assert name in json.loads(content)["error"]


@pytest.mark.parametrize("name", ["crawl_plate", "gaps_food", "short_tracks", "moving_stage", "manual", "turns"])
def test_tierpsys_results_show_their_tracks_and_features(shared, name):
    rows = read_arrays(shared / "reference" / name / f"{name}_skeletons.hdf5")["trajectories_data"]
    index = rows["worm_index_manual" if name in ("manual", "turns") else "worm_index_joined"]
    with viewing(shared / "reference" / name) as client:
        count, listed = client.get("description")["frameCount"], client.get("state")["tracks"]
        assert [listed["track"], listed["frames"]] == [each.tolist() for each in np.unique(index, return_counts=True)]
        track = listed["track"][int(np.argmax(listed["good"]))]
        assert track in client.frame(int(np.median(rows["frame_number"][index == track])), trails=True)[0]
        lengths = [each["key"] for each in client.get("features") if each["name"] == "length"]
        plots = [client.get("series", track=track, feature=key, count=count)["low"] for key in lengths]
    medians = [np.nanmedian(np.array(plot, float)) for plot in plots]
    assert medians and np.allclose(medians, medians[0], rtol=0.05)
