"""Where the Parameters tab takes its values from: the saved file, the last run, or the estimate."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params, first_step, params_of, with_automatic_values
from chunkworm.formats.calibration import Calibration, read_calibration
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.provenance import read_step, recorded_params
from chunkworm.formats.recording import first_frame, read_recording
from chunkworm.formats.regions import REGION_PARAMS
from chunkworm.formats.settings import load_params
from chunkworm.tracking.stages.estimate import ATTRIBUTE, Estimate
from chunkworm.video.reader import open_reader
from chunkworm.video.stages import READING_PARAMS
from chunkworm.video.timestamps import resolve_timing
from chunkworm.viewer.recording import OpenRecording
from chunkworm.workflow.catalogue import FEATURES, OPENWORM
from chunkworm.workflow.stamps import root_attribute

Values = dict[str, Any]
"""The parameters that a file states, as JSON."""

_PARAMS_SUFFIX = "_params.json"
NOT_ESTIMATED = {
    *("microns_per_pixel", "dish_diameter_mm", "expected_fps", "is_playback_rate", "is_extract_timestamp"),
    *("ventral_side", "find_food", *params_of("FOOD_CNT"), *READING_PARAMS, *REGION_PARAMS),
    *(name for name in Params.model_fields if name.startswith("MWP_") or first_step(name).startswith("FEAT")),
}


def stated_values(params: Params) -> Values:
    """Every saved file has a scale, so the −1 that stands for none is not counted as stated."""
    values = json.loads(params.model_dump_json(exclude_unset=True))
    return {name: value for name, value in values.items() if name != "microns_per_pixel" or value > 0}


def params_file(recording: OpenRecording) -> Path:
    return recording.tuner.folder / f"{recording.companions.name}{_PARAMS_SUFFIX}"


def known_sources(recording: OpenRecording) -> tuple[dict[str, Values], list[str]]:
    """Those of "saved" and "run" that there are, in order of preference, and warnings about them."""
    sources, warnings = dict[str, Values](), list[str]()
    if os.path.lexists(path := params_file(recording)):
        try:
            sources["saved"] = stated_values(load_params(path, warn=warnings.append))
        except ChunkwormError as error:
            warnings.append(f"{path.name} cannot be used. {error}")
    try:
        if (values := _run_values(recording)) is not None:
            sources["run"] = values
    except ChunkwormError as error:
        warnings.append(f"The values of the last run cannot be used. {error}")
    return sources, warnings


def estimated_values(recording: OpenRecording, given: Params) -> tuple[Values, str]:
    """The estimate with the `given` values on top, and what it saw."""
    if given.regions or given.ignored_regions:  # they must stay on the same pixels
        given = given.model_copy(update={"video_as_shown": given.video_as_shown})
    estimate = recording.tuner.estimate(given)
    return stated_values(estimate.under(given)), estimate.seen()


def calibration_of_run(recording: OpenRecording) -> Calibration:
    with contextlib.suppress(ChunkwormError, OSError), open_hdf5(recording.files.outputs.skeletons) as file:
        return read_calibration(file)
    return Calibration()


def first_frame_of_run(recording: OpenRecording) -> int:
    """The frame of the whole recording that the Watch tab calls 0."""
    path = recording.companions.masked or recording.files.outputs.skeletons
    with contextlib.suppress(ChunkwormError, OSError), open_hdf5(path) as file:
        return first_frame(file)
    return 0


def _run_values(recording: OpenRecording) -> Values | None:
    """Values with which a run would find its results up to date. None if chunkworm has not run."""
    outputs, masked = recording.files.outputs, recording.companions.masked
    of_mask, of_tracks = recorded_params(masked) if masked else {}, recorded_params(outputs.skeletons)
    if not (of_mask or of_tracks):
        return None
    values = _changed(of_tracks or of_mask)
    if masked and of_mask and Path(of_tracks.get("input_file", "")).name == masked.name:
        # A run that began at the masked video was not told how that was made.
        values = {name: value for name, value in _changed(of_mask).items() if first_step(name) == "COMPRESS"} | values
    for stage, steps in ((FEATURES, ("FEAT_INIT", "FEAT_TIERPSY")), (OPENWORM, ("FEAT_CREATE",))):
        names = {name for step in steps for name in params_of(step)}
        with contextlib.suppress(ChunkwormError, OSError, KeyError, ValueError), open_hdf5(outputs.of(stage)) as file:
            if (record := read_step(file, steps[-1])).function.startswith("chunkworm."):
                values = {name: value for name, value in values.items() if name not in names}
                values |= {name: value for name, value in _changed(record.params).items() if name in names}
    steps = values.pop("analysis_checkpoints", ())  # a run narrows them to those of the file that it is writing
    if "FOOD_CNT" in steps and "FOOD_CNT" not in Params(**values).steps:
        values["find_food"] = True
    if "dish_diameter_mm" in values:  # the scale was measured, and not given
        values.pop("microns_per_pixel", None)
    if of_tracks:
        with open_hdf5(outputs.skeletons) as file:
            fps, calibration = read_recording(file, Calibration()).fps, read_calibration(file)
        values = _calibrated(_without_automatic(values, fps, outputs.skeletons), calibration, fps)
    elif masked:
        values = _without_automatic(values, resolve_timing(open_reader(masked), Params(**values)).fps, masked)
    return stated_values(Params(**values))


def _changed(recorded: Values) -> Values:
    """A record has every parameter. These are the ones that differ from their defaults."""
    params = Params(**{name: value for name, value in recorded.items() if name in Params.model_fields})
    return params.model_dump(exclude_defaults=True)


def _without_automatic(values: Values, fps: float, result: Path) -> Values:
    """What the run filled in from the frame rate must follow another rate too."""
    text = root_attribute(result, ATTRIBUTE)
    estimated = Estimate.from_json(text).values if text else {}
    bare = Params(**{name: values[name] for name in values.keys() & {"resampling_N"}})
    automatic = with_automatic_values(bare, fps).model_dump(exclude_unset=True, exclude=bare.model_fields_set)
    return {name: value for name, value in values.items() if name in estimated or automatic.get(name) != value}


def _calibrated(values: Values, calibration: Calibration, tracked_fps: float) -> Values:
    scale, fps, diameter = calibration
    if scale:
        values = {
            name: value for name, value in values.items() if name not in ("microns_per_pixel", "dish_diameter_mm")
        }
        values |= {"dish_diameter_mm": diameter} if diameter else {"microns_per_pixel": scale}
    if fps:
        times = {name: values[name] * tracked_fps / fps for name in values.keys() & {"start_time", "stop_time"}}
        values = values | times | {"expected_fps": fps, "is_playback_rate": True}  # the times keep their frames
    return values
