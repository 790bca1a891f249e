"""Links between the blobs of successive frames. A link depends on its two frames alone, so seams change nothing."""

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.core.params import Params

_MERGING_AREA = 0.25  # of a blob: anything smaller that it touches, such as an egg, is no collision
_MERGING_OVERLAP = 0.5  # of a bounding box, that must lie within the merged blob's


def link_blobs(blobs: np.ndarray, params: Params) -> np.ndarray:
    """For blobs sorted by frame and y, the index of the blob that each continues, or -1."""
    frames = blobs["frame_number"]
    starts = np.flatnonzero(np.diff(frames, prepend=-2, append=np.iinfo(frames.dtype).max))
    low, high = params.traj_area_ratio_lim
    return _link_frames(blobs, starts, float(params.traj_max_allowed_dist), low, high)


def unambiguous_pairs(ones: np.ndarray, others: np.ndarray, costs: np.ndarray, clearly: float) -> list[int]:
    """The indexes of pairs, cheapest first. If a swap of partners costs under `clearly` times as much, both are out."""
    pairs = dict(zip(zip(ones.tolist(), others.tolist(), strict=True), costs.tolist(), strict=True))
    partners: dict[int, int] = {}
    places: dict[int, int] = {}
    for index in np.argsort(costs, kind="stable").tolist():
        one, other = int(ones[index]), int(others[index])
        if one not in partners and other not in places:
            partners[one], places[other] = other, index
    doubted = set[int]()
    for (one, other), cost in pairs.items():
        if one in partners and other in places and partners[one] != other:
            own, theirs = places[partners[one]], places[other]
            if cost + pairs.get((int(ones[theirs]), partners[one]), np.inf) < clearly * (costs[own] + costs[theirs]):
                doubted |= {own, theirs}
    return [index for index in places.values() if index not in doubted]


@kernel
def label_chains(previous: np.ndarray) -> np.ndarray:
    """Number the chains of links from 0, in order of their first element."""
    labels = np.empty(len(previous), np.int64)
    count = 0
    for i in range(len(previous)):
        labels[i] = count if previous[i] < 0 else labels[previous[i]]
        count += previous[i] < 0
    return labels


@kernel
def _link_frames(blobs: np.ndarray, starts: np.ndarray, max_step: float, low: float, high: float) -> np.ndarray:
    previous = np.empty(len(blobs), np.int64)
    for i in range(len(blobs)):
        previous[i] = -1
    for k in range(1, len(starts) - 1):
        before, after = blobs[starts[k - 1] : starts[k]], blobs[starts[k] : starts[k + 1]]
        if after[0]["frame_number"] != before[0]["frame_number"] + 1:
            continue
        backward, backward_claims = _nearest(after, before, max_step, 1 / high, 1 / low)
        forward, forward_claims = _nearest(before, after, max_step, low, high)
        merged, split = _absorbers(before, after, forward, backward), _absorbers(after, before, backward, forward)
        for i in range(len(after)):
            j = backward[i]
            is_mutual = j >= 0 and forward[j] == i and backward_claims[j] == 1 and forward_claims[i] == 1
            if is_mutual and not merged[i] and not split[j]:
                previous[starts[k] + i] = starts[k - 1] + j
    return previous


@kernel
def _nearest(
    blobs: np.ndarray, others: np.ndarray, max_step: float, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each blob's nearest allowed partner among `others`, or -1, and how many blobs claim each of those."""
    nearest, claims = np.empty(len(blobs), np.int64), np.zeros(len(others), np.int64)
    first = 0
    for i in range(len(blobs)):
        x, y, area = np.float64(blobs[i]["coord_x"]), np.float64(blobs[i]["coord_y"]), blobs[i]["area"]
        while first < len(others) and others[first]["coord_y"] < y - max_step:
            first += 1
        nearest[i], shortest = -1, max_step * max_step
        for j in range(first, len(others)):
            dx, dy = others[j]["coord_x"] - x, others[j]["coord_y"] - y
            if dy > max_step:
                break
            if dx * dx + dy * dy <= shortest and low * area <= others[j]["area"] <= high * area:
                nearest[i], shortest = j, dx * dx + dy * dy
        if nearest[i] >= 0:
            claims[nearest[i]] += 1
    return nearest, claims


@kernel
def _absorbers(blobs: np.ndarray, others: np.ndarray, nearest: np.ndarray, others_nearest: np.ndarray) -> np.ndarray:
    """Mark those of `others` that grew by swallowing one of `blobs` besides their partner.

    When two worms meet end to end, only one centre may lie within reach of the merged blob's. Claims alone would let
    that track run through the collision and leave on the wrong worm.
    """
    has_absorbed = np.zeros(len(others), np.uint8)
    for lost in range(len(blobs)):
        for j in range(len(others) if nearest[lost] < 0 else 0):
            if others_nearest[j] >= 0 and _box_share_within(blobs[lost], others[j]) >= _MERGING_OVERLAP:
                partner_area = blobs[others_nearest[j]]["area"]
                if min(blobs[lost]["area"], others[j]["area"] - partner_area) >= _MERGING_AREA * partner_area:
                    has_absorbed[j] = 1
    return has_absorbed


@lean_kernel
def _box_share_within(blob: np.void, other: np.void) -> float:
    left, right = blob["bounding_box_xmin"], blob["bounding_box_xmax"]
    top, bottom = blob["bounding_box_ymin"], blob["bounding_box_ymax"]
    width = min(right, other["bounding_box_xmax"]) - max(left, other["bounding_box_xmin"])
    height = min(bottom, other["bounding_box_ymax"]) - max(top, other["bounding_box_ymin"])
    return max(width, 0) * max(height, 0) / ((right - left) * (bottom - top))
