"""The kernels for binary crops, against OpenCV on seeded random shapes."""

import cv2
import numpy as np
import pytest

from chunkworm.tracking.blobs.binary import close, ellipse_offsets
from chunkworm.tracking.blobs.outlines import border_pixels, fill_outline, is_alone, pixel_hull, trace_object

SHAPES = [(24, 24), (31, 40), (70, 136)]


def speckles(shape, seed):
    """Lone pixels, lines, holes and objects within holes, with an empty margin."""
    random, crop = np.random.default_rng(seed), np.zeros(shape, np.uint8)
    crop[8:-8, 8:-8] = (random.random(shape) < random.uniform(0.1, 0.7))[8:-8, 8:-8]
    return crop


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("size", "iterations"), [(1, 1), (3, 1), (3, 3), (5, 1), (7, 2)])
def test_closing_is_opencvs(shape, size, iterations):
    element = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))
    for seed in range(10):
        crop = speckles(shape, seed)
        expected = cv2.morphologyEx(crop, cv2.MORPH_CLOSE, element, iterations=iterations)
        np.testing.assert_array_equal(close(crop, ellipse_offsets(size), iterations), expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_objects_have_opencvs_insides_and_hulls(shape):
    for seed in range(20):
        crop = speckles(shape, seed)
        contours = cv2.findContours(crop, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
        for contour in sorted(contours, key=lambda each: each[0, 0, ::-1].tolist()):
            cracks, filled = trace_object(crop, 0), np.zeros_like(crop)
            fill_outline(filled, cracks, True)
            assert is_alone(filled, cracks)
            assert is_alone(crop, cracks) == np.array_equal(crop, filled)
            fill_outline(crop, cracks, False)
            np.testing.assert_array_equal(filled, cv2.drawContours(np.zeros_like(crop), [contour], 0, 1, cv2.FILLED))
            corners = pixel_hull(border_pixels(cracks, shape[1]))
            assert set(map(tuple, corners)) == set(map(tuple, cv2.convexHull(contour)[:, 0]))
        assert not crop.any()
