"""Parameters that follow from a survey, with the few that cannot be derived settled by trial."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from chunkworm.core.params import Params
from chunkworm.core.smoothing import raise_to_odd
from chunkworm.tracking.blobs.finding import find_blobs
from chunkworm.tracking.estimation.sightings import Spread
from chunkworm.tracking.estimation.survey import Survey
from chunkworm.tracking.linking.collisions import CROSSINGS
from chunkworm.tracking.linking.tracks import ROI_MARGIN
from chunkworm.tracking.masking.background import contrast_patches, subtracts_for_mask
from chunkworm.tracking.masking.mask import Masker
from chunkworm.tracking.masking.patches import cut_patches
from chunkworm.tracking.skeletons.measure import measure_worms
from chunkworm.tracking.tables import TRAJECTORY

SHORTEST_SKELETON = 30
"""Pixels. Shorter worms are tracked by their centres; a skeleton of one is luck."""
SHORTEST_FULL_SKELETON = 45
_EDGE_LEVELS = (0.2, 0.3, 0.4, 0.5)  # beyond half the contrast, tapered tips are lost
_WORTHWHILE_GAIN = 1.1
_AS_GOOD = 0.97  # of another trial's score
_TYPICAL_LENGTH = 1.25  # times longer or shorter than `worm_length`
_WORM_SIZES = (2, 10)  # times the smallest blob's area. A worm has about five
_LONE_SHARE = 0.75  # of the frames
_USUAL_FPS = 25
_TRIAL_WORMS = 120
_SWEPT_BODIES = 2.5  # new ground that a worm may cover within one mask, or its path would hide it from the threshold
_BACKGROUND_SAMPLES = 12
_COLLISION_FRAMES = (8, 1000)


def derive_values(survey: Survey, fps: float | None) -> dict[str, Any]:
    """Each size in proportion to the worm. For one 100 pixels long they come out near Tierpsy's defaults."""
    length, width, contrast = survey.length, survey.width, survey.contrast
    area = length * max(1, width - 1)  # outlines pass through the border pixels' centres
    return {
        "is_light_background": survey.is_light_background,
        "worm_length": round(length),
        "worm_contrast": round(contrast),
        "thresh_C": max(2, round(max(0.2 * contrast, 2.5 * survey.noise / _median_size(width)))),
        "thresh_block_size": raise_to_odd(round(max(15, 0.8 * length, 6 * width))),
        "mask_median_size": _median_size(width),
        "dilation_size": raise_to_odd(round(max(3, min(width, 3 * math.sqrt(width))))),
        "mask_min_area": round(0.1 * area),
        "mask_max_area": round(150 * area),
        "keep_border_data": True,
        "compression_buff": max(1, min(round(fps or _USUAL_FPS), 100, round(_SWEPT_BODIES / max(survey.sweep, 0.01)))),
        "strel_size": raise_to_odd(int(min(width / 2, 1.2 * math.sqrt(width)))),
        "traj_min_area": round(0.2 * area),
        "traj_min_box_width": min(5, round(width)),
        "traj_max_allowed_dist": round(max(0.3 * length, 2.5 * survey.step)),
        "filt_min_displacement": round(0.1 * length),
        "filt_max_length_change": 0.08,
        "filt_cut_by_edge": True,
        "filt_needs_skeleton": length >= SHORTEST_FULL_SKELETON,
    } | (_centroid_values(survey) if length < SHORTEST_SKELETON else {})


def _centroid_values(survey: Survey) -> dict[str, Any]:
    """Nothing can be fitted to such small worms, and their blobs change much from frame to frame."""
    collision_frames = np.clip(CROSSINGS * survey.length / max(survey.step, 1e-3), *_COLLISION_FRAMES)
    return {"traj_collision_frames": round(collision_frames), "resolve_overlaps": False}


def _median_size(width: float) -> int:
    return 5 if width >= 6 else 3 if width >= 4 else 1


class Trial(NamedTuple):
    lengths: np.ndarray
    """Of the good skeletons of about the surveyed length."""
    clutter: float
    """The area of all other blobs."""
    is_worm_alone: bool
    """Whether in most frames the largest blob is of a worm's size and nothing else comes near it."""

    def score(self, full_length: float) -> float:
        """How many skeletons there are, with one that has lost a tip or gained a trail counting for less than one."""
        if not len(self.lengths):
            return 0.0
        usual = float(np.median(self.lengths))
        return float(np.exp(-6 * np.abs(np.log(self.lengths / usual))).sum()) * min(1, usual / full_length) ** 3


def background_values(frame_count: int) -> dict[str, Any]:
    """The parameters that give the mask a background. None, if the recording is too short to have one."""
    if frame_count < 2 * _BACKGROUND_SAMPLES:
        return {}
    return {
        "mask_bgnd_buff_size": _BACKGROUND_SAMPLES,
        "mask_bgnd_frame_gap": frame_count // _BACKGROUND_SAMPLES,  # a shorter memory would erase a resting worm
    }


