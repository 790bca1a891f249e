"""From detections to what the rest of tracking knows: blobs, skeletons and blob features."""

import cv2
import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.tracking.blobs.features import outline_features
from chunkworm.tracking.detection.worms import POINTS, is_sure
from chunkworm.tracking.masking.patches import Patches, paste
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.midline import Skeletons, outlines_of, skeletons_from_midlines, spline_weights
from chunkworm.tracking.tables import BLOB, BLOB_FEATURES

_SHORTEST = 25  # pixels: the smallest among worms that are, on the whole, just long enough for skeletons


def skeletons_of(worms: np.ndarray, points: int) -> Skeletons:
    weights = spline_weights(points, POINTS)
    widths = (weights * worms["widths"][:, None]).sum(axis=2)
    widths = np.maximum(widths - 1, widths / 2)  # as in traced skeletons, sides lie half a pixel inside the edge
    widths[:, [0, -1]] = 0
    return skeletons_from_midlines(weights @ worms["line"], widths)


def blobs_of(worms: np.ndarray) -> np.ndarray:
    """Each has the outline of its worm alone, whatever that touches, and no threshold."""
    blobs, outlines = np.zeros(len(worms), BLOB), outlines_of(skeletons_of(worms, POINTS))
    features = outline_features(outlines)
    for name in ("coord_x", "coord_y", "box_length", "box_width"):
        blobs[name] = features[name]
    blobs["angle"], blobs["threshold"] = features["box_orientation"], np.nan
    blobs["area"] = np.round(2 * np.abs(features["area"])) / 2  # halves add up exactly, in any order
    for axis, name in enumerate("xy"):
        blobs[f"bounding_box_{name}min"] = np.floor(outlines[..., axis].min(axis=1)).clip(0)
        blobs[f"bounding_box_{name}max"] = np.floor(outlines[..., axis].max(axis=1)) + 1
    return blobs


def measure_detections(
    patches: Patches, frames: np.ndarray, worms: np.ndarray, points: int
) -> tuple[np.ndarray, Skeletons, np.ndarray]:
    """The blob features, skeletons and flags of detections in these frames of the patches. A length of 0 is a gap."""
    seen = np.flatnonzero(worms["length"] > 0)
    measured, features = skeletons_of(worms[seen], points), np.full(len(worms), np.nan, BLOB_FEATURES)
    outlines = outlines_of(measured)
    features[seen] = outline_features(outlines)
    for row, outline in zip(seen.tolist(), outlines, strict=True):
        features["intensity_mean"][row], features["intensity_std"][row] = _intensity(patches, frames[row], outline)
    skeletons = Skeletons._make(np.full((len(worms), *each.shape[1:]), np.nan, np.float32) for each in measured)
    for field, values in zip(skeletons, measured, strict=True):
        field[seen] = values
    verdicts = {Flag.NO_OBJECT: worms["length"] == 0, Flag.CUT_BY_EDGE: worms["is_cut"]}
    verdicts[Flag.DOUBTFUL_DETECTION] = ~is_sure(worms)
    verdicts[Flag.OUTLINE_TOO_SHORT] = worms["length"] < _SHORTEST
    return features, skeletons, np.select(list(verdicts.values()), list(verdicts))


def is_coiled(worms: np.ndarray) -> np.ndarray:
    """Whether each touches itself."""
    apart = np.abs(np.subtract.outer(np.arange(POINTS), np.arange(POINTS))) > POINTS // 3
    gaps = vector_lengths(worms["line"][:, :, None] - worms["line"][:, None])
    return (apart & (2 * gaps < worms["widths"][:, :, None] + worms["widths"][:, None])).any(axis=(1, 2))


def _intensity(patches: Patches, frame: int, outline: np.ndarray) -> tuple[float, float]:
    corners = outline.round().astype(np.int32)
    left, top, width, height = cv2.boundingRect(corners)
    grey, inside = np.zeros((2, height, width), np.uint8)
    paste(*patches.of_frame(frame), left, top, grey, 0)
    cv2.fillPoly(inside, [corners], (1,), offset=(-left, -top))
    mean, spread = cv2.meanStdDev(grey, mask=inside & (grey > 0))
    return mean.item(), spread.item()
