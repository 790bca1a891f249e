"""Worms without skeletons, and time-lapses, still get positions and speeds."""

import h5py
import numpy as np
import pytest

from chunkworm.formats.hdf5_reader import read_attributes
from tests.features.analytic import forget_skeletons, gliding, wandering_worm, with_gaps, write_skeletons
from tests.features.tierpsy.running import assert_same_bytes, features_of, make_features, read_all


@pytest.fixture
def source(tmp_path):
    return tmp_path / "plate_skeletons.hdf5"


def test_each_track_has_its_own_speed_however_short(source):
    sizes = [40, 1, 2, 5, 9]
    tracks = [gliding(rows, -step, (300, 1000 * step)) for step, rows in enumerate(sizes, 1)]
    found = features_of(forget_skeletons(write_skeletons(source, tracks, starts=[0, 50, 51, 7, 3])))
    centroids, rows = found["centroid_data"], found["trajectories_data"]
    assert centroids[["worm_index", "timestamp"]].tolist() == rows[["worm_index_joined", "timestamp_raw"]].tolist()
    assert centroids[["time", "x", "y"]][[25, 40]].tolist() == [(1, 2250, 10_000), (2, 2500, 20_000)]
    np.testing.assert_array_equal(centroids["speed"], np.repeat([250, np.nan, 750, 1000, 1250], sizes))
    assert np.isnan(found["timeseries_data"]["speed"]).all()


def test_speed_spans_the_step_of_derivatives(source):
    """A jump of 80 µm is spread over the 8 rows of a third of a second."""
    write_skeletons(source, [np.concatenate([gliding(20, 0), gliding(20, 0, (308, 200))])])
    found = features_of(source, feat_coords_smooth_window_s=0)
    assert found["centroid_data"]["speed"].tolist() == [0] * 16 + [250] * 8 + [0] * 16
    np.testing.assert_allclose(
        found["centroid_data"]["speed"][4:-4], found["timeseries_data"]["speed"][4:-4], atol=0.01
    )


def test_dropped_frames_do_not_speed_a_worm_up(source):
    write_skeletons(source, [np.delete(gliding(32), [10, 11], axis=0)], dropped=[10, 11])
    assert features_of(source)["centroid_data"]["speed"].tolist() == [250] * 32


@pytest.mark.parametrize("fps", [0.1, 0.5, 1, 2, 3])
def test_slow_recordings_give_true_speeds(source, fps):
    """The worm moves 100 µm/s."""
    path = make_features(write_skeletons(source, [gliding(30, 10 / fps)], fps=fps))
    found = read_all(path)
    np.testing.assert_allclose(found["centroid_data"]["speed"], 100, rtol=1e-4)
    np.testing.assert_allclose(found["centroid_data"]["time"], np.arange(30) / fps)
    np.testing.assert_allclose(found["timeseries_data"]["speed"][:-1], 100, rtol=1e-4)
    assert found["stats"]["motion_mode_forward_fraction"] == 1
    assert found["stats"]["motion_mode_forward_duration_50th"] == pytest.approx(29 / fps)
    with h5py.File(path) as file:
        assert '"speed": "\\u00b5m/s"' in read_attributes(file["centroid_data"])["column_units"]


@pytest.mark.parametrize("fps", [0.1, 1])
def test_slow_recordings_may_be_cut_anywhere(source, fps):
    tracks = [with_gaps(wandering_worm(120, 1), (0, 2), (30, 31), (60, 90)), wandering_worm(1, 2), wandering_worm(2, 3)]
    write_skeletons(source, tracks, fps=fps, dropped=[40, 41])
    assert_same_bytes(features_of(source, partition_rows=7), features_of(source))
