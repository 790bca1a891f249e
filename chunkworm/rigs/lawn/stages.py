"""FOOD_CNT: looks for the lawn in the first few of the frames that the masked video keeps unmasked."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params
from chunkworm.engine.fingerprints import file_setting
from chunkworm.engine.stage import Driver, Stage
from chunkworm.formats.hdf5_reader import find_dataset, open_hdf5, read_range
from chunkworm.formats.hdf5_writer import Hdf5Writer
from chunkworm.formats.nodes import FOOD_CONTOUR, FULL_DATA, MASK
from chunkworm.rigs.lawn.files import read_polygon
from chunkworm.rigs.lawn.finding import closed_polygon, find_lawn, polygon_fault
from chunkworm.rigs.moving_stage.stages.records import MOVING_STAGE
from chunkworm.rigs.wells.stages import WELLS
from chunkworm.tracking.stages.masking import MASKING
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.masked import is_unmasked
from chunkworm.video.stages import VIDEO

_MOST_FRAMES = 5
_GO_ON = "so there are no food features. If there is one, give its edge as food_polygon or food_polygon_file."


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


def _check_polygon(driver: Driver) -> None:
    polygon, (height, width) = driver[_POLYGON], driver[VIDEO].frame_shape
    if polygon is None or driver[MOVING_STAGE]:
        return
    if (polygon.max(axis=0) < 0).any() or (polygon.min(axis=0) > (width, height)).any():
        driver.reporter.warn(f"The lawn's polygon lies outside the {width}×{height} frame. Check that it is in pixels.")


def _obstacle(driver: Driver) -> str:
    """Why no lawn can be sought, as a clause, or ""."""
    if driver[MOVING_STAGE]:
        return "whose view moves with the stage"
    return "since one edge cannot serve several wells" if driver[WELLS] else ""


def _frames(driver: Driver) -> Iterator[np.ndarray]:
    """Those that the masked video keeps, whether or not this run writes it."""
    video, interval = driver[VIDEO], driver.params.save_full_interval
    if video.is_masked:
        yield from _stored_frames(video.path)
        return
    for index in _chosen(-(-video.frame_count // interval)):
        yield np.maximum(read_frames(video, [index * interval])[0], 1)


def _lawn(driver: Driver) -> np.ndarray | None:
    """The lawn's edge, or None and a warning that says why."""
    if (polygon := driver[_POLYGON]) is not None:
        return polygon
    name = driver[VIDEO].path.name
    if obstacle := _obstacle(driver):
        fault = f"No lawn is sought in {name}, {obstacle}"
    elif (first := next(frames := _frames(driver), None)) is None:
        fault = f"{name} has no unmasked frame in which to seek a lawn"
    elif (contour := find_lawn(itertools.chain([first], frames))) is None:
        fault = f"No lawn is found in {name}"
    else:
        return contour
    driver.reporter.warn(f"{fault}, {_GO_ON}")
    return None


def write_lawn(writer: Hdf5Writer, driver: Driver) -> None:
    if (edge := driver[LAWN]) is not None:
        origin = "found" if driver[_POLYGON] is None else "given"
        writer.write(FOOD_CONTOUR, edge, {"use_nn_food_cnt": False, "origin": origin})


def _chosen(count: int) -> range:
    """The first ones: later, the worms have eaten and trampled the edge."""
    return range(min(count, _MOST_FRAMES))


def _stored_frames(masked_file: Path) -> Iterator[np.ndarray]:
    with open_hdf5(masked_file) as file:
        mask, full = file[MASK], find_dataset(file, FULL_DATA)
        # The Gecko recorder has no /full_data, and leaves its first frame whole.
        node = full if full is not None and len(full) and full.shape[1:] == mask.shape[1:] else mask
        for index in _chosen(len(node)):
            frame = read_range(node, index, index + 1)[0]
            if frame.any() if node is full else is_unmasked(frame):
                yield frame


_POLYGON = Stage(
    "lawn polygon",
    params=("food_polygon", file_setting("food_polygon_file")),
    steps=("FOOD_CNT",),
    result=lambda driver: food_polygon(driver.params),
    otherwise=lambda _: None,
)
LAWN = Stage(
    "finding the lawn",
    inputs=(Stage("lawn in view", (_POLYGON, VIDEO, MOVING_STAGE), result=_check_polygon), MASKING),
    params=("save_full_interval",),
    steps=("FOOD_CNT",),
    result=_lawn,
    otherwise=lambda _: None,
)
