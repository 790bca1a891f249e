"""The swimming table of a recording, and its summary for each plate or well."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from chunkworm.assays.swimming.bends import (
    FEWEST_BENDS_PER_MINUTE,
    SHORTEST_MEASURED_S,
    measure_bends,
    measure_blob_bends,
    sample_bends,
    sample_blobs,
)
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.tables import Column
from chunkworm.features.selection import NO_WELL
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows
from chunkworm.formats.names import skeletons_beside, split_name
from chunkworm.formats.nodes import BLOB_FEATURES
from chunkworm.results.files.worm_rows import WormRows, open_worm_rows

_FEWEST_SKELETONS = 0.25  # of a recording's rows

WELL = Column("well_name", "category", "", "The well, on a multi-well plate.")
_RATE = Column(
    "bends_per_minute", "f8", "1/min", f"Bends a minute; empty if measured for under {SHORTEST_MEASURED_S:g} s."
)
_FREQUENCY = Column("frequency_hz", "f8", "Hz", "Full cycles a second while it swings; pauses do not lower it.")
_AMPLITUDE = Column("amplitude_deg", "f8", "degrees", "Half the median swing of the bend angle.")
_SPEED = Column("speed_lengths_per_s", "f8", "lengths/s", "Speed of the body's centre, in body lengths.")
TRACK_COLUMNS = (
    Column("worm_index", "i8", "", "The track."),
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
)
SUMMARY_COLUMNS = (
    WELL,
    Column("tracks", "i8", "", "Tracks with a rate. One worm may give several."),
    Column("short_tracks", "i8", "", "Tracks that were measured too briefly, and are left out."),
    Column("measured_s", "f8", "s", "Measured time, summed over the tracks with a rate."),
    Column("share_moving", "f8", "", "The share of the tracks' duration that belongs to moving worms."),
    _RATE._replace(meaning="Mean over all worms, still ones too."),
    Column("bends_per_minute_sd", "f8", "1/min", "Standard deviation of the same."),
    Column("bends_per_minute_moving", "f8", "1/min", "Mean over the moving worms."),
    _FREQUENCY._replace(meaning="Mean over the moving worms."),
    _AMPLITUDE._replace(meaning="Mean over the moving worms."),
    _SPEED._replace(meaning="Mean over all worms."),
)


class _Piece(NamedTuple):
    """Rows of one track, with their skeletons or blobs."""

    rows: np.ndarray
    shapes: np.ndarray
    wells: np.ndarray


def swimming_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A row of `TRACK_COLUMNS` for each track in a skeletons or features file; `well_name` only where there are wells.

    Features files are smoothed in time, which flattens fast bends, so the skeletons file is read if it lies beside.
    Manual tracks exist only in their own file.
    """
    path = Path(path)
    companion = skeletons_beside(path) if path.is_file() and split_name(path).kind != "feat_manual" else None
    with open_worm_rows(companion or path) as file:
        if len(file.spans) and not file.has_seconds:
            raise ChunkwormError(
                f"{path} has no frame rate, so bends cannot be counted per minute. "
                "Analyse the recording again with --set expected_fps=RATE."
            )
        uses_blobs = _needs_blobs(file)
        by_track = itertools.groupby(_track_pieces(file, uses_blobs), lambda piece: int(piece.rows["track"][0]))
        records = [_measure_track(file, track, pieces, uses_blobs) for track, pieces in by_track]
        table = _frame(records, TRACK_COLUMNS, file.wells is not None)
        if file.wells is not None:
            # As categories, so that the summary has a row for an empty well too.
            names = {name.decode(errors="replace") for name in file.wells["well_name"]} | set(table[WELL.name])
            table[WELL.name] = table[WELL.name].cat.set_categories(sorted(names))
    return table


