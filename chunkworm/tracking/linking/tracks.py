"""TRAJ_JOIN: from one short record per unbroken track, which tracks belong to one worm, and which are dropped."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import Params, follows_one_worm, is_wt2, uses_detector
from chunkworm.tracking.linking.collisions import pass_collisions
from chunkworm.tracking.linking.links import label_chains
from chunkworm.tracking.tables import BlobRejection

KNOT = np.dtype(
    [("frame_number", "i8"), *((name, "f4") for name in ("coord_x", "coord_y", "area", "threshold", "box_length"))]
)
"""A blob, as far as joining and smoothing need it."""

_REDUCED = {
    "area_sum": np.add,  # exact in any order: polygon areas are multiples of a half
    "frames_largest": np.add,
    "largest_side": np.maximum,
    "x_min": np.minimum,
    "x_max": np.maximum,
    "y_min": np.minimum,
    "y_max": np.maximum,
}
TRACK = np.dtype([("first", KNOT), ("last", KNOT), *((name, "f8") for name in _REDUCED)])
MIN_TRACK_FRAMES = 3
ROI_MARGIN = 11
_MIN_TRAVEL_FRAMES = 10
_SINGLE_AREA_MADS = 6
_SINGLE_AREA_SHARE = 0.5  # allowed whatever the MAD, which is 0 for a worm that lies still

TRACK_LABEL = np.dtype([("worm_index_blob", "i8"), ("worm_index_joined", "i8"), ("rejection", "u1")])
SPAN = np.dtype(
    [
        ("worm_index_joined", "i8"),
        ("first_frame", "i8"),
        ("frame_count", "i8"),
        ("first_row", "i8"),
        ("roi_size", "f4"),
        ("extent", "f4"),
    ]
)
GAP = np.dtype([("worm_index_joined", "i8"), ("before", KNOT), ("after", KNOT)])


def knots_of(blobs: np.ndarray) -> np.ndarray:
    return blobs[list(KNOT.names or ())].astype(KNOT)


def largest_blobs(blobs: np.ndarray) -> np.ndarray:
    """The index of each frame's largest blob."""
    order = np.lexsort((-blobs["area"], blobs["frame_number"]))
    return order[np.diff(blobs["frame_number"][order], prepend=-1) > 0]


