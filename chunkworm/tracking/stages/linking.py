"""Links blobs inside each block, then stitches the blocks' tracks at the seams."""

import functools
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import Params, follows_one_worm, is_wt2, params_of, uses_detector
from chunkworm.engine.execution import block_key
from chunkworm.engine.stage import Context, Driver, Partition, Setting, Stage
from chunkworm.engine.store import Arrays
from chunkworm.rigs.wells.stages import WELLS, wells_of
from chunkworm.tracking.linking.stitching import WellFinder, label_blobs, link_block, stitch_blocks
from chunkworm.tracking.linking.tracks import JoinedTracks
from chunkworm.tracking.stages.masking import MASKING
from chunkworm.tracking.stages.timing import VIDEO_INFO


class LinkedBlock(NamedTuple):
    """What a task needs to label a block's blobs with their tracks."""

    start: int
    first_blob_id: int
    track_labels: np.ndarray
    """What became of each of the block's own tracks."""


class Linked(NamedTuple):
    blocks: list[LinkedBlock]
    joined: JoinedTracks


def read_linked_blobs(context: Context, block: LinkedBlock) -> np.ndarray:
    """The block's rows of `/plate_worms`."""
    blobs = context.store_of(MASKING).read_rows(block_key(block.start), "blobs")
    return label_blobs(blobs, block.track_labels[context.store_of(LINKING).read_rows(block.start, "labels")])


def _blocks(driver: Driver) -> list[Partition]:
    blocks = driver[MASKING]
    before = [None, *(block.start for block in blocks)]
    return [
        Partition(block.start, block.stop - block.start, (before[i], block.start)) for i, block in enumerate(blocks)
    ]


def _link(context: Context, starts: tuple[int | None, int]) -> Arrays:
    store, first_row = context.store_of(MASKING), 0
    if starts[0] is not None:
        first_row = int(store.read_rows(block_key(starts[0]), "blobs")["frame_number"].searchsorted(starts[1] - 1))

    def read(name: str) -> list[np.ndarray]:
        """Those of the frame before the block, and the block's."""
        own = store.read_rows(block_key(starts[1]), name)
        return [own[:0] if starts[0] is None else store.read_rows(block_key(starts[0]), name, first_row), own]

    before, blobs = read("blobs")
    detections = np.concatenate(read("detections")) if uses_detector(context.params) else None
    return link_block(before, blobs, context.params, _well_finder(context), detections, context[VIDEO_INFO].pauses)


def _stitch(driver: Driver) -> Linked:
    track_labels, joined = stitch_blocks(driver.records, driver.params, _well_finder(driver), driver[VIDEO_INFO].pauses)
    blocks = driver[MASKING]
    first_blob_ids = np.cumsum([0, *(block.blob_count for block in blocks[:-1])]).tolist()
    return Linked(list(map(LinkedBlock, (block.start for block in blocks), first_blob_ids, track_labels)), joined)


def _well_finder(context: Context) -> WellFinder | None:
    wells = context[WELLS]
    return functools.partial(wells_of, boxes=wells.table) if wells else None


def _one_worm(params: Params) -> str | None:
    return "WT2" if is_wt2(params) else "SINGLE" if follows_one_worm(params) else None


LINKING = Stage(
    "linking",
    inputs=(MASKING,),
    params=(
        *params_of("TRAJ_JOIN"),
        "roi_size",
        "detector_widths",
        Setting("one_worm", _one_worm, reads=("analysis_type",)),
    ),
    steps=("TRAJ_JOIN", "SKE_INIT"),
    partition=_blocks,
    task=_link,
    per_task=32,
    result=_stitch,
    unit="frames",
)