def swimming_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row of `SUMMARY_COLUMNS` for the plate, or for each well, from a `swimming_table`.

    Tracks weigh as much as they last, so a worm counts the same however often collisions cut its track.
    """
    table = table.reset_index(drop=True)
    if WELL.name not in table:
        return _frame([_summarize(table)], SUMMARY_COLUMNS, False)
    wells = table[WELL.name].astype("category")
    records = [{WELL.name: well, **_summarize(table[wells == well])} for well in wells.cat.categories]
    return _frame(records, SUMMARY_COLUMNS, True)


def _frame(records: list[dict[str, object]], columns: tuple[Column, ...], has_wells: bool) -> pd.DataFrame:
    types = {column.name: column.dtype for column in columns if has_wells or column != WELL}
    return pd.DataFrame(records, columns=list(types)).astype(types)


def _needs_blobs(file: WormRows) -> bool:
    """Judged for the whole recording: where worms have skeletons, a track without them is dirt or a cluster."""
    blobs = find_dataset(file.file, BLOB_FEATURES)
    if blobs is None or not {"hu0", "hu1", "box_length"} <= set(blobs.dtype.names or ()):
        return False
    skeletons = sum(int(rows["is_measured"].sum()) for rows in file.batches())
    return skeletons < _FEWEST_SKELETONS * int(file.spans["size"].sum())


def _track_pieces(file: WormRows, uses_blobs: bool) -> Iterator[_Piece]:
    """Each batch, cut where the track changes."""
    for rows in file.batches():
        if uses_blobs:
            shapes = gather_rows(file.file[BLOB_FEATURES], rows["row"])
            if file.kind == "skeletons":
                shapes["box_length"] *= file.recording.microns_per_pixel
        else:
            shapes = file.skeletons(rows, in_image=False)
            shapes[~rows["is_measured"]] = np.nan
        cuts = np.flatnonzero(np.diff(rows["track"])) + 1
        yield from map(_Piece, *(np.split(each, cuts) for each in (rows, shapes, file.well_names(rows))))


def _measure_track(file: WormRows, track: int, pieces: Iterator[_Piece], uses_blobs: bool) -> dict[str, object]:
    fps, timestamps = file.recording.fps, []
    visits: Counter[bytes] = Counter()

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for rows, shapes, wells in pieces:
            timestamps.extend(rows["timestamp"][[0, -1]].tolist())
            visits.update(wells[wells != NO_WELL].tolist())
            yield rows, shapes

    if uses_blobs:
        parts = [sample_blobs(rows["timestamp"] / fps, blobs, file.centres(rows, False)) for rows, blobs in blocks()]
        swimming = measure_blob_bends(np.concatenate(parts), fps)
    else:
        swimming = measure_bends(sample_bends((rows["timestamp"] / fps, lines) for rows, lines in blocks()), fps)
    rate = swimming.bends_per_minute
    return {
        "worm_index": track,
        WELL.name: max(visits, key=visits.__getitem__, default=NO_WELL).decode(errors="replace"),
        "start_s": timestamps[0] / fps,
        "duration_s": (timestamps[-1] - timestamps[0] + 1) / fps,
        **swimming._asdict(),
        "counted_from": "blobs" if uses_blobs else "skeletons",
        "length_unit": "microns" if file.has_microns else "pixels",
        "is_moving": math.nan if math.isnan(rate) else rate >= FEWEST_BENDS_PER_MINUTE,
    }


def _summarize(table: pd.DataFrame) -> dict[str, object]:
    rated = table[table[_RATE.name].notna()]
    moving = rated[rated["is_moving"] == 1]

    def mean(values: pd.Series) -> float:
        values = values.dropna()
        return float(np.average(values, weights=rated["duration_s"][values.index])) if len(values) else math.nan

    rate = mean(rated[_RATE.name])
    return {
        "tracks": len(rated),
        "short_tracks": len(table) - len(rated),
        "measured_s": rated["measured_s"].sum(),
        "share_moving": mean(rated["is_moving"]),
        _RATE.name: rate,
        "bends_per_minute_sd": math.sqrt(mean((rated[_RATE.name] - rate) ** 2)),
        "bends_per_minute_moving": mean(moving[_RATE.name]),
        _FREQUENCY.name: mean(moving[_FREQUENCY.name]),
        _AMPLITUDE.name: mean(moving[_AMPLITUDE.name]),
        _SPEED.name: mean(rated[_SPEED.name]),
    }
