"""Tracks that are no worms reach no table and no statistic, unless the user overrules that."""

import numpy as np
import pytest

from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection
from tests.features.analytic import add_columns, edit_table, wandering_worm, with_gaps, write_skeletons
from tests.features.tierpsy.running import assert_same_bytes, features_of

SIZES = np.array([30, 60, 700, 45, 20])
IS_REJECTED = np.repeat([True, False, True, False, True], SIZES)
TRACKS = np.repeat([1, 2, 3, 4, 5], SIZES)


def write_plate(path, is_rejected):
    """As the tracking writes it: the skeletons of a rejected track are kept, but not marked good."""

    def judge(table):
        table["skel_outliers_flag"] = Flag.NO_OBJECT * (table["has_skeleton"] == 0) + Flag.NOT_A_WORM * is_rejected
        table["skel_outliers_flag"][::17] |= Flag.BULGE
        table["is_good_skel"] = table["skel_outliers_flag"] == 0
        return table

    write_skeletons(path, [with_gaps(wandering_worm(rows, rows), (5, 7)) for rows in SIZES])
    rejections = (TrackRejection.ROUND * is_rejected).astype("u1")
    add_columns(path, track_rejection=rejections, skel_outliers_flag=np.zeros(len(TRACKS), "i8"))
    edit_table(path, judge)
    return path


@pytest.fixture
def source(tmp_path):
    return write_plate(tmp_path / "plate_skeletons.hdf5", IS_REJECTED)


@pytest.fixture
def unjudged(tmp_path):
    return write_plate(tmp_path / "unjudged_skeletons.hdf5", np.zeros(len(TRACKS), bool))


@pytest.mark.parametrize(("partition_rows", "order"), [(8192, 1), (23, 1), (50, -1)])
def test_results_are_those_of_a_plate_without_them(source, unjudged, partition_rows, order):
    for name in ("trajectories_data", "blob_features"):
        edit_table(unjudged, lambda table: table[~IS_REJECTED], name)
        edit_table(source, lambda table: table[::order], name)
    found, expected = features_of(source, partition_rows=partition_rows), features_of(unjudged)
    source_rows = np.arange(len(TRACKS))[::order][~IS_REJECTED]
    expected["trajectories_data"]["old_trajectory_data_index"] = source_rows
    assert_same_bytes(found, expected)


def test_none_keeps_them_with_their_skeletons(source, unjudged, tmp_path):
    store = tmp_path / "store"
    assert set(features_of(source, store=store)["centroid_data"]["worm_index"]) == {2, 4}
    assert_same_bytes(features_of(source, store=store, nn_filter_to_use="none"), features_of(unjudged))


def test_a_label_by_hand_keeps_them_with_their_skeletons(source):
    add_columns(source, worm_index_manual=TRACKS, worm_label=np.repeat([1, 0, 3, 3, 2], SIZES))
    series = features_of(source)["timeseries_data"]
    assert set(series["worm_index"]) == set(series["worm_index"][series["length"] > 0]) == {1, 2, 4, 5}


def test_a_plate_of_nothing_else_is_empty(tmp_path):
    found = features_of(write_plate(tmp_path / "plate_skeletons.hdf5", np.ones(len(TRACKS), bool)))
    assert found["timeseries_data"].shape == found["centroid_data"].shape == (0,)
    assert "features_stats" not in found


def test_a_long_one_is_never_read_whole(source, monkeypatch):
    sizes, read = [], SkeletonRows.rows
    monkeypatch.setattr(SkeletonRows, "rows", lambda file, numbers: sizes.append(len(numbers)) or read(file, numbers))
    features_of(source, partition_rows=25)
    assert max(sizes) < 150
