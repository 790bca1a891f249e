"""An open `_skeletons` or `_featuresN`, ours or Tierpsy's, with its manual edits on top."""

import bisect
import contextlib
import functools
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.tables import row_key
from chunkworm.engine.progress import Silence
from chunkworm.features.body import POINTS
from chunkworm.features.tierpsy.files.layout import CONTOURS, SKELETONS
from chunkworm.formats.folders import file_state
from chunkworm.formats.hdf5_reader import (
    find_dataset,
    gather_rows,
    open_hdf5,
    read_attributes,
    read_range,
    require_columns,
)
from chunkworm.formats.nodes import PIXEL_CURVES, TIMESTAMP_RAW, TIMESTAMP_TIME
from chunkworm.formats.recording import read_food_contour, read_recording
from chunkworm.tracking.files.layout import PLATE_WORMS
from chunkworm.tracking.review.files import TRACK_INDEX
from chunkworm.viewer.chunks import CachedRows, ChunkCache
from chunkworm.workflow.edits.applying import take_over_labels
from chunkworm.workflow.edits.editor import Editor, History
from chunkworm.workflow.edits.files.locating import EditedFiles
from chunkworm.workflow.edits.files.track_pieces import (
    BLOCK_ROWS,
    UNCOUNTED,
    clipped,
    column,
    edited,
    flipped_by,
    has_sound_skeleton,
    is_overruled,
    single_pieces,
    sizes,
)
from chunkworm.workflow.edits.files.writing import tracks_table

_EXTENT_SAMPLES = 200
_EXTENT_MARGIN = 0.1


