"""What is written as WCON fits the schema, and reads back to the same skeletons."""

import json
import shutil

import h5py
import numpy as np
import pytest

from chunkworm import ChunkwormError, Params, run
from chunkworm.formats.wcon import read_tracks
from chunkworm.results.files import worm_rows
from chunkworm.results.wcon.stages import exporting
from chunkworm.results.wcon.stages.exporting import export_wcon
from tests.results.wcon.files.documents import abridged, load, validator
from tests.workflow.recordings import put_video

KINDS = ("_skeletons.hdf5", "_featuresN.hdf5", "_features.hdf5")
NOTES = {
    "strain": "N2",
    "who": ["A", 'B "é"'],
    "sex": "unknown",
    "age": "3 days",
    "timestamp": "yesterday",
    "arena": {"size": [3, 4]},
    "humidity": float("nan"),
    "ventral_side": "anticlockwise",
    "@OMG": {"gene": "unc-9"},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """In pixels and frames; in microns and seconds with notes; with no tracks; and with no skeletons."""
    folder = tmp_path_factory.mktemp("results")
    video = put_video(folder / "plate.mp4", frames=150)
    for name, values in {
        "pixels": {"is_extract_timestamp": False},
        "microns": {"microns_per_pixel": 12.5},
        "empty": {"thresh_C": 250},
        "points": {"w_head_angle_thresh": 179, "resolve_overlaps": False, "nn_filter_to_use": "none"},
    }.items():
        run(video, folder / name, Params(analysis_type="TIERPSY_AND_OPENWORM", **values), workers=1)
    for kind in KINDS:
        with h5py.File(folder / f"microns/plate{kind}", "r+") as file:
            file["experiment_info"] = np.bytes_(json.dumps(NOTES))
    return folder


def exported(source, folder, name="out.wcon"):
    export_wcon(source, folder / name)
    return folder / name


def stored_curves(path):
    """The times, skeletons and outlines of the rows that have a skeleton, straight from the file."""
    with h5py.File(path) as file:
        if "features_timeseries" in file:
            rows, stated = file["features_timeseries"][:], file["features_timeseries"].attrs
            ids, frames = np.arange(len(rows)), rows["timestamp"]
        else:
            rows, stated = file["trajectories_data"][:], file["trajectories_data"].attrs
            is_repeat = (np.diff(rows["timestamp_raw"]) == 0) & (np.diff(rows["worm_index_joined"]) == 0)
            rows = rows[np.append(True, ~is_repeat)]
            rows = rows[rows["is_good_skel"] == 1 if "skeleton" in file else rows["skeleton_id"] >= 0]
            ids = rows["skeleton_id"]
            frames = np.where(np.isnan(rows["timestamp_raw"]), rows["frame_number"], rows["timestamp_raw"])
        names, scale = [f"coordinates/{name}" for name in ("skeletons", "ventral_contours", "dorsal_contours")], 1
        if "skeleton" in file:
            names, scale = ("skeleton", "contour_side1", "contour_side2"), stated["microns_per_pixel"]
        skeletons, first, second = (file[name][:][ids].astype(float) * scale for name in names)
        known = ~np.isnan(skeletons[:, 0, 0])
        times = frames[known].astype(float) / stated["fps"]
        return times, skeletons[known], np.concatenate([first, second[:, ::-1]], axis=1)[known]


def assert_reads_back(path, source):
    times, skeletons, outlines = stored_curves(source)
    tracks = [track for track in read_tracks(path) if track.skeletons is not None]
    read = np.concatenate([track.skeletons for track in tracks])
    known = ~np.isnan(read[:, 0, 0])
    assert known.sum() > 50
    np.testing.assert_allclose(read[known], skeletons, atol=0.007, rtol=0)
    np.testing.assert_allclose(np.concatenate([track.times for track in tracks])[known], times, atol=1e-5, rtol=0)
    records = [each for each in load(path)["data"] if "px" in each]
    rings = np.concatenate([np.stack([np.array(each[key], float) for key in ("px", "py")], -1) for each in records])
    np.testing.assert_allclose(rings[known], outlines, atol=0.008, rtol=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "ending"), [("pixels", ".wcon"), ("microns", ".wcon.zip")])
def test_our_files_read_back(results, tmp_path, kind, name, ending):
    path = exported(results / name / f"plate{kind}", tmp_path, f"out{ending}")
    assert_reads_back(path, results / name / f"plate{kind}")
    assert {(each.has_scale, each.has_clock) for each in read_tracks(path)} == {(name == "microns",) * 2}


