"""Runs the steps that belong to a rig, and adds their results to the tracking files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chunkworm.core.steps import RIG_STEPS
from chunkworm.engine.runner import Runner
from chunkworm.formats.hdf5_writer import Hdf5Writer, set_attributes, write_provenance
from chunkworm.formats.nodes import (
    FOOD_CONTOUR,
    MASK,
    STAGE_GROUP,
    STAGE_VEC,
    XML_INFO,
)
from chunkworm.rigs.lawn.stages import find_food
from chunkworm.rigs.moving_stage.files import (
    FRAME_DIFFS,
    IS_STAGE_MOVE,
    STAGE_PIXELS,
    MovingStageRecord,
    stage_log_dataset,
)
from chunkworm.rigs.moving_stage.stages import StageTrack, follow_stage
from chunkworm.tracking.skeletons.midline import SIDE_PAIRS
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.masking import Block
from chunkworm.tracking.stages.rig_inputs import RigInputs
from chunkworm.video.base import Video
from chunkworm.video.timestamps import Timing


@dataclass(frozen=True)
class Rig:
    """What is known of one recording's set-up."""

    inputs: RigInputs
    job: Job
    source: Path
    track: StageTrack | None
    food: np.ndarray | None

    def add_to_masked(self, writer: Hdf5Writer) -> None:
        if record := self.inputs.stage:
            write_provenance(writer, ["COMPRESS_ADD_DATA"], self.job.params, self.source)
            _write_record(writer, record)
            if self.track and not self.track.failure:
                writer.write(STAGE_PIXELS, record.rig.to_pixels(self.track.positions))
        self._add_food(writer)

    def add_to_skeletons(self, writer: Hdf5Writer) -> None:
        steps = [step for step in RIG_STEPS[1:] if step in self.job.params.steps]
        write_provenance(writer, steps, self.job.params, self.source)
        if self.inputs.stage and self.track and "STAGE_ALIGMENT" in steps:
            _write_track(writer, self.track, self.inputs.stage, self.job.fps)
        if self._exchanges_sides:
            for path in SIDE_PAIRS[0]:
                meaning = f"The {'ventral' if path.endswith('1') else 'dorsal'} side, from the head."
                set_attributes(writer.file[path], {"description": meaning})
        self._add_food(writer)

    def with_ventral_first(self, record: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """CONTOUR_ORIENT, on a partition's packed rows. Side 1 is traced clockwise."""
        pairs = SIDE_PAIRS if self._exchanges_sides else ()
        return record | {name: record[other] for pair in pairs for name, other in (pair, pair[::-1])}

    @property
    def _exchanges_sides(self) -> bool:
        return "CONTOUR_ORIENT" in self.job.params.steps and self.inputs.ventral_side == "anticlockwise"

    def _add_food(self, writer: Hdf5Writer) -> None:
        if self.food is not None:
            origin = "found" if self.inputs.food_polygon is None else "given"
            writer.write(FOOD_CONTOUR, self.food, {"use_nn_food_cnt": False, "origin": origin})


def survey_rig(inputs: RigInputs, video: Video, blocks: list[Block], timing: Timing, job: Job, runner: Runner) -> Rig:
    """To be run while the mask's store still holds the unmasked frames."""
    # Even if the step is not asked for yet, since a masked video is never written to again.
    track = follow_stage(inputs.stage, blocks, timing, job, runner) if inputs.stage else None
    food = inputs.food_polygon
    if food is None and "FOOD_CNT" in job.params.steps:
        food = find_food(video, blocks, inputs.stage is not None, job, runner)
    return Rig(inputs, job, video.path, track, food)


def _write_record(writer: Hdf5Writer, record: MovingStageRecord) -> None:
    writer.write_text(XML_INFO, record.xml)
    log, (x_scale, y_scale) = record.log, record.rig.microns_per_pixel_xy
    dataset = stage_log_dataset(max(1, log.real_times.itemsize))
    writer.write(dataset, np.rec.fromarrays([log.real_times, log.seconds, *log.positions.T], dtype=dataset.dtype))
    scales = {"pixels2microns_x": 1 / x_scale, "pixels2microns_y": 1 / y_scale}
    set_attributes(writer.file[MASK], {"fps": record.rig.fps, "has_finished": 2, **scales})


def _write_track(writer: Hdf5Writer, track: StageTrack, record: MovingStageRecord, fps: float) -> None:
    writer.write(FRAME_DIFFS, track.variances)
    writer.write(IS_STAGE_MOVE, np.isnan(track.positions[:, 0]))
    writer.write(STAGE_VEC, track.positions)
    attributes = {
        "has_finished": 0 if track.failure else 1,
        "fps": fps,
        "delay_frames": float(record.rig.delay_frames(fps)),
        "microns_per_pixel_scale": record.rig.signed_scale,
        "rotation_matrix": record.rig.rotation,
    }
    set_attributes(writer.file[STAGE_GROUP], attributes | ({"failure": track.failure} if track.failure else {}))