class ViewedTracks:
    fits_video = True
    """Whether the worms can be placed in the video's frames."""

    def __init__(self, files: EditedFiles, kept: dict[object, Any] | None = None) -> None:
        """`kept` holds what took a pass over the file, for the next to open it. It is emptied when the file changes."""
        self._features_state, self._kept = file_state(files.outputs.features), {} if kept is None else kept
        self._open(files.tracks)
        self.is_features = self.path == files.outputs.features
        table = tracks_table(self.file)
        require_columns(table, ("frame_number", "worm_index_joined", "skeleton_id"))
        self.table = CachedRows(table, self.cache)
        blobs = find_dataset(self.file, PLATE_WORMS.path)
        has_links = blobs is not None and "worm_index_joined" in (blobs.dtype.names or ())
        lacks_index = find_dataset(self.file, TRACK_INDEX.path) is None
        self._blobs = CachedRows(blobs, self.cache) if has_links and lacks_index else None
        self.recording = read_recording(self.file)
        self.has_moving_stage = self.recording.has_moving_stage or bool(read_attributes(table).get("is_WT2"))
        self._open_curves()
        self.editor = Editor(files, self.file, self._state, self._kept)

    def _open(self, path: Path) -> None:
        self.path, self._state = path, file_state(path)
        self.file, self.cache = open_hdf5(path), ChunkCache()
        self._keeping = threading.Lock()
        self._good_counts: dict[tuple[int, int], int] = {}

    def _open_curves(self) -> None:
        nodes = [
            find_dataset(self.file, name) for name in ((SKELETONS, *CONTOURS) if self.is_features else PIXEL_CURVES)
        ]
        self._curves = [None if node is None else CachedRows(node, self.cache) for node in nodes]
        self.skeletons_node = nodes[0]
        self.points = POINTS if nodes[0] is None else nodes[0].shape[1]
        self.pixel_size = self.recording.microns_per_pixel if self.is_features else 1

    @property
    def _is_unchanged(self) -> bool:
        return file_state(self.path) == self._state

    @property
    def is_current(self) -> bool:
        """The features count too, since Tierpsy's viewer saves its labels there."""
        files = self.editor.files
        is_same = files.tracks == self.path and file_state(files.outputs.features) == self._features_state
        return is_same and self._is_unchanged

    def pieces(self) -> np.ndarray:
        return self.editor.pieces(self.editor.history())

    def in_frame(self, frame: int) -> np.ndarray:
        """A piece of one row for each worm in a frame. It does not wait for a long table to be indexed."""
        if self.editor.is_indexed or self._blobs is None or self.table.count <= BLOCK_ROWS:
            return clipped(self.pieces(), frame, frame)
        numbers = self._rows_of_blobs(self._blobs, frame)
        return edited(single_pieces(self.table.take(numbers), numbers), self.editor.history().pending)

    def _rows_of_blobs(self, blobs: CachedRows, frame: int) -> np.ndarray:
        """Blobs are sorted by frame and name their tracks, and rows are sorted by track. Filled gaps are missed."""
        first, stop = (_search(blobs, value, lambda rows: column(rows, "frame_number")) for value in (frame, frame + 1))
        joined = np.unique(column(blobs.take(np.arange(first, stop)), "worm_index_joined"))
        wanted = row_key(joined, np.full(len(joined), frame))
        numbers = np.array([_search(self.table, key, _row_keys) for key in wanted.tolist()], np.int64)
        numbers = np.minimum(numbers, self.table.count - 1)
        return numbers[_row_keys(self.table.take(numbers)) == wanted]

    def curves(self, rows: np.ndarray, is_flipped: np.ndarray, count: int = 3) -> np.ndarray:
        """The skeletons of these rows and then their sides, (count, rows, points, 2) in pixels. NaN without any."""
        ids = column(rows, "skeleton_id")
        curves = np.full((count, len(rows), self.points, 2), np.nan)
        for curve, stored in zip(curves, self._curves, strict=False):
            if stored is not None:
                curve[ids >= 0] = stored.take(ids[ids >= 0]) / self.pixel_size
        if self.is_features and self.has_moving_stage:  # they are on the plate, and the file has no stage positions
            middles = (curves[0].min(axis=1) + curves[0].max(axis=1)) / 2
            curves += (np.stack([rows["coord_x"], rows["coord_y"]], axis=1) - middles)[:, None]
        curves[:, is_flipped] = curves[:, is_flipped, ::-1]
        return curves

    def positions(self, rows: np.ndarray) -> np.ndarray:
        if "coord_x" in (rows.dtype.names or ()):
            return np.stack([rows["coord_x"], rows["coord_y"]], axis=1).astype(float)
        return self.curves(rows, np.zeros(len(rows), bool), 1)[0].mean(axis=1)

    def times(self, frames: np.ndarray) -> np.ndarray:
        """The recorded times, which count dropped frames, or else those that follow from the rate."""
        clock, nominal = find_dataset(self.file, TIMESTAMP_TIME.path), frames / self.recording.fps
        if clock is None or frames.max(initial=0) >= len(clock):
            return nominal
        recorded = gather_rows(clock, frames)
        return np.where(np.isfinite(recorded), recorded, nominal)

    def food(self) -> np.ndarray | None:
        contour = read_food_contour(self.file)
        return None if contour is None else contour / self.pixel_size

    @functools.cached_property
    def extent(self) -> list[float]:
        """Left, top, width and height of a field that holds the worms, for results without their video."""
        numbers = np.unique(np.linspace(0, self.table.count - 1, min(self.table.count, _EXTENT_SAMPLES)).astype(int))
        rows, food = self.table.take(numbers), self.food()
        skeletons = self.curves(rows, np.zeros(len(rows), bool), 1).reshape(-1, 2)
        points = np.concatenate([self.positions(rows), skeletons, np.empty((0, 2)) if food is None else food])
        points = points[np.isfinite(points).all(axis=1)]
        low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (np.zeros(2), np.ones(2))
        margin = _EXTENT_MARGIN * (high - low).max() + 1
        return np.concatenate([low - margin, high - low + 2 * margin]).round().tolist()

    def frame_count(self) -> int:
        """For results without their video."""
        clock = find_dataset(self.file, TIMESTAMP_RAW.path)
        if clock is not None and len(clock):
            return len(clock)
        return int(self.pieces()["last"].max(initial=0)) + 1

    def listing(self, history: History) -> dict[str, list[Any]]:
        """The manual tracks, as columns."""
        pieces = self.editor.pieces(history)
        pieces = pieces[np.lexsort((pieces["first"], pieces["track"]))]
        for index in np.flatnonzero(pieces["good"] == UNCOUNTED):
            pieces["good"][index] = self._count_good(int(pieces["row"][index]), int(sizes(pieces[index])))
        pieces["good"][(pieces["rejection"] > 0) & ~is_overruled(pieces)] = 0
        starts = np.unique(pieces["track"], return_index=True)[1]
        columns = {name: pieces[name][starts] for name in ("track", "label", "first")}
        columns["last"] = np.maximum.reduceat(pieces["last"], starts)
        columns["rejection"] = np.minimum.reduceat(pieces["rejection"], starts)
        columns["frames"], columns["good"] = (np.add.reduceat(each, starts) for each in (sizes(pieces), pieces["good"]))
        return {name: values.tolist() for name, values in columns.items()}

    def flipped(self, history: History) -> list[tuple[int, int, int]]:
        """The track, first and last frame of each stretch that the edits have turned round, written or not."""
        return flipped_by(self.editor.pieces(history), history.entries)[["track", "first", "last"]].tolist()

    def kept(self, name: object, make: Callable[[], Any] | None) -> Any:
        """What `make` gave for this file, now or earlier. Without it, that may be None."""
        self.editor.stored_pieces()  # which forgets what was kept of an earlier file
        key = self._state, name
        if make and key not in self._kept:
            with self._keeping:
                self._kept[key] = self._kept[key] if key in self._kept else make()
        return self._kept.get(key)

    def catch_up(self) -> None:
        """Take over what Tierpsy's viewer has saved in the features. That reads both tables, so it is done once."""

        def take_over() -> None:
            with contextlib.suppress(ChunkwormError, OSError):  # writing the edits does it too, and reports
                take_over_labels(self.editor.files, Silence())

        self.kept(("labels", self._features_state), take_over)

    def _count_good(self, row: int, size: int) -> int:
        with contextlib.suppress(KeyError):
            return self._good_counts[row, size]
        blocks = (
            read_range(self.table.node, row + start, row + stop) for start, stop in block_bounds(size, BLOCK_ROWS)
        )
        return self._good_counts.setdefault((row, size), sum(int(has_sound_skeleton(rows).sum()) for rows in blocks))


def _row_keys(rows: np.ndarray) -> np.ndarray:
    return row_key(column(rows, "worm_index_joined"), column(rows, "frame_number"))


def _search(rows: CachedRows, value: int, key: Callable[[np.ndarray], np.ndarray]) -> int:
    """The first row whose key is at least `value`, or the number of rows."""
    starts = range(0, rows.count, rows.step)
    start = rows.step * bisect.bisect_left(starts, value, 1, key=lambda row: key(rows.take(np.array([row])))[0])
    numbers = np.arange(start - rows.step, min(start, rows.count))
    return start - rows.step + int(key(rows.take(numbers)).searchsorted(value))
