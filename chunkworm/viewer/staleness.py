"""Which values of a features file the manual edits have outdated. They are neither plotted nor saved."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.catalogue import FEATURES, MANUAL, OPENWORM
from chunkworm.workflow.edits.applying import OwnFeatures
from chunkworm.workflow.edits.editor import History
from chunkworm.workflow.edits.files.journal import Entry
from chunkworm.workflow.edits.files.locating import revision_of
from chunkworm.workflow.edits.files.track_pieces import clipped, flipped_by, is_overruled, owners_of


class Staleness(NamedTuple):
    spans: list[tuple[int, int]] = []  # noqa: RUF012 (never changed)
    """First and last frames."""
    caution: str = ""
    """What is missing and how to get it."""
    lacks_flips: bool = False

    def covers(self, frames: np.ndarray) -> np.ndarray:
        is_stale = np.zeros(len(frames), bool)
        for first, last in self.spans:
            is_stale |= (frames >= first) & (frames <= last)
        return is_stale


class _Lacking(NamedTuple):
    surely: Sequence[Entry]
    perhaps: Sequence[Entry] = ()


def find_staleness(tracks: ViewedTracks, path: Path, pieces: np.ndarray, *, needs_heads: bool) -> Staleness:
    """Of a file's values for these pieces of a track. `needs_heads` says whether a flip changes them."""
    if path == tracks.path or not len(pieces):
        return Staleness()
    outputs, history = tracks.editor.files.outputs, tracks.editor.history()
    stage = next(stage for stage in (FEATURES, OPENWORM, MANUAL) if outputs.of(stage) == path)
    own = OwnFeatures.find(stage, outputs)
    is_current = own is not None and own.is_current()
    lacking = _Lacking(history.pending) if is_current else _lacking(path, history, is_own=own is not None)
    if own is None:
        remedy = f"Tierpsy wrote {path.name}. To replace it, give {outputs.skeletons.name} to chunkworm run --force."
    elif stage is FEATURES:
        remedy = "Press Write to files."
    else:
        remedy = f"Give {path.name} to chunkworm export, which computes it again."

    if stage is MANUAL and _renumbers([*lacking.surely, *lacking.perhaps], pieces):
        whole = [(int(pieces["first"].min()), int(pieces["last"].max()))]
        return Staleness(whole, f"Left out: these values are from before this track was joined or split. {remedy}")
    if needs_heads and (flipped := _flipped(pieces, lacking)):
        return Staleness(flipped, f"Left out where flipped: these values are from before the flip. {remedy}", True)
    if own and _are_newly_worms(tracks, pieces):
        return Staleness(caution=f"This track was rejected, so it has no values yet. {remedy}")
    if own and not is_current and not history.entries:
        cause = f"{tracks.path.name} was changed or copied after they were computed"
        return Staleness(caution=f"These values may be outdated: {cause}. Give it to chunkworm run.")
    return Staleness()


def _lacking(path: Path, history: History, *, is_own: bool) -> _Lacking:
    """What a file lacks that does not follow from the tracks file as that is now."""
    if not is_own or history.journal is None:  # Tierpsy's file only ever gets labels
        return _Lacking(history.entries)
    if (count := history.journal.count_in(revision_of(path))) is not None:
        return _Lacking(history.entries[count:])
    return _Lacking(history.pending, history.entries[: len(history.entries) - len(history.pending)])


def _renumbers(entries: Sequence[Entry], pieces: np.ndarray) -> bool:
    """Whether they give this track's number to any frames, or its frames to any number. Splits use numbers again."""
    joined, track = set(pieces["joined"].tolist()), int(pieces["track"][0])
    changes = (each for entry in entries if entry.action != "label" for each in entry.changes.assignments)
    return any(each.track == track or each.joined in joined for each in changes)


def _flipped(pieces: np.ndarray, lacking: _Lacking) -> list[tuple[int, int]]:
    flips = (flip for entry in lacking.perhaps for flip in entry.changes.flips)
    parts = [clipped(pieces[pieces["joined"] == flip.joined], flip.first, flip.last) for flip in flips]
    return sorted(set(np.concatenate([flipped_by(pieces, lacking.surely), *parts])[["first", "last"]].tolist()))


def _are_newly_worms(tracks: ViewedTracks, pieces: np.ndarray) -> bool:
    stored = owners_of(tracks.editor.stored_pieces(), pieces["joined"], pieces["first"])
    return bool((is_overruled(pieces) & ~is_overruled(stored)).any())
