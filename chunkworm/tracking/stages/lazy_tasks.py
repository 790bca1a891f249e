"""The tasks of `chunkworm.lazy`: the tracking steps on one block each, which hand on their results in memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params
from chunkworm.core.tables import row_key
from chunkworm.tracking.blobs.finding import find_blobs
from chunkworm.tracking.linking.stitching import label_blobs, link_block, stitch_blocks
from chunkworm.tracking.linking.tracks import TRACK, TRACK_LABEL, spans_and_gaps, summarize_tracks
from chunkworm.tracking.linking.trajectories import blob_boxes, follow_light, smooth_trajectories
from chunkworm.tracking.masking.background import combine_samples, contrast_patches
from chunkworm.tracking.masking.light import are_unusable
from chunkworm.tracking.masking.mask import Masker
from chunkworm.tracking.masking.patches import Patches, cut_patches, pieces_to_join
from chunkworm.tracking.skeletons.measure import measure_worms
from chunkworm.tracking.tables import BLOB, TRAJECTORY, BlobRejection

INDEX = "frame"
BLOB_NAMES = list(BLOB.names or ())
MEASURED_NAMES = [name for name in BLOB_NAMES if name not in (TRACK_LABEL.names or ())]
_ROW_NAMES = ["frame_number", "worm_index_joined", "coord_x", "coord_y", "area", "has_skeleton", "skel_outliers_flag"]
_SIZE_NAMES = ["skeleton_length", "width_midbody", "contour_area"]

Group = tuple[Patches, Patches | None]


def to_records(table: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    records = np.zeros(len(table), BLOB)
    for name in names:
        records[name] = table[name]
    return records


def to_table(records: Any, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame({name: records[name] for name in names}, pd.Index(records["frame_number"], "i8", name=INDEX))


def background_of(params: Params, *samples: np.ndarray) -> np.ndarray:
    return combine_samples([np.maximum(sample[0], 1) for sample in samples], params.is_light_background)


def mask_block(params: Params, frames: np.ndarray, backgrounds: Sequence[np.ndarray]) -> np.ndarray:
    """`backgrounds` has one for each group of frames, or none at all."""
    masker, masked = Masker(frames.shape[1:], params), np.maximum(frames, 1, order="C")
    for index, group in enumerate(_groups(masked, params)):
        mask, means = masker.mask_frames(group, backgrounds[index] if backgrounds else None)
        group *= mask
        group[are_unusable(means, params)] = 0
    return masked


def cut_block(params: Params, masked: np.ndarray, backgrounds: Sequence[np.ndarray]) -> list[Group]:
    """Later steps wait for these patches, and the far larger frames can go."""
    groups = [
        cut_patches(group, group.max(axis=0), floor=0)
        for group in _groups(np.require(masked, None, ("C", "W")), params)
    ]
    return [
        (each, contrast_patches(each, backgrounds[i], params) if backgrounds else None) for i, each in enumerate(groups)
    ]


def _groups(frames: np.ndarray, params: Params) -> list[np.ndarray]:
    return np.split(frames, range(params.compression_buff, len(frames), params.compression_buff))


def block_blobs(params: Params, start: int, groups: list[Group]) -> pd.DataFrame:
    found = [
        find_blobs(patches, start + index * params.compression_buff, params, contrast)[0]
        for index, (patches, contrast) in enumerate(groups)
    ]
    return to_table(np.concatenate(found, dtype=BLOB), MEASURED_NAMES)


class Seam(NamedTuple):
    """What one partition of blobs passes to the next."""

    before: np.ndarray
    """The blobs of the latest frame that has been linked."""
    waiting: np.ndarray
    """Those of a frame that may go on in the next partition."""


def start_seam() -> Seam:
    return Seam(np.empty(0, BLOB), np.empty(0, BLOB))


def _own_blobs(may_go_on: bool, seam: Seam, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    blobs = np.concatenate([seam.waiting, to_records(table, MEASURED_NAMES)], dtype=BLOB)
    blobs = blobs[np.lexsort((blobs["coord_x"], blobs["coord_y"], blobs["frame_number"]))]
    frames = blobs["frame_number"]
    if len(blobs) and len(seam.before) and frames[0] <= seam.before["frame_number"][0]:
        raise UsageError("The blobs' partitions are not in order of frame. Call sort_values('frame_number') first.")
    count = np.searchsorted(frames, frames[-1]) if may_go_on and len(blobs) else len(blobs)
    return blobs[:count], blobs[count:]


def next_seam(may_go_on: bool, seam: Seam, table: pd.DataFrame) -> Seam:
    own, waiting = _own_blobs(may_go_on, seam, table)
    return Seam(own[own["frame_number"] == own["frame_number"][-1]] if len(own) else seam.before, waiting.copy())


def link_partition(params: Params, may_go_on: bool, seam: Seam, table: pd.DataFrame) -> dict[str, np.ndarray]:
    blobs = _own_blobs(may_go_on, seam, table)[0]
    return link_block(seam.before, blobs, params, None) | {"blobs": blobs}


def without_blobs(linked: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: each for name, each in linked.items() if name not in ("blobs", "labels")}


def stitch(params: Params, partitions: list[dict[str, np.ndarray]]) -> dict[int, np.ndarray]:
    filled = [index for index, each in enumerate(partitions) if len(each["tracks"])]
    labels = stitch_blocks([partitions[index] for index in filled], params, None)[0] if filled else []
    return dict(zip(filled, labels, strict=True))


def label_partition(index: int, linked: dict[str, np.ndarray], labels: dict[int, np.ndarray]) -> pd.DataFrame:
    own = labels.get(index, np.empty(0, TRACK_LABEL))
    return to_table(label_blobs(linked["blobs"].copy(), own[linked["labels"]]), BLOB_NAMES)


def kept_blobs(table: pd.DataFrame) -> np.ndarray:
    """By track and frame."""
    blobs = to_records(table[table["rejection"] == BlobRejection.KEPT], BLOB_NAMES)
    keys, order = np.unique(row_key(blobs["worm_index_joined"], blobs["frame_number"]), return_index=True)
    if len(keys) < len(blobs):
        raise UsageError("A track has two blobs in one frame. Give each worm its own worm_index_joined.")
    return blobs[order]


def unbroken_pieces(blobs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `TRACK` record of each run of frames, and its joined track."""
    is_first = np.diff(row_key(blobs["worm_index_joined"], blobs["frame_number"]), prepend=-2) != 1
    return summarize_tracks(blobs, is_first.cumsum() - 1), blobs["worm_index_joined"][is_first]


