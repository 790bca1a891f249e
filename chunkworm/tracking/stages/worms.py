"""Runs the stages from the scanned blocks to finished rows in the work store."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from chunkworm.engine.runner import Runner
from chunkworm.tracking.counts import Counts
from chunkworm.tracking.overlaps.splicing import CLAIM, PIECE, Spliced, splice_tracks
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection
from chunkworm.tracking.stages.filtering import judge_rows
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.linking import link_blocks, store_final_blobs
from chunkworm.tracking.stages.masking import DROPPED, Block
from chunkworm.tracking.stages.orientation import FINAL_TRACK, refine_tracks
from chunkworm.tracking.stages.rows import Partition, cut_partitions, locate_rows
from chunkworm.tracking.stages.skeletons import measure_tracks
from chunkworm.tracking.tables import BlobRejection
from chunkworm.video.timestamps import Timing


class Worms(NamedTuple):
    """Where the finished rows lie in the work store, and what was found."""

    block_starts: list[int]
    partitions: list[Partition]
    switched: np.ndarray
    counts: Counts


def find_worms(blocks: list[Block], timing: Timing, job: Job, runner: Runner) -> Worms:
    job.store.write("timestamps", {"timestamps": np.stack([timing.raw, timing.time], axis=1)})
    linked, joined = link_blocks(blocks, job, runner)
    slabs = measure_tracks(blocks, linked, joined, job, runner)
    judged = judge_rows(slabs, joined.spans, job, runner)
    fitted, claims = np.empty(0, PIECE), np.empty(0, CLAIM)
    if job.params.resolve_overlaps and "SKE_FILT" in job.params.steps:
        from chunkworm.tracking.stages.overlaps import fit_overlaps

        fitted, claims = fit_overlaps(judged, joined.spans, slabs.shelves, blocks, job, runner)
    spliced = splice_tracks(joined.spans, fitted, claims, len(joined.track_labels) + 1)
    tracks = _final_tracks(spliced, joined.spans, judged.rejections)
    partitions = cut_partitions(locate_rows(spliced.pieces, spliced.tracks, slabs.shelves))
    refined = refine_tracks(partitions, tracks, job, runner)
    rejected_blobs = store_final_blobs(blocks, linked, spliced.relabellings, job, runner)

    dropped = Counter(dict(zip(DROPPED, np.sum([block.dropped for block in blocks], axis=0).tolist(), strict=True)))
    lost = (BlobRejection.TRACK_TOO_SHORT, BlobRejection.NOT_THE_SINGLE_WORM)
    dropped.update({f"blob_{reason.name.lower()}": int(rejected_blobs[reason]) for reason in lost})
    dropped.update({f"skeleton_{flag.name.lower()}": count for flag, count in refined.flag_counts.items()})
    is_worm = tracks["rejection"] == TrackRejection.KEPT
    dropped.update(f"track_{TrackRejection(code).name.lower()}" for code in np.sort(tracks["rejection"][~is_worm]))
    counts = Counts(
        frames=len(timing.raw),
        blobs=sum(block.blob_count for block in blocks),
        tracks=int(is_worm.sum()),
        worm_frames=int(spliced.pieces["frame_count"][np.isin(spliced.tracks, tracks["track"][is_worm])].sum()),
        good_skeletons=refined.good_skeletons,
        fitted_skeletons=refined.fitted_skeletons,
        dropped=dict(+dropped),
    )
    return Worms([block.start for block in blocks], partitions, refined.switched, counts)


def _final_tracks(spliced: Spliced, spans: np.ndarray, rejections: np.ndarray) -> np.ndarray:
    """A final track is judged as the linked tracks that it is made of, and needs the largest of their crops."""
    numbers, starts = np.unique(spliced.tracks, return_index=True)
    ends = [np.searchsorted(spans["worm_index_joined"], spliced.pieces[end]) for end in ("first_track", "last_track")]
    tracks = np.empty(len(numbers), FINAL_TRACK)
    tracks["track"], tracks["rejection"] = numbers, rejections[ends[0][starts]]
    tracks["roi_size"] = np.maximum.reduceat(np.maximum(*(spans["roi_size"][end] for end in ends)), starts)
    return tracks
