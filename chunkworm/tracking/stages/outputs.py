"""The tracking files. The driver lays each out, and tasks copy the compressed chunks into it."""

import itertools
from pathlib import Path

import numpy as np

from chunkworm.core.steps import MEASURING, SKELETON_STEPS
from chunkworm.engine.execution import block_key
from chunkworm.engine.stage import Bulk, Driver, Output, Stage
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.formats.datasets import unpack_chunks
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import Hdf5Writer, set_attributes, write_provenance, writing_hdf5
from chunkworm.formats.names import INTENSITIES_SUFFIX, MASKED_SUFFIX, SKELETONS_SUFFIX, SUBSAMPLE_SUFFIX
from chunkworm.formats.nodes import (
    BACKGROUND,
    EXPERIMENT_INFO,
    FULL_DATA,
    MASK,
    SEGMENTATION,
    TIMESTAMP_RAW,
    TIMESTAMP_TIME,
)
from chunkworm.formats.recording import CLOCK_RATE, FIRST_FRAME, IS_RESAMPLED
from chunkworm.rigs.lawn.stages import LAWN, write_lawn
from chunkworm.rigs.moving_stage.files import STAGE_PIXELS
from chunkworm.rigs.moving_stage.stages.alignment import STAGE_ALIGNMENT, STAGE_TRACK, write_track
from chunkworm.rigs.moving_stage.stages.records import MOVING_STAGE, VENTRAL_SIDE, write_record
from chunkworm.rigs.wells.stages import write_wells
from chunkworm.tracking.files import layout as files
from chunkworm.tracking.files.subsample import write_subsample
from chunkworm.tracking.masking.background import BACKGROUND_PARAMS, stored_interval, uses_background
from chunkworm.tracking.review.doubts import TrackDoubts
from chunkworm.tracking.review.files import REVIEW_PLACES, TRACK_INDEX
from chunkworm.tracking.review.places import FieldOfView, gather
from chunkworm.tracking.skeletons.intensity import PROFILE_PARAMS, profile_band
from chunkworm.tracking.skeletons.midline import SIDE_PAIRS
from chunkworm.tracking.stages.compressing import COMPRESSED, COUNTS
from chunkworm.tracking.stages.masking import CHUNKS, MASKING, part_key
from chunkworm.tracking.stages.orientation import BOUTS, SIGNS, SIGNS_BY_MOTION
from chunkworm.tracking.stages.overlaps import FINAL_TRACKS
from chunkworm.tracking.stages.timing import TIMING, UNIT_ATTRIBUTES, VIDEO_INFO
from chunkworm.video.stages import VIDEO

_HAS_FINISHED = {"SKE_ORIENT": 3, "INT_SKE_ORIENT": 4}  # how Tierpsy's /skeleton says which step it has reached


