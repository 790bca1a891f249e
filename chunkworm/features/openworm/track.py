"""All features of one track, or of a piece that is treated as one."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.features.openworm.catalogue import EVENT_KINDS, MOTION_MODES, TIME_SERIES, TURNS, WIDTH_REGIONS
from chunkworm.features.openworm.crawling import crawling, foraging
from chunkworm.features.openworm.events import (
    describe_events,
    find_bouts,
    find_coils,
    find_turns,
    motion_modes,
    travel_sums,
)
from chunkworm.features.openworm.frames import SHAPE, FrameMeasures
from chunkworm.features.openworm.path import PATH_CURVATURE, dwelling_times, velocities
from chunkworm.features.openworm.streams import column_means, fill_gaps
from chunkworm.features.series import narrowed

SERIES_NAMES = tuple(quantity.name for quantity in (MOTION_MODES, *TIME_SERIES))
_SHORTEST_TRACK_S = 4
_WIDTHS = [SHAPE[f"{region}_width"] for region in WIDTH_REGIONS]


class TrackFeatures(NamedTuple):
    """float32 `series` by the names in `SERIES_NAMES`, and float64 `vectors` by those in `VECTORS`."""

    series: dict[str, Series]
    vectors: dict[str, np.ndarray]
    skeletons: int


class Motion(NamedTuple):
    modes: Series
    bends: Series
    """With their gaps filled."""
    moves: Series
    """The `velocities`."""


def too_few_skeletons(fps: float) -> int:
    """A track, or a piece of one, needs more than this many."""
    return round(_SHORTEST_TRACK_S * fps)


def piece_bounds(rows: int, piece_rows: int) -> list[tuple[int, int]]:
    """Whole pieces in the middle of a track, and half of what is left at each end."""
    cuts = [0, *range(rows % piece_rows // 2, rows, piece_rows), rows]
    return [(start, stop) for start, stop in itertools.pairwise(cuts) if start < stop]


def track_features(
    frames: FrameMeasures[Any], fps: float, ventral_sign: float = 1.0, workspace: Workspace | None = None
) -> TrackFeatures:
    """`frames` are at least one, with none left out."""
    fps, ventral_sign, workspace = float(fps), float(ventral_sign), workspace or Workspace()
    rows = len(frames.shapes)
    centre, width, skeletons = body_means(frames, workspace)
    (modes, bends, moves), vectors = follow_motion(frames, fps, ventral_sign, workspace)
    swings, waves = foraging(frames.noses, fps, ventral_sign, workspace), crawling(bends, modes, fps, workspace)
    series = {name: workspace.empty(rows, (), np.float32) for name in SERIES_NAMES}
    for own in itertools.starmap(slice, workspace.blocks(rows)):
        offsets = frames.centres[own] - centre
        block = series_of_rows(frames.shapes[own], offsets, modes[own], moves[own], swings[own], waves[own])
        for column, values in zip(series.values(), block.T, strict=True):
            column[own] = values
    return TrackFeatures(series, dwelling_times(workspace.read(frames.skeletons), width, fps) | vectors, skeletons)


def body_means(frames: FrameMeasures[Any], workspace: Workspace) -> tuple[np.ndarray, float, int]:
    """The mean of the body's centres, its mean width, and the number of skeletons."""
    pairs = zip(workspace.read(frames.centres), workspace.read(frames.shapes), strict=True)
    means, counts = column_means(np.hstack([centres, shapes[:, _WIDTHS]]) for centres, shapes in pairs)
    return means[:2], float(means[2:].mean()), int(counts[0])


def follow_motion(
    frames: FrameMeasures[Any], fps: float, ventral_sign: float, workspace: Workspace
) -> tuple[Motion, dict[str, np.ndarray]]:
    """Also gives the vectors of the events."""
    rows = len(frames.shapes)
    lengths = fill_gaps(workspace.map(lambda block: block[:, SHAPE["length"]], frames.shapes), workspace)
    bends = fill_gaps(frames.bends, workspace)
    moves = velocities(frames.parts, fps, ventral_sign, workspace)
    travel = travel_sums(moves, lengths, fps, workspace)
    events = find_bouts(moves, lengths, travel, fps, workspace)
    modes = workspace.collect(rows, (motion_modes(events, *bounds) for bounds in workspace.blocks(rows)))
    events |= dict(zip(TURNS, find_turns(frames.shapes, bends, fps, workspace), strict=True))
    events["coils"] = find_coils(frames.is_coiled, fps, workspace)
    vectors: dict[str, np.ndarray] = {}
    for kind in EVENT_KINDS:
        vectors |= describe_events(kind, events[kind], travel, fps, workspace)
    return Motion(modes, bends, moves), vectors


def series_of_rows(
    shapes: np.ndarray, offsets: np.ndarray, modes: np.ndarray, moves: np.ndarray, swings: np.ndarray, waves: np.ndarray
) -> np.ndarray:
    """float32 (rows, `SERIES_NAMES`). `offsets` are the body's centres less their mean."""
    rates, curvature = np.hsplit(moves, [PATH_CURVATURE])
    ranges = np.sqrt(np.square(offsets).sum(axis=1))
    return narrowed(np.column_stack([modes, shapes, rates, swings, waves, ranges, curvature]))
