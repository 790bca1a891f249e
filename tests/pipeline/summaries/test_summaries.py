import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.lib.recfunctions import append_fields

from chunkworm.errors import ChunkwormError, UsageError
from chunkworm.features.feature_sets import TIERPSY_16
from chunkworm.formats.eigenworms import load_basis
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.runner import Runner, local_runner
from chunkworm.pipeline.summaries.folder import prepare_summary, write_summary
from chunkworm.pipeline.summaries.options import SummaryOptions
from tests.features.analytic import add_wells, edit_table, straight_worm, wandering_worm, write_skeletons
from tests.pipeline.features.running import make_features, read_all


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


def gliding(rows, step, length, x):
    return straight_worm([x, 200] + np.arange(rows)[:, None] * [step, 0], length)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Tracks of 4, 2 and 1 s at 250, 500 and 750 µm/s, which are 1000, 800 and 600 µm long."""
    folder = tmp_path_factory.mktemp("originals")
    tracks = [gliding(100, 1, 100, 300), gliding(50, 2, 80, 1300), gliding(25, 3, 60, 5000)]
    make_features(write_skeletons(folder / "plain_skeletons.hdf5", tracks))
    add_wells(write_skeletons(folder / "wells_skeletons.hdf5", tracks), ["A1", "=B1", "C1"])
    make_features(folder / "wells_skeletons.hdf5")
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
            target.symlink_to(folder / target.name)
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


def test_manual_labels_choose_rows_and_join_tracks(add, tmp_path):
    labels = [np.repeat([3, 9, 9], [100, 50, 25]), np.repeat([3, 1, 2], [100, 50, 25])]
    names = ["worm_index_manual", "worm_label"]
    edit_table(add("plain", "a"), lambda rows: append_fields(rows, names, labels, usemask=False))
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


def test_a_folder_without_features(tmp_path):
    with pytest.raises(UsageError, match="There is no"):
        summarise(tmp_path)
