"""Summaries of the OpenWorm features and of swimming, and wells that are marked bad in any of them."""

import shutil

import numpy as np
import pytest

from chunkworm import open_results
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.features.openworm.catalogue import summary_features
from chunkworm.results.summaries.options import SummaryOptions
from tests.features.analytic import add_columns, add_wells, edit_table, gliding, write_skeletons
from tests.features.openworm.running import make_openworm
from tests.features.tierpsy.running import make_features
from tests.results.summaries.test_summaries import notes, read, summarise
from tests.support import put_link, read_arrays


def table(folder, feature_type="openworm", **options):
    return read(summarise(folder, feature_type=feature_type, **options).files[0][0])


def swimmer(hertz, x, rows=320):
    """A body that bends to and fro in place, at 16 frames/s."""
    angles = np.sin(2 * np.pi * hertz * np.arange(rows)[:, None] / 16) * np.linspace(-1.2, 1.2, 49)
    points = np.stack([np.cos(angles), np.sin(angles)], axis=-1).cumsum(axis=1) * 2
    return points - points.mean(axis=1, keepdims=True) + [x, 300]


@pytest.fixture
def plate(tmp_path):
    """Tracks of 10 and 5 s at 160 and −320 µm/s, which are 1000 and 800 µm long. The second starts at 2 s."""
    tracks = [gliding(160), gliding(80, -2, (1500, 200), 80)]
    return write_skeletons(tmp_path / "plate_skeletons.hdf5", tracks, fps=16, starts=[0, 32])


def test_tracks_equal_the_means_that_tierpsy_stores(shared, tmp_path):
    stored = []
    for name in ("crawl_plate", "turns"):
        path = shared / "reference" / name / f"{name}_features.hdf5"
        put_link(tmp_path / path.name, path)
        stored.append(read_arrays(path)["features_means"])
    found, stored = table(tmp_path, summary_type="trajectory"), np.concatenate(stored)
    for name in summary_features():
        np.testing.assert_allclose(found[name], stored[name], rtol=1e-4, atol=1e-4, err_msg=name)
    assert found["omega_turns_frequency"].notna().any()


def test_plate_and_tracks(plate, tmp_path):
    make_openworm(plate)
    features, filenames = summarise(tmp_path, feature_type="openworm").files[0]
    assert features.name.startswith("features_summary_openworm_plate_")
    assert "# SUMMARY_TYPE,openworm_plate" in notes(filenames)
    pooled = read(features)
    assert list(pooled) == ["file_id", *summary_features()]
    expected = {"length": 2800 / 3, "length_backward": 800, "head_speed_neg": -320, "forward_time": 10}
    assert pooled.loc[0, list(expected)].to_dict() == pytest.approx(expected)

    tracks = table(tmp_path, summary_type="trajectory", keywords_include="backward_time_ratio")
    assert list(tracks) == ["file_id", "worm_index", "ini_time", "tot_time", "frac_valid_skels", "backward_time_ratio"]
    assert tracks.fillna(-1).to_numpy().tolist() == [[0, 1, 0, 10, 1, -1], [0, 2, 2, 5, 1, 1]]


@pytest.mark.parametrize(
    ("options", "length", "has_events"),
    [
        ({"time_windows": "0:2", "time_units": "seconds"}, 1000, False),
        ({"filter_length_max": 90}, 800, True),
        ({"filter_travel_min": 158.5}, 1000, True),
        ({"filter_width_min": 7, "filter_time_min": 100}, 1000, True),
    ],
)
def test_windows_and_filters(plate, tmp_path, options, length, has_events):
    make_openworm(plate)
    row = table(tmp_path, **options).iloc[0]
    assert row["length"] == pytest.approx(length)
    assert np.isfinite(row["worm_dwelling"]) == has_events


def test_folds_come_from_the_time_series(plate, tmp_path):
    make_openworm(plate)
    folds = table(tmp_path, summary_type="plate_augmented", n_folds=6, time_sample_seconds=4.01)
    assert folds["i_fold"].tolist() == list(range(6))
    assert set(folds["length"].round()) == {800, 1000}
    assert folds["forward_time"].isna().all()


