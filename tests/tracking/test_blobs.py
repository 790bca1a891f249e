import cv2
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chunkworm import ChunkwormError, Params
from chunkworm.core.geometry import signed_area
from chunkworm.tracking.blobs.binary import close, ellipse_offsets, median_within
from chunkworm.tracking.blobs.finding import component_threshold, find_blobs
from chunkworm.tracking.blobs.outlines import border_pixels, next_object, trace_object
from chunkworm.tracking.masking.patches import cut_patches


def speckles(seed):
    grey = np.zeros((64, 72), np.uint8)
    grey[12:-12, 12:-12] = np.random.default_rng(seed).integers(1, 256, (40, 48))
    return grey


@given(st.integers(0, 1000), st.integers(1, 255))
def test_median_threshold_is_opencvs(seed, level):
    grey = speckles(seed)
    np.testing.assert_array_equal(median_within(grey, level, 255), cv2.medianBlur(grey, 3) >= level)


@given(st.integers(0, 1000), st.sampled_from([(3, 1), (3, 3), (5, 1), (9, 1)]))
def test_closing_is_opencvs(seed, element):
    binary, (size, iterations) = (speckles(seed) > 235).astype(np.uint8), element
    ellipse = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))
    expected = cv2.morphologyEx(binary, cv2.MORPH_CLOSE, ellipse, iterations=iterations)
    np.testing.assert_array_equal(close(binary, ellipse_offsets(size), iterations), expected)


def test_an_even_closing_does_not_shift_an_object():
    binary = np.pad(np.ones((8, 8), np.uint8), 12)
    np.testing.assert_array_equal(close(binary, ellipse_offsets(10), 1), binary)


@given(st.integers(0, 1000), st.integers(100, 230))
def test_outlines_are_opencvs_outer_contours(seed, level):
    binary = (speckles(seed) > level).astype(np.uint8)
    contours, _ = cv2.findContours(binary, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    found, cracks = [], trace_object(binary, 0)
    while len(cracks):
        polygon = border_pixels(cracks, binary.shape[1])
        found.append((signed_area(polygon), sorted(polygon.tolist())))
        cracks = next_object(binary, cracks)
    assert sorted(found) == sorted((cv2.contourArea(c), sorted(c[:, 0].tolist())) for c in contours)


def test_the_threshold_lies_at_the_foot_of_the_background_peak():
    levels = np.arange(256)
    histogram = (50 * (levels > 60) * (levels < 180) + 9000 * np.exp(-0.5 * ((levels - 180) / 3) ** 2)).astype(np.int64)
    level = component_threshold(histogram, True, 1.0)
    assert 160 < level < 172
    assert component_threshold(histogram[::-1].copy(), False, 1.0) == 255 - level
    assert component_threshold(histogram, True, 1.05) == 1.05 * level
    assert 120 < component_threshold(histogram, True, 1.2) < level


@pytest.mark.parametrize("is_light", [True, False])
def test_bars_give_their_rectangles_sorted_by_frame_and_height(is_light):
    frames = np.full((2, 120, 160), 200, np.uint8)
    frames[:, 80:91, 20:71] = frames[1, 10:51, 100:109] = frames[1, 60:64, 140:144] = 60
    frames = frames if is_light else 255 - frames
    params = Params(is_light_background=is_light, worm_bw_thresh_factor=1.05 if is_light else 1)
    blobs, too_small = find_blobs(cut_patches(frames, np.ones((120, 160), np.uint8)), 7, params)
    assert too_small == 1
    assert blobs[["frame_number", "coord_x", "coord_y", "box_length", "box_width"]].tolist() == [
        (7, 45, 85, 50, 10),
        (8, 104, 30, 40, 8),
        (8, 45, 85, 50, 10),
    ]
    assert (blobs["bounding_box_xmin"][0], blobs["bounding_box_xmax"][0]) == (20, 71)


def test_a_component_may_hold_many_blobs():
    frame = np.full((1, 200, 200), 200, np.uint8)
    frame[0, 10:190, 10:190][np.logical_and.outer(*[np.arange(180) % 20 < 9] * 2)] = 60
    blobs, _ = find_blobs(cut_patches(frame, np.ones((200, 200), np.uint8)), 0, Params())
    assert len(blobs) == 81


def test_tierpsys_masked_frames_give_tierpsys_blobs(shared):
    folder = shared / "reference/stage_worm"
    with h5py.File(folder / "stage_worm.hdf5") as masked, h5py.File(folder / "stage_worm_skeletons.hdf5") as tracked:
        groups, expected = masked["mask"][:60].reshape(30, 2, 320, 400), tracked["plate_worms"][:60]
    params = Params(worm_bw_thresh_factor=1, traj_min_area=200)
    blobs = np.concatenate(
        [find_blobs(cut_patches(g, g.max(axis=0), floor=0), 2 * i, params)[0] for i, g in enumerate(groups)]
    )
    for name in set(expected.dtype.names) - {"worm_index_blob", "worm_index_joined"}:
        np.testing.assert_allclose(blobs[name], expected[name], rtol=1e-4, err_msg=name)


def test_more_blobs_than_the_limit_are_refused_with_the_remedy():
    frame = np.full((1, 2000, 2000), 200, np.uint8)
    frame[0][np.logical_and.outer(*[np.arange(2000) % 8 < 4] * 2)] = 60
    with pytest.raises(ChunkwormError, match="Raise thresh_C"):
        find_blobs(cut_patches(frame, np.ones((2000, 2000), np.uint8)), 0, Params(traj_min_area=1, strel_size=0))
