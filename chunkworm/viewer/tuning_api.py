"""What the Parameters tab can ask."""

import os
import re
import shlex
from typing import Any

from pydantic import BaseModel, Field
from starlette.responses import Response

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.params import Params
from chunkworm.formats.settings import params_text, save_params
from chunkworm.video.base import MAX_FRAME_COUNT
from chunkworm.viewer.endpoints import Endpoint, Nothing, packed
from chunkworm.viewer.recording import OpenRecording

_FILE_NAME = re.compile(r"[^./\\:\x00-\x1f][^/\\:\x00-\x1f]{0,200}\.json", re.IGNORECASE)


class TrialRequest(BaseModel):
    values: dict[str, Any]
    frame: int = Field(0, ge=0, le=MAX_FRAME_COUNT)
    name: str = ""
    replace: bool = False


def checked_params(recording: OpenRecording, values: dict[str, Any]) -> Params:
    """The parameters that the page has sent."""
    return Params(**values)


def tuning(recording: OpenRecording, _: Nothing) -> dict[str, Any]:
    folder = recording.tuner.video.path.parent
    return recording.tuner.start() | {"folder": str(folder), "name": f"{recording.companions.name}_params.json"}


def preview(recording: OpenRecording, trial: TrialRequest) -> Response:
    try:
        return packed(*recording.tuner.preview(trial.frame, Params(**trial.values)))
    except ChunkwormError as error:  # as while a number is half typed
        return packed({"refusal": str(error)})


def parameter_text(_: OpenRecording, trial: TrialRequest) -> dict[str, Any]:
    return {"text": params_text(Params(**trial.values))}


def save(recording: OpenRecording, trial: TrialRequest) -> dict[str, Any]:
    """Beside the video, and nowhere else."""
    if not _FILE_NAME.fullmatch(trial.name):
        raise UsageError("Give a name that ends in .json and has no folder in it. The file goes beside the video.")
    target, params = recording.tuner.video.path.parent / trial.name, Params(**trial.values)
    if os.path.lexists(target) and not trial.replace:
        return {"exists": True}
    if not os.access(target.parent, os.W_OK):
        raise UsageError(f"You cannot write to {target.parent}. Use Download instead.")
    save_params(target, params)
    return {"command": shlex.join(["chunkworm", "run", str(recording.tuner.video.path), "-p", str(target)])}


ENDPOINTS = (
    Endpoint("GET", "tuning", Nothing, tuning),
    Endpoint("POST", "preview", TrialRequest, preview),
    Endpoint("POST", "parameters", TrialRequest, parameter_text),
    Endpoint("POST", "save", TrialRequest, save),
)