def summarize_tracks(blobs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The `TRACK` record of each label, for blobs sorted by frame."""
    single = np.zeros(len(blobs), TRACK)
    single["first"] = single["last"] = knots_of(blobs)
    single["area_sum"] = blobs["area"]
    single["frames_largest"][largest_blobs(blobs)] = 1
    single["largest_side"] = np.maximum(
        blobs["bounding_box_xmax"] - blobs["bounding_box_xmin"], blobs["bounding_box_ymax"] - blobs["bounding_box_ymin"]
    )
    single["x_min"] = single["x_max"] = blobs["coord_x"]
    single["y_min"] = single["y_max"] = blobs["coord_y"]
    return merge_tracks(single, labels)


def merge_tracks(pieces: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Merge pieces that share a label into one record, in order of label. A label's pieces come in order of time."""
    if not len(pieces):
        return pieces
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    merged = np.empty(len(starts), TRACK)
    merged["first"] = pieces["first"][order[starts]]
    merged["last"] = pieces["last"][order[np.append(starts[1:], len(order)) - 1]]
    for name, reduce in _REDUCED.items():
        merged[name] = reduce.reduceat(pieces[name][order], starts)
    return merged


def frame_counts(tracks: np.ndarray) -> np.ndarray:
    """How many frames each track spans."""
    return tracks["last"]["frame_number"] - tracks["first"]["frame_number"] + 1


def extents(tracks: np.ndarray) -> np.ndarray:
    """The diagonal of the box round each track's path."""
    return np.hypot(tracks["x_max"] - tracks["x_min"], tracks["y_max"] - tracks["y_min"])


class JoinedTracks(NamedTuple):
    track_labels: np.ndarray
    """What became of each unbroken track."""
    spans: np.ndarray
    """The tracks that get rows, by index: their frames, and their place in `/trajectories_data`."""
    gaps: np.ndarray
    """The blobs on either side of each joined gap."""


def join_tracks(
    tracks: np.ndarray,
    largest_areas: np.ndarray,
    params: Params,
    wells: np.ndarray | None = None,
    waypoints: np.ndarray | None = None,
    pauses: Sequence[int] = (),
) -> JoinedTracks:
    """Join `TRACK` records, given in order of appearance. `largest_areas` has each frame's largest blob's."""
    track_labels = np.zeros(len(tracks), TRACK_LABEL)
    track_labels["worm_index_blob"] = np.arange(1, len(tracks) + 1)
    bursts = np.searchsorted(pauses, tracks["first"]["frame_number"], "right")
    if len(pauses):  # a pause parts tracks as a wall does
        wells = bursts if wells is None else bursts * len(tracks) + np.unique(wells, return_inverse=True)[1]
    if follows_one_worm(params):
        is_worm = _choose_one_worm(tracks, largest_areas, is_wt2(params))
        track_labels["worm_index_joined"] = np.where(is_worm, 1 + bursts, -1)
        track_labels["rejection"][~is_worm] = BlobRejection.NOT_THE_SINGLE_WORM
    else:
        if waypoints is not None and params.traj_collision_frames > 0:
            counts = frame_counts(tracks)
            previous, is_clump = pass_collisions(tracks, counts, waypoints, params.traj_collision_frames, wells)
        else:
            previous, is_clump = _bridge_gaps(tracks, params, wells), np.zeros(len(tracks), bool)
        track_labels["worm_index_joined"] = track_labels["worm_index_blob"][previous < 0][label_chains(previous)]
        track_labels["worm_index_joined"][is_clump], track_labels["rejection"][is_clump] = -1, BlobRejection.SHARED

    members = np.flatnonzero(track_labels["rejection"] == BlobRejection.KEPT)
    _, labels = np.unique(track_labels["worm_index_joined"][members], return_inverse=True)
    joined = merge_tracks(tracks[members], labels)
    # The detector needs no second frame to tell a worm from noise, so a still has tracks.
    is_long = frame_counts(joined) >= min(MIN_TRACK_FRAMES, len(largest_areas) if uses_detector(params) else np.inf)
    track_labels["rejection"][members[~is_long[labels]]] = BlobRejection.TRACK_TOO_SHORT
    kept = members[is_long[labels]]
    return JoinedTracks(track_labels, *spans_and_gaps(tracks[kept], track_labels["worm_index_joined"][kept], params))


def spans_and_gaps(pieces: np.ndarray, indexes: np.ndarray, params: Params) -> tuple[np.ndarray, np.ndarray]:
    """As in `JoinedTracks`, from unbroken `TRACK` pieces in order of time, and the joined track of each."""
    numbers, labels = np.unique(indexes, return_inverse=True)
    return _spans(merge_tracks(pieces, labels), numbers, params), _gaps(pieces, indexes)


def _bridge_gaps(tracks: np.ndarray, params: Params, wells: np.ndarray | None) -> np.ndarray:
    """The track that each continues after a gap, or -1. The nearest pairs are served first."""
    previous = np.full(len(tracks), -1)
    if params.traj_max_frames_gap <= 0:
        return previous
    starts, ends = tracks["first"], tracks["last"]
    start_frames = np.ascontiguousarray(starts["frame_number"])
    earliest = np.searchsorted(start_frames, ends["frame_number"], "right")
    latest = np.searchsorted(start_frames, ends["frame_number"] + params.traj_max_frames_gap, "right")
    low, high = params.traj_area_ratio_lim
    pairs = []
    for ending in np.flatnonzero(latest > earliest):
        end, later = ends[ending], starts[earliest[ending] : latest[ending]]
        steps = np.hypot(later["coord_x"] - end["coord_x"], later["coord_y"] - end["coord_y"])
        fits = (
            (steps <= end["box_length"]) & (later["area"] >= low * end["area"]) & (later["area"] <= high * end["area"])
        )
        if wells is not None:  # the well of each track
            fits &= wells[earliest[ending] : latest[ending]] == wells[ending]
        if fits.any():
            # The first to appear, or a short piece of the same worm would be left out between the two.
            best = np.flatnonzero(fits)[np.lexsort((steps[fits], later["frame_number"][fits]))[0]]
            pairs.append((steps[best], ending, earliest[ending] + best))
    for _, ending, starting in sorted(pairs, reverse=True):
        previous[starting] = ending
    return previous


def _choose_one_worm(tracks: np.ndarray, largest_areas: np.ndarray, is_followed_by_stage: bool) -> np.ndarray:
    """Mark the worm's tracks. The likeliest come first, and a track seen together with the worm is not the worm."""
    is_worm = np.zeros(len(tracks), bool)
    if not len(tracks):
        return is_worm
    typical = np.median(largest_areas)
    tolerance = max(_SINGLE_AREA_MADS * np.median(np.abs(largest_areas - typical)), _SINGLE_AREA_SHARE * typical)
    misfit = np.abs(tracks["area_sum"] / frame_counts(tracks) - typical)
    # Under a moving stage it is the debris that travels across the image.
    travels = (extents(tracks) > tracks["largest_side"] / 2) & (frame_counts(tracks) >= _MIN_TRAVEL_FRAMES)
    # Nor may a speck that drifts by outrank a worm that lies still throughout.
    counts = frame_counts(tracks) * (misfit <= tolerance)
    travels &= not is_followed_by_stage and 2 * counts[travels].sum() >= counts.max()
    is_taken = np.zeros(tracks["last"]["frame_number"].max() + 1, bool)
    for track in np.lexsort((misfit, -tracks["frames_largest"], ~travels)):
        frames = is_taken[tracks["first"]["frame_number"][track] : tracks["last"]["frame_number"][track] + 1]
        if misfit[track] <= tolerance and not frames.any():
            is_worm[track] = frames[:] = True
    return is_worm


def _spans(joined: np.ndarray, indexes: np.ndarray, params: Params) -> np.ndarray:
    spans = np.empty(len(joined), SPAN)
    spans["worm_index_joined"] = indexes
    spans["first_frame"], spans["frame_count"] = joined["first"]["frame_number"], frame_counts(joined)
    spans["first_row"] = np.cumsum(spans["frame_count"]) - spans["frame_count"]
    spans["roi_size"] = params.roi_size if params.roi_size > 0 else joined["largest_side"] + ROI_MARGIN
    spans["extent"] = extents(joined)
    return spans


def _gaps(tracks: np.ndarray, indexes: np.ndarray) -> np.ndarray:
    order = np.argsort(indexes, kind="stable")
    gaps = np.empty(max(0, len(order) - 1), GAP)
    gaps["worm_index_joined"] = indexes[order[1:]]
    gaps["before"], gaps["after"] = tracks["last"][order[:-1]], tracks["first"][order[1:]]
    is_open = gaps["after"]["frame_number"] > gaps["before"]["frame_number"] + 1
    return gaps[is_open & (np.diff(indexes[order]) == 0)]
