"""Estimates a recording's parameters from a few of its frames."""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkworm.core.params import Params, has_wells
from chunkworm.engine.worker import one_thread_per_library
from chunkworm.rigs.wells.stages import floors_for
from chunkworm.tracking.detection.census import Census, take_census
from chunkworm.tracking.estimation.routes import FEWEST_FITTED_FRAMES, detector_values, needs_detector
from chunkworm.tracking.estimation.sightings import Spread, fill_masked
from chunkworm.tracking.estimation.survey import Survey, survey_frames, survey_labelled
from chunkworm.tracking.estimation.values import (
    SHORTEST_FULL_SKELETON,
    SHORTEST_SKELETON,
    derive_values,
    settle_by_trial,
    subtraction_values,
)
from chunkworm.tracking.masking.labels import to_layers
from chunkworm.tracking.masking.light import are_unusable
from chunkworm.video.base import Video
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.segmentation import Segmentation
from chunkworm.video.timestamps import resolve_timing

ATTRIBUTE = "chunkworm_estimate"
HINTS = ("is_light_background", "worm_length", "expected_fps", "is_extract_timestamp")
"""The parameters that steer an estimate if the user sets them. Any other only replaces its own value."""
_WELL_HINTS = ("microns_per_pixel", *(name for name in Params.model_fields if name.startswith("MWP_")))

_FOR_THRESHOLDS = (
    "worm_contrast",
    "thresh_C",
    "thresh_block_size",
    "mask_median_size",
    "mask_min_area",
    "mask_max_area",
)
_BY_DETECTOR = " Thresholds would miss some, so the slower detector finds them."

_SAMPLE_PIXELS = 30_000_000
_SAMPLE_FRAMES = (5, 25)  # small frames hold few worms, so more of them are looked at
_SHORT_PIXELS = 1 << 28  # decoded in about a second
_FEWEST_FRAMES = 4
_ENOUGH_SIGHTINGS = 8
_CHECKED_FRAMES = 8
_DECODED_PIXELS = 1 << 31  # where seeking is coarse, the frames decoded to reach the samples


@dataclass(frozen=True)
class Estimate:
    survey: Survey | None
    """None if no worm was seen, and Tierpsy's defaults stand."""
    values: dict[str, Any]
    origin: str = ""
    """Stands for the recording and hints that it was made from."""
    census: tuple[Census | None, ...] = dataclasses.field(default=(), compare=False)
    """Holds the recording's census while it is at hand. It is not stored."""

    def to_json(self) -> str:
        survey = self.survey and dataclasses.asdict(self.survey)
        return json.dumps({"survey": survey, "values": self.values, "origin": self.origin})

    @classmethod
    def from_json(cls, text: str) -> "Estimate":
        stored = json.loads(text)
        return cls(stored["survey"] and Survey(**stored["survey"]), stored["values"], stored["origin"])

    def under(self, given: Params) -> Params:
        """The estimated parameters, with those that `given` states on top."""
        stated, values = given.model_dump(exclude_unset=True), dict(self.values)
        if "worm_bw_thresh_factor" in stated:  # it belongs to Tierpsy's rule, which worm_contrast would replace
            values.pop("worm_contrast", None)
        return Params(**values | stated)

    def seen(self) -> str:
        """The survey in words."""
        survey = self.survey
        if survey is None:
            return "No worm was seen in the sampled frames, so the parameters are Tierpsy's defaults."
        count, shade = round(survey.worms_per_frame), "dark" if survey.is_light_background else "bright"
        worms = f"one {shade} worm" if count == 1 else f"about {count:,} {shade} worms"
        return (
            f"Seen: {worms}, {survey.length:.0f} pixels long and {survey.width:.1f} wide, with a contrast of "
            f"{survey.contrast:.0f} grey levels over noise of {survey.noise:.1f}, moving up to {survey.step:.1f} "
            f"pixels a frame.{_cautions(survey)}{_BY_DETECTOR * ('detector_widths' in self.values)}"
        )


