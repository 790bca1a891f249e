"""A recording's stimuli: from the user's table, or found in its mean grey levels and its worms' positions."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chunkworm.assays.files.data import AssayData
from chunkworm.assays.files.tables import DURATION, START, AssayDefinition, Pieces
from chunkworm.assays.runs import Table, joined, rows_of
from chunkworm.assays.stimuli.finding import common_jerks, find_pulses, find_taps
from chunkworm.assays.totals import Intervals, Totals
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.tables import Column
from chunkworm.formats.hdf5_reader import find_dataset, open_hdf5, read_range
from chunkworm.formats.names import MASKED_SUFFIX, skeletons_beside
from chunkworm.formats.sheets import Sheet, plain_name, read_sheet
from chunkworm.formats.text import parse_seconds
from chunkworm.results.files.worm_rows import WormRows
from chunkworm.results.locate import find_videos
from chunkworm.tracking.files.layout import MEAN_INTENSITY
from chunkworm.video.reading import reopen_recording

STIMULUS = Column("stimulus", "i8", "", "Its number, from 1.")
STIMULUS_THRESHOLDS = ("stimulus_kind", "light_step", "longest_pulse_s", "train_gap_s", "tap_pixels")
MOST_STIMULI = 100_000
_COLUMNS = (
    STIMULUS,
    Column("kind", "str", "", "light, tap, or given in a table."),
    START,
    DURATION,
    Column("pulses", "i8", "", "The flashes or taps in this train."),
    Column("size", "f4", "grey levels or pixels", "The step in the mean grey level, or the jolt of the image."),
)
_SECONDS_PER_UNIT = {"": 1, "_s": 1, "_sec": 1, "_seconds": 1, "_ms": 1e-3, "_min": 60, "_minutes": 60}
_STARTS, _DURATIONS, _STOPS = (
    {name + unit: factor for name in names for unit, factor in _SECONDS_PER_UNIT.items()}
    for names in (
        ("start", "onset", "start_time", "time"),
        ("duration", "length"),
        ("stop", "end", "offset", "end_time"),
    )
)
_EXAMPLE = "Give it the columns start_s and duration_s, in seconds."
_FEWEST_WITNESSES = 3


def given_stimuli(given: Any) -> np.ndarray:
    """Starts and durations in seconds, in order: from a file, a DataFrame, or a list of starts or of pairs."""
    if isinstance(given, str | os.PathLike):
        stimuli = _read_table(read_sheet(Path(given).expanduser(), "stimulus table", _STARTS))
    else:
        try:
            if isinstance(given, pd.DataFrame):
                given = given[[START.name, DURATION.name] if DURATION.name in given else [START.name]]
            stimuli = np.array(given, float, ndmin=1)
            stimuli = np.column_stack([stimuli, np.zeros(len(stimuli))])[:, :2]
        except (KeyError, TypeError, ValueError):
            stimuli = np.full((1, 2), np.nan)
        if not (len(stimuli) and np.isfinite(stimuli).all() and (stimuli >= 0).all()):
            raise UsageError("stimuli should be a file, a DataFrame with start_s, or a list of times in seconds.")
    if len(stimuli) > MOST_STIMULI:
        raise UsageError(
            f"There are {len(stimuli):,} stimuli, and the limit is {MOST_STIMULI:,}. List trains, not flashes."
        )
    return np.unique(stimuli, axis=0)


def _read_table(sheet: Sheet) -> np.ndarray:
    if not sheet.header or not sheet.rows:
        raise UsageError(f"{sheet.path} has no {'rows' if sheet.header else 'column of start times'}. {_EXAMPLE}")
    mark = sheet.decimal_mark

    def seconds(names: dict[str, float], if_empty: float) -> np.ndarray | None:
        if (column := sheet.find(*names)) is None:
            return None
        factor = names[plain_name(sheet.header[column])]
        cells = [row[column] for row in sheet.rows]
        values = [parse_seconds(cell, mark) * (1 if ":" in cell else factor) if cell else if_empty for cell in cells]
        for line, cell, value in zip(sheet.lines, cells, values, strict=True):
            if not value >= 0:
                name = sheet.header[column]
                raise UsageError(f"Line {line} of {sheet.path}: {name} is {cell!r:.40}. Give seconds, or m:ss.")
        return np.array(values)

    starts, durations = seconds(_STARTS, math.nan), seconds(_DURATIONS, 0)
    assert starts is not None
    if durations is None:
        stops = seconds(_STOPS, math.nan)
        durations = 0 * starts if stops is None else stops - starts
    if (durations < 0).any():
        raise UsageError(f"Line {sheet.lines[durations.argmin()]} of {sheet.path} ends before it starts. {_EXAMPLE}")
    return np.column_stack([starts, durations])


def mean_intensities(file: WormRows) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's timestamp and mean grey level: from the masked video, or else by decoding the original."""
    videos = find_videos(file.path)
    for path in reversed(videos):
        if path.name.endswith(MASKED_SUFFIX):
            with open_hdf5(path) as masked:
                node = find_dataset(masked, MEAN_INTENSITY.path)
                means = None if node is None else read_range(node, 0, len(node))
        else:
            video = reopen_recording(path, skeletons_beside(file.path))
            frames = video.frames(0, video.frame_count).stream(np.empty((1, *video.frame_shape), np.uint8))
            means = np.array([frame.mean() for frame in frames], np.float32)
        if means is not None and file.video_frames in (0, len(means)):
            return (np.arange(len(means)) if file.clock is None else file.clock.astype(np.int64)), means
    raise ChunkwormError(
        f"Neither the masked video nor the recording of {file.path} was found, so its brightness is unknown. "
        "Put the masked video beside it, or give the stimuli's times in a table, with --stimuli."
    )


