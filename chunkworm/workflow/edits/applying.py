"""Writes a journal's entries into a recording's files.

Each file is replaced whole and records the revision that it holds, so after a crash at any point the same call ends
the job, and no flip is made twice.
"""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.lock import holding
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Stage
from chunkworm.engine.store import WorkStore
from chunkworm.formats.folders import mask_folders_of_results
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import set_attributes
from chunkworm.formats.nodes import WELLS
from chunkworm.formats.provenance import read_step
from chunkworm.formats.recording import read_wells
from chunkworm.tracking.files.layout import VALID_TRAJECTORIES
from chunkworm.workflow.catalogue import FEATURES, MANUAL, OPENWORM, write_derived
from chunkworm.workflow.edits.editor import is_read_only, waiting_for
from chunkworm.workflow.edits.files.journal import Entry, Journal, append_entry, read_journal, write_journal
from chunkworm.workflow.edits.files.locating import (
    EditedFiles,
    applied_count,
    indexed_pieces,
    revision_of,
    tracks_origin,
)
from chunkworm.workflow.edits.files.track_pieces import edited, is_overruled, scan_pieces
from chunkworm.workflow.edits.files.writing import (
    REVISION_ATTRIBUTE,
    editing,
    flip_intensities,
    flip_skeletons,
    stored_revision,
    tracks_table,
    well_verdicts,
    write_flip_seams,
    write_labels,
    write_wells,
)
from chunkworm.workflow.edits.merging import differing, merge
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.plan import State, Target, derived_target
from chunkworm.workflow.stamps import has_manual_edits, stored_fingerprints


@dataclass(frozen=True)
class OwnFeatures:
    stage: Stage[Any]
    outputs: Outputs
    params: Params

    @classmethod
    def find(cls, stage: Stage[Any], outputs: Outputs) -> "OwnFeatures | None":
        """None if the file or its skeletons are missing, or if Tierpsy wrote it."""
        if not outputs.skeletons.is_file() or stored_fingerprints(outputs.of(stage)) is None:
            return None
        with open_hdf5(outputs.of(stage)) as file:
            return cls(stage, outputs, Params(**read_step(file, stage.steps[-1]).params))

    @property
    def path(self) -> Path:
        return self.outputs.of(self.stage)

    def target(self) -> Target:
        return derived_target(self.stage, self.outputs.skeletons, self.outputs, self.params)

    def is_current(self) -> bool:
        return self.target().state() is State.CURRENT

    def make_again(self, revision: str, runner: Runner | None, reporter: Reporter) -> None:
        """Without a runner, on this machine's cores."""
        stamp = self.target().stamp | {REVISION_ATTRIBUTE: revision}
        # Apart from a run's own store, which may hold hours of unfinished work.
        store = WorkStore(self.outputs.results_folder / f".{self.outputs.name}_edits_work")
        with contextlib.ExitStack() as stack:
            runner = runner or stack.enter_context(open_runner(None, None, reporter))
            store.remove()
            stack.callback(store.remove)
            write_derived(self.stage, self.outputs.skeletons, self.path.resolve(), stamp, self.params, store, runner)


def write_edits(results_file: Path, runner: Runner | None, reporter: Reporter | None = None) -> None:
    """Without a runner, features that must be computed again get this machine's cores."""
    files = EditedFiles.beside(results_file)
    reporter = reporter or (runner.reporter if runner else Reporter())
    if not files.tracks.is_file():
        return
    try:
        update = _Update(files, results_file, runner, reporter)
        if update.is_due() or update.merged()[0]:  # so that finished results need not be writable
            with holding(files.outputs.lock):
                with waiting_for(files.journal_lock):
                    _Update(files, results_file, runner, reporter).take_over_labels()
                _Update(files, results_file, runner, reporter).write()
        _bind_journal(files)
    except (OSError, RuntimeError) as error:
        raise ChunkwormError(
            f"The edits in {files.journal} cannot be written into the results "
            f"({getattr(error, 'strerror', None) or error}). They are kept. Mend that, and try again."
        ) from error
    if warning := update.warning():
        reporter.warn(warning)


def take_over_labels(files: EditedFiles, reporter: Reporter) -> None:
    """Add to the journal what Tierpsy's viewer has saved in the features, without writing any result."""
    if _Update(files, files.tracks, None, reporter).merged()[0]:
        with holding(files.outputs.lock), waiting_for(files.journal_lock):
            _Update(files, files.tracks, None, reporter).take_over_labels()


