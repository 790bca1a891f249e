"""From the doubts of all pieces, the places to look at, with the most doubtful first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from chunkworm.core.tables import Column, record_dtype
from chunkworm.tracking.review.doubts import (
    DOUBT,
    NO_FIT_ERROR,
    POSTURE,
    SPAN,
    TRAVEL,
    TRAVEL_SECONDS,
    Cause,
    TrackDoubts,
    doubts_at,
    examine_steps,
    joined_spans,
    merged,
    period_frames,
    summed_travel,
)

_LONG_FIT_SECONDS = 3
_POOR_FIT = 2.5  # times the recording's usual worst error of a fitted stretch
_FAIR_FIT = 0.01
_LONGEST_REVERSAL_SECONDS = 10
_MOSTLY = 0.6
_MOST_JUMPS = 0.015  # of the steps
_SURE_JOIN_SECONDS, _JOIN_SECONDS = 1, 30  # beyond the first, a join is offered only if it has no rival
_CLUSTER = 1.5  # times the area
_JOIN_SPEED = 0.1  # crop sides a second, which is about as many body lengths
_JOIN_REACH = 2.5  # likewise
_JOIN_CANDIDATES = 8

SPAN_COLUMNS = (
    Column("worm_index_joined", "i4", "", "Track."),
    Column("first_row", "i8", "", "Where its rows start in /trajectories_data."),
    Column("first_frame", "i4", "frames", "Its first frame."),
    Column("last_frame", "i4", "frames", "Its last frame."),
    Column("skeletons", "i4", "", "Its good skeletons, or those that would be if the track were a worm."),
    Column("track_rejection", "u1", "", "As in /trajectories_data."),
)
PLACE_COLUMNS = (
    Column("worm_index_joined", "i4", "", "Track, or -1 for the whole picture."),
    Column("first_frame", "i4", "frames", "The first frame that is in doubt."),
    Column("last_frame", "i4", "frames", "The last."),
    Column("frame_number", "i4", "frames", "The one most in doubt."),
    Column("cause", "u1", "", f"{', '.join(f'{each} {each.name.lower()}' for each in Cause).replace('_', ' ')}."),
    Column("doubt", "f4", "", "From 0 to 1. It ranks the places, and is no probability."),
    Column("frames", "i4", "frames", "How long the collision, fit or other cause lasts."),
    Column("partner", "i4", "", "Where a track ends, the track that is likeliest to continue it. Else -1."),
)
PLACE = record_dtype(PLACE_COLUMNS)


class FieldOfView(NamedTuple):
    """What was filmed."""

    frames: range
    shape: tuple[int, int] | None
    """None if its edges are unknown, or follow the worm."""
    fps: float


def gather(
    pieces: Sequence[TrackDoubts], of_blobs: Sequence[np.ndarray], field: FieldOfView
) -> tuple[np.ndarray, np.ndarray]:
    """A row of `SPAN_COLUMNS` for each track, and the places. `pieces` are in the order of their rows."""
    spans, doubts, travel, postures = (
        np.concatenate([np.empty(0, dtype), *(piece[index] for piece in pieces)], dtype=dtype)
        for index, dtype in enumerate((SPAN, DOUBT, TRAVEL, POSTURE))
    )
    spans = joined_spans(spans)
    seams, seam_travel = examine_steps(postures[1:-1:2], postures[2::2], field.fps)
    worms = _whole_tracks(spans[spans["rejection"] == 0])
    doubts = merged(np.concatenate([doubts, seams, *of_blobs], dtype=DOUBT))
    doubts = doubts[np.isin(doubts["track"], worms["track"]) | ((doubts["track"] < 0) & (len(worms) > 0))]
    doubts = _without_usual_jumps(doubts, int(worms["last"].sum(dtype=int) - worms["first"].sum(dtype=int)))
    is_fit = np.isin(doubts["cause"], (Cause.COLLISION, Cause.FITTED))
    backwards = _backwards(summed_travel(np.concatenate([travel, seam_travel], dtype=TRAVEL)), worms, field.fps)
    steps = _as_places(merged(np.concatenate([doubts[~is_fit], backwards]), by_cause=False))
    places = np.concatenate([steps, _fits(doubts[is_fit], field.fps), _ends(worms, field)], dtype=PLACE)
    order = np.lexsort((places["cause"], places["worm_index_joined"], places["first_frame"], -places["doubt"]))
    tracks = spans[["track", "row", "first", "last", "good", "rejection"]].astype(record_dtype(SPAN_COLUMNS))
    return tracks, places[order]


def _as_places(doubts: np.ndarray) -> np.ndarray:
    places = np.zeros(len(doubts), PLACE)
    for column, name in zip(PLACE_COLUMNS, DOUBT.names or (), strict=False):
        places[column.name] = doubts[name]
    places["frames"], places["partner"] = doubts["last"] - doubts["first"] + 1, -1
    return places


def _whole_tracks(spans: np.ndarray) -> np.ndarray:
    """One for each, in order. A dropped frame parts a track's spans in a features file."""
    spans = spans[np.lexsort((spans["first"], spans["track"]))]
    starts = np.unique(spans["track"], return_index=True)[1]
    tracks, lasts = spans[starts], spans[np.append(starts[1:], len(spans))[: len(starts)] - 1]
    tracks["last"], tracks["end"] = lasts["last"], lasts["end"]
    return tracks


