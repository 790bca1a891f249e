"""The swimming table of a recording, and its summary for each plate or well."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from chunkworm.columns import Column
from chunkworm.errors import ChunkwormError
from chunkworm.features.selection import NO_WELL
from chunkworm.formats.result_files import skeletons_beside, split_name
from chunkworm.formats.worm_rows import WormRows, open_worm_rows
from chunkworm.rigs.swimming import FEWEST_BENDS_PER_MINUTE, SHORTEST_MEASURED_S, measure_bends, sample_bends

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
    Column("length", "f8", "see length_unit", "Median length of the skeleton."),
    Column("length_unit", "str", "", "microns, or pixels without a scale."),
    Column(
        "is_moving", "f8", "", f"1 with {FEWEST_BENDS_PER_MINUTE:g} bends a minute or more, else 0; empty if unknown."
    ),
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
        by_track = itertools.groupby(_track_pieces(file), lambda piece: int(piece[0]["track"][0]))
        records = [_measure_track(file, track, pieces) for track, pieces in by_track]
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


def _track_pieces(file: WormRows) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The rows, measured skeletons and wells of each batch, cut where the track changes."""
    for rows in file.batches():
        skeletons = file.skeletons(rows, in_image=False)
        skeletons[~rows["is_measured"]] = np.nan
        wells = file.well_names(rows)
        cuts = np.flatnonzero(np.diff(rows["track"])) + 1
        yield from zip(np.split(rows, cuts), np.split(skeletons, cuts), np.split(wells, cuts), strict=True)


def _measure_track(
    file: WormRows, track: int, pieces: Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> dict[str, object]:
    fps, timestamps = file.recording.fps, []
    visits: Counter[bytes] = Counter()

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for rows, skeletons, wells in pieces:
            timestamps.extend(rows["timestamp"][[0, -1]].tolist())
            visits.update(wells[wells != NO_WELL].tolist())
            yield rows["timestamp"] / fps, skeletons

    swimming = measure_bends(sample_bends(blocks()), fps)
    rate = swimming.bends_per_minute
    return {
        "worm_index": track,
        WELL.name: max(visits, key=visits.__getitem__, default=NO_WELL).decode(errors="replace"),
        "start_s": timestamps[0] / fps,
        "duration_s": (timestamps[-1] - timestamps[0] + 1) / fps,
        **swimming._asdict(),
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
