"""Pairs the moves seen in the images with those in the log, by their rhythm, distance and direction.

The log's clock lags and drifts, so only the change of the lag from one pair to the next is judged. The best chain of
pairs is found by dynamic programming, and may pass over moves on either side.
"""

from typing import NamedTuple

import numpy as np

_JITTER_SECONDS, _DRIFT = 0.12, 0.03
_SEARCH_SECONDS = 20
_NOISE_PIXELS, _SCALE_ERROR = 2.0, 0.1
# What a pair earns at best and at worst. Either cue alone can carry it, as when the clock jumps.
_TIME_SCORES, _TRAVEL_SCORES = (2.5, -3.0), (4.0, -1.0)
_AGREEING_ERROR = 2.5
_KEPT_CHAINS = 48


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
