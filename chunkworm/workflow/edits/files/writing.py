"""Writing manual edits into a result file, ours or Tierpsy's. A copy is changed, and then takes the file's place."""

import contextlib
import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.features.tierpsy.files.layout import FeaturesLayout
from chunkworm.features.tracks import MANUAL_COLUMNS
from chunkworm.formats.atomic import replacing
from chunkworm.formats.datasets import DEFLATE_LEVEL
from chunkworm.formats.hdf5_reader import damaged, find_dataset, read_attributes, read_range
from chunkworm.formats.hdf5_writer import set_attributes
from chunkworm.formats.nodes import FLIP_SEAMS, PIXEL_CURVES, TRAJECTORIES, WELLS
from chunkworm.tracking.skeletons.midline import SIDE_PAIRS
from chunkworm.workflow.edits.files.journal import Entry
from chunkworm.workflow.edits.files.track_pieces import BLOCK_ROWS, column, owners_of, single_pieces, sizes

REVISION_ATTRIBUTE = "chunkworm_edits"
"""Of a file's root: the revision of the journal that it holds."""
_WRITTEN_ATTRIBUTE = "chunkworm_edits_written"
_TIME_STEP = 1000  # nanoseconds, which most file systems keep
_SAMPLED_ROWS = 8
_FLIP_ROWS = 1 << 12
_REVERSED = (*PIXEL_CURVES, "contour_width")
_INTENSITIES = ("straighten_worm_intensity_median", "straighten_worm_intensity")


def stored_revision(file: h5py.File) -> str:
    return str(read_attributes(file).get(REVISION_ATTRIBUTE, ""))


def tracks_table(file: h5py.File) -> h5py.Dataset:
    table = find_dataset(file, TRAJECTORIES)
    if table is None or not table.dtype.names:
        raise damaged(file.filename, f"it has no table /{TRAJECTORIES}")
    return table


def tracks_digest(file: h5py.File, fingerprints: str) -> str:
    """Stands for the tracks in a file, also after it is copied or other nodes are added to it."""
    table = tracks_table(file)
    digest = hashlib.sha256(repr((len(table), table.dtype.names, fingerprints, stored_revision(file))).encode())
    for row in np.linspace(0, len(table) - 1, min(len(table), _SAMPLED_ROWS)).astype(int).tolist():
        digest.update(repr(read_range(table, row, row + 1).tolist()).encode())
    return digest.hexdigest()[:20]


@contextlib.contextmanager
def editing(path: Path, revision: str, *, is_replayable: bool = False) -> Iterator[h5py.File]:
    """Give a copy of a file to change. If the block ends well, it replaces the file and holds this revision.

    `is_replayable` promises that its labels follow from its index and the journal, until someone else writes to it.
    """
    written = time.time_ns() // _TIME_STEP * _TIME_STEP
    with replacing(path.resolve()) as partial:  # a link stays a link
        shutil.copyfile(path, partial)
        with h5py.File(partial, "r+", locking=False, rdcc_nbytes=0) as file:  # a full disk must fail a write at once
            yield file
            set_attributes(file, {REVISION_ATTRIBUTE: revision})
            if is_replayable:
                set_attributes(file, {_WRITTEN_ATTRIBUTE: str(written)})
        if is_replayable:
            with contextlib.suppress(OSError):  # the table is then read instead
                os.utime(partial, ns=(written, written))
        shutil.copymode(path, partial)


def is_replayable(file: h5py.File) -> bool:
    """Whether `editing` has promised that, and the file is as it was left."""
    return read_attributes(file).get(_WRITTEN_ATTRIBUTE) == str(Path(file.filename).stat().st_mtime_ns)


def write_labels(file: h5py.File, pieces: np.ndarray) -> None:
    """Fill `worm_index_manual` and `worm_label` from pieces of the same tracks, which may be another file's."""
    old = table = tracks_table(file)
    if not set(MANUAL_COLUMNS) <= set(old.dtype.names):
        del file[TRAJECTORIES]  # it can be read for as long as it is open
        table = _with_manual_columns(file, old)
    last_frame = 0
    for start, stop in block_bounds(len(old), BLOCK_ROWS):
        stored = read_range(old, start, stop)
        before = single_pieces(stored, np.arange(start, stop))
        frames = _fill_dropped(before["first"], last_frame)
        last_frame = frames[-1]
        owners = owners_of(pieces, before["joined"], frames) if len(pieces) else before
        after = np.where(owners["joined"] == before["joined"], owners, before)
        if table is not old or any((before[name] != after[name]).any() for name in ("track", "label")):
            rows = np.zeros(len(stored), table.dtype)
            rows[list(old.dtype.names)] = stored
            rows["worm_index_manual"], rows["worm_label"] = after["track"], after["label"]
            table[start:stop] = rows


