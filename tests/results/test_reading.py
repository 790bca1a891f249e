import shutil

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

from chunkworm import ChunkwormError, open_results
from chunkworm.results.files import worm_rows
from tests.features.analytic import add_dataset, add_wells, circling_worm, gliding, with_gaps, write_skeletons
from tests.features.tierpsy.running import make_features
from tests.workflow.recordings import put_file

FORWARD_THEN_BACK = np.concatenate([gliding(100), gliding(100, step=-1, start=(400, 200))])
CIRCLING = with_gaps(circling_worm(150) + np.array([1000, 0]), (40, 60))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    path = write_skeletons(folder / "plate é_skeletons.hdf5", [FORWARD_THEN_BACK, CIRCLING], starts=[0, 50])
    add_wells(path, ["A1", "A2"])
    make_features(path)
    return folder


@pytest.mark.parametrize("kind", ["skeletons", "featuresN"])
def test_tracks_and_skeletons_go_row_for_row_in_either_unit(folder, kind):
    results = open_results(folder, kind=kind)
    assert (results.kind, results.worms, results.microns_per_pixel) == (kind, [1, 2], 10)
    tracks = results.tracks(2, start=2.4, stop=3)
    assert tracks["frame"].tolist() == list(range(60, 75)) and tracks["time_s"].tolist()[:2] == [2.4, 2.44]
    assert set(tracks["well_name"]) == {"A2"} and tracks.attrs["units"]["x"] == "µm"
    assert tracks[["x", "y"]].to_numpy() == pytest.approx(10 * CIRCLING[10:25].mean(axis=1))
    assert results.skeletons(2, start=2.4, stop=3, units="pixels") == pytest.approx(CIRCLING[10:25], abs=0.01)
    assert results.skeletons([2], start=2.4, stop=3) == pytest.approx(10 * CIRCLING[10:25], abs=0.1)
    assert np.isnan(results.skeletons(2)[40:60]).all() and (~results.tracks(2)["was_skeletonized"]).sum() == 20


def test_a_time_without_worms_gives_empty_tables_with_their_columns(folder):
    results = open_results(folder)
    assert results.skeletons(start=100).shape == (0, 49, 2)
    assert list(results.timeseries(start=100)) == list(results.timeseries(stop=1))


def test_time_series_come_from_the_companion(folder):
    table = open_results(folder, kind="skeletons").timeseries(1, columns=["Speed", "width_*", "x", "blob_area"])
    assert list(table)[-5:] == ["speed", "width_head_base", "width_midbody", "width_tail_base", "blob_area"]
    assert table["speed"][[50, 150]].tolist() == pytest.approx([250, -250]) and table.attrs["units"]["speed"] == "µm/s"


@pytest.mark.parametrize("batch_rows", [30, 8192])
def test_events_have_their_times(folder, monkeypatch, batch_rows):
    monkeypatch.setattr(worm_rows, "BATCH_ROWS", batch_rows)
    monkeypatch.setattr(worm_rows, "_SPAN_ROWS", 10)
    events = open_results(folder).events(1)
    assert events["event"].tolist() == ["forward", "backward"]
    assert events[["start_s", "duration_s"]].to_numpy() == pytest.approx(np.array([[0, 4], [4, 4]]), abs=0.2)


def test_statistics_have_a_row_for_each_well(folder):
    statistics = open_results(folder).statistics()
    assert statistics["length_50th"].to_dict() == pytest.approx({"A1": 1000, "A2": 1000}, rel=1e-3)
    assert statistics.attrs["units"]["length_50th"] == "µm"


def test_plots_show_the_data(folder):
    results, axes = open_results(folder, kind="skeletons"), Figure().subplots(3)
    paths = results.plot_paths(units="pixels", ax=axes[0])
    assert paths.lines[0].get_xydata() == pytest.approx(FORWARD_THEN_BACK.mean(axis=1)) and paths.yaxis_inverted()
    assert [text.get_text() for text in results.plot_postures(2, count=2, ax=axes[1]).texts] == ["2 s", "7.96 s"]
    picture = results.plot_kymograph(2, ax=axes[2]).images[0].get_array()
    assert picture.shape == (49, 150) and picture.mask[:, 40:60].all()
    assert picture.compressed() == pytest.approx(-0.5, abs=0.01)  # 100 pixels of a circle of radius 200


def test_results_are_found_from_the_video_and_the_masked_video(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "Results/day")
    for name in ("RawVideos/day/plate é.mp4", "MaskedVideos/day/plate é.hdf5", "Results/day/plate é", "Results"):
        assert open_results(tmp_path / name).path == tmp_path / "Results/day/plate é_featuresN.hdf5"
    renamed = open_results(shutil.copy(folder / "plate é_featuresN.hdf5", tmp_path / "best.hdf5"))
    assert renamed.files == {"featuresN": tmp_path / "best.hdf5"} and len(renamed.timeseries()) == 350


