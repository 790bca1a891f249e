import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner, local_runner
from chunkworm.features.files.eigenworms import load_basis
from chunkworm.features.tierpsy.feature_sets import TIERPSY_16
from chunkworm.results.summaries.folder import write_summary
from chunkworm.results.summaries.options import SummaryOptions
from chunkworm.results.summaries.request import prepare_summary
from tests.features.analytic import (
    add_columns,
    add_wells,
    edit_table,
    forget_skeletons,
    gliding,
    wandering_worm,
    write_skeletons,
)
from tests.features.tierpsy.running import make_features, read_all
from tests.support import put_link


def summarise(folder, runner=None, **options):
    request = prepare_summary(folder, SummaryOptions(**options), None, Reporter())
    return write_summary(request, runner or Runner())


def read(path):
    return pd.read_csv(path, comment="#")


def table(folder, **options):
    """The first window's medians of speed and length, unless other features are asked for."""
    return read(summarise(folder, **{"keywords_include": "speed_50th,length_50th"} | options).files[0][0])


def notes(path):
    return [line for line in path.read_text().splitlines() if line.startswith("#")]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Tracks of 4, 2 and 1 s at 250, 500 and 750 µm/s, which are 1000, 800 and 600 µm long."""
    folder = tmp_path_factory.mktemp("originals")
    tracks = [gliding(100), gliding(50, 2, (1300, 200), 80), gliding(25, 3, (5000, 200), 60)]
    make_features(write_skeletons(folder / "plain_skeletons.hdf5", tracks))
    add_wells(write_skeletons(folder / "wells_skeletons.hdf5", tracks), ["A1", "=B1", "C1"])
    make_features(folder / "wells_skeletons.hdf5")
    make_features(forget_skeletons(write_skeletons(folder / "small_skeletons.hdf5", tracks)))
    make_features(forget_skeletons(write_skeletons(folder / "lapse_skeletons.hdf5", tracks, fps=0.1)))
    make_features(write_skeletons(folder / "empty_skeletons.hdf5", []))
    make_features(write_skeletons(folder / "crowd_skeletons.hdf5", [wandering_worm(150, seed) for seed in range(5)]))
    return folder


@pytest.fixture
def add(originals, tmp_path):
    def copy(name, as_name=None):
        target = tmp_path / f"{as_name or name}_featuresN.hdf5"
        target.parent.mkdir(exist_ok=True)
        return shutil.copy(originals / f"{name}_featuresN.hdf5", target)

    return copy


@pytest.mark.parametrize("is_ours", [False, True], ids=["Tierpsy's features", "our features"])
def test_summaries_equal_tierpsys(shared, tmp_path, is_ours):
    for name in ("crawl_plate", "gaps_food"):
        folder, target = shared / "reference" / name, tmp_path / f"{name}_featuresN.hdf5"
        if is_ours:
            basis = str(shared / "samples/eigenworms/tierpsy.csv")
            make_features(folder / f"{name}_skeletons.hdf5", target, eigenworms_file=basis)
        else:
            put_link(target, folder / target.name)
    sixteen = {"select_feat": "tierpsy_16"}
    for kind, options in {
        "plate": {},
        "trajectory": sixteen | {"summary_type": "trajectory", "filter_time_min": 5, "filter_time_units": "seconds"},
        "windows": sixteen | {"time_windows": "0:10,10:end", "time_units": "seconds"},
    }.items():
        folder = shared / "reference/summaries" / kind
        expected = zip(sorted(folder.glob("features_*")), sorted(folder.glob("filenames_*")), strict=True)
        for ours, theirs in zip(summarise(tmp_path, **options).files, expected, strict=True):
            mine, wanted = read(ours[0]), read(theirs[0])
            assert sorted(mine) == sorted(wanted)
            mended = [name for name in wanted if name.startswith("head_tail_distance_norm")]  # Tierpsy's are empty
            assert mine[mended].notna().all(axis=None)
            wanted = wanted.drop(columns=mended)
            np.testing.assert_allclose(mine[wanted.columns], wanted, rtol=1e-4)
            assert set(notes(theirs[1])[2:]) < set(notes(ours[1]))
            assert ours[0].name.split("_20")[0] == theirs[0].name.split("_20")[0]
            assert read(ours[1])[["file_id", "is_good"]].equals(read(theirs[1])[["file_id", "is_good"]])


def test_tierpsys_list_of_256(shared, add, tmp_path):
    add("plain")
    summary = summarise(tmp_path, select_feat=str(shared / "samples/feature_sets/tierpsy_256.csv"))
    assert summary.files[0][0].name.startswith("features_summary_tierpsy_256_tierpsy_plate_")
    assert read(summary.files[0][0]).shape == (1, 258)


def test_plate_summary_equals_the_stored_statistics(add, tmp_path):
    stored = read_all(add("crowd"))["stats"]
    row = table(tmp_path, keywords_include="", dorsal_side_known=True).iloc[0]
    assert len(row) == 2 + 4548
    np.testing.assert_allclose(row[list(stored)], list(stored.values()), rtol=1e-6)


def test_bad_and_empty_files_keep_their_places(add, tmp_path):
    add("empty", "a")
    add("plain", "c/#1, =copy")
    (tmp_path / "b_featuresN.hdf5").write_text("cut short")
    edit_table(add("plain", "d"), lambda rows: rows[["worm_index", "timestamp"]], "timeseries_data")
    with local_runner(2, Reporter()) as runner:
        summary = summarise(tmp_path, runner, select_feat="tierpsy_16")
    features, filenames = map(read, summary.files[0])
    assert list(features) == ["file_id", "n_skeletons", *TIERPSY_16]
    assert features[["file_id", "n_skeletons"]].to_numpy().tolist() == [[0, 0], [2, 175]]
    assert features.iloc[0, 2:].isna().all()
    assert filenames["is_good"].tolist() == [False, False, True, False]
    assert filenames["filename"][2] == str(tmp_path / "c/#1, =copy_featuresN.hdf5")
    assert [path.name[0] for path in summary.failures] == ["b", "d"]
    assert not list(tmp_path.glob(".*"))
    assert all("# CHUNKWORM_FORMAT_VERSION,1" in notes(path) for path in summary.files[0])


def test_windows(add, tmp_path):
    add("plain")
    summary = summarise(
        tmp_path, select_feat="tierpsy_8", time_windows="0:2:1, 0:1+3:end+0:1, 9:10", time_units="seconds"
    )
    assert [read(features)["n_skeletons"].item() for features, _ in summary.files] == [75, 50, 100, 0]
    assert [read(filenames)["is_good"].item() for _, filenames in summary.files] == [True, True, True, False]
    assert "# TIME WINDOW INTERVAL(S) [START END],[0, 1],[3, -1],[0, 1]" in notes(summary.files[2][1])
    assert summary.files[3][0].name.endswith("_window_3.csv")


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({}, [1, 2, 3]),
        ({"filter_time_min": 50}, [1]),
        ({"filter_time_min": 1.9, "filter_time_units": "seconds"}, [1, 2]),
        ({"filter_travel_min": 98.5}, [1]),
        ({"filter_travel_min": 900, "filter_distance_units": "microns"}, [1, 2]),
        ({"filter_length_min": 70, "filter_length_max": 90}, [2]),
        ({"filter_width_min": 7, "filter_width_max": 9}, [1, 2, 3]),
        ({"filter_width_max": 7}, []),
        ({"filter_time_min": 50, "time_windows": "0:10"}, [1]),
    ],
)
def test_filters_judge_whole_tracks(add, tmp_path, options, kept):
    add("plain")
    tracks = table(tmp_path, summary_type="trajectory", **options).dropna(subset="worm_index")
    assert tracks["worm_index"].tolist() == kept
    np.testing.assert_allclose(tracks["speed_50th"], 250 * np.array(kept), rtol=1e-4)


def test_wells(add, tmp_path):
    add("plain")
    add("wells")
    wells = table(tmp_path)
    assert list(wells)[:4] == ["file_id", "n_skeletons", "well_name", "is_good_well"]
    assert wells.iloc[:, :4].astype(object).fillna("").to_numpy().tolist() == [
        [0, 175, "", ""],
        [1, 50, "'=B1", 0],
        [1, 100, "A1", 1],
        [1, 0, "C1", 0],
    ]
    assert table(tmp_path, summary_type="trajectory")["well_name"][3:].fillna("").tolist() == ["A1", "'=B1", ""]


def label_last_two_tracks(path):
    rows = [100, 50, 25]
    add_columns(path, worm_index_manual=np.repeat([3, 9, 9], rows), worm_label=np.repeat([3, 1, 2], rows))


def test_manual_labels_choose_rows_and_join_tracks(add, tmp_path):
    label_last_two_tracks(add("plain", "a"))
    add("plain", "b")
    summary = summarise(tmp_path, summary_type="trajectory", is_manual_index=True, keywords_include="length_50th")
    assert "_tierpsy_trajectory_manual_" in summary.files[0][0].name
    row = read(summary.files[0][0]).iloc[0]
    assert row[["worm_index", "n_skeletons", "length_50th"]].tolist() == pytest.approx([9, 75, 800])
    assert "no manual labels" in summary.failures[tmp_path / "b_featuresN.hdf5"]


def test_augmented_folds_are_seeded(add, tmp_path):
    add("crowd")
    options = {"summary_type": "plate_augmented", "n_folds": 3, "frac_worms_to_keep": 0.6, "time_sample_seconds": 1.1}
    folds = table(tmp_path, **options)
    assert folds["i_fold"].tolist() == [0, 1, 2]
    assert folds["n_skeletons"].tolist() == [3 * 28] * 3
    assert folds["speed_50th"].nunique() == 3
    assert not table(tmp_path, seed=1, **options).equals(folds)
    add("plain", "z")
    assert table(tmp_path, **options)[:3].equals(folds)
    assert table(tmp_path, summary_type="plate_augmented", frac_worms_to_keep=1)["n_skeletons"][0] == 4 * 150


def test_choice_of_features(add, tmp_path, caplog):
    add("plain")
    listed = tmp_path / "my list.txt"
    listed.write_text(
        "name\r\nrelative_to_body_angular_velocity_neck_abs_IQR;\r\ncurvature_head_50th\r\nArea_10th\r\n", "utf-16"
    )
    found = table(tmp_path, select_feat=str(listed), keywords_include="", abbreviate_features=True)
    assert list(found)[2:] == ["rel_to_body_ang_vel_neck_abs_IQR", "area_10th"]
    assert "such as 'name'" in caplog.text
    assert "such as curvature_head_50th, get no column" in caplog.text
    found = table(tmp_path, select_feat="tierpsy_8", keywords_include="hips, paused", keywords_exclude="d_")
    assert list(found)[2:] == ["curvature_hips_abs_90th"]
    with pytest.raises(UsageError, match="No feature is left"):
        table(tmp_path, keywords_include="colour")
    with pytest.raises(UsageError, match="tierpsy_16"):
        table(tmp_path, select_feat="tierpsy_2k")


def test_bases_are_not_mixed(add, originals, tmp_path):
    add("plain")
    np.save(tmp_path / "other.npy", -load_basis().vectors)
    output = tmp_path / "other_featuresN.hdf5"
    make_features(originals / "plain_skeletons.hdf5", output, eigenworms_file=str(tmp_path / "other.npy"))
    with pytest.raises(ChunkwormError, match="different eigenworm bases"):
        summarise(tmp_path)
    assert not list(tmp_path.glob("*.csv"))
    assert len(table(tmp_path)) == 2


def test_units_are_stated_and_never_assumed(add, tmp_path, caplog):
    add("plain", "a")
    with h5py.File(add("plain", "b"), "r+") as file:
        file["trajectories_data"].attrs.update(microns_per_pixel=1, xy_units="pixels")
    summary = summarise(tmp_path, select_feat="tierpsy_8", filter_length_min=9, filter_distance_units="microns")
    assert "# FEATURE LENGTH UNITS,micrometers,pixels" in notes(summary.files[0][1])
    assert "# MIN/MAX WORM LENGTH,9.0,None,microns" in notes(summary.files[0][1])
    assert "different units" in caplog.text
    assert "has no scale" in summary.failures[tmp_path / "b_featuresN.hdf5"]


def centroid_rows(folder, **options):
    """For each window, the lines' track and row counts and median speeds."""
    files = summarise(folder, select_feat="centroid", **options).files
    columns = ["centroid_tracks", "centroid_rows", "centroid_speed_50th"]
    return [read(features)[columns].fillna(-1).round(3).to_numpy().tolist() for features, _ in files]


