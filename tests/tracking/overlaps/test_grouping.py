import numpy as np

from chunkworm.tracking.overlaps.grouping import (
    LONGEST_OVERLAP,
    STRETCH,
    find_stretches,
    group_overlaps,
    merge_stretches,
)
from chunkworm.tracking.skeletons.bouts import CUE


def group(*stretches):
    """Stretches are (track, first frame, last frame, is clear, x). Returns frames and the flanks' (track, frame)."""
    rows = np.array([(*each[:4], *[(each[4], 0, each[4] + 100, 100)] * 3) for each in stretches], STRETCH)
    return [
        (each.frames, *(flanks[["track", "frame"]].tolist() for flanks in (each.entries, each.exits)))
        for each in group_overlaps(rows)
    ]


def test_coils_in_different_places_or_times_are_separate_overlaps():
    one = (1, 0, 9, True, 0), (1, 10, 19, False, 0), (1, 20, 29, True, 0), (1, 30, 99, False, 0)
    other = (2, 0, 14, False, 500), (2, 15, 99, True, 500)
    assert group(*one, *other) == [
        (range(16), [], [(2, 15)]),
        (range(9, 21), [(1, 9)], [(1, 20)]),
        (range(29, 100), [(1, 29)], []),
    ]


def test_tracks_that_merge_and_part_are_one_overlap():
    entering, leaving = [(1, 0, 39, True, 0), (2, 0, 39, True, 90)], [(5, 82, 200, True, 0), (6, 80, 200, True, 90)]
    found = group(*entering, (3, 0, 39, True, 900), (4, 40, 79, False, 45), *leaving)
    assert found == [(range(39, 83), [(1, 39), (2, 39)], [(5, 82), (6, 80)])]


def test_nothing_is_followed_without_a_clear_frame_or_an_overlap():
    assert group((1, 0, 99, False, 0), (2, 0, 99, True, 0)) == group() == []


def test_a_long_overlap_is_cut_and_its_middle_left_out():
    end = 3 * LONGEST_OVERLAP - 1
    found = group((1, 0, 0, True, 0), (1, 1, end - 1, False, 0), (1, end, end + 50, True, 0))
    assert found == [(range(LONGEST_OVERLAP), [(1, 0)], []), (range(2 * LONGEST_OVERLAP, end + 1), [], [(1, end)])]


def test_short_skeletons_beside_a_coil_and_stray_good_ones_are_not_clear():
    cues = np.zeros(60, CUE)
    cues["track"], cues["frame"], cues["sizes"] = 1, np.arange(60), 100
    cues["sizes"][[10, 18, 19], 0] = 90
    cues["flags"][np.r_[20:25, 27:40]] = 128
    halves = np.concatenate([find_stretches(cues[:30], None), find_stretches(cues[30:], None)], dtype=STRETCH)
    for stretches in (find_stretches(cues, None), merge_stretches(halves)):
        found = stretches[["first_frame", "last_frame", "is_clear"]].tolist()
        assert found == [(0, 17, True), (18, 39, False), (40, 59, True)]
