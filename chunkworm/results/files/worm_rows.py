"""The worms in a skeletons file or either kind of features file, ours or Tierpsy's, as rows of one type."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.features.body import POINTS
from chunkworm.features.files.skeleton_rows import SkeletonRows, is_accepted
from chunkworm.features.openworm.files.layout import TIMESERIES as OPENWORM_TIMESERIES
from chunkworm.features.selection import NO_WELL
from chunkworm.features.tierpsy.files.layout import SKELETONS
from chunkworm.features.tracks import BAD_LABEL, MANUAL_COLUMNS, well_names
from chunkworm.formats.hdf5_reader import (
    damaged,
    find_dataset,
    gather_rows,
    open_hdf5,
    read_attributes,
    read_range,
    require_columns,
)
from chunkworm.formats.names import SKELETONS_SUFFIX, SUFFIXES, Kind, skeletons_beside, split_name
from chunkworm.formats.nodes import PIXEL_SKELETONS, STAGE_GROUP, TIMESERIES, TIMESTAMP_RAW, TRAJECTORIES
from chunkworm.formats.recording import (
    Recording,
    find_wells_file,
    frames_at,
    read_clock,
    read_recording,
    read_wells,
    stated_recording,
    wells_in,
)

BATCH_ROWS = 1 << 13
_SPAN_ROWS = 1 << 10

# `row` is in the file's table and `skeleton` in its array, or −1. `frame` is −1 if dropped or unknown; x and y are in
# the image, and NaN if the file has none. `is_measured`: the skeleton was seen, and does not bridge a gap.
# `has_blob`: nor does the row.
WORM_ROW = np.dtype(
    [(name, "i8") for name in ("row", "track", "timestamp", "frame", "skeleton")]
    + [("x", "f8"), ("y", "f8"), ("area", "f4"), ("is_measured", "?"), ("has_blob", "?"), ("is_worm", "?")]
)
# Adjacent rows of one track, with their earliest and latest timestamp.
SPAN = np.dtype([(name, "i8") for name in ("track", "row", "size", "first", "last")])


class WormRows:
    """An open file, without the tracks that were judged to be no worms. `skeletons_file` has the stage and the clock.

    `spans` is the index from an earlier opening. With `follows_edits`, tracks are the manual ones, less those that are
    labelled bad. With `keeps_rejected`, the other tracks are there too, and `is_worm` tells them apart.
    """

    def __init__(
        self,
        file: h5py.File,
        skeletons_file: h5py.File | None,
        spans: np.ndarray | None = None,
        *,
        follows_edits: bool = False,
        keeps_rejected: bool = False,
    ) -> None:
        self.file, self.path, self._skeletons_file, self.known_spans = file, Path(file.filename), skeletons_file, spans
        self.kind = _kind_of(file)
        self.is_openworm = self.kind in ("features", "feat_manual")
        self.table = find_dataset(file, OPENWORM_TIMESERIES if self.is_openworm else TRAJECTORIES)
        if self.table is not None:
            keys = ("worm_index", "timestamp") if self.is_openworm else ("worm_index_joined", "frame_number")
            require_columns(self.table, (*keys, "skeleton_id"))
        self.has_edits = self.table is not None and set(MANUAL_COLUMNS) <= set(self.table.dtype.names)
        self._follows_edits, self._keeps_rejected = follows_edits and self.has_edits, keeps_rejected
        self._curves = find_dataset(file, PIXEL_SKELETONS if self.kind == "skeletons" else SKELETONS)
        if self._curves is not None and (self._curves.shape[2:] != (2,) or self._curves.shape[1] < 2):
            raise damaged(self.path, f"{self._curves.name} has shape {self._curves.shape}, which fits no skeletons")
        self.points: int = POINTS if self._curves is None else self._curves.shape[1]

    @functools.cached_property
    def recording(self) -> Recording:
        if not self.is_openworm:
            with contextlib.suppress(ChunkwormError):  # a stage that is not aligned leaves the pixels usable
                return read_recording(self.file)
        return stated_recording({} if self.table is None else read_attributes(self.table))

    @property
    def has_seconds(self) -> bool:
        return self.recording.has_seconds

    @property
    def has_microns(self) -> bool:
        return self.recording.has_microns

    @functools.cached_property
    def wells(self) -> np.ndarray | None:
        """`/fov_wells`, from this file, the skeletons file or the masked video."""
        wells = read_wells(self.file)
        skeletons_file = self.path.with_name(split_name(self.path).recording + SKELETONS_SUFFIX)
        return wells_in(find_wells_file(skeletons_file)) if wells is None else wells

    @property
    def spans(self) -> np.ndarray:
        """Where each track lies, in order of track and time. Making it takes one pass over the table."""
        if self.known_spans is None:
            found = [np.empty(0, SPAN)]
            for start, stop in block_bounds(0 if self.table is None else len(self.table), BATCH_ROWS):
                found.append(_find_spans(self._convert(read_range(self.table, start, stop), np.arange(start, stop))))
            spans = np.concatenate(found)
            self.known_spans = spans[np.lexsort((spans["first"], spans["track"]))]
        return self.known_spans

    def spans_of(self, tracks: Iterable[int] | None, first: float, stop: float) -> np.ndarray:
        spans = self.spans[(self.spans["last"] >= first) & (self.spans["first"] < stop)]
        return spans if tracks is None else spans[np.isin(spans["track"], list(tracks))]

    def batches(
        self, tracks: Iterable[int] | None = None, first: float = -np.inf, stop: float = np.inf
    ) -> Iterator[np.ndarray]:
        """The `WORM_ROW` of these tracks with `first` ≤ timestamp < `stop`, by track and time, in bounded pieces."""
        spans = self.spans_of(tracks, first, stop)
        batch_of_span = spans["size"].cumsum() // BATCH_ROWS
        for batch in np.split(spans, np.flatnonzero(np.diff(batch_of_span)) + 1) if len(spans) else ():
            if len(rows := self.rows_of(batch, first, stop)):
                yield self._with_frames(rows[np.lexsort((rows["timestamp"], rows["track"]))])

    def rows_of(self, spans: np.ndarray, first: float, stop: float) -> np.ndarray:
        offsets = spans["row"] - (spans["size"].cumsum() - spans["size"])
        numbers = np.arange(spans["size"].sum()) + offsets.repeat(spans["size"])
        rows = self._convert(gather_rows(self.table, numbers), numbers)
        return rows[(rows["timestamp"] >= first) & (rows["timestamp"] < stop)]

    def stored_skeletons(self, rows: np.ndarray) -> np.ndarray:
        """float32 (rows, points, 2) in the file's own coordinates, and NaN where there is none."""
        skeletons = np.full((len(rows), self.points, 2), np.nan, np.float32)
        known = np.flatnonzero(rows["skeleton"] >= 0)
        if self._curves is not None:
            skeletons[known] = gather_rows(self._curves, rows["skeleton"][known])
        skeletons[~np.isfinite(skeletons).all(axis=(1, 2))] = np.nan
        return skeletons

    def skeletons(self, rows: np.ndarray, in_image: bool) -> np.ndarray:
        """Likewise in pixels of the image, or else on the plate in the recording's unit of length."""
        skeletons, scale = self.stored_skeletons(rows), np.float32(self.recording.microns_per_pixel)
        if in_image == (self.kind == "skeletons"):
            return skeletons
        shifts = self._stage_shifts(rows)[:, None]
        return ((skeletons - shifts) / scale if in_image else skeletons * scale + shifts).astype(np.float32)

    def centres(self, rows: np.ndarray, in_image: bool) -> np.ndarray:
        """float32 (rows, 2): the blob's centre, or the skeleton's where the file cannot place the blob."""
        centres = np.column_stack([rows["x"], rows["y"]])
        if np.isnan(centres).all() or (not in_image and self.lacks_stage_positions):
            return self.skeletons(rows, in_image).mean(axis=1, dtype=np.float64).astype(np.float32)
        if not in_image:
            centres = centres * self.recording.microns_per_pixel + self._stage_shifts(rows)
        return centres.astype(np.float32)

    def well_names(self, rows: np.ndarray) -> np.ndarray:
        """The well of each row, as bytes."""
        return np.full(len(rows), NO_WELL) if self.wells is None else self.wells_at(self.centres(rows, in_image=True))

    def wells_at(self, places: np.ndarray) -> np.ndarray:
        assert self.wells is not None
        x, y = places.T
        return well_names(x, y, self.wells, np.result_type(self.wells["well_name"], np.array(NO_WELL)))

    def has_edits_of(self, other: "WormRows") -> bool:
        """Whether both files have the same manual tracks and labels. Tierpsy's viewer saves them in only one."""
        return self.has_edits and other.has_edits and self._edits() <= other._edits()

    def _edits(self) -> set[tuple[float, ...]]:
        """The combinations of automatic track, manual track and label that its measured rows have."""
        found, names = set[tuple[float, ...]](), ("worm_index_joined", *MANUAL_COLUMNS)
        for start, stop in block_bounds(0 if self.table is None else len(self.table), BATCH_ROWS):
            table = read_range(self.table, start, stop)
            keys = np.nan_to_num(np.column_stack([table[name] for name in names])[table["frame_number"] >= 0], nan=-1)
            found.update(map(tuple, keys[np.diff(keys, axis=0, prepend=-2).any(axis=1)].tolist()))
        return found

    @property
    def video_frames(self) -> int:
        """How many frames the video has, or 0 if no file at hand tells."""
        node = None if self._skeletons_file is None else find_dataset(self._skeletons_file, TIMESTAMP_RAW.path)
        return 0 if node is None else len(node)

    @property
    def knows_frames(self) -> bool:
        return not self.is_openworm or self._skeletons_file is not None

    def frame_from(self, timestamp: float) -> float:
        """The first frame at or after a timestamp. Without the clock, as if no frame was dropped."""
        return max(0.0, np.ceil(timestamp)) if self.clock is None else float(self.clock.searchsorted(timestamp))

    @functools.cached_property
    def clock(self) -> np.ndarray | None:
        """The timestamp of each frame, if it is known."""
        return None if self._skeletons_file is None else read_clock(self._skeletons_file)

    @functools.cached_property
    def lacks_stage_positions(self) -> bool:
        """Whether a stage moved, and its positions are not at hand."""
        if self._skeletons_file is not None or self.table is None:
            return False
        # Tierpsy does not mark such files, but gives them alone a ventral side.
        return bool(self.table.attrs.get("is_WT2", self.recording.ventral_side in ("clockwise", "anticlockwise")))

    def _stage_shifts(self, rows: np.ndarray) -> np.ndarray:
        if self.lacks_stage_positions:
            raise ChunkwormError(
                f"{self.path} is from a moving stage, whose positions are needed to give pixels of the image. "
                f"Put its {SKELETONS_SUFFIX} file beside it."
            )
        shifts = None
        if self._skeletons_file is not None and STAGE_GROUP in self._skeletons_file:
            shifts = SkeletonRows(self._skeletons_file, self.clock is not None, False).stage_shifts(rows["timestamp"])
        return np.zeros((len(rows), 2)) if shifts is None else shifts

    def _with_frames(self, rows: np.ndarray) -> np.ndarray:
        """OpenWorm's files have only timestamps."""
        if self.is_openworm and self.knows_frames:
            rows["frame"] = frames_at(rows["timestamp"], self.clock)
        return rows

    def _convert(self, table: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        def column(name: str, default: float) -> np.ndarray:
            return table[name] if name in (table.dtype.names or ()) else np.full(len(table), default)

        rows = np.empty(len(table), WORM_ROW)
        rows["row"], rows["x"], rows["y"] = numbers, column("coord_x", np.nan), column("coord_y", np.nan)
        rows["frame"], rows["skeleton"] = (
            np.nan_to_num(column(name, -1), nan=-1) for name in ("frame_number", "skeleton_id")
        )
        rows["track"] = np.nan_to_num(table["worm_index" if self.is_openworm else "worm_index_joined"], nan=-1)
        timestamps = column("timestamp" if self.is_openworm else "timestamp_raw", np.nan)
        rows["timestamp"] = np.where(np.isfinite(timestamps), timestamps, rows["frame"])
        rows["is_measured"] = rows["skeleton"] >= 0
        for name in ("has_skeleton", "is_good_skel", "was_skeletonized"):
            rows["is_measured"] &= column(name, 1) == 1
        if self.kind != "featuresN":  # which alone bridges gaps
            rows["skeleton"] = np.where(rows["is_measured"], numbers if self.is_openworm else rows["skeleton"], -1)
        rows["area"], rows["has_blob"] = column("area", np.nan), ~(column("plate_worm_id", 0) < 0)
        rows["is_worm"] = is_accepted(table)
        is_kept = rows["is_worm"] | self._keeps_rejected
        if self._follows_edits:
            tracks, labels = (table[name] for name in MANUAL_COLUMNS)
            rows["track"], is_kept = np.nan_to_num(tracks, nan=-1), is_kept & (tracks >= 0) & (labels != BAD_LABEL)
        return rows[is_kept]


@contextlib.contextmanager
def open_worm_rows(path: Path, spans: np.ndarray | None = None, **options: bool) -> Iterator[WormRows]:
    if not path.is_file():
        raise ChunkwormError(f"{path} does not exist. Check its name and folder.")
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open_hdf5(path))
        if _kind_of(file) == "skeletons":
            yield WormRows(file, file, spans, **options)
        else:
            companion = skeletons_beside(path)
            yield WormRows(file, stack.enter_context(open_hdf5(companion)) if companion else None, spans, **options)


