"""Reads the few frames of a recording from which its parameters are estimated, and against which its run is checked."""

from collections.abc import Iterator

import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.estimation.sightings import Samples, Spread
from chunkworm.tracking.masking.light import are_unusable
from chunkworm.video.base import Video
from chunkworm.video.dask_arrays import read_frames

_SAMPLE_PIXELS = 30_000_000
_SAMPLE_FRAMES = (5, 25)  # small frames hold few worms, so more of them are looked at
_SHORT_PIXELS = 1 << 28  # decoded in about a second
_FEWEST_FRAMES = 4
_CHECKED_FRAMES, _LATER_FRAMES = 8, 12
_DECODED_PIXELS = 1 << 31  # where seeking is coarse, the frames decoded to reach the samples


def sample_pairs(video: Video, spread: Spread) -> Iterator[Samples]:
    """Frames spread over the recording: keyframes, which cost nothing to reach, and then, if they are few, others."""
    pixels, count = video.frame_shape[0] * video.frame_shape[1], _sample_count(video)
    part = video.analysed
    wanted = np.linspace(part.start, max(part.start, part.stop - 2), count).round().astype(int)
    if pixels * len(part) <= _SHORT_PIXELS:  # so that a copy in another format gets the same estimate
        yield _read_pairs(video, np.unique(wanted), spread)
        return
    seek_points = _keyframes_before(video, wanted)
    keyframes = np.unique(seek_points)
    if len(keyframes) >= _FEWEST_FRAMES:
        yield _read_pairs(video, keyframes, spread)
    if len(keyframes) < count:
        lead_in = min(1, _DECODED_PIXELS / pixels / len(part))
        yield _read_pairs(video, np.unique(seek_points + ((wanted - seek_points) * lead_in).astype(int)), spread)


def sample_keyframes(video: Video, spread: Spread) -> tuple[np.ndarray, np.ndarray]:
    """Some usable keyframes and their numbers, so that hardly a frame is decoded twice. A lone one gets company."""
    part = video.analysed
    wanted = np.linspace(part.start, part.stop - 1, min(_sample_count(video), _CHECKED_FRAMES))
    runs = np.unique(_keyframes_before(video, wanted))[:, None]
    if len(runs) == 1:
        runs = np.unique([runs[0, 0], min(runs[0, 0] + _LATER_FRAMES, part.stop - 1)])[None]
    frames, numbers = np.concatenate(list(spread(lambda run: read_frames(video, run), runs))), runs.ravel()
    is_usable = _are_usable(frames[:, None], video)
    return frames[is_usable], numbers[is_usable]


def _keyframes_before(video: Video, numbers: np.ndarray) -> np.ndarray:
    return video.seek_points[np.searchsorted(video.seek_points, numbers, "right") - 1].clip(video.analysed.start)


def _sample_count(video: Video) -> int:
    return int(np.clip(_SAMPLE_PIXELS // (video.frame_shape[0] * video.frame_shape[1]), *_SAMPLE_FRAMES))


def _read_pairs(video: Video, numbers: np.ndarray, spread: Spread) -> Samples:
    wanted = np.minimum(np.stack([numbers, numbers + 1], axis=1), video.analysed.stop - 1)
    runs = np.split(wanted, np.flatnonzero(np.diff(_keyframes_before(video, numbers))) + 1)
    pairs = np.concatenate(list(spread(lambda run: read_frames(video, run.ravel()), runs)))
    is_usable = _are_usable(pairs.reshape(-1, 2, *video.frame_shape), video)
    return Samples(numbers[is_usable].tolist(), pairs[::2][is_usable], pairs[1::2][is_usable], video.is_masked)


def _are_usable(groups: np.ndarray, video: Video) -> np.ndarray:
    """Whether each group of frames is free of black and saturated ones. If none is, all must serve."""
    means = groups[..., ::8, ::8].mean(axis=(2, 3))
    is_usable = np.asarray(~are_unusable(means, Params(light_level=np.median(means))).any(axis=1))
    return is_usable | (video.is_masked or not is_usable.any())
