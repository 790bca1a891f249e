"""What Worm Tracker 2.0 records beside its frames: the stage's log and geometry, and the worm's ventral side."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.engine.stage import Driver, Setting, Stage
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import Hdf5Writer, set_attributes
from chunkworm.formats.nodes import MASK, XML_INFO
from chunkworm.formats.recording import experiment_ventral_side
from chunkworm.rigs.moving_stage.files import MovingStageRecord, read_side_files, read_stored_record, stage_log_dataset
from chunkworm.video.base import Video
from chunkworm.video.stages import VIDEO_FILE
from chunkworm.video.timestamps import resolve_timing

_SIDES = ("clockwise", "anticlockwise", "unknown")
_LOG_OVERRUN_SECONDS, _LOG_OVERRUN_SHARE = 10, 0.1


class VentralSide(NamedTuple):
    name: str
    exchanges_sides: bool
    """Whether side 1, which is traced clockwise, must change places with side 2 to be the ventral one."""


def _read_record(driver: Driver) -> MovingStageRecord:
    path, is_masked = driver[VIDEO_FILE]
    return (read_stored_record(path) if is_masked else None) or read_side_files(path)


def doubts_about(record: MovingStageRecord, video: Video, params: Params) -> Iterator[str]:
    """Signs that the record belongs to another recording. None is proof: videos get cropped and cut."""
    height, width = video.frame_shape
    _, rig, log, info_name, log_name = record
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


def write_record(writer: Hdf5Writer, record: MovingStageRecord) -> None:
    writer.write_text(XML_INFO, record.xml)
    log, (x_scale, y_scale) = record.log, record.rig.microns_per_pixel_xy
    dataset = stage_log_dataset(max(1, log.real_times.itemsize))
    writer.write(dataset, np.rec.fromarrays([log.real_times, log.seconds, *log.positions.T], dtype=dataset.dtype))
    scales = {"pixels2microns_x": 1 / x_scale, "pixels2microns_y": 1 / y_scale}
    set_attributes(writer.file[MASK], {"fps": record.rig.fps, "has_finished": 2, **scales})


def _ventral_side(driver: Driver) -> VentralSide:
    (path, is_masked), params, stored = driver[VIDEO_FILE], driver.params, ""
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
    side = stored or params.ventral_side
    return VentralSide(side, side == "anticlockwise")


MOVING_STAGE: Stage[MovingStageRecord | None] = Stage(
    "moving stage",
    inputs=(VIDEO_FILE,),
    steps=("COMPRESS_ADD_DATA", "STAGE_ALIGMENT"),
    result=_read_record,
    otherwise=lambda _: None,
)
VENTRAL_SIDE = Stage(
    "ventral side",
    inputs=(VIDEO_FILE,),
    # It counts at this step too, which comes before its own.
    params=("ventral_side", Setting("ventral_side", lambda params: params.ventral_side or None)),
    steps=("CONTOUR_ORIENT",),
    result=_ventral_side,
    otherwise=lambda driver: VentralSide(driver.params.ventral_side, exchanges_sides=False),
)
