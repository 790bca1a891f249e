import numpy as np

from chunkworm.core.tables import row_key
from chunkworm.tracking.linking.tracks import SPAN
from chunkworm.tracking.overlaps.splicing import CLAIM, LINKED, PIECE, relabel_blobs, relabellings_during, splice_tracks
from chunkworm.tracking.tables import BLOB, BlobRejection


def splice(tracks, paths=(), claims=()):
    """Tracks are (number, first frame, frames), paths (from track, to track, first frame, frames)."""
    spans = np.zeros(len(tracks), SPAN)
    spans["worm_index_joined"], spans["first_frame"], spans["frame_count"] = np.reshape(tracks, (-1, 3)).T
    spans["first_row"] = np.cumsum(spans["frame_count"]) - spans["frame_count"]
    pieces = np.array([(*path, 0, 0) for path in paths], PIECE)
    return splice_tracks(spans, pieces, np.array(list(claims), CLAIM), next_track=100)


def layout(spliced):
    """(track, first frame, frames, first linked row or None) of each piece."""
    return [
        (track, piece["first_frame"], piece["frame_count"], piece["start"] if piece["source"] == LINKED else None)
        for track, piece in zip(spliced.tracks, spliced.pieces, strict=True)
    ]


def test_without_paths_tracks_stay_as_they_are():
    assert layout(splice([(1, 0, 10), (4, 3, 5)])) == [(1, 0, 10, 0), (4, 3, 5, 10)]
    assert layout(splice([])) == []


def test_a_collision_joins_tracks_and_removes_the_shared_one():
    tracks = [(1, 0, 10), (2, 0, 10), (3, 10, 5), (4, 15, 5), (5, 15, 5)]
    claims = [(1, 9, 1, 0), (2, 9, 1, 1), (3, 10, 5, -1), (4, 15, 1, 1), (5, 15, 1, 0)]
    spliced = splice(tracks, [(1, 5, 9, 7), (2, 4, 9, 7)], claims)
    assert layout(spliced) == [
        (1, 0, 9, 0),
        (1, 9, 7, None),
        (1, 16, 4, 31),
        (2, 0, 9, 10),
        (2, 9, 7, None),
        (2, 16, 4, 26),
    ]

    blobs = np.zeros(5, BLOB)
    blobs["worm_index_joined"], blobs["frame_number"] = [2, 3, 4, 5, 6], [9, 12, 15, 19, 19]
    blobs["rejection"][4] = BlobRejection.TRACK_TOO_SHORT
    relabel_blobs(blobs, spliced.relabellings)
    assert blobs["worm_index_joined"].tolist() == [2, -1, 2, 1, 6]
    assert blobs["rejection"].tolist() == [0, BlobRejection.SHARED, 0, 0, BlobRejection.TRACK_TOO_SHORT]


def test_a_block_needs_only_the_fates_of_its_own_frames():
    keys = row_key(np.repeat([1, 2, 3], 4), np.tile([0, 100, 200, 300], 3))
    assert relabellings_during(keys, np.array([3, -1, 1]), range(150, 250)).tolist() == [1, 2, 9, 10]


def test_a_track_that_was_linked_to_the_wrong_worm_is_cut():
    spliced = splice([(1, 0, 20), (2, 12, 8)], [(1, 2, 5, 8)], [(1, 5, 8, 0), (2, 12, 1, 0)])
    assert layout(spliced) == [(1, 0, 5, 0), (1, 5, 8, None), (1, 13, 7, 21), (100, 13, 7, 13)]


def test_paths_from_both_sides_stay_in_their_track_and_scraps_are_dropped():
    paths, claims = [(1, 1, 4, 3), (1, 1, 7, 4)], [(1, 4, 3, 0), (1, 7, 4, 1), (2, 4, 7, -1)]
    spliced = splice([(1, 0, 20), (2, 2, 15)], paths, claims)
    assert layout(spliced) == [(1, 0, 4, 0), (1, 4, 3, None), (1, 7, 4, None), (1, 11, 9, 11), (2, 11, 6, 29)]
