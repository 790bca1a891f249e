import zlib

import cv2
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from isal import isal_zlib

from chunkworm.formats.datasets import compress_chunk, pack_chunks
from chunkworm.formats.hdf5_writer import writing_hdf5
from chunkworm.tracking.files.layout import image_dataset
from chunkworm.tracking.files.masked_frames import compress_masked
from chunkworm.tracking.files.sparse_deflate import deflate_frames
from chunkworm.tracking.files.subsample import encode_small_frame
from chunkworm.tracking.masking.patches import cut_patches
from tests.support import assert_opens_with_pytables_and_pandas


def assert_inflates(frames, mask):
    streams = deflate_frames(cut_patches(frames, mask), mask.shape)
    for stream, frame in zip(streams, np.maximum(frames, 1) * mask, strict=True):
        assert zlib.decompress(stream) == isal_zlib.decompress(stream) == frame.tobytes()


@given(
    st.integers(0, 1000),
    st.sampled_from([(1, 1), (3, 2), (90, 701), (300, 256)]),
    st.sampled_from([0, 0.002, 0.5, 0.97, 1]),
    st.sampled_from([1, 3, 256]),
)
def test_any_masked_frames_inflate_to_themselves(seed, shape, share, levels):
    random = np.random.default_rng(seed)
    assert_inflates(random.integers(0, levels, (3, *shape), np.uint8), (random.random(shape) < share).astype(np.uint8))


def test_gaps_of_every_length():
    mask = np.zeros((600, 600), np.uint8)
    mask.flat[np.cumsum(np.arange(1, 800))] = 1
    assert_inflates(np.full((1, 600, 600), 255, np.uint8), mask)


def test_frames_unlike_the_one_that_set_the_code():
    random = np.random.default_rng(0)
    frames = random.integers(0, 256, (3, 700, 700), np.uint8)
    frames[1] = random.geometric(0.5, (700, 700))  # its rarest levels would get codes that are too long
    assert_inflates(frames, np.ones((700, 700), np.uint8))


@pytest.mark.parametrize("is_patterned", [False, True])
def test_chunks_are_about_as_small_as_isals_and_other_readers_take_them(tmp_path, is_patterned):
    shape, random = (1500, 1500), np.random.default_rng(0)
    frames = random.normal(150, 6, (4, *((1, 10) if is_patterned else (300, 1500)))).astype(np.uint8)
    frames = np.tile(frames, (1, 1500, 150) if is_patterned else (1, 5, 1))
    mask = np.zeros(shape, np.uint8)
    for centre in random.integers(0, 1500, (30, 2)).tolist():
        cv2.circle(mask, centre, 40, 1, cv2.FILLED)
    group, dataset = cut_patches(frames, mask), image_dataset("mask", shape)
    chunks = compress_masked(group, np.full(shape, 9, np.uint8))
    assert (chunks == deflate_frames(group, shape)) != is_patterned
    assert sum(map(len, chunks)) <= 1.03 * sum(len(compress_chunk(dataset, frame * mask)) for frame in frames)
    with writing_hdf5(tmp_path / "masked.hdf5") as writer:
        writer.create(dataset)
        writer.append_packed(dataset, pack_chunks(chunks))
    with h5py.File(tmp_path / "masked.hdf5") as file:
        np.testing.assert_array_equal(file["mask"], frames * mask)
    assert_opens_with_pytables_and_pandas(tmp_path / "masked.hdf5")


def test_a_small_frame_is_the_masked_one_shrunk_by_area():
    random = np.random.default_rng(0)
    frames, mask = random.integers(1, 256, (1, 103, 209), np.uint8), (random.random((103, 209)) < 0.7).astype(np.uint8)
    small = cv2.resize((frames[0] * mask)[:100, :205], (41, 20), interpolation=cv2.INTER_AREA)
    expected = cv2.imencode(".jpg", cv2.cvtColor(small, cv2.COLOR_GRAY2BGR), (cv2.IMWRITE_JPEG_QUALITY, 90))[1]
    assert encode_small_frame(*cut_patches(frames, mask).of_frame(0), mask.shape) == expected.tobytes()