def _fill_dropped(frames: np.ndarray, frame_before: int) -> np.ndarray:
    """The row of a dropped frame, which has frame −1, goes with the row before it."""
    frames = np.append(frame_before, frames)
    return frames[np.maximum.accumulate(np.arange(len(frames)) * (frames >= 0))][1:]


def _with_manual_columns(file: h5py.File, old: h5py.Dataset) -> h5py.Dataset:
    declared = FeaturesLayout(manual_columns=MANUAL_COLUMNS).trajectories.columns
    added = [each for each in declared if each.name in MANUAL_COLUMNS and each.name not in old.dtype.names]
    fields = [(name, old.dtype[name]) for name in old.dtype.names] + [(each.name, each.dtype) for each in added]
    storage = {"compression": "gzip", "compression_opts": DEFLATE_LEVEL, "shuffle": True, "chunks": old.chunks or True}
    table = file.create_dataset(TRAJECTORIES, old.shape, np.dtype(fields), maxshape=(None,), **storage)
    for name, value in old.attrs.items():
        table.attrs.create(name, value, dtype=old.attrs.get_id(name).dtype)
    attributes = read_attributes(old)
    for key, field in (("column_units", "unit"), ("column_descriptions", "meaning")):
        if key in attributes:
            described = json.loads(attributes[key]) | {each.name: getattr(each, field) for each in added}
            set_attributes(table, {key: json.dumps(described)})
    if "FIELD_0_NAME" in attributes:  # PyTables wrote it, and expects these for every column
        for index, each in enumerate(added, len(old.dtype.names)):
            set_attributes(table, {f"FIELD_{index}_NAME": each.name, f"FIELD_{index}_FILL": np.int32(0)})
    return table


def flip_skeletons(file: h5py.File, pieces: np.ndarray) -> None:
    """Reverse the curves of the flipped pieces and swap their sides, so that side 1 keeps its sense."""
    for ids in _flipped_runs(tracks_table(file), pieces, "skeleton_id"):
        arrays = {name: file[name][ids] for name in {*_REVERSED, *SIDE_PAIRS[1]} if name in file}
        for one, other in SIDE_PAIRS:
            if one in arrays and other in arrays:
                arrays[one], arrays[other] = arrays[other], arrays[one]
        for name, values in arrays.items():
            file[name][ids] = values[:, ::-1] if name in _REVERSED else values


def write_flip_seams(file: h5py.File, pending: Sequence[Entry], whole: Sequence[Entry]) -> None:
    """Note where flipped stretches start and stop, so that features are not smoothed across those places."""
    node = find_dataset(file, FLIP_SEAMS)
    seams = set() if node is None else set(map(tuple, node[:].tolist()))
    for flip in (flip for entry in (whole if node is None else pending) for flip in entry.changes.flips):
        seams ^= {(flip.joined, flip.first), (flip.joined, flip.last + 1)}
    file.pop(FLIP_SEAMS, None)
    if seams:
        file[FLIP_SEAMS] = np.array(sorted(seams), np.int32)


def flip_intensities(file: h5py.File, table: h5py.Dataset, pieces: np.ndarray) -> None:
    """Turn the profiles and maps of the flipped pieces of `table` round."""
    for ids in _flipped_runs(table, pieces, "int_map_id"):
        for node in (file[name] for name in _INTENSITIES if name in file):
            node[ids] = np.flip(node[ids], tuple(range(1, node.ndim)))


def _flipped_runs(table: h5py.Dataset, pieces: np.ndarray, pointer: str) -> Iterator[slice]:
    """The ranges of array rows to which the flipped pieces point."""
    flipped = pieces[pieces["is_flipped"]]
    for row, size in zip(flipped["row"].tolist(), sizes(flipped).tolist(), strict=True):
        for start, stop in block_bounds(size, _FLIP_ROWS):
            ids = column(read_range(table, row + start, row + stop), pointer, default=-1)
            ids = np.unique(ids[ids >= 0])
            for run in np.split(ids, np.flatnonzero(np.diff(ids) > 1) + 1) if len(ids) else ():
                yield slice(int(run[0]), int(run[-1]) + 1)


def well_verdicts(wells: np.ndarray) -> dict[str, int]:
    """`is_good_well` by name. −1 is unset."""
    names = (bytes(name).decode(errors="replace") for name in wells["well_name"])
    return dict(zip(names, column(wells, "is_good_well", default=-1).tolist(), strict=True))


def write_wells(file: h5py.File, verdicts: Mapping[str, int]) -> None:
    wells = file[WELLS][:]
    wells["is_good_well"] = [verdicts.get(name, stored) for name, stored in well_verdicts(wells).items()]
    file[WELLS][:] = wells
