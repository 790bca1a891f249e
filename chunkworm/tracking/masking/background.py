"""Background subtraction. The background is the brightest (on dark: darkest) of samples taken at regular frames."""

import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.masking.patches import Patches, cut_runs

BACKGROUND_PARAMS = (
    "mask_bgnd_buff_size",
    "mask_bgnd_frame_gap",
    "is_full_bgnd_subtraction",
    "compression_buff",
    "is_light_background",
)
_STILL_SAMPLES = 16
_MIN_STORED_INTERVAL = 250


def subtracts_for_mask(params: Params) -> bool:
    return params.mask_bgnd_buff_size > 0 and params.mask_bgnd_frame_gap > 0


def uses_background(params: Params) -> bool:
    return subtracts_for_mask(params) or params.is_full_bgnd_subtraction


def sample_frames(frame: int, frame_count: int, params: Params) -> range:
    """The frames that make the background at `frame`: the latest samples, or at the start the first ones.

    They follow from the frame's number alone, so any block can build its own background. Where only
    `is_full_bgnd_subtraction` is set, one background from across the recording serves throughout.
    """
    if not subtracts_for_mask(params):
        return range(0, frame_count, -(-frame_count // _STILL_SAMPLES))
    count, gap = params.mask_bgnd_buff_size, params.mask_bgnd_frame_gap
    first = max(0, frame // gap - count + 1)
    return range(first * gap, min(frame_count, (first + count) * gap), gap)


def stored_interval(frame_count: int, params: Params) -> int:
    """Frames between the backgrounds that are stored in `/bgnd`, and subtracted before blobs are sought.

    It is about the time in which all samples are replaced, in whole mask groups.
    """
    if not subtracts_for_mask(params):
        return frame_count
    turnover = max(_MIN_STORED_INTERVAL, params.mask_bgnd_buff_size * params.mask_bgnd_frame_gap)
    return min(frame_count, -(-turnover // params.compression_buff) * params.compression_buff)


def combine_samples(samples: list[np.ndarray], is_light_background: bool) -> np.ndarray:
    """The background of frames. Masked pixels (0) count only where a pixel is masked in all of them."""
    background = np.zeros_like(samples[0])
    for sample in samples:
        # Negation in uint8 reverses the order of 1 to 255 and leaves 0 the lowest.
        np.maximum(background, sample if is_light_background else -sample, out=background)
    return background if is_light_background else -background


def contrast_patches(group: Patches, background: np.ndarray, params: Params) -> Patches:
    """How far each kept pixel of one group stands out from the background. Worms are bright, and 0 stays masked."""
    pixels = group.pixels.reshape(len(group.frames), -1)
    behind = cut_runs(background[None], group.runs, floor=1).pixels
    difference = np.maximum(pixels, behind) - (pixels if params.is_light_background else behind)
    return group._replace(pixels=(np.maximum(difference, 1) * (pixels > 0)).reshape(-1))