def _without_usual_jumps(doubts: np.ndarray, steps: int) -> np.ndarray:
    """Swimmers move sideways all the time, so only a recording's farthest jumps are kept."""
    jumps = np.flatnonzero(doubts["cause"] == Cause.JUMP)
    jumps = jumps[np.argsort(-doubts["weight"][jumps], kind="stable")]
    frames = np.cumsum(doubts["last"][jumps] - doubts["first"][jumps] + 1)
    return np.delete(doubts, jumps[1:][frames[1:] > _MOST_JUMPS * steps])


def _fits(doubts: np.ndarray, fps: float) -> np.ndarray:
    """Every collision, and other fits that are long or poor. They are nearly always right, so one frame is shown."""
    places = _as_places(doubts)
    if not len(places):
        return places
    errors = doubts["weight"][doubts["weight"] > NO_FIT_ERROR]
    poorness = doubts["weight"] / max(_POOR_FIT * float(np.median(errors)) if len(errors) else 0, _FAIR_FIT)
    length = places["frames"] / (_LONG_FIT_SECONDS * fps)
    places["doubt"] = 0.25 * (poorness / (poorness + 1) + length / (length + 1))
    places["first_frame"] = places["last_frame"] = places["frame_number"]
    return places[(doubts["cause"] == Cause.COLLISION) | (poorness > 1) | (length > 1)]


def _backwards(travel: np.ndarray, worms: np.ndarray, fps: float) -> np.ndarray:
    """Where a worm goes tail first for longer than a reversal lasts, or in a track where it never goes head first."""
    back, ahead = (travel[sign * travel["forwards"] > _MOSTLY * travel["steps"]] for sign in (-1, 1))
    period = period_frames(fps)
    doubts = doubts_at(back["track"], back["period"] * period, Cause.BACKWARDS, 0.8)
    doubts["last"] += period - 1
    doubts = merged(doubts)
    own = worms[worms["track"].searchsorted(doubts["track"])]
    doubts["first"] = doubts["frame"] = np.maximum(doubts["first"], own["first"])
    doubts["last"] = np.minimum(doubts["last"], own["last"])
    is_long = doubts["last"] - doubts["first"] >= period * _LONGEST_REVERSAL_SECONDS / TRAVEL_SECONDS
    return doubts[is_long | (~np.isin(doubts["track"], ahead["track"]) & (doubts["last"] > doubts["first"]))]


