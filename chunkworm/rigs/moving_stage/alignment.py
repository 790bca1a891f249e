"""Gives each frame a stage position, or none while the stage moves.

The log's clock lags and drifts, so only the change of the lag from one pair to the next is judged. The best chain of
pairs is found by dynamic programming, and may pass over moves on either side.
"""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chunkworm.rigs.moving_stage.rig import StageLog, StageRig

_JITTER_SECONDS, _DRIFT = 0.12, 0.03
_SEARCH_SECONDS = 20
_NOISE_PIXELS, _SCALE_ERROR = 2.0, 0.1
# What a pair earns at best and at worst. Either cue alone can carry it, as when the clock jumps.
_TIME_SCORES, _TRAVEL_SCORES = (2.5, -3.0), (4.0, -1.0)
_AGREEING_ERROR = 2.5
_KEPT_CHAINS = 48
_SLIGHT_PIXELS, _SLIGHT_SHARE = 3.0, 0.25  # of a typical logged move
_STILL_PIXELS = 0.25
_LEAST_AGREEING, _MOSTLY = 2 / 3, 0.8
_TRUSTED_ERROR = 0.1  # of a typical move: how well the images must give the logged moves, to stand in for a lost one
_MOST_BRIDGED = 2
_NEVER = 1 << 60


class Moves(NamedTuple):
    seconds: np.ndarray
    """When each starts."""
    travel: np.ndarray
    """(moves, 2) pixels."""
    is_slight: np.ndarray
    """So short that it may be the worm's own."""


PAIR = np.dtype([("move", "i8"), ("row", "i8"), ("is_on_time", "?"), ("is_on_course", "?")])
_CHAIN = np.dtype([("move", "i8"), ("row", "i8"), ("seconds", "f8"), ("lag", "f8"), ("score", "f8"), ("link", "i8")])


def match_moves(moves: Moves, log_seconds: np.ndarray, log_places: np.ndarray) -> np.ndarray:
    """Rows of `PAIR`, in order. The log's first row is where the stage starts, and its places are in pixels."""
    travelled = np.cumsum(np.vstack([np.zeros(2), moves.travel * ~moves.is_slight[:, None]]), axis=0)
    chains = np.array([(-1, 0, 0, 0, 0, -1)], _CHAIN)  # the best first
    links: list[tuple[int, tuple[int, int, bool, bool]]] = []  # the link before, and a pair
    for move, seconds in enumerate(moves.seconds.tolist()):
        reach = _SEARCH_SECONDS + 2 * _DRIFT * (seconds - chains["seconds"][0])
        low, high = log_seconds.searchsorted(seconds + chains["lag"][0] + np.array([-reach, reach]))
        rows = np.arange(max(low, 1), high)
        lags, ends = log_seconds[rows] - seconds, chains[:, None]
        time_error = np.abs(lags - ends["lag"]) / (_JITTER_SECONDS + _DRIFT * (seconds - ends["seconds"]))
        time_score = _score(time_error, _TIME_SCORES)
        time_error[chains["move"] < 0] = 0  # the first lag may be any
        time_score[chains["move"] < 0] = np.maximum(0, time_score[chains["move"] < 0])

        # Where a row is missing or false, the move itself differs, but the way since the last pair still agrees.
        since = moves.travel[move] + travelled[move] - travelled[ends["move"] + 1]
        travel_error = np.fmin(
            travel_mismatch(moves.travel[move], log_places[rows] - log_places[rows - 1]),
            travel_mismatch(since, log_places[rows] - log_places[ends["row"]], moves.travel[move]),
        )
        gain = time_score + _score(travel_error, _TRAVEL_SCORES)
        is_on_time, is_on_course = time_error < _AGREEING_ERROR, travel_error < _AGREEING_ERROR
        is_possible = (rows > ends["row"]) & (gain > 0) & ((is_on_time & is_on_course) | ~moves.is_slight[move])
        scores = np.where(is_possible, ends["score"] + gain, -np.inf)

        longer = []
        for column in np.flatnonzero(is_possible.any(axis=0)).tolist():
            best, row = int(scores[:, column].argmax()), int(rows[column])
            longer.append((move, row, seconds, lags[column], scores[best, column], len(links)))
            links.append((chains["link"][best], (move, row, is_on_time[best, column], is_on_course[best, column])))
        chains = np.concatenate([chains, np.array(longer, _CHAIN)])
        chains = chains[np.argsort(-chains["score"], kind="stable")[:_KEPT_CHAINS]]

    pairs, link = [], chains["link"][0]
    while link >= 0:
        link, pair = links[link]
        pairs.append(pair)
    return np.array(pairs[::-1], PAIR)


def travel_mismatch(seen: np.ndarray, logged: np.ndarray, size: np.ndarray | None = None) -> np.ndarray:
    """In units of the error to be expected of a move like `size`, which is by default `seen`."""
    expected = _NOISE_PIXELS + _SCALE_ERROR * np.linalg.norm(seen if size is None else size, axis=-1)
    return np.linalg.norm(seen - logged, axis=-1) / expected


