"""One short record per unbroken track, which is all that decisions over the whole recording need."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.linking.joining import JoinedTracks, join_tracks
from chunkworm.tracking.linking.links import label_chains, link_blobs
from chunkworm.tracking.tables import BLOB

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
WellFinder = Callable[[np.ndarray], np.ndarray]
"""Names the well in which each blob lies."""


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


def link_block(
    before: np.ndarray, blobs: np.ndarray, params: Params, wells_of: WellFinder | None
) -> dict[str, np.ndarray]:
    """The `labels` of a block's own tracks, and what `stitch_blocks` needs. `before` are the previous frame's blobs."""
    previous = _link_within_wells(np.concatenate([before, blobs], dtype=BLOB), params, wells_of)[len(before) :]
    labels = label_chains(previous - len(before))
    crossing = np.flatnonzero((previous >= 0) & (previous < len(before)))
    frames = blobs["frame_number"]
    return {
        "labels": labels.astype(np.int32),
        "tracks": summarize_tracks(blobs, labels),
        "seam": np.stack([labels[crossing], previous[crossing]], axis=1),  # a track here, and its blob before the seam
        "last_labels": labels[frames == frames.max(initial=0)],
        "largest_areas": blobs["area"][largest_blobs(blobs)],
    }


def stitch_blocks(
    blocks: Sequence[Any], params: Params, wells_of: WellFinder | None
) -> tuple[list[np.ndarray], JoinedTracks]:
    """From what `link_block` gave for each block: the `TRACK_LABEL` of each one's own tracks, and the joined tracks."""
    pieces = [block["tracks"] for block in blocks]
    offsets = np.cumsum([0, *map(len, pieces)])
    previous = np.full(offsets[-1], -1)
    for index in range(1, len(blocks)):
        continuing, position = blocks[index]["seam"].T
        previous[offsets[index] + continuing] = offsets[index - 1] + blocks[index - 1]["last_labels"][position]
    labels = label_chains(previous)
    tracks = merge_tracks(np.concatenate(pieces, dtype=TRACK), labels)
    wells = wells_of(tracks["first"]) if wells_of else None
    joined = join_tracks(tracks, np.concatenate([block["largest_areas"] for block in blocks]), params, wells)
    return np.split(joined.track_labels[labels], offsets[1:-1]), joined


def label_blobs(blobs: np.ndarray, track_labels: np.ndarray) -> np.ndarray:
    """Write each blob's `TRACK_LABEL` into it, and return the blobs."""
    for name in track_labels.dtype.names or ():
        blobs[name] = track_labels[name]
    return blobs


def _link_within_wells(blobs: np.ndarray, params: Params, wells_of: WellFinder | None) -> np.ndarray:
    if wells_of is None:
        return link_blobs(blobs, params)
    wells, previous = wells_of(blobs), np.full(len(blobs), -1)
    for well in np.unique(wells):
        members = np.flatnonzero(wells == well)
        links = link_blobs(blobs[members], params)
        previous[members] = np.where(links < 0, -1, members[links])
    return previous
