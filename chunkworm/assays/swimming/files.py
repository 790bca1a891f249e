"""The swimming table of a recording, and its summaries for each plate or well, also over time."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from chunkworm.assays.files.data import AssayData
from chunkworm.assays.files.tables import BIN, SPEED, WORM, AssayDefinition, Pieces, binned, whole_time
from chunkworm.assays.swimming.bends import (
    FEWEST_BENDS_PER_MINUTE,
    SHORTEST_MEASURED_S,
    measure_bends,
    measure_blob_bends,
    sample_bends,
    sample_blobs,
)
from chunkworm.assays.swimming.waves import SPECTRUM_S, WAVE, describe_waves, measure_waves
from chunkworm.assays.totals import Intervals
from chunkworm.core.tables import Column
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows
from chunkworm.formats.nodes import BLOB_FEATURES
from chunkworm.results.tables import WELL

_WIDTHS_PER_LENGTH = (6, 12, 25)  # the least, the usual and the most

_RATE = Column(
    "bends_per_minute", "f8", "1/min", f"Bends a minute; empty if measured for under {SHORTEST_MEASURED_S:g} s."
)
_FREQUENCY = Column("frequency_hz", "f8", "Hz", "Full cycles a second while it swings; pauses do not lower it.")
_AMPLITUDE = Column("amplitude_deg", "f8", "degrees", "Half the median swing of the bend angle.")
_SPEED = Column("speed_lengths_per_s", "f8", "lengths/s", "Speed of the body's centre, in body lengths.")
_CELEST = {
    "wave_rate": ("1/min", "Waves a minute; 0 while there is none"),
    "wave_number": ("", "Waves along the body"),
    "asymmetry": ("rad/length", "Signed curvature, averaged over the body and two periods"),
    "stretch": ("rad/length", "The largest range of curvature at one point, in two periods"),
    "attenuation": ("%", "By how much the least such range near the tail is below the largest near the head"),
    "travel_speed": (SPEED, "Of the centre, over one period"),
    "brush_stroke": ("", "The area that the body paints in one period, over its own"),
    "activity_index": ("1/min", "Brush stroke times waves a minute"),
}
_WAVES = (
    *(
        Column(name + end, "f8", unit, f"{meaning}: the {level}.")
        for name, (unit, meaning) in _CELEST.items()
        for end, level in (("", "median"), ("_10th", "10th percentile"), ("_90th", "90th percentile"))
    ),
    Column("reverse_swimming", "f8", "", "The share of the time with a wave in which it runs from tail to head."),
    Column("curling", "f8", "", "The share of skeletons with a tip within a body's width of the other half."),
)
TRACK_COLUMNS = (
    WORM,
    WELL,
    Column("start_s", "f8", "s", "When the track starts."),
    Column("duration_s", "f8", "s", "How long it lasts."),
    Column("measured_s", "f8", "s", "The part of that in which bends could be counted."),
    Column("bends", "i8", "", "Whole swings from one side to the other."),
    _RATE,
    _FREQUENCY,
    _AMPLITUDE,
    _SPEED,
    Column("length", "f8", "see length_unit", "Median length of the skeleton, or of the blob's box."),
    Column("length_unit", "str", "", "microns, or pixels without a scale."),
    Column(
        "is_moving", "f8", "", f"1 with {FEWEST_BENDS_PER_MINUTE:g} bends a minute or more, else 0; empty if unknown."
    ),
    Column("counted_from", "str", "", "skeletons, or blobs if the worms are too small for those."),
    Column("no_rate_reason", "str", "", "Why bends_per_minute is empty."),
    *_WAVES,
)
SUMMARY_COLUMNS = (
    WELL,
    Column("tracks", "i8", "", "Tracks with a rate. One worm may give several."),
    Column("short_tracks", "i8", "", "Tracks that were measured too briefly, and are left out."),
    Column("measured_s", "f8", "s", "Measured time, summed over the tracks with a rate."),
    Column("share_moving", "f8", "", "The share of that time which belongs to moving worms."),
    _RATE._replace(meaning="Mean over all worms, still ones too."),
    Column("bends_per_minute_sd", "f8", "1/min", "Standard deviation of the same."),
    Column("bends_per_minute_moving", "f8", "1/min", "Mean over the moving worms."),
    _FREQUENCY._replace(meaning="Mean over the moving worms."),
    _AMPLITUDE._replace(meaning="Mean over the moving worms."),
    _SPEED._replace(meaning="Mean over all worms."),
    Column("share_measured", "f8", "", "measured_s over the duration of all tracks."),
    *(column._replace(meaning="Mean of the tracks' values.") for column in _WAVES),
)


class _Piece(NamedTuple):
    """Rows of one track, with their skeletons or blobs. Those outside `own` are context."""

    rows: np.ndarray
    shapes: np.ndarray
    own: slice


def _track_rows(data: AssayData, *all_windows: Intervals) -> list[pd.DataFrame]:
    """For each of `all_windows`, a row of `TRACK_COLUMNS` for each track and each `window` in which it has a frame."""
    data.require_rate("bends cannot be counted per minute")
    blobs = find_dataset(data.file.file, BLOB_FEATURES)
    has_shapes = blobs is not None and {"hu0", "hu1", "box_length"} <= set(blobs.dtype.names or ())
    uses_blobs, records = has_shapes and not data.has_skeletons, [list[dict[str, object]]() for _ in all_windows]
    for track, pieces in itertools.groupby(_track_pieces(data, uses_blobs), lambda piece: int(piece.rows["track"][0])):
        samples, waves = _sample_track(data, track, pieces, uses_blobs)
        span = [data.of_tracks(end, np.array([track])) for end in ("start", "stop")]
        for found, windows in zip(records, all_windows, strict=True):
            for window in np.unique(windows.overlaps(*span)[1]).tolist():
                edges = np.stack([windows.starts, windows.stops])[:, windows.windows == window].clip(*span)
                bends, moments = (_during(each, (edges - 0.5) / data.fps) for each in (samples, waves))
                found.append({"window": window, "track": track} | _describe(data, edges, bends, moments, uses_blobs))
    tables = [pd.DataFrame(each, columns=["window", "track", *_names(TRACK_COLUMNS)]) for each in records]
    tracks = (table["track"].to_numpy(int) for table in tables)
    return [
        table.assign(worm_index=own, well=data.of_tracks("well", own))
        for table, own in zip(tables, tracks, strict=True)
    ]


def _track_pieces(data: AssayData, uses_blobs: bool) -> Iterator[_Piece]:
    for rows, own in data.batches_with_context(data.frames_in(SPECTRUM_S / 2) + 1):
        if uses_blobs:
            shapes = gather_rows(data.file.file[BLOB_FEATURES], rows["row"])
            shapes["box_length"] *= data.scale if data.file.kind == "skeletons" else 1
        else:
            shapes = data.skeletons(rows)
        for start, stop in itertools.pairwise([0, *(np.flatnonzero(np.diff(rows["track"])) + 1).tolist(), len(rows)]):
            if (first := max(start, own.start)) < (end := min(stop, own.stop)):
                yield _Piece(rows[start:stop], shapes[start:stop], slice(first - start, end - start))


def _sample_track(
    data: AssayData, track: int, pieces: Iterator[_Piece], uses_blobs: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Its bend in each frame, and its waves."""
    fps, waves = data.fps, [np.empty(0, WAVE)]
    if uses_blobs:
        own_rows = ((rows[own], blobs[own]) for rows, blobs, own in pieces)
        parts = [
            sample_blobs(rows["timestamp"] / fps, blobs, data.file.centres(rows, False)) for rows, blobs in own_rows
        ]
        return np.concatenate(parts), waves[0]
    length, area, skeletons = (data.of_tracks(name, np.array(track)) for name in ("length", "own_area", "skeletons"))
    least, usual, most = _WIDTHS_PER_LENGTH
    width = length / np.nan_to_num(length**2 / (area * data.scale**2), nan=usual).clip(least, most)

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for rows, lines, own in pieces:
            if skeletons >= SPECTRUM_S / 2 * fps:
                waves.append(measure_waves(rows["timestamp"], lines, own, fps, float(length), float(width)))
            yield rows["timestamp"][own] / fps, lines[own]

    return sample_bends(blocks()), np.concatenate(waves)


