"""Events and statistics of a features file, as tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from chunkworm.core.blocks import stream_runs
from chunkworm.core.errors import UsageError
from chunkworm.features.openworm.catalogue import summary_features
from chunkworm.features.openworm.files.layout import EVENTS, SUMMARIES, events_name
from chunkworm.features.quantities import EVENT_STATES
from chunkworm.features.tierpsy.catalogue import statistics as declared_statistics
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows, read_range, require_columns
from chunkworm.formats.nodes import TIMESERIES
from chunkworm.results.files.worm_rows import WormRows
from chunkworm.results.selection import Selection

_MOTIONS = {code: state for state, code in EVENT_STATES["motion_mode"].items()}
_EVENT_NAMES = {
    "motion_mode": _MOTIONS,
    "motion_modes": _MOTIONS,
    "food_region": {code: f"food_{state}" for state, code in EVENT_STATES["food_region"].items()},
    "turn": {1: "turn"},
}
_OPENWORM_EVENTS = {"omega_turns_time": "omega_turn", "upsilon_turns_time": "upsilon_turn", "coils_time": "coil"}
_TYPES = {"worm_index": "i8", "event": "str", "timestamp": "f8", "frames": "i8"}
_UNKNOWN = 127


def read_events(file: WormRows, selection: Selection) -> pd.DataFrame:
    """One row for each event, by track and start."""
    found = [*_state_runs(file, selection), *_untimed_events(file, selection)]
    events = pd.concat([pd.DataFrame(columns=list(_TYPES)).astype(_TYPES), *found]).astype(_TYPES)
    fps = file.recording.fps if file.has_seconds else np.nan
    events["start_s"], events["duration_s"] = (events["timestamp"] / fps).round(6), (events["frames"] / fps).round(6)
    events = events.sort_values(["worm_index", "timestamp"], kind="stable", ignore_index=True)
    return events[["worm_index", "event", "start_s", "duration_s", "timestamp", "frames"]]


def _state_runs(file: WormRows, selection: Selection) -> Iterator[pd.DataFrame]:
    node = file.table if file.is_openworm else find_dataset(file.file, TIMESERIES)
    if node is None:
        return
    fields = [field for field in _EVENT_NAMES if field in node.dtype.names]

    def blocks() -> Iterator[tuple[np.ndarray, ...]]:
        done = 0
        for rows in selection.batches(file):
            table = gather_rows(node, rows["row"])
            lags = rows["timestamp"] - np.arange(done, done + len(rows))  # constant while no frame is missing
            yield rows["track"], lags, *(np.nan_to_num(table[field], nan=_UNKNOWN).astype(np.int8) for field in fields)
            done += len(rows)

    # The file is read once, into stretches in which no state changes. Each column's events are runs of those.
    stretches = list(stream_runs(blocks()))
    if not stretches:
        return
    starts, stops = (np.concatenate([runs[index] for runs in stretches]) for index in (0, 1))
    tracks, lags, *states = map(np.concatenate, zip(*(runs.keys for runs in stretches), strict=True))
    for field, state in zip(fields, states, strict=True):
        is_changed = (np.diff(tracks) != 0) | (np.diff(lags) != 0) | (np.diff(state) != 0)
        firsts = np.flatnonzero(np.append(True, is_changed))
        columns = (
            tracks[firsts],
            pd.Series(state[firsts]).map(_EVENT_NAMES[field]),
            (starts + lags)[firsts],
            np.add.reduceat(stops - starts, firsts),
        )
        yield pd.DataFrame(dict(zip(_TYPES, columns, strict=True))).dropna().astype(_TYPES)


def _untimed_events(file: WormRows, selection: Selection) -> Iterator[pd.DataFrame]:
    """OpenWorm's files keep how long turns and coils last, but not when they are."""
    for track in np.unique(selection.spans(file)["track"]).tolist() if file.is_openworm else ():
        for name, event in _OPENWORM_EVENTS.items():
            node = find_dataset(file.file, f"{EVENTS}/{events_name(track)}/{name}")
            durations = np.empty(0) if node is None else read_range(node, 0, len(node))
            frames = np.rint(np.abs(durations[~np.isnan(durations)]) * file.recording.fps)
            yield pd.DataFrame(dict(zip(_TYPES, (track, event, np.nan, frames), strict=True))).astype(_TYPES)


def read_statistics(file: WormRows, summary: str | None) -> pd.DataFrame:
    """A column for each statistic, and a row for the plate, for each well or, in OpenWorm's files, for each track."""
    if file.is_openworm:
        return _openworm_statistics(file, summary or "means")
    if summary is not None:
        raise UsageError(f"{file.path} has one table of statistics. Only OpenWorm's files take summary={summary!r}.")
    node = find_dataset(file.file, "features_stats")
    if node is None or not len(node):
        return pd.DataFrame()
    require_columns(node, ("name", "value"))
    table = read_range(node, 0, len(node))
    names = np.char.decode(table["name"], errors="replace")
    if "well_name" in (table.dtype.names or ()):
        wells = pd.Index(np.char.decode(table["well_name"], errors="replace"), name="well_name")
        values = pd.Series(table["value"], [wells, names]).unstack().reindex(columns=pd.unique(names))
    else:
        values = pd.DataFrame(table["value"][None], columns=names)
    known = declared_statistics()
    values.attrs["units"] = {name: known[name].unit(file.recording.units) for name in values if name in known}
    return values


def _openworm_statistics(file: WormRows, summary: str) -> pd.DataFrame:
    stored = list(file.file.get(SUMMARIES, ()))
    if not stored:
        return pd.DataFrame()
    if summary not in stored:
        raise UsageError(f"{file.path} has no summary {summary!r}. Choose one of {', '.join(stored)}.")
    node = file.file[SUMMARIES][summary]
    require_columns(node, ["worm_index"])
    table = pd.DataFrame(read_range(node, 0, len(node))).dropna(subset="worm_index")
    table = table.astype({"worm_index": "i8"}).set_index("worm_index")
    table.attrs["units"] = {
        name: each.dimension.unit(file.recording.units) for name, each in summary_features().items()
    }
    return table
