"""The tasks that follow whole tracks, and pieces of them, through time and take their statistics."""

import bisect
from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import Workspace
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.openworm.catalogue import STATISTICS, VECTORS, summary_features
from chunkworm.features.openworm.files.layout import ROW_LABELS, SUMMARY_LABELS
from chunkworm.features.openworm.frames import SHAPE
from chunkworm.features.openworm.stages.header import HEADER
from chunkworm.features.openworm.stages.measure import POSTURES, StoredFrames
from chunkworm.features.openworm.stages.plan import TRACKS
from chunkworm.features.openworm.summary import summarise_track
from chunkworm.features.openworm.track import (
    SERIES_NAMES,
    TrackFeatures,
    piece_bounds,
    too_few_skeletons,
    track_features,
)
from chunkworm.features.stages import (
    PARTITION_ROWS,
    TrackRows,
    by_track,
)
from chunkworm.features.tierpsy.events import count_known
from chunkworm.formats.datasets import pack_rows

_SUMMARY_SHAPE = (len(STATISTICS), len(SUMMARY_LABELS) + len(summary_features()))


def _describe_tracks(context: Context, group: list[TrackRows]) -> Arrays:
    """Each partition gets a record of its time series. The first's also has the summaries, and the vectors."""
    header, stored, tracks = context[HEADER], StoredFrames(context, group), group[0].tracks(context.store_of(TRACKS))
    with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
        found, summaries = [], []
        for track in tracks:
            stop_if_cancelled()
            frames = stored.rows(track["first_row"], track["first_row"] + _size(track), workspace)
            found.append(track_features(frames, header.recording.fps, header.ventral_sign, workspace))
            summaries.append(_summary(found[-1], track, 0, workspace))
        record = _pack_series(context, group[0], found, group[0].first_row)
        for partition in group[1:]:
            context.store.write(partition.number, _pack_series(context, partition, found, group[0].first_row))
    vectors = [features.vectors[quantity.name] for features in found for quantity in VECTORS]
    sizes = np.array(list(map(len, vectors)))
    return record | {"summaries": np.array(summaries), "vectors": np.concatenate(vectors), "sizes": sizes}


def _pack_series(
    context: Context, partition: TrackRows, found: list[TrackFeatures], first_row: int
) -> dict[str, np.ndarray]:
    """`found` are the features of its whole tracks, or of its one long track, which starts at `first_row`."""
    dataset, own = (
        context[HEADER].layout.timeseries,
        slice(partition.first_row - first_row, partition.stop_row - first_row),
    )
    table = np.empty((partition.size, len(dataset.columns)), "<f4")
    table[:, : len(ROW_LABELS)] = context.store_of(POSTURES).read_rows(partition.number, "labels")
    for column, name in enumerate(SERIES_NAMES, len(ROW_LABELS)):
        table[:, column] = np.concatenate([features.series[name][own] for features in found])
    return {dataset.path: pack_rows(dataset, table.view(dataset.dtype)[:, 0], partition.first_row)}


def _plan_pieces(driver: Driver) -> Iterator[Partition]:
    """Each partition, and after it those of its track that a piece which starts in it may reach."""
    for _, _, group in by_track(driver[TRACKS]):
        first_rows = [partition.first_row for partition in group]
        for index, partition in enumerate(group):
            stop = bisect.bisect_left(first_rows, partition.stop_row + driver[HEADER].piece_rows)
            yield Partition(partition.number, partition.size, group[index:stop])


def _describe_pieces(context: Context, group: list[TrackRows]) -> Arrays:
    """The summaries of the pieces that start in the first of these partitions."""
    header, partition, stored, summaries = context[HEADER], group[0], StoredFrames(context, group), []
    fps, least_share = header.recording.fps, context.params.filt_bad_seg_thresh
    for track in partition.tracks(context.store_of(TRACKS)) if header.piece_rows > too_few_skeletons(fps) else ():
        for start, stop in piece_bounds(_size(track), header.piece_rows):
            if not partition.first_row <= track["first_row"] + start < partition.stop_row:
                continue
            stop_if_cancelled()
            with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
                frames = stored.rows(track["first_row"] + start, track["first_row"] + stop, workspace)
                skeletons = count_known(workspace.map(lambda rows: rows[:, SHAPE["length"]], frames.shapes), workspace)
                if skeletons > too_few_skeletons(fps) and skeletons / (stop - start) >= least_share:
                    features = track_features(frames, fps, header.ventral_sign, workspace)
                    summaries.append(_summary(features, track, start, workspace))
    return {"summaries": np.array(summaries, "<f4").reshape(-1, *_SUMMARY_SHAPE)}


def _size(track: np.void) -> int:
    return int(track["last"] - track["first"] + 1)


def _summary(features: TrackFeatures, track: np.void, start: int, workspace: Workspace) -> np.ndarray:
    """Of a track, or of its piece from row `start` on."""
    summary = np.empty(_SUMMARY_SHAPE, "<f4")
    labels = track["track"], len(features.series["length"]), features.skeletons, track["first"] + start
    summary[:, : len(labels)], summary[:, len(labels) :] = labels, summarise_track(features, workspace)
    return summary


DESCRIBED_TRACKS = Stage(
    "describing tracks",
    inputs=(POSTURES,),
    partition=lambda driver: by_track(driver[TRACKS]),
    task=_describe_tracks,
    result=lambda driver: [partition.work for partition in driver.partitions],
)
DESCRIBED_PIECES: Stage[None] = Stage(
    "describing pieces", (POSTURES,), ("filt_bad_seg_thresh",), partition=_plan_pieces, task=_describe_pieces
)
