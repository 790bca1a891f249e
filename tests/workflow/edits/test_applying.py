import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import chunkworm
from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.lock import holding
from chunkworm.workflow.edits import apply_edits, applying
from chunkworm.workflow.edits.files import writing as edited_files
from tests.features.analytic import add_columns, add_wells, gliding, write_skeletons
from tests.features.tierpsy.running import make_features, read_all
from tests.support import assert_opens_with_pytables_and_pandas, assert_same_outputs, put_link, read_arrays
from tests.workflow.edits.editing import edit, listed
from tests.workflow.recordings import put_video, snapshot


def analysed(path):
    assert chunkworm.run(path, workers=1).status == "done"
    return path, path.with_name("a_featuresN.hdf5")


@pytest.fixture
def source(tmp_path):
    return write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(40), gliding(40)], starts=[0, 50], dropped=[9, 20])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edits")
    params = chunkworm.Params(int_save_maps=True)
    chunkworm.run(put_video(folder / "a.mp4", frames=125), folder, params, workers=1)
    return folder


def copy(folder, target):
    return shutil.copytree(folder, target) / "a_skeletons.hdf5"


def test_labels_are_copied_to_the_features_as_a_new_run_would_have_them(source, monkeypatch):
    skeletons, features = analysed(source)
    monkeypatch.setattr(edited_files, "BLOCK_ROWS", 20)  # so that a block starts with a dropped frame
    monkeypatch.setattr(applying, "write_derived", None)
    for details in ({"action": "label", "label": 1}, {"action": "join", "other": 2}, {"action": "split", "frame": 19}):
        edit(skeletons, track=1, **details)
        apply_edits(features)
    rows = read_arrays(skeletons)["trajectories_data"]
    assert rows["worm_index_manual"].tolist() == [2] * 19 + [3] * 61 and set(rows["worm_label"]) == {1}
    assert rows.dtype["worm_index_manual"] == rows.dtype["worm_label"] == np.int32
    ours, fresh = (
        read_all(each)["trajectories_data"] for each in (features, make_features(source, source.parent / "f"))
    )
    assert all(np.array_equal(ours[name], fresh[name], equal_nan=True) for name in fresh.dtype.names)
    before = snapshot(source.parent)
    apply_edits(skeletons)
    assert snapshot(source.parent) == before and chunkworm.run(skeletons, workers=1).status == "skipped"


def test_a_flip_turns_curves_sides_and_intensities_and_its_undo_turns_them_back(finished, tmp_path):
    path = copy(finished, tmp_path / "copy")
    files = (path, path.with_name("a_intensities.hdf5"))
    before = read_arrays(files[0]) | read_arrays(files[1])
    edit(path, "flip", track=1, frame=50)
    apply_edits(path)
    after = read_arrays(files[0]) | read_arrays(files[1])
    every = np.s_[:, ::-1]
    for name, origin, table, turn in (
        ("skeleton", "skeleton", "trajectories_data", every),
        ("contour_width", "contour_width", "trajectories_data", every),
        ("contour_side1", "contour_side2", "trajectories_data", every),
        ("contour_side2_length", "contour_side1_length", "trajectories_data", np.s_[:]),
        ("straighten_worm_intensity_median", "straighten_worm_intensity_median", "trajectories_data_valid", every),
        ("straighten_worm_intensity", "straighten_worm_intensity", "trajectories_data_valid", np.s_[:, ::-1, ::-1]),
    ):
        is_flipped = (before[table]["worm_index_joined"] == 1) & (before[table]["frame_number"] >= 50)
        assert is_flipped.sum() > 50
        assert np.array_equal(after[name][is_flipped], before[origin][is_flipped][turn], equal_nan=True)
        assert np.array_equal(after[name][~is_flipped], before[name][~is_flipped], equal_nan=True)
    assert_opens_with_pytables_and_pandas(path)
    edit(path, "undo")
    apply_edits(path)
    back = read_arrays(files[0]) | read_arrays(files[1])
    assert [name for name in before if before[name].tobytes() != back[name].tobytes()] == ["trajectories_data"]
    speeds = [read_all(each / "a_featuresN.hdf5")["timeseries_data"]["speed"] for each in (finished, path.parent)]
    assert np.array_equal(*speeds, equal_nan=True)


