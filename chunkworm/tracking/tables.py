"""The columns of the tables that describe blobs and tracks."""

import enum

from chunkworm.core.tables import Column, record_dtype


class BlobRejection(enum.IntEnum):
    """Why a row of `/plate_worms` has none in `/trajectories_data`."""

    KEPT = 0
    TRACK_TOO_SHORT = 1
    NOT_THE_SINGLE_WORM = 2
    SHARED = 3
    """Several worms lie in it, fitted or followed by their course, and have a row each."""


class SkeletonSource(enum.IntEnum):
    """How a row's skeleton was obtained. The values are stored in files, so they never change."""

    NONE = 0
    OUTLINE = 1
    COIL = 2
    """Fitted to a worm that touches itself."""
    CONTACT = 3
    """Fitted to a worm that touches another."""
    OBSCURED = 4
    """Fitted where debris, an egg or a faint end spoils the outline."""
    DETECTOR = 5


FITTED_SOURCES = (SkeletonSource.COIL, SkeletonSource.CONTACT, SkeletonSource.OBSCURED)


BOX_X = Column("coord_x", "f4", "pixels", "Centre of the smallest enclosing rectangle: x, the column.")
BOX_Y = Column("coord_y", "f4", "pixels", "Centre of the smallest enclosing rectangle: y, the row.")
BOX_LENGTH = Column("box_length", "f4", "pixels", "Long side of that rectangle.")
BOX_WIDTH = Column("box_width", "f4", "pixels", "Short side of that rectangle.")
BOX_ANGLE = Column("angle", "f4", "degrees", "Direction, from -90 to 0, of one of that rectangle's sides.")
AREA = Column("area", "f4", "pixels²", "Area of the polygon through the centres of the border pixels.")

BLOB_COLUMNS = (
    Column("worm_index_blob", "i8", "", "Unbroken track, counted from 1 in order of appearance."),
    Column(
        "worm_index_joined", "i8", "", "Track in /trajectories_data, unless rejected; -1 if shared or not the worm."
    ),
    Column("frame_number", "i8", "frames", "Frame, counted from 0."),
    BOX_X,
    BOX_Y,
    BOX_LENGTH,
    BOX_WIDTH,
    BOX_ANGLE,
    AREA,
    Column("bounding_box_xmin", "f4", "pixels", "First column."),
    Column("bounding_box_xmax", "f4", "pixels", "One past the last column."),
    Column("bounding_box_ymin", "f4", "pixels", "First row."),
    Column("bounding_box_ymax", "f4", "pixels", "One past the last row."),
    Column("threshold", "f4", "grey levels", "Level that parts this blob from the background."),
    Column(
        "rejection",
        "u1",
        "",
        "0 kept, 1 track too short, 2 not the worm of single-worm mode, 3 shared by worms that have a row each.",
    ),
)
BLOB = record_dtype(BLOB_COLUMNS)

TRAJECTORY_COLUMNS = (
    Column("frame_number", "i4", "frames", "Frame, counted from 0."),
    Column("worm_index_joined", "i4", "", "Track."),
    Column("plate_worm_id", "i4", "", "Row of /plate_worms, or -1 in a filled gap."),
    Column("skeleton_id", "i4", "", "Row of /blob_features and of the skeleton arrays."),
    Column("coord_x", "f4", "pixels", "Smoothed centre: x, the column."),
    Column("coord_y", "f4", "pixels", "Smoothed centre: y, the row."),
    Column("threshold", "f4", "grey levels", "Running median of the blob's threshold."),
    Column("has_skeleton", "u1", "", "1 if a skeleton was found."),
    Column("roi_size", "f4", "pixels", "Side of the crop that holds the worm."),
    Column("area", "f4", "pixels²", "Running median of the blob's area."),
    Column("timestamp_raw", "f4", "frames", "The frame's /timestamp/raw."),
    Column("timestamp_time", "f4", "s", "The frame's /timestamp/time."),
    Column("is_good_skel", "u1", "", "1 if the skeleton passed the filters."),
    Column("skel_outliers_flag", "i8", "", "Bits that say why there is no good skeleton; 0 if there is one."),
    Column("int_map_id", "i8", "", "Row in the intensities file, or -1."),
    Column(
        "track_rejection",
        "u1",
        "",
        "0 for a worm; else 1 too small, 2 too large, 3 round, 4 too thin, 5 too faint, 6 seldom a whole worm.",
    ),
    Column(
        "skeleton_source",
        "u1",
        "",
        "0 no skeleton, 1 traced from the outline; fitted: 2 in a coil, 3 touching a worm, 4 with a spoilt outline; "
        "5 from the detector.",
    ),
    Column(
        "fit_error",
        "f4",
        "",
        "Of a fitted skeleton: the share of the worm's image left unexplained. Of a detected one: the doubt. Else -1.",
    ),
)
TRAJECTORY = record_dtype(TRAJECTORY_COLUMNS)

BLOB_FEATURE_COLUMNS = (
    BOX_X,
    BOX_Y,
    AREA,
    Column("perimeter", "f4", "pixels", "Length of that polygon."),
    BOX_LENGTH,
    BOX_WIDTH,
    Column("quirkiness", "f4", "", "√(1 - width² / length²) of the rectangle."),
    Column("compactness", "f4", "", "4π × area / perimeter²."),
    BOX_ANGLE._replace(name="box_orientation"),
    Column("solidity", "f4", "", "Area over the area of the convex hull."),
    Column("intensity_mean", "f4", "grey levels", "Mean of the enclosed pixels."),
    Column("intensity_std", "f4", "grey levels", "Their population standard deviation."),
    *(Column(f"hu{index}", "f4", "", f"Hu's moment invariant {index + 1}.") for index in range(7)),
)
BLOB_FEATURES = record_dtype(BLOB_FEATURE_COLUMNS)
