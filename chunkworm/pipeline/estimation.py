"""Estimates a recording's parameters from a few of its frames."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkworm.params import Params
from chunkworm.pipeline.tracking.stage import resolve_timing
from chunkworm.rigs.estimate import derive_values, settle_by_trial
from chunkworm.rigs.survey import Survey, survey_frames
from chunkworm.video.array import read_frames
from chunkworm.video.base import Video

_SAMPLE_PIXELS = 30_000_000
_SAMPLE_FRAMES = (5, 25)  # small frames hold few worms, so more of them are looked at
_DECODED_PIXELS = 1 << 31  # where seeking is coarse, the frames decoded to reach the samples


@dataclass(frozen=True)
class Estimate:
    survey: Survey | None
    """None if no worm was seen, and the values are Tierpsy's defaults."""
    values: dict[str, Any]


def estimate_params(video: Video) -> Estimate:
    """The same recording always gives the same estimate."""
    numbers = _sample_numbers(video)
    pairs = read_frames(video, np.minimum(np.stack([numbers, numbers + 1], axis=1).ravel(), video.frame_count - 1))
    frames, next_frames = np.ascontiguousarray(pairs[::2]), pairs[1::2]
    values: dict[str, Any] = {}
    steps = np.diff(video.timestamp_time)
    if (steps > 0).any() and (step := np.nanmedian(steps)) > 1:  # Tierpsy's rule takes no rate under 1 from the times
        values["expected_fps"] = float(1 / step)
    timing = resolve_timing(video, Params(**values))
    survey = survey_frames(frames, next_frames)
    if survey is not None:
        values |= derive_values(survey, timing.fps)
        values |= settle_by_trial(survey, frames, Params(**values), timing.fps, video.frame_count)
    return Estimate(survey, values)


def _sample_numbers(video: Video) -> np.ndarray:
    """Frames spread over the recording, moved back to keyframes as far as needed to decode little."""
    pixels = video.frame_shape[0] * video.frame_shape[1]
    count = int(np.clip(_SAMPLE_PIXELS // pixels, *_SAMPLE_FRAMES))
    wanted = np.linspace(0, max(0, video.frame_count - 2), count).round().astype(int)
    seek_points = video.seek_points[np.searchsorted(video.seek_points, wanted, "right") - 1]
    if len(np.unique(seek_points)) == count:
        return seek_points
    lead_in = min(1, _DECODED_PIXELS / pixels / video.frame_count)
    return np.unique(seek_points + ((wanted - seek_points) * lead_in).astype(int))
