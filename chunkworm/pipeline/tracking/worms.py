"""Runs stages 2 to 4, from the scanned blocks to finished rows in the work store."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from chunkworm.formats.tracking_files import Timing
from chunkworm.pipeline.result import Counts
from chunkworm.pipeline.runner import Runner
from chunkworm.pipeline.tracking.job import Job
from chunkworm.pipeline.tracking.link import link_blocks
from chunkworm.pipeline.tracking.measure import Measured, measure_tracks
from chunkworm.pipeline.tracking.refine import refine_tracks
from chunkworm.pipeline.tracking.scan import DROPPED, Block
from chunkworm.tracking.worm_or_not import TrackRejection


class Worms(NamedTuple):
    measured: Measured
    switched: np.ndarray
    counts: Counts


def find_worms(blocks: list[Block], timing: Timing, job: Job, runner: Runner) -> Worms:
    linked, joined = link_blocks(blocks, job, runner)
    measured = measure_tracks(blocks, linked, joined, timing, job, runner)
    refined = refine_tracks(measured, joined.spans, job, runner)

    dropped = Counter(dict(zip(DROPPED, np.sum([block.dropped for block in blocks], axis=0).tolist(), strict=True)))
    dropped.update({f"blob_{reason.name.lower()}": count for reason, count in joined.rejected_blobs.items()})
    dropped.update({f"skeleton_{flag.name.lower()}": count for flag, count in refined.flag_counts.items()})
    is_worm = refined.track_rejections == TrackRejection.KEPT
    dropped.update(f"track_{TrackRejection(code).name.lower()}" for code in np.sort(refined.track_rejections[~is_worm]))
    counts = Counts(
        frames=len(timing.raw),
        blobs=sum(block.blob_count for block in blocks),
        tracks=int(is_worm.sum()),
        worm_frames=int(joined.spans["frame_count"][is_worm].sum()),
        good_skeletons=refined.good_skeletons,
        dropped=dict(+dropped),
    )
    return Worms(measured, refined.switched, counts)
