"""How much room on disk a run will need, reckoned from the first block of frames that is masked."""

import contextlib
import math
import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from chunkworm.core.params import Params
from chunkworm.engine.progress import Reporter
from chunkworm.engine.stage import Partition
from chunkworm.engine.store import WorkStore
from chunkworm.tracking.skeletons.intensity import map_shape
from chunkworm.tracking.stages.masking import CHUNKS, PATCHES, part_key
from chunkworm.tracking.stages.outputs import INTENSITIES, MASKED, SKELETONS
from chunkworm.video.base import Video
from chunkworm.workflow.plan import Plan

# Bytes for each blob with a skeleton of 49 points, as compressed coordinates come out.
_SKELETON, _PROFILE, _FEATURES = 950, 170, 1400
_STORED_SKELETON, _STORED_FEATURES = 2200, 2900
_USUAL_POINTS = 49


class Room(NamedTuple):
    """Bytes."""

    masked: float
    results: float
    peak: float
    """Of the results' folder with its work store, and with the masked video."""


def reckon_room(plan: Plan, params: Params, chunks: float, patches: float, blobs: float) -> Room:
    """From the bytes of compressed frames and of patches, and the number of blobs, in the whole recording."""
    blobs *= bool({SKELETONS, INTENSITIES} & plan.due.keys() or plan.derived)
    rows = blobs * params.resampling_N / _USUAL_POINTS
    maps = blobs * params.int_save_maps * 2 * math.prod(map_shape(params))
    tracking = rows * _SKELETON + (blobs * _PROFILE + maps) * (INTENSITIES in plan.due)
    stored, features = rows * _STORED_SKELETON + maps, blobs * len(plan.derived)
    phases = (
        chunks + patches,
        patches + stored,
        stored + 2 * tracking,
        tracking + features * _FEATURES + blobs * bool(features) * _STORED_FEATURES,
    )
    return Room(chunks, tracking + features * _FEATURES, chunks + max(phases))


def announce_room(
    plan: Plan, video: Video, params: Params, reporter: Reporter, section: WorkStore, block: Partition, due_share: float
) -> bool:
    """Whether the block told enough. `due_share` of the masking was still to do when this run began."""
    record = section.record(block.key)
    keys = [part_key(start) for start in record["parts"][:-1].tolist()]
    chunks, patches = (sum(map(section.section(name).size_of, keys)) for name in (CHUNKS, PATCHES))
    if not (blobs := int(record["counts"][0])):  # such a block, perhaps one that is left blank, tells nothing
        return False
    scale = len(video.analysed) / block.size
    room = reckon_room(plan, params, chunks * scale, patches * scale, blobs * scale)
    reporter.note(
        f"Room: about {_in_words(room.masked + room.results)} of results, {_in_words(room.peak)} at the peak."
    )
    needs = Counter({section.path: round(room.peak - (1 - due_share) * (chunks + patches) * scale)})
    with contextlib.suppress(OSError):
        if MASKED in plan.due and (folder := plan.due[MASKED].path.parent).stat().st_dev != section.path.stat().st_dev:
            needs.update({section.path: -round(room.masked), folder: round(room.masked)})
        for folder, needed in needs.items():
            _warn_of_lack(plan.skeletons_file.parent if folder == section.path else folder, needed, plan, reporter)
    return True


def _warn_of_lack(folder: Path, needed: float, plan: Plan, reporter: Reporter) -> None:
    if (free := shutil.disk_usage(folder).free) < needed:
        other = (
            "leave out the masked video with --outputs features" if MASKED in plan.due else "analyse a part with --to"
        )
        reporter.warn(
            f"{folder} has {_in_words(free)} free, and this run needs about {_in_words(needed)} more. "
            f"Free some space, choose another disk with -o, or {other}."
        )


def _in_words(count: float) -> str:
    unit, size = next(((unit, size) for unit, size in (("TB", 1e12), ("GB", 1e9)) if count >= size), ("MB", 1e6))
    return f"{float(f'{count / size:.2g}'):g} {unit}"
