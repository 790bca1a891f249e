"""What a WCON recording leaves open: its frame rate, its frame numbers, and which end is the head."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params, with_automatic_values
from chunkworm.results.wcon.files.bodies import even_skeletons
from chunkworm.results.wcon.files.reader import Wcon
from chunkworm.tracking.skeletons.bouts import CUE, cues_of_lines, find_bouts
from chunkworm.tracking.skeletons.head_tail import orient_by_motion

EXACT_IN_FLOAT32 = 1 << 24  # OpenWorm's tables hold frames and track numbers as float32
_MOST_FRAMES = 1 << 30
_SLOWEST, _FASTEST = 1e-6, 1e5  # frames/s, as for expected_fps
_FREE_ROWS, _SPARSEST = 1 << 20, 100  # every frame of a track gets a row, whether the file has it or not
_SAMPLED_INTERVALS = 1 << 20
_SAME_STEP = 1.6  # times rounded to 0.01 s make steps of 2 and 3 hundredths at 40 frames/s
_UNSEEN_DRIFT = 0.05  # frames over the whole recording
BLOCK_ROWS = 1 << 11
_USUAL_LENGTH = 100  # pixels, which the test for a swinging head takes a worm to be about


class WconClock(NamedTuple):
    """Features need whole frames at one rate. Time `origin` is frame 0."""

    rate: float
    origin: float
    step: float
    uneven_share: float
    """Of the intervals that are far from a whole number of frames."""

    def frames(self, times: np.ndarray) -> np.ndarray:
        """As for a video: a missing time leaves a hole, and no two times share a frame."""
        first = np.rint((times[:1] - self.origin) * self.rate)
        return np.concatenate([first, _steps(np.diff(times), self.step)]).cumsum().astype(np.int64)


def fit_wcon_clock(wcon: Wcon) -> WconClock:
    step = _usual_interval(wcon) if wcon.has_clock else 1.0
    totals, jitter, first, last = np.zeros(6), 0.0, np.inf, -np.inf
    for name in wcon.names:
        times, _ = wcon.timeline(name)
        intervals = np.diff(times)
        span = intervals.sum()
        intervals = intervals[intervals < 3.5 * step]  # over a longer gap, the count of frames is itself uncertain
        steps = _steps(intervals, step)
        errors = np.abs(intervals / step - steps)
        totals += (steps.sum(), intervals.sum(), len(steps), (errors > 0.35).sum(), len(times) - len(steps), span)
        jitter, first, last = errors.max(initial=jitter), times.min(initial=first), times.max(initial=last)
    frames, seconds, count, uneven, stretches, spans = totals.tolist()
    rate = frames / seconds if wcon.has_clock and seconds else 1 / step
    if not _SLOWEST <= rate <= _FASTEST:
        raise ChunkwormError(f"The times in {wcon.path} give {rate:.3g} frames/s. Check them and their unit.")
    if (last - first) * rate > _MOST_FRAMES or spans * rate > _FREE_ROWS + _SPARSEST * wcon.row_count:
        raise ChunkwormError(
            f"The {wcon.row_count:,} times in {wcon.path} span {(last - first) * rate:.3g} steps of {1 / rate:.3g}, "
            "which leaves nearly all frames empty. Check them and their unit, or give each stretch its own id."
        )
    origin = first if first < 0 or last * rate >= EXACT_IN_FLOAT32 else 0.0
    doubt = 2 * jitter * stretches**0.5 / max(seconds, step) + 1e-12 * rate  # each end of a stretch may be off
    rate = _roundest(rate, min(doubt, _UNSEEN_DRIFT / max(last - origin, 100 * step)))
    return WconClock(rate, float(origin), step, uneven / max(count, 1))


def _steps(intervals: np.ndarray, step: float) -> np.ndarray:
    return np.maximum(1, np.rint(intervals / step))


def _usual_interval(wcon: Wcon) -> float:
    """The mean of the short intervals. The very shortest would be a rounded or jittered one."""
    share = max(1, _SAMPLED_INTERVALS // max(1, len(wcon.names)))
    intervals = np.concatenate([np.empty(0), *(np.diff(wcon.timeline(name)[0][: share + 1]) for name in wcon.names)])
    if not len(intervals):
        return 1.0
    return float(intervals[intervals < _SAME_STEP * np.quantile(intervals, 0.1, method="lower")].mean())


def _roundest(number: float, tolerance: float) -> float:
    """At 25 and 30 frames/s several windows sit on a rounding tie, so 24.99999 would give other features."""
    rounded = (round(number, decimals) for decimals in range(8))
    return next((each for each in rounded if each > 0 and abs(each - number) <= tolerance), number)


def find_flips(
    wcon: Wcon, rows: np.ndarray, frames: np.ndarray, fps: float, params: Params, on_progress: Callable[[], None]
) -> np.ndarray:
    """Which centre lines of a track to turn round, of those whose head is "?". The end that swings and leads is it."""
    is_open = wcon.heads(rows) == 0
    if not is_open.any():
        return is_open
    params, cues = with_automatic_values(params, fps), np.zeros(len(rows), CUE)
    for start, stop in block_bounds(len(rows), BLOCK_ROWS):
        skeletons = even_skeletons(wcon.frames(rows[start:stop]), params.resampling_N)
        cues[start:stop] = cues_of_lines(skeletons, frames[start:stop], params)
        on_progress()
    if not cues["has_skeleton"].any():
        return np.zeros(len(rows), bool)
    shrinking = _USUAL_LENGTH / np.median(cues["sizes"][cues["has_skeleton"], 0])
    cues["sizes"] *= shrinking
    cues["posture"] *= shrinking
    bouts = find_bouts(cues, fps, params)
    signs = orient_by_motion(bouts.table, fps, params)
    is_named = ~is_open & cues["has_skeleton"]  # where the file names the head, that holds for the whole bout
    votes = np.bincount(bouts.of_row[is_named], np.where(bouts.is_reversed[is_named], -1, 1), len(signs))
    signs = np.where(votes == 0, signs, votes)
    return is_open & cues["has_skeleton"] & (bouts.is_reversed ^ (signs[bouts.of_row] < 0))
