"""The layout of the masked video, the skeletons file and the intensities file."""

import json
from typing import Any

import numpy as np

from chunkworm.core.params import Params
from chunkworm.core.tables import Column
from chunkworm.formats.datasets import Dataset, array, table
from chunkworm.formats.nodes import BACKGROUND, FULL_DATA, MASK, PIXEL_SKELETONS, SEGMENTATION, SIDE1, SIDE2
from chunkworm.tracking.skeletons.intensity import map_shape
from chunkworm.tracking.tables import BLOB_COLUMNS, BLOB_FEATURE_COLUMNS, TRAJECTORY_COLUMNS
from chunkworm.video.timestamps import Timing

MEAN_INTENSITY = array("mean_intensity", "f4", (), "grey levels", "Mean of each frame before masking.")

PLATE_WORMS = table("plate_worms", BLOB_COLUMNS, "One row per blob, by frame.")
TRAJECTORIES = table("trajectories_data", TRAJECTORY_COLUMNS, "One row per track and frame, by track.")
BLOB_FEATURES = table("blob_features", BLOB_FEATURE_COLUMNS, "Shape and brightness of each row's blob.")
SWITCHED = table(
    "intensity_analysis/switched_head_tail",
    (
        Column("worm_index", "i4", "", "Track."),
        Column("ini_frame", "i4", "frames", "First frame of the stretch."),
        Column("last_frame", "i4", "frames", "Its last frame."),
    ),
    "Stretches in which intensity overruled motion on head and tail.",
)
VALID_TRAJECTORIES = table("trajectories_data_valid", TRAJECTORY_COLUMNS, "The rows that have an intensity profile.")


IMAGE_NODES = {
    MASK: ("grey levels", "Every frame; 0 means masked."),
    FULL_DATA: ("grey levels", "Unmasked frames, one every save_interval."),
    BACKGROUND: ("grey levels", "With background subtraction: the background, one every save_interval."),
    SEGMENTATION: ("", "With a segmenter or masks: 0 is the background, and worms that touch have different values."),
}


def with_times(rows: Dataset, are_late: bool) -> Dataset:
    """After a pause of days, Tierpsy's 32-bit timestamps no longer tell one frame from the next."""
    wide = (each._replace(dtype="f8") if each.name.startswith("timestamp") else each for each in rows.columns)
    return table(rows.path, tuple(wide), rows.meaning) if are_late else rows


def image_dataset(node: str, frame_shape: tuple[int, int]) -> Dataset:
    return Dataset(node, np.dtype("u1"), frame_shape, *IMAGE_NODES[node], is_image=True)


def background_attribute(params: Params) -> dict[str, bytes]:
    """Tierpsy's `bgnd_param`, which tells readers that thresholds apply to the frames less their background."""
    values = {
        "buff_size": params.mask_bgnd_buff_size,
        "frame_gap": params.mask_bgnd_frame_gap,
        "is_light_background": params.is_light_background,
    }
    return {"bgnd_param": json.dumps(values if params.is_full_bgnd_subtraction else {}).encode()}


def skeleton_datasets(params: Params) -> tuple[Dataset, ...]:
    """The arrays with one row per skeleton_id. Each is named like its field in a worm's record."""
    points = params.resampling_N
    return (
        array(PIXEL_SKELETONS, "f4", (points, 2), "pixels", "Centre line as x, y, evenly spaced from head to tail."),
        array(SIDE1, "f4", (points, 2), "pixels", "The side that runs clockwise on screen from the head."),
        array(SIDE2, "f4", (points, 2), "pixels", "The other side, also from the head."),
        array("contour_width", "f4", (points,), "pixels", "Distance between the sides at each skeleton point."),
        array("skeleton_length", "f4", (), "pixels", "Length of the centre line."),
        array("contour_side1_length", "f4", (), "pixels", "Length of side 1."),
        array("contour_side2_length", "f4", (), "pixels", "Length of side 2."),
        array("contour_area", "f4", (), "pixels²", "Area between the sides."),
        array("width_midbody", "f4", (), "pixels", "Median width of the middle third."),
    )


def intensity_datasets(params: Params) -> dict[str, Dataset]:
    """The arrays with one row per int_map_id, by their field in a worm's record."""
    shape = map_shape(params)
    meaning = "Median across the middle of the straightened worm, from head to tail."
    datasets = {"profile": array("straighten_worm_intensity_median", "f2", shape[:1], "grey levels", meaning)}
    if params.int_save_maps:
        meaning = "The straightened worm, along and across."
        datasets["map"] = array("straighten_worm_intensity", "f2", shape, "grey levels", meaning)
    return datasets


def unit_attributes(params: Params, timing: Timing) -> dict[str, Any]:
    """The attributes by which Tierpsy's files state their scale and rate."""
    has_scale = params.microns_per_pixel > 0
    return {
        "fps": timing.fps,
        "expected_fps": params.expected_fps if params.expected_fps > 0 else timing.fps,
        "time_units": "seconds" if timing.has_rate else "frames",
        "microns_per_pixel": params.microns_per_pixel if has_scale else 1.0,
        "xy_units": "micrometers" if has_scale else "pixels",
        "is_light_background": params.is_light_background,
    }
