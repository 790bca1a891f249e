"""The choice between thresholds and the detector, and the parameters of a run that takes the detector."""

import dataclasses
from typing import Any

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.core.params import Params
from chunkworm.tracking.detection.census import Census, are_among, count_worms
from chunkworm.tracking.detection.frames import MASK_MARGIN
from chunkworm.tracking.detection.measuring import is_coiled
from chunkworm.tracking.detection.views import BEST_WIDTH
from chunkworm.tracking.detection.worms import is_sure, share_within
from chunkworm.tracking.estimation.sightings import pixel_noise
from chunkworm.tracking.estimation.survey import Survey, typical_frame
from chunkworm.tracking.estimation.values import derive_values, traced_skeletons

_FREE_SHARE, _ANY_SHARE = 0.8, 0.7  # that thresholds must trace, of the worms that touch nothing and of all
_LONE_SHARE = 0.55  # of all, for a lone worm: its coils are brief, and fits bring them back
_JUNK_SHARE = 0.5
_CONTRAST_SPAN = 3.0  # dimmer worms would be taken for trails
FEWEST_FITTED_FRAMES = 12  # with fewer, fits have no clear frames to start from
_MOTION_FRAMES, _MOTION_WORMS = 4, 10
_GROUP_TRAVEL = 1.0  # lengths; the mask of a longer way costs more than it saves
_GAP_SECONDS = 0.5


def needs_detector(
    census: Census,
    frames: dict[int, np.ndarray],
    survey: Survey | None,
    params: Params,
    floors: np.ndarray | None,
) -> bool:
    """Whether thresholds, tried on the census's frames, miss worms that no fit through overlaps would bring back."""
    sure = census.sure
    if survey is not None and survey.worms_per_frame * (1 - survey.still_share) * len(census.frames) > 2 * len(sure):
        return False  # thresholds see more things move than the detector knows as worms
    if survey is None or survey.is_light_background != census.is_light_background:
        return True
    dim, usual = np.quantile(sure["contrast"], [0.1, 0.7])
    if not census.usual_length or usual > _CONTRAST_SPAN * dim:
        return True
    stack = np.stack(list(frames.values()))
    is_traced, is_free, junk = [], [], 0
    for number, lines in zip(
        census.frames, traced_skeletons([frames[n] for n in census.frames], stack, params, floors), strict=True
    ):
        seen, here = (each[each["frame"] == number] for each in (census.worms, sure))
        is_traced += are_among(here, lines).tolist()
        is_free += [not coil and _touches(worm, seen) < 2 for worm, coil in zip(here, is_coiled(here), strict=True)]
        junk += len(lines) - are_among(seen, lines).sum()
    misses_free = np.sum(np.logical_and(is_traced, is_free)) + 0.5 < _FREE_SHARE * np.sum(is_free)
    least = _ANY_SHARE if len(sure) > len(census.frames) else _LONE_SHARE
    return bool(misses_free or np.mean(is_traced) < least or junk > _JUNK_SHARE * len(sure))


def _touches(worm: np.void, others: np.ndarray) -> int:
    """How many it touches, itself included."""
    return sum(share_within(worm["line"].copy(), line.copy(), 1.3 * worm["width"]) > 0 for line in others["line"])


def detector_values(
    census: Census,
    frames: dict[int, np.ndarray],
    next_frames: dict[int, np.ndarray],
    is_masked: bool,
    fps: float | None,
) -> tuple[Survey, dict[str, Any]]:
    """Thresholds get their values too, for a user who turns the detector off."""
    sure, (step, swing) = census.sure, _motion(census, frames, next_frames, is_masked)
    length, width, depth = (float(np.median(sure[name])) for name in ("length", "width", "depth"))
    counts = np.unique(sure["frame"], return_counts=True)[1]
    noise, still_share = pixel_noise(frames[census.frames[0]]), float(np.mean(~sure["has_moved"]))
    numbers = len(sure), float(np.median(counts)), int(counts.max())
    survey = Survey(census.is_light_background, length, width, depth, noise, *numbers, still_share, step, 0)
    values = derive_values(dataclasses.replace(survey, contrast=min(depth, 255)), fps)
    room = (MASK_MARGIN / BEST_WIDTH - 1) * min(census.widths)
    interval = int(np.clip(room / max(swing, 1e-3), 1, values["compression_buff"]))
    return survey, values | {
        "compression_buff": max(1, min(values["compression_buff"], round(_GROUP_TRAVEL * length / max(step, 1e-3)))),
        "mask_detector_interval": interval,
        "detector_widths": list(census.widths),
        "detector_length": census.usual_length or -1,
        "detector_contrast": census.faintest,
        "detector_black_level": census.black_level,
        "traj_max_allowed_dist": round(max(0.5 * length, 3 * step)),
        "traj_max_frames_gap": max(3, round(_GAP_SECONDS * (fps or 0))),
    }


def _motion(
    census: Census, frames: dict[int, np.ndarray], next_frames: dict[int, np.ndarray], is_masked: bool
) -> tuple[float, float]:
    """How far the faster worms' centres go in a frame, and how far any part of them gets from where the body lay."""
    moves, typical = list[tuple[float, float]](), typical_frame(np.stack(list(frames.values())))
    for number in census.frames[:_MOTION_FRAMES]:
        if len(moves) >= _MOTION_WORMS or np.array_equal(frames[number], next_frames[number]):
            continue
        later = count_worms(next_frames[number], typical, census, is_masked)[0]
        lines = later["line"][is_sure(later)]
        for line in census.sure["line"][census.sure["frame"] == number] if len(lines) else ():
            steps = vector_lengths(lines.mean(axis=1) - line.mean(axis=0))
            gaps = vector_lengths(lines[steps.argmin(), :, None] - line).min(axis=1)
            if steps.min() < 2 * np.median(census.sure["length"]):
                moves.append((steps.min(), gaps.max()))
    step, swing = np.percentile(moves or [(0, 0)], 60, axis=0).tolist()
    return step, swing