@pytest.mark.parametrize("name", ["pixels", "microns", "empty", "points"])
def test_our_files_fit_the_schema(shared, results, tmp_path, name):
    for kind in KINDS:
        validator(shared).validate(abridged(load(exported(results / name / f"plate{kind}", tmp_path))))


@pytest.mark.parametrize(
    "name",
    [
        *(f"gaps_food/gaps_food{kind}" for kind in KINDS),
        *(f"moving_stage/moving_stage{kind}" for kind in KINDS[1:]),
        "short_tracks/short_tracks_featuresN.hdf5",
        "manual/manual_feat_manual.hdf5",
    ],
)
def test_tierpsys_files_fit_the_schema_and_read_back(shared, tmp_path, name):
    path = exported(shared / "reference" / name, tmp_path)
    document = load(path)
    validator(shared).validate(abridged(document, frames=4))
    assert_reads_back(path, shared / "reference" / name)
    assert {each["ventral"] for each in document["data"]} == {
        "CW" if "stage" in name else "CCW" if "short" in name else "?"
    }


def test_skeletons_from_a_moving_stage_are_put_on_the_plate(shared, tmp_path):
    stem = shared / "reference/moving_stage/moving_stage"
    (track,) = read_tracks(exported(stem.with_name("moving_stage_skeletons.hdf5"), tmp_path))
    times, on_plate, _ = stored_curves(stem.with_name("moving_stage_features.hdf5"))
    known = ~np.isnan(track.skeletons[:, 0, 0])
    np.testing.assert_allclose(track.times[known], times, atol=1e-5)
    np.testing.assert_allclose(track.skeletons[known].mean(axis=1), on_plate.mean(axis=1), atol=0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_no_tracks_give_no_records(results, tmp_path, kind):
    path = exported(results / f"empty/plate{kind}", tmp_path)
    assert load(path)["data"] == list(read_tracks(path)) == []


def test_a_track_without_skeletons_is_a_point(results, tmp_path):
    tracks = list(read_tracks(exported(results / "points/plate_skeletons.hdf5", tmp_path)))
    with h5py.File(results / "points/plate_skeletons.hdf5") as file:
        rows = file["trajectories_data"][:]
    assert [track.skeletons for track in tracks] == [None] * len(set(rows["worm_index_joined"]))
    centroids = np.concatenate([track.centroids for track in tracks])
    np.testing.assert_allclose(centroids, np.column_stack([rows["coord_x"], rows["coord_y"]]), atol=1e-3)


def test_notes_that_the_schema_would_refuse_are_kept_apart(results, tmp_path):
    document = load(exported(results / "microns/plate_features.hdf5", tmp_path))
    metadata = document["metadata"]
    assert (metadata["strain"], metadata["who"]) == ("N2", NOTES["who"])
    assert set(metadata["@OMG"]) == {"sex", "age", "timestamp", "arena", "humidity", "ventral_side", "gene"}
    assert {each["ventral"] for each in document["data"]} == {"CCW"}


def test_the_size_of_the_pieces_changes_no_byte(results, tmp_path, monkeypatch):
    source = results / "microns/plate_featuresN.hdf5"
    whole = exported(source, tmp_path, "out.wcon.zip").read_bytes()
    monkeypatch.setattr(exporting, "_BLOCK_ROWS", 7)
    monkeypatch.setattr(worm_rows, "BATCH_ROWS", 50)
    assert exported(source, tmp_path, "out.wcon.zip").read_bytes() == whole


def test_a_failure_leaves_the_old_file(results, tmp_path):
    source = shutil.copy(results / "pixels/plate_featuresN.hdf5", tmp_path / "plate_featuresN.hdf5")
    before = exported(source, tmp_path).read_bytes()
    with h5py.File(source, "r+") as file:
        file["coordinates/dorsal_contours"].resize(3, axis=0)
    with pytest.raises(ChunkwormError, match="damaged"):
        exported(source, tmp_path)
    assert (tmp_path / "out.wcon").read_bytes() == before and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("plate_skeletons.hdf5", "out.json", "does not end in"),
        ("plate_skeletons.hdf5", "nowhere/out.wcon", "cannot be written"),
        ("plate.hdf5", "out.wcon", "holds no tracks"),
    ],
)
def test_wrong_files_are_named(results, tmp_path, source, target, message):
    with pytest.raises(ChunkwormError, match=message):
        exported(results / "pixels" / source, tmp_path, target)
