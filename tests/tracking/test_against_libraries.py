"""The image kernels that are written for speed give the answers of scikit-image, OpenCV and NumPy."""

import cv2
import numpy as np
import pytest
from scipy import ndimage
from skimage import measure

from chunkworm import Params
from chunkworm.tracking.blobs.finding import find_blobs
from chunkworm.tracking.estimation.values import rows_of_blobs
from chunkworm.tracking.masking.components import label_runs
from chunkworm.tracking.masking.mask import _project
from chunkworm.tracking.masking.objects import paint_objects
from chunkworm.tracking.masking.patches import LEFT, Y, cut_patches, runs_of
from chunkworm.tracking.skeletons.worm_mask import outline_worms

PARAMS = Params(is_light_background=False, strel_size=1, worm_contrast=150)


@pytest.mark.parametrize("share", [0.1, 0.4, 0.6])
def test_regions_are_scikit_images(share):
    mask = (np.random.default_rng(0).random((90, 131)) < share).astype(np.uint8)
    runs = cut_patches(mask[None], mask).runs
    labels, count = measure.label(mask, connectivity=2, return_num=True)
    ours = label_runs(runs)
    assert len(set(zip(ours, labels[runs[:, Y], runs[:, LEFT]], strict=True))) == len(set(ours)) == count


@pytest.mark.parametrize("count", [1, 2, 5])
def test_projections_and_sums_are_numpys(count):
    frames = np.random.default_rng(count).integers(0, 256, (count, 300_001), np.uint8)
    raised, projection = np.maximum(frames, 1), np.empty(frames.shape[1], np.uint8)
    for is_minimum, expected in ((True, raised.min(axis=0)), (False, raised.max(axis=0))):
        assert np.array_equal(_project(frames, is_minimum, 1, projection), raised.sum(axis=1))
        assert np.array_equal(projection, expected)


@pytest.mark.parametrize("angle", [0, 25, 60, 110])
def test_blob_features_are_opencvs_and_scikit_images(angle):
    shape = cv2.ellipse(np.zeros((120, 128), np.uint8), (61, 58), (44, 17), angle, 0, 360, 1, cv2.FILLED)
    image = np.where(shape, np.random.default_rng(angle).integers(180, 230, shape.shape), 30).astype(np.uint8)
    patches = cut_patches(image[None], np.ones_like(image))
    (features,), _ = outline_worms(patches, 0, rows_of_blobs(find_blobs(patches, 0, PARAMS)[0]), PARAMS)
    cross = ndimage.generate_binary_structure(2, 1)
    inside = ndimage.binary_closing(ndimage.binary_closing(cv2.medianBlur(shape, 3), cross), cross, iterations=3)
    (contour,), _ = cv2.findContours(inside.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    (region,) = measure.regionprops(inside.astype(int), image)
    expected = {
        "area": cv2.contourArea(contour),
        "perimeter": cv2.arcLength(contour, True),
        "solidity": cv2.contourArea(contour) / cv2.contourArea(cv2.convexHull(contour)),
        "box_length": max(cv2.minAreaRect(contour)[1]),
        "intensity_mean": region.intensity_mean,
        "intensity_std": image[inside].std(),
        **{f"hu{index}": value for index, value in enumerate(cv2.HuMoments(cv2.moments(contour))[:2, 0])},
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("keeps_edge", [False, True])
@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.42, 0.6])
def test_mask_objects_are_opencvs(share, keeps_edge):
    image = (np.random.default_rng(0).random((90, 133)) < share).astype(np.uint8)
    outlines, nesting = cv2.findContours(image, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    expected, counts = np.zeros_like(image), [0] * 4
    for outline in (each for index, each in enumerate(outlines) if nesting[0, index, 3] < 0):
        area, is_at_edge = cv2.contourArea(outline), (outline <= 1).any() or (outline >= (131, 88)).any()
        verdict = [area < 2, area > 400, is_at_edge and not keeps_edge, True].index(True)
        counts[verdict] += 1
        if verdict == 3:
            cv2.drawContours(expected, [outline], 0, 1, cv2.FILLED)
    mask, spans = np.ones_like(image), np.array([[0, 0, 0]])
    found = paint_objects(runs_of(image), (2.0, 400.0), keeps_edge, np.empty((0, 0), np.uint8), spans, mask)
    assert found.tolist() == counts and np.array_equal(mask, np.pad(expected[1:-1, 1:-1], 1))
