import cv2
import numpy as np

from chunkworm.tracking.files.subsample import encode_small_frame
from chunkworm.tracking.masking.patches import cut_patches


def test_a_small_frame_is_the_masked_one_shrunk_by_area():
    random = np.random.default_rng(0)
    frames, mask = random.integers(1, 256, (1, 103, 209), np.uint8), (random.random((103, 209)) < 0.7).astype(np.uint8)
    small = cv2.resize((frames[0] * mask)[:100, :205], (41, 20), interpolation=cv2.INTER_AREA)
    expected = cv2.imencode(".jpg", cv2.cvtColor(small, cv2.COLOR_GRAY2BGR), (cv2.IMWRITE_JPEG_QUALITY, 90))[1]
    assert encode_small_frame(*cut_patches(frames, mask).of_frame(0), mask.shape) == expected.tobytes()
