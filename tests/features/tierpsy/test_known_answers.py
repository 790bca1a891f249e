"""Analytic worms give the values that they were drawn with."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import tables
from numpy.lib.recfunctions import drop_fields

from chunkworm.features.files.eigenworms import load_basis
from chunkworm.features.quantities import TIME_SERIES
from tests.features.analytic import (
    add_columns,
    add_dataset,
    add_wells,
    circling_worm,
    edit_table,
    gliding,
    wandering_worm,
    with_gaps,
    write_skeletons,
)
from tests.features.tierpsy.running import features_of, make_features, read_all


@pytest.fixture
def source(tmp_path):
    return tmp_path / "plate_skeletons.hdf5"


@pytest.mark.parametrize(("step", "mode"), [(1.0, "forward"), (-1.0, "backward"), (0.0, "paused")])
def test_straight_worm(source, step, mode):
    stats = features_of(write_skeletons(source, [gliding(100, step)]))["stats"]
    expected = {
        "length_50th": 1000,
        "major_axis_50th": 1000,
        "minor_axis_50th": 0,
        "quirkiness_50th": 1,
        "width_midbody_50th": 80,
        "width_midbody_norm_50th": 0.08,
        "head_tail_distance_norm_50th": 1,
        "speed_10th": step * 250,
        "speed_head_tip_90th": step * 250,
        f"speed_w_{mode}_50th": step * 250,
        "speed_norm_50th": step * 0.25,
        "curvature_midbody_abs_90th": 0,
        "eigen_projection_1_abs_90th": 0,
        "angular_velocity_abs_90th": 0,
        "blob_area_50th": (800 + 49.5) * 100,
        "d_blob_perimeter_50th": 25 * 10,
        "turn_intra_fraction": 1,
        f"motion_mode_{mode}_fraction": 1,
        f"motion_mode_{mode}_duration_50th": 99 / 25,
        f"motion_mode_{mode}_frequency": 25 / 99,
    }
    assert {name: stats[name] for name in expected} == pytest.approx(expected, rel=1e-5, abs=1e-4)
    assert len(stats) == 4539


@pytest.mark.parametrize(("ventral_side", "sign"), [("", 1), ("anticlockwise", 1), ("clockwise", -1)])
def test_worm_on_a_circle(source, ventral_side, sign):
    """Radius 2 mm, at 250 µm/s for more than a whole turn."""
    write_skeletons(source, [circling_worm(1400)], ventral_side=ventral_side)
    series = features_of(source)["timeseries_data"][30:-30]
    expected = {
        "length": 1000,
        "speed_head_tip": 250,
        "head_tail_distance": 4000 * np.sin(0.25),
        "minor_axis": 2000 * (1 - np.cos(0.25)),
        "curvature_midbody": -sign / 2000,  # points run from head to tail, against the motion
        "curvature_mean_hips": -sign / 2000,
        "path_curvature_head": sign / 2000,
        "angular_velocity": -sign * 0.125,  # Tierpsy's angles run from y to x
    }
    for name, value in expected.items():
        np.testing.assert_allclose(series[name], value, rtol=5e-3, err_msg=name)
    assert np.abs(series["relative_to_body_angular_velocity_head_tip"]).max() < 1e-4


def test_area_lacks_the_closing_term(source):
    """Tierpsy's fault, kept: the gap between the sides at the head adds a triangle to the origin."""
    area = features_of(write_skeletons(source, [gliding(9, 0, start=(0, 50))]))["timeseries_data"]["area"]
    np.testing.assert_allclose(area, 1000 * 80, rtol=1e-5)
    area = features_of(write_skeletons(source, [gliding(9, 0, start=(30, 50))]))["timeseries_data"]["area"]
    np.testing.assert_allclose(area, 1000 * 80 - 300 * 80 / 2, rtol=1e-5)


