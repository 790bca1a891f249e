"""A recording's events, and their rates over the time observed."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from chunkworm.assays.events.detection import Event, in_order, motion_events, motion_runs, posture_runs, turn_events
from chunkworm.assays.files.data import AssayData, RowBatch
from chunkworm.assays.files.tables import (
    DURATION,
    LENGTH,
    OBSERVED,
    SPEED,
    START,
    WORM,
    AssayDefinition,
    GroupTotals,
    Pieces,
    names_of,
    timed,
    whole_time,
)
from chunkworm.assays.motion import axial_velocities, centre_speeds
from chunkworm.assays.runs import Table, collapse, whole_tracks
from chunkworm.assays.totals import Intervals, ratio
from chunkworm.core.tables import Column, row_key
from chunkworm.results.tables import WELL

NAMES = np.array([event.name.lower() for event in Event])
MOTION_THRESHOLDS = ("max_gap_s", "speed_window_s", "pause_speed", "shortest_pause_s", "shortest_run")
_CENTRE_WINDOW_S = 1.0  # a blob's centre is rougher than a skeleton
_FEW_SKELETONS = 0.7
_WITH_SKELETONS = (Event.FORWARD, Event.REVERSAL, Event.OMEGA_TURN, Event.COIL)
_MEASURES = (
    ("count", "f8", "", "How many {} events start."),
    ("rate", "f4", "1/min", "That over the time observed, to which worms without any add their time."),
    ("share", "f4", "", "The share of the time observed that is spent in {} events."),
    ("duration_s", "f4", "s", "Their mean duration."),
    ("distance", "f4", LENGTH, "Their mean distance."),
)
_EVENT_COLUMNS = (
    WORM,
    WELL,
    Column("event", "str", "", f"One of {', '.join(NAMES)}. A run is forwards or backwards, without skeletons."),
    START,
    DURATION,
    Column("distance", "f4", LENGTH, "How far the body slides along itself; without skeletons, the centre's path."),
    Column("peak_speed", "f4", SPEED, "The greatest speed of that."),
    Column("is_cut", "?", "", "Whether it reaches an end of the time in which the worm was seen, and may be longer."),
)
_SUMMARY_COLUMNS = (
    WELL,
    OBSERVED,
    *(
        Column(f"{name}_{end}", dtype, unit, text.format(name))
        for name in NAMES
        for end, dtype, unit, text in _MEASURES
    ),
)


def velocities_of(data: AssayData, batch: RowBatch, skeletons: np.ndarray | None) -> np.ndarray:
    """Per second, towards the head. Without skeletons, the centre's speed."""
    if skeletons is None:
        return centre_speeds(batch.keys, data.file.centres(batch.rows, False), speed_reach(data)) * data.fps
    return axial_velocities(batch.keys, skeletons, speed_reach(data)) * data.fps


def speed_reach(data: AssayData) -> int:
    return data.frames_in(max(data.limits.speed_window_s, 0 if data.has_skeletons else _CENTRE_WINDOW_S) / 2)


def find_events(
    data: AssayData, watch: Callable[[np.ndarray, np.ndarray], None] | None = None
) -> Iterator[tuple[Table, Table]]:
    """For some whole tracks at a time: the runs in which their motion is known, and their events.

    `watch` is shown all rows with their velocities on the way.
    """
    fps, limits = data.fps, data.limits

    def pieces() -> Iterator[tuple[Table, ...]]:
        for batch in data.batches_with_context(speed_reach(data)):
            own, skeletons = batch.own, data.skeletons(batch.rows) if data.has_skeletons else None
            frames, velocities = data.frames(batch.rows[own]), velocities_of(data, batch, skeletons)[own]
            # The smoothed velocity would round off each turning point, and so shorten a reversal.
            steps = velocities / fps if skeletons is None else axial_velocities(batch.keys, skeletons, 1)[own]
            frames["distance"] = np.nan_to_num(np.where(np.isnan(steps), velocities / fps, steps) * np.sign(velocities))
            if watch:
                watch(batch.rows[own], velocities)
            postures = [] if skeletons is None else [posture_runs(frames, skeletons[own], velocities, limits)]
            yield collapse(frames, (), {}, np.inf), motion_runs(frames, velocities, fps, limits), *postures

    for _, motions, *postures in whole_tracks(pieces()):
        events = in_order(motion_events(motions, fps, limits), *(turn_events(each, fps, limits) for each in postures))
        if not postures:
            events["event"] = np.where(events["event"] == Event.FORWARD, Event.RUN, events["event"])
        yield collapse(motions, (), {}, data.max_gap), events