def all_spans(params: Params, blocks: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    pieces, indexes = zip(*blocks, strict=True)
    return spans_and_gaps(np.concatenate(pieces, dtype=TRACK), np.concatenate(indexes), params)


def measure_block(
    params: Params,
    fps: float,
    frames: range,
    frame_shape: tuple[int, int],
    groups: list[Group],
    near_blobs: list[np.ndarray],
    spans_and_gaps: tuple[np.ndarray, np.ndarray],
) -> tuple[pd.DataFrame, np.ndarray]:
    blobs = np.concatenate(near_blobs, dtype=BLOB)
    rows = smooth_trajectories(blobs, 0, *spans_and_gaps, frames, fps)
    follow_light(rows, blobs, 0, params)
    rows = rows[np.argsort(rows["frame_number"], kind="stable")]
    pieces = pieces_to_join([patches for patches, _ in groups])
    patches, contrast = Patches(**{name: np.concatenate(each) for name, each in pieces.items()}), None
    if contrasts := [each.pixels for _, each in groups if each is not None]:
        contrast = patches._replace(pixels=np.concatenate(contrasts))
    worms = measure_worms(patches, frames.start, rows, frame_shape, params, contrast, blob_boxes(blobs, 0, rows))
    return skeleton_table(worms), worms["skeleton"].copy()


def skeleton_table(worms: Any = None) -> pd.DataFrame:
    """Without `worms`, the empty table."""
    if worms is None:
        worms = np.empty(0, [("trajectory", TRAJECTORY), *((name, "f4") for name in _SIZE_NAMES)])
    return to_table(worms["trajectory"], _ROW_NAMES).assign(**{name: worms[name] for name in _SIZE_NAMES})
