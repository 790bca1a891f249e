"""HDF5 files with `/mask`: our masked videos, Tierpsy's, and the Gecko recorder's."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes, read_rows
from chunkworm.formats.nodes import FULL_DATA, MASK, SEGMENTATION, TIMESTAMP_RAW, TIMESTAMP_TIME
from chunkworm.formats.recording import CLOCK_RATE, IS_RESAMPLED, first_frame
from chunkworm.video.base import FrameRange, Video, check_size, damaged_frame
from chunkworm.video.clock import Clock
from chunkworm.video.segmentation import Segmentation
from chunkworm.video.stacks import StoredArray, StoredVideo
from chunkworm.video.timestamps import from_ticks

_TRACKER_NODES = (FULL_DATA, "mean_intensity", "timestamp", "provenance_tracking")
_TRACKER_ATTRIBUTES = ("expected_fps", "is_light_background", "has_finished")
_UNMASKED_SHARE = 0.99
_COUNT_SLACK = 2


@dataclass(frozen=True)
class MaskedRange(FrameRange):
    path: Path
    has_unmasked_frames: bool

    def stream(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        with open_hdf5(self.path) as file:
            mask = file[MASK]
            for first in range(self.start, self.stop, len(buffer)):
                part = buffer[: self.stop - first]
                self._read(mask, first, part)
                yield part

    def _read(self, mask: h5py.Dataset, first: int, out: np.ndarray) -> None:
        try:
            read_rows(mask, first, first + len(out), out)
        except OSError:
            raise damaged_frame(self.path, _first_unreadable(mask, first, first + len(out))) from None
        if self.has_unmasked_frames:
            for number, frame in enumerate(out, first):
                if is_unmasked(frame):
                    frame *= mask[number + 1 if number + 1 < len(mask) else number - 1] > 0


class MaskedVideo(Video):
    """Gecko leaves a frame whole now and then. It gets its neighbour's mask, so that it makes no false objects."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.stem
        self._absolute_path = path.absolute()
        with open_hdf5(path) as file:
            mask = _find_mask(path, file)
            self.frame_shape = mask.shape[1:]
            check_size(path, self.frame_shape, len(mask))
            self._attributes = read_attributes(mask)
            is_trackers = any(name in file for name in _TRACKER_NODES) or any(
                name in self._attributes for name in _TRACKER_ATTRIBUTES
            )
            try:
                self.frame_count = _count_without_repeats(file)
                self.is_masked = is_trackers or not all(is_unmasked(frame) for frame in mask[:3])
                self._read_times(file)
            except OSError as error:
                raise ChunkwormError(f"{path} is damaged ({error}). Copy it again from its source.") from None
            self._has_unmasked_frames = self.is_masked and not is_trackers
            self.seek_points = np.arange(0, self.frame_count, mask.chunks[0] if mask.chunks else 1)
            segmented_by = read_attributes(file[SEGMENTATION]).get("identity") if SEGMENTATION in file else None
            if repeats := len(mask) - self.frame_count:
                self.warnings = (
                    f"{path.name} has {len(mask)} frames, but Tierpsy stored the last {repeats} twice; "
                    f"the first {self.frame_count} are read.",
                )
        if segmented_by:
            stack = StoredVideo(path, StoredArray(self._absolute_path, SEGMENTATION))
            self.segmentation = Segmentation(f"The segmentation in {path.name}", stack, segmented_by)

    @property
    def attributes(self) -> dict[str, Any]:
        return self._attributes

    def frames(self, start: int, stop: int) -> MaskedRange:
        return MaskedRange(start, stop, self.frame_shape, self._absolute_path, self._has_unmasked_frames)

    def _read_times(self, file: h5py.File) -> None:
        if TIMESTAMP_RAW.path in file and TIMESTAMP_TIME.path in file:
            raw, seconds = (_fit_length(file["timestamp"][name][:], self.frame_count) for name in ("raw", "time"))
            if CLOCK_RATE in (stored := read_attributes(file[TIMESTAMP_RAW.path])):  # it was fitted when masking
                self.clock = Clock(raw, seconds, float(stored[CLOCK_RATE]), bool(stored[IS_RESAMPLED]))
                self.first_frame = first_frame(file)
            if np.isfinite(seconds).any():
                self.stamps = seconds
                return
        table = file.get("video_metadata")
        if isinstance(table, h5py.Dataset) and "best_effort_timestamp_time" in (table.dtype.names or ()):
            seconds = _fit_length(table["best_effort_timestamp_time"], self.frame_count)
            if np.isfinite(seconds).all():
                self.stamps = from_ticks(np.round(seconds * 1e6), Fraction(1, 10**6))


def _find_mask(path: Path, file: h5py.File) -> h5py.Dataset:
    mask = file.get(MASK)
    if not isinstance(mask, h5py.Dataset):
        raise ChunkwormError(
            f"{path} has no /mask, so it is not a masked video. Give the video, its masked file or its _skeletons file."
        )
    if mask.ndim != 3 or mask.dtype != np.uint8:
        raise ChunkwormError(
            f"/mask in {path} is {mask.dtype} {mask.shape}, not uint8 (frames, height, width). Give the raw video."
        )
    return mask


def is_unmasked(frame: np.ndarray) -> bool:
    return bool(np.count_nonzero(frame) >= _UNMASKED_SHARE * frame.size)


def _first_unreadable(mask: h5py.Dataset, start: int, stop: int) -> int:
    for number in range(start, stop):
        try:
            mask[number]
        except OSError:
            return number
    return start


def _count_without_repeats(file: h5py.File) -> int:
    """Tierpsy stores a full last group twice, but measures each frame's mean once."""
    mask = file[MASK]
    count = len(file["mean_intensity"]) if "mean_intensity" in file else len(mask)
    repeats = len(mask) - count
    if not 0 < repeats <= count or count % repeats:
        return len(mask)
    copy, original = mask[-1], mask[count - 1]
    return count if ((copy == original) | (copy == 0) | (original == 0)).all() else len(mask)  # it is masked anew


def _fit_length(values: np.ndarray, count: int) -> np.ndarray:
    """Tierpsy's rule: a small shortfall repeats the last value, and a large one voids them all."""
    if not len(values) or len(values) < count - _COUNT_SLACK:
        return np.full(count, np.nan)
    return np.pad(values[:count].astype(float), (0, max(0, count - len(values))), "edge")