def _write_masked(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    video, params, units = driver[VIDEO], driver.params, driver[UNIT_ATTRIBUTES]
    store = driver.store_of(MASKING).section(CHUNKS)
    masking = {name: getattr(params, name) for name in ("compression_buff", "is_full_bgnd_subtraction")}
    nodes = {MASK: units | masking, FULL_DATA: units | {"save_interval": params.save_full_interval}}
    if uses_background(params):
        nodes[BACKGROUND] = {"save_interval": stored_interval(video.frame_count, params)}
    if video.segmentation:
        nodes[SEGMENTATION] = {"identity": video.segmentation.identity}
    images = {files.image_dataset(node, video.frame_shape): attributes for node, attributes in nodes.items()}
    with writing_hdf5(path, stamp, driver.runner, "Writing masked video") as writer:
        write_provenance(writer, ("COMPRESS", "VID_SUBSAMPLE"), driver.all_params, video.path)
        for dataset, attributes in images.items():
            writer.create(dataset, attributes)
        if record := driver[MOVING_STAGE]:
            write_provenance(writer, ["COMPRESS_ADD_DATA"], driver.all_params, video.path)
            write_record(writer, record)
            if (track := driver[STAGE_TRACK]) and not track.failure:
                writer.write(STAGE_PIXELS, record.rig.to_pixels(track.positions))
        writer.create(files.MEAN_INTENSITY)
        _describe_recording(writer, driver)
        for block in driver[MASKING]:
            writer.append(files.MEAN_INTENSITY, store.read(block_key(block.start))["means"])
            for start in block.parts[:-1].tolist():
                stop_if_cancelled()
                writer.append_record(images, store.record(part_key(start)))


def _write_subsample(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    packs = (driver.store_of(MASKING).read_rows(block_key(block.start), "small_frames") for block in driver[MASKING])
    pictures = itertools.chain.from_iterable(unpack_chunks(pack)[1:-1] for pack in packs)
    write_subsample(path, pictures, driver[VIDEO].frame_shape, driver[TIMING].fps, stamp)


def _write_intensities(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    arrays = files.intensity_datasets(driver.params)
    datasets = (files.with_times(files.VALID_TRAJECTORIES, driver[VIDEO_INFO].has_late_times), *arrays.values())
    with writing_hdf5(path, stamp, driver.runner, "Writing intensities") as writer:
        write_provenance(writer, ("INT_PROFILE",), driver.all_params, driver[VIDEO].path)
        of_profiles = {"has_finished": 1, "width_win_ind": profile_band(driver.params)}
        for dataset in datasets:
            writer.create(dataset, of_profiles if dataset is arrays["profile"] else {})
        for record in driver[COMPRESSED].rows:
            writer.append_record(datasets, record)


def _write_skeletons(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    video, partitions, side = driver[VIDEO], driver[FINAL_TRACKS].partitions, driver[VENTRAL_SIDE]
    units = driver[UNIT_ATTRIBUTES] | files.background_attribute(driver.params)
    arrays = files.skeleton_datasets(driver.params)
    steps = [step for step in driver.steps if step in SKELETON_STEPS and step != "INT_PROFILE"]
    finished = max(_HAS_FINISHED.get(step, 1) for step in steps)
    exchanged = dict(each for pair in SIDE_PAIRS for each in (pair, pair[::-1]) if side.exchanges_sides)
    with writing_hdf5(path, stamp | driver[COUNTS].stamp, driver.runner, "Writing skeletons") as writer:
        write_provenance(writer, steps, driver.all_params, video.path)
        writer.create(files.PLATE_WORMS, units | {"has_finished": 2})
        for record in driver[COMPRESSED].blobs:
            writer.append_record((files.PLATE_WORMS,), record)
        trajectories = files.with_times(files.TRAJECTORIES, driver[VIDEO_INFO].has_late_times)
        writer.create(trajectories, units | {"ventral_side": side.name})
        writer.create(files.BLOB_FEATURES)
        for dataset in arrays:
            writer.create(dataset, {"has_finished": finished} if dataset.path == "skeleton" else {})
            if not partitions:  # as in Tierpsy, whose readers expect a row
                writer.append(dataset, np.full((1, *dataset.row_shape), np.nan))
        for record in driver[COMPRESSED].rows:
            writer.append_record((trajectories, files.BLOB_FEATURES, *arrays), record, exchanged)
        for name, anatomy in zip(SIDE_PAIRS[0], ("ventral", "dorsal"), strict=True) if exchanged else ():
            set_attributes(writer.file[name], {"description": f"The {anatomy} side, from the head."})
        _describe_recording(writer, driver)
        _write_switched(writer, driver)
        _write_index(writer, driver)
        if (track := driver[STAGE_ALIGNMENT]) and (stage_record := driver[MOVING_STAGE]):
            write_track(writer, track, stage_record, driver[TIMING].fps)
        if video.is_masked:
            with open_hdf5(video.path) as file:
                if EXPERIMENT_INFO in file:
                    file.copy(EXPERIMENT_INFO, writer.file)


def _describe_recording(writer: Hdf5Writer, driver: Driver) -> None:
    timing = driver[TIMING]
    rate = timing.fps if timing.has_rate and np.isfinite(timing.time).all() else 0.0
    clock = {CLOCK_RATE: rate, IS_RESAMPLED: timing.is_resampled, FIRST_FRAME: driver[VIDEO].first_frame}
    writer.write(TIMESTAMP_RAW, timing.raw, clock if rate or np.isnan(timing.time).all() else {})
    writer.write(TIMESTAMP_TIME, driver[TIMING].time)
    write_wells(writer, driver)
    write_lawn(writer, driver)


def _write_switched(writer: Hdf5Writer, driver: Driver) -> None:
    writer.file.require_group("intensity_analysis")
    bouts = driver[BOUTS].table[driver[BOUTS].is_worm][driver[SIGNS] != driver[SIGNS_BY_MOTION]]
    if len(bouts):
        writer.write(files.SWITCHED, bouts[["track", "first_frame", "last_frame"]].astype(files.SWITCHED.dtype))


def _write_index(writer: Hdf5Writer, driver: Driver) -> None:
    video, (of_rows, of_blobs) = driver[VIDEO], driver[COMPRESSED]
    field = FieldOfView(video.analysed, None if driver[MOVING_STAGE] else video.frame_shape, driver[TIMING].fps)
    pieces = [TrackDoubts(**record.read(TrackDoubts._fields)) for record in of_rows]
    tracks, places = gather(pieces, [record["doubts"] for record in of_blobs], field)
    writer.write(TRACK_INDEX, tracks)
    writer.write(REVIEW_PLACES, places)


MASKED: Stage[None] = Stage(
    "masked video",
    inputs=(UNIT_ATTRIBUTES, STAGE_TRACK, LAWN),
    params=("save_full_interval", *BACKGROUND_PARAMS),
    consumes=(Bulk(MASKING, CHUNKS),),
    output=Output(MASKED_SUFFIX, _write_masked, ("COMPRESS",)),
)
SUBSAMPLE: Stage[None] = Stage(
    "subsampled video",
    inputs=(MASKING,),
    steps=("VID_SUBSAMPLE",),
    output=Output(SUBSAMPLE_SUFFIX, _write_subsample, ("VID_SUBSAMPLE",)),
)
SKELETONS: Stage[None] = Stage(
    "skeletons",
    inputs=(UNIT_ATTRIBUTES, VENTRAL_SIDE, STAGE_ALIGNMENT, LAWN, COUNTS),
    params=("resampling_N", *BACKGROUND_PARAMS),
    steps=MEASURING,
    output=Output(SKELETONS_SUFFIX, _write_skeletons, SKELETON_STEPS),
)
INTENSITIES: Stage[None] = Stage(
    "intensities",
    inputs=(COUNTS,),
    params=PROFILE_PARAMS,
    steps=("INT_PROFILE",),
    output=Output(INTENSITIES_SUFFIX, _write_intensities, accompanies=SKELETONS),
)
