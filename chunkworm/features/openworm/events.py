"""Bouts of motion, pausing and coiling, omega and upsilon turns, and their features."""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from chunkworm.core.blocks import Runs, Series, Workspace, find_runs
from chunkworm.features.openworm.catalogue import MODES, event_quantities
from chunkworm.features.openworm.frames import SHAPE, TURNING_BENDS
from chunkworm.features.openworm.path import MIDBODY_SPEED
from chunkworm.features.openworm.streams import (
    fill_gaps,
    is_within,
    lasting,
    ratio,
    running_sums,
    spans_of,
    sums_within,
)

_MOVING, _RESTING = 0.05, 0.025  # body lengths per second
_SHORTEST_TRAVEL = 0.05  # body lengths
_SHORTEST_BREAK_S, _SHORTEST_BOUT_S = 0.25, 0.5
# In degrees: the bend that must pass along the body, and how straight the head must be once it has.
_OMEGA, _UPSILON = (20, 40), (15, 30)
_STRAIGHT_TAIL = 30
_SIDES = (1, -1)
_LONGEST_UNBENT_GAP = 10  # frames; a worm that is lost for longer is taken to be curled up
_LONGEST_SWING_GAP = 120  # frames
_SWING_PER_FRAME = 3  # degrees


def travel_sums(velocities: Series, lengths: Series, fps: float, workspace: Workspace) -> Series:
    """The `running_sums` of the midbody's step in each frame, and of the body's length."""
    pairs = zip(workspace.read(velocities), workspace.read(lengths), strict=True)
    blocks = (np.column_stack([np.abs(block[:, MIDBODY_SPEED]) / fps, length]) for block, length in pairs)
    return workspace.collect(len(lengths), running_sums(blocks))


def find_bouts(
    velocities: Series, lengths: Series, travel: Series, fps: float, workspace: Workspace
) -> dict[str, np.ndarray]:
    """The spans of each motion mode. `lengths` has its gaps filled."""

    def conditions() -> Iterator[tuple[np.ndarray, ...]]:
        for block, length in zip(workspace.read(velocities), workspace.read(lengths), strict=True):
            speed = block[:, MIDBODY_SPEED]
            yield (
                np.isnan(speed),
                speed >= _MOVING * length,
                abs(speed) <= _RESTING * length,
                speed <= -_MOVING * length,
            )

    runs = find_runs(conditions())
    is_unknown, *modes = runs.keys
    bouts = {}
    for mode, holds in zip(MODES, modes, strict=True):
        if len(holds) > 1:  # a track's ends have no speed, and take the mode next to them
            holds[[0, -1]] |= is_unknown[[0, -1]] & holds[[1, -2]]
        spans = lasting(spans_of(runs, holds, _SHORTEST_BREAK_S * fps), _SHORTEST_BOUT_S * fps)
        if mode != "paused":
            sums = sums_within(travel, spans, workspace)
            spans = spans[~(sums[:, 0, 0] <= _SHORTEST_TRAVEL * ratio(sums[:, 0, 1], sums[:, 1, 1]))]
        bouts[mode] = spans
    return bouts


def motion_modes(bouts: dict[str, np.ndarray], start: int, stop: int) -> np.ndarray:
    modes, rows = np.full(stop - start, np.nan), np.arange(start, stop)
    for mode in ("forward", "backward", "paused"):  # where bouts overlap, the later wins
        modes[is_within(bouts[mode], rows)] = MODES[mode]
    return modes


def find_coils(is_coiled: Series, fps: float, workspace: Workspace) -> np.ndarray:
    """The spans of coiled frames. As with the motion modes, a brief break does not end one."""
    runs = find_runs((block,) for block in workspace.read(is_coiled))
    return spans_of(runs, runs.keys[0], _SHORTEST_BREAK_S * fps)


def describe_events(
    kind: str, spans: np.ndarray, travel: Series, fps: float, workspace: Workspace
) -> dict[str, np.ndarray]:
    """The vectors of `event_quantities`. Without events all are empty, the frequency and ratios too."""
    names, rows = [quantity.name for quantity in event_quantities(kind)], len(travel)
    if not len(spans):
        return dict.fromkeys(names, np.empty(0))
    edges = spans.ravel()
    stretches = np.column_stack([edges[:-1], edges[1:]])  # events, and what lies between them, in turn
    frames, distances = np.diff(edges), sums_within(travel, stretches, workspace)[:, 0, 0]
    cut_short = int(edges[0] == 0) + int(edges[-1] == rows) if len(spans) > 1 else 0
    vectors = {
        f"{kind}_time": frames[::2] / fps,
        f"{kind}_distance": distances[::2],
        f"inter_{kind}_time": frames[1::2] / fps,
        f"inter_{kind}_distance": distances[1::2],
        f"{kind}_frequency": np.array([(len(spans) - cut_short) * fps / rows]),
        f"{kind}_time_ratio": np.array([frames[::2].sum() / rows]),
        f"{kind}_distance_ratio": ratio(distances[::2].sum(), travel[rows - 1 : rows][:, 0, 0]),
    }
    return {name: vectors[name] for name in names}


