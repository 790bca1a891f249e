"""Finds events in tracks. Frames are first reduced to runs, which are then judged a whole track at a time."""

import enum
import math

import numpy as np

from chunkworm.assays.motion import tip_reaches
from chunkworm.assays.runs import Rules, Table, collapse, follows, joined, rows_of
from chunkworm.assays.settings import Thresholds
from chunkworm.core.geometry import vector_lengths

_UNSEEN_REACH = 2  # of omega_reach: a head this near, where skeletons then fail, is taken to have come nearer
_LONGEST_UNSEEN_S = 5
_BRIEF_OPENING_S = 0.5


class Event(enum.IntEnum):
    FORWARD = 0
    REVERSAL = 1
    PAUSE = 2
    OMEGA_TURN = 3
    COIL = 4
    RUN = 5
    """Forwards or backwards, where there are no skeletons to tell which."""


_UNCLEAR = -1
_TRAVEL: Rules = {"distance": np.add, "peak": np.fmax}
_MOTION: Rules = {**_TRAVEL, "net": np.add}
_POSTURE: Rules = {
    **_TRAVEL,
    "head_reach": np.fmin,
    "touching": np.add,
    "last_reach": "last",
    "tail_heading": "last",
}
_EVENT_COLUMNS = ("track", "well", "start", "stop", "event", "distance", "peak")


def motion_runs(frames: Table, velocities: np.ndarray, fps: float, limits: Thresholds) -> Table:
    """From frames with their worm's `length` and their `distance`, and velocities per second, where those are known."""
    speeds = np.abs(velocities)
    modes = np.where(velocities > 0, Event.FORWARD, Event.REVERSAL)
    modes[speeds < limits.pause_speed * frames["length"]] = Event.PAUSE
    table = frames | {"event": modes, "net": velocities / fps, "peak": speeds}
    return collapse(rows_of(table, np.isfinite(velocities)), ("event",), _MOTION, limits.max_gap_s * fps)


def posture_runs(frames: Table, skeletons: np.ndarray, velocities: np.ndarray, limits: Thresholds) -> Table:
    """Runs of successive skeletons that are curled, or that are not."""
    reaches, speeds = tip_reaches(skeletons) / frames["length"][:, None], np.abs(velocities)
    spans = vector_lengths(skeletons[:, 0] - skeletons[:, -1]) / frames["length"]
    quarters = [np.einsum("ijk->ik", part) / part.shape[1] for part in np.array_split(skeletons, 4, axis=1)]
    front, back = quarters[0] - quarters[1], quarters[2] - quarters[3]
    table = frames | {
        "is_curled": (spans < limits.curled_span) | (reaches.min(axis=1) < max(limits.omega_reach, limits.touch_reach)),
        "touching": (reaches.min(axis=1) < limits.touch_reach).astype(int),
        "head_heading": np.arctan2(front[:, 1], front[:, 0]),
        "tail_heading": np.arctan2(back[:, 1], back[:, 0]),
        "peak": speeds,
        **dict.fromkeys(("head_reach", "last_reach"), reaches[:, 0]),
    }
    return collapse(rows_of(table, np.isfinite(reaches[:, 0])), ("is_curled",), _POSTURE, 0)


def motion_events(runs: Table, fps: float, limits: Thresholds) -> Table:
    """Forward runs, reversals and pauses, from the `motion_runs` of whole tracks."""
    gap = limits.max_gap_s * fps
    runs = collapse(runs, ("event",), _MOTION, gap)
    is_long, goes_far = _durations(runs) >= limits.shortest_pause_s * fps, _goes_far(runs, limits)
    runs["event"] = np.where(np.where(runs["event"] == Event.PAUSE, is_long, goes_far), runs["event"], _UNCLEAR)
    runs = collapse(runs, ("event",), _MOTION, gap)
    # A worm that only twitches to and fro is pausing.
    is_slow = np.abs(runs["net"]) < limits.pause_speed * runs["length"] * _durations(runs) / fps
    is_long = _durations(runs) >= limits.shortest_pause_s * fps
    runs["event"][(runs["event"] == _UNCLEAR) & is_slow & is_long] = Event.PAUSE
    events = collapse(rows_of(runs, runs["event"] != _UNCLEAR), ("event",), _MOTION, gap)
    events["distance"] = np.abs(events["distance"])
    return {name: events[name] for name in _EVENT_COLUMNS}


def turn_events(runs: Table, fps: float, limits: Thresholds) -> Table:
    """Omega turns and coils, from the `posture_runs` of whole tracks.

    The tail half shows the way that the worm came by, just before it curls. The head half shows the way that it leaves
    by, just after. Skeletons often fail in the tightest posture, so a gap beside a curl is part of it.
    """
    longest = _LONGEST_UNSEEN_S * fps
    runs = collapse(runs, ("is_curled",), _POSTURE, 0)
    is_hidden = np.roll(follows(runs, longest) & ~follows(runs, limits.max_gap_s * fps), -1)
    gaps = rows_of(runs, is_hidden & (runs["last_reach"] < _UNSEEN_REACH * limits.omega_reach))
    nothing = dict.fromkeys(("head_reach", "touching", "distance"), 0 * gaps["start"])
    runs = in_order(runs, gaps | nothing | {"start": gaps["stop"], "is_curled": np.ones(len(gaps["stop"]), bool)})
    is_curled, is_next = runs["is_curled"], follows(runs, longest)
    is_between = is_next & np.roll(is_next, -1) & np.roll(is_curled, 1) & np.roll(is_curled, -1)
    runs["is_curled"] = is_curled | (is_between & (_durations(runs) < _BRIEF_OPENING_S * fps))
    runs = collapse(runs, ("is_curled",), _POSTURE, longest)

    is_next = follows(runs, longest)
    change = np.abs(np.angle(np.exp(1j * (np.roll(runs["head_heading"], -1) - np.roll(runs["tail_heading"], 1)))))
    is_omega = is_next & np.roll(is_next, -1) & (change > math.radians(limits.omega_degrees))
    is_omega &= runs["head_reach"] < limits.omega_reach
    is_coil = runs["touching"] >= max(1, limits.shortest_coil_s * fps)
    runs["stop"] = np.where(np.roll(is_next, -1), np.roll(runs["start"], -1), runs["stop"])
    runs["event"] = np.where(is_omega, Event.OMEGA_TURN, Event.COIL)
    return {name: runs[name][runs["is_curled"] & (is_omega | is_coil)] for name in _EVENT_COLUMNS}


def in_order(*tables: Table) -> Table:
    table = joined(tables)
    return rows_of(table, np.lexsort((table["start"], table["track"])))


def _durations(runs: Table) -> np.ndarray:
    return runs["stop"] - runs["start"]


def _goes_far(runs: Table, limits: Thresholds) -> np.ndarray:
    return runs["distance"] >= limits.shortest_run * runs["length"]
