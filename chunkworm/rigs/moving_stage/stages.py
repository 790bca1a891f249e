"""STAGE_ALIGMENT: finds the stage's moves in the stored patches, per block, and aligns them with the log."""

import bisect
import functools
from typing import NamedTuple

import numpy as np

from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.rigs.moving_stage.alignment import Alignment, Mismatch, align_stage
from chunkworm.rigs.moving_stage.files import MovingStageRecord
from chunkworm.rigs.moving_stage.motion import (
    SEEN_MOVE,
    Cutout,
    cut_out,
    difference_variance,
    find_changes,
    measure_move,
)
from chunkworm.tracking.masking.patches import Patches, paste
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.masking import Block, read_patches
from chunkworm.video.timestamps import Timing


class StageTrack(NamedTuple):
    variances: np.ndarray
    positions: np.ndarray
    failure: str
    """Why there is no alignment and what to do, or ""."""


class _MaskedFrames:
    """Frames by number, from the parts that start at `part_starts`. It holds one part at a time."""

    def __init__(self, job: Job, part_starts: list[int]) -> None:
        self._job, self._starts = job, part_starts
        self._part: tuple[int, Patches] | None = None
        self._canvas = np.empty(job.frame_shape, np.uint8)

    def patches(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        start = self._starts[bisect.bisect_right(self._starts, number) - 1]
        if self._part is None or self._part[0] != start:
            stop_if_cancelled()
            self._part = start, read_patches(self._job, start)[0]
        return self._part[1].of_frame(number - start)

    def image(self, number: int) -> np.ndarray:
        """Valid until the next call."""
        self._canvas.fill(0)
        paste(*self.patches(number), 0, 0, self._canvas, 0)
        return self._canvas


def follow_stage(
    record: MovingStageRecord, blocks: list[Block], timing: Timing, job: Job, runner: Runner
) -> StageTrack:
    part_starts = np.concatenate([block.parts[:-1] for block in blocks])

    def parts_for(first: int, last: int) -> list[int]:
        low, high = part_starts.searchsorted([first, last], "right")
        return part_starts[low - 1 : high].tolist()

    spans = [(max(0, block.start - 1), block.stop - 1) for block in blocks]
    items, sizes = [(parts_for(*span), *span) for span in spans], [block.stop - block.start for block in blocks]
    variances = np.concatenate(runner.map("Comparing frames", functools.partial(_compare, job), items, sizes, "frames"))

    changes, is_blind = _measurable_changes(variances, timing.fps, record.rig.delay_frames(timing.fps))
    groups = [each for each in np.split(changes, changes[:, 0].searchsorted([b.start for b in blocks])) if len(each)]
    work = [(parts_for(each[0, 0], each[-1, 1] + 1), each) for each in groups]
    moves = runner.map("Measuring moves", functools.partial(_measure, job), work, list(map(len, groups)), "changes")

    has_times = np.isfinite(timing.time).all() and (np.diff(timing.time) >= 0).all() and np.ptp(timing.time) > 0
    seconds = timing.time - timing.time[0] if has_times else np.arange(len(timing.time)) / timing.fps
    seen = np.concatenate([np.empty(0, SEEN_MOVE), *moves])
    alignment = align_stage(seen, is_blind, seconds, record.log, record.rig)
    if alignment.mismatch is None:
        _announce(alignment, record, runner.reporter)
    return StageTrack(variances, alignment.positions, _failure(alignment, record))


def _compare(job: Job, item: tuple[list[int], int, int]) -> np.ndarray:
    part_starts, first, last = item
    frames = _MaskedFrames(job, part_starts)
    return np.array([difference_variance(frames.image(n), *frames.patches(n + 1)) for n in range(first, last)], float)


def _measurable_changes(variances: np.ndarray, fps: float, longest_move: int) -> tuple[np.ndarray, np.ndarray]:
    """Also marks the pairs of the others, in which the worm is lost for longer than a move, or at an end."""
    changes, is_blind = find_changes(variances, fps), np.isnan(variances)
    blind_before = np.append(0, np.cumsum(is_blind))
    is_lost = blind_before[changes[:, 1] + 1] - blind_before[changes[:, 0]] > longest_move
    for first, last in changes[is_lost].tolist():
        is_blind[first : last + 1] = True
    return changes[~is_lost], is_blind


def _measure(job: Job, item: tuple[list[int], np.ndarray]) -> np.ndarray:
    frames = _MaskedFrames(job, item[0])

    @functools.lru_cache(8)
    def cutout_of(number: int) -> Cutout | None:
        return cut_out(frames.image(number), job.params.is_light_background)

    return np.concatenate([measure_move(cutout_of, first, last) for first, last in item[1].tolist()])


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
