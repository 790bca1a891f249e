"""SKE_ORIENT and INT_SKE_ORIENT: which end of each bout is the head.

Each piece of evidence is weighed as rough log-odds that a bout's first end is its head. A sign of 1 keeps a bout as
it is, and -1 turns it.
"""

import numpy as np

from chunkworm.core.kernels import kernel
from chunkworm.core.params import Params
from chunkworm.tracking.skeletons.bouts import PROFILE_BINS

# Worms reverse for seconds at a time, so a second of motion says less than a second of appearance.
_SWING_PER_SECOND = 2.0
_TRAVEL_PER_SECOND = 0.7
_MOTION_CEILING = 6.0
_LIKENESS_WEIGHT = 8.0
_LIKENESS_SECONDS = 0.2  # a bout this long has half its full say by appearance
_PHARYNX_WEIGHT = 1.0
_SHORT_GAP_BOND = 12.0
_LONG_GAP_BOND = 1.5  # weak: a worm often leaves an omega turn facing the other way
_PEER_SECONDS = 10.0  # the other tracks have half their full say once they hold this much

_BIN_CENTRES = (np.arange(PROFILE_BINS // 2) + 0.5) / PROFILE_BINS
_TAPER = np.minimum(1, _BIN_CENTRES / 0.05)  # the very tips are mostly background
# The pharynx, the first sixth of the body, is paler than the gut behind it. The tail fades with no such step.
_PHARYNX_STEP = 1.0 * ((_BIN_CENTRES > 0.05) & (_BIN_CENTRES < 0.15)) - ((_BIN_CENTRES > 0.2) & (_BIN_CENTRES < 0.3))


def orient_by_motion(bouts: np.ndarray, fps: float, params: Params) -> np.ndarray:
    """Signs that put first the end that swings more and leads. Short bouts lean on their neighbours."""
    return _likeliest_signs(_motion_evidence(bouts, fps), _bonds(bouts, params.max_gap_allowed_block))


def orient_by_intensity(bouts: np.ndarray, signs: np.ndarray, fps: float, params: Params) -> np.ndarray:
    """Improve `signs`: make each track's bouts look alike, then turn whole tracks that look the wrong way round."""
    if not len(bouts):
        return signs
    starts_track = np.diff(bouts["track"], prepend=-1) != 0
    starts, track = np.flatnonzero(starts_track), np.cumsum(starts_track) - 1
    looks = bouts["asymmetry"] * (_TAPER / fps).astype(np.float32)  # there may be a million bouts
    seconds, motion = bouts["rows"] / fps, _motion_evidence(bouts, fps)
    bonds = _bonds(bouts, params.int_max_gap_allowed_block)

    def per_track(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat((values.T * signs.astype(np.int8)).T, starts)

    for _ in range(2):  # the first round's template may blend bouts of both directions
        likeness = _cosine(looks, per_track(looks)[track]) * seconds / (seconds + _LIKENESS_SECONDS)
        signs = _likeliest_signs(_LIKENESS_WEIGHT * likeness + _capped(motion) / 2, bonds)

    if params.head_tail_int_method == "HEAD_BRIGHTER":
        verdict = per_track(bouts["asymmetry"][:, _BIN_CENTRES < 0.2].sum(axis=1))
    else:
        verdict = _judge_tracks(per_track(looks), per_track(motion), np.add.reduceat(seconds, starts), params)
    return signs * np.where(verdict < 0, -1, 1)[track]


def _judge_tracks(looks: np.ndarray, motion: np.ndarray, seconds: np.ndarray, params: Params) -> np.ndarray:
    """Each track's own evidence, plus its likeness to the others as their own evidence turns them.

    The others teach what a head looks like on this rig. That orients tracks that are short, still or going backwards,
    and counts for as much as the others agree among themselves.
    """
    pharynx = _PHARYNX_WEIGHT * _cosine(looks, _PHARYNX_STEP) * params.is_light_background
    own = _capped(motion) + pharynx
    votes = looks * np.tanh(own / 2, dtype=np.float32)[:, None]
    strengths = _lengths(votes)
    peers = np.subtract(votes.sum(axis=0, dtype=float), votes, out=votes, casting="same_kind")
    agreement = _lengths(peers) / (strengths.sum() - strengths + 1e-9)
    peer_seconds = seconds.sum() - seconds
    trust = agreement * peer_seconds / (peer_seconds + _PEER_SECONDS)
    return own + _LIKENESS_WEIGHT * trust * _cosine(looks, peers)


def _motion_evidence(bouts: np.ndarray, fps: float) -> np.ndarray:
    return (_SWING_PER_SECOND * bouts["swing"].astype(float) + _TRAVEL_PER_SECOND * bouts["travel"]) / fps


def _capped(evidence: np.ndarray) -> np.ndarray:
    return _MOTION_CEILING * np.tanh(evidence / _MOTION_CEILING)


def _cosine(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    return _dot(vectors, others) / (_lengths(vectors) * _lengths(others) + 1e-12)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(vectors, vectors))


def _dot(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", vectors, others, dtype=float)


def _bonds(bouts: np.ndarray, long_gap: int) -> np.ndarray:
    """The log-odds that each bout has the sign of the one before."""
    gaps = bouts["first_frame"] - np.roll(bouts["last_frame"], 1)
    strength = np.where(gaps < max(2, long_gap), _SHORT_GAP_BOND, _LONG_GAP_BOND)
    return strength * bouts["match"].astype(float) ** 3 * (np.diff(bouts["track"], prepend=-1) == 0)


@kernel
def _likeliest_signs(evidence: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """The best signs for a chain of bouts (Viterbi with two states, carrying only their difference)."""
    lead, signs = np.empty(len(evidence)), np.empty(len(evidence), np.int64)
    for i in range(len(evidence)):
        carried = min(max(lead[i - 1], -abs(bonds[i])), abs(bonds[i])) if i else 0.0
        lead[i] = evidence[i] + (carried if bonds[i] >= 0 else -carried)
    for i in range(len(evidence) - 1, -1, -1):
        pull = bonds[i + 1] * signs[i + 1] if i + 1 < len(evidence) else 0.0
        signs[i] = 1 if lead[i] + pull >= 0 else -1
    return signs