def test_centroids_of_a_plate(add, tmp_path, caplog):
    add("small")
    found = table(tmp_path, select_feat="centroid", keywords_include="")
    speeds = {
        f"centroid_speed_{name}": value for name, value in {"10th": 250, "50th": 250, "90th": 750, "IQR": 250}.items()
    }
    counts = {"centroid_tracks": 3, "centroid_rows": 175}
    assert found.to_dict("records") == [{"file_id": 0, "n_skeletons": 0, **speeds, **counts}]
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("small", {"summary_type": "trajectory"}, [[[1, 100, 250], [1, 50, 500], [1, 25, 750]]]),
        ("small", {"time_windows": "0:25,50:end,200:300"}, [[[3, 75, 500]], [[1, 50, 250]], [[0, 0, -1]]]),
        ("small", {"filter_travel_min": 98.5}, [[[1, 100, 250]]]),
        ("wells", {}, [[[1, 50, 500], [1, 100, 250], [0, 0, -1]]]),
        ("lapse", {"time_windows": "0:60,500:end", "time_units": "seconds"}, [[[3, 18, 2]], [[1, 50, 1]]]),
        ("empty", {}, [[[0, 0, -1]]]),
    ],
)
def test_centroids_by_track_window_and_well(add, tmp_path, name, options, expected):
    add(name)
    assert centroid_rows(tmp_path, **options) == expected


