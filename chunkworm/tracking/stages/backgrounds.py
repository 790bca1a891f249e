"""Gives each block its backgrounds, so that no state has to cross a seam."""

from pathlib import Path

import numpy as np

from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes
from chunkworm.formats.nodes import BACKGROUND, FULL_DATA
from chunkworm.tracking.masking.background import (
    BACKGROUND_PARAMS,
    combine_samples,
    sample_frames,
    stored_interval,
    subtracts_for_mask,
    uses_background,
)
from chunkworm.tracking.stages.blocks import BLOCKS
from chunkworm.tracking.stages.timing import VIDEO_INFO
from chunkworm.video.base import FrameRange
from chunkworm.video.stages import VIDEO

_MAX_FULL_FRAMES = 16


def open_backgrounds(context: Context) -> "RawBackgrounds | StoredBackgrounds | None":
    """What follows the background through one block, if it is needed."""
    if not _needs_background(context):
        return None
    return StoredBackgrounds(context) if context[VIDEO_INFO].is_masked else RawBackgrounds(context)


def _needs_background(context: Context) -> bool:
    return context.params.is_full_bgnd_subtraction if context[VIDEO_INFO].is_masked else uses_background(context.params)


def _plan_samples(driver: Driver) -> list[Partition]:
    """The samples that blocks start with. They take later ones from their own frames."""
    video, bounds = driver[VIDEO], driver[BLOCKS]
    if not _needs_background(driver) or (video.is_masked and _has_stored_background(video.path)):
        return []
    interval = stored_interval(video.frame_count, driver.params)
    starts = {*bounds[:-1].tolist(), *(bounds[:-1] // interval * interval).tolist()}
    numbers = np.array(sorted({n for start in starts for n in sample_frames(start, video.frame_count, driver.params)}))
    seek_points = video.seek_points[np.searchsorted(video.seek_points, numbers, "right") - 1]
    stretches = np.split(numbers, np.flatnonzero(np.diff(seek_points)) + 1)
    return [
        Partition(f"{each[0]}-{each[-1]}", len(each), (video.frames(each[0], each[-1] + 1), set(each)))
        for each in map(np.ndarray.tolist, stretches)
    ]


def _store_samples(context: Context, work: tuple[FrameRange, set[int]]) -> Arrays:
    frames, wanted = work
    for number, frame in enumerate(frames.stream(np.empty((1, *frames.frame_shape), np.uint8)), frames.start):
        stop_if_cancelled()
        if number in wanted:
            context.store.write(number, {"frame": frame[0]})
    return {}


def _sample(context: Context, number: int) -> np.ndarray:
    return context.store_of(BACKGROUND_SAMPLES).read(number)["frame"]


def _has_stored_background(masked_file: Path) -> bool:
    with open_hdf5(masked_file) as file:
        return BACKGROUND in file and len(file[BACKGROUND]) > 0


class RawBackgrounds:
    """Follows the background through a block of unmasked frames."""

    def __init__(self, context: Context) -> None:
        self._context, self._params = context, context.params
        self.interval = stored_interval(context[VIDEO_INFO].frame_count, self._params)
        self._samples: dict[int, np.ndarray] = {}
        self._window, self._stored_from = range(0), -1
        self._current = self._stored = np.empty(0, np.uint8)

    def advance(self, group: np.ndarray, first_frame: int) -> tuple[np.ndarray | None, np.ndarray]:
        """The backgrounds for this group: the mask's, if it has one, and the one in `/bgnd`."""
        stored_from = first_frame // self.interval * self.interval
        if stored_from not in (self._stored_from, first_frame):  # the block starts within an interval
            self._stored = self._combine([_sample(self._context, number) for number in self._window_at(stored_from)])
        gap = self._window_at(first_frame).step
        if subtracts_for_mask(self._params):
            for number in range(first_frame + -first_frame % gap, first_frame + len(group), gap):
                self._samples[number] = group[number - first_frame].copy()
        if (window := self._window_at(first_frame)) != self._window:
            self._samples = {number: frame for number, frame in self._samples.items() if number >= window.start}
            self._samples |= {n: _sample(self._context, n) for n in window if n not in self._samples}
            self._window, self._current = window, self._combine([self._samples[number] for number in window])
        if stored_from == first_frame:
            self._stored = self._current
        self._stored_from = stored_from
        return self._current if subtracts_for_mask(self._params) else None, self._stored

    def _window_at(self, frame: int) -> range:
        return sample_frames(frame, self._context[VIDEO_INFO].frame_count, self._params)

    def _combine(self, samples: list[np.ndarray]) -> np.ndarray:
        return combine_samples([np.maximum(sample, 1) for sample in samples], self._params.is_light_background)


class StoredBackgrounds:
    """Reads a masked video's `/bgnd`, or else estimates one background from its masked and unmasked frames."""

    def __init__(self, context: Context) -> None:
        self._context, self._path = context, context[VIDEO_INFO].path
        self._index, self._stored = -1, np.empty(0, np.uint8)
        self.interval = context[VIDEO_INFO].frame_count
        self._is_stored = _has_stored_background(self._path)
        if self._is_stored:
            with open_hdf5(self._path) as file:
                self.interval = max(1, int(read_attributes(file[BACKGROUND]).get("save_interval", self.interval)))

    def advance(self, group: np.ndarray, first_frame: int) -> tuple[None, np.ndarray]:
        if (index := first_frame // self.interval) != self._index:
            with open_hdf5(self._path) as file:
                if self._is_stored:
                    self._stored = file[BACKGROUND][min(index, len(file[BACKGROUND]) - 1)]
                else:
                    full = file.get(FULL_DATA, ())
                    self._stored = self._estimate(list(full[:: 1 + len(full) // _MAX_FULL_FRAMES]))
            self._index = index
        return None, self._stored

    def _estimate(self, full_frames: list[np.ndarray]) -> np.ndarray:
        params = self._context.params
        samples = [
            _sample(self._context, number) for number in sample_frames(0, self._context[VIDEO_INFO].frame_count, params)
        ]
        return combine_samples([*samples, *full_frames], params.is_light_background)


BACKGROUND_SAMPLES: Stage[None] = Stage(
    "background", (VIDEO_INFO, BLOCKS), BACKGROUND_PARAMS, partition=_plan_samples, task=_store_samples, unit="frames"
)
