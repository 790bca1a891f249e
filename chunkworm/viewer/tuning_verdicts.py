"""What a run will make of one frame's skeletons, once it has judged their tracks.

One frame does not say how long a track lasts, or whether it crawls. So the run's tests are made for the best and the
worst case. A skeleton that fails in both is rejected, and one that fails only in the worst is doubtful.
"""

import numpy as np

from chunkworm.core.params import Params, follows_one_worm, keeps_all_tracks, uses_detector
from chunkworm.tracking.skeletons.bouts import extract_cues
from chunkworm.tracking.skeletons.filters import (
    MIN_TRACK_SECONDS,
    SIZE_MEASURES,
    SizeModel,
    fit_size_model,
    length_flags,
    size_flags,
)
from chunkworm.tracking.skeletons.worm_or_not import (
    MEANINGS,
    TrackRejection,
    judge_detected_tracks,
    judge_tracks,
    track_appearances,
)

_NOT_THE_ONE = "“Only one worm” is ticked, so a run follows one object and drops the others"
_ODD_LENGTH = "its length is far from “Worm length”"
_ODD_SIZE = "its size is far from that of the other worms, so a run may reject it"
_IF_LUCKY = ". A run keeps it only if it crawls, in a track that lasts"


def foresee(worms: np.ndarray, frame_count: int, fps: float, params: Params) -> list[dict[str, str]]:
    """A new `status` and `reason`, or nothing, for each record of `measure_worms`. The largest must come first."""
    is_shaped = worms["trajectory"]["skel_outliers_flag"] == 0
    verdicts = [{"status": "good", "reason": ""} if each else {} for each in is_shaped]
    tracked = 1 if follows_one_worm(params) else len(worms)
    for index in range(tracked, len(worms)):
        verdicts[index] |= {"reason": _NOT_THE_ONE} | ({"status": "rejected"} if is_shaped[index] else {})
    if "SKE_FILT" in params.steps and is_shaped[:tracked].any():
        for index, status, reason in _failures(worms[:tracked], is_shaped[:tracked], frame_count, fps, params):
            if is_shaped[index] and verdicts[index]["status"] not in ("rejected", status):
                verdicts[index] = {"status": status, "reason": reason}
    return verdicts


def _failures(
    worms: np.ndarray, is_shaped: np.ndarray, frame_count: int, fps: float, params: Params
) -> list[tuple[int, str, str]]:
    """The row, the status and the reason of each test that fails."""
    failures = list[tuple[int, str, str]]()
    for status, rows, extent in (("rejected", frame_count, np.inf), ("doubtful", 1, 0)):
        ending = _IF_LUCKY * (status == "doubtful")
        if not keeps_all_tracks(params):
            rejections = _rejections(worms, is_shaped, rows, extent, frame_count, fps, params).tolist()
            failures += [
                (index, status, f"it is {MEANINGS[TrackRejection(why)]}{ending}")
                for index, why in enumerate(rejections)
                if why
            ]
        if params.filt_max_length_change > 0:
            lengths = np.where(is_shaped, worms["skeleton_length"], np.nan)
            # At this rate, one row lasts as long as a track of `rows`.
            is_odd = length_flags(np.arange(len(worms)), lengths, fps / rows, params)
            failures += [(index, status, _ODD_LENGTH + ending) for index in np.flatnonzero(is_odd).tolist()]
    is_usual = is_shaped.copy()
    is_usual[[index for index, status, _ in failures if status == "rejected"]] = False
    if is_usual.any() and not uses_detector(params) and frame_count >= MIN_TRACK_SECONDS * fps:
        failures += [(index, "doubtful", _ODD_SIZE) for index in _unusual_sizes(worms, is_usual, params)]
    return failures


def _rejections(
    worms: np.ndarray, is_shaped: np.ndarray, rows: int, extent: float, frame_count: int, fps: float, params: Params
) -> np.ndarray:
    """The `TrackRejection` of each, were its track of so many rows and this extent, and the others' long."""
    count = len(worms)
    looks = np.tile(track_appearances(np.arange(count), extract_cues(worms, params)["blob"], is_shaped), 2)
    looks["rows"] = np.repeat([rows, frame_count], count)
    looks["shaped_rows"] *= looks["rows"]
    extents = np.repeat([extent, np.inf], count)
    if uses_detector(params):
        return judge_detected_tracks(looks, extents, frame_count, params.detector_length <= 0)[:count]
    return judge_tracks(looks, extents, fps, params)[:count]


def _unusual_sizes(worms: np.ndarray, is_usual: np.ndarray, params: Params) -> list[int]:
    """This frame's worms stand in for the recording's."""
    sizes = np.stack([worms[name] for name in SIZE_MEASURES], axis=1).astype(float)
    centre = np.median(sizes[is_usual], axis=0)
    spread = np.median(np.abs(sizes[is_usual] - centre), axis=0)
    model = fit_size_model(sizes[is_usual]) or SizeModel(centre, np.diag(spread**2))
    return np.flatnonzero(
        size_flags(np.arange(len(worms)), sizes, is_usual, model, params.filt_critical_alpha)
    ).tolist()
