"""The cues for head and tail of skeletons that come without their images: from WCON, or from a caller's arrays."""

import numpy as np

from chunkworm.params import Params
from chunkworm.skeletons.bouts import CUE


def cues_of_lines(skeletons: np.ndarray, frames: np.ndarray, params: Params) -> np.ndarray:
    """The `CUE` of each of one track's skeletons, (rows, points, 2) with NaN in gaps."""
    cues, last = np.zeros(len(skeletons), CUE), skeletons.shape[1] - 1
    cues["frame"], cues["has_skeleton"] = frames, ~np.isnan(skeletons[:, 0, 0])
    cues["flags"] = ~cues["has_skeleton"]
    cues["sizes"][:, 0] = np.linalg.norm(np.diff(skeletons, axis=1), axis=2).sum(axis=1)
    cues["posture"] = skeletons[:, np.linspace(0, last, cues["posture"].shape[1]).round().astype(int)]
    span = min(params.ht_orient_segment, last)
    ends = skeletons[:, [0, last]] - skeletons[:, [span, last - span]]
    cues["end_angles"] = np.arctan2(ends[..., 1], ends[..., 0])
    return cues
