"""FEAT_INIT for each partition, which also measures each skeleton while it is at hand."""

from typing import Any

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.tables import row_key
from chunkworm.engine.stage import Context, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.coordinates import (
    FEWEST_TO_SMOOTH,
    SKELETON,
    Coordinates,
    copy_outlines,
    find_turns,
    place_on_plate,
    smooth_between_turns,
    smoothing_reach,
)
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.features.posture import COLUMN, measure_postures
from chunkworm.features.stages import BASIS, TrackRows, one_by_one, placed
from chunkworm.features.tierpsy.centroids import place_centroids
from chunkworm.features.tierpsy.stages.header import SkeletonsHeader
from chunkworm.features.tierpsy.stages.plan import INPUT, TRACKS, SortedRows
from chunkworm.features.tracks import add_missing_rows, entries_before, entry_numbers, known_ends, place_blobs
from chunkworm.formats.datasets import pack_rows

_RENAMED = {"timestamp_raw": "timestamp", "worm_index_joined": "track", "old_trajectory_data_index": "source_row"}
_SEARCH_ROWS = 1024
_SMOOTHED_AT_ONCE = 512  # so that the float64 copies stay in the processor's cache


def _smooth_partition(context: Context, partition: TrackRows) -> Arrays:
    header, tracks = context[INPUT], partition.tracks(context.store_of(TRACKS))
    reach = smoothing_reach(header.windows)
    with header.open() as file:
        sorted_rows = SortedRows(context, file)
        source = sorted_rows.between(
            int(row_key(tracks[0]["track"], max(partition.start - reach, tracks[0]["first"]))),
            int(row_key(tracks[-1]["track"], min(partition.stop + reach, tracks[-1]["last"] + 1))),
        )
        source = source[(source["track"] >= tracks[0]["track"]) & (source["track"] <= tracks[-1]["track"])]
        rows, entries = _new_rows(source, tracks, partition)
        coordinates = _smooth(header, file, sorted_rows, source, tracks, partition)
        scale, shifts = header.recording.microns_per_pixel, file.stage_shifts(rows["timestamp"])
        blobs = place_blobs(file.blobs(rows["source_row"]), scale, shifts)

    first_entry = int(tracks[0]["first_entry"]) + entries_before(tracks[0], partition.start)
    record: dict[str, Any] = {
        dataset.path: pack_rows(dataset, array, first_entry)
        for dataset, array in zip(header.layout.coordinates, coordinates, strict=True)
    }
    measured = measure_postures(coordinates, context[BASIS].vectors, header.food)
    record["postures"], record["parts"] = (_by_row(values, entries, first_entry) for values in measured)
    return record | {
        "trajectories": _trajectories(header, rows, entries),
        "waypoints": place_centroids(rows, scale, shifts),
        "blobs": blobs,
        "blob_ends": known_ends(blobs),
        "size": np.array([len(rows)]),
        "skeletons": np.array([np.count_nonzero(~np.isnan(record["postures"][:, COLUMN["length"]]))]),
    }


def _track_slices(rows: np.ndarray, tracks: np.ndarray) -> list[slice]:
    numbers = np.ascontiguousarray(rows["track"])
    return list(map(slice, numbers.searchsorted(tracks["track"]), numbers.searchsorted(tracks["track"], "right")))


def _new_rows(source: np.ndarray, tracks: np.ndarray, partition: TrackRows) -> tuple[np.ndarray, np.ndarray]:
    """The partition's rows with dropped frames added, and the entry in `/coordinates` of each."""
    pieces, entries = [], []
    for track, own in zip(tracks, _track_slices(source, tracks), strict=True):
        start, stop = max(partition.start, track["first"]), min(partition.stop, track["last"] + 1)
        pieces.append(add_missing_rows(source[own], track, start, stop))
        entries.append(entry_numbers(pieces[-1]["timestamp"], track))
    return np.concatenate(pieces, dtype=source.dtype), np.concatenate(entries)


