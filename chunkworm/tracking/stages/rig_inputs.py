"""What a rig needs beside its frames: Worm Tracker 2.0's side files, the ventral side, and the lawn's polygon."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.params import Params
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.recording import experiment_ventral_side
from chunkworm.rigs.lawn.files import read_polygon
from chunkworm.rigs.lawn.finding import closed_polygon, polygon_fault
from chunkworm.rigs.moving_stage.files import MovingStageRecord, find_side_files, read_side_files, read_stored_record
from chunkworm.video.base import Video
from chunkworm.video.timestamps import resolve_timing

_SIDES = ("clockwise", "anticlockwise", "unknown")
_LOG_OVERRUN_SECONDS, _LOG_OVERRUN_SHARE = 10, 0.1


class RigInputs(NamedTuple):
    stage: MovingStageRecord | None
    ventral_side: str
    food_polygon: np.ndarray | None

    @property
    def fps(self) -> float:
        """The rate that the rig states, or 0."""
        return self.stage.rig.fps if self.stage else 0


def side_files(video: Path, params: Params) -> tuple[Path, ...]:
    """Those of a Worm Tracker 2.0 video's `.info.xml` and `.log.csv` that exist."""
    return tuple(find_side_files(video).values()) if _has_stage(params) else ()


def read_rig_inputs(path: Path, is_masked: bool, params: Params) -> RigInputs:
    stage = None
    if _has_stage(params):
        stage = (read_stored_record(path) if is_masked else None) or read_side_files(path)
    side = _ventral_side(path, is_masked, params) if "CONTOUR_ORIENT" in params.steps else params.ventral_side
    return RigInputs(stage, side, food_polygon(params) if "FOOD_CNT" in params.steps else None)


def food_polygon(params: Params) -> np.ndarray | None:
    """The user's edge of the lawn, closed, or None if it is to be found."""
    if params.food_polygon and params.food_polygon_file:
        raise UsageError("Both food_polygon and food_polygon_file are set. Keep one.")
    if params.food_polygon_file:
        name = f"The food_polygon_file {params.food_polygon_file}"
        corners = read_polygon(Path(params.food_polygon_file).expanduser())
    elif params.food_polygon:
        name, corners = "food_polygon", np.array(params.food_polygon, float)
    else:
        return None
    if fault := polygon_fault(corners):
        raise UsageError(f"{name} {fault}. Give three or more corners as x, y in pixels, in order round the lawn.")
    return closed_polygon(corners)


def doubts_about(inputs: RigInputs, video: Video, params: Params) -> Iterator[str]:
    """Signs that the inputs belong to another recording. None is proof: videos get cropped and cut."""
    height, width = video.frame_shape
    if inputs.stage is None:
        if inputs.food_polygon is not None:
            low, high = inputs.food_polygon.min(axis=0), inputs.food_polygon.max(axis=0)
            if (high < 0).any() or (low > (width, height)).any():
                yield f"The lawn's polygon lies outside the {width}×{height} frame. Check that it is in pixels."
        return
    _, rig, log, info_name, log_name = inputs.stage
    if rig.frame_shape not in (None, video.frame_shape):
        yield (
            f"{info_name} describes frames of {'×'.join(map(str, (rig.frame_shape or ())[::-1]))} pixels, but "
            f"{video.path.name} has {width}×{height}. If the video was resized or is another, the scale is wrong."
        )
    timing = resolve_timing(video, params, rig.fps)
    seconds = np.fmax(np.ptp(timing.time), video.frame_count / timing.fps)
    if log.seconds[-1] > (1 + _LOG_OVERRUN_SHARE) * seconds + _LOG_OVERRUN_SECONDS:
        yield (
            f"{log_name} runs to {log.seconds[-1]:,.0f} s, but {video.path.name} lasts {seconds:,.0f} s. "
            "Check that they belong together."
        )
    if params.microns_per_pixel > 0 and not math.isclose(params.microns_per_pixel, rig.microns_per_pixel, rel_tol=1e-3):
        yield (
            f"{info_name} gives {rig.microns_per_pixel:.4g} µm per pixel, and overrules microns_per_pixel = "
            f"{params.microns_per_pixel:g}."
        )


def _has_stage(params: Params) -> bool:
    return "COMPRESS_ADD_DATA" in params.steps or "STAGE_ALIGMENT" in params.steps


def _ventral_side(path: Path, is_masked: bool, params: Params) -> str:
    stored = ""
    if is_masked:
        with open_hdf5(path) as file:
            stored = experiment_ventral_side(file)
    if stored and stored not in _SIDES:
        raise ChunkwormError(
            f"/experiment_info in {path} gives ventral_side {stored!r:.40}. Change it to one of {', '.join(_SIDES)}."
        )
    if stored and params.ventral_side not in ("", stored):
        raise ChunkwormError(
            f"ventral_side is {params.ventral_side}, but /experiment_info in {path} says {stored}. "
            "Leave the parameter out, or make them agree."
        )
    if not (stored or params.ventral_side):
        raise ChunkwormError(
            f"Nothing says on which side the worm in {path.name} has its belly. Add --set ventral_side=clockwise or "
            "anticlockwise, going round from the head on screen, or --set ventral_side=unknown."
        )
    return stored or params.ventral_side
