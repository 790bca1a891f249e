"""How a recording's worms respond: to each stimulus, worm by worm, and as time series round the onsets."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from chunkworm.assays.events.files import MOTION_THRESHOLDS, check_skeletons, find_events, speed_reach, velocities_of
from chunkworm.assays.files.data import AssayData
from chunkworm.assays.files.tables import DURATION, LENGTH, SPEED, START, WORM, AssayDefinition, GroupTotals, Pieces
from chunkworm.assays.runs import Table, joined, rows_of
from chunkworm.assays.stimuli.files.stimuli import STIMULUS, STIMULUS_THRESHOLDS, stimuli_of
from chunkworm.assays.stimuli.responses import judge_responses
from chunkworm.assays.totals import Intervals, Totals, ratio
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.tables import Column
from chunkworm.formats.names import files_of, split_name
from chunkworm.results.files.worm_rows import WormRows, open_worm_rows
from chunkworm.results.tables import WELL, TidyTable

_BEFORE = Column("speed_before", "f4", SPEED, "Mean speed, in either direction, in the window before the onset.")
_AFTER = Column("speed_after", "f4", SPEED, "The same in the window after it.")
_LATENCY = Column("latency_s", "f4", "s", "From the onset to the start of the reversal.")
_DISTANCE = Column("reversal_distance", "f4", LENGTH, "How far the reversal goes.")
_MEASURES = (
    Column("worms", "f8", "", "Those that were seen through the window, and were not reversing already."),
    Column("responders", "f8", "", "Those of them that start a reversal in it."),
    Column("reversal_probability", "f4", "", "Responders over worms."),
    _DISTANCE._replace(meaning="The mean over the responders."),
    _LATENCY._replace(meaning="The mean over the responders."),
    Column("already_reversing", "f8", "", "Worms that are left out for that."),
    Column("partly_seen", "f8", "", "Tracks that are left out because they cover too little of the window."),
    _BEFORE,
    _AFTER,
)
_HABITUATION = {"reversal_probability": "probability_slope", "reversal_distance": "distance_slope"}
_WORM_COLUMNS = (
    STIMULUS,
    WORM,
    WELL,
    Column("reverses", "f4", "", "1 or 0; empty if it is not counted."),
    Column("left_out", "str", "", "Why it is not counted."),
    _LATENCY,
    _DISTANCE,
    _BEFORE,
    _AFTER,
)
OFFSET = Column("time_from_onset_s", "f8", "s", "Negative before the stimulus.")
_VELOCITY = Column(
    "velocity", "f4", SPEED, "Along the body, negative backwards. Without skeletons, the centre's speed."
)
_AMOUNTS = (
    "worms",
    "responders",
    "already_reversing",
    "partly_seen",
    "distance",
    "latency",
    "before",
    "after",
    "paired",
)


def _require_stimuli(data: AssayData) -> Table:
    stimuli = stimuli_of(data)
    if not len(stimuli["start"]):
        fault = "shows no light pulse and no tap" if data.request.stimuli is None else "has none of the stimuli"
        raise ChunkwormError(
            f"{data.source} {fault}, so there are no responses. Give their times in seconds with --stimuli, as a "
            "table with the columns start_s and duration_s, or lower light_step or tap_pixels."
        )
    return stimuli


def _responses(data: AssayData, stimuli: Table) -> Table:
    """A row for each stimulus and each track that was seen after it."""
    check_skeletons(data, "no reversals are counted")
    onsets, window = stimuli["start"], data.limits.response_s * data.fps
    if len(onsets) > 1 and np.diff(onsets).min() < window:
        data.warn(
            "has stimuli that are closer together than response_s, so a reversal may count for two. Shorten that."
        )
    sides = [
        Totals(Intervals.between(onsets + shift, onsets + shift + window), ("track",), ("speed", "rows"))
        for shift in (-window, 0)
    ]

    def watch(rows: np.ndarray, velocities: np.ndarray) -> None:
        frames = {"track": rows["track"], "start": rows["timestamp"], "stop": rows["timestamp"] + 1}
        for totals in sides:
            totals.add(frames, {"speed": np.abs(velocities), "rows": np.isfinite(velocities)})

    nothing = dict.fromkeys(("track", "well", "start", "stop", "event", "distance"), np.empty(0, np.int64))
    pieces = (
        [(nothing, nothing), *find_events(data, watch)] if not len(data.tracks["track"]) else find_events(data, watch)
    )
    found = joined([judge_responses(*piece, onsets, data.fps, data.limits) for piece in pieces])
    found = rows_of(found, np.lexsort((found["track"], found["stimulus"])))
    pairs = pd.MultiIndex.from_arrays([found["stimulus"], found["track"]])
    for column, totals in zip((_BEFORE, _AFTER), sides, strict=True):
        sums = totals.sums().set_index(["window", "track"])
        found[column.name] = ratio(sums["speed"], sums["rows"]).reindex(pairs).to_numpy()
    return found


def _summed(data: AssayData, found: Table, totals: Totals, runs: Table) -> None:
    """Speeds are of the same worms before and after."""
    is_paired = np.isfinite(found[_BEFORE.name] + found[_AFTER.name])
    amounts = (
        *(found[name] for name in ("is_counted", "reverses", "was_reversing")),
        ~found["is_counted"] & ~found["was_reversing"],
        found["distance"],
        found["latency"] / data.fps,
        *(found[column.name] * is_paired for column in (_BEFORE, _AFTER)),
        is_paired,
    )
    totals.add(runs, dict(zip(_AMOUNTS, amounts, strict=True)), at_start=True)


def _finished(data: AssayData, sums: pd.DataFrame) -> pd.DataFrame:
    if not data.has_skeletons:
        sums[["responders", "already_reversing"]] = np.nan
    return sums.assign(
        reversal_probability=ratio(sums["responders"], sums["worms"]),
        reversal_distance=ratio(sums["distance"], sums["responders"]),
        latency_s=ratio(sums["latency"], sums["responders"]),
        speed_before=ratio(sums["before"], sums["paired"]),
        speed_after=ratio(sums["after"], sums["paired"]),
    )


def _by_stimulus(data: AssayData, stimuli: Table, found: Table) -> pd.DataFrame:
    numbers = np.arange(len(stimuli["start"]))
    totals = GroupTotals(data, Intervals.between(numbers, numbers + 1), False, _AMOUNTS)
    _summed(data, found, totals, found | {"start": found["stimulus"]})
    table = _finished(data, totals.table())
    own = rows_of(stimuli, table["window"].to_numpy())
    times = {START.name: data.seconds(own["start"]), DURATION.name: data.seconds(own["stop"] - own["start"])}
    return table.assign(stimulus=own["stimulus"], onset=own["start"], **times)


def _measure(data: AssayData) -> Pieces:
    _series_columns(data, "aligned")  # a wrong name is refused before the work
    stimuli = _require_stimuli(data)
    found = _responses(data, stimuli)
    yield "", _by_stimulus(data, stimuli, found)
    reasons = np.select([found["was_reversing"], ~found["is_counted"]], ["already reversing", "partly seen"], "")
    reasons = np.where(data.has_skeletons, reasons, "no skeletons")
    yield (
        "worms",
        found
        | {
            "stimulus": stimuli["stimulus"][found["stimulus"]],
            WORM.name: found["track"],
            "reverses": np.where(reasons == "", found["reverses"], np.nan),
            "left_out": reasons,
            _LATENCY.name: found["latency"] / data.fps,
            _DISTANCE.name: found["distance"],
        },
    )
    yield from (("aligned", piece) for piece in _aligned(data, stimuli))


def _aligned(data: AssayData, stimuli: Table) -> Iterator[Table]:
    onsets, limits = stimuli["start"], data.limits
    windows = Intervals.between(
        onsets - round(limits.before_s * data.fps), onsets + round(limits.after_s * data.fps) + 1
    )
    for rows, values in _series(data, windows):
        chosen, numbers, _ = windows.overlaps(rows["timestamp"], rows["timestamp"] + 1)
        order = np.lexsort((chosen, numbers, rows["track"][chosen]))
        chosen, numbers = chosen[order], numbers[order]
        tracks = rows["track"][chosen]
        offsets = data.seconds(rows["timestamp"][chosen] - onsets[numbers])
        keys = {"stimulus": stimuli["stimulus"][numbers], WORM.name: tracks, OFFSET.name: offsets}
        yield keys | {"well": data.of_tracks("well", tracks)} | rows_of(values, chosen)


def _series(data: AssayData, windows: Intervals) -> Iterator[tuple[np.ndarray, Table]]:
    """Rows with their values, in the batches that have any in the windows."""

    def is_wanted(rows: np.ndarray) -> np.ndarray:
        return windows.overlaps(rows["timestamp"], rows["timestamp"] + 1)[0]

    if data.request.columns is None:
        for batch in data.batches_with_context(speed_reach(data)):
            if len(is_wanted(rows := batch.rows[batch.own])):
                velocities = velocities_of(data, batch, data.skeletons(batch.rows) if data.has_skeletons else None)
                yield rows, {_VELOCITY.name: velocities[batch.own]}
        return
    with open_worm_rows(_features_file(data), follows_edits=True) as file:
        table, names = TidyTable(file, data.request.columns, False), [each.name for each in _chosen_columns(data, file)]
        for rows in data.selection.batches(file):
            rows = rows[np.unique(is_wanted(rows))]
            if len(rows := rows[np.isin(rows["track"], data.tracks["track"])]):
                yield rows, {name: column.to_numpy() for name, column in table.frame(rows)[names].items()}


def _features_file(data: AssayData) -> Path:
    recording, kind = split_name(data.source)
    return files_of(data.source.parent, recording).get("featuresN", data.source) if kind == "skeletons" else data.source


def _chosen_columns(data: AssayData, file: WormRows) -> list[Column]:
    keys, asked = TidyTable(file, (), False).columns, {name.strip().lower() for name in data.request.columns or ()}
    columns = TidyTable(file, data.request.columns, False).columns
    return [each for each in columns if each not in keys or each.name in asked - {WORM.name, WELL.name}]


def _series_columns(data: AssayData, table: str) -> Sequence[Column]:
    if table != "aligned":
        return ()
    if data.request.columns is None:
        return (_VELOCITY,)
    with open_worm_rows(_features_file(data)) as file:
        return _chosen_columns(data, file)


def _summarise(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    """The stimuli that start in a window are pooled. Habituation is the slope against their number."""
    stimuli = _require_stimuli(data)
    found, totals = _responses(data, stimuli), GroupTotals(data, windows, by_track, _AMOUNTS)
    _summed(data, found, totals, found)
    table = _finished(data, totals.table())
    numbers = stimuli["stimulus"][found["stimulus"]].astype(float)
    responses = np.where(found["is_counted"] & data.has_skeletons, found["reverses"], np.nan), found["distance"]
    for name, values in zip(_HABITUATION.values(), responses, strict=True):
        sums, known = GroupTotals(data, windows, by_track, ("n", "x", "y", "xx", "xy")), np.isfinite(values)
        x = numbers * known
        sums.add(found, {"n": known, "x": x, "y": values, "xx": x * x, "xy": x * values}, at_start=True)
        n, x, y, xx, xy = sums.table().iloc[:, 2:].to_numpy().T
        table[name] = ratio(n * xy - x * y, n * xx - x * x)
    return table


RESPONSES = AssayDefinition(
    {
        "": (STIMULUS, WELL, START, DURATION, *_MEASURES),
        "worms": _WORM_COLUMNS,
        "aligned": (STIMULUS, WORM, WELL, OFFSET),
    },
    ("response_s", "before_s", "after_s", *STIMULUS_THRESHOLDS, *MOTION_THRESHOLDS),
    _measure,
    _summarise,
    lambda *_: (*(column.name for column in _MEASURES), *_HABITUATION.values()),
    more_columns=_series_columns,
)