def test_manual_centroids_need_no_skeletons(add, tmp_path):
    label_last_two_tracks(add("small"))
    assert centroid_rows(tmp_path, is_manual_index=True) == [[[1, 75, 500]]]


def test_a_list_may_mix_centroids_with_other_features(add, tmp_path):
    add("plain")
    (tmp_path / "list.txt").write_text("length_50th\ncentroid_speed_90th\n")
    found = table(tmp_path, select_feat=str(tmp_path / "list.txt"), keywords_include="")
    assert found.iloc[0, 2:].tolist() == pytest.approx([1000, 750])


def test_tracks_without_skeletons_are_pointed_to_centroids(add, tmp_path, caplog):
    add("plain")
    add("empty")
    table(tmp_path)
    assert caplog.messages == ["empty_featuresN.hdf5 has no tracks."]
    add("small")
    table(tmp_path)
    assert "small_featuresN.hdf5 has tracks but no skeletons" in caplog.text
    assert "--select-feat centroid" in caplog.text


def test_tierpsys_files_have_no_centroids(add, tmp_path):
    with h5py.File(add("plain"), "r+") as file:
        del file["centroid_data"]
    (reason,) = summarise(tmp_path, select_feat="centroid").failures.values()
    assert "Make it again from its skeletons" in reason


def test_a_folder_without_features(tmp_path):
    with pytest.raises(UsageError, match="There is no"):
        summarise(tmp_path)
