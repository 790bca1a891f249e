"""The files that a recording's edits concern, and how far each has got with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from chunkworm.engine.fingerprints import ATTRIBUTE
from chunkworm.features.tracks import MANUAL_COLUMNS
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes
from chunkworm.formats.names import split_name
from chunkworm.formats.recording import find_wells_file, read_wells
from chunkworm.tracking.review.files import read_track_index
from chunkworm.workflow.edits import journal_of
from chunkworm.workflow.edits.files.journal import Entry, Journal
from chunkworm.workflow.edits.files.track_pieces import edited, pieces_of_index, scan_pieces
from chunkworm.workflow.edits.files.writing import is_replayable, stored_revision, tracks_digest, tracks_table
from chunkworm.workflow.paths import Outputs


@dataclass(frozen=True)
class EditedFiles:
    outputs: Outputs

    @classmethod
    def beside(cls, results_file: Path) -> "EditedFiles":
        return cls(Outputs(split_name(results_file).recording, results_file.parent, results_file.parent))

    @property
    def tracks(self) -> Path:
        """The file whose tracks are edited. The others follow it."""
        return self.outputs.skeletons if self.outputs.skeletons.is_file() else self.outputs.features

    @property
    def journal(self) -> Path:
        return journal_of(self.outputs.skeletons)

    @property
    def ticks(self) -> Path:
        return self.outputs.results_folder / f"{self.outputs.name}_review.json"

    @property
    def journal_lock(self) -> Path:
        return self.journal.with_name(f".{self.journal.name}.lock")

    def wells(self) -> Path | None:
        """The file whose `/fov_wells` counts. Tierpsy's viewer may have marked wells in the features alone."""
        for path in (self.outputs.skeletons, self.outputs.features):
            if path.is_file():
                with open_hdf5(path) as file:
                    if read_wells(file) is not None:
                        return path
        return find_wells_file(self.outputs.skeletons)


def tracks_origin(tracks_file: h5py.File) -> str:
    return tracks_digest(tracks_file, str(read_attributes(tracks_file).get(ATTRIBUTE, "")))


def applied_count(journal: Journal, revision: str, origin: str) -> int | None:
    """How many entries a tracks file of this revision and origin holds, or None if they are for other tracks."""
    count = journal.count_in(revision)
    return 0 if count is None and origin == journal.origin else count


def revision_of(path: Path) -> str:
    with open_hdf5(path) as file:
        return stored_revision(file)


def indexed_pieces(tracks_file: h5py.File, applied: Sequence[Entry]) -> np.ndarray | None:
    """The tracks as a file's index and these entries give them, or None if it has no index."""
    if (tracks := read_track_index(tracks_file)) is None:
        return None
    pieces = edited(pieces_of_index(tracks), applied)
    pieces["is_flipped"] = False
    return pieces


def stored_pieces(tracks_file: h5py.File, applied: Sequence[Entry]) -> np.ndarray:
    """The tracks in a file that holds these entries. Its table is read only if nothing else is sure to tell them."""
    table, pieces = tracks_table(tracks_file), None
    if not any(name in table.dtype.names for name in (*MANUAL_COLUMNS, "worm_index_N")):
        pieces = indexed_pieces(tracks_file, ())
    elif applied and is_replayable(tracks_file):
        pieces = indexed_pieces(tracks_file, applied)
    return scan_pieces(table) if pieces is None else pieces
