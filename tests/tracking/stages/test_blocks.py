from types import SimpleNamespace

import numpy as np
import pytest

from chunkworm import ChunkwormError
from chunkworm.tracking.stages.blocks import check_memory, plan_blocks

GB = 1 << 30


def video(frame_count, keyframe_interval, frame_shape=(2048, 2048)):
    seek_points = np.arange(0, frame_count, keyframe_interval)
    return SimpleNamespace(
        path="a.mp4", frame_count=frame_count, frame_shape=frame_shape, seek_points=seek_points, block_frames=None
    )


@pytest.mark.parametrize("keyframe_interval", [1, 49, 249, 250, 251, 10**6])
@pytest.mark.parametrize(("workers", "frame_shape"), [(2, (2048, 2048)), (256, (3036, 4024)), (8, (160, 160))])
def test_blocks_hold_whole_groups_and_decode_few_frames_twice(keyframe_interval, workers, frame_shape):
    bounds = plan_blocks(video(20_000, keyframe_interval, frame_shape), 25, workers, 2 * GB, None)
    assert (bounds[0], bounds[-1]) == (0, 20_000) and (np.diff(bounds) > 0).all() and not (bounds[:-1] % 25).any()
    assert (bounds[:-1] % keyframe_interval).sum() <= 0.1 * 20_000


def test_blocks_follow_the_frame_size_and_the_memory():
    def length(frame_shape, memory):
        return np.median(np.diff(plan_blocks(video(900_000, 1, frame_shape), 25, 2, memory, None)))

    assert length((512, 512), 2 * GB) > length((2048, 2048), 2 * GB) > length((2048, 2048), GB // 4)


def test_a_given_size_is_raised_to_whole_groups():
    assert plan_blocks(video(110, 50), 25, 2, GB, 30).tolist() == [0, 50, 100, 110]


def test_a_group_that_cannot_fit_is_refused_with_the_remedy():
    check_memory(video(1000, 1, (3036, 4024)), 25, GB)
    with pytest.raises(ChunkwormError, match="Lower compression_buff"):
        check_memory(video(1000, 1, (3036, 4024)), 500, GB)