@pytest.mark.parametrize("failing", ["a_skeletons.hdf5", "a_intensities.hdf5", "a_featuresN.hdf5"])
def test_after_a_failure_at_any_file_the_next_call_ends_the_job(finished, tmp_path, monkeypatch, failing):
    calm, troubled = (copy(finished, tmp_path / name) for name in ("calm", "troubled"))
    for path in (calm, troubled):
        edit(path, "flip", track=2)
        edit(path, "label", track=2, label=1)
    apply_edits(calm)

    def replace(partial, target, replace=os.replace):
        if Path(target).name == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(partial, target)

    with monkeypatch.context() as patch, pytest.raises(ChunkwormError, match=r"No space left.* kept"):
        patch.setattr(os, "replace", replace)
        apply_edits(troubled)
    assert troubled.with_name(failing).read_bytes() == (finished / failing).read_bytes()
    apply_edits(troubled)
    assert_same_outputs(calm.parent, troubled.parent)


def test_a_rejected_track_that_is_called_a_worm_gets_features(source):
    add_columns(source, track_rejection=np.repeat([0, 1], 40))
    skeletons, features = analysed(source)
    for action, tracks in (("label", {1, 2}), ("undo", {1})):
        edit(skeletons, action, track=2, label=1)
        apply_edits(skeletons)
        assert set(read_all(features)["timeseries_data"]["worm_index"]) == tracks


def test_manual_features_are_made_again_for_whoever_is_about_to_read_them(tmp_path):
    source = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(120), gliding(120)])
    manual = source.with_name("a_feat_manual.hdf5")
    edit(source, "label", track=1, label=1)
    apply_edits(source)
    chunkworm.run(source, params=chunkworm.Params(analysis_type="OPENWORM_MANUAL"), workers=1)
    edit(source, "label", track=2, label=1)
    for named, tracks in ((source, {1}), (manual, {1, 2})):
        apply_edits(named)
        assert set(read_arrays(manual)["features_timeseries"]["worm_index"]) == tracks


def test_a_bad_well_is_marked_in_every_file(finished, tmp_path):
    path = copy(finished, tmp_path / "copy")
    add_wells(path.with_name("a.hdf5"), ["A1", "A2"], size=100)
    for action, verdicts in (("well", [0, 0]), ("undo", [1, 0])):
        edit(path, action, well="A1")
        apply_edits(path)
        for name in ("a.hdf5", "a_skeletons.hdf5", "a_featuresN.hdf5"):
            assert read_arrays(path.with_name(name))["fov_wells"]["is_good_well"].tolist() == verdicts


def test_labels_that_tierpsy_saved_in_the_features_are_kept(source):
    features = make_features(source)
    joined = read_all(features)["trajectories_data"]["worm_index_joined"]
    add_columns(features, worm_index_manual=joined.astype("f4"), worm_label=np.where(joined == 2, 3, 0).astype("f4"))
    edit(source, "label", track=1, label=1)
    apply_edits(source)
    assert listed(source) == [(1, 1, 0, 40), (2, 3, 50, 40)]
    assert np.array_equal(read_all(features)["trajectories_data"]["worm_label"], np.where(joined == 2, 3, 1))


def save_as_tierpsy(features, joined, first=0, **values):
    with h5py.File(features, "r+") as file:
        rows = file["trajectories_data"][:]
        for name, value in values.items():
            rows[name][(rows["worm_index_joined"] == joined) & (rows["frame_number"] >= first)] = value
        file["trajectories_data"][:] = rows


