import json
import os
import shutil

import av
import numpy as np
import pandas as pd
import pytest
import sleap_io

import chunkworm
from chunkworm.results.files import worm_rows
from chunkworm.results.files.overlay_video import HEAD_COLOUR
from chunkworm.simulate import write_video
from tests.features.analytic import add_wells, circling_worm, gliding, with_gaps, write_skeletons
from tests.features.tierpsy.running import make_features
from tests.workflow.recordings import command, names_in, put_video

GLIDING = gliding(60, step=3, start=(120, 50))
CIRCLING = with_gaps(circling_worm(40) - (500, 400), (10, 25))
SKELETONS, FEATURES = "plate é_skeletons.hdf5", "plate é_featuresN.hdf5"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The camera dropped the frame at timestamp 5."""
    path = tmp_path_factory.mktemp("export") / SKELETONS
    add_wells(write_skeletons(path, [GLIDING, CIRCLING], starts=[0, 20], dropped=[5]), ["=A1"])
    return make_features(path).parent


@pytest.fixture
def folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "in"))
    return tmp_path / "in"


def export(*arguments):
    done = command("export", *arguments)
    assert done.status == 0, done.err
    return done


def test_a_time_past_the_end_is_warned_of(folder):
    assert "no worm in that time" in export(".", "--start", "3000").err


def test_from_and_to_are_times_as_in_run(folder):
    export(FEATURES, "-o", "a.csv", "--from", "0:00.4", "--to", "0:01")
    export(FEATURES, "-o", "b.csv", "--start", 0.4, "--stop", 1)
    assert (folder / "a.csv").read_bytes() == (folder / "b.csv").read_bytes()
    assert pd.read_csv("a.csv")["time_s"].agg(["min", "max"]).tolist() == [0.4, 0.96]


def test_a_time_is_never_taken_for_frames(folder):
    write_skeletons(folder / "untimed_skeletons.hdf5", [GLIDING], fps=np.nan)
    refused = command("export", "untimed_skeletons.hdf5", "-o", "a.csv", "--to", "0:10")
    assert refused.status == 2 and "no frame rate" in refused.err and not (folder / "a.csv").exists()
    export("untimed_skeletons.hdf5", "-o", "a.csv", "--stop", 10)
    assert pd.read_csv("a.csv")["timestamp"].tolist() == list(range(10))


def test_csv_has_a_row_for_each_worm_and_frame_and_states_its_units(folder):
    assert export(FEATURES).out.splitlines() == [str(folder / f"plate é_timeseries.csv{end}") for end in ("", ".json")]
    table, stored = pd.read_csv("plate é_timeseries.csv"), chunkworm.open_results(FEATURES).timeseries()
    assert list(table) == list(stored) and len(table) == 101
    assert table.loc[4:6, ["frame", "timestamp", "time_s"]].values.tolist() == [
        [4, 4, 0.16],
        [-1, 5, 0.2],
        [5, 6, 0.24],
    ]
    numbers = list(stored.select_dtypes("float32"))
    assert np.array_equal(table[numbers].astype("f4"), stored[numbers], equal_nan=True)
    assert table["speed"][30] == pytest.approx(750) and set(table["well_name"]) == {"'=A1"}
    described = json.loads((folder / "plate é_timeseries.csv.json").read_text(encoding="utf-8"))
    assert described["chunkworm_format_version"] == 1 and list(described["columns"]) == list(table)
    assert [described["columns"][name]["unit"] for name in ("time_s", "x", "speed")] == ["s", "µm", "µm/s"]


def test_columns_worms_times_and_units_can_be_chosen(folder):
    export(SKELETONS, "-o", "a.CSV", "--columns", "skeleton, blob_area", "--worms", 2, "--stop", 1, "--units", "pixels")
    table = pd.read_csv("a.CSV")
    assert table["frame"].tolist() == [20, 21, 22, 23] and list(table)[-2:] == ["skeleton_y_48", "blob_area"]
    assert table.filter(like="skeleton_").to_numpy().reshape(4, 49, 2) == pytest.approx(CIRCLING[:4])


@pytest.mark.parametrize("start", [0, 100])
def test_parquet_holds_the_same_table_with_its_units(folder, start):
    export(FEATURES, "-o", "a.parquet", "--start", start)
    table, stored = pd.read_parquet("a.parquet"), chunkworm.open_results(FEATURES).timeseries(start=start)
    pd.testing.assert_frame_equal(table, stored, check_exact=True)
    assert table.attrs["units"] == stored.attrs["units"]


def test_batches_change_no_byte(folder, monkeypatch):
    export(FEATURES, "-o", "a.csv")
    monkeypatch.setattr(worm_rows, "BATCH_ROWS", 16)
    monkeypatch.setattr(worm_rows, "_SPAN_ROWS", 8)
    export(FEATURES, "-o", "b.csv")
    assert (folder / "a.csv").read_bytes() == (folder / "b.csv").read_bytes()


@pytest.mark.parametrize("source", [SKELETONS, FEATURES])
def test_sleap_io_loads_the_skeletons_in_pixels_at_their_frames(folder, source):
    export(source, "--format", "sleap")
    labels = sleap_io.load_file(str(folder / "plate é.analysis.h5"))
    assert [track.name for track in labels.tracks] == ["worm_1", "worm_2"] and len(labels.skeleton.edges) == 48
    points = labels.numpy()
    assert points.shape == (60, 2, 49, 2) and np.isnan(points[:20, 1]).all() and np.isnan(points[30:45, 1]).all()
    exact = slice(0 if source == SKELETONS else 10, None)  # smoothing evens out the step at the dropped frame
    assert points[exact, 0] == pytest.approx(GLIDING[exact], abs=1e-3)
    assert points[20:30, 1] == pytest.approx(CIRCLING[:10], abs=0.05)


def test_sleap_io_loads_tierpsys_skeletons(shared, tmp_path):
    results = chunkworm.open_results(shared / "reference/gaps_food", kind="features")
    export(results.path, "-o", tmp_path / "a.h5")
    frames, skeletons = results.tracks()["frame"].to_numpy(), results.skeletons(units="pixels")
    points = sleap_io.load_file(str(tmp_path / "a.h5")).numpy()
    assert np.array_equal(points[frames[frames >= 0], 0], skeletons[frames >= 0], equal_nan=True)


def decoded(path):
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)], int)


def test_the_video_shows_each_skeleton_on_its_own_frame(folder):
    write_video("raw.mp4", (np.full((201, 321), 100 + 2 * frame, np.uint8) for frame in range(60)), lossless=True)
    export(FEATURES, "-o", "a.mp4", "--video", "raw.mp4", "--start", 0.4, "--stop", 0.8)
    pictures, frames = decoded("a.mp4"), np.arange(9, 19)
    assert pictures.shape == (10, 202, 322, 3)
    assert pictures[:, -20:].mean(axis=(1, 2, 3)) == pytest.approx(100 + 2 * frames, abs=1.5)
    for picture, frame in zip(pictures, frames, strict=True):
        head = np.argwhere(np.abs(picture - HEAD_COLOUR).max(axis=2) < 70).mean(axis=0)[::-1]
        assert head == pytest.approx(GLIDING[frame, 0], abs=1.2)
        assert np.ptp(picture[50, int(GLIDING[frame, 24, 0])]) > 60


def test_the_video_is_found_and_never_replaced(tmp_path):
    video = put_video(tmp_path / "RawVideos/plate.mp4")
    chunkworm.run(video, workers=1, end="SKE_ORIENT")
    refused = command("export", video, "-o", video, "--force")
    assert refused.status == 2 and "is an input" in refused.err
    export(video, "-o", tmp_path / "original.mp4")
    video.unlink()
    export(tmp_path / "Results", "-o", tmp_path / "masked.mp4")
    assert np.median(decoded(tmp_path / "original.mp4")) > 150 and np.median(decoded(tmp_path / "masked.mp4")) < 10


def test_swimming_and_wcon_are_offered(folder):
    export(FEATURES, "-f", "swimming")
    assert pd.read_csv("plate é_swimming.csv")["duration_s"].tolist() == [2.44, 1.6]
    assert pd.read_csv("plate é_swimming_summary.csv")["short_tracks"].tolist() == [2]
    export(FEATURES, "-o", "a.wcon")
    assert {record["id"] for record in json.loads((folder / "a.wcon").read_bytes())["data"]} == {"1", "2"}


def test_a_folder_is_mirrored_and_a_bad_file_stops_no_other(folder, tmp_path):
    shutil.copytree(folder, folder / "day 2")
    (folder / "broken_featuresN.hdf5").write_text("no HDF5")
    done = command("export", folder, "-o", tmp_path / "out", "-f", "parquet")
    assert done.status == 1 and "broken_featuresN.hdf5 cannot be read" in done.err
    assert names_in(tmp_path / "out") == ["day 2/plate é_timeseries.parquet", "plate é_timeseries.parquet"]


def test_a_file_is_replaced_only_with_force_and_only_when_whole(folder, monkeypatch):
    (folder / "a.csv").write_text("precious")
    assert "--force" in command("export", FEATURES, "-o", "a.csv").err

    def fill_disk(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_disk)
        assert "No space left" in command("export", FEATURES, "-o", "a.csv", "--force").err
    assert (folder / "a.csv").read_text() == "precious" and names_in(folder) == ["a.csv", FEATURES, SKELETONS]
    export(FEATURES, "-o", "a.csv", "--force")
    assert len(pd.read_csv("a.csv")) == 101


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--columns", "lenght"], 2, "nearest known name is length"),
        (["--worms", "one"], 2, "numbers of tracks"),
        (["--worms", "3"], 2, "no track 3"),
        (["--start", "nan"], 2, "not before"),
        (["--from", "1:75"], 2, "m:ss"),
        (["--from", "1", "--stop", "2"], 2, "Keep one pair"),
        (["-f", "wcon", "--to", "1"], 2, "--to does not apply"),
        (["-f", "sleap", "--columns", "speed"], 2, "--columns does not apply"),
        (["-f", "sleap", "-o", "a.csv"], 2, "End it in .h5"),
        (["-o", "a.xlsx"], 2, "End it in .csv"),
        (["-f", "sleap", "--start", "50"], 1, "no skeletons"),
        (["-f", "video"], 1, "--video"),
        ([SKELETONS], 2, "both be written"),
        (["missing_featuresN.hdf5"], 1, "does not exist"),
        (["-o", f"{SKELETONS}/below"], 1, "a file is in the way"),
    ],
)
def test_mistakes_are_explained_and_write_nothing(folder, arguments, status, message):
    done = command("export", FEATURES, *arguments)
    assert (done.status, done.out) == (status, "") and message in done.err
    assert names_in(folder) == [FEATURES, SKELETONS]
