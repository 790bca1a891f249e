"""The index of a skeletons file: its tracks and its doubtful places, so that neither needs the long tables read."""

import bisect

import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.formats.datasets import table
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows, read_range
from chunkworm.formats.nodes import TRAJECTORIES
from chunkworm.tracking.files.layout import PLATE_WORMS
from chunkworm.tracking.review.doubts import examine_blobs, examine_rows
from chunkworm.tracking.review.places import PLACE_COLUMNS, SPAN_COLUMNS, FieldOfView, gather
from chunkworm.tracking.tables import SkeletonSource

TRACK_INDEX = table("track_index", SPAN_COLUMNS, "One row per automatic track.")
REVIEW_PLACES = table("review_places", PLACE_COLUMNS, "The places that are worth a look, the most doubtful first.")
_ROWS_PER_READ, _FRAMES_PER_READ = 1 << 14, 1 << 11
_CHECKED_TRACKS = 4


def read_track_index(file: h5py.File) -> np.ndarray | None:
    """None if the file has none, or if another program has changed its tracks since."""
    node, rows = find_dataset(file, TRACK_INDEX.path), file[TRAJECTORIES]
    if node is None or node.dtype.names != TRACK_INDEX.dtype.names:
        return None
    tracks = read_range(node, 0, len(node))
    if (tracks["last_frame"].astype(np.int64) - tracks["first_frame"] + 1).sum() != len(rows):
        return None
    checked = tracks[np.unique(np.linspace(0, len(tracks) - 1, min(len(tracks), _CHECKED_TRACKS)).astype(int))]
    found = gather_rows(rows, checked["first_row"])[["worm_index_joined", "frame_number"]]
    return tracks if found.tolist() == checked[["worm_index_joined", "first_frame"]].tolist() else None


def find_places(file: h5py.File, skeletons: h5py.Dataset | None, field: FieldOfView) -> np.ndarray:
    """The places of a file that has no index, such as Tierpsy's. It is read through."""
    node, pieces, is_detected = file[TRAJECTORIES], [], False
    has_sources = "skeleton_source" in node.dtype.names
    for start, stop in block_bounds(len(node), _ROWS_PER_READ):
        rows = read_range(node, start, stop)
        ids, lines = np.nan_to_num(rows["skeleton_id"], nan=-1).astype(np.int64), np.full((len(rows), 2, 2), np.nan)
        if skeletons is not None:
            lines = np.full((len(rows), *skeletons.shape[1:]), np.nan, np.float32)
            lines[ids >= 0] = gather_rows(skeletons, ids[ids >= 0])
        pieces.append(examine_rows(rows, lines, start, field.fps))
        is_detected |= has_sources and SkeletonSource.DETECTOR in rows["skeleton_source"]
    blobs, of_blobs = file.get(PLATE_WORMS.path), []
    for start, stop in block_bounds(len(field.frames), _FRAMES_PER_READ) if blobs is not None else ():
        frames = field.frames[start:stop]
        bounds = (bisect.bisect_left(blobs.fields("frame_number"), each) for each in (frames.start, frames.stop))
        of_blobs.append(examine_blobs(read_range(blobs, *bounds), frames, may_overlap=is_detected))
    return gather(pieces, of_blobs, field)[1]
