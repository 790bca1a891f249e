"""The tracks of a `_features` or `_feat_manual` that has no `_skeletons` or `_featuresN` beside it."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.hdf5_reader import open_hdf5, read_range
from chunkworm.formats.recording import frames_at, read_clock
from chunkworm.results.files.worm_rows import WormRows
from chunkworm.viewer.chunks import CachedRows, ChunkCache
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits.actions import RefusedEditError
from chunkworm.workflow.edits.editor import Editor, History
from chunkworm.workflow.edits.files.journal import Entry
from chunkworm.workflow.edits.files.locating import EditedFiles
from chunkworm.workflow.edits.files.track_pieces import BLOCK_ROWS, PIECE, column, merged, single_pieces

_ROW = np.dtype([(name, "i8") for name in ("worm_index_joined", "frame_number", "skeleton_id")])


def scan_openworm(table: h5py.Dataset, clock: np.ndarray | None) -> np.ndarray:
    """The pieces of `/features_timeseries`."""
    found = [np.empty(0, PIECE)]
    for start, stop in block_bounds(len(table), BLOCK_ROWS):
        numbers = np.arange(start, stop)
        pieces = single_pieces(_as_trajectories(read_range(table, start, stop), numbers, clock), numbers)
        found.append(merged(pieces[pieces["first"] >= 0]))
    return merged(np.concatenate(found))


def _as_trajectories(stored: np.ndarray, numbers: np.ndarray, clock: np.ndarray | None) -> np.ndarray:
    """OpenWorm's rows have timestamps, which count dropped frames, and each has its own row of the curves."""
    rows = np.empty(len(stored), _ROW)
    rows["worm_index_joined"] = column(stored, "worm_index")
    rows["frame_number"] = frames_at(column(stored, "timestamp"), clock)
    rows["skeleton_id"] = np.where(column(stored, "skeleton_id") >= 0, numbers, -1)
    return rows


class _Rows(CachedRows):
    def __init__(self, node: h5py.Dataset, cache: ChunkCache, clock: np.ndarray | None) -> None:
        super().__init__(node, cache)
        self.clock = clock

    def take(self, numbers: np.ndarray) -> np.ndarray:
        return _as_trajectories(super().take(numbers), numbers, self.clock)


class _NoEdits(Editor):
    def __init__(self, files: EditedFiles, rows: _Rows) -> None:
        self.files, self.wells, self._pieces = files, None, scan_openworm(rows.node, rows.clock)

    @property
    def is_indexed(self) -> bool:
        return True

    @property
    def obstacle(self) -> str:
        return f"Editing needs {self.files.outputs.skeletons.name}"

    def history(self, *, is_cached: bool = True) -> History:
        return History("", None, [])

    def pieces(self, history: History) -> np.ndarray:
        return self._pieces

    def stored_pieces(self) -> np.ndarray:
        return self._pieces

    def commit(self, revision: str, make_entry: Callable[[History], Entry], request: str = "") -> Entry:
        raise RefusedEditError(f"{self.obstacle}. Put it beside these results.")


class OpenWormTracks(ViewedTracks):
    """They can be watched and plotted, but not edited. The masked video tells which frames were dropped."""

    def __init__(self, files: EditedFiles, path: Path, masked: Path | None) -> None:
        self._open(path)
        rows = WormRows(self.file, None)
        if rows.table is None:
            raise ChunkwormError(f"{path} holds no worms. Open the recording's video or its _skeletons.hdf5 file.")
        self.recording = rows.recording
        self.fits_video = not rows.lacks_stage_positions
        self.is_features, self.has_moving_stage, self._blobs = True, False, None
        self._clock = None
        if masked and self.fits_video:
            with open_hdf5(masked) as file:
                self._clock = read_clock(file)
        self.table = table = _Rows(rows.table, self.cache, self._clock)
        self._open_curves()
        self.editor = _NoEdits(files, table)

    def catch_up(self) -> None:
        pass

    @property
    def is_current(self) -> bool:
        return self._is_unchanged and not self.editor.files.tracks.is_file()

    def times(self, frames: np.ndarray) -> np.ndarray:
        return (frames if self._clock is None else self._clock[frames]) / self.recording.fps