def check_skeletons(data: AssayData, lacking: str) -> None:
    """Say what cannot be known, or is known for only part of the time."""
    data.require_rate("events cannot be timed")
    worms = data.tracks["rows"].sum()
    if worms and not data.has_skeletons:
        data.warn(f"has too few skeletons to tell head from tail, so {lacking}. Speeds are those of the centres.")
    elif (share := data.tracks["skeletons"].sum() / max(worms, 1)) < _FEW_SKELETONS and worms:
        data.warn(f"has skeletons in only {share:.0%} of its rows. Events in the others are not seen.")


class _Rates:
    def __init__(self, data: AssayData, windows: Intervals, by_track: bool) -> None:
        amounts = ["observed", *(f"{name}_{end}" for name in NAMES for end in ("count", "time", "whole", "s", "path"))]
        self._data, self._totals = data, GroupTotals(data, windows, by_track, amounts)

    def add(self, observed: Table, events: Table, is_cut: np.ndarray) -> None:
        self._totals.add(observed, {"observed": (observed["stop"] - observed["start"]) / self._data.fps})
        seconds, starting, spread = (events["stop"] - events["start"]) / self._data.fps, Table(), Table()
        for event, name in enumerate(NAMES):
            is_own = events["event"] == event
            is_whole, spread[f"{name}_time"] = is_own & ~is_cut, seconds * is_own
            starting |= {f"{name}_count": is_own, f"{name}_whole": is_whole, f"{name}_s": seconds * is_whole}
            starting[f"{name}_path"] = events["distance"] * is_whole
        self._totals.add(events, starting, at_start=True)
        self._totals.add(events, spread)

    def table(self) -> pd.DataFrame:
        sums = self._totals.table()
        found = {OBSERVED.name: sums["observed"]}
        for event, name in enumerate(NAMES):
            is_known = (event in _WITH_SKELETONS) == self._data.has_skeletons or event == Event.PAUSE
            count, time, whole = (
                sums[f"{name}_{end}"] * (1 if is_known else np.nan) for end in ("count", "time", "whole")
            )
            found |= {f"{name}_count": count, f"{name}_rate": 60 * ratio(count, sums["observed"])}
            found[f"{name}_share"] = ratio(time, sums["observed"])
            found |= {f"{name}_duration_s": ratio(sums[f"{name}_s"], whole)}
            found |= {f"{name}_distance": ratio(sums[f"{name}_path"], whole)}
        return sums.iloc[:, :2].assign(**found)


def _are_cut(data: AssayData, observed: Table, events: Table) -> np.ndarray:
    """A motion within a frame or two of a gap may have gone on in it. Turns are judged across gaps."""
    is_cut = np.zeros(len(events["start"]), bool)
    for end in ("start", "stop"):
        edges, own = (row_key(table["track"], table[end]) for table in (observed, events))
        is_cut |= edges.searchsorted(own + speed_reach(data), "right") > edges.searchsorted(own - speed_reach(data))
    return is_cut & (events["event"] != Event.OMEGA_TURN)


def _judged(data: AssayData, rates: _Rates) -> Iterator[tuple[Table, np.ndarray]]:
    check_skeletons(data, "it has only runs and pauses, and no reversals, omega turns or coils")
    for observed, events in find_events(data):
        rates.add(observed, events, is_cut := _are_cut(data, observed, events))
        yield events, is_cut


def _measure(data: AssayData) -> Pieces:
    rates = _Rates(data, whole_time(data), False)
    for events, is_cut in _judged(data, rates):
        found = {"event": NAMES[events["event"]], "distance": events["distance"], "peak_speed": events["peak"]}
        yield "", timed(data, events) | found | {"is_cut": is_cut}
    yield "summary", rates.table()


def _summarise(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    rates = _Rates(data, windows, by_track)
    for _ in _judged(data, rates):
        pass
    return rates.table()


EVENTS = AssayDefinition(
    {"": _EVENT_COLUMNS, "summary": _SUMMARY_COLUMNS},
    (*MOTION_THRESHOLDS, "curled_span", "omega_reach", "omega_degrees", "touch_reach", "shortest_coil_s"),
    _measure,
    _summarise,
    lambda *_: names_of(_SUMMARY_COLUMNS),
)