def find_turns(shapes: Series, bends: Series, fps: float, workspace: Workspace) -> tuple[np.ndarray, np.ndarray]:
    """The spans of the omega turns, and those of the upsilon turns. `bends` has its gaps filled."""
    reach = round(fps / 4)
    headings = (block[:, SHAPE["tail_to_head_orientation"]] for block in workspace.read(shapes))
    unwrapped = workspace.collect(len(shapes), _unwrap(headings, round(fps / 2)))
    is_swinging = workspace.map(
        functools.partial(_is_swinging, reach=reach),
        fill_gaps(unwrapped, workspace, _LONGEST_SWING_GAP),
        reach=reach + 2,
    )
    blocks = map(workspace.read, (bends, fill_gaps(unwrapped, workspace, _LONGEST_UNBENT_GAP), is_swinging))
    runs = find_runs(itertools.starmap(_conditions, zip(*blocks, strict=True)))
    swings, *conditions = runs.keys
    passes = [_passing_bends(runs, *conditions[first : first + 3]) for first in range(0, len(conditions), 3)]

    # Every span starts and stops where a run does, so runs can stand for their frames.
    is_omega = is_within(passes[0], runs.starts) | is_within(passes[1], runs.starts)
    omegas_before = np.append(0, is_omega.cumsum())
    sides = np.zeros(len(runs.starts), np.int8)
    for side, spans in zip(_SIDES, passes[2:], strict=True):
        counts = omegas_before[runs.starts.searchsorted(spans)]
        sides[is_within(spans[counts[:, 0] == counts[:, 1]], runs.starts)] = side
    upsilons = np.concatenate([spans_of(runs, sides == side) for side in _SIDES])
    is_omega |= is_within(lasting(spans_of(runs, swings), reach), runs.starts)
    return lasting(spans_of(runs, is_omega), reach), np.sort(upsilons, axis=0)


def _unwrap(blocks: Iterable[np.ndarray], longest_gap: int) -> Iterator[np.ndarray]:
    """Remove jumps of a whole turn from directions in degrees, except across long gaps."""
    last_row, last_angle, turns = 0, np.nan, 0
    for block in blocks:
        rows, unwrapped = np.flatnonzero(~np.isnan(block)), block.copy()
        if len(rows):
            steps = np.diff(block[rows], prepend=last_angle)
            is_near = np.diff(rows, prepend=last_row) - 1 <= longest_gap
            counts = turns + (is_near * ((steps < -180).astype(int) - (steps > 180))).cumsum()
            unwrapped[rows] += 360 * counts
            last_row, last_angle, turns = rows[-1], block[rows[-1]], counts[-1]
        last_row -= len(block)
        yield unwrapped


def _is_swinging(headings: np.ndarray, reach: int) -> np.ndarray:
    is_swinging, count = np.zeros(len(headings), bool), len(headings) - 2 * reach - 2
    if reach and count > 0:
        swings = np.abs(headings[-count:] - headings[2 : 2 + count])
        is_swinging[reach + 2 : -reach] = swings / (2 * reach) > _SWING_PER_FRAME
    return is_swinging


def _conditions(bends: np.ndarray, bridged: np.ndarray, is_swinging: np.ndarray) -> tuple[np.ndarray, ...]:
    """Whether the body swings, and then for each kind and side whether a turn could start, go on or end."""
    (head, middle, tail), is_lost = bends[:, TURNING_BENDS].T, np.isnan(bridged)
    conditions = [is_swinging]
    for (bent, straight_head), side in itertools.product((_OMEGA, _UPSILON), _SIDES):
        conditions += [
            (side * head > bent) & (np.abs(tail) < _STRAIGHT_TAIL),
            (side * middle > bent) | is_lost,
            (side * tail > bent) & (np.abs(head) < straight_head),
        ]
    return tuple(conditions)


def _passing_bends(runs: Runs, start: np.ndarray, middle: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Spans over which the three conditions, given for each run, follow one another without a break."""
    rises, falls = _rises(middle), _falls(middle)
    # The fall must come after the rise's own frame, so a middle of one frame borrows the next one's, as in Tierpsy.
    closing = (runs.stops[falls] - 1).searchsorted(runs.starts[rises], "right")
    rises, falls = rises[closing < len(falls)], falls[closing[closing < len(falls)]]
    beginnings, endings = _rises(start), _falls(end)
    first, last = beginnings.searchsorted(rises) - 1, endings.searchsorted(falls, "right")
    is_whole = start[rises - 1] & end[falls + 1] & (first >= 0) & (last < len(endings))
    return np.column_stack([runs.starts[beginnings[first[is_whole]]], runs.stops[endings[last[is_whole]]]])


def _rises(holds: np.ndarray) -> np.ndarray:
    return np.flatnonzero(holds[1:] > holds[:-1]) + 1


def _falls(holds: np.ndarray) -> np.ndarray:
    return np.flatnonzero(holds[:-1] > holds[1:])
