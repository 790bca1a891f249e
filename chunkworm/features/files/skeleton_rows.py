"""Reading a `_skeletons.hdf5`, ours or Tierpsy's, as the feature steps need it."""

import bisect
import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.tables import row_key
from chunkworm.features.coordinates import CHANNELS, DORSAL, SKELETON, VENTRAL, WIDTH
from chunkworm.features.files.resampling import blended, find_blend
from chunkworm.features.quantities import BLOBS
from chunkworm.features.tracks import MANUAL_COLUMNS, SOURCE_ROW, WORM_LABELS
from chunkworm.formats.hdf5_reader import damaged, find_dataset, gather_rows, open_hdf5, read_range, require_columns
from chunkworm.formats.names import SKELETONS_SUFFIX
from chunkworm.formats.nodes import BLOB_FEATURES, FLIP_SEAMS, STAGE_GROUP, STAGE_VEC, TIMESTAMP_RAW, TRAJECTORIES
from chunkworm.formats.recording import is_resampled, stage_geometry
from chunkworm.tracking.skeletons.flags import Flag

_CURVES = {"skeleton": SKELETON, "contour_side1": VENTRAL, "contour_side2": DORSAL}
_WIDTHS = "contour_width"
_REJECTION = "track_rejection"
_COPIED = ("timestamp_time", "coord_x", "coord_y", "threshold", "area", "roi_size")
_LATEST_TIMESTAMP = (1 << 31) - 1
_FARTHEST_PIXEL = 1e9  # anything beyond is damage, and would overflow once scaled
_ROWS_PER_CHECK = 1 << 13


def is_accepted(table: np.ndarray) -> np.ndarray:
    """Which rows of `/trajectories_data` are a worm's, by the tracker's verdict or a label that overrules it."""
    columns = table.dtype.names or ()
    if _REJECTION not in columns:
        return np.ones(len(table), bool)
    return (table[_REJECTION] == 0) | ("worm_label" in columns and np.isin(table["worm_label"], WORM_LABELS))


