"""How a video is cut into blocks of frames."""

import math

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import uses_detector
from chunkworm.engine.stage import Driver, Stage
from chunkworm.engine.store import Arrays
from chunkworm.tracking.masking.background import BACKGROUND_PARAMS, uses_background
from chunkworm.video.base import Video
from chunkworm.video.stages import VIDEO

_BLOCK_PIXELS = 1 << 32  # some seconds of work, against which the cost of a task and of a seek is small
_FULL_BLOCK_MEMORY = 1 << 30
_DETECTED_BLOCK_FRAMES = 500
_MAX_BLOCK_FRAMES = 4096
LONG_BLOCK_FRAMES = 4 * _MAX_BLOCK_FRAMES
_MIN_BLOCK_PIXELS = 1 << 25
_BLOCKS_PER_WORKER = 2  # of the first ones' length
_MAX_LEAD_IN = 0.1  # of a block: frames decoded only to reach its start
_SPARE_FRAMES = 16  # the decoder's pictures and the mask's buffers
_TASK_OVERHEAD_BYTES = 100 << 20


def scan_memory(frame_shape: tuple[int, int], group_frames: int) -> int:
    """The bytes that one task needs. It streams its block, and holds only the frames that share a mask."""
    return (group_frames + _SPARE_FRAMES) * math.prod(frame_shape) + _TASK_OVERHEAD_BYTES


def check_memory(video: Video, group_frames: int, available: int) -> None:
    needed = scan_memory(video.frame_shape, min(group_frames, video.frame_count))
    if needed > available:
        raise ChunkwormError(
            f"{video.path} needs {needed / 1e9:.1f} GB per worker to mask {group_frames} frames at a time, and each "
            f"has {available / 1e9:.1f} GB. Lower compression_buff or mask_bgnd_buff_size, or use fewer workers."
        )


def plan_blocks(video: Video, group_frames: int, workers: int, memory: int, chunk_frames: int | None) -> np.ndarray:
    """The frames at which blocks start, and the frame count. Blocks hold whole mask groups.

    Unless `chunk_frames` fixes their size, they start just after a keyframe, so that few frames are decoded twice.
    """
    if chunk_frames is None and video.block_frames:
        chunk_frames = min(video.block_frames, _MAX_BLOCK_FRAMES, math.ceil(video.frame_count / workers))
    if chunk_frames is not None:
        step = math.ceil(chunk_frames / group_frames) * group_frames
        return np.append(np.arange(0, video.frame_count, step), video.frame_count)
    pixels = math.prod(video.frame_shape)
    largest = min(_MAX_BLOCK_FRAMES, int(_BLOCK_PIXELS * min(1, memory / _FULL_BLOCK_MEMORY)) // pixels)
    shortest = _MIN_BLOCK_PIXELS // pixels
    target = max(1, min(largest, max(shortest, video.frame_count // (_BLOCKS_PER_WORKER * workers))))

    seek_points = np.asarray(video.seek_points)
    starts, first = np.unique(-(-seek_points[::-1] // group_frames) * group_frames, return_index=True)
    lead_ins = starts - seek_points[::-1][first]

    def first_start_after(bound: int) -> int:
        """The last blocks are shorter, so that the workers finish together."""
        remaining_share = (video.frame_count - bound) / (_BLOCKS_PER_WORKER * workers)
        length = np.clip(remaining_share, min(target, max(shortest, target / 4)), target)
        return int(np.searchsorted(starts, bound + 0.8 * length))

    bounds, index = [0], first_start_after(0)
    while index < len(starts) and starts[index] < video.frame_count:
        if lead_ins[index] <= _MAX_LEAD_IN * (starts[index] - bounds[-1]):
            bounds.append(int(starts[index]))
            index = first_start_after(bounds[-1])
        else:
            index += 1
    return np.array([*bounds, video.frame_count])


def _plan(driver: Driver, _: None) -> Arrays:
    video, runner = driver[VIDEO], driver.runner
    chunk_frames = driver[CHUNK_FRAMES]
    if chunk_frames is None and uses_detector(driver.params):  # it costs far more than decoding some frames twice
        chunk_frames = min(_DETECTED_BLOCK_FRAMES, math.ceil(video.frame_count / (2 * runner.workers)))
    bounds = plan_blocks(video, driver.params.compression_buff, runner.workers, runner.memory, chunk_frames)
    return {"bounds": bounds}


def _checked_bounds(driver: Driver) -> np.ndarray:
    video, params, bounds = driver[VIDEO], driver.params, driver.records[0]["bounds"]
    background_frames = max(0, params.mask_bgnd_buff_size) if uses_background(params) else 0
    check_memory(video, params.compression_buff + background_frames, driver.runner.memory)
    if driver[CHUNK_FRAMES] is None and (longest := int(np.diff(bounds).max())) > LONG_BLOCK_FRAMES:
        driver.reporter.warn(
            f"{video.path.name} has {longest:,} frames in a row with no keyframe. One core must read them, and memory "
            "grows with their blobs. Record or re-encode with a keyframe every few hundred frames."
        )
    return bounds


CHUNK_FRAMES: Stage[int | None] = Stage("chunk frames")
BLOCKS = Stage(
    "blocks", (VIDEO, CHUNK_FRAMES), (*BACKGROUND_PARAMS, "detector_widths"), task=_plan, result=_checked_bounds
)
"""The bounds are stored: the first run's stand, so that a run can carry on with other workers."""
