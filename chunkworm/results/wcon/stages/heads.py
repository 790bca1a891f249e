"""Which end is the head, where a WCON recording leaves that open."""

from collections.abc import Callable

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.params import Params, with_automatic_values
from chunkworm.results.wcon.files.bodies import even_skeletons
from chunkworm.results.wcon.files.reader import Wcon
from chunkworm.tracking.skeletons.bouts import CUE, cues_of_lines, find_bouts
from chunkworm.tracking.skeletons.head_tail import orient_by_motion

BLOCK_ROWS = 1 << 11
_USUAL_LENGTH = 100  # pixels, which the test for a swinging head takes a worm to be about


def find_flips(
    wcon: Wcon, rows: np.ndarray, frames: np.ndarray, fps: float, params: Params, on_progress: Callable[[], None]
) -> np.ndarray:
    """Which centre lines of a track to turn round, of those whose head is "?". The end that swings and leads is it."""
    is_open = wcon.heads(rows) == 0
    if not is_open.any():
        return is_open
    params, cues = with_automatic_values(params, fps), np.zeros(len(rows), CUE)
    for start, stop in block_bounds(len(rows), BLOCK_ROWS):
        skeletons = even_skeletons(wcon.frames(rows[start:stop]), params.resampling_N)
        cues[start:stop] = cues_of_lines(skeletons, frames[start:stop], params)
        on_progress()
    if not cues["has_skeleton"].any():
        return np.zeros(len(rows), bool)
    shrinking = _USUAL_LENGTH / np.median(cues["sizes"][cues["has_skeleton"], 0])
    cues["sizes"] *= shrinking
    cues["posture"] *= shrinking
    bouts = find_bouts(cues, fps, params)
    signs = orient_by_motion(bouts.table, fps, params)
    is_named = ~is_open & cues["has_skeleton"]  # where the file names the head, that holds for the whole bout
    votes = np.bincount(bouts.of_row[is_named], np.where(bouts.is_reversed[is_named], -1, 1), len(signs))
    signs = np.where(votes == 0, signs, votes)
    return is_open & cues["has_skeleton"] & (bouts.is_reversed ^ (signs[bouts.of_row] < 0))