@pytest.mark.parametrize("then", [None, "label", "flip", "split"])
def test_what_tierpsy_saves_between_our_writes_is_merged(source, then):
    _, features = analysed(source)
    edit(source, "label", track=1, label=1)
    apply_edits(source)
    save_as_tierpsy(features, 2, worm_index_manual=3, worm_label=3)
    save_as_tierpsy(features, 2, 70, worm_index_manual=4)
    if then:
        edit(source, then, track=1, **{"label": {"label": 2}, "flip": {}, "split": {"frame": 10}}[then])
    apply_edits(source)
    ours = [(3, 1, 0, 10), (4, 1, 10, 30)] if then == "split" else [(1, 2 if then == "label" else 1, 0, 40)]
    number = 5 if then == "split" else 3
    assert listed(source) == [*ours, (number, 3, 50, 20), (number + 1, 3, 70, 20)]
    rows, before = read_all(features)["trajectories_data"], snapshot(source.parent)
    assert set(rows["worm_label"][rows["worm_index_joined"] == 2]) == {3}
    apply_edits(source)
    assert snapshot(source.parent) == before


def test_a_track_that_both_changed_is_named(source, caplog):
    _, features = analysed(source)
    edit(source, "label", track=1, label=1)
    apply_edits(source)
    save_as_tierpsy(features, 2, worm_label=3)
    edit(source, "label", track=2, label=2)
    apply_edits(source)
    assert listed(source)[1] == (2, 2, 50, 40) and "replace its own: 2." in caplog.text


def test_linked_results_stay_links(source, tmp_path):
    (links := tmp_path / "links").mkdir()
    for path in analysed(source):
        put_link(links / path.name, path)
    for action, details in (("label", {"label": 3}), ("flip", {})):
        edit(links / source.name, action, track=2, **details)
        apply_edits(links / source.name)
        assert [path.is_symlink() for path in links.glob("*.hdf5")] == [True, True]
    assert read_all(source.with_name("a_featuresN.hdf5"))["trajectories_data"]["worm_label"].max() == 3


def test_edits_wait_for_a_run_that_is_writing(source):
    edit(source, "label", track=1, label=1)
    with holding(source.with_name(".a.lock")), pytest.raises(ChunkwormError, match="Another run"):
        apply_edits(source)


def test_tierpsys_files_take_edits_and_stay_readable_by_its_libraries(shared, tmp_path, caplog):
    for path in (shared / "reference/crawl_plate").glob("*.hdf5"):
        shutil.copyfile(path, tmp_path / path.name)
    skeletons = tmp_path / "crawl_plate_skeletons.hdf5"
    track = listed(skeletons)[0][0]
    edit(skeletons, "label", track=track, label=1)
    edit(skeletons, "flip", track=track)
    apply_edits(skeletons)
    assert "no head and tail flips" in caplog.text
    for path in (skeletons, tmp_path / "crawl_plate_featuresN.hdf5"):
        assert_opens_with_pytables_and_pandas(path)
        before, rows = (
            read_arrays(each)["trajectories_data"] for each in (shared / "reference/crawl_plate" / path.name, path)
        )
        assert np.array_equal(rows["worm_label"], rows["worm_index_joined"] == track)
        assert all(np.array_equal(rows[name], before[name], equal_nan=True) for name in before.dtype.names)


@pytest.mark.parametrize("stretch", [(20, 30), (20, 22)])
def test_smoothing_stops_at_the_ends_of_a_flipped_stretch(source, stretch):
    skeletons, features = analysed(source)
    for frame in stretch:
        edit(skeletons, "flip", track=1, frame=frame)
    apply_edits(skeletons)
    series = read_all(features)["timeseries_data"]
    assert np.nanmin(series["length"]) == pytest.approx(1000, rel=0.01)
    assert np.nanmax(np.abs(series["speed"])) < 300