def _smooth(
    header: SkeletonsHeader,
    file: SkeletonRows,
    sorted_rows: SortedRows,
    source: np.ndarray,
    tracks: np.ndarray,
    partition: TrackRows,
) -> Coordinates:
    known, outlines = _read_outlines(file, source)
    if len(tracks) == 1 and len(known):
        known, outlines = _with_far_neighbours(file, sorted_rows, tracks[0], source, known, outlines)
    shifts = file.stage_shifts(known["timestamp"])
    ranges = [(entries_before(track, partition.start), entries_before(track, partition.stop)) for track in tracks]
    coordinates = Coordinates.blank(sum(stop - start for start, stop in ranges))
    reach, done = smoothing_reach(header.windows), 0
    for track, own, (first, last) in zip(tracks, _track_slices(known, tracks), ranges, strict=True):
        entries, seams = known["timestamp"][own] - track["first_good"], file.flip_seams(track["track"])
        for start, stop in block_bounds(last - first, max(_SMOOTHED_AT_ONCE, 4 * reach)):
            stop_if_cancelled()
            low, high = entries.searchsorted([first + start - reach, first + stop + reach]).tolist()
            near = slice(max(0, low - 1), high + 1)
            near_shifts = None if shifts is None else shifts[own][near]
            placed = place_on_plate(outlines[own][near], header.recording.microns_per_pixel, near_shifts)
            out = coordinates.rows(done + start, done + stop)
            if track["placed"] >= FEWEST_TO_SMOOTH:
                turns = find_turns(known["frame_number"][own][near], placed, seams) if len(seams) else seams
                size = int(track["entries"])
                smooth_between_turns(entries[near], placed, turns, size, first + start, header.windows, out)
            else:
                copy_outlines(entries[near], placed, first + start, out)
        done += last - first
    return coordinates


def _read_outlines(file: SkeletonRows, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The source rows that have a usable skeleton, and their outlines."""
    known = source[source["is_placed"]]
    outlines = file.outlines(known["skeleton_id"])
    is_whole = (np.isfinite(outlines[:, :, SKELETON]) & np.isfinite(outlines[:, :, SKELETON + 1])).all(axis=1)
    return (known, outlines) if is_whole.all() else (known[is_whole], outlines[is_whole])


def _with_far_neighbours(
    file: SkeletonRows,
    sorted_rows: SortedRows,
    track: np.void,
    source: np.ndarray,
    known: np.ndarray,
    outlines: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where a piece of a track starts or ends in a gap, add the skeleton across it, however far away that is."""

    def nearest(first: int, stop: int, end: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The known row nearest this `end` (0 or −1) of the timestamps from `first` to `stop`, if there is one."""
        blocks = list(block_bounds(stop - first, _SEARCH_ROWS))
        for low, high in reversed(blocks) if end else blocks:
            stop_if_cancelled()
            keys = int(row_key(track["track"], first + low)), int(row_key(track["track"], first + high))
            rows = sorted_rows.between(*keys)
            rows, found = _read_outlines(file, rows[(rows["key"] >= keys[0]) & (rows["key"] < keys[1])])
            if len(rows):
                return [(rows[[end]], found[[end]])]
        return []

    first, last = source["timestamp"][[0, -1]].tolist()
    before = nearest(int(track["first_good"]), first, -1) if known["timestamp"][0] > first else []
    after = nearest(last + 1, int(track["last_good"]) + 1, 0) if known["timestamp"][-1] < last else []
    if not before and not after:
        return known, outlines
    all_known, all_outlines = zip(*before, (known, outlines), *after, strict=True)
    return np.concatenate(all_known), np.concatenate(all_outlines)


def _by_row(values: np.ndarray, entries: np.ndarray, first_entry: int) -> np.ndarray:
    by_row = np.full((len(entries), *values.shape[1:]), np.nan, values.dtype)
    by_row[entries >= 0] = values[entries[entries >= 0] - first_entry]
    return by_row


def _trajectories(header: SkeletonsHeader, rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
    dataset = header.layout.trajectories
    table = np.empty(len(rows), dataset.dtype)
    for column in dataset.columns:
        table[column.name] = rows[_RENAMED.get(column.name, column.name)]
    table["skeleton_id"] = entries
    is_untimed = np.isnan(rows["timestamp_time"]) | (not (header.has_timestamps and header.recording.has_row_times))
    table["timestamp_time"][is_untimed] = rows["timestamp"][is_untimed] / header.windows.fps
    return table


SMOOTHING = Stage(
    "smoothing",
    inputs=(TRACKS,),
    partition=lambda driver: one_by_one(driver[TRACKS]),
    task=_smooth_partition,
    per_task=3,
    result=lambda driver: placed(driver[TRACKS], [int(record["size"][0]) for record in driver.records]),
)
