"""The tasks that follow tracks, and pieces of them, through time.

Short tracks are described whole. Of a long one, only what must go through its rows in order is: the partitions then
add the rest, and its summary is shared out by columns.
"""

import bisect
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from chunkworm.core.blocks import Series, Workspace, block_bounds
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays, WorkStore
from chunkworm.engine.stored_rows import StoredRows
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.openworm.catalogue import STATISTICS, TIME_SERIES, VECTORS, summary_features
from chunkworm.features.openworm.crawling import crawling, crawling_reach, foraging
from chunkworm.features.openworm.files.layout import ROW_LABELS, SUMMARY_LABELS
from chunkworm.features.openworm.frames import SHAPE, FrameMeasures
from chunkworm.features.openworm.path import dwelling_times
from chunkworm.features.openworm.stages.header import HEADER
from chunkworm.features.openworm.stages.plan import TRACKS
from chunkworm.features.openworm.stages.postures import POSTURES
from chunkworm.features.openworm.summary import joined_summary, series_statistics, summarise_track
from chunkworm.features.openworm.track import (
    SERIES_NAMES,
    TrackFeatures,
    body_means,
    follow_motion,
    piece_bounds,
    series_of_rows,
    too_few_skeletons,
    track_features,
)
from chunkworm.features.stages import PARTITION_ROWS, TrackRows, by_track
from chunkworm.features.tierpsy.events import count_known
from chunkworm.formats.datasets import pack_rows

_SUMMARY_SHAPE = (len(STATISTICS), len(SUMMARY_LABELS) + len(summary_features()))
_MOTION, _FORAGING, _DWELLING = _COURSE_NAMES = ("motion", "foraging", "dwelling")
_COLUMN_GROUPS = tuple(itertools.starmap(range, block_bounds(len(TIME_SERIES), 8)))
Vectors = Mapping[str, np.ndarray]


class _Share(NamedTuple):
    """A partition, among those of its track that it may need."""

    rows: TrackRows
    near: list[TrackRows]
    long_track: int | None
    """The number of the first partition of its track, if that has several."""


def _stored(store: WorkStore, group: list[TrackRows]) -> StoredRows:
    return StoredRows(store, group[0].number, [*(rows.first_row for rows in group), group[-1].stop_row])


def _frames(context: Context, group: list[TrackRows], start: int, stop: int) -> FrameMeasures[Any]:
    """These rows of the output. They are read at once if they are few."""
    stored, first = _stored(context.store_of(POSTURES), group), group[0].first_row
    members = [stored.member(name).part(start - first, stop - first) for name in FrameMeasures._fields]
    return FrameMeasures(*(each[:] if stop - start <= context[PARTITION_ROWS] else each for each in members))


def _long_tracks(driver: Driver) -> list[list[TrackRows]]:
    return [group for _, _, group in by_track(driver[TRACKS]) if len(group) > 1]


def _plan_courses(driver: Driver) -> Iterator[Partition]:
    for course, group in itertools.product(_COURSE_NAMES, _long_tracks(driver)):
        size = (group[-1].stop_row - group[0].first_row) // len(_COURSE_NAMES)
        yield Partition(f"{course}-{group[0].number}", size, (course, group))


def _follow_course(context: Context, work: tuple[str, list[TrackRows]]) -> Arrays:
    """The record has its vectors. Its series go into a section, with a record for each partition."""
    (course, group), header = work, context[HEADER]
    first, fps, sign = group[0].first_row, float(header.recording.fps), float(header.ventral_sign)
    frames = _frames(context, group, first, group[-1].stop_row)
    series, vectors = dict[str, Series](), dict[str, np.ndarray]()
    with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
        if course == _MOTION:
            motion, vectors = follow_motion(frames, fps, sign, workspace)
            series = motion._asdict()
        elif course == _FORAGING:
            series = {"swings": foraging(frames.noses, fps, sign, workspace)}
        else:
            centre, width, skeletons = body_means(frames, workspace)
            vectors = dwelling_times(workspace.read(frames.skeletons), width, fps)
            vectors |= {"centre": centre, "skeletons": np.array([skeletons])}
        for rows in group if series else ():
            own = slice(rows.first_row - first, rows.stop_row - first)
            context.store.section(course).write(rows.number, {name: each[own] for name, each in series.items()})
    return vectors


