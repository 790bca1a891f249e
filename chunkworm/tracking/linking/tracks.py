"""One short record per unbroken track, which is all that decisions over the whole recording need."""

import numpy as np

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
