"""SKE_FILT: tests of a skeleton's shape, and of its size against the recording's worms."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from chunkworm.core.params import Params, uses_detector
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.worm_or_not import medians_by_track

SIZE_MEASURES = ("skeleton_length", "contour_area", "width_midbody")
MIN_TRACK_SECONDS = 4
_EDGE_PIXELS = 1
_TRUSTED_SECONDS = 2
_USUAL_CHANGES = 5  # median deviations: over three standard deviations
_MIN_SAMPLE = 10
_MIN_SPREAD = 0.015  # sub-pixel sizes can agree more closely than any filter should ask
_KIN_SPREAD = 0.04  # a few worms may be far more alike than the others on their plate
_MOSTLY = 0.6
_MAX_STEPS = 50


def shape_flags(widths: np.ndarray, params: Params) -> np.ndarray:
    """The `Flag` bits of each width profile (n, points). Rows of NaN get none.

    Points are evenly spaced, so the area between two normals is in proportion to the widths summed between them.
    """
    neck = round(widths.shape[1] / 6)
    strips = widths[:, 1:].astype(float) + widths[:, :-1]
    head, tail, middle = strips[:, :neck].sum(axis=1), strips[:, -neck:].sum(axis=1), strips[:, neck:-neck].sum(axis=1)
    end_widths, limit = widths[:, [neck, -1 - neck]].astype(float), params.filt_max_width_ratio
    return (
        Flag.BULGE * (widths.max(axis=1) > limit * end_widths.min(axis=1))
        | Flag.UNEVEN_END_WIDTHS * (end_widths.max(axis=1) > limit * end_widths.min(axis=1))
        | Flag.UNEVEN_END_AREAS * (np.maximum(head, tail) > limit * np.minimum(head, tail))
        | Flag.HEAVY_MIDDLE * (middle > params.filt_max_area_ratio * (head + tail))
    )


def edge_flags(side1: np.ndarray, side2: np.ndarray, frame_shape: tuple[int, int]) -> np.ndarray:
    """Flag the worms whose sides reach the outermost pixels, since more of them may lie beyond."""
    outline = np.concatenate([side1, side2], axis=1)
    is_outside = (outline < _EDGE_PIXELS) | (outline > np.array(frame_shape[::-1]) - 1 - _EDGE_PIXELS)
    return Flag.CUT_BY_EDGE * is_outside.any(axis=(1, 2))


def region_flags(side1: np.ndarray, side2: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Likewise at the edge of the `area` that is analysed."""
    is_inner = ndimage.minimum_filter(area, 2 * math.ceil(_EDGE_PIXELS) + 3)
    outline = np.concatenate([side1, side2], axis=1)
    x, y = np.moveaxis(np.nan_to_num(outline).round().clip(0, np.subtract(area.shape[::-1], 1)).astype(int), 2, 0)
    return Flag.CUT_BY_EDGE * ((is_inner[y, x] == 0) & np.isfinite(outline[..., 0])).any(axis=1)


def length_flags(tracks: np.ndarray, lengths: np.ndarray, fps: float, params: Params) -> np.ndarray:
    """Flag lengths that depart from their track's, in rows sorted by track: a hidden tip, or a fibre taken for one.

    NaN lengths are left out. A track with few skeletons may be all wrong, so it must also be near `worm_length`.
    """
    _, track = np.unique(tracks, return_inverse=True)
    change = np.abs(lengths / medians_by_track(tracks, lengths)[track] - 1)
    usual_change = medians_by_track(tracks, change)[track]  # swimmers tilt, and so seem to stretch and shrink
    is_odd = change > np.clip(
        _USUAL_CHANGES * usual_change, params.filt_max_length_change, 3 * params.filt_max_length_change
    )
    if params.worm_length > 0 and (params.detector_length > 0 or not uses_detector(params)):
        is_brief = np.bincount(track, np.isfinite(lengths))[track] < _TRUSTED_SECONDS * fps
        is_odd |= is_brief & (
            np.abs(np.log(lengths / params.worm_length)) > np.log1p(4 * params.filt_max_length_change)
        )
    return Flag.ODD_LENGTH * is_odd


def defines_normal_size(spans: np.ndarray, survivors: np.ndarray, fps: float, params: Params) -> np.ndarray:
    """Mark the tracks that are clearly worms: long, moving and mostly well shaped. A lone track always is."""
    return (len(spans) == 1) | (
        (survivors >= params.filt_bad_seg_thresh * spans["frame_count"])
        & (survivors >= round(MIN_TRACK_SECONDS * fps))
        & (spans["extent"] > params.filt_min_displacement)
    )


class SizeModel(NamedTuple):
    """The centre and covariance of the `SIZE_MEASURES` of normal worms."""

    centre: np.ndarray
    covariance: np.ndarray

    def squared_distances(self, sizes: np.ndarray, spread: float = _MIN_SPREAD) -> np.ndarray:
        """`spread`, a share of each measure, is added to the model's own."""
        precision = np.linalg.inv(self.covariance + np.diag((spread * self.centre) ** 2 + 1e-9))
        offsets = sizes - self.centre
        return (offsets[:, :, None] * precision * offsets[:, None, :]).sum(axis=(1, 2))

    def is_outlier(self, sizes: np.ndarray, alpha: float, spread: float = _MIN_SPREAD) -> np.ndarray:
        """As in Tierpsy, it is the unsquared distance that meets the χ² quantile, which makes the test lenient."""
        return self.squared_distances(sizes, spread) > chdtri(len(self.centre), alpha) ** 2


def size_flags(
    tracks: np.ndarray, sizes: np.ndarray, is_shaped: np.ndarray, model: SizeModel, alpha: float
) -> np.ndarray:
    """Flag unusual sizes. A track that is mostly well shaped is probably one worm, and may differ more from the rest.

    The others are often two worms, which look like one large worm while they lie along each other.
    """
    _, track = np.unique(tracks, return_inverse=True)
    is_one_worm = (np.bincount(track, is_shaped) > _MOSTLY * np.bincount(track))[track]
    is_outlier = np.where(is_one_worm, model.is_outlier(sizes, alpha, _KIN_SPREAD), model.is_outlier(sizes, alpha))
    return Flag.UNUSUAL_SIZE * is_outlier


def fit_size_model(sizes: np.ndarray) -> SizeModel | None:
    """The reweighted minimum covariance determinant estimate, or None for too small a sample.

    It takes the concentration steps of Rousseeuw and Van Driessen (1999) from the coordinatewise median, and not from
    random subsets, so every run gives the same model.
    """
    if len(sizes) < _MIN_SAMPLE:
        return None
    sizes = sizes.astype(float)
    centre, freedom = np.median(sizes, axis=0), sizes.shape[1]

    def fit(subset: np.ndarray, inflation: float = 1) -> SizeModel:
        return SizeModel(sizes[subset].mean(axis=0), inflation * np.cov(sizes[subset].T))

    model = SizeModel(centre, np.diag(np.median(np.abs(sizes - centre), axis=0) ** 2))
    core = np.empty(0, int)
    for _ in range(_MAX_STEPS):
        nearest = np.sort(np.argsort(model.squared_distances(sizes), kind="stable")[: (len(sizes) + freedom + 1) // 2])
        if np.array_equal(nearest, core):
            break
        core, model = nearest, fit(nearest)
    # The inner half underestimates the spread; for normal data this factor restores it.
    model = fit(core, max(1, np.median(model.squared_distances(sizes)) / chdtri(freedom, 0.5)))
    return fit(model.squared_distances(sizes) <= chdtri(freedom, 0.025))
