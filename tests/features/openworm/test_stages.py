"""Simulated worms through FEAT_CREATE and FEAT_MANUAL_CREATE."""

import json
import shutil

import h5py
import numpy as np
import pytest

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import local_runner
from chunkworm.features.openworm.catalogue import summary_features
from chunkworm.formats.hdf5_reader import read_attributes
from chunkworm.tracking.tables import SkeletonSource
from tests.features.analytic import (
    add_columns,
    add_dataset,
    circling_worm,
    edit_table,
    gliding,
    wandering_worm,
    with_gaps,
    write_skeletons,
)
from tests.features.openworm.running import make_openworm, openworm_of
from tests.support import assert_opens_with_pytables_and_pandas, assert_same_arrays, read_arrays

SERIES = "features_timeseries"


@pytest.fixture
def source(tmp_path):
    return tmp_path / "plate_skeletons.hdf5"


def set_column(path, name, rows, value):
    def change(table):
        table[name][rows] = value
        return table

    edit_table(path, change)


def test_gliding_worms(source):
    """At 16 frames/s a track needs 65 skeletons. These are 1000 µm long, and make 160 µm/s or −320."""
    tracks = [with_gaps(gliding(170), (0, 10), (50, 53)), gliding(64), gliding(65, -2)]
    path = make_openworm(write_skeletons(source, tracks, fps=16), split_traj_time=5)
    found = read_arrays(path)
    series, means = found[SERIES], found["features_means"]
    labels = ["worm_index", "n_frames", "n_valid_skel", "first_frame"]
    assert means[labels].tolist() == [(1, 160, 157, 10), (3, 65, 65, 0)]
    assert found["features_summary/P90th_split"][labels].tolist() == [(1, 80, 77, 10), (1, 80, 80, 90)]
    assert means.dtype.names[4:] == tuple(summary_features()) and len(means.dtype) == 730
    assert means["midbody_speed"] == pytest.approx([160, -320])
    assert means["head_tip_speed_backward_abs"] == pytest.approx([np.nan, 320], nan_ok=True)
    assert means["forward_time"] == pytest.approx([10, np.nan], nan_ok=True)
    assert means["area"] == pytest.approx(80_000)
    assert found["features_summary/medians"]["path_range"][1] == pytest.approx(320)
    assert found["features_summary/P90th"]["path_range"][1] == pytest.approx(580)
    assert series["skeleton_id"][38:45].tolist() == [48, 49, -1, -1, -1, 53, 54]
    assert np.isnan(series["length"][41]) and series["midbody_speed"][41] == pytest.approx(160)
    np.testing.assert_allclose(found["coordinates/skeletons"][:160], tracks[0][10:] * 10, rtol=1e-6)
    assert np.isnan(found["features_events/worm_3/forward_frequency"]).tolist() == [True]
    with h5py.File(path) as file:
        assert file["features_events/worm_1"].attrs["frame_range"].tolist() == [10, 169]
        assert json.loads(read_attributes(file["features_means"])["column_units"])["head_speed_abs"] == "µm/s"
    assert_opens_with_pytables_and_pandas(path)


def test_a_circling_worm(source):
    series = openworm_of(write_skeletons(source, [circling_worm(120)], fps=16))[SERIES][20:-20]
    assert series["midbody_motion_direction"] == pytest.approx(-np.degrees(16 / 200), rel=1e-3)
    assert series["path_curvature"] == pytest.approx(1 / 2000, rel=0.02)


def test_coils_come_from_the_skeletons_source(source):
    write_skeletons(source, [gliding(160)], fps=16)
    assert np.isnan(openworm_of(source)["features_means"]["coils_frequency"]).all()
    kinds = np.full(160, SkeletonSource.OUTLINE, "u1")
    kinds[20:28] = kinds[31:36] = kinds[100:108] = SkeletonSource.COIL
    kinds[60:70] = SkeletonSource.CONTACT
    add_columns(source, skeleton_source=kinds)
    found = openworm_of(source)
    expected = {"coils_time": [1, 0.5], "inter_coils_time": [4], "inter_coils_distance": [640]}
    for name, values in (expected | {"coils_frequency": [0.2], "coils_time_ratio": [0.15]}).items():
        assert found[f"features_events/worm_1/{name}"] == pytest.approx(values)


