"""STAGE_ALIGMENT: finds the stage's moves in the stored patches, per block, and aligns them with the log."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.engine.progress import Reporter
from chunkworm.engine.stage import Context, Driver, Partition, Stage, nothing
from chunkworm.engine.store import Arrays
from chunkworm.formats.hdf5_writer import Hdf5Writer, set_attributes
from chunkworm.formats.nodes import STAGE_GROUP, STAGE_VEC
from chunkworm.rigs.moving_stage.alignment import Alignment, Mismatch, align_stage
from chunkworm.rigs.moving_stage.files import FRAME_DIFFS, IS_STAGE_MOVE, MovingStageRecord
from chunkworm.rigs.moving_stage.motion import (
    SEEN_MOVE,
    Cutout,
    cut_out,
    difference_variance,
    find_changes,
    measure_move,
)
from chunkworm.rigs.moving_stage.stages.records import MOVING_STAGE
from chunkworm.tracking.masking.patches import paste
from chunkworm.tracking.stages.masking import MASKING, part_starts
from chunkworm.tracking.stages.patches import STORED_PATCHES, StoredPatches
from chunkworm.tracking.stages.timing import TIMING, VIDEO_INFO


class StageTrack(NamedTuple):
    variances: np.ndarray
    positions: np.ndarray
    failure: str
    """Why there is no alignment and what to do, or ""."""


class _Changes(NamedTuple):
    variances: np.ndarray
    spans: np.ndarray
    is_blind: np.ndarray


class _MaskedFrames:
    """Whole frames by number, from the parts that start at `starts`."""

    def __init__(self, context: Context, starts: list[int]) -> None:
        self._frames = StoredPatches(context, np.array(starts))
        self._canvas = np.empty(context[VIDEO_INFO].frame_shape, np.uint8)

    def patches(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        patches, index = self._frames.patches_at(number, range(len(self._canvas)))
        return patches.of_frame(index)

    def image(self, number: int) -> np.ndarray:
        """Valid until the next call."""
        self._canvas.fill(0)
        paste(*self.patches(number), 0, 0, self._canvas, 0)
        return self._canvas


def _parts_for(starts: np.ndarray, first: int, last: int) -> list[int]:
    low, high = starts.searchsorted([first, last], "right")
    return starts[low - 1 : high].tolist()


def _plan_comparisons(driver: Driver) -> Iterator[Partition]:
    starts = part_starts(driver[MASKING])
    for block in driver[MASKING] if driver[MOVING_STAGE] else ():
        span = max(0, block.start - 1), block.stop - 1
        yield Partition(block.start, block.stop - block.start, (_parts_for(starts, *span), *span))


def _compare(context: Context, work: tuple[list[int], int, int]) -> Arrays:
    frames, pairs = _MaskedFrames(context, work[0]), range(*work[1:])
    return {"variances": np.array([difference_variance(frames.image(n), *frames.patches(n + 1)) for n in pairs], float)}


def _find_changes(driver: Driver) -> _Changes | None:
    if not (record := driver[MOVING_STAGE]):
        return None
    variances, fps = np.concatenate([each["variances"] for each in driver.records]), driver[TIMING].fps
    return _Changes(variances, *_measurable_changes(variances, fps, record.rig.delay_frames(fps)))


def _plan_moves(driver: Driver) -> Iterator[Partition]:
    if changes := driver[_CHANGES]:
        spans, starts = changes.spans, part_starts(driver[MASKING])
        for each in filter(len, np.split(spans, spans[:, 0].searchsorted([block.start for block in driver[MASKING]]))):
            yield Partition(each[0, 0], len(each), (_parts_for(starts, each[0, 0], each[-1, 1] + 1), each))


def _align(driver: Driver) -> StageTrack | None:
    record, changes, timing = driver[MOVING_STAGE], driver[_CHANGES], driver[TIMING]
    if not (record and changes):
        return None
    has_times = np.isfinite(timing.time).all() and (np.diff(timing.time) >= 0).all() and np.ptp(timing.time) > 0
    seconds = timing.time - timing.time[0] if has_times else np.arange(len(timing.time)) / timing.fps
    seen = np.concatenate([np.empty(0, SEEN_MOVE), *(each["moves"] for each in driver.records)])
    alignment = align_stage(seen, changes.is_blind, seconds, record.log, record.rig)
    if alignment.mismatch is None:
        _announce(alignment, record, driver.reporter)
    return StageTrack(changes.variances, alignment.positions, _failure(alignment, record))


def _measurable_changes(variances: np.ndarray, fps: float, longest_move: int) -> tuple[np.ndarray, np.ndarray]:
    """Also marks the pairs of the others, in which the worm is lost for longer than a move, or at an end."""
    changes, is_blind = find_changes(variances, fps), np.isnan(variances)
    blind_before = np.append(0, np.cumsum(is_blind))
    is_lost = blind_before[changes[:, 1] + 1] - blind_before[changes[:, 0]] > longest_move
    for first, last in changes[is_lost].tolist():
        is_blind[first : last + 1] = True
    return changes[~is_lost], is_blind


def _measure(context: Context, work: tuple[list[int], np.ndarray]) -> Arrays:
    frames = _MaskedFrames(context, work[0])

    @functools.lru_cache(8)
    def cutout_of(number: int) -> Cutout | None:
        return cut_out(frames.image(number), context.params.is_light_background)

    return {"moves": [measure_move(cutout_of, first, last) for first, last in work[1].tolist()]}


def _announce(alignment: Alignment, record: MovingStageRecord, reporter: Reporter) -> None:
    reporter.note(f"Stage moves: {alignment.seen:,} seen, of which {alignment.agreeing:,} agree with the log.")
    if alignment.ignored_rows:
        reporter.warn(
            f"Moves in {record.log_name} that the images do not show are ignored: {alignment.ignored_rows:,}."
        )
    if alignment.unplaced_frames:
        reporter.warn(
            f"{record.log_name} lacks the stage's position in {alignment.unplaced_frames:,} of "
            f"{len(alignment.positions):,} frames. They count as moving, and get no features."
        )
    elif alignment.unlogged:
        reporter.warn(f"Moves that {record.log_name} lacks are measured in the images: {alignment.unlogged:,}.")


def _failure(alignment: Alignment, record: MovingStageRecord) -> str:
    if alignment.mismatch is None:
        return ""
    counts = f"the images show {alignment.seen:,} moves, {record.log_name} has {alignment.logged:,} in that time"
    reasons = {
        Mismatch.NOTHING_IN_VIEW: "the mask keeps nothing by which to see its moves. "
        "Check is_light_background, thresh_C and keep_border_data.",
        Mismatch.TIMES: f"{counts}, and {alignment.agreeing:,} agree. "
        "Check that the log belongs to this video, and that the video is whole and has its original frame rate.",
        Mismatch.DIRECTIONS: f"{counts}, and their times agree but their distances or directions do not. "
        f"Check that {record.info_name} belongs to this video, and that the video was not resized, turned or mirrored.",
    }
    return (
        f"The stage cannot be aligned with the video: {reasons[alignment.mismatch]} "
        "The skeletons are kept, in the image's coordinates."
    )


def write_track(writer: Hdf5Writer, track: StageTrack, record: MovingStageRecord, fps: float) -> None:
    writer.write(FRAME_DIFFS, track.variances)
    writer.write(IS_STAGE_MOVE, np.isnan(track.positions[:, 0]))
    writer.write(STAGE_VEC, track.positions)
    attributes = {
        "has_finished": 0 if track.failure else 1,
        "fps": fps,
        "delay_frames": float(record.rig.delay_frames(fps)),
        "microns_per_pixel_scale": record.rig.signed_scale,
        "rotation_matrix": record.rig.rotation,
    }
    set_attributes(writer.file[STAGE_GROUP], attributes | ({"failure": track.failure} if track.failure else {}))


_CHANGES = Stage(
    "comparing frames",
    (MASKING,),
    partition=_plan_comparisons,
    task=_compare,
    result=_find_changes,
    unit="frames",
    consumes=(STORED_PATCHES,),
)
STAGE_TRACK = Stage(
    "measuring moves",
    inputs=(_CHANGES,),
    params=("is_light_background",),
    partition=_plan_moves,
    task=_measure,
    result=_align,
    unit="changes",
    consumes=(STORED_PATCHES,),
)
"""The masked video holds it even if STAGE_ALIGMENT is not asked for yet, since that file is never added to."""
STAGE_ALIGNMENT: Stage[StageTrack | None] = Stage(
    "stage alignment",
    inputs=(STAGE_TRACK,),
    steps=("STAGE_ALIGMENT",),
    result=lambda driver: driver[STAGE_TRACK],
    otherwise=nothing,
)
