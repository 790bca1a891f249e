import h5py
import numpy as np
import pytest

import chunkworm
from benchmarks.review import score
from chunkworm.simulate import Plate, write_plate
from chunkworm.tracking.review import files
from chunkworm.tracking.review.doubts import Cause, examine_blobs
from chunkworm.tracking.review.files import find_places, read_track_index
from chunkworm.tracking.review.places import FieldOfView
from chunkworm.tracking.tables import BLOB
from tests.features.analytic import add_columns, edit_table, gliding, wandering_worm, with_gaps, write_skeletons

SHAPE = (1000, 1000)


def places_of(path, frames, shape=SHAPE):
    with h5py.File(path) as file:
        return find_places(file, file["skeleton"], FieldOfView(range(frames), shape, 25))


def listed(tmp_path, tracks, frames=100, starts=None, shape=SHAPE, **columns):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", tracks, starts=starts)
    if columns:
        add_columns(path, **columns)
    found = places_of(path, frames, shape)[["cause", "worm_index_joined", "frame_number", "partner"]]
    return [(Cause(cause), *rest) for cause, *rest in found.tolist()]


def turned(skeletons, first):
    return np.concatenate([skeletons[:first], skeletons[first:, ::-1]])


def test_worms_that_crawl_and_reverse_give_no_cause_for_doubt(tmp_path):
    forth_and_back = np.concatenate([gliding(250), gliding(250)[:199:-1]])
    assert listed(tmp_path, [gliding(300), forth_and_back], 300) == []


@pytest.mark.parametrize(
    ("skeletons", "cause", "frame"),
    [
        (turned(gliding(100), 80), Cause.TURNED, 80),
        (np.concatenate([gliding(100)[:40], gliding(100, start=(300, 230))[40:]]), Cause.JUMP, 40),
        (with_gaps(gliding(100), (50, 60)), Cause.GAP, 60),
        (turned(gliding(100), 0), Cause.BACKWARDS, 0),
    ],
)
def test_a_fault_is_listed_once_at_its_frame(tmp_path, skeletons, cause, frame):
    assert listed(tmp_path, [gliding(100, start=(300, 600)), skeletons]) == [(cause, 2, frame, -1)]


def test_a_broken_track_is_offered_its_own_continuation(tmp_path):
    worm, other = gliding(100), gliding(100, start=(300, 700))
    found = listed(tmp_path, [worm[:50], other[52:], worm[53:]], starts=[0, 52, 53])
    assert found == [(Cause.END, 1, 49, 3), (Cause.START, 2, 52, -1)]


def test_a_track_that_leaves_the_picture_or_was_rejected_is_not_listed(tmp_path):
    tracks = [gliding(50, start=(990, 200)), turned(gliding(50), 20)]
    assert listed(tmp_path, tracks, track_rejection=np.repeat([0, 1], 50)) == []
    assert listed(tmp_path, tracks[:1], shape=None) == [(Cause.END, 1, 49, -1)]


def test_collisions_and_long_fits_are_shown_at_their_worst_frame_and_after_worse_faults(tmp_path):
    sources, errors = np.ones((3, 200), int), np.full((3, 200), -1.0)
    for track, frames, source in ((0, slice(10, 20), 3), (1, slice(10, 14), 2), (1, slice(50, 150), 2)):
        sources[track, frames], errors[track, frames] = source, 0.02
    errors[0, 15] = errors[1, 90] = 0.03
    tracks = [gliding(200), gliding(200), turned(gliding(200), 190)]
    found = listed(tmp_path, tracks, 200, skeleton_source=sources.ravel(), fit_error=errors.ravel())
    assert found == [(Cause.TURNED, 3, 190, -1), (Cause.FITTED, 2, 90, -1), (Cause.COLLISION, 1, 15, -1)]


def test_frames_without_blobs_are_one_place():
    blobs = np.zeros(6, BLOB)
    blobs["frame_number"] = 0, 1, 2, 7, 8, 9
    doubts = examine_blobs(blobs, range(10), may_overlap=False)
    assert doubts[["cause", "first", "last"]].tolist() == [(Cause.NO_WORMS, 3, 6)]


def test_the_size_of_the_pieces_changes_nothing(tmp_path, monkeypatch):
    tracks = [with_gaps(turned(wandering_worm(150, seed), 40 + seed), (90, 110)) for seed in range(3)]
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", tracks)
    whole = places_of(path, 200)
    monkeypatch.setattr(files, "_ROWS_PER_READ", 7)
    assert len(whole) >= 6 and places_of(path, 200).tolist() == whole.tolist()


def test_a_run_stores_its_tracks_and_the_place_of_every_real_error(tmp_path):
    plate = Plate(frame_shape=(150, 150), frame_count=80, fps=3, worm_count=5, worm_length=45, may_meet=True, seed=1)
    truth = write_plate(tmp_path / "plate.mp4", plate)
    params = chunkworm.Params(resolve_overlaps=False, detector_widths=())
    chunkworm.run(tmp_path / "plate.mp4", tmp_path, params, estimate=True, end="INT_SKE_ORIENT", chunk_frames=30)
    path = tmp_path / "plate_skeletons.hdf5"
    with h5py.File(path) as file:
        index, rows, stored = read_track_index(file), file["trajectories_data"][:], file["review_places"][:]
        assert find_places(file, file["skeleton"], FieldOfView(range(80), (150, 150), 3)).tolist() == stored.tolist()
    tracks, starts = np.unique(rows["worm_index_joined"], return_index=True)
    assert index["worm_index_joined"].tolist() == tracks.tolist() and index["first_row"].tolist() == starts.tolist()
    every, found, _ = score(path, truth.skeleton)
    assert every.total() >= 3 and found == every

    edit_table(path, lambda table: table[1:])
    with h5py.File(path) as file:
        assert read_track_index(file) is None
