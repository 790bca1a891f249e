"""A worm's way through an overlap, from one tracklet or from two, and which of its fits are sure."""

from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import distance
from chunkworm.core.kernels import lean_kernel
from chunkworm.tracking.overlaps.advance import FIT
from chunkworm.tracking.overlaps.body import NODES, TOUCHES_ANOTHER
from chunkworm.tracking.overlaps.learn import Seed
from chunkworm.tracking.overlaps.tracklets import Tracklet

CLEARLY = 1.3
"""One fit is clearly better than another if the other's error is this many times its own."""
_AGREEMENT = 0.04  # mean distance between two fits' nodes, in lengths
# A fit that both directions reach may explain the image less well than one that nothing confirms.
_CONFIRMED_ERROR, _LONE_ERROR = 0.2, 0.07
_CONTACT_ERROR = 0.02  # unconfirmed, on another worm: a body can slide from one to the other at little more than this
_CONFIRMED_ABSENT, _LONE_ABSENT = 0.5, 0.35
_USUAL_ERRORS = 2  # are allowed on top, for worms that look different in every frame
_MAX_STRETCH = 0.2
_MAX_CROWDED = 0.3
_MOSTLY_HIDDEN = 0.6
_LAPSE_SECONDS = 0.4


class Path(NamedTuple):
    """From the entry to the exit, or as far in from one of them as is sure. The seeds' frames are included."""

    entry: Seed | None
    exit: Seed | None
    first_frame: int
    fits: np.ndarray
    is_sure: np.ndarray
    is_exit_reversed: bool = False
    has_lapse: bool = False
    """Whether the worm was lost for a while, so that the one found again might be another."""

    @property
    def frames(self) -> range:
        return range(self.first_frame, self.first_frame + len(self.fits))

    @property
    def seeds(self) -> list[Seed]:
        return [seed for seed in (self.entry, self.exit) if seed]

    def cut_to(self, reach: int) -> "Path":
        """As far as this many frames from its only seed."""
        seed = self.seeds[0].frame - self.first_frame
        kept = slice(max(0, seed - reach), seed + reach + 1)
        return self._replace(
            first_frame=self.first_frame + kept.start, fits=self.fits[kept], is_sure=self.is_sure[kept]
        )


