"""The choice between thresholds and the detector, and the parameters of a run that takes the detector."""

from typing import Any

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.core.params import Params
from chunkworm.tracking.detection.census import Census, are_among, count_worms
from chunkworm.tracking.detection.masking import MASK_MARGIN
from chunkworm.tracking.detection.measuring import is_coiled
from chunkworm.tracking.detection.views import BEST_WIDTH
from chunkworm.tracking.detection.worms import is_sure, share_within
from chunkworm.tracking.estimation.sightings import Samples, pixel_noise
from chunkworm.tracking.estimation.survey import Survey, typical_frame
from chunkworm.tracking.estimation.values import background_values, derive_values, traced_skeletons

_FREE_SHARE, _ANY_SHARE = 0.8, 0.7  # that thresholds must trace, of the worms that touch nothing and of all
_LONE_SHARE = 0.5  # of all, for a lone worm: its coils and brushes with trails are brief, and fits bring them back
_JUNK_SHARE = 0.5
_TOUCHING = 1.3  # widths between two centre lines
_CONTRAST_SPAN = 3.0  # dimmer worms would be taken for trails
FEWEST_FITTED_FRAMES = 12  # with fewer, fits have no clear frames to start from
_MOTION_FRAMES, _MOTION_WORMS = 4, 10
# Time settles doubts only within a group of frames, so groups are as long as memory and the size of their mask allow.
_GROUP_FRAMES, _GROUP_PIXELS, _GROUP_TRAVEL = 100, 50_000_000, 1.5  # the last in lengths
_TIP_PIXELS = 4.5  # by which two tips may be off
_GAP_SECONDS, _GAP_FRAMES = 1.0, 6  # the detector may lose a worm for as long as its tightest coil lasts


def needs_detector(
    census: Census, samples: Samples, survey: Survey | None, params: Params, floors: np.ndarray | None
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
    is_traced, is_free, junk = [], [], 0
    traced = traced_skeletons(list(map(samples.frame, census.frames)), samples.frames, params, floors)
    for number, lines in zip(census.frames, traced, strict=True):
        seen, here = (each[each["frame"] == number] for each in (census.worms, sure))
        is_traced += are_among(here, lines).tolist()
        is_free += [not coil and _touches(worm, seen) < 2 for worm, coil in zip(here, is_coiled(here), strict=True)]
        junk += len(lines) - are_among(seen, lines).sum()
    misses_free = np.sum(np.logical_and(is_traced, is_free)) + 0.5 < _FREE_SHARE * np.sum(is_free)
    is_lone = len(sure) <= len(census.frames)
    misses = np.mean(is_traced) < _LONE_SHARE if is_lone else misses_free or np.mean(is_traced) < _ANY_SHARE
    return bool(misses or junk > _JUNK_SHARE * len(sure))


def _touches(worm: np.void, others: np.ndarray) -> int:
    """How many it touches, itself included."""
    return sum(share_within(worm["line"].copy(), line.copy(), _TOUCHING * worm["width"]) > 0 for line in others["line"])


def survey_of(census: Census, samples: Samples, step: float = 0) -> Survey:
    sure = census.sure
    length, width, depth = (float(np.median(sure[name])) for name in ("length", "width", "depth"))
    counts = np.unique(sure["frame"], return_counts=True)[1]
    noise, still_share = pixel_noise(samples.frame(census.frames[0])), float(np.mean(~sure["has_moved"]))
    numbers = len(sure), float(np.median(counts)), int(counts.max())
    return Survey(census.is_light_background, length, width, min(depth, 255), noise, *numbers, still_share, step, 0)


def finding_values(census: Census) -> dict[str, Any]:
    """With these, a run finds worms as the census did."""
    return {
        "mask_detector_interval": 1,
        "detector_widths": list(census.widths),
        "detector_length": census.usual_length or -1,
        "detector_contrast": census.faintest,
        "detector_black_level": census.black_level,
    }


def detector_values(
    census: Census, samples: Samples, fps: float | None, frame_count: int
) -> tuple[Survey, dict[str, Any]]:
    """Thresholds get their values too, for a user who turns the detector off."""
    step, swing = _motion(census, samples)
    survey = survey_of(census, samples, step)
    values = derive_values(survey, fps) | ({} if samples.is_masked else background_values(frame_count))
    room = (MASK_MARGIN / BEST_WIDTH - 1) * min(census.widths)
    longest = min(_GROUP_FRAMES, _GROUP_PIXELS // samples.frames[0].size)
    group = max(1, min(longest, round(_GROUP_TRAVEL * survey.length / max(step, 1e-3))))
    of_motion = {
        "compression_buff": group,
        "mask_detector_interval": int(np.clip(room / max(swing, 1e-3), 1, min(group, values["compression_buff"]))),
        "traj_max_allowed_dist": round(max(survey.length, 3 * step)),
        "traj_max_frames_gap": max(_GAP_FRAMES, round(_GAP_SECONDS * (fps or 0))),
        "filt_max_length_change": round(max(values["filt_max_length_change"], _TIP_PIXELS / survey.length), 2),
    }
    return survey, values | finding_values(census) | of_motion


def _motion(census: Census, samples: Samples) -> tuple[float, float]:
    """How far the faster worms' centres go in a frame, and how far any part of them gets from where the body lay."""
    moves, typical = list[tuple[float, float]](), typical_frame(samples.frames)
    for number in census.frames[:_MOTION_FRAMES]:
        next_frame = samples.next_frames[samples.numbers.index(number)]
        if len(moves) >= _MOTION_WORMS or np.array_equal(samples.frame(number), next_frame):
            continue
        later = count_worms(next_frame, typical, census, samples.is_masked)[0]
        lines = later["line"][is_sure(later)]
        for line in census.sure["line"][census.sure["frame"] == number] if len(lines) else ():
            steps = vector_lengths(lines.mean(axis=1) - line.mean(axis=0))
            gaps = vector_lengths(lines[steps.argmin(), :, None] - line).min(axis=1)
            if steps.min() < 2 * np.median(census.sure["length"]):
                moves.append((steps.min(), gaps.max()))
    step, swing = np.percentile(moves or [(0, 0)], 60, axis=0).tolist()
    return step, swing
