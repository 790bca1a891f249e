"""Patches come back from the store, and from the masked video's chunks, exactly as they were."""

import zlib

import cv2
import numpy as np
import pytest
from isal import isal_zlib

from chunkworm.tracking.masking.deflate import deflate_frames
from chunkworm.tracking.masking.packing import PackedPatches, Unpacker, pack_group, pack_patches, packed_pieces
from chunkworm.tracking.masking.patches import Patches, cut_patches, paste, pieces_to_join

SHAPE = (90, 700)


def random_group(rng):
    """Masked frames: from empty to full, and from flat to pure noise."""
    cells = rng.random((9, 70)) < rng.choice([0, 0.02, 0.3, 1])
    mask = cv2.resize(cells.view(np.uint8), SHAPE[::-1], interpolation=cv2.INTER_NEAREST)
    mask |= rng.random(SHAPE) < rng.choice([0, 0.2])
    noise = rng.normal(0, rng.choice([0, 0.3, 3, 200]), (rng.integers(1, 7), *SHAPE))
    frames = (rng.integers(0, 256) + noise).round().astype(int).astype(np.uint8) * mask
    return frames, cut_patches(frames, mask, floor=0)


def joined(kind, pieces):
    return kind(**{name: np.concatenate(arrays) for name, arrays in pieces.items()})


def image_of(patches, index):
    image = np.zeros(SHAPE, np.uint8)
    paste(*patches.of_frame(index), 0, 0, image, 0)
    return image


@pytest.mark.parametrize("seed", range(12))
def test_any_rows_of_any_frame_are_unpacked(seed):
    rng = np.random.default_rng(seed)
    stacks, groups = zip(*(random_group(rng) for _ in range(6)), strict=True)
    frames = np.concatenate(stacks)
    from_old_store = pack_patches(joined(Patches, pieces_to_join(groups)))
    for packed in (list(map(pack_group, groups)), from_old_store):
        unpacker, seen = Unpacker(joined(PackedPatches, packed_pieces(packed)), 200_000, 9), 0
        for number, first in enumerate(unpacker.first_frames):
            excerpt, (top, bottom) = unpacker.excerpt(number), np.sort(rng.integers(0, 91, 2)).tolist()
            for rows in (range(top, bottom), range(-5, 500)):
                patches = excerpt.fill(rows)
                images = np.array([image_of(patches, index) for index in range(len(patches.frames))])
                band = slice(max(0, rows.start), rows.stop)
                np.testing.assert_array_equal(images[:, band], frames[first : first + len(images), band])
            seen += len(images)
        assert seen == len(frames)


def test_pixels_that_do_not_change_take_half_a_bit():
    frames = np.random.default_rng(0).integers(0, 256, (1, 64, 64), np.uint8).repeat(21, axis=0)
    assert len(pack_group(cut_patches(frames, np.ones((64, 64), np.uint8))).packed) <= 64 * 64 * (1 + 21 / 16)


@pytest.mark.parametrize("seed", range(40))
def test_both_libraries_inflate_the_frames(seed):
    frames, patches = random_group(np.random.default_rng(seed))
    for stream, frame in zip(deflate_frames(patches, SHAPE), frames, strict=True):
        assert zlib.decompress(stream) == isal_zlib.decompress(stream) == frame.tobytes()


def test_a_frame_unlike_the_one_that_the_codes_were_made_for_still_fits():
    frames = np.full((3, *SHAPE), 7, np.uint8)
    frames[0] = np.random.default_rng(0).integers(8, 256, SHAPE)
    stream = next(deflate_frames(cut_patches(frames, np.ones(SHAPE, np.uint8)), SHAPE))
    assert zlib.decompress(stream) == frames[0].tobytes()
