"""Estimates a recording's parameters from a few of its frames."""

import dataclasses
import itertools
import json
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkworm.core.params import Params, has_wells
from chunkworm.formats.regions import REGION_PARAMS
from chunkworm.rigs.wells.stages import floors_for, searched_area
from chunkworm.tracking.detection.census import Census, take_census
from chunkworm.tracking.estimation.routes import FEWEST_FITTED_FRAMES, detector_values, needs_detector
from chunkworm.tracking.estimation.sightings import Samples, Spread
from chunkworm.tracking.estimation.survey import Survey, survey_frames, survey_labelled
from chunkworm.tracking.estimation.values import (
    SHORTEST_FULL_SKELETON,
    SHORTEST_SKELETON,
    background_values,
    derive_values,
    settle_by_trial,
)
from chunkworm.tracking.masking.labels import to_layers
from chunkworm.tracking.stages.sampling import sample_pairs
from chunkworm.video.base import Video
from chunkworm.video.reading import as_read, check_area
from chunkworm.video.segmentation import Segmentation
from chunkworm.video.stages import READING_PARAMS
from chunkworm.video.timestamps import resolve_timing

ATTRIBUTE = "chunkworm_estimate"
HINTS = (
    *("is_light_background", "worm_length", "expected_fps", "is_extract_timestamp", "is_playback_rate"),
    *READING_PARAMS,
    *REGION_PARAMS,
)
"""The parameters that steer an estimate if the user sets them. Any other only replaces its own value."""
_NEW_READING = {"video_as_shown": True, "video_levels": "range"}
_SLOW_MOTION = 1.9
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

_ENOUGH_SIGHTINGS = 8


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
        if given.dish_diameter_mm > 0:
            values.pop("microns_per_pixel", None)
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


def reading_values(video: Video, hints: dict[str, Any]) -> dict[str, Any]:
    """How an estimated run reads this recording, and what it takes from the file."""
    has_stack = video.segmentation and isinstance(video.segmentation.source, Video)  # it was made as stored
    values: dict[str, Any] = {} if video.is_masked else _NEW_READING | ({"video_as_shown": False} if has_stack else {})
    own, stated = video.clock.fps, hints.get("expected_fps", -1)
    if 0 < own < 1 and not video.is_rate_nominal:  # Tierpsy's rule takes no such rate from the times
        values["expected_fps"] = own
    if min(own, stated) > 0 and max(own / stated, stated / own) >= _SLOW_MOTION:
        values["is_playback_rate"] = True
    return values | ({"microns_per_pixel": video.microns_per_pixel} if video.microns_per_pixel else {})


def estimate_params(stored: Video, hints: dict[str, Any], spread: Spread = map) -> tuple[Estimate, Video]:
    """The same recording and hints always give the same estimate. Also gives the recording as that reads it."""
    of_reading = reading_values(stored, hints)
    given = Params(**of_reading | hints)
    video = as_read(stored, given)
    floors, timing = searched_area(floors_for(video, given), given, video.frame_shape), resolve_timing(video, given)
    area = check_area(given, video)
    fps, rounds = timing.fps if timing.has_rate else None, sample_pairs(video, spread)
    samples = next(rounds)
    filled, survey, values = samples.filled(), None, dict[str, Any]()

    def census_for_detector() -> Census | None:
        census = taken.result()
        return census if census and not video.segmentation and _suits_detector(census, hints) else None

    with ThreadPoolExecutor(1, "chunkworm-census") as thread:  # it and the survey each have serial parts
        taken = thread.submit(take_census, samples.frames, samples.numbers, video.is_masked, spread, area)
        if spread is map:
            taken.result()  # only one core is ours
        if video.frame_count >= FEWEST_FITTED_FRAMES or not census_for_detector():
            all_rounds = itertools.chain([filled], map(Samples.filled, rounds))
            survey, surveyed = _survey(video, all_rounds, hints, floors, spread)
            values = {} if survey is None else _threshold_values(video, survey, surveyed, fps, floors, spread)
    for_detector = census_for_detector()
    if for_detector and needs_detector(for_detector, filled, survey, Params(**values), floors):
        survey, values = detector_values(for_detector, samples, fps, video.frame_count)
    if survey is not None and not video.segmentation:
        values["light_level"] = round(float(np.median(filled.frames[:, ::4, ::4].mean(axis=(1, 2)))), 1)
    return Estimate(survey, of_reading | values, census=(taken.result(),)), video


def _survey(
    video: Video, rounds: Iterable[Samples], hints: dict[str, Any], floors: np.ndarray | None, spread: Spread
) -> tuple[Survey | None, np.ndarray]:
    """From the first samples that show enough worms, or else the last. Also gives their frames."""
    for numbers, frames, next_frames, _ in rounds:
        if video.segmentation:
            following = [min(number + 1, video.frame_count - 1) for number in numbers]
            layers = _layers(video.segmentation, frames, numbers), _layers(video.segmentation, next_frames, following)
            survey = survey_labelled(frames, *layers)
        else:
            known = hints.get("is_light_background"), hints.get("worm_length", -1)
            survey = survey_frames(frames, next_frames, *known, floors, spread)
        if survey is not None and survey.sightings >= _ENOUGH_SIGHTINGS:
            break
    return survey, frames


def _threshold_values(
    video: Video, survey: Survey, frames: np.ndarray, fps: float | None, floors: np.ndarray | None, spread: Spread
) -> dict[str, Any]:
    values = derive_values(survey, fps)
    if video.segmentation:
        return {name: value for name, value in values.items() if name not in _FOR_THRESHOLDS}
    of_background = {} if video.is_masked else background_values(video.frame_count)
    return values | settle_by_trial(survey, frames, Params(**values), of_background, floors, spread)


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


def _layers(segmentation: Segmentation, frames: np.ndarray, numbers: list[int]) -> np.ndarray:
    labels = (segmentation.labels(frame[None], number) for frame, number in zip(frames, numbers, strict=True))
    return np.concatenate([to_layers(each, segmentation.name) for each in labels])
