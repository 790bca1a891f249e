"""The tasks that follow whole tracks, and pieces of them, through time and take their statistics."""

import itertools
from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import Workspace
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.openworm.catalogue import STATISTICS, VECTORS, summary_features
from chunkworm.features.openworm.files.layout import ROW_LABELS, SUMMARY_LABELS
from chunkworm.features.openworm.frames import SHAPE
from chunkworm.features.openworm.stages.job import Job, Placed
from chunkworm.features.openworm.stages.measure import StoredFrames
from chunkworm.features.openworm.summary import summarise_track
from chunkworm.features.openworm.track import (
    SERIES_NAMES,
    TrackFeatures,
    piece_bounds,
    too_few_skeletons,
    track_features,
)
from chunkworm.features.tierpsy.events import count_known
from chunkworm.formats.datasets import pack_rows

_SUMMARY_SHAPE = (len(STATISTICS), len(SUMMARY_LABELS) + len(summary_features()))


def describe_tracks(job: Job, group: list[Placed]) -> None:
    """For one partition of whole tracks, or all partitions of one long track, store each one's record `series`.

    The first also gets the record `tracks`: the summaries, and the vectors end to end with their sizes.
    """
    key = group[0].partition.key("tracks")
    if key in job.store and all(placed.partition.key("series") in job.store for placed in group):
        return
    stored, tracks = StoredFrames(job, group), group[0].partition.tracks(job.store)
    with scratch_workspace(job.store.path, job.partition_rows) as workspace:
        found, summaries = [], []
        for track in tracks:
            stop_if_cancelled()
            frames = stored.rows(track["first_row"], track["first_row"] + _size(track), workspace)
            found.append(track_features(frames, job.recording.fps, job.ventral_sign, workspace))
            summaries.append(_summary(found[-1], track, 0, workspace))
        for placed in group:
            own = slice(placed.first_row - group[0].first_row, placed.stop_row - group[0].first_row)
            _store_series(job, placed, found, own)
    vectors = [features.vectors[quantity.name] for features in found for quantity in VECTORS]
    record = {
        "summaries": np.array(summaries),
        "vectors": np.concatenate(vectors),
        "sizes": np.array(list(map(len, vectors))),
    }
    job.store.write(key, record)


def _store_series(job: Job, placed: Placed, found: list[TrackFeatures], own: slice) -> None:
    """`own` are the partition's rows in its one long track, or else cover the whole of each of its tracks."""
    dataset, key = job.layout.timeseries, placed.partition.key("series")
    table = np.empty((placed.partition.size, len(dataset.columns)), "<f4")
    table[:, : len(ROW_LABELS)] = job.store.read_rows(placed.partition.key("frames"), "labels")
    for column, name in enumerate(SERIES_NAMES, len(ROW_LABELS)):
        table[:, column] = np.concatenate([features.series[name][own] for features in found])
    job.store.write(key, {dataset.path: pack_rows(dataset, table.view(dataset.dtype)[:, 0], placed.first_row)})


def with_followers(group: list[Placed], piece_rows: int) -> Iterator[list[Placed]]:
    """Each partition of a group, and after it those that a piece which starts in it may reach."""
    for index, placed in enumerate(group):
        end = placed.stop_row + piece_rows
        yield list(itertools.takewhile(lambda other: other.first_row < end, group[index:]))  # noqa: B023 (used at once)


def describe_pieces(job: Job, group: list[Placed]) -> None:
    """Store the record `pieces`, with the summaries of those that start in the first of these partitions."""
    placed, fps = group[0], job.recording.fps
    if placed.partition.key("pieces") in job.store:
        return
    stored, summaries = StoredFrames(job, group), []
    for track in placed.partition.tracks(job.store) if job.piece_rows > too_few_skeletons(fps) else ():
        for start, stop in piece_bounds(_size(track), job.piece_rows):
            if not placed.first_row <= track["first_row"] + start < placed.stop_row:
                continue
            stop_if_cancelled()
            with scratch_workspace(job.store.path, job.partition_rows) as workspace:
                frames = stored.rows(track["first_row"] + start, track["first_row"] + stop, workspace)
                skeletons = count_known(workspace.map(lambda rows: rows[:, SHAPE["length"]], frames.shapes), workspace)
                if skeletons > too_few_skeletons(fps) and skeletons / (stop - start) >= job.least_piece_share:
                    features = track_features(frames, fps, job.ventral_sign, workspace)
                    summaries.append(_summary(features, track, start, workspace))
    job.store.write(
        placed.partition.key("pieces"), {"summaries": np.array(summaries, "<f4").reshape(-1, *_SUMMARY_SHAPE)}
    )


def _size(track: np.void) -> int:
    return int(track["last"] - track["first"] + 1)


def _summary(features: TrackFeatures, track: np.void, start: int, workspace: Workspace) -> np.ndarray:
    """Of a track, or of its piece from row `start` on."""
    summary = np.empty(_SUMMARY_SHAPE, "<f4")
    labels = track["track"], len(features.series["length"]), features.skeletons, track["first"] + start
    summary[:, : len(labels)], summary[:, len(labels) :] = labels, summarise_track(features, workspace)
    return summary
