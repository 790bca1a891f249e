"""What the Parameters tab can ask."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field
from starlette.responses import Response

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.filesystem import check_writable
from chunkworm.core.params import Params, follows_one_worm, is_wt2, uses_detector
from chunkworm.engine.fingerprints import digest
from chunkworm.formats.atomic import replacing
from chunkworm.formats.folders import file_state
from chunkworm.formats.names import CALIBRATION_SUFFIX, folded
from chunkworm.formats.regions import REGION_PARAMS, read_regions
from chunkworm.formats.settings import params_text
from chunkworm.tracking.estimation.values import background_values
from chunkworm.tracking.masking.background import sample_frames, subtracts_for_mask
from chunkworm.video.base import MAX_FRAME_COUNT
from chunkworm.video.timestamps import resolve_timing
from chunkworm.viewer.destination import command_line
from chunkworm.viewer.drawn_shapes import SUFFIXES, DrawnFiles, Shape
from chunkworm.viewer.endpoints import Endpoint, Nothing, packed
from chunkworm.viewer.pictures import encode_picture
from chunkworm.viewer.recording import OpenRecording
from chunkworm.viewer.running import printed_command
from chunkworm.viewer.tuner import MOST_BACKGROUND_SAMPLES, tinted
from chunkworm.viewer.tuning_controls import FILE_PARAMS, describe_controls, idle_controls, in_titles, named_in
from chunkworm.viewer.tuning_sources import (
    NOT_ESTIMATED,
    Values,
    calibration_of_run,
    estimated_values,
    first_frame_of_run,
    known_sources,
    params_file,
    stated_values,
)
from chunkworm.workflow.edits.editor import not_saved

_FILE_NAME = re.compile(r"[^./\\:\x00-\x1f][^/\\:\x00-\x1f]{0,200}\.json", re.IGNORECASE)
_SHAPE = re.compile(r"\s*(circle|rectangle|polygon|quadrants)\s*:", re.IGNORECASE | re.ASCII)
_JOINED = ("join_parts", "true")
_GEOMETRY = ("video_as_shown", "video_levels", "video_channel", "video_slice", "video_position", "join_parts")


class TrialRequest(BaseModel):
    values: dict[str, Any]
    frame: int = Field(0, ge=0, le=MAX_FRAME_COUNT)
    mask: bool = True
    """Whether the picture shows it."""
    shapes: list[Shape] | None = None
    """None leaves their files as they are."""
    name: str = ""
    replace: bool = False
    stamps: dict[str, str] = {}
    """Of the files that the page has shown, by name. While a file is still that one, it is replaced without asking."""


def checked_params(recording: OpenRecording, values: dict[str, Any]) -> Params:
    """The parameters that the page has sent. It can name only the files that the tab was opened with."""
    with _in_titles():
        params = Params(**values)
        if min(params.dish_diameter_mm, params.microns_per_pixel) > 0:
            raise UsageError("dish_diameter_mm and microns_per_pixel both give the scale. Empty one of them.")
    opened = [_files_in(Params(**source)) for source in known_sources(recording)[0].values()]
    named, remedy = _files_in(params), f"Write that into {params_file(recording).name} with a text editor, and reload."
    if foreign := sorted(named.difference(*opened)):
        name, value = foreign[0]
        fault = "is no shape, such as circle:X,Y,R" if name in REGION_PARAMS else "names files"
        raise UsageError(f"{name} = {value:.80} {fault}, and the page cannot choose files. {remedy}")
    if opened and _JOINED not in named and all(_JOINED in each for each in opened):
        raise UsageError(f"Without join_parts it is another recording, and the page cannot choose files. {remedy}")
    return params


def _files_in(params: Params) -> set[tuple[str, str]]:
    """The names and values of the parameters that make a run read other files than the video."""
    files = {(name, getattr(params, name)) for name in FILE_PARAMS if getattr(params, name)}
    files |= {(name, text) for name in REGION_PARAMS for text in getattr(params, name) if not _SHAPE.match(text)}
    return files | ({_JOINED} if params.join_parts else set())


@contextlib.contextmanager
def _in_titles() -> Iterator[None]:
    try:
        yield
    except ChunkwormError as error:
        raise type(error)(in_titles(str(error))) from None


def _drawn_files(recording: OpenRecording) -> DrawnFiles:
    return DrawnFiles(recording.tuner.folder, recording.companions.name)


def _stamps(*paths: Path) -> dict[str, str]:
    return {path.name: digest(file_state(path)) for path in paths}


def tuning(recording: OpenRecording, _: Nothing) -> dict[str, Any]:
    """All that the tab opens with. The estimate takes seconds, so it is made only if there is nothing else."""
    tuner, drawn, target = recording.tuner, _drawn_files(recording), params_file(recording)
    stamps = _stamps(target, *drawn.paths)  # before the files are read, so that a change meanwhile is noticed
    (sources, warnings), (shapes, faults), seen = known_sources(recording), drawn.read(), ""
    if not sources:
        sources["estimate"], seen = estimated_values(recording, Params())
    source, values = next(iter(sources.items()))
    video = tuner.whole(_geometry(recording, values))
    return describe_controls() | {
        "key": digest(str(tuner.path.absolute()), file_state(tuner.path) if tuner.path.is_file() else None),
        "source": source,
        "values": values,
        "sources": sources,
        "seen": seen,
        "warnings": [*warnings, *faults.values()],
        "shapes": [shape.model_dump() for shape in shapes],
        "options": _assay_options(drawn, shapes),
        "shapeFiles": {purpose: drawn.path(purpose).name for purpose in SUFFIXES},
        "stamps": {name: stamp for name, stamp in stamps.items() if name not in {path.name for path in faults}},
        "folder": str(tuner.folder),
        "name": target.name,
        "frameCount": video.frame_count,
        "firstFrameOfRun": first_frame_of_run(recording),
        "background": background_values(video.frame_count),
    }


def _geometry(recording: OpenRecording, values: Values) -> Params:
    """Parameters that can show the picture, however wrong the other values are."""
    with contextlib.suppress(ChunkwormError):
        params = checked_params(recording, {name: values[name] for name in _GEOMETRY if name in values})
        recording.tuner.whole(params)
        return params
    return Params()


def estimate(recording: OpenRecording, trial: TrialRequest) -> dict[str, Any]:
    """Of the values it keeps those that only the user knows, such as the scale."""
    params = checked_params(recording, {name: trial.values[name] for name in trial.values.keys() & NOT_ESTIMATED})
    with _in_titles():
        values, seen = estimated_values(recording, params)
    return {"values": values, "seen": seen}


def preview(recording: OpenRecording, trial: TrialRequest) -> Response:
    tuner = recording.tuner
    try:
        params = checked_params(recording, trial.values)
        frame = min(trial.frame, tuner.whole(params).frame_count - 1)
        facts, picture, mask = tuner.preview(frame, params)
        facts |= {"idle": idle_controls(params), "notes": _notes(recording, params), "outlines": _outlines(params)}
        picture = tinted(picture, mask) if trial.mask else picture
    except ChunkwormError as error:  # as while a number is half typed
        refusal, params = in_titles(str(error)), _geometry(recording, trial.values)
        frame = min(trial.frame, tuner.whole(params).frame_count - 1)
        facts, picture = {"refusal": refusal, "faulty": named_in(refusal)}, tuner.picture(frame, params)
    else:
        timing = resolve_timing(tuner.whole(params), params)
        facts |= {"fps": timing.fps, "hasRate": timing.has_rate}
    return packed(facts | {"frame": frame}, encode_picture(picture, is_exact=False))


def _outlines(params: Params) -> dict[str, list[dict[str, Any]]]:
    """The shapes that each text among the regions stands for, since it may be a file."""
    texts = (text for name in REGION_PARAMS for text in getattr(params, name))
    return {text: [region._asdict() for region in read_regions([text])] for text in texts}


def _notes(recording: OpenRecording, params: Params) -> dict[str, str]:
    """What a run will do that a control's value does not show."""
    video, notes = recording.tuner.whole(params), dict[str, str]()
    timing, calibration = resolve_timing(video, params), calibration_of_run(recording)
    if not timing.has_rate:
        notes["expected_fps"] = "The video has no rate of its own. Without one, time is in frames."
    elif params.expected_fps <= 0:
        notes["expected_fps"] = f"A run takes the video's own {timing.fps:.5g} frames/s."
    elif abs(timing.fps / params.expected_fps - 1) > 1e-4:
        notes["expected_fps"] = f"Not used: the video's own {timing.fps:.5g} frames/s overrule it."
    if params.dish_diameter_mm > 0 and not is_wt2(params):
        notes["dish_diameter_mm"] = f"The rim gives {recording.tuner.dish_scale(params):g} µm per pixel."
    later = "that was given after tracking, until the recording is tracked again."
    if calibration.fps and params.expected_fps <= 0:
        notes["expected_fps"] = f"The results keep the rate of {calibration.fps:g} frames/s {later}"
    if calibration.microns_per_pixel and max(params.microns_per_pixel, params.dish_diameter_mm) <= 0:
        notes["microns_per_pixel"] = f"The results keep the scale of {calibration.microns_per_pixel:g} µm {later}"
    if is_wt2(params):
        notes.pop("expected_fps", None)
        notes["analysis_type"] = "A moving stage has one worm. Its XML file gives the scale and the rate."
    elif follows_one_worm(params):
        notes["analysis_type"] = "A run follows one worm, and drops all others."
    if subtracts_for_mask(params) and not (params.is_full_bgnd_subtraction or uses_detector(params)):
        notes["is_full_bgnd_subtraction"] = "Only the mask uses the background."
    if len(sample_frames(0, video.frame_count, params)) > MOST_BACKGROUND_SAMPLES:
        notes["mask_bgnd_buff_size"] = f"The preview takes at most {MOST_BACKGROUND_SAMPLES} of them."
    if uses_detector(params):
        notes["detector_widths"] = (
            "The detector finds the worms, so the pale controls have no effect. "
            "A run compares more frames than the preview, and keeps fewer worms where they are crowded."
        )
    return notes


