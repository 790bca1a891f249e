"""Which worms reverse after each stimulus."""

import numpy as np

from chunkworm.assays.events.detection import Event
from chunkworm.assays.runs import Table, rows_of
from chunkworm.assays.settings import Thresholds
from chunkworm.assays.totals import Intervals
from chunkworm.core.tables import row_key

_SEEN_SHARE = 0.8  # of the window


def judge_responses(observed: Table, events: Table, onsets: np.ndarray, fps: float, limits: Thresholds) -> Table:
    """A row for each stimulus and each of these whole tracks that was seen in the window after it.

    `observed` are the runs in which a worm's motion is known. Velocities are smoothed, so a reversal can seem to
    start early by half their window. One that starts no earlier than that is a response.
    """
    window, lead = limits.response_s * fps, max(1, round(limits.speed_window_s * fps / 2))
    runs, stimuli, shares = Intervals.between(onsets, onsets + window).overlaps(observed["start"], observed["stop"])
    _, firsts, pairs = np.unique(row_key(observed["track"][runs], stimuli), return_index=True, return_inverse=True)
    seen = np.bincount(pairs, shares * (observed["stop"] - observed["start"])[runs], len(firsts))
    tracks, starts = observed["track"][runs[firsts]], onsets[stimuli[firsts]]

    reversals = rows_of(events, events["event"] == Event.REVERSAL)
    padded = {name: np.append(column, -1) for name, column in reversals.items()}
    after = row_key(reversals["track"], reversals["start"]).searchsorted(row_key(tracks, starts - lead))
    before = rows_of(padded, after - 1)
    was_reversing = (before["track"] == tracks) & (before["stop"] > starts)
    next_one = rows_of(padded, after)
    reverses = (next_one["track"] == tracks) & (next_one["start"] < starts + window)
    is_counted = (seen >= _SEEN_SHARE * window) & (observed["start"][runs[firsts]] <= starts + lead) & ~was_reversing
    reverses &= is_counted
    return {
        "stimulus": stimuli[firsts],
        "track": tracks,
        "well": observed["well"][runs[firsts]],
        "start": starts,
        "was_reversing": was_reversing,
        "is_counted": is_counted,
        "reverses": reverses,
        "latency": np.where(reverses, np.maximum(next_one["start"] - starts, 0), np.nan),
        "distance": np.where(reverses, next_one["distance"], np.nan),
    }
