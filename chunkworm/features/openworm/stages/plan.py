"""Finds the tracks with enough skeletons and their time axes, and shares them out among partitions."""

import functools
from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.engine.execution import WHOLE
from chunkworm.engine.progress import Reporter
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.features.openworm.crawling import frequency_scale
from chunkworm.features.openworm.files.rows import (
    AUTOMATIC_TRACKS,
    CLOCKS,
    STRETCH,
    find_stretches,
    read_outlines,
    read_timeline,
)
from chunkworm.features.openworm.stages.header import HEADER, OpenWormHeader
from chunkworm.features.openworm.track import too_few_skeletons
from chunkworm.features.stages import PARTITION_ROWS, TrackRows, check_skips, placed, share_out

# `clock` is a place in `CLOCKS`, and `first` and `last` are times on it.
TRACK = np.dtype(
    [(name, "i8") for name in ("track", "clock", "first", "last", "source_rows", "first_stretch", "stop_stretch")]
    + [("first_row", "i8")]
)
_SEARCH_FRAMES = 256
_TRACKS_PER_TASK = 64
_NOTABLE_SCALE = 0.99


def with_stretches(context: Context, tracks: np.ndarray) -> Iterator[tuple[np.void, np.ndarray]]:
    record = context.store_of(_UNTRIMMED).record(WHOLE)
    for track in tracks:
        stop_if_cancelled()
        yield track, record.read(["stretches"], slice(track["first_stretch"], track["stop_stretch"]))["stretches"]


def _plan_scan(driver: Driver) -> list[Partition]:
    blocks = block_bounds(driver[HEADER].row_count, driver[PARTITION_ROWS])
    return [Partition(start, stop - start, (start, stop)) for start, stop in blocks]


def _scan(context: Context, block: tuple[int, int]) -> Arrays:
    with context[HEADER].open() as rows:
        return {"stretches": find_stretches(rows, context[HEADER].track_column, *block)}


def _list_tracks(driver: Driver, _: None) -> Arrays:
    """The tracks with enough skeletons, and the number of those that have any."""
    stretches = np.concatenate([np.empty(0, STRETCH), *(record["stretches"] for record in driver[_SCAN])])
    stretches = stretches[stretches["track"].argsort(kind="stable")]
    (tracks, counts), header = _join(stretches), driver[HEADER]
    tracks = tracks[counts > too_few_skeletons(header.recording.fps)]
    check_skips(tracks, header.row_count, header.path)
    return {"stretches": stretches, "tracks": tracks, "candidates": np.array([np.count_nonzero(counts)])}


def _join(stretches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every track, from its first row to its last, and the number of its rows that count."""
    numbers, starts = np.unique(stretches["track"], return_index=True)
    tracks = np.zeros(len(numbers), TRACK)
    tracks["track"], tracks["first_stretch"] = numbers, starts
    tracks["stop_stretch"] = stretches["track"].searchsorted(numbers, "right")
    tracks["source_rows"] = np.add.reduceat(stretches["stop"] - stretches["start"], starts)
    firsts, lasts = np.minimum.reduceat(stretches["first"], starts), np.maximum.reduceat(stretches["last"], starts)
    tracks["clock"] = np.where(np.isnan(firsts[:, 0]), CLOCKS.index("frame_number"), 0)
    for name, times in (("first", firsts), ("last", lasts)):
        tracks[name] = np.nan_to_num(times[np.arange(len(tracks)), tracks["clock"]])
    return tracks, np.add.reduceat(stretches["counted"], starts)


def _plan_trimming(driver: Driver) -> list[Partition]:
    tracks = driver[_UNTRIMMED]["tracks"]
    return [Partition(a, b - a, tracks[a:b]) for a, b in block_bounds(len(tracks), _TRACKS_PER_TASK)]


def _trim(context: Context, tracks: np.ndarray) -> Arrays:
    """The tracks from their first good row to their last, less those with no skeleton that can be placed."""
    kept, header = [], context[HEADER]
    with header.open() as rows:
        for track, stretches in with_stretches(context, tracks.copy()):
            search = functools.partial(_good_frames, rows, track, stretches)
            if not header.recording.has_moving_stage or any(len(read_outlines(rows, *found)[0]) for found in search(1)):
                first, last = next(search(1), None), next(search(-1), None)
                if first and last:
                    track["first"], track["last"] = first[1][0], last[1][-1]
                    kept.append(track)
    return {"tracks": np.array(kept, TRACK)}


def _good_frames(
    rows: SkeletonRows, track: np.void, stretches: np.ndarray, step: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The skeleton ids and timestamps of the good rows, in groups, from the start (`step` 1) or the end (−1)."""
    first, stop = int(track["first"]), int(track["last"]) + 1
    for start in range(first, stop, _SEARCH_FRAMES)[::step]:
        stop_if_cancelled()
        ids = read_timeline(rows, stretches, track["clock"], start, min(start + _SEARCH_FRAMES, stop)).skeleton_ids
        if (ids >= 0).any():
            yield ids[ids >= 0], start + np.flatnonzero(ids >= 0)


def _place_tracks(driver: Driver, _: None) -> Arrays:
    tracks = np.concatenate([np.empty(0, TRACK), *(record["tracks"] for record in driver[_TRIMMED])])
    sizes = tracks["last"] - tracks["first"] + 1
    tracks["first_row"] = sizes.cumsum() - sizes
    return {"tracks": tracks}


def _share_out(driver: Driver) -> list[TrackRows]:
    tracks = driver.records[0]["tracks"]
    _warn(driver[HEADER], bool(len(tracks)), int(driver[_UNTRIMMED]["candidates"][0]) - len(tracks), driver.reporter)
    partitions = share_out(tracks, driver[PARTITION_ROWS])
    return placed(partitions, [rows.size for rows in partitions])


def _warn(header: OpenWormHeader, has_tracks: bool, left_out: int, reporter: Reporter) -> None:
    name, fps = header.path.name, header.recording.fps
    label = "" if header.track_column == AUTOMATIC_TRACKS else " labelled as a worm"
    need = f"more than {too_few_skeletons(fps)} good skeletons{label}"
    if not has_tracks:
        reporter.warn(f"No track in {name} has {need}, so its OpenWorm features are empty.")
        return
    if left_out:
        reporter.warn(f"A track needs {need} for OpenWorm features, which leaves out {left_out:,} in {name}.")
    if 0 < frequency_scale(fps) < _NOTABLE_SCALE:
        reporter.warn(
            f"As in Tierpsy, crawling frequencies take the {fps} frames/s of {name} for {int(fps)}, "
            f"and so are {1 - frequency_scale(fps):.1%} too low."
        )


_SCAN = Stage(
    "finding tracks", (HEADER, PARTITION_ROWS), partition=_plan_scan, task=_scan, result=lambda driver: driver.records
)
_UNTRIMMED = Stage("untrimmed tracks", (_SCAN,), task=_list_tracks, result=lambda driver: driver.records[0])
_TRIMMED = Stage(
    "trimming tracks",
    (_UNTRIMMED,),
    partition=_plan_trimming,
    task=_trim,
    result=lambda driver: driver.records,
    unit="tracks",
)
TRACKS = Stage("tracks", (_TRIMMED,), task=_place_tracks, result=_share_out)
