"""Files with little or nothing in them give valid results, and wrong ones an error with a remedy."""

import h5py
import numpy as np
import pytest
from numpy.lib.recfunctions import drop_fields

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.params import Params
from chunkworm.workflow.analysis import check_request
from chunkworm.workflow.request import Request
from tests.features.analytic import add_dataset, edit_table, wandering_worm, with_gaps, write_skeletons
from tests.features.tierpsy.running import features_of, make_features


@pytest.fixture
def source(tmp_path):
    return write_skeletons(tmp_path / "plate_skeletons.hdf5", [wandering_worm(20, 0)])


def test_no_rows(source):
    found = features_of(write_skeletons(source, []))
    assert found["timeseries_data"].shape == (0,)
    assert found["coordinates/skeletons"].shape == (0, 49, 2)
    assert "features_stats" not in found


@pytest.mark.parametrize(("rows", "entries"), [(1, 0), (2, 2), (3, 3), (5, 5)])
def test_tiny_tracks(source, rows, entries):
    found = features_of(write_skeletons(source, [wandering_worm(rows, 0)], ventral_side="clockwise"))
    series = found["timeseries_data"]
    assert (len(series), len(found["coordinates/widths"])) == (rows, entries)
    assert np.isfinite(series["curvature_head"]).sum() == entries
    assert np.isnan([series[name] for name in ("speed", "d_length", "turn", "path_curvature_body")]).all()


def test_no_skeletons(source):
    found = features_of(write_skeletons(source, [with_gaps(wandering_worm(30, 0), (0, 30))]))
    assert np.isnan(found["timeseries_data"]["path_curvature_body"]).all()
    assert set(found["timeseries_data"]["turn"]) == {0}
    assert np.isnan(found["stats"]["length_50th"])
    assert "path_coverage_body" not in found["stats"]


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_senseless_skeletons_marked_good(source, value):
    def spoil(curves):
        curves[[0, 5, 6, 19]] = value
        return curves

    for name in ("skeleton", "contour_side1", "contour_width"):
        edit_table(source, spoil, name)
    assert len(features_of(source)["timeseries_data"]) == 20


def test_blob_features_and_optional_columns_may_be_absent(source):
    edit_table(source, lambda table: table[["frame_number", "worm_index_joined", "skeleton_id"]])
    with h5py.File(source, "r+") as file:
        del file["blob_features"], file["timestamp"]
    stats = features_of(source)["stats"]
    assert stats["length_50th"] == pytest.approx(1000, rel=0.01)
    assert np.isnan(stats["blob_area_50th"])


def remove_skeletons(path):
    with h5py.File(path, "r+") as file:
        del file["skeleton"]


def jump_in_time(table):
    table["timestamp_raw"][-1] = 2e9
    return table


def damage_a_chunk(path):
    with h5py.File(path, "r+") as file:
        skeletons = file.pop("skeleton")[()]
        node = file.create_dataset("skeleton", data=skeletons, chunks=skeletons.shape, compression="gzip")
        node.id.write_direct_chunk((0, 0, 0), b"not deflated")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("frame,x,y"), "cannot be read as HDF5"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "cannot be read as HDF5"),
        (remove_skeletons, "has no /skeleton"),
        (damage_a_chunk, "/skeleton cannot be read"),
        (lambda path: edit_table(path, lambda table: drop_fields(table, "skeleton_id")), "no column skeleton_id"),
        (lambda path: edit_table(path, lambda rows: rows[:9], "contour_side2"), "9 rows, but row 19 is needed"),
        (lambda path: edit_table(path, lambda rows: rows[:, :9], "contour_side1"), "fits no skeletons"),
        (lambda path: edit_table(path, jump_in_time), "timestamps of track 1 skip"),
        (lambda path: add_dataset(path, "stage_movement/frame_diffs", [0.0]), "STAGE_ALIGMENT"),
    ],
)
def test_wrong_files_are_refused(source, spoil, message):
    spoil(source)
    with pytest.raises(ChunkwormError, match=message):
        make_features(source)
    assert [path.name for path in source.parent.iterdir()] == [source.name]


@pytest.mark.parametrize(
    ("params", "message"),
    [({"eigenworms_file": "absent.csv"}, "absent.csv"), ({"feat_skel_smooth_window": 50}, "49 points")],
)
def test_wrong_parameters_are_found_before_any_work(params, message):
    check_request(Request(Params(resampling_N=25)))
    with pytest.raises(UsageError, match=message):
        check_request(Request(Params(**params)))


def test_parameters_that_the_file_overrules_are_reported(source, caplog):
    make_features(source, microns_per_pixel=3, analysis_type="TIERPSY_WT2")
    assert "10 µm per pixel" in caplog.text
    assert "no stage positions" in caplog.text