def _plan(driver: Driver) -> Iterator[Partition]:
    """A task may need the rows within reach of a crawling window, and those of a piece that starts in its own."""
    header = driver[HEADER]
    reach = crawling_reach(header.recording.fps)
    for _, _, group in by_track(driver[TRACKS]):
        first_rows = [rows.first_row for rows in group]
        for rows in group:
            start = max(0, bisect.bisect_right(first_rows, rows.first_row - reach) - 1)
            stop = bisect.bisect_left(first_rows, rows.stop_row + max(reach, header.piece_rows))
            long_track = group[0].number if len(group) > 1 else None
            yield Partition(rows.number, rows.size, _Share(rows, group[start:stop], long_track))


def _describe(context: Context, share: _Share) -> Arrays:
    """The packed time series, and the summaries of the `pieces`.

    Of whole tracks, also their summaries and vectors. Of a long one, the `series` by column.
    """
    rows, dataset = share.rows, context[HEADER].layout.timeseries
    table = np.empty((rows.size, len(dataset.columns)), "<f4")
    table[:, : len(ROW_LABELS)] = context.store_of(POSTURES).read_rows(rows.number, "labels")
    series, pieces = table[:, len(ROW_LABELS) :], np.array(list(_summaries_of_pieces(context, share)), "<f4")
    if share.long_track is None:
        record = _describe_whole(context, rows, series)
    else:
        series[:] = _series_of_part(context, share)
        record = {"series": series.T}
    packed = pack_rows(dataset, table.view(dataset.dtype)[:, 0], rows.first_row)
    return {**record, dataset.path: packed, "pieces": pieces.reshape(-1, *_SUMMARY_SHAPE)}


def _describe_whole(context: Context, rows: TrackRows, series: np.ndarray) -> Arrays:
    """Fills `series`."""
    header, workspace, summaries, vectors = context[HEADER], Workspace(context[PARTITION_ROWS]), [], []
    stored = _frames(context, [rows], rows.first_row, rows.stop_row)
    for track in rows.tracks(context.store_of(TRACKS)):
        stop_if_cancelled()
        start = track["first_row"] - rows.first_row
        own = slice(start, start + _size(track))
        frames = FrameMeasures(*(each[own] for each in stored))
        found = track_features(frames, header.recording.fps, header.ventral_sign, workspace)
        series[own] = np.column_stack([each[:] for each in found.series.values()])
        summaries.append(_summary(found, track, 0, workspace))
        vectors += [found.vectors[quantity.name] for quantity in VECTORS]
    return {"summaries": np.array(summaries), "vectors": vectors, "sizes": np.array(list(map(len, vectors)))}


def _series_of_part(context: Context, share: _Share) -> np.ndarray:
    (rows, near, long_track), fps, store = share, float(context[HEADER].recording.fps), context.store_of(_COURSES)
    motion, reach = _stored(store.section(_MOTION), near), crawling_reach(fps)
    start, stop = rows.first_row - near[0].first_row, rows.stop_row - near[0].first_row
    around = slice(max(0, start - reach), stop + reach)
    bends, modes = motion.member("bends")[around], motion.member("modes")[around]
    own = slice(start - around.start, stop - around.start)
    waves = crawling(bends, modes, fps, Workspace(len(modes)))[own]
    frames, centre = (
        context.store_of(POSTURES).record(rows.number),
        store.read_rows(f"{_DWELLING}-{long_track}", "centre"),
    )
    moves, swings = motion.member("moves")[start:stop], store.section(_FORAGING).read_rows(rows.number, "swings")
    return series_of_rows(frames["shapes"], frames["centres"] - centre, modes[own], moves, swings, waves)


