"""From patches to blob features, skeletons and intensity profiles."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import params_of, uses_detector
from chunkworm.engine.execution import block_key
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.formats.regions import REGION_PARAMS, analysed_area
from chunkworm.tracking.detection.worms import DETECTION
from chunkworm.tracking.linking.trajectories import blob_boxes, follow_light, smooth_trajectories, smoothing_reach
from chunkworm.tracking.skeletons.bouts import extract_cues
from chunkworm.tracking.skeletons.filters import SizeModel, defines_normal_size, fit_size_model, region_flags
from chunkworm.tracking.skeletons.intensity import PROFILE_PARAMS
from chunkworm.tracking.skeletons.measure import measure_detected, measure_worms
from chunkworm.tracking.stages.linking import LINKING, LinkedBlock, read_linked_blobs
from chunkworm.tracking.stages.masking import MASKING
from chunkworm.tracking.stages.patches import STORED_PATCHES, read_part
from chunkworm.tracking.stages.rows import RowIndex
from chunkworm.tracking.stages.timing import VIDEO_INFO
from chunkworm.tracking.tables import BLOB

_TASK_ROWS = 12_288
_SIZE_SAMPLE_ROWS = 20_000


class _Parts(NamedTuple):
    """Consecutive parts of a block, with the few tracks and blocks that bear on them."""

    bounds: list[int]
    blocks: list[LinkedBlock]
    spans: np.ndarray
    gaps: np.ndarray
    sample_step: int
    """The rows from one sample of sizes to the next."""


def _plan(driver: Driver) -> Iterator[Partition]:
    blocks, (linked, joined), reach = driver[MASKING], driver[LINKING], smoothing_reach(driver[VIDEO_INFO].fps)
    sample_step = 1 + int(joined.spans["frame_count"].sum()) // _SIZE_SAMPLE_ROWS
    block_starts = [block.start for block in blocks]
    first_frames = np.ascontiguousarray(joined.spans["first_frame"])
    end_frames = first_frames + joined.spans["frame_count"]
    gap_starts, gap_ends = (np.ascontiguousarray(joined.gaps[end]["frame_number"]) for end in ("before", "after"))
    for block in blocks:
        near = slice(*np.searchsorted(block_starts, [max(0, block.start - reach), block.stop - 1 + reach], "right"))
        spans = joined.spans[(first_frames < block.stop) & (end_frames > block.start)]
        gaps = joined.gaps[(gap_starts < block.stop + reach) & (gap_ends >= block.start - reach)]
        # Crowded frames make for fewer parts, so a task's memory does not grow with the number of worms.
        count = min(len(block.parts) - 1, 1 + block.blob_count // _TASK_ROWS)
        for first, last in itertools.pairwise(np.arange(count + 1) * (len(block.parts) - 1) // count):
            bounds = block.parts[first : last + 1].tolist()
            parts = _Parts(bounds, linked[near.start - 1 : near.stop], spans, gaps, sample_step)
            yield Partition(bounds[0], bounds[-1] - bounds[0], parts)


def _measure(context: Context, parts: _Parts) -> Arrays:
    frames = range(parts.bounds[0], parts.bounds[-1])
    blobs = np.concatenate([read_linked_blobs(context, block) for block in parts.blocks], dtype=BLOB)
    first_blob_id = parts.blocks[0].first_blob_id
    rows = smooth_trajectories(blobs, first_blob_id, parts.spans, parts.gaps, frames, context[VIDEO_INFO].fps)
    params, detections = context.params, None
    follow_light(rows, blobs, first_blob_id, params)
    if uses_detector(params):
        stored = [context.store_of(MASKING).read_rows(block_key(block.start), "detections") for block in parts.blocks]
        places = np.where(rows["plate_worm_id"] < 0, -1, rows["plate_worm_id"] - first_blob_id)
        detections = np.concatenate([*stored, np.zeros(1, DETECTION)])[places]
    worms = _measure_rows(context, parts.bounds, rows, blob_boxes(blobs, first_blob_id, rows), detections)
    if (area := analysed_area(params, context[VIDEO_INFO].frame_shape)) is not None:
        worms["trajectory"]["skel_outliers_flag"] |= region_flags(worms["contour_side1"], worms["contour_side2"], area)
    cues = extract_cues(worms, context.params)

    starts = np.flatnonzero(np.diff(rows["worm_index_joined"], prepend=-1))
    survives = cues["flags"] == 0
    is_sampled = survives & (rows["skeleton_id"] % parts.sample_step == 0)
    return {
        "worms": worms,
        "cues": cues,
        "index": np.stack([rows["skeleton_id"][starts], np.full(len(starts), frames.start), starts]),
        "survivors": np.stack(np.unique(cues["track"][survives], return_counts=True), axis=1),
        "sample_rows": rows["skeleton_id"][is_sampled],
        "sample_sizes": cues["sizes"][is_sampled],
    }


def _measure_rows(
    context: Context, bounds: list[int], rows: np.ndarray, boxes: np.ndarray, detections: np.ndarray | None
) -> np.ndarray:
    worms, video = None, context[VIDEO_INFO]
    frames = np.ascontiguousarray(rows["frame_number"])
    for start, patches, contrast in (each for part in bounds[:-1] for each in read_part(context, part)):
        chosen = np.flatnonzero((frames >= start) & (frames < start + len(patches.frames)))
        if detections is None:
            settings = video.frame_shape, context.params, contrast, boxes[chosen], video.is_segmented
            measured = measure_worms(patches, start, rows[chosen], *settings)
        else:
            measured = measure_detected(patches, start, rows[chosen], detections[chosen], context.params)
        if worms is None:
            worms = np.empty(len(rows), f"V{measured.itemsize}")
        worms[chosen] = measured.view(worms.dtype)
    assert worms is not None
    return worms.view(measured.dtype)


def _row_index(driver: Driver) -> RowIndex:
    entries = np.concatenate([record["index"] for record in driver.records], axis=1)
    first_rows, records, starts = np.ascontiguousarray(entries[:, np.argsort(entries[0])])
    return RowIndex(first_rows, records, starts, np.full(len(starts), -1))


def _size_model(driver: Driver) -> SizeModel | None:
    spans, store = driver[LINKING].joined.spans, driver.store_of(SKELETONIZING)
    names = ("survivors", "sample_rows", "sample_sizes")
    records = [store.record(key).read(names) for key in np.unique(driver[SKELETONIZING].records)]
    if not records or uses_detector(driver.params):  # its worms may be of any size, and are judged by their own
        return None
    survivors, rows, sizes = (np.concatenate([record[name] for record in records]) for name in names)
    per_track = np.bincount(np.searchsorted(spans["worm_index_joined"], survivors[:, 0]), survivors[:, 1], len(spans))
    is_normal = defines_normal_size(spans, per_track, driver[VIDEO_INFO].fps, driver.params)
    order = np.argsort(rows)
    return fit_size_model(sizes[order][is_normal[np.searchsorted(spans["first_row"], rows[order], "right") - 1]])


MEASURING_PARAMS = (
    *params_of("SKE_CREATE"),
    *("detector_widths", "light_level"),
    *("is_light_background", "worm_contrast", "worm_length", "strel_size", "ht_orient_segment"),
    *("filt_max_width_ratio", "filt_max_area_ratio", "filt_cut_by_edge"),
    *PROFILE_PARAMS,
)
SKELETONIZING = Stage(
    "finding skeletons",
    inputs=(LINKING,),
    params=(*MEASURING_PARAMS, *REGION_PARAMS),
    steps=("BLOB_FEATS", "SKE_CREATE"),
    partition=_plan,
    task=_measure,
    result=_row_index,
    unit="frames",
    consumes=(STORED_PATCHES,),
)
SIZE_MODEL = Stage(
    "size model",
    (SKELETONIZING,),
    ("filt_bad_seg_thresh", "filt_min_displacement", "detector_widths"),
    result=_size_model,
    is_shared=True,
)
