import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chunkworm import Params
from chunkworm.tracking.masking.mask import Masker
from chunkworm.tracking.masking.patches import Patches, cut_patches, paste, pieces_to_join

SHAPE = (150, 200)


def scene(*boxes, frames=1):
    images = np.full((frames, *SHAPE), 200, np.uint8)
    for x, y, width, height in boxes:
        images[:, y : y + height, x : x + width] = 80
    return images


def mask_of(frames, **values):
    masker = Masker(SHAPE, Params(**values))
    return masker.mask_frames(frames)[0], masker.objects


@pytest.mark.parametrize("is_light", [True, False])
def test_the_margin_is_three_dilations_wide(is_light):
    frames = scene((80, 70, 40, 10))
    mask, objects = mask_of(frames if is_light else 255 - frames, is_light_background=is_light)
    assert cv2.boundingRect(mask) == (80 - 12, 70 - 12, 40 + 24, 10 + 24)
    assert objects == {"kept": 1}


def test_a_group_keeps_everywhere_that_its_worm_went():
    mask, _ = mask_of(np.concatenate([scene((30, 30, 30, 8)), scene((130, 100, 30, 8))]))
    assert mask[34, 45] and mask[104, 145] and not mask[70, 100]


def test_dropped_objects_are_counted_by_reason():
    mask, objects = mask_of(scene((20, 20, 6, 6), (60, 60, 70, 12), (100, 110, 20, 8)), mask_max_area=400)
    assert objects == {"too_small": 1, "too_large": 1, "kept": 1}
    assert mask[114, 110] and not mask[23, 23] and not mask[66, 90]


@pytest.mark.parametrize("box", [(0, 60, 30, 8), (170, 60, 30, 8), (60, 0, 8, 30), (60, 120, 8, 30)])
def test_objects_at_any_edge_go_unless_asked_for(box):
    assert mask_of(scene(box))[1] == {"at_edge": 1}
    assert mask_of(scene(box), keep_border_data=True)[1] == {"kept": 1}


def test_a_dropped_rim_does_not_take_its_worms_along():
    frames = scene((85, 70, 30, 8))
    cv2.circle(frames[0], (100, 75), 72, 80, 6)
    mask, objects = mask_of(frames)
    assert objects == {"at_edge": 1, "kept": 1} and mask[74, 100]


def test_means_count_zero_as_one_and_the_frames_stay_unchanged():
    frames = np.random.default_rng(0).integers(0, 4, (3, *SHAPE), np.uint8)
    before = frames.copy()
    _, means = Masker(SHAPE, Params()).mask_frames(frames)
    np.testing.assert_allclose(means, np.maximum(frames, 1).mean(axis=(1, 2)))
    np.testing.assert_array_equal(frames, before)


@given(st.integers(0, 1000), st.sampled_from([0, 0.02, 0.5, 1]), st.integers(-20, 150), st.integers(-20, 150))
def test_any_crop_of_patches_equals_that_of_the_masked_frame(seed, share, left, top):
    random = np.random.default_rng(seed)
    frames = random.integers(0, 256, (2, 2, 180, 201), np.uint8)
    masks = (random.random((2, 180, 201)) < share).astype(np.uint8)
    pieces = pieces_to_join([cut_patches(group, mask) for group, mask in zip(frames, masks, strict=True)])
    patches = Patches(**{name: np.concatenate(each) for name, each in pieces.items()})
    crop = np.zeros((50, 70), np.uint8)
    paste(*patches.of_frame(3), left, top, crop, 0)
    padded = np.pad(np.maximum(frames[1, 1], 1) * masks[1], 100)
    np.testing.assert_array_equal(crop, padded[100 + top : 150 + top, 100 + left : 170 + left])


def floor_between(left, right):
    floors = np.zeros(SHAPE, np.uint8)
    floors[:, left:right] = 1
    return floors


@pytest.mark.parametrize("wall", [np.full(40, 20), np.full(40, 255), np.linspace(20, 200, 60)])
def test_walls_and_their_shadows_make_no_objects(wall):
    frames = scene((100, 70, 30, 8))
    frames[:, :, : len(wall)] = wall
    masker = Masker(SHAPE, Params(keep_border_data=True, thresh_C=10), floor_between(42, 200))
    assert cv2.boundingRect(masker.mask_frames(frames)[0]) == (88, 58, 54, 32)


@pytest.mark.parametrize(("keeps", "box"), [(False, (0, 0, 0, 0)), (True, (50, 58, 32, 32))])
def test_objects_that_reach_a_wall_go_unless_asked_for(keeps, box):
    masker = Masker(SHAPE, Params(keep_border_data=keeps), floor_between(50, 200))
    assert cv2.boundingRect(masker.mask_frames(scene((40, 70, 30, 8)))[0]) == box
