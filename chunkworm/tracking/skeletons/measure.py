"""Everything that is measured in a worm's pixels, as one record per trajectory row."""

import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.detection.measuring import is_coiled, measure_detections
from chunkworm.tracking.detection.worms import merit_of
from chunkworm.tracking.masking.patches import Patches
from chunkworm.tracking.skeletons.filters import edge_flags, shape_flags
from chunkworm.tracking.skeletons.intensity import straighten
from chunkworm.tracking.skeletons.midline import SIDE_PAIRS, Skeletons, skeletonize
from chunkworm.tracking.skeletons.worm_mask import edges_alone, outline_silhouettes, outline_worms
from chunkworm.tracking.tables import SkeletonSource

_DEEPER_EDGE = 0.2  # of worm_contrast
_SPECK_AREA, _SPECK_OUTLINE = 1 / 40, 1.2  # of worm_length squared, and of worm_length. A worm has 1/14 and 2.3
_REVERSED_BY_FLIP = ("skeleton", "contour_side1", "contour_side2", "contour_width", "profile")


def measure_worms(
    patches: Patches,
    first_frame: int,
    rows: np.ndarray,
    frame_shape: tuple[int, int],
    params: Params,
    contrast: Patches | None = None,
    boxes: np.ndarray | None = None,
    is_segmented: bool = False,
) -> np.ndarray:
    """Measure `TRAJECTORY` rows in patches that start at `first_frame`.

    The record has the `trajectory` row with its flags so far, `blob_features`, the fields of `Skeletons`, and the
    intensity `profile` and `map`. Skeletons start at either end. With `contrast`, the patches less their background,
    all but the intensities are measured in that. `boxes` are as for `outline_worms`. If `is_segmented`,
    `contrast` holds silhouettes, which give the outlines.
    """
    trajectory, rows = rows.copy(), rows.copy()
    rows["roi_size"] = np.minimum(rows["roi_size"], 2 * max(frame_shape))  # a larger crop would add only zeros
    seen, seen_params = patches, params
    if contrast is not None:
        seen, seen_params = contrast, params.model_copy(update={"is_light_background": False})
    if is_segmented:
        assert boxes is not None
        features, edges = outline_silhouettes(patches, seen, first_frame, rows, params, boxes)
    else:
        features, edges = outline_worms(seen, first_frame, rows, seen_params, boxes=boxes)
    skeletons, flags = skeletonize(edges, params)
    flags |= shape_flags(skeletons.contour_width, params)
    if not is_segmented:
        _retry(seen, first_frame, rows, boxes, seen_params, skeletons, flags, ~_are_specks(features, params))
    if params.filt_cut_by_edge:
        flags |= edge_flags(skeletons.contour_side1, skeletons.contour_side2, frame_shape)

    trajectory["skel_outliers_flag"], trajectory["skeleton_source"] = flags, SkeletonSource.OUTLINE
    trajectory["fit_error"] = -1
    return _with_intensities(patches, first_frame, trajectory, features, skeletons, params)


def measure_detected(
    patches: Patches, first_frame: int, rows: np.ndarray, detections: np.ndarray, params: Params
) -> np.ndarray:
    """Likewise from each row's detection."""
    rows, frames = rows.copy(), rows["frame_number"] - first_frame
    features, skeletons, rows["skel_outliers_flag"] = measure_detections(
        patches, frames, detections, params.resampling_N
    )
    coils, light = is_coiled(detections), params.light_level
    rows["skeleton_source"] = np.where(coils, SkeletonSource.COIL, SkeletonSource.DETECTOR)
    merits = merit_of(detections, light if params.is_light_background or light <= 0 else 255 - light, coils)
    rows["fit_error"] = np.where(detections["length"] > 0, 1 - merits, -1)
    return _with_intensities(patches, first_frame, rows, features, skeletons, params)


def _with_intensities(
    patches: Patches,
    first_frame: int,
    trajectory: np.ndarray,
    features: np.ndarray,
    skeletons: Skeletons,
    params: Params,
) -> np.ndarray:
    trajectory["has_skeleton"] = np.isfinite(skeletons.skeleton_length)
    trajectory["skeleton_source"] *= trajectory["has_skeleton"]
    frames = trajectory["frame_number"].astype(np.int64) - first_frame
    profiles, maps = straighten(patches, frames, skeletons.skeleton, skeletons.width_midbody, params)
    fields = {"trajectory": trajectory, "blob_features": features, **skeletons._asdict(), "profile": profiles}
    return _as_records(fields | ({"map": maps} if params.int_save_maps else {}))


def flip_worms(worms: np.ndarray, is_flipped: np.ndarray) -> None:
    """Exchange head and tail in the marked records. The sides swap too, so side 1 still runs clockwise."""
    rows = np.flatnonzero(is_flipped)
    for name in _REVERSED_BY_FLIP:
        points = _whole_points(worms[name])
        points[rows] = points[rows, ::-1]
    for one, other in SIDE_PAIRS:
        worms[one][rows], worms[other][rows] = worms[other][rows], worms[one][rows]
    if "map" in (worms.dtype.names or ()):
        worms["map"][rows] = worms["map"][rows][:, ::-1, ::-1]


def _whole_points(curves: np.ndarray) -> np.ndarray:
    """A view with one item for each point, which NumPy moves many times quicker than pairs."""
    return curves.view(np.result_type(curves, np.complex64))[..., 0] if curves.ndim == 3 else curves


def _are_specks(features: np.ndarray, params: Params) -> np.ndarray:
    """Eggs and dust, whose tracks will be rejected as too small whatever their skeletons."""
    length = max(0, params.worm_length)
    return (features["area"] < _SPECK_AREA * length**2) & (features["perimeter"] < _SPECK_OUTLINE * length)


def _retry(
    patches: Patches,
    first_frame: int,
    rows: np.ndarray,
    boxes: np.ndarray | None,
    params: Params,
    skeletons: Skeletons,
    flags: np.ndarray,
    is_wanted: np.ndarray,
) -> None:
    """Where the plain edge failed, keep the skeleton of another edge if that passes the shape tests.

    A mended edge serves pale bodies, whose plain one is ragged. An edge deeper in the body parts it from pale dirt and
    from its own blurred coils; that needs `worm_contrast`.
    """
    attempts = [(0.0, True)]
    if params.worm_contrast > 0:
        attempts.append((_DEEPER_EDGE * params.worm_contrast * (-1 if params.is_light_background else 1), False))
    for shift, is_edge_mended in attempts:
        failed = np.flatnonzero(flags * is_wanted)
        again = rows[failed]
        again["threshold"] += shift
        near = None if boxes is None else boxes[failed]
        edges = edges_alone(patches, first_frame, again, params, near, is_edge_mended)
        retried, new_flags = skeletonize(edges, params)
        passed = (new_flags | shape_flags(retried.contour_width, params)) == 0
        flags[failed[passed]] = 0
        for field, new_field in zip(skeletons, retried, strict=True):
            field[failed[passed]] = new_field[passed]


def _as_records(fields: dict[str, np.ndarray]) -> np.ndarray:
    dtype = np.dtype([(name, field.dtype, field.shape[1:]) for name, field in fields.items()])
    records = np.empty(len(fields["trajectory"]), dtype)
    for name, field in fields.items():
        records[name] = field
    return records
