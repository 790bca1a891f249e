"""The nodes of Tierpsy's HDF5 files that several topics read or write."""

from chunkworm.formats.datasets import array

TIMESTAMP_RAW = array("timestamp/raw", "f8", (), "frames", "Time in steps of one frame; dropped frames leave holes.")
TIMESTAMP_TIME = array("timestamp/time", "f8", (), "s", "Time of each frame; NaN if the video gives none.")
FOOD_CONTOUR = array("food_cnt_coord", "f8", (2,), "pixels", "The lawn's edge as x, y. The last point is the first.")
MASK, FULL_DATA, BACKGROUND, SEGMENTATION = "mask", "full_data", "bgnd", "segmentation"
PIXEL_SKELETONS, SIDE1, SIDE2 = PIXEL_CURVES = "skeleton", "contour_side1", "contour_side2"
EXPERIMENT_INFO, XML_INFO = "experiment_info", "xml_info"
STAGE_GROUP = "stage_movement"
STAGE_VEC = array(f"{STAGE_GROUP}/stage_vec", "f8", (2,), "µm", "The stage's x, y in its own axes; NaN while moving.")
TRAJECTORIES, TIMESERIES, BLOB_FEATURES, WELLS = "trajectories_data", "timeseries_data", "blob_features", "fov_wells"

FLIP_SEAMS = "manual_flip_seams"
"""Track and frame, wherever a stretch that was flipped by hand starts, or has just ended."""
