"""Gives each frame a stage position, or none while the stage moves."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chunkworm.rigs.stage_matching import Moves, match_moves, travel_mismatch
from chunkworm.rigs.stage_rig import StageLog, StageRig

_SLIGHT_PIXELS, _SLIGHT_SHARE = 3.0, 0.25  # of a typical logged move
_STILL_PIXELS = 0.25
_LEAST_AGREEING = 0.6
_TRUSTED_ERROR = 0.1  # of a typical move: how well the images must give the logged moves, to stand in for a lost one
_MOST_BRIDGED = 2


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


def align_stage(seen: np.ndarray, is_blind: np.ndarray, seconds: np.ndarray, log: StageLog, rig: StageRig) -> Alignment:
    """`seen` holds rows of `SEEN_MOVE`, `is_blind` marks pairs with nothing to compare, and `seconds` times frames."""
    rows = _with_start(log, rig)
    steps = np.linalg.norm(np.diff(rows.places, axis=0), axis=1)
    typical = float(np.median(steps[steps > _STILL_PIXELS])) if (steps > _STILL_PIXELS).any() else 0.0
    is_slight = np.linalg.norm(seen["travel"], axis=1) < max(_SLIGHT_PIXELS, _SLIGHT_SHARE * typical)
    moves = Moves(seconds[seen["first_pair"]], seen["travel"], is_slight)
    pairs = match_moves(moves, rows.seconds, rows.places)

    row_of_move = np.full(len(seen), -1)
    row_of_move[pairs["move"]] = pairs["row"]
    events = [
        _Event(int(move["first_pair"]), int(move["last_pair"]), int(row), move["travel"])
        for move, row in zip(
            seen[~is_slight | (row_of_move >= 0)], row_of_move[~is_slight | (row_of_move >= 0)], strict=True
        )
    ]
    lags = rows.seconds[pairs["row"]] - moves.seconds[pairs["move"]]
    due = rows.seconds - (np.interp(rows.seconds, rows.seconds[pairs["row"]], lags) if len(pairs) else 0)
    windows = _windows(due, seconds, rig.delay_seconds)
    blind_before = np.append(0, np.cumsum(is_blind))
    is_hidden = blind_before[windows[:, 1] + 1] > blind_before[windows[:, 0]]

    is_covered = ((due >= seconds[0]) & (due < seconds[-1]) & ~is_hidden)[1:]
    logged = int((is_covered & ~(steps <= _STILL_PIXELS)).sum())
    agreeing = int((pairs["is_on_time"] & pairs["is_on_course"]).sum())
    # A log that stops early is still good as far as it goes.
    in_log = (
        sum(seconds[event.first_pair] <= due[-1] + rig.delay_seconds for event in events) if agreeing else len(events)
    )
    expected = max(logged, in_log)
    is_aligned = agreeing >= min(_LEAST_AGREEING * expected, expected - 1) and bool(agreeing or not (logged and events))
    if is_blind.all() and len(is_blind):
        return Alignment(np.full((len(seconds), 2), np.nan), 0, logged, 0, Mismatch.NOTHING_IN_VIEW)
    if not is_aligned:
        keeps_time = pairs["is_on_time"].sum() > max(2, (1 + _LEAST_AGREEING) / 2 * expected)
        mismatch = Mismatch.DIRECTIONS if keeps_time else Mismatch.TIMES
        return Alignment(np.full((len(seconds), 2), np.nan), len(events), logged, agreeing, mismatch)

    first_row = max(0, int((due[: pairs["row"][0] if len(pairs) else None] < seconds[0]).sum()) - 1)
    unseen, ignored = _unseen_moves(events, first_row, rows, windows, is_hidden, due < seconds[-1])
    everything = sorted(events + unseen, key=lambda event: event.first_pair)
    stops = rows.positions[[first_row, *(event.row for event in everything)]]
    stops[1:][[event.row < 0 for event in everything]] = np.nan
    if _images_measure_well(pairs, moves, rows, typical):
        _bridge(stops, rig.to_positions(np.array([event.travel for event in everything])))
    positions, unplaced = _by_frame(stops, everything, len(seconds))
    unlogged = sum(event.row < 0 for event in events)
    return Alignment(positions, len(events), logged, agreeing, None, unlogged, ignored, unplaced)


def _with_start(log: StageLog, rig: StageRig) -> _Log:
    seconds, positions = log.seconds, log.positions
    if seconds[0] > 0:
        seconds, positions = np.append(0, seconds), np.vstack([np.full(2, np.nan), positions])
    return _Log(seconds, positions, rig.to_pixels(positions))


def _windows(due: np.ndarray, seconds: np.ndarray, delay: float) -> np.ndarray:
    """The first and last pair in which each logged move may lie."""
    bounds = seconds.searchsorted(due[:, None] + np.array([-0.5, 1.5]) * delay, "right") - 1
    return bounds.clip(0, len(seconds) - 2)


def _unseen_moves(
    events: list[_Event], first_row: int, log: _Log, windows: np.ndarray, is_hidden: np.ndarray, is_due: np.ndarray
) -> tuple[list[_Event], int]:
    """The rows without a seen move that did happen, and how many others there are.

    They happened if the worm was out of view, or if the next seen move sets out from where they lead.
    """
    unseen, ignored, row, earliest, travel = [], 0, first_row, 0, np.zeros(2)
    end = _Event(np.iinfo(int).max, 0, len(log.seconds), np.full(2, np.nan))
    for event in [*events, end]:
        travel = travel + event.travel
        if event.row < 0:
            continue
        between = [each for each in range(row + 1, event.row) if is_due[each]]
        if between:
            errors = travel_mismatch(
                travel, log.places[min(event.row, len(log.places) - 1)] - log.places[[between[-1], row]]
            )
            did_happen = errors[0] < errors[1] or is_hidden[between].any()
            for each in between:
                first, last = max(windows[each, 0], earliest), min(windows[each, 1], event.first_pair - 1)
                has_moved = not np.linalg.norm(log.places[each] - log.places[each - 1]) <= _STILL_PIXELS
                if did_happen and has_moved and first <= last:
                    unseen.append(_Event(int(first), int(last), each, end.travel))
                ignored += has_moved and not did_happen and windows[each, 1] < event.first_pair
        row, earliest, travel = event.row, event.last_pair + 1, np.zeros(2)
    return unseen, int(ignored)


def _images_measure_well(pairs: np.ndarray, moves: Moves, log: _Log, typical: float) -> bool:
    logged = log.places[pairs["row"]] - log.places[pairs["row"] - 1]
    errors = np.linalg.norm(moves.travel[pairs["move"]] - logged, axis=1)
    errors = errors[np.isfinite(errors)]
    return bool(len(errors) and np.median(errors) < _TRUSTED_ERROR * typical)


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