class SkeletonRows:
    """An open skeletons file.

    With `has_timestamps` false, frame numbers stand in for its timestamps. With `keeps_rejected`, tracks that were
    judged to be no worms are read like any other.
    """

    def __init__(self, file: h5py.File, has_timestamps: bool, keeps_rejected: bool) -> None:
        self.file, self.has_timestamps, self.keeps_rejected = file, has_timestamps, keeps_rejected
        for name in (TRAJECTORIES, *_CURVES, _WIDTHS):
            if find_dataset(file, name) is None:
                raise ChunkwormError(
                    f"{file.filename} has no /{name}, so it is not a finished skeletons file. "
                    f"Give a NAME{SKELETONS_SUFFIX} that has been through SKE_CREATE, or the video."
                )
        self.table = file[TRAJECTORIES]
        require_columns(self.table, ("frame_number", "worm_index_joined", "skeleton_id"))
        self.columns: tuple[str, ...] = self.table.dtype.names
        self._is_resampled = has_timestamps and is_resampled(file)
        self._seams = np.empty((0, 2), int) if (seams := find_dataset(file, FLIP_SEAMS)) is None else seams[:]
        self.points = file[_WIDTHS].shape[-1]
        for name, shape in (*((name, (self.points, 2)) for name in _CURVES), (_WIDTHS, (self.points,))):
            if file[name].shape[1:] != shape or self.points < 2:
                raise damaged(file.filename, f"/{name} has shape {file[name].shape}, which fits no skeletons")

    def __len__(self) -> int:
        return len(self.table)

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        """These rows of `/trajectories_data` as `SOURCE_ROW`, less those without a timestamp or a worm."""
        table = gather_rows(self.table, numbers)
        if self.has_timestamps and "timestamp_raw" not in self.columns:
            return np.empty(0, SOURCE_ROW)
        timestamps = table["timestamp_raw" if self.has_timestamps else "frame_number"].astype(np.float64)
        is_kept = ~np.isnan(timestamps) & self.is_worm(table)
        if not is_kept.all():
            table, timestamps, numbers = table[is_kept], timestamps[is_kept], numbers[is_kept]
        self.check_timestamps(timestamps)
        rows = np.zeros(len(table), SOURCE_ROW)
        rows["track"], rows["timestamp"], rows["source_row"] = table["worm_index_joined"], timestamps, numbers
        rows["key"] = row_key(rows["track"], rows["timestamp"])
        for name in ("frame_number", "skeleton_id", *MANUAL_COLUMNS):
            rows[name] = np.nan_to_num(table[name], nan=-1) if name in self.columns else -1
        for name in _COPIED:
            rows[name] = table[name] if name in self.columns else np.nan
        if self._is_resampled:
            self._resample_centres(self.table, numbers, rows)
            rows["timestamp_time"] = np.nan
        rows["was_skeletonized"], rows["is_good"] = self.judge(table, rows["skeleton_id"])
        shifts = self.stage_shifts(rows["timestamp"])
        rows["is_placed"] = rows["is_good"] if shifts is None else rows["is_good"] & ~np.isnan(shifts).any(axis=1)
        return rows

    def flip_seams(self, track: int) -> np.ndarray:
        """The frames at which a track's manual flips start, or have just ended."""
        return self._seams[self._seams[:, 0] == track, 1]

    def check_timestamps(self, timestamps: np.ndarray) -> None:
        if (np.abs(timestamps) > _LATEST_TIMESTAMP).any():
            raise damaged(self.file.filename, f"a timestamp is {np.nanmax(np.abs(timestamps)):g}")

    def is_worm(self, table: np.ndarray) -> np.ndarray:
        """For rows of `/trajectories_data` as they are stored."""
        return is_accepted(table) | self.keeps_rejected

    def judge(self, table: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For such rows of worms and their `skeleton_id`: whether each passed the filters, and has a good skeleton."""
        has_passed = table["is_good_skel"] == 1 if "is_good_skel" in self.columns else self._has_numbers(ids)
        if _REJECTION in self.columns and "skel_outliers_flag" in self.columns:
            # The verdict on these rows' track is overruled, and it was their skeletons' only fault.
            has_passed |= table["skel_outliers_flag"] == Flag.NOT_A_WORM.value
        is_good = has_passed & (ids >= 0)
        if "has_skeleton" in self.columns:
            is_good &= table["has_skeleton"] == 1
        return has_passed, is_good

    def _has_numbers(self, ids: np.ndarray) -> np.ndarray:
        has_numbers, known = np.zeros(len(ids), bool), np.flatnonzero(ids >= 0)
        for start in range(0, len(known), _ROWS_PER_CHECK):
            rows = known[start : start + _ROWS_PER_CHECK]
            has_numbers[rows] = ~np.isnan(gather_rows(self.file["skeleton"], ids[rows])[:, 0, 0])
        return has_numbers

    def outlines(self, ids: np.ndarray) -> np.ndarray:
        """The float32 outlines with these `skeleton_id`, (rows, points, CHANNELS), in pixels."""
        outlines = self._stored_outlines(ids)
        if not self._is_resampled or not len(ids):
            return outlines
        blend = find_blend(self.table, ids, lambda table: self.judge(table, table["skeleton_id"])[1])  # an id is a row
        others = self._stored_outlines(blend.others)
        head, ends = outlines[:, :1, SKELETON : SKELETON + 2], others[:, [0, -1], SKELETON : SKELETON + 2]
        is_same_way = np.square(ends - head).sum(axis=2).argmin(axis=1) == 0
        return blended(outlines, others, blend.shares * is_same_way)

    def _resample_centres(self, node: h5py.Dataset, numbers: np.ndarray, rows: np.ndarray) -> None:
        blend = find_blend(self.table, numbers, lambda table: np.ones(len(table), bool))
        others = gather_rows(node, blend.others)
        for name in ("coord_x", "coord_y"):
            rows[name] = blended(rows[name], others[name], blend.shares)

    def _stored_outlines(self, ids: np.ndarray) -> np.ndarray:
        outlines = np.empty((len(ids), self.points, CHANNELS), np.float32)
        for name, channel in _CURVES.items():
            curves = self._measurements(name, ids)
            outlines[:, :, channel], outlines[:, :, channel + 1] = curves[:, :, 0], curves[:, :, 1]
        outlines[:, :, WIDTH] = self._measurements(_WIDTHS, ids)
        return outlines

    def _measurements(self, name: str, ids: np.ndarray) -> np.ndarray:
        values = gather_rows(self.file[name], ids).astype(np.float32, copy=False)
        values[(values > _FARTHEST_PIXEL) | (values < -_FARTHEST_PIXEL)] = np.nan
        return values

    def blobs(self, source_rows: np.ndarray) -> np.ndarray:
        """The columns `BLOBS` in pixels. NaN for row −1, and for what the file lacks."""
        blobs = np.full((len(source_rows), len(BLOBS)), np.nan, np.float32)
        node, known = find_dataset(self.file, BLOB_FEATURES), np.flatnonzero(source_rows >= 0)
        if node is not None:
            table = gather_rows(node, source_rows[known])
            if self._is_resampled:
                self._resample_centres(node, source_rows[known], table)
            for index, blob in enumerate(BLOBS):
                if blob.name in (table.dtype.names or ()):
                    blobs[known, index] = table[blob.name]
        return blobs

    def stage_shifts(self, timestamps: np.ndarray, *, holds_last: bool = False) -> np.ndarray | None:
        """What turns scaled image positions into plate positions; NaN while the stage moves. None without a stage.

        Frames after the last known position have none, unless that `holds_last`.
        """
        if STAGE_GROUP not in self.file:
            return None
        scale, rotation = stage_geometry(self.file)
        node = self.file[STAGE_VEC.path]
        frames = self._last_frames(timestamps)
        frames = np.minimum(frames, len(node) - 1) if holds_last else frames
        known = np.flatnonzero((frames >= 0) & (frames < len(node)))
        stage = np.full((len(timestamps), 2), np.nan)
        stage[known] = gather_rows(node, frames[known]) * np.sign(scale)
        turned_back = rotation * [[1, -1], [-1, 1]]
        return -(stage[:, :1] * turned_back[:, 0] + stage[:, 1:] * turned_back[:, 1])

    def _last_frames(self, timestamps: np.ndarray) -> np.ndarray:
        """The last video frame with each timestamp, or −1."""
        clock = find_dataset(self.file, TIMESTAMP_RAW.path)
        if clock is None or not self.has_timestamps or not len(timestamps):
            return timestamps
        start, stop = bisect.bisect_left(clock, timestamps.min()), bisect.bisect_right(clock, timestamps.max())
        raw = np.append(-np.inf, read_range(clock, start, stop))
        found = raw.searchsorted(timestamps, "right") - 1
        return np.where(raw[found] == timestamps, start + found - 1, -1)


@contextlib.contextmanager
def open_skeleton_rows(path: Path, has_timestamps: bool = True, keeps_rejected: bool = False) -> Iterator[SkeletonRows]:
    with open_hdf5(path) as file:
        yield SkeletonRows(file, has_timestamps, keeps_rejected)