def test_partitions_workers_row_order_and_resuming_change_no_byte(source, tmp_path):
    tracks = [with_gaps(wandering_worm(700, 0), (0, 3), (95, 104), (250, 390)), wandering_worm(110, 1)]
    write_skeletons(source, [*tracks, wandering_worm(9, 2), wandering_worm(120, 3)], dropped=[40, 41, 600])
    options = {"split_traj_time": 8, "filt_bad_seg_thresh": 0.5}
    whole = make_openworm(source, tmp_path / "whole.hdf5", **options)
    assert len(read_arrays(whole)["features_means_split"]) > 1
    store = tmp_path / "store"
    with local_runner(2, Reporter()) as runner:
        assert_same_arrays(whole, make_openworm(source, rows=64, runner=runner, store=store, **options))
    for record in ("measuring_postures-*/2", "following_*/motion-0", "describing_tracks-*/1", "summarising_*/0-8"):
        shutil.rmtree(next(store.glob(record)))
    assert_same_arrays(whole, make_openworm(source, rows=64, store=store, **options))
    edit_table(source, np.random.default_rng(0).permutation)
    assert_same_arrays(whole, make_openworm(source, rows=300, **options))


def test_time_axes(source):
    """The first row of a timestamp counts even without a skeleton, and one unknown timestamp rules them all out."""
    write_skeletons(source, [with_gaps(gliding(80), (0, 1)), gliding(80)], fps=16, dropped=[30])
    set_column(source, "timestamp_raw", [1, 11, 100], [0, 10, np.nan])
    series = openworm_of(source)[SERIES]
    first, second = (series[series["worm_index"] == track] for track in (1, 2))
    assert first["timestamp"].tolist() == list(range(2, 81))
    assert first["timestamp"][first["skeleton_id"] < 0].tolist() == [11, 30]
    assert second[["timestamp", "skeleton_id"]].tolist() == [(frame, 80 + frame) for frame in range(80)]


@pytest.mark.parametrize("column", ["worm_index_manual", "worm_index_N"])
def test_manual_tracks(source, column):
    write_skeletons(source, [gliding(70), gliding(100), gliding(30)], fps=16, starts=[40, 0, 0])
    with pytest.raises(ChunkwormError, match="no manual labels"):
        make_openworm(source, manual=True)
    sizes = [70, 100, 30]
    add_columns(source, **{column: np.repeat([7, 2, 7], sizes), "worm_label": np.repeat([1, 2, 0], sizes)})
    series = openworm_of(source, manual=True)[SERIES]
    assert set(series["worm_index"]) == {7}
    assert series["skeleton_id"].tolist() == [*range(170, 200), *[-1] * 10, *range(70)]


def test_rejected_tracks_are_left_out(source):
    add_columns(write_skeletons(source, [gliding(70)] * 2, fps=16), track_rejection=np.repeat([3, 0], 70))
    assert openworm_of(source)["features_means"]["worm_index"].tolist() == [2]
    assert openworm_of(source, nn_filter_to_use="none")["features_means"]["worm_index"].tolist() == [1, 2]


def add_stage(path, positions):
    add_dataset(path, "stage_movement/stage_vec", positions)
    with h5py.File(path, "a") as file:
        file["stage_movement"].attrs.update({"microns_per_pixel_scale": [-10, 10], "rotation_matrix": np.eye(2)})