def shared_frames(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def lone_path(tracklet: Tracklet, is_forward: bool, fps: float) -> Path:
    """A tracklet that nothing confirms, up to its first lapse."""
    seed, step = tracklet.seed, 1 if is_forward else -1
    is_sure = _is_sure(tracklet.fits, False, seed.body["usual_error"][0])
    is_sure &= np.cumsum(_lapses(~is_sure, fps)[::step])[::step] == 0
    path = Path(
        seed if is_forward else None, None if is_forward else seed, tracklet.first_frame, tracklet.fits, is_sure
    )
    return path.cut_to(int(np.flatnonzero(is_sure[::step])[-1]))


def joined_path(forward: Tracklet, backward: Tracklet, is_reversed: bool, fps: float) -> Path | None:
    """Forwards until the two first agree, backwards after they last do, and in between whichever fits better.

    `is_reversed` says that their nodes run in opposite directions. None if they never agree.
    """
    shared = shared_frames(forward.frames, backward.frames)
    if not shared or forward.seed.frame >= backward.seed.frame:
        return None
    order = -1 if is_reversed else 1
    agrees, reach = np.empty(len(shared), bool), _AGREEMENT * forward.seed.body["usual_length"][0]
    fits, others = (each.fits[shared.start - each.first_frame :] for each in (forward, backward))
    if not _mark_agreement(fits, others, is_reversed, reach, agrees):
        return None
    count, start = backward.seed.frame - forward.seed.frame + 1, shared.start - forward.first_frame
    one, other, is_agreed = np.zeros(count, FIT), np.zeros(count, FIT), np.zeros(count, bool)
    one[: start + len(shared)] = forward.fits[: start + len(shared)]
    other[start:] = backward.fits[shared.start - backward.first_frame :]
    other["nodes"] = other["nodes"][:, ::order]
    is_agreed[start : start + len(shared)] = agrees

    dispute = np.cumsum(is_agreed)
    errors, other_errors = (np.bincount(dispute, each["error"] * ~is_agreed) for each in (one, other))
    other_errors[0], errors[-1] = np.inf, np.inf
    is_forward = np.where(is_agreed, one["error"] <= other["error"], (errors <= other_errors)[dispute])
    is_decided = (np.maximum(errors, other_errors) > CLEARLY * np.minimum(errors, other_errors))[dispute]
    fits = np.where(is_forward, one, other)
    fits["nodes"][is_agreed] = _blend(one[is_agreed], other[is_agreed])

    is_sure = _is_sure(fits, is_agreed, max(seed.body["usual_error"][0] for seed in (forward.seed, backward.seed)))
    lapses = _lapses(~is_sure & (~is_agreed | (fits["crowded"] >= _MAX_CROWDED)), fps)
    is_sure &= is_agreed | (is_decided & ~_comes_after(lapses, dispute, is_forward))
    # Both directions can slide to a neighbour, at different moments, and then neither is clearly the better.
    is_open = _lapses(~is_agreed & (fits["touches"] & TOUCHES_ANOTHER > 0), fps) & ~is_decided
    has_lapse = bool((lapses | is_open).any())
    return Path(forward.seed, backward.seed, forward.first_frame, fits, is_sure, is_reversed, has_lapse)


@lean_kernel
def _mark_agreement(fits: np.ndarray, others: np.ndarray, is_reversed: bool, reach: float, agrees: np.ndarray) -> bool:
    """Mark the frames in which two fits' nodes are on average within reach. Says whether there is one."""
    is_any = False
    for frame in range(len(agrees)):
        total = 0.0
        for i in range(NODES):
            total += distance(fits[frame]["nodes"], i, others[frame]["nodes"], NODES - 1 - i if is_reversed else i)
        agrees[frame] = total < reach * NODES
        is_any |= agrees[frame]
    return is_any


def _blend(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each direction lags behind the worm a little, so a mean is better than either."""
    share = (other["error"] ** 2 + 1e-9) / (one["error"] ** 2 + other["error"] ** 2 + 2e-9)
    return other["nodes"] + share[:, None, None] * (one["nodes"] - other["nodes"])


def _is_sure(fits: np.ndarray, is_agreed: np.ndarray | bool, usual_error: float) -> np.ndarray:
    lone_error = np.where(fits["touches"] & TOUCHES_ANOTHER, _CONTACT_ERROR + usual_error, _LONE_ERROR)
    return (
        fits["is_in_view"]
        & (fits["crowded"] < _MAX_CROWDED)
        & (np.abs(fits["stretch"]) < _MAX_STRETCH)
        & (fits["error"] < np.where(is_agreed, _CONFIRMED_ERROR, lone_error) + _USUAL_ERRORS * usual_error)
        & (fits["absent"] < np.where(is_agreed, _CONFIRMED_ABSENT, _LONE_ABSENT))
        & (is_agreed | (fits["hidden"] < _MOSTLY_HIDDEN))
    )


def _lapses(is_doubted: np.ndarray, fps: float) -> np.ndarray:
    """Mark the frames of doubts that last."""
    run = np.cumsum(~is_doubted)
    return is_doubted & (np.bincount(run, is_doubted)[run] >= _LAPSE_SECONDS * fps)


def _comes_after(lapses: np.ndarray, dispute: np.ndarray, is_forward: np.ndarray) -> np.ndarray:
    """Mark the frames that their tracklet reached through a lapse, since the two directions last agreed."""
    totals = np.bincount(dispute, lapses)
    earlier = np.cumsum(lapses) - (np.cumsum(totals) - totals)[dispute]
    return np.where(is_forward, earlier, totals[dispute] - earlier) > 0
