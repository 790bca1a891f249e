"""Bouts: stretches of good skeletons through which one end can be followed for certain.

Head and tail are decided per bout, from a short record of its evidence. A decision over a million rows therefore
never holds their skeletons.
"""

from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.core.params import Params, uses_detector
from chunkworm.tracking.skeletons.filters import SIZE_MEASURES
from chunkworm.tracking.skeletons.worm_or_not import blob_measures
from chunkworm.tracking.tables import FITTED_SOURCES

PROFILE_BINS = 40
_POSTURE_POINTS = 7
_CERTAIN_MATCH = 0.6
_MIN_SWING_FRAMES = 5
_TIP_JITTER = 0.25  # pixels. A still worm's ends seem to swing this much, and a bias in that must not add up over time
_STILL_SHARE = 0.1  # of the crawling speed, likewise
_CRAWLING_SPEED = 0.05  # body lengths per second, above which the direction of travel counts fully

CUE = np.dtype(
    [
        ("track", "i4"),
        ("frame", "i4"),
        ("flags", "i4"),
        ("has_skeleton", "?"),
        ("sizes", "f4", (len(SIZE_MEASURES),)),
        ("blob", "f4", (4,)),
        ("circle", "f4", (3,)),
        ("posture", "f4", (_POSTURE_POINTS, 2)),
        ("end_angles", "f4", (2,)),
        ("asymmetry", "f4", (PROFILE_BINS // 2,)),
    ]
)
"""What filtering and orientation need of a row."""

BOUT = np.dtype(
    [
        ("track", "i4"),
        ("first_frame", "i4"),
        ("last_frame", "i4"),
        ("rows", "i4"),
        ("match", "f4"),
        ("swing", "f4"),
        ("travel", "f4"),
        ("asymmetry", "f4", (PROFILE_BINS // 2,)),
    ]
)
"""`match` compares its first posture with the last before it in its track. The evidence is summed over its rows, and
is positive where the first end swings more, leads, or is brighter than the other."""


class Bouts(NamedTuple):
    table: np.ndarray
    of_row: np.ndarray
    """The bout that each row turns with, or -1."""
    is_reversed: np.ndarray
    """Whether each row must be reversed to agree with its bout."""
    end_postures: np.ndarray
    """The first and last good posture, as their bouts have them."""


def extract_cues(worms: np.ndarray, params: Params) -> np.ndarray:
    """The `CUE` of each record from `measure_worms`."""
    cues = np.empty(len(worms), CUE)
    rows, skeletons = worms["trajectory"], worms["skeleton"]
    cues["track"], cues["frame"] = rows["worm_index_joined"], rows["frame_number"]
    cues["flags"], cues["has_skeleton"] = rows["skel_outliers_flag"], rows["has_skeleton"]
    cues["sizes"] = np.stack([worms[name] for name in SIZE_MEASURES], axis=1)
    cues["blob"] = blob_measures(worms["blob_features"], rows["threshold"])
    if uses_detector(params):  # it has no threshold to pass, and its merit takes that place
        cues["blob"][:, -1] = np.where(rows["fit_error"] < 0, np.nan, 1 - rows["fit_error"])
    cues["circle"] = blob_circles(worms)
    _read_postures(cues, skeletons, params)
    cues["asymmetry"] = _asymmetry(worms["profile"].astype(np.float32))
    cues["asymmetry"][np.isin(rows["skeleton_source"], FITTED_SOURCES)] = 0  # other things lie on a fitted worm
    return cues


def cues_of_lines(skeletons: np.ndarray, frames: np.ndarray, params: Params) -> np.ndarray:
    """The `CUE` of one track's skeletons that come without images, (rows, points, 2) with NaN in gaps."""
    cues = np.zeros(len(skeletons), CUE)
    cues["frame"], cues["has_skeleton"] = frames, ~np.isnan(skeletons[:, 0, 0])
    cues["flags"] = ~cues["has_skeleton"]
    cues["sizes"][:, 0] = vector_lengths(np.diff(skeletons, axis=1)).sum(axis=1)
    _read_postures(cues, skeletons, params)
    return cues


def _read_postures(cues: np.ndarray, skeletons: np.ndarray, params: Params) -> None:
    last = skeletons.shape[1] - 1
    cues["posture"] = skeletons[:, np.linspace(0, last, _POSTURE_POINTS).round().astype(int)]
    span = min(params.ht_orient_segment, last)
    ends = (skeletons[:, [0, last]] - skeletons[:, [span, last - span]]).astype(float)
    cues["end_angles"] = np.arctan2(ends[..., 1], ends[..., 0])


def blob_circles(worms: np.ndarray) -> np.ndarray:
    """(rows, 3): the centre and radius of a circle round each record's blob, or else of its crop."""
    blobs, rows = worms["blob_features"], worms["trajectory"]
    circles = np.stack([blobs["coord_x"], blobs["coord_y"], np.hypot(blobs["box_length"], blobs["box_width"]) / 2], 1)
    return np.where(np.isnan(circles), np.stack([rows["coord_x"], rows["coord_y"], rows["roi_size"] / 2], 1), circles)


def _asymmetry(profiles: np.ndarray) -> np.ndarray:
    """Each bin of the first half less its mirror image, in units of the profile's spread. A flip only negates it."""
    difference = (profiles - profiles[:, ::-1]) / (profiles.std(axis=1, keepdims=True) + 1)
    edges = np.arange(PROFILE_BINS // 2 + 1) * profiles.shape[1] // PROFILE_BINS
    return np.add.reduceat(difference, edges, axis=1)[:, :-1] / np.maximum(1, np.diff(edges))


def posture_match(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """From 1 (the same posture) to -1 (the same, reversed), for postures (n, points, 2), wherever they lie."""
    before, after = (postures - postures.mean(axis=1, keepdims=True) for postures in (before, after))
    same, reversed_ = (vector_lengths(before - other).sum(axis=1) for other in (after, after[:, ::-1]))
    return (reversed_ - same) / (reversed_ + same + 1e-9)


def find_bouts(cues: np.ndarray, fps: float, params: Params) -> Bouts:
    """Cut rows, sorted by track and frame, into bouts and sum their evidence. Rows with no flags are the good ones."""
    good_rows = np.flatnonzero(cues["flags"] == 0)
    of_row, is_reversed = np.full(len(cues), -1, np.int32), np.zeros(len(cues), bool)
    if not len(good_rows):
        return Bouts(np.empty(0, BOUT), of_row, is_reversed, np.empty((0, _POSTURE_POINTS, 2), np.float32))
    good = cues[good_rows]
    match = np.append(0, posture_match(good["posture"][:-1], good["posture"][1:]))
    match[np.diff(good["track"], prepend=-1) != 0] = 0
    is_reversed[good_rows] = turned_within_tracks(good["track"], match < 0)
    _reverse_cues(good, is_reversed[good_rows])

    gaps = np.diff(good["frame"], prepend=0)
    longest_gap = max(1, min(params.max_gap_allowed_block, params.int_max_gap_allowed_block) - 1)
    starts_bout = (np.diff(good["track"], prepend=-1) != 0) | (gaps > longest_gap) | (np.abs(match) < _CERTAIN_MATCH)
    of_row[good_rows] = np.cumsum(starts_bout) - 1
    starts = np.flatnonzero(starts_bout)
    stops = np.append(starts[1:], len(good))

    table = np.empty(len(starts), BOUT)
    table["track"], table["rows"], table["match"] = good["track"][starts], stops - starts, np.abs(match[starts])
    table["first_frame"], table["last_frame"] = good["frame"][starts], good["frame"][stops - 1]
    half, index, bout = max(_MIN_SWING_FRAMES, round(fps)) // 2, np.arange(len(good)), of_row[good_rows]
    window = np.maximum(index - half, starts[bout]), np.minimum(index + half + 1, stops[bout])
    table["swing"] = np.add.reduceat(_swing_votes(good, *window), starts)
    table["travel"] = np.add.reduceat(_travel_votes(good, *window, fps), starts)
    table["asymmetry"] = np.add.reduceat(good["asymmetry"], starts, dtype=float)
    _attach_rejected(cues, good, good_rows, of_row, is_reversed)
    return Bouts(table, of_row, is_reversed, good["posture"][[0, -1]])


def turned_within_tracks(tracks: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Whether each row, of rows sorted by track, has come through an odd number of turns since its track's first."""
    counts = np.cumsum(turns)
    return (counts - counts[np.searchsorted(tracks, tracks)]) % 2 == 1


def _reverse_cues(cues: np.ndarray, is_reversed: np.ndarray) -> None:
    for name in ("posture", "end_angles"):
        cues[name][is_reversed] = cues[name][is_reversed][:, ::-1]
    cues["asymmetry"][is_reversed] *= -1


def _swing_votes(good: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """From -1 to 1: how much more the first end's direction varies over each row's window than the other's."""
    directions = np.exp(1j * good["end_angles"].astype(float))
    totals = np.concatenate([np.zeros((1, 2)), np.cumsum(directions, axis=0)])
    steadiness = np.abs(totals[stops] - totals[starts]) / (stops - starts)[:, None]
    first, other = np.sqrt(2 * np.maximum(0, 1 - steadiness)).T  # the circular SD
    noise = _TIP_JITTER / (good["sizes"][:, 0] / 10)  # an end's direction spans about a tenth of the body
    return (first - other) / (first + other + noise) * np.clip(np.maximum(first, other) / noise - 1, 0, 1)


def _travel_votes(good: np.ndarray, starts: np.ndarray, stops: np.ndarray, fps: float) -> np.ndarray:
    """From -1 to 1: how clearly the body slides towards its first end over each row's window."""
    postures = good["posture"].astype(float)
    shift = postures[stops - 1, 1:-1] - postures[starts, 1:-1]
    forward = postures[:, :-2] - postures[:, 2:]
    slide = (shift * forward).sum(axis=(1, 2)) / (vector_lengths(forward).sum(axis=1) + 1e-9)
    seconds = np.maximum(1, good["frame"][stops - 1] - good["frame"][starts]) / fps
    votes = np.clip(slide / (seconds * _CRAWLING_SPEED * good["sizes"][:, 0]), -1, 1)
    return votes * (np.abs(votes) > _STILL_SHARE)


def _attach_rejected(
    cues: np.ndarray, good: np.ndarray, good_rows: np.ndarray, of_row: np.ndarray, is_reversed: np.ndarray
) -> None:
    """A rejected skeleton has no vote, but turns with the good one before it in its track, or else the one after."""
    rejected = np.flatnonzero(cues["has_skeleton"] & (cues["flags"] != 0))
    after = np.searchsorted(good_rows, rejected)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(good) - 1)
    guide = np.where(good["track"][before] == cues["track"][rejected], before, after)
    has_guide = good["track"][guide] == cues["track"][rejected]
    rejected, guide = rejected[has_guide], guide[has_guide]
    of_row[rejected] = of_row[good_rows[guide]]
    is_reversed[rejected] = posture_match(good["posture"][guide], cues["posture"][rejected]) < 0
