"""Linking by blocks of frames: each block alone, and then their tracks at the seams."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.detection.linking import link_detections
from chunkworm.tracking.linking.collisions import waypoints_of
from chunkworm.tracking.linking.links import label_chains, link_blobs
from chunkworm.tracking.linking.tracks import (
    TRACK,
    JoinedTracks,
    join_tracks,
    largest_blobs,
    merge_tracks,
    summarize_tracks,
)
from chunkworm.tracking.tables import BLOB

WellFinder = Callable[[np.ndarray], np.ndarray]
"""Names the well in which each blob lies."""


def link_block(
    before: np.ndarray,
    blobs: np.ndarray,
    params: Params,
    wells_of: WellFinder | None,
    detections: np.ndarray | None = None,
    pauses: Sequence[int] = (),
) -> dict[str, np.ndarray]:
    """The `labels` of a block's own tracks, and what `stitch_blocks` needs.

    `before` are the previous frame's blobs. `detections` are those of both, if the detector found them. No track
    runs on into a frame of `pauses`."""
    previous = _link_within_wells(np.concatenate([before, blobs], dtype=BLOB), detections, params, wells_of)[
        len(before) :
    ]
    previous[np.isin(blobs["frame_number"], pauses)] = -1
    labels = label_chains(previous - len(before))
    crossing = np.flatnonzero((previous >= 0) & (previous < len(before)))
    frames = blobs["frame_number"]
    return {
        "labels": labels.astype(np.int32),
        "tracks": summarize_tracks(blobs, labels),
        "waypoints": waypoints_of(blobs, labels, params.traj_collision_frames),
        "seam": np.stack([labels[crossing], previous[crossing]], axis=1),  # a track here, and its blob before the seam
        "last_labels": labels[frames == frames.max(initial=0)],
        "largest_areas": blobs["area"][largest_blobs(blobs)],
    }


def stitch_blocks(
    blocks: Sequence[Any], params: Params, wells_of: WellFinder | None, pauses: Sequence[int] = ()
) -> tuple[list[np.ndarray], JoinedTracks]:
    """From what `link_block` gave for each block: the `TRACK_LABEL` of each one's own tracks, and the joined tracks."""
    pieces = [block["tracks"] for block in blocks]
    offsets = np.cumsum([0, *map(len, pieces)])
    previous = np.full(offsets[-1], -1)
    for index in range(1, len(blocks)):
        continuing, position = blocks[index]["seam"].T
        previous[offsets[index] + continuing] = offsets[index - 1] + blocks[index - 1]["last_labels"][position]
    labels = label_chains(previous)
    tracks = merge_tracks(np.concatenate(pieces, dtype=TRACK), labels)
    wells = wells_of(tracks["first"]) if wells_of else None
    waypoints = np.concatenate([block["waypoints"] for block in blocks])
    waypoints["label"] = labels[waypoints["label"] + np.repeat(offsets[:-1], [len(b["waypoints"]) for b in blocks])]
    largest_areas = np.concatenate([block["largest_areas"] for block in blocks])
    joined = join_tracks(tracks, largest_areas, params, wells, waypoints, pauses)
    return np.split(joined.track_labels[labels], offsets[1:-1]), joined


def label_blobs(blobs: np.ndarray, track_labels: np.ndarray) -> np.ndarray:
    """Write each blob's `TRACK_LABEL` into it, and return the blobs."""
    for name in track_labels.dtype.names or ():
        blobs[name] = track_labels[name]
    return blobs


def _link_within_wells(
    blobs: np.ndarray, detections: np.ndarray | None, params: Params, wells_of: WellFinder | None
) -> np.ndarray:
    def link(chosen: slice | np.ndarray) -> np.ndarray:
        return (
            link_blobs(blobs[chosen], params)
            if detections is None
            else link_detections(blobs[chosen], detections[chosen], params)
        )

    if wells_of is None:
        return link(slice(None))
    wells, previous = wells_of(blobs), np.full(len(blobs), -1)
    for well in np.unique(wells):
        members = np.flatnonzero(wells == well)
        links = link(members)
        previous[members] = np.where(links < 0, -1, members[links])
    return previous
