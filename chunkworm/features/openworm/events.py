"""Bouts of forward motion, backward motion, pausing and coiling, and the vectors that describe any kind of event."""

from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import Series, Workspace, find_runs
from chunkworm.features.openworm.catalogue import MODES, event_quantities
from chunkworm.features.openworm.streams import is_within, lasting, ratio, running_sums, spans_of, sums_within
from chunkworm.features.openworm.velocity import MIDBODY_SPEED

_MOVING, _RESTING = 0.05, 0.025  # body lengths per second
_SHORTEST_TRAVEL = 0.05  # body lengths
_SHORTEST_BREAK_S, _SHORTEST_BOUT_S = 0.25, 0.5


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