def _summaries_of_pieces(context: Context, share: _Share) -> Iterator[np.ndarray]:
    """Of those that start in this partition."""
    header, rows = context[HEADER], share.rows
    fps, least_share = header.recording.fps, context.params.filt_bad_seg_thresh
    for track in rows.tracks(context.store_of(TRACKS)) if header.piece_rows > too_few_skeletons(fps) else ():
        for start, stop in piece_bounds(_size(track), header.piece_rows):
            if not rows.first_row <= track["first_row"] + start < rows.stop_row:
                continue
            stop_if_cancelled()
            with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
                frames = _frames(context, share.near, track["first_row"] + start, track["first_row"] + stop)
                skeletons = count_known(workspace.map(lambda each: each[:, SHAPE["length"]], frames.shapes), workspace)
                if skeletons > too_few_skeletons(fps) and skeletons / (stop - start) >= least_share:
                    yield _summary(track_features(frames, fps, header.ventral_sign, workspace), track, start, workspace)


def _size(track: np.void) -> int:
    return int(track["last"] - track["first"] + 1)


def _summary(features: TrackFeatures, track: np.void, start: int, workspace: Workspace) -> np.ndarray:
    """Of a track, or of its piece from row `start` on."""
    rows = len(features.series["length"])
    return _labelled(summarise_track(features, workspace), track, start, rows, features.skeletons)


def _labelled(statistics: np.ndarray, track: np.void, start: int, rows: int, skeletons: int) -> np.ndarray:
    summary, labels = np.empty(_SUMMARY_SHAPE, "<f4"), (track["track"], rows, skeletons, track["first"] + start)
    summary[:, : len(labels)], summary[:, len(labels) :] = labels, statistics
    return summary


def _plan_columns(driver: Driver) -> Iterator[Partition]:
    for group, columns in itertools.product(_long_tracks(driver), _COLUMN_GROUPS):
        yield Partition(f"{group[0].number}-{columns.start}", len(columns), (group, columns))


def _summarise_columns(context: Context, work: tuple[list[TrackRows], range]) -> Arrays:
    stored = _stored(context.store_of(DESCRIBED), work[0])
    series: Any = {name: stored.column("series", index) for index, name in enumerate(SERIES_NAMES)}
    return {"statistics": series_statistics(series, work[1], Workspace(context[PARTITION_ROWS]))}


def read_descriptions(context: Context, group: list[TrackRows]) -> tuple[np.ndarray, list[Vectors]]:
    """The summaries and the vectors of a partition's whole tracks, or of the long track that has these partitions."""
    number = group[0].number
    if len(group) == 1:
        record = context.store_of(DESCRIBED).record(number)
        pieces = iter(np.split(record["vectors"], record["sizes"].cumsum()))
        summaries = record["summaries"]
        return summaries, [{quantity.name: next(pieces) for quantity in VECTORS} for _ in summaries]
    courses, track = context.store_of(_COURSES), group[0].tracks(context.store_of(TRACKS))[0]
    found = courses.read(f"{_MOTION}-{number}") | courses.read(f"{_DWELLING}-{number}")
    vectors = {quantity.name: found[quantity.name] for quantity in VECTORS}
    parts = [context.store_of(SUMMARISED).read_rows(f"{number}-{each.start}", "statistics") for each in _COLUMN_GROUPS]
    statistics = joined_summary(np.concatenate(parts), vectors)
    return _labelled(statistics, track, 0, _size(track), found["skeletons"][0])[None], [vectors]


_COURSES: Stage[None] = Stage("following long tracks", (POSTURES,), partition=_plan_courses, task=_follow_course)
DESCRIBED: Stage[None] = Stage(
    "describing tracks", (_COURSES,), ("filt_bad_seg_thresh",), partition=_plan, task=_describe, per_task=2
)
SUMMARISED: Stage[None] = Stage(
    "summarising long tracks", (DESCRIBED,), partition=_plan_columns, task=_summarise_columns, unit="columns"
)
