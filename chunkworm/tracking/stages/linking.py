"""Stage 2: link blobs inside each block, then stitch the blocks' tracks at the seams."""

import functools
from typing import NamedTuple

import numpy as np

from chunkworm.engine.runner import Runner
from chunkworm.formats.datasets import pack_rows
from chunkworm.rigs.wells.stages import read_well_boxes, wells_of
from chunkworm.tracking.files.layout import PLATE_WORMS
from chunkworm.tracking.linking.joining import JoinedTracks, join_tracks
from chunkworm.tracking.linking.links import label_chains, link_blobs
from chunkworm.tracking.linking.tracks import TRACK, largest_blobs, merge_tracks, summarize_tracks
from chunkworm.tracking.overlaps.splicing import relabel_blobs, relabellings_during
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.masking import Block, block_key
from chunkworm.tracking.tables import BLOB, BlobRejection


class LinkedBlock(NamedTuple):
    """What a task needs to label a block's blobs with their tracks."""

    start: int
    first_blob_id: int
    track_labels: np.ndarray
    """Of each of the block's own tracks."""


def link_blocks(blocks: list[Block], job: Job, runner: Runner) -> tuple[list[LinkedBlock], JoinedTracks]:
    starts = [block.start for block in blocks]
    sizes = [block.stop - block.start for block in blocks]
    pairs = list(zip([None, *starts[:-1]], starts, strict=True))
    results = runner.map("Linking", functools.partial(_link_block, job), pairs, sizes, "frames")

    offsets = np.cumsum([0, *(len(result["tracks"]) for result in results)])
    previous = np.full(offsets[-1], -1)
    for index in range(1, len(results)):
        continuing, position = results[index]["seam"].T
        previous[offsets[index] + continuing] = offsets[index - 1] + results[index - 1]["last_labels"][position]
    labels = label_chains(previous)
    tracks = merge_tracks(np.concatenate([result["tracks"] for result in results], dtype=TRACK), labels)
    wells = None if (boxes := read_well_boxes(job)) is None else wells_of(tracks["first"], boxes)
    joined = join_tracks(tracks, np.concatenate([result["largest_areas"] for result in results]), job.params, wells)

    track_labels = np.split(joined.track_labels[labels], offsets[1:-1])
    first_blob_ids = np.cumsum([0, *(block.blob_count for block in blocks[:-1])]).tolist()
    return list(map(LinkedBlock, starts, first_blob_ids, track_labels)), joined


def read_linked_blobs(job: Job, block: LinkedBlock) -> np.ndarray:
    """The block's rows of `/plate_worms`."""
    blobs = job.scan_store.read_rows(block_key(block.start), "blobs")
    track_labels = block.track_labels[job.store.read_rows(_links_key(block.start), "labels")]
    for name in track_labels.dtype.names:
        blobs[name] = track_labels[name]
    return blobs


def store_final_blobs(
    blocks: list[Block], linked: list[LinkedBlock], track_labels: np.ndarray, job: Job, runner: Runner
) -> np.ndarray:
    """Compress `/plate_worms` with the final tracks, and return how many blobs have each `BlobRejection`."""
    keys = np.ascontiguousarray(track_labels["key"])
    items = [
        (
            each,
            track_labels[
                relabellings_during(keys, each.track_labels["worm_index_joined"], range(block.start, block.stop))
            ],
        )
        for block, each in zip(blocks, linked, strict=True)
    ]
    sizes = [block.stop - block.start for block in blocks]
    return np.sum(runner.map("Compressing blobs", functools.partial(_pack_blobs, job), items, sizes, "frames"), axis=0)


def blobs_key(start: int) -> str:
    return f"blobs-{start}"


def _pack_blobs(job: Job, item: tuple[LinkedBlock, np.ndarray]) -> np.ndarray:
    block, track_labels = item
    if blobs_key(block.start) not in job.store:
        blobs = read_linked_blobs(job, block)
        relabel_blobs(blobs, track_labels)
        counts = np.bincount(blobs["rejection"], minlength=len(BlobRejection))
        packed = pack_rows(PLATE_WORMS, blobs, block.first_blob_id)
        job.store.write(blobs_key(block.start), {"counts": counts, PLATE_WORMS.path: packed})
    return job.store.read_rows(blobs_key(block.start), "counts")


def _links_key(start: int) -> str:
    return f"links-{start}"


def _link_block(job: Job, starts: tuple[int | None, int]) -> dict[str, np.ndarray]:
    key = _links_key(starts[1])
    record = job.store.read_or_make(key, lambda: _find_links(job, *starts))
    return {name: array for name, array in record.items() if name != "labels"}


def _link_within_wells(blobs: np.ndarray, job: Job) -> np.ndarray:
    boxes = read_well_boxes(job)
    if boxes is None:
        return link_blobs(blobs, job.params)
    wells, previous = wells_of(blobs, boxes), np.full(len(blobs), -1)
    for well in np.unique(wells):
        members = np.flatnonzero(wells == well)
        links = link_blobs(blobs[members], job.params)
        previous[members] = np.where(links < 0, -1, members[links])
    return previous


def _find_links(job: Job, previous_start: int | None, start: int) -> dict[str, np.ndarray]:
    blobs, before = job.scan_store.read_rows(block_key(start), "blobs"), np.empty(0, BLOB)
    if previous_start is not None:
        before = job.scan_store.read_rows(block_key(previous_start), "blobs")
        before = before[before["frame_number"] == start - 1]
    previous = _link_within_wells(np.concatenate([before, blobs], dtype=BLOB), job)[len(before) :]
    labels = label_chains(previous - len(before))
    crossing = np.flatnonzero((previous >= 0) & (previous < len(before)))
    frames = blobs["frame_number"]
    return {
        "labels": labels.astype(np.int32),
        "tracks": summarize_tracks(blobs, labels),
        "seam": np.stack([labels[crossing], previous[crossing]], axis=1),  # a track here, and its blob before the seam
        "last_labels": labels[frames == frames.max(initial=0)],
        "largest_areas": blobs["area"][largest_blobs(blobs)],
    }