def test_a_stage_and_the_ventral_side(source):
    """The stage's positions end early, are unknown for two frames, and for all of the first track."""
    write_skeletons(source, [gliding(70), circling_worm(100)], fps=16, starts=[0, 70])
    add_stage(source, np.repeat([[np.nan] * 2, [0, 0], [np.nan] * 2, [300, 50]], [70, 20, 2, 30], axis=0))
    before = source.read_bytes()
    one, other = (
        openworm_of(source, analysis_type="OPENWORM_WT2", ventral_side=side) for side in ("clockwise", "anticlockwise")
    )
    assert source.read_bytes() == before
    assert one[SERIES]["skeleton_id"].tolist() == list(range(70, 170))
    assert np.flatnonzero(np.isnan(one[SERIES]["length"])).tolist() == [20, 21]
    np.testing.assert_allclose(one["coordinates/skeletons"][-1], circling_worm(100)[-1] * 10 + [300, -50], rtol=1e-6)
    np.testing.assert_array_equal(one["coordinates/ventral_contours"], other["coordinates/dorsal_contours"])
    x, y = np.vstack([one["coordinates/ventral_contours"][0], one["coordinates/dorsal_contours"][0, ::-1]]).T
    assert np.sum(x * np.roll(y, -1) - np.roll(x, -1) * y) > 0
    for name in ("midbody_bend_mean", "eigen_projection_1", "head_motion_direction", "foraging_amplitude"):
        np.testing.assert_array_equal(one[SERIES][name], -other[SERIES][name])

    with pytest.raises(ChunkwormError, match="--set ventral_side="):
        make_openworm(source, analysis_type="OPENWORM_WT2")
    add_dataset(source, "experiment_info", np.bytes_(b'{"ventral_side": "anticlockwise"}'))
    noted = openworm_of(source, analysis_type="OPENWORM_WT2")
    assert noted[SERIES].tobytes() == other[SERIES].tobytes() and "experiment_info" in noted
    with pytest.raises(ChunkwormError, match="says 'anticlockwise'"):
        make_openworm(source, analysis_type="OPENWORM_WT2", ventral_side="clockwise")


@pytest.mark.parametrize("tracks", [[], [gliding(20)]], ids=["none", "too short"])
def test_without_tracks_the_tables_are_empty(source, tracks, caplog):
    found = openworm_of(write_skeletons(source, tracks))
    assert len(found[SERIES]) == len(found["features_means"]) == 0
    assert np.isnan(found["features_means_split"].tolist()).all() and len(found["features_means_split"]) == 1
    assert "more than 100 good skeletons" in caplog.text


@pytest.mark.parametrize(("fps", "rows"), [(0.1, 1), (0.1, 30), (1, 5), (3, 40), (500, 2100)])
def test_any_frame_rate(source, fps, rows):
    series = openworm_of(write_skeletons(source, [gliding(rows)], fps=fps), split_traj_time=-1)[SERIES]
    assert series["length"] == pytest.approx(np.full(rows, 1000))
    assert np.isnan(series["midbody_speed"]).all() == (fps <= 2)


def test_other_point_counts_and_spoilt_skeletons(source, caplog):
    write_skeletons(source, [gliding(80, points=13)], fps=14.99)
    edit_table(source, lambda curves: np.where(np.arange(80)[:, None, None] == 5, 7, curves), "skeleton")
    edit_table(source, lambda curves: np.where(np.arange(80)[:, None, None] == 9, np.inf, curves), "skeleton")
    found = openworm_of(source)
    assert found["features_means"][["n_valid_skel", "length"]].tolist() == [(78, pytest.approx(1000))]
    assert "6.6% too low" in caplog.text


def test_absurd_timestamps_are_refused(source):
    set_column(write_skeletons(source, [gliding(120)]), "timestamp_raw", -1, 1e9)
    with pytest.raises(ChunkwormError, match="timestamps of track 1 skip"):
        make_openworm(source)
    assert not source.with_name("plate_features.hdf5").exists()