def test_short_gaps_are_bridged_and_long_ones_lose_the_next_skeleton(source):
    found = features_of(write_skeletons(source, [with_gaps(gliding(100), (0, 2), (20, 26), (50, 57))]))
    series = found["timeseries_data"]
    assert np.flatnonzero(np.isnan(series["length"])).tolist() == [0, 1, *range(50, 58)]
    assert np.flatnonzero(np.isnan(series["width_midbody"])).tolist() == [0, 1, *range(20, 26), *range(50, 58)]
    np.testing.assert_allclose(found["coordinates/skeletons"][18:24, 0, 0], 3000 + 10 * np.arange(20, 26), rtol=1e-6)
    np.testing.assert_allclose(series["speed"][[22, 49, 58]], 250, rtol=1e-4)
    assert found["trajectories_data"]["skeleton_id"][:4].tolist() == [-1, -1, 0, 1]
    np.testing.assert_allclose(found["blob_features"]["hu0"], [np.nan] * 2 + list(range(802, 900)))


def test_dropped_frames_get_rows_and_keep_manual_labels(source):
    write_skeletons(source, [np.delete(gliding(32), [10, 11], axis=0)], dropped=[10, 11])
    add_columns(source, worm_index_manual=np.full(30, 7, "i4"), worm_label=np.ones(30, "i4"))
    found = features_of(source)
    rows = found["trajectories_data"]
    assert rows["timestamp_raw"].tolist() == list(range(32))
    assert rows["frame_number"][9:13].tolist() == rows["old_trajectory_data_index"][9:13].tolist() == [9, -1, -1, 10]
    assert rows["was_skeletonized"][9:13].tolist() == [1, 0, 0, 1]
    assert set(rows["worm_index_manual"]) == {7}
    np.testing.assert_allclose(rows["coord_x"], 250 + np.arange(32))
    np.testing.assert_allclose(found["timeseries_data"]["speed"][4:-4], 250, rtol=1e-4)


def test_repeated_and_missing_timestamps_are_dropped(source):
    def spoil(table):
        table["timestamp_raw"] = [np.nan, 1, 2, 2, 2, 5, np.nan, 7, 8, np.nan]
        return table

    edit_table(write_skeletons(source, [gliding(10)]), spoil)
    for partition_rows in (1, 100):
        rows = features_of(source, partition_rows=partition_rows)["trajectories_data"]
        assert rows["old_trajectory_data_index"].tolist() == [1, 2, 5, 7, 8]


def test_uncalibrated_file_is_in_pixels_and_frames(source):
    write_skeletons(source, [gliding(30)], fps=1, scale=1, time_units="frames")
    edit_table(source, lambda table: drop_fields(table, ["timestamp_raw", "is_good_skel"]))
    edit_table(source, lambda times: times * np.nan, "timestamp/time")
    output = make_features(source)
    found = read_all(output)
    assert found["stats"]["speed_50th"] == pytest.approx(1)
    assert found["trajectories_data"]["timestamp_time"].tolist() == list(range(30))
    assert dict(found["features_units"].tolist())[b"speed_50th"] == b"pixels/frames"
    with h5py.File(output) as file:
        assert json.loads(file["timeseries_data"].attrs["column_units"])["area"] == "pixels²"


def test_food(source):
    """The worm leaves a lawn of radius 3 mm along a radius."""
    write_skeletons(source, [gliding(600, start=(550, 500))])
    angles = np.linspace(-np.pi, np.pi, 480)
    add_dataset(source, "food_cnt_coord", 500 + 300 * np.column_stack([np.cos(angles), np.sin(angles)]))
    found = features_of(source)
    series = found["timeseries_data"]
    np.testing.assert_allclose(series["dist_from_food_edge"], 3000 - 10 * np.arange(600), atol=10)
    np.testing.assert_allclose(series["orientation_food_edge"][20:], 90, atol=0.5)
    assert series["food_region"][[0, 240, 260, 340, 360, 599]].tolist() == [1, 1, 0, 0, -1, -1]
    assert len(found["stats"]) == 4548


def test_stage_moves_are_added_and_moving_frames_blanked(source):
    write_skeletons(source, [gliding(60, 0)])
    stage = np.repeat([[0.0, 0], [np.nan, np.nan], [100, 40]], [20, 10, 30], axis=0)
    add_dataset(source, "stage_movement/stage_vec", stage)
    with h5py.File(source, "r+") as file:
        file["stage_movement"].attrs.update(microns_per_pixel_scale=[-4, 4], rotation_matrix=[[0, -1], [1, 0]])
    found = features_of(source)
    heads = found["coordinates/skeletons"][:, 0]
    np.testing.assert_allclose(heads[[0, 59]], [[1200, 800], [1200 - 40, 800 - 100]], rtol=1e-6)
    assert np.flatnonzero(np.isnan(heads[:, 0])).tolist() == list(range(20, 31))
    assert found["blob_features"]["coord_x"][[0, 59]].tolist() == [1000, 960]
    centroids = found["centroid_data"]
    assert centroids[["x", "y"]][[0, 59]].tolist() == [(1000, 800), (960, 700)]
    assert np.flatnonzero(np.isnan(centroids["x"])).tolist() == list(range(20, 30))
    assert np.nanmax(centroids["speed"]) == 0