def is_writing_due(files: EditedFiles) -> bool:
    """Also after a write that was killed between one file and the next."""
    return _Update(files, files.tracks, None, Reporter()).is_due()


def describe_lacking_edits(results_file: Path) -> str:
    """What a reader who must not write should know, or "" if the files have every edit."""
    files = EditedFiles.beside(results_file)
    if not files.tracks.is_file():
        return ""
    update = _Update(files, results_file, None, Reporter())
    if update.applied is None:
        return ""
    if not update.is_due():
        return update.warning()
    remedy = "`chunkworm export` of this file writes them"
    if not update.named:
        remedy += ", as does Write to files in `chunkworm view`"
    count = len(update.journal.entries)  # Python shows no warning twice in the same words
    return f"{results_file} lacks manual edits, up to number {count} in {files.journal.name}. {remedy}."


def _bind_journal(files: EditedFiles) -> None:
    """Once the tracks file names its journal, no other file may use that: not even one tracked again to the same rows.

    A run writes the edits before it replaces anything, and so always comes through here.
    """
    journal = read_journal(files.journal)
    is_named = journal and journal.origin and journal.count_in(revision_of(files.tracks)) is not None
    if journal and is_named and not is_read_only(files.journal.parent):
        with waiting_for(files.journal_lock):
            if (current := read_journal(files.journal)) and current.name == journal.name:
                write_journal(files.journal, current._replace(origin=""))