def settle_by_trial(
    survey: Survey,
    frames: np.ndarray,
    params: Params,
    of_background: dict[str, Any],
    floors: np.ndarray | None = None,
    spread: Spread = map,
) -> dict[str, Any]:
    """Skeletonise the sampled frames at several edge levels, and with the background subtracted where that is safe."""
    if survey.length < SHORTEST_SKELETON:
        return {}
    background = frames.max(axis=0) if params.is_light_background else frames.min(axis=0)
    frames = frames[:: max(1, int(len(frames) * survey.worms_per_frame / _TRIAL_WORMS))]
    values, best = _best_edge_level(frames, None, params, floors, spread)
    # Subtraction erases whatever never moves, so one still worm rules it out.
    if of_background and survey.still_share == 0:
        subtraction = of_background | {"is_full_bgnd_subtraction": True}
        subtracted, trial = _best_edge_level(frames, background, params.model_copy(update=subtraction), floors, spread)
        score, plain_score = trial.score(survey.length), best.score(survey.length)
        # Clutter costs skeletons whenever a worm meets it, which a few frames seldom show.
        clears_clutter = best.clutter - trial.clutter > max(best.clutter / 2, best.lengths.sum() * survey.width)
        if score > _WORTHWHILE_GAIN * plain_score + 2 or (clears_clutter and score >= _AS_GOOD * plain_score):
            values, best = subtracted | subtraction, trial
    if survey.most_worms == 1 and best.is_worm_alone and floors is None:
        values["analysis_type"] = "TIERPSY_SINGLE"
    return values


def _best_edge_level(
    frames: np.ndarray, background: np.ndarray | None, params: Params, floors: np.ndarray | None, spread: Spread
) -> tuple[dict[str, Any], Trial]:
    """The lowest level, which keeps most of the tips, unless a higher one parts clearly more worms from the dirt."""
    groups = _masked(frames, background, params, floors)
    candidates = [params.model_copy(update={"worm_edge_level": level}) for level in _EDGE_LEVELS]
    trials = list(spread(functools.partial(_try, groups, frames.shape[1:]), candidates))
    full_length = max((float(np.median(trial.lengths)) for trial in trials if len(trial.lengths)), default=1)
    scores = [trial.score(full_length) for trial in trials]
    best = next(index for index, score in enumerate(scores) if score >= _AS_GOOD * max(scores))
    return {"worm_edge_level": _EDGE_LEVELS[best]}, trials[best]


def traced_skeletons(
    frames: list[np.ndarray], samples: np.ndarray, params: Params, floors: np.ndarray | None
) -> Iterator[np.ndarray]:
    """The good skeletons that thresholds give in each frame, if any background is that of the `samples`."""
    background = None
    if params.is_full_bgnd_subtraction:
        background = samples.max(axis=0) if params.is_light_background else samples.min(axis=0)
    for patches, contrast in _masked(np.stack(frames), background, params, floors):
        rows = rows_of_blobs(find_blobs(patches, 0, params, contrast)[0])
        worms = measure_worms(patches, 0, rows, samples.shape[1:], params, contrast)
        is_long = worms["skeleton_length"] > params.worm_length / 2  # the others are judged to be no worms
        yield worms["skeleton"][is_long & (worms["trajectory"]["skel_outliers_flag"] == 0)]


def _masked(frames: np.ndarray, background: np.ndarray | None, params: Params, floors: np.ndarray | None) -> list[Any]:
    """The patches of each frame, and with a background their contrast."""
    masker, groups = Masker(frames.shape[1:], params, floors), []
    for frame in frames[:, None]:
        patches = cut_patches(frame, masker.mask_frames(frame, background if subtracts_for_mask(params) else None)[0])
        groups.append((patches, None if background is None else contrast_patches(patches, background, params)))
    return groups


def rows_of_blobs(blobs: np.ndarray) -> np.ndarray:
    """`TRAJECTORY` rows by which blobs can be measured without being tracked."""
    rows = np.zeros(len(blobs), TRAJECTORY)
    for name in ("frame_number", "coord_x", "coord_y", "threshold", "area"):
        rows[name] = blobs[name]
    rows["roi_size"] = np.hypot(blobs["box_length"], blobs["box_width"]) + ROI_MARGIN
    return rows


def _try(groups: list[Any], frame_shape: tuple[int, int], params: Params) -> Trial:
    lengths, clutter, lone_frames = [], 0.0, 0
    for patches, contrast in groups:
        blobs, _ = find_blobs(patches, 0, params, contrast)
        worms = measure_worms(patches, 0, rows_of_blobs(blobs), frame_shape, params, contrast)
        is_typical = np.abs(np.log(worms["skeleton_length"] / params.worm_length)) < math.log(_TYPICAL_LENGTH)
        is_good = is_typical & (worms["trajectory"]["skel_outliers_flag"] == 0)
        lengths.append(worms["skeleton_length"][is_good])
        clutter += float(blobs["area"][~is_good].sum())
        sizes = blobs["area"] / params.traj_min_area
        lone_frames += np.sum(sizes > _WORM_SIZES[0]) == 1 and sizes.max() < _WORM_SIZES[1]
    return Trial(np.concatenate(lengths), clutter, lone_frames >= _LONE_SHARE * len(groups))