def _during(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """`edges` are (2, intervals), in seconds."""
    bounds = ([bisect.bisect_left(samples["time"], edge) for edge in pair] for pair in edges.T.tolist())
    return np.concatenate([samples[start:stop] for start, stop in bounds])


def _describe(
    data: AssayData, edges: np.ndarray, samples: np.ndarray, waves: np.ndarray, uses_blobs: bool
) -> dict[str, object]:
    swimming = (measure_blob_bends if uses_blobs else measure_bends)(samples, data.fps)
    rate, duration, reason = swimming.bends_per_minute, data.seconds(np.diff(edges, axis=0).sum()), ""
    if math.isnan(rate):
        fault = f"its {'blobs' if uses_blobs else 'skeletons'} cover" if duration > SHORTEST_MEASURED_S else "it lasts"
        reason = f"{fault} under {SHORTEST_MEASURED_S:g} s"
    return {
        "start_s": data.seconds(edges.min()),
        "duration_s": duration,
        **swimming._asdict(),
        "counted_from": "blobs" if uses_blobs else "skeletons",
        "length_unit": "microns" if data.file.has_microns else "pixels",
        "is_moving": math.nan if math.isnan(rate) else float(rate >= FEWEST_BENDS_PER_MINUTE),
        "no_rate_reason": reason,
        **describe_waves(waves),
    }


def _summary(data: AssayData, tracks: pd.DataFrame, windows: Intervals) -> pd.DataFrame:
    """Each track weighs as much as the time for which it was measured."""
    keys, rates = [tracks["window"].astype(int), tracks["well"]], tracks[_RATE.name].astype(float)
    weights = tracks["measured_s"].astype(float) * rates.notna()
    everyone = pd.MultiIndex.from_product(
        [range(windows.window_count), range(len(data.wells or [""]))], names=["window", "well"]
    )

    def total(values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        return values.astype(float).groupby(keys).sum().reindex(everyone, fill_value=0)

    values = tracks[[_RATE.name, _SPEED.name, *_names(_WAVES)]].astype(float)
    values = values.assign(share_moving=tracks["is_moving"].astype(float), squares=rates**2)
    for name, column in {
        f"{_RATE.name}_moving": _RATE,
        _FREQUENCY.name: _FREQUENCY,
        _AMPLITUDE.name: _AMPLITUDE,
    }.items():
        values[name] = tracks[column.name].astype(float).where(tracks["is_moving"] == 1)
    means = total(values.mul(weights, axis=0)) / total(values.notna().mul(weights, axis=0))
    return means.assign(
        tracks=total(rates.notna()),
        short_tracks=total(rates.isna()),
        measured_s=total(weights),
        share_measured=total(weights) / total(tracks["duration_s"]),
        bends_per_minute_sd=np.sqrt((means["squares"] - means[_RATE.name] ** 2).clip(0)),
    ).reset_index()


def _names(columns: Sequence[Column]) -> tuple[str, ...]:
    return tuple(column.name for column in columns if column not in (WELL, WORM))


def _measure(data: AssayData) -> Pieces:
    tracks, by_bin = _track_rows(data, whole_time(data), data.bins)
    yield "", tracks
    yield "summary", _summary(data, tracks, whole_time(data))
    yield "course", binned(data, _summary(data, by_bin, data.bins))


def _summarise(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    (tracks,) = _track_rows(data, windows)
    return tracks.drop(columns="well") if by_track else _summary(data, tracks, windows)


SWIMMING = AssayDefinition(
    {"": TRACK_COLUMNS, "summary": SUMMARY_COLUMNS, "course": (WELL, *BIN, *SUMMARY_COLUMNS[1:])},
    ("bin_s",),
    _measure,
    _summarise,
    lambda _, by_track: _names(TRACK_COLUMNS if by_track else SUMMARY_COLUMNS),
    {"follows_edits": False},
)
