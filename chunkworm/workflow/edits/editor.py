"""A recording's tracks with their manual edits, which several tabs and processes may be making at once."""

import contextlib
import datetime
import errno
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.core.errors import RefusedError
from chunkworm.core.filesystem import check_writable
from chunkworm.engine.lock import holding, living_holder
from chunkworm.formats.folders import file_state
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.recording import read_wells
from chunkworm.workflow.edits.actions import RefusedEditError
from chunkworm.workflow.edits.files.journal import Entry, Journal, append_entry, read_journal, start_journal
from chunkworm.workflow.edits.files.locating import (
    EditedFiles,
    applied_count,
    revision_of,
    stored_pieces,
    tracks_origin,
)
from chunkworm.workflow.edits.files.track_pieces import edited, scan_pieces
from chunkworm.workflow.edits.files.writing import stored_revision, tracks_table, well_verdicts
from chunkworm.workflow.edits.merging import differing, importing
from chunkworm.workflow.stamps import has_manual_edits

_LOCK_TRIES, _LOCK_PAUSE_SECONDS = 150, 0.02
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class History(NamedTuple):
    revision: str
    """Changes with every edit. One who edits must name the revision that they saw."""
    journal: Journal | None
    pending: list[Entry]
    """What the tracks file does not hold yet."""
    has_stray_journal: bool = False
    """Whether there is a journal of other tracks, from before the recording was analysed again."""

    def stacks(self) -> tuple[list[Entry], list[Entry]]:
        return self.journal.stacks() if self.journal else ([], [])

    @property
    def entries(self) -> list[Entry]:
        return self.journal.entries if self.journal else []


class Editor:
    """It is tied to an open tracks file, and so must be made anew once that has been replaced."""

    def __init__(
        self, files: EditedFiles, tracks_file: h5py.File, state: object, kept: dict[object, np.ndarray]
    ) -> None:
        """`state` is the `file_state` of the tracks file from just before it was opened.

        `kept` holds its pieces by that state, for the next editor of the same file.
        """
        self._state, self._kept = state, kept
        self.files, self._file = files, tracks_file
        self._stored_revision, self._origin = stored_revision(tracks_file), tracks_origin(tracks_file)
        self.wells: np.ndarray | None = None
        if wells_file := files.wells():
            with open_hdf5(wells_file) as file:
                self.wells = read_wells(file)
        self._history: tuple[object, History] = (None, History(self._origin, None, []))
        self._replaying = threading.Lock()
        self._stored: np.ndarray | None = None
        self._imported: list[Entry] = []
        self._replayed: tuple[list[Entry], np.ndarray] | None = None

    @property
    def is_indexed(self) -> bool:
        """Whether `pieces` is quick. Its first call reads the whole table."""
        return self._replayed is not None

    @property
    def obstacle(self) -> str:
        """Why nothing can be edited, if that is so."""
        return "Read-only folder" if is_read_only(self.files.journal.parent) else ""

    def history(self, *, is_cached: bool = True) -> History:
        state, history = self._history
        if (current := file_state(self.files.journal)) != state or not is_cached:
            journal = read_journal(self.files.journal)
            applied = journal and applied_count(journal, self._stored_revision, self._origin)
            if journal is None or applied is None:
                history = History(self._origin, None, [], has_stray_journal=journal is not None)
            else:
                history = History(journal.revision, journal, journal.entries[applied:])
            self._history = current, history
        return history

    def pieces(self, history: History) -> np.ndarray:
        """The tracks as `history` leaves them. Flips are marked only while the file lacks them."""
        with self._replaying:
            if self._stored is None:
                if self._state not in self._kept:
                    self._kept.clear()
                    applied = history.entries[: len(history.entries) - len(history.pending)]
                    self._kept[self._state] = stored_pieces(self._file, applied)
                self._stored = self._kept[self._state]
                self._imported = [] if history.journal else self._labels_of_features(self._stored)
            entries = history.pending if history.journal else self._imported
            known, pieces = self._replayed or ([], self._stored)
            if known is not entries:
                if entries[: len(known)] != known:
                    known, pieces = [], self._stored
                pieces = edited(pieces, entries[len(known) :])
            self._replayed = entries, pieces
            return pieces

    def stored_pieces(self) -> np.ndarray:
        """The tracks as the file has them."""
        self.pieces(self.history())
        assert self._stored is not None
        return self._stored

    def verdicts(self, history: History) -> dict[str, int]:
        """`is_good_well` by name."""
        verdicts = {} if self.wells is None else well_verdicts(self.wells)
        for entry in history.pending:
            verdicts |= entry.changes.wells
        return verdicts

    def commit(self, revision: str, make_entry: Callable[[History], Entry], request: str = "") -> Entry:
        """Add an edit to the journal, unless there has been another since `revision`, or this `request` is in it."""
        self.pieces(self.history())  # not under the lock, since it may take a while
        try:
            with waiting_for(self.files.journal_lock):
                history = self.history(is_cached=False)
                if made := next((entry for entry in history.entries if request and entry.request == request), None):
                    return made
                self._check_tracks_stay()
                if history.revision != revision:
                    raise RefusedEditError("These tracks were just changed in another tab. Look again, and repeat it.")
                entry = make_entry(history)
                entry.request = request
                entry.time = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
                if history.journal:
                    append_entry(self.files.journal, entry)
                else:
                    start_journal(self.files.journal, Journal(uuid.uuid4().hex, self._origin, [*self._imported, entry]))
        except OSError as error:
            raise RefusedEditError(not_saved("The edit", self.files.journal.parent, error)) from None
        return entry

    def _check_tracks_stay(self) -> None:
        outputs = self.files.outputs
        if outputs.work.exists() and (holder := living_holder(outputs.lock)):
            raise RefusedEditError(f"A run ({holder}) is making these results again. Edit them once it has ended.")
        if file_state(self.files.tracks) != self._state:
            raise RefusedEditError("These results were just written again. Look again, and repeat it.")

    def _labels_of_features(self, stored: np.ndarray) -> list[Entry]:
        """Tierpsy's viewer saves in `_featuresN` alone. Labels made there are the start of a new journal."""
        features, tracks = self.files.outputs.features, self.files.tracks
        if features == tracks or not len(stored) or not has_manual_edits(features) or revision_of(features):
            return []
        if has_manual_edits(tracks) and tracks.stat().st_mtime > features.stat().st_mtime:
            return []
        with open_hdf5(features) as file:
            theirs = differing(scan_pieces(tracks_table(file)), stored)
        return [importing(theirs, features.name)] if len(theirs) else []


def is_read_only(folder: Path) -> bool:
    """A full disk is not: it may have room again at any time."""
    try:
        check_writable(folder)
    except OSError as error:
        return error.errno not in _FULL
    return False


def not_saved(subject: str, folder: Path, error: OSError) -> str:
    if error.errno in _FULL:
        return f"{subject} cannot be saved in {folder}: {error.strerror}. Free some space, and repeat it."
    return (
        f"{subject} cannot be saved in {folder}: {error.strerror}. Copy the results to a folder that you can write to."
    )


@contextlib.contextmanager
def waiting_for(lock: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for _ in range(_LOCK_TRIES):
            with contextlib.suppress(RefusedError):
                stack.enter_context(holding(lock))
                break
            time.sleep(_LOCK_PAUSE_SECONDS)
        else:
            raise RefusedEditError("Another viewer is saving an edit of these tracks. Try again in a moment.")
        yield