def test_wells_of_the_masked_file_get_statistics_of_their_own(tmp_path):
    for folder in ("Results", "MaskedVideos"):
        (tmp_path / folder).mkdir()
    tracks = [gliding(40), gliding(40, 2, start=(1300, 200)), gliding(40, 3, start=(300, 5000))]
    source = write_skeletons(tmp_path / "Results/plate_skeletons.hdf5", tracks)
    add_wells(tmp_path / "MaskedVideos/plate.hdf5", ["A1", "A2", "A3"])
    found = features_of(source)
    assert found["timeseries_data"]["well_name"][::40].tolist() == [b"A1", b"A2", b"n/a"]
    speeds = found["features_stats"][found["features_stats"]["name"] == b"speed_50th"]
    assert dict(speeds[["well_name", "value"]].tolist()) == pytest.approx({b"A1": 250, b"A2": 500}, rel=1e-4)
    assert len(found["fov_wells"]) == 3


def test_wells_are_found_in_the_masked_file_above_a_results_folder(tmp_path):
    (tmp_path / "Results").mkdir()
    source = write_skeletons(tmp_path / "Results/a_skeletons.hdf5", [gliding(20)])
    columns = [*((name, "i8") for name in ("x_min", "x_max", "y_min", "y_max")), ("well_name", "S3")]
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["fov_wells"] = np.array([(0, 2000, 0, 2000, b"C7")], columns)
    assert set(features_of(source)["timeseries_data"]["well_name"]) == {b"C7"}


def test_the_ventral_side_in_the_notes_may_have_capitals(source):
    write_skeletons(source, [circling_worm(100)])
    add_dataset(source, "experiment_info", np.bytes_(b'{"ventral_side": "Clockwise "}'))
    series = features_of(source)["timeseries_data"][30:-30]
    np.testing.assert_allclose(series["curvature_midbody"], 1 / 2000, rtol=0.01)


def test_path_statistics(source):
    """At 50 µm a row, the worm spends 5 rows in each cell of 250 µm."""
    stats = features_of(write_skeletons(source, [gliding(105, 5)]))["stats"]
    assert stats["path_coverage_head"] == 21 * 250**2
    assert stats["path_coverage_head_norm"] == 21
    assert stats["path_density_head_50th"] == pytest.approx(5 / 105)
    assert stats["path_transit_time_head_95th"] == pytest.approx(5 / 25)


@pytest.mark.parametrize("points", [25, 101])
def test_other_numbers_of_points_are_resampled(source, points):
    found = features_of(write_skeletons(source, [gliding(20, points=points), gliding(2, points=points)]))
    assert found["coordinates/skeletons"].shape == (22, 49, 2)
    np.testing.assert_allclose(found["timeseries_data"]["length"], 1000, rtol=1e-5)


def test_file_describes_itself_to_pytables_and_pandas(source):
    write_skeletons(source, [wandering_worm(50, 0)])
    add_dataset(source, "experiment_info", np.bytes_(b'{"ventral_side": "clockwise"}'))
    before = source.read_bytes()
    output = make_features(source)
    assert source.read_bytes() == before
    assert pd.read_hdf(output, "timeseries_data").shape == (50, 153)
    with tables.open_file(output) as file:
        assert file.root.trajectories_data.attrs.ventral_side == "clockwise"
        assert file.root.timeseries_data.attrs.eigenworm_basis == load_basis().fingerprint
        assert json.loads(file.root.provenance_tracking.FEAT_TIERPSY.read())["func_name"] == "chunkworm.FEAT_TIERPSY"
        units = json.loads(file.root.timeseries_data.attrs.column_units)
    assert [units[name] for name in ("speed", "d_speed", "curvature_head")] == ["µm/s", "µm/s²", "rad/µm"]
    assert {quantity.name for quantity in TIME_SERIES} < units.keys()
