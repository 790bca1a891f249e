import numpy as np

from chunkworm.core.tables import joined_ranges, row_key


def test_ranges_are_joined_in_order_and_may_be_empty():
    assert joined_ranges(np.array([7, 3, 0, 1]), np.array([2, 0, 1, 3])).tolist() == [7, 8, 0, 1, 2, 3]
    assert joined_ranges(np.empty(0, int), np.empty(0, int)).tolist() == []


def test_keys_sort_by_track_first_and_do_not_overflow_narrow_columns():
    tracks, frames = np.array([2, 1, 1, 70_000], np.int32), np.array([0, 50_000_000, 3, 0], np.int32)
    assert np.argsort(row_key(tracks, frames)).tolist() == [2, 1, 0, 3]
