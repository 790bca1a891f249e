"""Finds the tracks with enough skeletons and their time axes, and shares them out among partitions."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.engine.runner import Runner
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.features.openworm.files.rows import CLOCKS, STRETCH, find_stretches, read_outlines, read_timeline
from chunkworm.features.openworm.stages.job import Job, Placed
from chunkworm.features.openworm.track import too_few_skeletons
from chunkworm.features.tierpsy.stages.job import PLAN
from chunkworm.features.tierpsy.stages.plan import check_skips, share_out

# `clock` is a place in `CLOCKS`, and `first` and `last` are times on it.
TRACK = np.dtype(
    [(name, "i8") for name in ("track", "clock", "first", "last", "source_rows", "first_stretch", "stop_stretch")]
    + [("first_row", "i8")]
)
_SEARCH_FRAMES = 256
_TRACKS_PER_TASK = 64


def plan_tracks(job: Job, source_rows: int, runner: Runner) -> tuple[list[Placed], int]:
    """Store the plan. Returns the partitions, and how many tracks have some skeletons but too few."""
    if PLAN not in job.store:
        blocks = list(block_bounds(source_rows, job.partition_rows))
        sizes = [stop - start for start, stop in blocks]
        found = runner.map("Finding tracks", functools.partial(_scan, job), blocks, sizes, "rows")
        stretches = np.concatenate([np.empty(0, STRETCH), *found])
        stretches = stretches[stretches["track"].argsort(kind="stable")]
        tracks, counts = _join(stretches)
        is_kept = counts > too_few_skeletons(job.recording.fps)
        check_skips(tracks[is_kept], source_rows, job.skeletons_file)
        job.store.write("stretches", {"stretches": stretches})
        tracks = _trim_all(job, tracks[is_kept], runner)
        job.store.write(PLAN, {"tracks": tracks, "left_out": np.array([np.count_nonzero(counts) - len(tracks)])})
    plan = job.store.read(PLAN)
    partitions = share_out(plan["tracks"], job.partition_rows)
    first_rows = itertools.accumulate((partition.size for partition in partitions), initial=0)
    return list(map(Placed, partitions, first_rows)), int(plan["left_out"][0])


def with_stretches(job: Job, tracks: np.ndarray) -> Iterator[tuple[np.void, np.ndarray]]:
    for track in tracks:
        stop_if_cancelled()
        yield track, job.store.read_rows("stretches", "stretches", track["first_stretch"], track["stop_stretch"])


def _scan(job: Job, block: tuple[int, int]) -> np.ndarray:
    with job.open() as rows:
        return find_stretches(rows, job.track_column, *block)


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


def _trim_all(job: Job, tracks: np.ndarray, runner: Runner) -> np.ndarray:
    groups = [tracks[start:stop] for start, stop in block_bounds(len(tracks), _TRACKS_PER_TASK)]
    found = runner.map("Trimming tracks", functools.partial(_trim, job), groups, list(map(len, groups)), "tracks")
    tracks = np.concatenate([tracks[:0], *found])
    sizes = tracks["last"] - tracks["first"] + 1
    tracks["first_row"] = sizes.cumsum() - sizes
    return tracks


def _trim(job: Job, tracks: np.ndarray) -> np.ndarray:
    """The tracks from their first good row to their last, less those with no skeleton that can be placed."""
    kept = []
    with job.open() as rows:
        for track, stretches in with_stretches(job, tracks.copy()):
            search = functools.partial(_good_frames, rows, track, stretches)
            if not job.recording.has_moving_stage or any(len(read_outlines(rows, *found)[0]) for found in search(1)):
                first, last = next(search(1), None), next(search(-1), None)
                if first and last:
                    track["first"], track["last"] = first[1][0], last[1][-1]
                    kept.append(track)
    return np.array(kept, TRACK)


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