def _cautions(survey: Survey) -> str:
    cautions = ""
    if survey.length < SHORTEST_SKELETON:
        cautions += " That is too small for skeletons; there will be tracks, positions and speeds."
    elif survey.length < SHORTEST_FULL_SKELETON:
        cautions += " At that size skeletons are rough, and miss the tips."
    if survey.step > survey.length / 2 and survey.most_worms > 1:
        cautions += " With steps that long, tracks break or change worms where worms come near each other."
    return cautions


def hints_in(params: Params) -> dict[str, Any]:
    names = (*HINTS, *_WELL_HINTS) if has_wells(params) else HINTS
    return {name: getattr(params, name) for name in names if name in params.model_fields_set}


def estimate_params(video: Video, hints: dict[str, Any], spread: Spread = map) -> Estimate:
    """The same recording and hints always give the same estimate."""
    given = Params(**hints)
    floors = wells.image() if (wells := floors_for(video, given)) else None
    counted, survey = None, None
    for numbers in _samples(video):
        numbers, frames, next_frames = _read_pairs(video, numbers, spread)
        if counted is None:
            census = take_census(frames, numbers.tolist(), video.is_masked, spread)
            counted = [dict(zip(numbers.tolist(), each, strict=True)) for each in (frames, next_frames)]
            may_detect = census is not None and not video.segmentation and _suits_detector(census, hints)
        if may_detect and video.frame_count < FEWEST_FITTED_FRAMES:
            break
        if video.is_masked:
            frames, next_frames = (np.stack(list(map(fill_masked, each))) for each in (frames, next_frames))
        if video.segmentation:
            following = np.minimum(numbers + 1, video.frame_count - 1)
            layers = _layers(video.segmentation, frames, numbers), _layers(video.segmentation, next_frames, following)
            survey = survey_labelled(frames, *layers)
        else:
            polarity = hints.get("is_light_background")
            survey = survey_frames(frames, next_frames, polarity, given.worm_length, floors, spread)
        if survey is not None and survey.sightings >= _ENOUGH_SIGHTINGS:
            break
    values: dict[str, Any] = {}
    steps = np.diff(video.timestamp_time)
    if (steps > 0).any() and (step := np.nanmedian(steps)) > 1:  # Tierpsy's rule takes no rate under 1 from the times
        values["expected_fps"] = float(1 / step)
    timing = resolve_timing(video, Params(**values | hints))
    fps, of_clock = timing.fps if timing.has_rate else None, dict(values)
    if survey is not None:
        values |= derive_values(survey, fps)
        if video.segmentation:
            return Estimate(
                survey, {name: value for name, value in values.items() if name not in _FOR_THRESHOLDS}, census=(census,)
            )
        subtraction = None if video.is_masked else subtraction_values(video.frame_count)
        values |= settle_by_trial(survey, frames, Params(**values), subtraction, floors, spread)
    if census and counted and may_detect:
        samples = {number: fill_masked(frame) if video.is_masked else frame for number, frame in counted[0].items()}
        if needs_detector(census, samples, survey, Params(**values), floors):
            survey, values = detector_values(census, counted[0], counted[1], video.is_masked, fps)
            values |= of_clock
    if survey is not None:
        values["light_level"] = round(float(np.median(frames[:, ::4, ::4].mean(axis=(1, 2)))), 1)
    return Estimate(survey, values, census=(census,))


def census_of(video: Video, spread: Spread = map) -> Census | None:
    """For a run with no estimate at hand. It takes keyframes only, so that hardly a frame is decoded twice."""
    wanted = np.linspace(0, video.frame_count - 1, min(_sample_count(video), _CHECKED_FRAMES))
    numbers = np.unique(video.seek_points[np.searchsorted(video.seek_points, wanted, "right") - 1])
    with one_thread_per_library:
        frames = np.concatenate(list(spread(lambda number: read_frames(video, [number]), numbers.tolist())))
        is_usable = _are_usable(frames[:, None], video)
        return take_census(frames[is_usable], numbers[is_usable].tolist(), video.is_masked, spread)