def _ends(worms: np.ndarray, field: FieldOfView) -> np.ndarray:
    """Tracks that end or start in mid-plate. A start that is offered as a join is not listed again."""

    def is_inside(points: np.ndarray) -> np.ndarray:
        if field.shape is None:
            return np.ones(len(points), bool)
        return np.minimum(points, np.array(field.shape[::-1]) - points).min(axis=1) > worms["size"] / 4

    is_ending, is_starting = worms["last"] < field.frames.stop - 1, worms["first"] > field.frames.start
    partners = np.full(len(worms), -1)
    partners[is_ending] = _likely_joins(worms[is_ending], worms[is_starting], field.fps)
    is_followed, is_following = _meeting(worms, is_ending, is_starting)
    is_ending &= is_inside(worms["end"][:, :2]) | is_followed | (partners >= 0)
    is_starting &= (is_inside(worms["start"][:, :2]) | is_following) & ~np.isin(worms["track"], partners)
    seconds = (worms["last"] - worms["first"] + 1) / field.fps
    weights = 0.4 + 0.3 * seconds / (seconds + 5)  # more is lost with a long track
    ends = _as_places(doubts_at(worms["track"], worms["last"], Cause.END, weights + 0.25 * (partners >= 0)))
    ends["partner"] = partners
    starts = _as_places(doubts_at(worms["track"], worms["first"], Cause.START, weights))
    return np.concatenate([ends[is_ending], starts[is_starting]])


def _meeting(worms: np.ndarray, is_ending: np.ndarray, is_starting: np.ndarray) -> np.ndarray:
    """Whether another starts where and when each ends, and the converse. At the edge too, that is a merger."""
    found, size = np.zeros((2, len(worms)), bool), max(1.0, float(np.median(worms["size"]))) if len(worms) else 1
    ends = np.column_stack([worms["end"][:, :2] / size, worms["last"] + 1])[is_ending]
    starts = np.column_stack([worms["start"][:, :2] / size, worms["first"]])[is_starting]
    if len(ends) and len(starts):
        found[0, is_ending], found[1, is_starting] = (
            KDTree(starts).query(ends)[0] < 1,
            KDTree(ends).query(starts)[0] < 1,
        )
    return found


def _likely_joins(ending: np.ndarray, starting: np.ndarray, fps: float) -> np.ndarray:
    """For each ending track the one that starts nearest in space and time, or −1. None is offered twice."""
    partners = np.full(len(ending), -1)
    if not len(ending) or not len(starting):
        return partners
    size = max(1.0, float(np.median(ending["size"])))
    starts, ends = (
        np.column_stack([tracks[place][:, :2] / size, _JOIN_SPEED * tracks[frame] / fps])
        for tracks, place, frame in ((starting, "start", "first"), (ending, "end", "last"))
    )
    distances, nearest = KDTree(starts).query(ends, range(1, min(_JOIN_CANDIDATES, len(starts)) + 1))
    gaps = starting["first"][nearest] - ending["last"][:, None]
    reach = np.minimum(_JOIN_REACH, 0.75 + 3 * _JOIN_SPEED * gaps / fps)
    is_possible = (gaps > 0) & (gaps <= _JOIN_SECONDS * fps) & (distances < reach)
    rivals = is_possible.sum(axis=1, keepdims=True) + np.bincount(nearest[is_possible], None, len(starts))[nearest]
    areas = (starting["start"][nearest, 2] + 1) / (ending["end"][:, 2:] + 1)
    is_likely = ((gaps <= max(2, _SURE_JOIN_SECONDS * fps)) | (rivals == 2)) & (np.maximum(areas, 1 / areas) < _CLUSTER)
    rows, columns = np.nonzero(is_possible & is_likely)
    order, taken = distances[rows, columns].argsort(kind="stable"), set()
    for row, other in zip(rows[order].tolist(), nearest[rows, columns][order].tolist(), strict=True):
        if partners[row] < 0 and other not in taken:
            partners[row] = starting["track"][other]
            taken.add(other)
    return partners
