"""FOOD_CNT: looks for the lawn in the unmasked frames that the masked video keeps, so nothing is decoded again."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from isal import isal_zlib

from chunkworm.engine.runner import Runner
from chunkworm.formats.datasets import unpack_chunks
from chunkworm.formats.hdf5_reader import find_dataset, open_hdf5, read_range
from chunkworm.formats.nodes import FULL_DATA, MASK
from chunkworm.rigs.lawn.finding import find_lawn
from chunkworm.rigs.wells.stages import read_well_boxes
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.masking import Block, part_key
from chunkworm.video.base import Video
from chunkworm.video.masked import is_unmasked

_MOST_FRAMES = 5
_GO_ON = "so there are no food features. If there is one, give its edge as food_polygon or food_polygon_file."


def find_food(video: Video, blocks: list[Block], has_moving_stage: bool, job: Job, runner: Runner) -> np.ndarray | None:
    """The lawn's edge, or None and a warning that says why."""
    name = video.path.name
    if has_moving_stage:
        runner.reporter.warn(f"No lawn is sought in {name}, whose view moves with the stage, {_GO_ON}")
        return None
    if read_well_boxes(job) is not None:
        runner.reporter.warn(f"No lawn is sought in {name}, since one edge cannot serve several wells, {_GO_ON}")
        return None
    if video.is_masked:
        frames = functools.partial(_stored_frames, video.path.absolute())
    else:
        part_starts = np.concatenate([block.parts[:-1] for block in blocks])
        frames = functools.partial(_scanned_frames, job, part_starts, video.frame_count)
    ((has_frames, contour),) = runner.map("Finding the lawn", _search, [frames], [1], "plates")
    if not has_frames:
        runner.reporter.warn(f"{name} has no unmasked frame in which to seek a lawn, {_GO_ON}")
    elif contour is None:
        runner.reporter.warn(f"No lawn is found in {name}, {_GO_ON}")
    return contour


def _search(read_frames: "functools.partial[Iterator[np.ndarray]]") -> tuple[bool, np.ndarray | None]:
    if next(read_frames(), None) is None:
        return False, None
    return True, find_lawn(read_frames())


def _chosen(count: int) -> range:
    """The first ones: later, the worms have eaten and trampled the edge."""
    return range(min(count, _MOST_FRAMES))


def _scanned_frames(job: Job, part_starts: np.ndarray, frame_count: int) -> Iterator[np.ndarray]:
    interval = job.params.save_full_interval
    for index in _chosen(-(-frame_count // interval)):
        start = int(part_starts[part_starts.searchsorted(index * interval, "right") - 1])
        chunks = unpack_chunks(job.mask_store.read_rows(part_key(start), FULL_DATA))[1:-1]
        pixels = isal_zlib.decompress(chunks[index - -(-start // interval)].data)
        yield np.frombuffer(pixels, np.uint8).reshape(job.frame_shape)


def _stored_frames(masked_file: Path) -> Iterator[np.ndarray]:
    with open_hdf5(masked_file) as file:
        mask, full = file[MASK], find_dataset(file, FULL_DATA)
        # The Gecko recorder has no /full_data, and leaves its first frame whole.
        node = full if full is not None and len(full) and full.shape[1:] == mask.shape[1:] else mask
        for index in _chosen(len(node)):
            frame = read_range(node, index, index + 1)[0]
            if frame.any() if node is full else is_unmasked(frame):
                yield frame
