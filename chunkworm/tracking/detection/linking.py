"""Links between the detections of successive frames, by their centre lines, which stay apart where worms cross."""

import itertools

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.core.params import Params
from chunkworm.tracking.linking.links import unambiguous_pairs

_COMPARED = slice(None, None, 3)
_CLEARLY = 1.4  # times cheaper than any rival that is still free


def link_detections(blobs: np.ndarray, worms: np.ndarray, params: Params) -> np.ndarray:
    """For blobs sorted by frame, and their detections: the index of the blob that each continues, or -1."""
    frames, previous = blobs["frame_number"], np.full(len(blobs), -1)
    starts = np.flatnonzero(np.diff(frames, prepend=-2, append=np.iinfo(frames.dtype).max)).tolist()
    centres = np.stack([blobs["coord_x"], blobs["coord_y"]], axis=1)
    low, high = params.traj_area_ratio_lim
    for before, after in itertools.pairwise(itertools.starmap(slice, itertools.pairwise(starts))):
        if frames[after.start] != frames[before.start] + 1:
            continue
        ones, others = np.nonzero(
            vector_lengths(centres[before, None] - centres[after]) <= params.traj_max_allowed_dist
        )
        ones, others = ones + before.start, others + after.start
        growth = worms["length"][others] / worms["length"][ones]
        ones, others = (each[(low <= growth) & (growth <= high)] for each in (ones, others))
        chosen = unambiguous_pairs(ones, others, _costs(worms[ones], worms[others]), _CLEARLY)
        previous[others[chosen]] = ones[chosen]
    return previous


def _costs(ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    lines, other_lines = ones["line"][:, _COMPARED], others["line"][:, _COMPARED]
    moves = np.minimum(*(vector_lengths(lines - other_lines[:, ::step]).mean(axis=1) for step in (1, -1)))
    return moves + np.abs(ones["length"] - others["length"]) / 4 + 2 * np.abs(ones["width"] - others["width"])
