"""What is found of a track does not depend on the rows of other tracks."""

import numpy as np
import pytest

from chunkworm import Params
from chunkworm.tracking.linking.tracks import SPAN
from chunkworm.tracking.overlaps.splicing import whole_pieces
from chunkworm.tracking.skeletons.filters import length_flags
from chunkworm.tracking.stages.rows import WINDOW_FRAMES, RowIndex, cut_tracks

PARAMS = Params(filt_max_length_change=0.08)


def flags_of_last_track(other_rows, lengths):
    """As the filter's tasks give them, behind a track of `other_rows`."""
    spans = np.zeros(2, SPAN)
    spans["worm_index_joined"], spans["frame_count"], spans["first_row"] = (
        [1, 2],
        [other_rows, len(lengths)],
        [0, other_rows],
    )
    all_lengths = np.append(np.full(other_rows, 100.0), lengths)
    index = RowIndex(*np.array([[0], [0], [0], [-1]]))
    flags = [
        length_flags(rows.tracks, all_lengths[rows.first_row :][: rows.size], 25, PARAMS)
        for rows in cut_tracks(whole_pieces(spans), spans["worm_index_joined"], index)
    ]
    return np.flatnonzero(np.concatenate(flags)[other_rows:]).tolist()


@pytest.mark.parametrize(
    "other_rows", [3, WINDOW_FRAMES - 40, WINDOW_FRAMES - 10, WINDOW_FRAMES, 3 * WINDOW_FRAMES - 25]
)
def test_a_tracks_flags_are_the_same_behind_any_other(other_rows):
    assert flags_of_last_track(other_rows, np.repeat([80.0, 100], [30, 270])) == list(range(30))
    growing = np.repeat([70.0, 100, 85], WINDOW_FRAMES)
    growing[[5, WINDOW_FRAMES, -1]] *= 1.2
    assert flags_of_last_track(other_rows, growing) == [5, WINDOW_FRAMES, len(growing) - 1]
