"""A recording's bouts of roaming, dwelling and quiescence, and their shares of the time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from chunkworm.assays.files.data import AssayData, AssayRequest, open_data
from chunkworm.assays.files.tables import (
    BIN,
    DURATION,
    OBSERVED,
    SPEED,
    START,
    WORM,
    AssayDefinition,
    GroupTotals,
    Pieces,
    binned,
    names_of,
    timed,
)
from chunkworm.assays.motion import bending_rates
from chunkworm.assays.runs import Table, collapse, follows, rows_of, whole_tracks
from chunkworm.assays.states.classifying import (
    RATIO_EDGES,
    UNKNOWN,
    LocomotorState,
    classify,
    fit_slope,
    ratio_counts,
    with_steps,
)
from chunkworm.assays.totals import Intervals, ratio
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.tables import Column
from chunkworm.engine.progress import Silence
from chunkworm.results.tables import WELL

NAMES = np.array([state.name.lower() for state in LocomotorState])
_BENDING_WINDOW_S = 0.5
_MOSTLY = 0.8
_SECOND_SUMS = dict.fromkeys(("rows", "place", "time", "bending", "bent_rows"), np.add)
_BOUT_COLUMNS = (
    WORM,
    WELL,
    Column("state", "str", "", f"One of {', '.join(NAMES)}."),
    START,
    DURATION,
    Column("speed", "f4", SPEED, "The mean speed of the centre, from second to second."),
    Column("turning", "f4", "degrees/s", "The mean absolute change in its direction."),
    Column("is_cut", "?", "", "Whether it reaches an end of the track, and may be longer."),
)
_SHARE_COLUMNS = (
    WELL,
    *BIN,
    OBSERVED,
    *(Column(f"{name}_share", "f4", "", f"The share of that time that is spent {name}.") for name in NAMES),
    *(Column(f"{name}_bouts", "f8", "", f"How often a worm is seen to change to {name}.") for name in NAMES),
    *(Column(f"{name}_speed", "f4", SPEED, f"The mean speed while {name}.") for name in NAMES),
)


def _max_gap(data: AssayData) -> float:
    """A second's mean position needs only some of its frames."""
    return max(data.max_gap, data.frames_in(1) - 1)