def _score(error: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return np.fmax(limits[0] - error**2 / 2, limits[1])


class Mismatch(enum.Enum):
    NOTHING_IN_VIEW = enum.auto()
    TIMES = enum.auto()
    DIRECTIONS = enum.auto()


@dataclass(frozen=True)
class Alignment:
    positions: np.ndarray
    """(frames, 2) in the stage's microns. NaN while it moves, and where its position is unknown."""
    seen: int
    logged: int
    """Moves in the images, and in the part of the log that the video covers."""
    agreeing: int
    mismatch: Mismatch | None = None
    unlogged: int = 0
    ignored_rows: int = 0
    """Logged moves that the images show not to have happened."""
    unplaced_frames: int = 0


class _Event(NamedTuple):
    """A change of position. `row` is its destination in the log, or -1; `travel` is NaN if it was not seen."""

    first_pair: int
    last_pair: int
    row: int
    travel: np.ndarray


class _Log(NamedTuple):
    """Row 0 is the start, NaN if that was not logged."""

    seconds: np.ndarray
    positions: np.ndarray
    places: np.ndarray
    """In the image's pixels."""
    is_move: np.ndarray
    typical_step: float


class _Schedule(NamedTuple):
    """Where each row of the log falls in the video."""

    seconds: np.ndarray
    windows: np.ndarray
    """The first and last pair in which its move may lie."""
    is_before: np.ndarray
    is_after: np.ndarray
    is_hidden: np.ndarray
    """The worm is out of view then."""


def align_stage(seen: np.ndarray, is_blind: np.ndarray, seconds: np.ndarray, log: StageLog, rig: StageRig) -> Alignment:
    """`seen` holds rows of `SEEN_MOVE`, `is_blind` marks pairs with nothing to compare, and `seconds` times frames."""
    rows = _with_start(log, rig)
    is_slight = np.linalg.norm(seen["travel"], axis=1) < max(_SLIGHT_PIXELS, _SLIGHT_SHARE * rows.typical_step)
    moves = Moves(seconds[seen["first_pair"]], seen["travel"], is_slight)
    pairs = match_moves(moves, rows.seconds, rows.places)
    row_of_move = np.full(len(seen), -1)
    row_of_move[pairs["move"]] = pairs["row"]
    events = [
        _Event(int(move["first_pair"]), int(move["last_pair"]), int(row), move["travel"])
        for move, row, may_be_the_worm in zip(seen, row_of_move, is_slight, strict=True)
        if row >= 0 or not may_be_the_worm
    ]
    schedule = _schedule(rows, pairs, moves, is_blind, seconds, rig.delay_seconds)

    logged = int((rows.is_move & ~(schedule.is_before | schedule.is_after | schedule.is_hidden)).sum())
    agreeing = int((pairs["is_on_time"] & pairs["is_on_course"]).sum())
    log_end = schedule.seconds[-1] + rig.delay_seconds if agreeing else np.inf  # a short log is good as far as it goes
    seen_in_time = sum(seconds[event.first_pair] <= log_end for event in events)
    if mismatch := _mismatch(is_blind, seen_in_time, logged, agreeing, int(pairs["is_on_time"].sum())):
        return Alignment(np.full((len(seconds), 2), np.nan), len(events), logged, agreeing, mismatch)

    first_row = _first_row(events, rows, schedule)
    unseen, ignored = _unseen_moves(events, first_row, rows, schedule)
    everything = sorted(events + unseen, key=lambda event: event.first_pair)
    stop_rows = np.array([first_row, *(event.row for event in everything)])
    stops = np.where(stop_rows[:, None] < 0, np.nan, rows.positions[stop_rows])
    if _images_measure_well(pairs, moves, rows):
        _bridge(stops, rig.to_positions(np.array([event.travel for event in everything])))
    positions, unplaced = _by_frame(stops, everything, len(seconds))
    return Alignment(positions, len(events), logged, agreeing, None, int((stop_rows < 0).sum()), ignored, unplaced)


def _with_start(log: StageLog, rig: StageRig) -> _Log:
    seconds, positions = log.seconds, log.positions
    if seconds[0] > 0:
        seconds, positions = np.append(0, seconds), np.vstack([np.full(2, np.nan), positions])
    places = rig.to_pixels(positions)
    steps = np.append(0, np.linalg.norm(np.diff(places, axis=0), axis=1))
    typical = float(np.median(steps[steps > _STILL_PIXELS])) if (steps > _STILL_PIXELS).any() else 0.0
    return _Log(seconds, positions, places, ~(steps <= _STILL_PIXELS), typical)


def _schedule(
    log: _Log, pairs: np.ndarray, moves: Moves, is_blind: np.ndarray, seconds: np.ndarray, delay: float
) -> _Schedule:
    paired = log.seconds[pairs["row"]]
    due = log.seconds - (np.interp(log.seconds, paired, paired - moves.seconds[pairs["move"]]) if len(pairs) else 0)
    windows = seconds.searchsorted(due[:, None] + np.array([-0.5, 1.5]) * delay, "right") - 1
    windows = windows.clip(0, len(seconds) - 2)
    blind_before = np.append(0, np.cumsum(is_blind))
    is_hidden = blind_before[windows[:, 1] + 1] > blind_before[windows[:, 0]]
    return _Schedule(due, windows, due < seconds[0], due >= seconds[-1], is_hidden)


def _mismatch(is_blind: np.ndarray, seen: int, logged: int, agreeing: int, on_time: int) -> Mismatch | None:
    """One fault is forgiven however short the video, unless it sets a single move against another."""
    expected = max(seen, logged)
    if len(is_blind) and is_blind.all():
        return Mismatch.NOTHING_IN_VIEW
    if agreeing >= min(_LEAST_AGREEING * expected, expected - 1) and (agreeing or not (seen and logged)):
        return None
    return Mismatch.DIRECTIONS if on_time > max(2, _MOSTLY * expected) else Mismatch.TIMES


def _first_row(events: list[_Event], log: _Log, schedule: _Schedule) -> int:
    """Where the stage is in the first frame: the last row before the video, unless the first move says otherwise."""
    paired = [event.row for event in events if event.row >= 0]
    row = max(0, int(schedule.is_before[: min(paired, default=None)].sum()) - 1)
    if row and events and events[0].row == row + 1:
        errors = travel_mismatch(events[0].travel, log.places[row + 1] - log.places[[row - 1, row]])
        return row - bool(errors[0] < min(1, errors[1]))
    return row


def _unseen_moves(events: list[_Event], row: int, log: _Log, schedule: _Schedule) -> tuple[list[_Event], int]:
    """The rows after `row` that have no seen move but did happen, and how many others there are.

    They happened if the worm was out of view, or if the next seen move sets out from where they lead.
    """
    unseen, ignored, earliest, travel = [], 0, 0, np.zeros(2)
    end = _Event(_NEVER, _NEVER, len(log.seconds), np.full(2, np.nan))
    for event in [*events, end]:
        travel = travel + event.travel
        if event.row < 0:
            continue
        if between := [each for each in range(row + 1, event.row) if log.is_move[each] and not schedule.is_after[each]]:
            arrival = log.places[min(event.row, len(log.places) - 1)]
            if_so, if_not = travel_mismatch(travel, arrival - log.places[[between[-1], row]])
            windows = schedule.windows[between]
            if if_so < if_not or schedule.is_hidden[between].any():
                for each, (first, last) in zip(between, windows.clip(earliest, event.first_pair - 1), strict=True):
                    unseen += [_Event(int(first), int(last), each, end.travel)] * (earliest < event.first_pair)
            elif event.last_pair - event.first_pair < np.ptp(windows[-1]) / 2:  # else it is two moves without a pause
                ignored += len(between)
        row, earliest, travel = event.row, event.last_pair + 1, np.zeros(2)
    return unseen, ignored


def _images_measure_well(pairs: np.ndarray, moves: Moves, log: _Log) -> bool:
    logged = log.places[pairs["row"]] - log.places[pairs["row"] - 1]
    errors = np.linalg.norm(moves.travel[pairs["move"]] - logged, axis=1)
    errors = errors[np.isfinite(errors)]
    return bool(len(errors) and np.median(errors) < _TRUSTED_ERROR * log.typical_step)


def _bridge(stops: np.ndarray, travel: np.ndarray) -> None:
    """Fill short runs of unlogged positions with what the images show, from the positions before and after."""
    gaps = np.flatnonzero(np.diff(np.isnan(stops[:, 0]), prepend=False, append=False)).reshape(-1, 2)
    for start, stop in gaps[gaps[:, 1] - gaps[:, 0] <= _MOST_BRIDGED].tolist():
        guesses = [stops[start - 1] + np.cumsum(travel[start - 1 : stop - 1], axis=0)] if start else []
        if stop < len(stops):
            guesses.append(stops[stop] - np.cumsum(travel[start:stop][::-1], axis=0)[::-1])
        if guesses := [guess for guess in guesses if np.isfinite(guess).all()]:
            stops[start:stop] = np.mean(guesses, axis=0)


def _by_frame(stops: np.ndarray, events: list[_Event], frame_count: int) -> tuple[np.ndarray, int]:
    """The positions, and how many frames have none though the stage stands still."""
    firsts = np.array([event.first_pair for event in events], int)
    positions = stops[firsts.searchsorted(np.arange(frame_count))]
    is_moving = np.zeros(frame_count, bool)
    for first, last, _, _ in events:
        # A move that touches an end of the video may go on beyond it.
        is_moving[first + (first > 0) : last + 1 + (last == frame_count - 2)] = True
    unplaced = int((np.isnan(positions[:, 0]) & ~is_moving).sum())
    positions[is_moving] = np.nan
    return positions, unplaced