def stimuli_of(data: AssayData) -> Table:
    """Those within the time analysed, with timestamps. They are numbered over the whole recording."""
    data.require_rate("stimuli cannot be timed")
    if (given := data.request.stimuli) is None:
        stimuli = _found(data)
    else:
        starts, stops = np.rint([given[:, 0] * data.fps, given.sum(axis=1) * data.fps]).astype(np.int64)
        stimuli = {"start": starts, "stop": stops, "pulses": 1 + 0 * starts, "size": np.nan * starts}
        stimuli["kind"] = np.full(len(starts), "given")
    stimuli["stimulus"] = 1 + np.arange(len(stimuli["start"]))
    is_within = (stimuli["start"] >= data.span.start) & (stimuli["start"] < data.span.stop)
    if given is not None and (data.request.start, data.request.stop) == (None, None) and not is_within.all():
        first, stop = data.seconds(np.array([data.span.start, data.span.stop]))
        data.warn(f"lasts from {first:g} to {stop:g} s, and so lacks {np.sum(~is_within):,} of the table's stimuli.")
    return rows_of(stimuli, is_within)


def _found(data: AssayData) -> Table:
    kind, found = data.limits.stimulus_kind, {}
    if kind != "tap":
        found["light"], lone = find_pulses(*mean_intensities(data.file), data.fps, data.limits)
        if lone:
            data.warn(
                f"has {lone:,} step{'s' * (lone > 1)} in brightness without a return, which no stimulus is made of."
            )
    if kind != "light" and not data.file.recording.has_moving_stage:
        found["tap"] = _taps(data)
    elif kind == "tap":
        raise ChunkwormError(
            f"{data.source} is from a moving stage, whose moves are like taps. Give --stimuli a table."
        )
    stimuli = joined([each | {"kind": np.full(len(each["start"]), name)} for name, each in found.items()])
    return rows_of(stimuli, stimuli["start"].argsort(kind="stable"))


def _taps(data: AssayData) -> Table:
    """A tap jerks every part of every worm alike. The parts are the thirds of a skeleton, or else its blob."""
    found, held = [(np.empty(0, np.int64), np.empty(0), np.empty(0, bool))], None
    for rows in data.moments():
        thirds = np.array_split(data.skeletons(rows, in_image=True), 3, axis=1)
        blobs = data.blobs(rows)
        centres = np.full((len(rows), 2), np.nan) if blobs is None else np.c_[blobs["coord_x"], blobs["coord_y"]]
        points = np.stack([*(np.einsum("ijk->ik", third) / third.shape[1] for third in thirds), centres], axis=1)
        table = {"track": rows["track"], "time": rows["timestamp"], "points": points}
        table = joined([held, table]) if held else table
        held = rows_of(table, table["time"] >= table["time"][-1] - 1)
        tracks, times, points = rows_of(table, np.lexsort((table["time"], table["track"]))).values()
        is_wanted = (tracks[2:] == tracks[:-2]) & (times[2:] - times[:-2] == 2) & (times[2:] >= rows["timestamp"][0])
        jerks = np.diff(points, 2, axis=0)[is_wanted]
        is_used = np.isfinite(jerks[..., 0])
        is_used[:, -1] &= ~is_used[:, 0]
        found.append(common_jerks(np.repeat(times[2:][is_wanted], is_used.sum(axis=1)), jerks[is_used]))
    times, sizes, agrees = map(np.concatenate, zip(*found, strict=True))
    taps = find_taps(times, sizes, agrees, data.fps, data.limits)
    if len(taps["start"]) and data.tracks["rows"].sum() < (_FEWEST_WITNESSES - 0.5) * len(data.span):
        data.warn("has so few worms that a twitch can pass for a tap. Check the taps, or give --stimuli a table.")
    return taps


def reported_stimuli(data: AssayData) -> Table:
    stimuli = stimuli_of(data)
    if not len(stimuli["start"]) and data.request.stimuli is None:
        data.warn("shows no light pulse and no tap. Lower light_step or tap_pixels, or give --stimuli a table.")
    return stimuli


def _measure(data: AssayData) -> Pieces:
    stimuli = reported_stimuli(data)
    times = data.seconds(stimuli["start"]), data.seconds(stimuli["stop"] - stimuli["start"])
    yield "", stimuli | dict(zip((START.name, DURATION.name), times, strict=True))


def _summarise(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    stimuli, totals = reported_stimuli(data), Totals(windows, ("well",), ("stimuli", "stimulated_s"))
    runs = stimuli | {"well": 0 * stimuli["start"], "stop": np.maximum(stimuli["stop"], stimuli["start"] + 1)}
    totals.add(runs, {"stimuli": 1 + runs["well"]}, at_start=True)
    totals.add(runs, {"stimulated_s": (stimuli["stop"] - stimuli["start"]) / data.fps})
    return totals.sums([0]).drop(columns="well").merge(pd.DataFrame({"well": range(len(data.wells or [""]))}), "cross")


STIMULI = AssayDefinition(
    {"": _COLUMNS}, STIMULUS_THRESHOLDS, _measure, _summarise, lambda *_: ("stimuli", "stimulated_s")
)