def _seconds(data: AssayData) -> Iterator[Table]:
    """Whole tracks, with a run for each second."""
    data.require_rate("speeds per second are unknown")
    reach = data.frames_in(_BENDING_WINDOW_S / 2)

    def pieces() -> Iterator[tuple[Table, ...]]:
        for batch in data.batches_with_context(2 * reach):
            rows, bending = batch.rows[batch.own], np.full(len(batch.rows), np.nan)
            if data.has_skeletons:
                bending = np.degrees(bending_rates(batch.keys, data.skeletons(batch.rows), reach)) * data.fps
            x, y = data.file.centres(rows, in_image=False).astype(float).T
            bending, frames = bending[batch.own], data.frames(rows)
            sums = (
                np.ones(len(rows)),
                x + 1j * y,
                1.0 * rows["timestamp"],
                np.nan_to_num(bending),
                1 * np.isfinite(bending),
            )
            table = (
                frames | {"second": rows["timestamp"] // data.frames_in(1)} | dict(zip(_SECOND_SUMS, sums, strict=True))
            )
            yield (
                collapse(frames, (), {}, np.inf),
                collapse(rows_of(table, np.isfinite(x)), ("second",), _SECOND_SUMS, np.inf),
            )

    for _, runs in whole_tracks(pieces()):
        runs = collapse(runs, ("second",), _SECOND_SUMS, np.inf)
        means = {name: runs[name] / runs["rows"] for name in ("place", "time")}
        means["bending"] = runs["bending"] / np.where(runs["bent_rows"], runs["bent_rows"], np.nan)
        if len(runs["track"]):
            yield with_steps(runs | means, data.fps, _max_gap(data))


def shared_slope(paths: Sequence[Path], request: AssayRequest) -> float:
    """One fit to the bins of all these recordings. One that cannot be read says so in its own turn."""
    counts = np.zeros(len(RATIO_EDGES) - 1, int)
    for path in paths:
        try:
            with open_data(path, request, Silence()) as data:
                counts += sum(ratio_counts(each, data.fps, _max_gap(data), data.limits) for each in _seconds(data))
        except ChunkwormError:
            if len(paths) == 1:
                raise
    return fit_slope(counts)


def find_bouts(data: AssayData, totals: GroupTotals | None = None) -> Iterator[Table]:
    """For some whole tracks at a time."""
    gap, known = _max_gap(data), 0
    for seconds in _seconds(data):
        seconds["state"] = classify(seconds, data.fps, gap, data.limits)
        seconds = rows_of(seconds, seconds["state"] != UNKNOWN)
        known += int(seconds["rows"].sum())
        sums = {name: np.nan_to_num(seconds[name]) for name in ("speed", "turning")}
        sums |= {f"{name}_count": 1 * np.isfinite(seconds[name]) for name in sums}
        bouts = collapse(seconds | sums, ("state",), dict.fromkeys(sums, np.add), gap)
        for name in ("speed", "turning"):
            bouts[name] = bouts[name] / np.where(bouts[f"{name}_count"], bouts[f"{name}_count"], np.nan)
        bouts["speed"] *= bouts["length"]
        is_next = follows(bouts, gap)
        if totals:
            _add_shares(totals, seconds, rows_of(bouts, is_next), data.fps)
        yield bouts | {"is_cut": ~is_next | ~np.roll(is_next, -1)}
    if known < _MOSTLY * (rows := data.tracks["rows"].sum()):
        data.warn(f"has a state for only {known / rows:.0%} of its rows. The rest are in tracks of under half a bin.")
    if rows and not data.has_skeletons:
        data.warn("has too few skeletons to see bends, so quiescence is judged by speed alone.")


def _add_shares(totals: GroupTotals, seconds: Table, changes: Table, fps: float) -> None:
    times, amounts = (seconds["stop"] - seconds["start"]) / fps, {}
    for state, name in enumerate(NAMES):
        amounts[name] = times * (seconds["state"] == state)
        amounts[f"{name}_path"] = amounts[name] * seconds["speed"] * seconds["length"]
    totals.add(seconds, amounts)
    totals.add(changes, {f"{name}_bouts": changes["state"] == state for state, name in enumerate(NAMES)}, at_start=True)


def _totals(data: AssayData, windows: Intervals, by_track: bool) -> GroupTotals:
    return GroupTotals(data, windows, by_track, [name + end for name in NAMES for end in ("", "_path", "_bouts")])


def _shares(totals: GroupTotals) -> pd.DataFrame:
    sums = totals.table()
    observed = sums[list(NAMES)].sum(axis=1)
    shares = {f"{name}_share": ratio(sums[name], observed) for name in NAMES}
    speeds = {f"{name}_speed": ratio(sums[f"{name}_path"], sums[name]) for name in NAMES}
    return sums.assign(observed_s=observed, **shares, **speeds)


def _measure(data: AssayData) -> Pieces:
    totals = _totals(data, data.bins, False)
    for bouts in find_bouts(data, totals):
        yield "", bouts | timed(data, bouts) | {"state": NAMES[bouts["state"]]}
    yield "shares", binned(data, _shares(totals))


def _summarise(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    totals = _totals(data, windows, by_track)
    for _ in find_bouts(data, totals):
        pass
    return _shares(totals)


STATES = AssayDefinition(
    {"": _BOUT_COLUMNS, "shares": _SHARE_COLUMNS},
    (
        *("bin_s", "max_gap_s", "state_bin_s", "roaming_slope", "roaming_speed"),
        *("quiet_speed", "quiet_bending", "shortest_quiet_s"),
    ),
    _measure,
    _summarise,
    lambda *_: names_of(_SHARE_COLUMNS),
)