def _kind_of(file: h5py.File) -> Kind:
    """By content, since files get renamed. Tierpsy writes no table to an OpenWorm file without tracks."""
    named = split_name(Path(file.filename)).kind
    if find_dataset(file, TRAJECTORIES) is not None:
        return "featuresN" if TIMESERIES in file or "coordinates" in file or named == "featuresN" else "skeletons"
    if OPENWORM_TIMESERIES in file or named in ("features", "feat_manual"):
        return "feat_manual" if named == "feat_manual" else "features"
    raise ChunkwormError(
        f"{file.filename} holds no tracks. Give a file that `chunkworm run` or Tierpsy wrote, "
        f"whose name ends in {' or '.join(SUFFIXES.values())}."
    )


def _find_spans(rows: np.ndarray) -> np.ndarray:
    is_new = (np.diff(rows["row"], prepend=-2) != 1) | (rows["row"] % _SPAN_ROWS == 0)
    is_new[1:] |= rows["track"][1:] != rows["track"][:-1]
    starts = np.flatnonzero(is_new)
    spans = np.empty(len(starts), SPAN)
    spans["track"], spans["row"] = rows["track"][starts], rows["row"][starts]
    spans["size"] = np.diff(starts, append=len(rows))
    spans["first"], spans["last"] = (each.reduceat(rows["timestamp"], starts) for each in (np.minimum, np.maximum))
    return spans