def times(recording: OpenRecording, trial: TrialRequest) -> dict[str, Any]:
    """The values that would make this frame the first, or the last."""
    others = {name: value for name, value in trial.values.items() if name not in ("start_time", "stop_time")}
    params = checked_params(recording, others)
    with _in_titles():
        start, stop = recording.tuner.times_around(trial.frame, params)
    return {"start_time": start or None, "stop_time": stop}


def parameter_text(recording: OpenRecording, trial: TrialRequest) -> dict[str, Any]:
    """The files as they would be saved, for the browser to keep."""
    texts = _drawn_files(recording).texts(trial.shapes or ())
    drawn = {path.name: text for path, text in texts.items()}
    return {"text": params_text(checked_params(recording, trial.values)), "drawn": drawn}


def save(recording: OpenRecording, trial: TrialRequest) -> dict[str, Any]:
    """Beside the video, and nowhere else."""
    if not _FILE_NAME.fullmatch(trial.name):
        raise UsageError("Give a name that ends in .json and has no folder in it. The file goes beside the video.")
    folder, drawn = recording.tuner.folder, _drawn_files(recording)
    if folded(trial.name).endswith((*SUFFIXES.values(), CALIBRATION_SUFFIX, folded(recording.files.ticks.name))):
        raise UsageError(f"chunkworm uses names such as {trial.name} for other files. Give another name.")
    target, params = folder / trial.name, checked_params(recording, trial.values)
    with _in_titles():
        recording.tuner.part(params)
    texts = {
        target: params_text(_portable(params, folder)),
        **({} if trial.shapes is None else drawn.changes(trial.shapes)),
    }
    unseen = [
        path.name
        for path in filter(os.path.lexists, texts)
        if path.is_symlink() or not _stamps(path).items() <= trial.stamps.items()
    ]
    if unseen and not trial.replace:
        return {"exists": True, "names": unseen}
    try:
        _write_together(folder, texts)
    except OSError as error:
        raise ChunkwormError(
            f"{not_saved(target.name, folder, error)} Your values are kept. You can also use Download."
        ) from None
    return {
        "command": printed_command(recording, target),
        "options": _assay_options(drawn, drawn.read()[0]),
        "values": stated_values(params),
        "stamps": _stamps(*texts),
    }