@pytest.mark.parametrize(
    ("recording", "named", "result"),
    [
        ("day/a.mp4", "day/a.mp4", "Results/day/a_skeletons.hdf5"),
        ("RawVideos/store/metadata.yaml", "RawVideos/store", "Results/store/metadata_skeletons.hdf5"),
    ],
    ids=["in a tree with no RawVideos", "an imgstore"],
)
def test_results_are_found_from_a_recording_of_a_batch(tmp_path, recording, named, result):
    put_file(tmp_path / recording)
    path = write_skeletons(put_file(tmp_path / result), [gliding(5)])
    assert open_results(tmp_path / named).path == path


def test_a_file_that_is_made_again_is_read_afresh(tmp_path):
    results = open_results(write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(10)]))
    assert results.worms == [1]
    write_skeletons(results.path, [gliding(5), gliding(20)])
    assert results.tracks()["worm_index"].value_counts().to_dict() == {1: 5, 2: 20}


def test_a_stage_moves_microns_but_not_pixels(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(60, step=0)])
    add_dataset(path, "stage_movement/stage_vec", np.arange(60.0)[:, None] * [-3, 0])
    with h5py.File(path, "a") as file:
        file["stage_movement"].attrs.update(microns_per_pixel_scale=[10, 10], rotation_matrix=np.eye(2))
    features = make_features(path)
    for results in map(open_results, (path, features)):
        assert results.skeletons(units="pixels") == pytest.approx(gliding(60, step=0), abs=0.01)
        assert results.skeletons() == pytest.approx(10 * gliding(60, step=0.3), abs=0.1)
    with h5py.File(path, "a") as file:
        file["stage_movement"].attrs["has_finished"] = 0
    assert open_results(path).skeletons(units="pixels") == pytest.approx(gliding(60, step=0))
    path.unlink()
    assert np.diff(open_results(features).tracks()["x"]) == pytest.approx(3, abs=0.01)
    with pytest.raises(ChunkwormError, match="moving stage"):
        open_results(features).skeletons(units="pixels")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda results: results.tracks(7), "no track 7. Its tracks are: 1, 2"),
        (lambda results: results.tracks("1"), "a track's number"),
        (lambda results: results.tracks(start=2, stop=1), "not before"),
        (lambda results: results.skeletons(units="mm"), "'pixels' or 'microns'"),
        (lambda results: results.timeseries(columns="sped"), "nearest known name is speed"),
        (lambda results: results.statistics("medians"), "Only OpenWorm"),
        (lambda results: results.plot_kymograph(2, stop=1), "no skeleton at that time"),
        (lambda results: open_results(results.path, kind="features"), "No _features.hdf5 file"),
        (lambda results: open_results(results.path.with_name("other.mp4")), "does not exist"),
    ],
)
def test_mistakes_are_explained(folder, mistake, message):
    with pytest.raises(ChunkwormError, match=message):
        mistake(open_results(folder))


def test_what_a_file_lacks_is_explained(tmp_path):
    results = open_results(write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(10)], scale=1))
    (tmp_path / "b_featuresN.hdf5").write_text("no HDF5")
    add_dataset(tmp_path / "other.hdf5", "numbers", [1])
    for mistake, message in (
        (lambda: results.skeletons(units="microns"), "microns_per_pixel"),
        (results.events, "No features file"),
        (lambda: open_results(tmp_path), "holds 2 recordings"),
        (lambda: open_results(tmp_path / "b"), "cannot be read as HDF5"),
        (lambda: open_results(tmp_path / "other.hdf5"), "holds no tracks"),
    ):
        with pytest.raises(ChunkwormError, match=message):
            mistake()


@pytest.mark.parametrize("name", ["crawl_plate", "gaps_food", "moving_stage"])
@pytest.mark.parametrize("kind", ["featuresN", "features"])
def test_tierpsys_three_files_give_the_same_worms(shared, name, kind):
    raw, smooth = (open_results(shared / "reference" / name, kind=each) for each in ("skeletons", kind))
    pairs = raw.tracks().reset_index().merge(smooth.tracks().reset_index(), on=["worm_index", "frame", "timestamp"])
    assert len(pairs) > 0.85 * len(raw.tracks())
    for units, pixel in (("pixels", 1), ("microns", raw.microns_per_pixel)):
        errors = raw.skeletons(units=units)[pairs["index_x"]] - smooth.skeletons(units=units)[pairs["index_y"]]
        assert np.nanmedian(np.abs(errors)) < pixel / 2  # smoothing moves points a little


def test_events_agree_with_those_that_tierpsy_stored(shared):
    results = open_results(shared / "reference/turns")
    events = results.events(2).groupby("event")["duration_s"]
    with h5py.File(results.path) as file:
        for event, stored in (("backward", "backward_time"), ("omega_turn", "omega_turns_time")):
            assert events.get_group(event).tolist() == pytest.approx(
                file["features_events/worm_2"][stored][()], abs=1e-6
            )
    table = results.timeseries(columns="length")
    assert results.statistics("medians").loc[2, "length"] == pytest.approx(table["length"].median())
    assert table.attrs["units"]["length"] == "µm"
