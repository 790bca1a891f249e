"""A Worm Tracker 2.0 recording: a stage that keeps one worm in view, with the rig's two side files."""

import math
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from chunkworm.rigs.moving_stage.files import INFO_SUFFIX, LOG_SUFFIX
from chunkworm.rigs.moving_stage.rig import StageRig
from chunkworm.simulate.encode import write_video
from chunkworm.simulate.plate import Plate, Truth
from chunkworm.simulate.render import render
from chunkworm.simulate.worms import simulate

_STEPS_PER_MICRON = 20
_ORIGIN = (12_000, 15_000)
_STARTED = datetime(2020, 2, 1, 10)
_HEADER = (
    "Real Time,Media Time,Location Type,Centroid/Stage/Speed X (microns[/second]),"
    "Centroid/Stage/Speed Y (microns[/second]),MER Min X (microns),MER Min Y (microns),MER Width (microns),"
    "MER Height (microns)"
)


@dataclass(frozen=True, kw_only=True)
class MovingStage:
    """A camera that sees part of a plate, and is moved whenever the plate's first worm strays from the middle."""

    frame_shape: tuple[int, int] = (160, 200)
    microns_per_pixel_xy: tuple[float, float] = (-8, 8.4)
    """Signed. Unequal sizes mean that the camera is turned."""
    slack: float = 16
    """Pixels that the worm may stray."""
    move_frames: int = 4
    """Frames taken on the way."""
    is_smooth: bool = False
    """Whether the stage speeds up and slows down, or moves evenly."""
    lag: float = 0.1
    """Seconds from the start of a move to its time in the log."""
    clock_rate: float = 1


Stage = MovingStage
"""Its name up to release 0.2.1."""


class StageTruth(NamedTuple):
    worms: Truth
    """In the plate's pixels."""
    corners: np.ndarray
    """(frames, 2): x, y on the plate of each frame's first pixel."""
    is_moving: np.ndarray
    rig: StageRig
    log: np.ndarray
    """(rows, 3): seconds, and the stage's x and y in microns."""


def follow_worm(plate: Plate, stage: MovingStage) -> StageTruth:
    worms = simulate(plate)
    wanted = worms.skeleton[:, 0].mean(axis=1).astype(float) - np.array(stage.frame_shape[::-1]) / 2
    corners, is_moving = np.tile(wanted[0], (len(wanted), 1)), np.zeros(len(wanted), bool)
    shares = np.linspace(0, 1, stage.move_frames + 2)[1:-1, None]
    shares = (1 - np.cos(np.pi * shares)) / 2 if stage.is_smooth else shares
    seconds, stops, frame = [0.0], [wanted[0]], 1
    while frame < len(wanted):
        if np.abs(wanted[frame] - stops[-1]).max() > stage.slack:
            on_the_way = slice(frame, frame + stage.move_frames)
            corners[frame:], is_moving[on_the_way] = wanted[frame], True
            corners[on_the_way] = (stops[-1] + shares * (wanted[frame] - stops[-1]))[: len(wanted) - frame]
            seconds.append((frame / plate.fps + stage.lag) * stage.clock_rate)
            stops.append(wanted[frame])
            frame += stage.move_frames + 3
        frame += 1
    rig = StageRig(stage.microns_per_pixel_xy, plate.fps, (stage.move_frames + 3) / plate.fps, stage.frame_shape)
    return StageTruth(
        worms, corners, is_moving, rig, np.column_stack([seconds, rig.to_positions(np.array(stops)) + _ORIGIN])
    )


def render_views(plate: Plate, stage: MovingStage, truth: StageTruth) -> Iterator[np.ndarray]:
    for whole, (x, y) in zip(render(plate, truth.worms.skeleton, truth.worms.width), truth.corners, strict=True):
        shift = np.array([[1, 0, -x], [0, 1, -y]])
        yield cv2.warpAffine(whole, shift, stage.frame_shape[::-1], borderMode=cv2.BORDER_REPLICATE)


def write_stage_recording(
    path: str | os.PathLike[str], plate: Plate, stage: MovingStage, *, dropped_frames: Collection[int] = ()
) -> StageTruth:
    """Write the video, and its `.info.xml` and `.log.csv` beside it. The truth includes the dropped frames."""
    path, truth = Path(path), follow_worm(plate, stage)
    frames = (view for number, view in enumerate(render_views(plate, stage, truth)) if number not in dropped_frames)
    steps = (number for number in range(plate.frame_count) if number not in dropped_frames)
    write_video(path, frames, fps=plate.fps, frame_steps=steps)
    path.with_name(path.stem + INFO_SUFFIX).write_text(info_text(truth.rig), "utf-8")
    path.with_name(path.stem + LOG_SUFFIX).write_text(log_text(truth.log), "utf-8")
    return truth


def info_text(rig: StageRig) -> str:
    x, y = (scale * _STEPS_PER_MICRON for scale in rig.microns_per_pixel_xy)
    size = (
        "<resolution><height>{}</height><width>{}</width></resolution>".format(*rig.frame_shape)
        if rig.frame_shape
        else ""
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<configuration><info>
<stage><steps><equivalent>
<microns><x>{_STEPS_PER_MICRON}</x><y>{_STEPS_PER_MICRON}</y></microns>
<pixels><x>{x}</x><y>{y}</y></pixels>
</equivalent></steps></stage>
<camera><display>{size}<frame><rate>{rig.fps}</rate></frame></display></camera>
<tracker><algorithm><delay>{math.floor(1000 * rig.delay_seconds)}</delay></algorithm></tracker>
</info></configuration>
"""


def log_text(log: np.ndarray) -> str:
    """`log` is (rows, 3): seconds, x and y."""
    lines = [_HEADER]
    for seconds, x, y in log.tolist():
        moment = _STARTED + timedelta(seconds=round(seconds, 3))
        rest = f"{moment:%M:%S.%f}"[:-3]
        lines.append(f"{moment:%d/%m/%Y %H}:{rest},{int(round(seconds, 3) // 3600)}:{rest},STAGE,{x:.2f},{y:.2f},,,,")
    return "\n".join([*lines, ""])
