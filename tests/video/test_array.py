import pickle

import dask.array as da
import numpy as np
import pytest

from chunkworm.simulate import write_video
from chunkworm.video import dask_arrays, open_video, read_timestamps
from chunkworm.video.base import FrameRange
from chunkworm.video.ffmpeg.video import FfmpegVideo
from chunkworm.video.reader import open_reader
from tests.video.numbered import numbered_frames

FRAMES = numbered_frames()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_video(tmp_path_factory.mktemp("video") / "a.mp4", FRAMES, lossless=True, keyframe_interval=10)


@pytest.mark.parametrize("chunk_frames", [None, 7])
@pytest.mark.parametrize(
    "use",
    [
        lambda a: a[33],
        lambda a: a[-1, 3, 5],
        lambda a: a[::25],
        lambda a: a[50:3:-9, 4:9, ::2],
        lambda a: a[10:50][::13][1],
        lambda a: a[5:5],
        lambda a: a[[41, 2, 41]],
        lambda a: a[np.arange(60) % 17 == 0, :3],
        lambda a: a[..., 7],
        lambda a: a[None, 4],
        lambda a: a[3:6, [1, 5]],
        lambda a: (a.astype(float) - a[0]).max(axis=0),
        lambda a: a.copy()[2:4].sum(),
    ],
)
def test_it_behaves_as_an_array(path, chunk_frames, use):
    result, expected = use(open_video(path, chunk_frames=chunk_frames)), use(FRAMES)
    assert isinstance(result, da.Array) and (result.shape, result.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_array_equal(result.compute(), expected)


def test_assignment_pickling_and_persisting(path):
    video = open_video(str(path), chunk_frames=25)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(video))[31].compute(), FRAMES[31])
    np.testing.assert_array_equal(video.persist()[31].compute(), FRAMES[31])
    video[31] = 0
    assert not video[31].compute().any()
    with pytest.raises(IndexError):
        open_video(path)[60]


def test_a_slice_reads_only_what_it_needs(path, monkeypatch):
    video, ranges, original = open_video(path), [], FfmpegVideo.frames
    monkeypatch.setattr(FfmpegVideo, "frames", lambda self, *span: ranges.append(span) or original(self, *span))
    video[33].compute()
    video[::25].compute()
    video[41:48:3, 0].compute()
    assert ranges == [(33, 34), (0, 1), (25, 26), (50, 51), (41, 48)]


@pytest.mark.parametrize(("usual", "lengths"), [(25, (20, 20, 20)), (4, (10,) * 6), (2, (6, 4) * 6)])
def test_default_chunks_follow_keyframes(path, monkeypatch, usual, lengths):
    monkeypatch.setattr(dask_arrays, "CHUNK_BYTES", usual * FRAMES[0].size)
    assert open_video(path).chunks[0] == lengths


def test_lazy_blocks_reach_tasks_unread(path):
    def total(block):
        assert isinstance(block, FrameRange)
        return np.full((1, 1, 1), block.read().sum())

    frames = open_reader(path).blocks([0, 13, 60])
    totals = frames.map_blocks(total, chunks=(1, 1, 1), meta=np.empty((0, 0, 0), np.uint64)).compute()
    assert (frames.shape, totals.ravel().tolist()) == (FRAMES.shape, [FRAMES[:13].sum(), FRAMES[13:].sum()])
    with pytest.raises(ValueError, match="from 0 to 60"):
        open_reader(path).blocks([0, 13])


def test_timestamps(path):
    np.testing.assert_allclose(read_timestamps(path), np.arange(60) / 25)


def test_a_cut_off_recording_warns(tmp_path):
    path = write_video(tmp_path / "a.avi", FRAMES, codec="rawvideo")
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.warns(UserWarning, match="cut off"):
        assert len(open_video(path)) == 30
