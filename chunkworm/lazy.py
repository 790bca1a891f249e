"""The tracking steps on Dask collections.

They compute nothing until you ask, write no file and estimate no parameter. The chunks and the scheduler change no
result. They find worms by thresholds, so they refuse parameters that ask for the detector or for wells.

Examples
--------
>>> import chunkworm
>>> from chunkworm import lazy
>>> masked = lazy.mask_frames(chunkworm.open_video("plate.mp4"))
>>> tracks = lazy.link_blobs(lazy.find_blobs(masked))
>>> rows, skeletons = lazy.skeletonize(masked, tracks)
>>> skeletons.compute().shape
(300, 49, 2)
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params, has_wells, uses_detector, with_automatic_values
from chunkworm.engine.graphs import GraphBuilder
from chunkworm.tracking.linking.trajectories import smoothing_reach
from chunkworm.tracking.masking.background import sample_frames, stored_interval, subtracts_for_mask
from chunkworm.tracking.stages import lazy_tasks as tasks
from chunkworm.tracking.tables import BLOB
from chunkworm.video.dask_arrays import CHUNK_BYTES, origin_of
from chunkworm.video.stacks import ArrayVideo
from chunkworm.video.timestamps import resolve_timing
from chunkworm.workflow.sources import identify

__all__ = ["find_blobs", "link_blobs", "mask_frames", "skeletonize"]


def mask_frames(video: da.Array, params: Params | None = None) -> da.Array:
    """Set everything but the worms and their surroundings to 0, as in the masked video of a run.

    Parameters
    ----------
    video : dask.array.Array
        Grey levels, uint8 of shape (frames, height, width), such as `open_video` gives.
    params : Params, optional
        The parameters. Those that you leave out have their defaults.

    Returns
    -------
    dask.array.Array
        The masked frames, uint8 of the same shape. Groups of `compression_buff` frames share a mask, so the chunks
        are widened to hold whole groups.

    Examples
    --------
    >>> import chunkworm
    >>> masked = chunkworm.lazy.mask_frames(chunkworm.open_video("plate.mp4", chunk_frames=40))
    >>> masked.chunks[0]  # groups of 25 frames
    (50, 50, 25, 25)
    """
    blocks = _Blocks(video, params)
    graph = GraphBuilder(blocks.frames, blocks.params)
    backgrounds = blocks.backgrounds(graph, video, 1) if subtracts_for_mask(blocks.params) else blocks.no_backgrounds
    keys = graph.map("masking", functools.partial(tasks.mask_block, blocks.params), blocks.keys, backgrounds, axes=3)
    return graph.array(keys, blocks.frames.chunks, np.uint8)


def find_blobs(masked: da.Array, params: Params | None = None, *, video: da.Array | None = None) -> dd.DataFrame:
    """Find and measure the objects in masked frames.

    Parameters
    ----------
    masked : dask.array.Array
        Frames from `lazy.mask_frames`, uint8 of shape (frames, height, width).
    params : Params, optional
        The parameters. Those that you leave out have their defaults.
    video : dask.array.Array, optional
        The frames from before masking. They are needed only with `is_full_bgnd_subtraction`, for the background.

    Returns
    -------
    dask.dataframe.DataFrame
        One row for each object in each frame, with the measured columns of `/plate_worms`, in pixels.
        `frame_number` counts from the first frame of the array, and is also the index.

    Examples
    --------
    >>> import chunkworm
    >>> masked = chunkworm.lazy.mask_frames(chunkworm.open_video("plate.mp4")[:3])
    >>> chunkworm.lazy.find_blobs(masked).compute()["frame_number"].tolist()
    [0, 0, 1, 1, 2, 2]
    """
    blocks = _Blocks(masked, params)
    graph = GraphBuilder(blocks.frames, blocks.params, video)
    find = functools.partial(tasks.block_blobs, blocks.params)
    keys = graph.map("finding_blobs", find, blocks.bounds[:-1], blocks.patches(graph, video))
    return graph.table(keys, tasks.to_table(np.empty(0, BLOB), tasks.MEASURED_NAMES), blocks.divisions)


def link_blobs(blobs: dd.DataFrame, params: Params | None = None) -> dd.DataFrame:
    """Link the blobs of successive frames into tracks.

    Parameters
    ----------
    blobs : dask.dataframe.DataFrame
        The table from `lazy.find_blobs`. You may filter its rows, and partition it in any way that keeps the order
        of the frames.
    params : Params, optional
        The parameters. Those that you leave out have their defaults.

    Returns
    -------
    dask.dataframe.DataFrame
        The same rows in order of frame, with all columns of `/plate_worms`. `worm_index_blob` is the unbroken track,
        and `worm_index_joined` is the track after short gaps are bridged. `rejection` is 0 where a track is kept.

    Examples
    --------
    >>> import chunkworm
    >>> from chunkworm import lazy
    >>> blobs = lazy.find_blobs(lazy.mask_frames(chunkworm.open_video("plate.mp4")[:25]))
    >>> tracks = lazy.link_blobs(blobs[blobs["area"] > 100]).compute()
    >>> tracks.groupby("worm_index_joined").size().to_dict()
    {1: 25, 2: 25}
    """
    blobs, params = _checked_table(blobs, tasks.MEASURED_NAMES, "find_blobs"), _checked_params(params)
    has_whole_frames = blobs.known_divisions and blobs.index.name == tasks.INDEX
    graph = GraphBuilder(blobs, params)
    tables = graph.partitions(blobs)
    may_go_on = [not has_whole_frames] * (len(tables) - 1) + [False]
    seams = [graph.add("seams", 0, tasks.start_seam)]
    for index, table in enumerate(tables[:-1]):
        seams.append(graph.add("seams", index + 1, tasks.next_seam, may_go_on[index], seams[-1], table))
    linked = graph.map("linking", functools.partial(tasks.link_partition, params), may_go_on, seams, tables)
    summaries = graph.map("track_summaries", tasks.without_blobs, linked)
    labels = graph.add("stitching", 0, functools.partial(tasks.stitch, params), summaries)
    keys = graph.map("tracks", tasks.label_partition, range(len(linked)), linked, [labels] * len(linked))
    meta = tasks.to_table(np.empty(0, BLOB), tasks.BLOB_NAMES)
    return graph.table(keys, meta, blobs.divisions if has_whole_frames else None)


def skeletonize(
    masked: da.Array, tracks: dd.DataFrame, params: Params | None = None, *, video: da.Array | None = None
) -> tuple[dd.DataFrame, da.Array]:
    """Find the skeleton of each kept track in each of its frames.

    Either end may come first. To tell head from tail, filter by size or fit overlaps, use `chunkworm.run`.

    Parameters
    ----------
    masked : dask.array.Array
        Frames from `lazy.mask_frames`, uint8 of shape (frames, height, width).
    tracks : dask.dataframe.DataFrame
        The table from `lazy.link_blobs`.
    params : Params, optional
        The parameters. Those that you leave out have their defaults.
    video : dask.array.Array, optional
        The frames from before masking. They are needed only with `is_full_bgnd_subtraction`, for the background.

    Returns
    -------
    rows : dask.dataframe.DataFrame
        One row for each frame and track, in that order, with the position and size in pixels. `skel_outliers_flag`
        is 0 if the outline passed the shape tests.
    skeletons : dask.array.Array
        The skeleton of each row, as x, y in pixels, float32 of shape (rows, points, 2). It is NaN where there is none.
        The number of rows is unknown until they are computed.

    Examples
    --------
    >>> import chunkworm
    >>> from chunkworm import lazy
    >>> masked = lazy.mask_frames(chunkworm.open_video("plate.mp4")[:25])
    >>> rows, skeletons = lazy.skeletonize(masked, lazy.link_blobs(lazy.find_blobs(masked)))
    >>> round(float(rows.compute()["skeleton_length"].median()), -1)  # pixels
    60.0
    """
    blocks, tracks = _Blocks(masked, params), _checked_table(tracks, tasks.BLOB_NAMES, "link_blobs")
    graph = GraphBuilder(blocks.frames, blocks.params, video, tracks)
    by_block = tracks.set_index("frame_number", drop=False, divisions=blocks.divisions, shuffle_method="tasks")
    blobs = graph.map("kept_blobs", tasks.kept_blobs, graph.partitions(by_block))
    pieces = graph.map("track_pieces", tasks.unbroken_pieces, blobs)
    spans = graph.add("track_spans", 0, functools.partial(tasks.all_spans, blocks.params), pieces)
    reach, measured = smoothing_reach(blocks.fps), []
    for index, (patches, frames) in enumerate(zip(blocks.patches(graph, video), blocks.ranges, strict=True)):
        first, end = np.searchsorted(blocks.bounds, [max(0, frames.start - reach), frames.stop - 1 + reach], "right")
        measure = functools.partial(tasks.measure_block, blocks.params, blocks.fps, frames, blocks.frames.shape[1:])
        measured.append(graph.add("finding_skeletons", index, measure, patches, blobs[first - 1 : end], spans))
    rows = graph.map("skeleton_rows", operator.itemgetter(0), measured)
    skeletons = graph.map("skeletons", operator.itemgetter(1), measured, axes=3)
    chunks = ((np.nan,) * len(rows), (blocks.params.resampling_N,), (2,))
    return graph.table(rows, tasks.skeleton_table(), blocks.divisions), graph.array(skeletons, chunks, np.float32)


class _Blocks:
    """Frames in chunks of whole groups, and the parameters completed as a run of these frames would."""

    def __init__(self, frames: Any, params: Params | None) -> None:
        frames, params = _checked_frames(frames), _checked_params(params)
        if (origin := origin_of(frames)) and origin[0].is_masked:
            params = identify(origin[0].path).completed(params)
        self.fps = resolve_timing(ArrayVideo(Path("The array"), frames), params).fps
        self.params = with_automatic_values(params, self.fps)
        group = self.params.compression_buff
        ends = np.minimum(-(-np.cumsum(frames.chunks[0]) // group) * group, len(frames))
        self.bounds: list[int] = np.unique([0, *ends]).tolist()
        self.ranges = list(itertools.starmap(range, itertools.pairwise(self.bounds)))
        self.divisions = [*self.bounds[:-1], len(frames) - 1]
        self.frames = frames.rechunk((tuple(map(len, self.ranges)), -1, -1))
        self.keys = [(self.frames.name, index, 0, 0) for index in range(len(self.ranges))]
        self.no_backgrounds: list[list[Any]] = [[] for _ in self.keys]

    def backgrounds(self, graph: GraphBuilder, video: Any, interval: int) -> list[list[Any]]:
        """The key of each group's background, block by block. It is renewed every `interval` frames."""
        video, count, group = _checked_frames(video), len(self.frames), self.params.compression_buff
        if video.shape != self.frames.shape:
            raise UsageError(f"video has the shape {video.shape}, unlike the masked frames, {self.frames.shape}.")
        windows = [sample_frames(first // interval * interval, count, self.params) for first in range(0, count, group)]
        numbers = sorted(set().union(*windows))
        samples = graph.include(video[numbers].rechunk((1, -1, -1)))
        places = {number: (samples.name, index, 0, 0) for index, number in enumerate(numbers)}
        combine: Callable[..., Any] = functools.partial(tasks.background_of, self.params)
        keys = {each: graph.add("background", each.start, combine, *map(places.get, each)) for each in set(windows)}
        return [[keys[windows[first // group]] for first in frames[::group]] for frames in self.ranges]

    def patches(self, graph: GraphBuilder, video: da.Array | None) -> list[Any]:
        """Their keys are the same for blobs and skeletons, so that both together decode the frames once."""
        own, backgrounds = GraphBuilder(self.frames, self.params, video), self.no_backgrounds
        if self.params.is_full_bgnd_subtraction:
            if video is None:
                raise UsageError("is_full_bgnd_subtraction needs the frames from before masking. Give them as video=.")
            backgrounds = self.backgrounds(own, video, stored_interval(len(self.frames), self.params))
        keys = own.map("patches", functools.partial(tasks.cut_block, self.params), self.keys, backgrounds)
        graph.include(own.array(keys, ((1,) * len(keys),), object))
        return keys


def _checked_frames(frames: Any) -> da.Array:
    shape, dtype = getattr(frames, "shape", ()), getattr(frames, "dtype", type(frames).__name__)
    if dtype != np.uint8 or len(shape) != 3 or not all(size > 0 for size in shape):
        raise UsageError(
            f"The frames are {dtype} of shape {shape}, but should be uint8 grey levels, (frames, height, width), "
            "as open_video gives them."
        )
    if isinstance(frames, da.Array):
        return frames
    return da.from_array(frames, (max(1, CHUNK_BYTES // math.prod(shape[1:])), -1, -1))


def _checked_params(params: Params | None) -> Params:
    if not isinstance(params := params or Params(), Params):
        raise UsageError(f"params is a {type(params).__name__}. Give a chunkworm.Params.")
    if uses_detector(params):
        raise UsageError("The lazy steps find worms by thresholds. Set detector_widths to (), or use chunkworm.run.")
    if has_wells(params):
        raise UsageError("The lazy steps do not look for wells. Crop the array to one well, or use chunkworm.run.")
    return params


def _checked_table(table: Any, names: Sequence[str], maker: str) -> dd.DataFrame:
    if missing := [name for name in names if name not in getattr(table, "columns", ())]:
        raise UsageError(f"The table has no column {missing[0]}. Give the one that {maker} returns.")
    return dd.from_pandas(table, npartitions=1, sort=False) if isinstance(table, pd.DataFrame) else table