class _Update:
    """What a recording's files lack, as they stand now."""

    def __init__(self, files: EditedFiles, named: Path, runner: Runner | None, reporter: Reporter) -> None:
        self.files, self.outputs, self.runner, self.reporter = files, files.outputs, runner, reporter
        self.journal = read_journal(files.journal) or Journal("", "", [])
        with open_hdf5(files.tracks) as file:
            self.applied = applied_count(self.journal, stored_revision(file), tracks_origin(file))
        self.pending = [] if self.applied is None else self.journal.entries[self.applied :]
        self.wells = {name: mark for entry in self.journal.entries for name, mark in entry.changes.wells.items()}
        self.has_skeletons = files.tracks == self.outputs.skeletons
        self.has_features = self.has_skeletons and self.outputs.features.is_file()
        self.features = OwnFeatures.find(FEATURES, self.outputs)
        self.follows_skeletons = self.features is not None and self.features.is_current()
        self.named = next((stage for stage in (OPENWORM, MANUAL) if self.outputs.of(stage) == named), None)
        self.openworm = OwnFeatures.find(self.named, self.outputs) if self.named else None

    def is_due(self) -> bool:
        lacks = (self._lacks_features, self._lacks_openworm, self._lacking_flips, self._stale_masked_files)
        return self.applied is not None and (bool(self.pending) or any(lack() for lack in lacks))

    def merged(self) -> tuple[Entry | None, list[int]]:
        """What `merge` makes of labels that another program saved in the features since we wrote them."""
        features, tracks = self.outputs.features, self.files.tracks
        if self.applied is None or not self.has_features or not self.journal.entries:
            return None, []
        seen = self.journal.count_in(revision := revision_of(features))
        if seen is None:
            if revision or not has_manual_edits(features) or features.stat().st_mtime < tracks.stat().st_mtime:
                return None, []
            seen = self.applied + (not self.applied and self.journal.entries[0].action == "import")
        with open_hdf5(features) as theirs, open_hdf5(tracks) as ours:
            base = edited(scan_pieces(tracks_table(ours)), self.journal.entries[self.applied : seen])
            entry, lost = merge(scan_pieces(tracks_table(theirs)), base, self.journal.entries[seen:], features.name)
        return entry, lost if seen >= self.applied else []  # after a killed write they are only older

    def take_over_labels(self) -> None:
        entry, lost = self.merged()
        if entry:
            append_entry(self.files.journal, entry)
        if lost:
            self.reporter.warn(
                f"Tracks that were changed in {self.outputs.features.name} by another program were also edited here, "
                f"and these edits replace its own: {', '.join(map(str, lost)):.200}. Look at them again."
            )

    def write(self) -> None:
        if not self.is_due():  # another process got there first
            return
        self.reporter.note(f"Writing the manual edits of {self.outputs.name} into its files")
        lacks_features, lacks_openworm = self._lacks_features(), self._lacks_openworm()
        with open_hdf5(self.files.tracks) as file:
            before = scan_pieces(tracks_table(file))
            replayed = indexed_pieces(file, self.journal.entries)
        pieces = edited(before, self.pending)
        if self.pending:
            is_same = replayed is not None and not len(differing(pieces, replayed)) + len(differing(replayed, pieces))
            with editing(self.files.tracks, self.journal.revision, is_replayable=is_same) as file:
                write_labels(file, pieces)
                flip_skeletons(file, pieces)
                write_flip_seams(file, self.pending, self.journal.entries)
                self._write_wells(file)
        if entries := self._lacking_flips():
            with editing(self.outputs.intensities, self.journal.revision) as file:
                table = file[VALID_TRAJECTORIES.path]
                flip_intensities(file, table, edited(scan_pieces(table), entries))
        for path in self._stale_masked_files():
            with editing(path, self.journal.revision) as file:
                write_wells(file, self.wells)
        if lacks_features:
            self._write_features(before, pieces)
        if lacks_openworm and self.openworm:
            self.openworm.make_again(self.journal.revision, self.runner, self.reporter)

    def warning(self) -> str:
        """About edits that writing does not bring into the files."""
        if self.applied is None:
            return (
                f"{self.files.journal} holds edits of other tracks, from before these were made, so it is not used. "
                "Delete it if you do not need them."
            )
        if self.named and self.openworm is None:
            path = self.outputs.of(self.named)
            if path.is_file() and path.stat().st_mtime < self.files.journal.stat().st_mtime:
                return f"{path.name} is older than the edits, and lacks them. Make it again."
        elif self.has_features and self.features is None and _has_lasting_flips(self.journal):
            return (
                f"Tierpsy wrote {self.outputs.features.name}, so it gets labels but no head and tail flips. "
                f"To replace it: chunkworm run {self.outputs.skeletons.name} --force"
            )
        return ""

    def _lacks_features(self) -> bool:
        if not self.has_features or revision_of(self.outputs.features) == self.journal.revision:
            return False
        return bool(self.pending) or not self.follows_skeletons

    def _lacks_openworm(self) -> bool:
        if self.openworm is None or revision_of(self.openworm.path) == self.journal.revision:
            return False
        return bool(self.pending) or not self.openworm.is_current()

    def _lacking_flips(self) -> list[Entry]:
        """The flips that the intensities file has yet to get."""
        if not (_flips(self.journal.entries) and self.has_skeletons and self.outputs.intensities.is_file()):
            return []
        with open_hdf5(self.outputs.intensities) as file:
            count = self.journal.count_in(stored_revision(file)) or 0
            return _flips(self.journal.entries[count:]) if VALID_TRAJECTORIES.path in file else []

    def _stale_masked_files(self) -> list[Path]:
        """Tierpsy's masked files are left alone: they are inputs, and a change would outdate all their results."""
        stale = []
        for folder in mask_folders_of_results(self.outputs.results_folder) if self.wells else ():
            path = folder / self.outputs.masked.name
            if stored_fingerprints(path) is not None:
                with open_hdf5(path) as file:
                    wells = read_wells(file)
                stale += [path] if wells is not None and not self.wells.items() <= well_verdicts(wells).items() else []
        return stale

    def _write_wells(self, file: h5py.File) -> None:
        if self.wells and (source := self.files.wells()):
            if WELLS not in file:
                with open_hdf5(source) as other:
                    other.copy(WELLS, file)
            write_wells(file, self.wells)

    def _write_features(self, before: np.ndarray, pieces: np.ndarray) -> None:
        """Labels are copied. Flips change the numbers, and a rejected track that is called a worm adds rows."""
        is_changed = pieces["is_flipped"].any() or _overruled(before) != _overruled(pieces)
        if self.features and (is_changed or not self.follows_skeletons):
            self.features.make_again(self.journal.revision, self.runner, self.reporter)
            return
        with editing(self.outputs.features, self.journal.revision) as file:
            write_labels(file, pieces)
            self._write_wells(file)
            if self.features:
                set_attributes(file, self.features.target().stamp)


def _flips(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.changes.flips]


def _has_lasting_flips(journal: Journal) -> bool:
    return bool(_flips(journal.stacks()[0]))


def _overruled(pieces: np.ndarray) -> list[tuple[int, int, int]]:
    """The stretches of rejected tracks that are labelled as worms."""
    return pieces[is_overruled(pieces)][["joined", "first", "last"]].tolist()
