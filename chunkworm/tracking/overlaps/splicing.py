"""Makes the final tracks out of what is left of the linked ones and the paths through overlaps."""

from typing import NamedTuple

import numpy as np

from chunkworm.core.tables import joined_ranges, row_key
from chunkworm.tracking.linking.links import label_chains
from chunkworm.tracking.linking.tracks import MIN_TRACK_FRAMES
from chunkworm.tracking.tables import BlobRejection

LINKED = -1
PIECE = np.dtype(
    [(name, "i8") for name in ("first_track", "last_track", "first_frame", "frame_count", "source", "start")]
)
"""Successive rows of one worm. It continues the linked track `first_track`, and `last_track` continues it. Its rows lie
from `start` in the fitted rows numbered `source`, or in the `LINKED` tracks' rows."""
CLAIM = np.dtype([(name, "i8") for name in ("track", "first_frame", "frame_count", "piece")])
"""Rows of a linked track that fitted pieces replace. `piece` is the one whose blobs they are, or -1 if shared."""
RELABELLING = np.dtype([("key", "i8"), ("worm_index_joined", "i8"), ("rejection", "u1")])
"""What became of a linked track's blobs, from the `row_key` on."""


class Spliced(NamedTuple):
    pieces: np.ndarray
    """In the order of `/trajectories_data`."""
    tracks: np.ndarray
    """The final track of each piece."""
    relabellings: np.ndarray


def whole_pieces(spans: np.ndarray) -> np.ndarray:
    """Each linked track as one piece."""
    pieces = np.empty(len(spans), PIECE)
    pieces["first_track"] = pieces["last_track"] = spans["worm_index_joined"]
    pieces["first_frame"], pieces["frame_count"] = spans["first_frame"], spans["frame_count"]
    pieces["source"], pieces["start"] = LINKED, spans["first_row"]
    return pieces


def splice_tracks(spans: np.ndarray, fitted: np.ndarray, claims: np.ndarray, next_track: int) -> Spliced:
    """Chain the pieces. The first chain to start in a linked track has its number; others count from `next_track`."""
    claims = claims[np.argsort(row_key(claims["track"], claims["first_frame"]))]
    rest = _unclaimed(spans, claims)
    pieces = np.concatenate([fitted, rest], dtype=PIECE)
    order = np.argsort(pieces["first_frame"], kind="stable")
    chains = np.empty(len(pieces), int)
    chains[order] = label_chains(_predecessors(pieces[order]))

    heads = pieces[order][np.unique(chains[order], return_index=True)[1]]
    is_path = np.bincount(chains[: len(fitted)], minlength=len(heads)) > 0
    shortest = min(MIN_TRACK_FRAMES, spans["frame_count"].max(initial=0))
    is_kept = is_path | (np.bincount(chains, pieces["frame_count"], len(heads)) >= shortest)
    numbers, kept = np.full(len(heads), -1), np.flatnonzero(is_kept)
    inherited, heirs = np.unique(heads["first_track"][kept], return_index=True)
    numbers[kept[heirs]] = inherited
    is_new = is_kept & (numbers < 0)
    numbers[is_new] = next_track + np.arange(is_new.sum())

    tracks = numbers[chains]
    relabellings = np.empty(len(rest) + len(claims), RELABELLING)
    relabellings["key"] = np.append(
        row_key(rest["first_track"], rest["first_frame"]), row_key(claims["track"], claims["first_frame"])
    )
    relabellings["worm_index_joined"] = np.append(tracks[len(fitted) :], np.append(tracks, -1)[claims["piece"]])
    reasons = np.repeat([BlobRejection.TRACK_TOO_SHORT, BlobRejection.SHARED], [len(rest), len(claims)])
    relabellings["rejection"] = reasons * (relabellings["worm_index_joined"] < 0)
    final = np.lexsort((pieces["first_frame"], tracks))[np.count_nonzero(tracks < 0) :]
    return Spliced(pieces[final], tracks[final], relabellings[np.argsort(relabellings["key"])])


def relabellings_during(keys: np.ndarray, tracks: np.ndarray, frames: range) -> np.ndarray:
    """Which of the relabellings with these keys can bear on some linked tracks in some frames."""
    firsts = np.maximum(np.searchsorted(keys, row_key(tracks, np.array(frames.start)), "right") - 1, 0)
    counts = np.maximum(np.searchsorted(keys, row_key(tracks, np.array(frames.stop))) - firsts, 0)
    return np.unique(joined_ranges(firsts, counts))


def relabel_blobs(blobs: np.ndarray, relabellings: np.ndarray) -> None:
    """Give the blobs of linked tracks their final tracks."""
    kept = np.flatnonzero(blobs["rejection"] == BlobRejection.KEPT)
    keys = row_key(blobs["worm_index_joined"][kept], blobs["frame_number"][kept])
    found = relabellings[np.searchsorted(relabellings["key"], keys, "right") - 1]
    for name in ("worm_index_joined", "rejection"):
        blobs[name][kept] = found[name]


def _unclaimed(spans: np.ndarray, claims: np.ndarray) -> np.ndarray:
    """The pieces of linked tracks before, between and after the claims."""
    starts, stops = (
        np.sort(np.append(row_key(spans["worm_index_joined"], span_frames), row_key(claims["track"], claim_frames)))
        for span_frames, claim_frames in (
            (spans["first_frame"], claims["first_frame"] + claims["frame_count"]),
            (spans["first_frame"] + spans["frame_count"], claims["first_frame"]),
        )
    )
    starts, counts = starts[stops > starts], (stops - starts)[stops > starts]
    pieces = whole_pieces(spans[np.searchsorted(spans["worm_index_joined"], starts >> 32)])
    skipped = (starts & 0xFFFFFFFF) - pieces["first_frame"]
    pieces["first_frame"] += skipped
    pieces["start"] += skipped
    pieces["frame_count"] = counts
    return pieces


def _predecessors(pieces: np.ndarray) -> np.ndarray:
    """The piece that each continues, or -1. Where several would fit, those that pass between tracks come first."""
    previous = np.full(len(pieces), -1)
    order = np.argsort(pieces["first_track"] == pieces["last_track"], kind="stable")
    ends = row_key(pieces["last_track"], pieces["first_frame"] + pieces["frame_count"])[order]
    starts = row_key(pieces["first_track"], pieces["first_frame"])[order]
    _, ending, starting = np.intersect1d(ends, starts, return_indices=True)
    previous[order[starting]] = order[ending]
    return previous