def _portable(params: Params, folder: Path) -> Params:
    """Files beside the parameter file are named without their folder, so that all can be moved together."""

    def short(text: str) -> str:
        return Path(text).name if Path(text).parent == folder.absolute() else text

    update: dict[str, Any] = {name: tuple(map(short, getattr(params, name))) for name in REGION_PARAMS}
    update["MWP_path_to_custom_mapping"] = short(params.MWP_path_to_custom_mapping)
    return params.model_copy(update={name: update[name] for name in update.keys() & params.model_fields_set})


def _write_together(folder: Path, texts: dict[Path, str | None]) -> None:
    """No file is replaced before all are written, so a full disk leaves the old ones. None deletes a file."""
    check_writable(folder)
    with contextlib.ExitStack() as renames:
        for path, text in texts.items():
            if text is not None:
                renames.enter_context(replacing(path)).write_text(text, encoding="utf-8")
    for path in (path for path, text in texts.items() if text is None):
        path.unlink(missing_ok=True)


def _assay_options(drawn: DrawnFiles, shapes: list[Shape]) -> dict[str, str]:
    """For each command that can use what is drawn, the options that make it do so."""
    options = {}
    if any(shape.purpose == "count" for shape in shapes):
        options["export"] = command_line(["-f", "regions", "--regions", str(drawn.path("count"))])
    marks = [shape.name for shape in shapes if shape.purpose == "mark"]
    if marks:
        names = json.dumps(list({folded(name.strip()): name for name in marks}.values()), ensure_ascii=False)
        settings = ["plate_format=marked", f"mark_regions={drawn.path('mark')}"]
        settings += [f"mark_names={names}"] * (len(set(marks)) > 1)
        options["chemotaxis"] = command_line([word for setting in settings for word in ("--set", setting)])
    return options


ENDPOINTS = (
    Endpoint("GET", "tuning", Nothing, tuning),
    Endpoint("POST", "estimate", TrialRequest, estimate),
    Endpoint("POST", "preview", TrialRequest, preview),
    Endpoint("POST", "times", TrialRequest, times),
    Endpoint("POST", "parameters", TrialRequest, parameter_text),
    Endpoint("POST", "save", TrialRequest, save),
)
