"""Bouts, turns and the vectors that describe them, from series that are made to order."""

import itertools

import numpy as np
import pytest

from chunkworm.core.blocks import Workspace
from chunkworm.features.openworm.crawling import foraging
from chunkworm.features.openworm.events import describe_events, find_bouts, find_turns, motion_modes, travel_sums
from chunkworm.features.openworm.frames import SHAPE
from chunkworm.features.openworm.path import dwelling_times
from chunkworm.features.openworm.streams import fill_gaps
from chunkworm.features.openworm.track import piece_bounds

FPS = 20.0
NAN = np.nan


@pytest.fixture(params=[7, 1000], ids=["blocks", "whole"])
def workspace(request):
    return Workspace(request.param)


def test_only_short_inner_gaps_are_filled(workspace):
    values = np.array([NAN, 0, NAN, NAN, 3, NAN, NAN, NAN, 7, NAN])
    np.testing.assert_array_equal(fill_gaps(values, workspace, 2), [NAN, 0, 1, 2, 3, NAN, NAN, NAN, 7, NAN])
    np.testing.assert_array_equal(fill_gaps(values, workspace), [NAN, *range(8), NAN])


def test_bouts_and_their_vectors(workspace):
    """A break of 4 frames is bridged, a reversal of 9 is too brief, and one of 12 at 6 a second is too short."""
    speeds = np.repeat([NAN, 20, 4, 20, -30, 0, -6, 1, -20, 20, NAN], [5, 15, 4, 16, 9, 21, 12, 18, 20, 25, 5])
    moves, lengths = speeds[:, None].repeat(11, axis=1), np.full(150, 100.0)
    travel = travel_sums(moves, lengths, FPS, workspace)
    bouts = find_bouts(moves, lengths, travel, FPS, workspace)
    assert {mode: spans.tolist() for mode, spans in bouts.items()} == {
        "forward": [[0, 40], [120, 150]],
        "paused": [[49, 70], [82, 100]],
        "backward": [[100, 120]],
    }
    np.testing.assert_array_equal(
        motion_modes(bouts, 0, 150)[[0, 22, 45, 50, 75, 110, 149]], [1, 1, NAN, 0, NAN, -1, 1]
    )
    vectors = describe_events("forward", bouts["forward"], travel, FPS, workspace)
    expected = [2, 1.5], [31.8, 25], [4], [38], [0], [70 / 150], [56.8 / 94.8]
    for vector, values in zip(vectors.values(), expected, strict=True):
        assert vector == pytest.approx(values)
    assert describe_events("backward", bouts["backward"], travel, FPS, workspace)["backward_frequency"] == [20 / 150]
    assert not any(map(len, describe_events("coils", np.empty((0, 2), int), travel, FPS, workspace).values()))


def turns_of(workspace, bend=0.0, headings=0.0):
    """The bend passes from the head, at frame 20, to the tail, where it ends at frame 60."""
    bends, shapes = np.zeros((100, 6)), np.zeros((100, len(SHAPE)))
    bends[20:35, 3] = bends[30:50, 4] = bends[45:60, 5] = bend
    shapes[:, SHAPE["tail_to_head_orientation"]] = headings
    return [spans.tolist() for spans in find_turns(shapes, bends, FPS, workspace)]


@pytest.mark.parametrize("side", [1, -1])
def test_a_passing_bend_is_a_turn(workspace, side):
    assert turns_of(workspace, 25 * side) == [[[20, 60]], []]
    assert turns_of(workspace, 18 * side) == [[], [[20, 60]]]
    assert turns_of(workspace, 14 * side) == [[], []]


def test_a_quick_swing_is_an_omega_turn_but_passing_180_degrees_is_not(workspace):
    assert turns_of(workspace, headings=np.clip(np.arange(100) - 40, 0, 20) * 8.0) == [[[39, 62]], []]
    assert turns_of(workspace, headings=(np.arange(100) + 310.0) % 360 - 180) == [[], []]


def test_the_nose_swings(workspace):
    angles = np.radians(20 * np.sin(2 * np.pi * (np.arange(200) + 0.5) / 80))
    noses = np.column_stack([np.cos(angles), np.sin(angles), np.ones(200), np.zeros(200)])
    noses[100:103] = noses[150:154] = NAN
    amplitudes, speeds = foraging(noses, FPS, -1.0, workspace).T
    assert amplitudes[[5, 38, 41, 101]] == pytest.approx([-20, -20, 20, -20], rel=0.02)
    assert np.nanmax(speeds) == pytest.approx(20 * 2 * np.pi / 4, rel=0.02)
    assert np.flatnonzero(np.isnan(amplitudes)).tolist() == [0, 1, 2, *range(147, 157), 197, 198, 199]


def test_dwelling_counts_frames_in_each_cell():
    """Cells are 10 wide. The head lies in one and the rest in the next, until the whole worm moves to a greater y."""
    skeletons = np.zeros((6, 49, 2))
    skeletons[:, :8, 0], skeletons[3] = -10, NAN
    skeletons[4:] = [-500, 20]
    times = dwelling_times([skeletons[:2], skeletons[2:]], 10 * np.sqrt(2), fps=2)
    assert [vector.tolist() for vector in times.values()] == [[1, 1.5, 1.5], [1, 1.5], [1, 1.5], [1, 1.5]]
    assert not any(map(len, dwelling_times([skeletons], NAN, fps=2).values()))


@pytest.mark.parametrize(
    ("rows", "cuts"),
    [(60, [0, 30, 60]), (200, [0, 100, 200]), (201, [0, 100, 200, 201]), (250, [0, 25, 125, 225, 250])],
)
def test_pieces_lie_in_the_middle(rows, cuts):
    assert piece_bounds(rows, 100) == list(itertools.pairwise(cuts))