def test_manual_files_lists_and_other_files(plate, tmp_path):
    add_columns(plate, worm_index_manual=np.repeat([4, 9], [160, 80]), worm_label=np.repeat([3, 1], [160, 80]))
    with pytest.raises(UsageError, match="analysis_type=OPENWORM_MANUAL"):
        table(tmp_path, is_manual_index=True)
    make_openworm(plate, manual=True)
    with pytest.raises(UsageError, match="--feature-type openworm"):
        table(tmp_path, "tierpsy")
    shutil.copy(plate, tmp_path / "wrong_feat_manual.hdf5")
    make_openworm(write_skeletons(tmp_path / "x_skeletons.hdf5", []), tmp_path / "x_feat_manual.hdf5")
    (tmp_path / "names.txt").write_text("Midbody_Speed\nlength\n")
    summary = summarise(
        tmp_path, feature_type="openworm", is_manual_index=True, select_feat=str(tmp_path / "names.txt")
    )
    features, filenames = map(read, summary.files[0])
    np.testing.assert_allclose(features, [[0, -320, 800], [2, np.nan, np.nan]], rtol=1e-6)
    assert filenames["is_good"].tolist() == [True, False, False]
    assert [path.name for path in summary.failures] == ["wrong_feat_manual.hdf5"]


def test_two_bases_are_not_mixed(plate, tmp_path):
    np.save(tmp_path / "basis.npy", np.eye(48)[:6])
    make_openworm(plate)
    make_openworm(plate, tmp_path / "other_features.hdf5", eigenworms_file=str(tmp_path / "basis.npy"))
    with pytest.raises(ChunkwormError, match="different eigenworm bases"):
        table(tmp_path)


@pytest.mark.parametrize(
    ("feature_type", "column", "values"),
    [("tierpsy", "length_50th", [1000, 800]), ("openworm", "length", [1000, 800]), ("swimming", "measured_s", [10, 5])],
)
def test_wells_and_bad_wells(plate, tmp_path, caplog, feature_type, column, values):
    add_wells(plate, ["A1", "A2", "A3"])
    edit_table(plate, lambda wells: np.array([(*well[:-1], 1) for well in wells.tolist()], wells.dtype), "fov_wells")
    make_openworm(plate)

    def mark(wells):
        wells["is_good_well"] = [1, 0, -1]
        return wells

    edit_table(make_features(plate), mark, "fov_wells")
    options = {"feature_type": feature_type, "keywords_include": column}
    wells = table(tmp_path, **options)
    assert wells[["well_name", "is_good_well"]].to_numpy().tolist() == [["A1", 1], ["A2", 0], ["A3", -1]]
    assert wells[column].fillna(0).tolist() == pytest.approx([*values, 0], rel=0.1)
    assert "add --drop-bad-wells" in caplog.text
    assert table(tmp_path, drop_bad_wells=True, **options)["well_name"].tolist() == ["A1", "A3"]
    assert table(tmp_path, drop_bad_wells=True, summary_type="trajectory", **options)["worm_index"].tolist() == [1]


def test_swimming(tmp_path):
    tracks = [swimmer(1.5, 300), swimmer(0.5, 600), swimmer(0, 900), swimmer(2, 1200, 100)]
    make_features(write_skeletons(tmp_path / "a_skeletons.hdf5", tracks, fps=16))
    write_skeletons(tmp_path / "b_skeletons.hdf5", [])
    tracks = table(tmp_path, "swimming", summary_type="trajectory")
    assert tracks["file_id"].tolist() == [0, 0, 0, 0, 1]
    assert tracks["bends_per_minute"].tolist() == pytest.approx([180, 60, 0, 240, np.nan], rel=0.03, nan_ok=True)

    features, filenames = summarise(tmp_path, feature_type="swimming", filter_time_min=100).files[0]
    assert features.name.startswith("features_summary_swimming_plate_")
    row = read(features).iloc[0]
    assert row[["tracks", "share_moving", "bends_per_minute"]].tolist() == pytest.approx([3, 2 / 3, 80], rel=0.03)
    assert read(filenames)["is_good"].tolist() == [True, False]


@pytest.mark.parametrize("option", [{"summary_type": "plate_augmented"}, {"filter_width_min": 1}])
def test_what_swimming_cannot_give_is_refused(option):
    with pytest.raises(UsageError, match="for swimming"):
        SummaryOptions(feature_type="swimming", **option)


@pytest.mark.parametrize("feature_type", ["tierpsy", "openworm", "swimming"])
def test_a_size_class_can_be_selected(tmp_path, feature_type):
    lengths = [100, 52, 106, 70, 48]
    tracks = [gliding(96, 1, (300, 200 * place), length) for place, length in enumerate(lengths, 1)]
    path = write_skeletons(tmp_path / "plate_skeletons.hdf5", tracks, fps=16)
    (make_openworm if feature_type == "openworm" else make_features)(path)
    for results in (open_results(path), open_results(tmp_path)):
        assert results.sizes()["length"].tolist() == pytest.approx(10 * np.array(lengths), rel=1e-3)
        assert results.sizes()["size_class"].tolist() == [1, 3, 1, 2, 3]
    features, filenames = summarise(tmp_path, feature_type=feature_type, summary_type="trajectory", size_class=3).files[
        0
    ]
    assert read(features)["worm_index"].tolist() == [2, 5] and "SIZE CLASS,3" in filenames.read_text()