def _are_usable(groups: np.ndarray, video: Video) -> np.ndarray:
    """Whether each group of frames is free of black and saturated ones. If none is, all must serve."""
    means = groups[..., ::8, ::8].mean(axis=(2, 3))
    is_usable = np.asarray(~are_unusable(means, Params(light_level=np.median(means))).any(axis=1))
    return is_usable | (video.is_masked or not is_usable.any())


def _sample_count(video: Video) -> int:
    return int(np.clip(_SAMPLE_PIXELS // (video.frame_shape[0] * video.frame_shape[1]), *_SAMPLE_FRAMES))


def _suits_detector(census: Census, hints: dict[str, Any]) -> bool:
    """Worms too small for skeletons are left to thresholds, and so are those that the user says are others."""
    length, seen = hints.get("worm_length", -1), float(np.median(census.sure["length"]))
    is_of_length = seen >= SHORTEST_SKELETON and (length <= 0 or 2 / 3 < seen / length < 3 / 2)
    return is_of_length and hints.get("is_light_background", census.is_light_background) == census.is_light_background


def common_estimate(estimates: Sequence[Estimate]) -> Estimate:
    """One for them all: of those with the commoner polarity, the one with the median worm."""
    seen = [(each.survey, each) for each in estimates if each.survey is not None]
    if not seen:
        return dataclasses.replace(estimates[0], census=())  # a census is of one recording
    is_light = 2 * sum(survey.is_light_background for survey, _ in seen) >= len(seen)
    alike = sorted((pair for pair in seen if pair[0].is_light_background == is_light), key=lambda pair: pair[0].length)
    survey, median = alike[(len(alike) - 1) // 2]
    values = dict(median.values)
    values["traj_max_allowed_dist"] = max(each.values["traj_max_allowed_dist"] for _, each in alike)
    # These would lose worms in a recording that does not call for them.
    for names in (["analysis_type"], ["is_full_bgnd_subtraction", "mask_bgnd_buff_size", "mask_bgnd_frame_gap"]):
        if any(names[0] not in each.values for _, each in alike):
            values = {name: value for name, value in values.items() if name not in names}
    return Estimate(survey, values)


def _samples(video: Video) -> Iterator[np.ndarray]:
    """Frames spread over the recording: keyframes, which cost nothing to reach, and then, if they are few, others."""
    pixels = video.frame_shape[0] * video.frame_shape[1]
    count = _sample_count(video)
    wanted = np.linspace(0, max(0, video.frame_count - 2), count).round().astype(int)
    seek_points = video.seek_points[np.searchsorted(video.seek_points, wanted, "right") - 1]
    keyframes = np.unique(seek_points)
    if pixels * video.frame_count <= _SHORT_PIXELS:  # so that a copy in another format gets the same estimate
        yield np.unique(wanted)
        return
    if len(keyframes) >= _FEWEST_FRAMES:
        yield keyframes
    if len(keyframes) < count:
        lead_in = min(1, _DECODED_PIXELS / pixels / video.frame_count)
        yield np.unique(seek_points + ((wanted - seek_points) * lead_in).astype(int))


def _layers(segmentation: Segmentation, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    labels = (segmentation.labels(frame[None], number) for frame, number in zip(frames, numbers.tolist(), strict=True))
    return np.concatenate([to_layers(each, segmentation.name) for each in labels])


def _read_pairs(video: Video, numbers: np.ndarray, spread: Spread) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of these frames that are neither black nor saturated: their numbers, they, and the one after each."""
    wanted = np.minimum(np.stack([numbers, numbers + 1], axis=1), video.frame_count - 1)
    entries = np.searchsorted(video.seek_points, numbers, "right")  # frames after one keyframe are read together
    runs = np.split(wanted, np.flatnonzero(np.diff(entries)) + 1)
    pairs = np.concatenate(list(spread(lambda run: read_frames(video, run.ravel()), runs)))
    is_usable = _are_usable(pairs.reshape(-1, 2, *video.frame_shape), video)
    return numbers[is_usable], pairs[::2][is_usable], pairs[1::2][is_usable]
