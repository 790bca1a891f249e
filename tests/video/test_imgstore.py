import cv2
import numpy as np
import pytest
import yaml

from chunkworm.core.errors import ChunkwormError
from chunkworm.simulate import write_video
from chunkworm.video.reader import open_reader
from tests.video.numbered import assert_any_chunking_gives, decode_in_sequence, numbered_frames, read_all

FRAMES = numbered_frames(25)
STEPS = np.delete(np.arange(27), [4, 10])


def write_store(folder, kind="mp4", frames=FRAMES, encoding=""):
    (folder / "metadata.yaml").write_text(yaml.safe_dump({"__store": {"chunksize": 10, "encoding": encoding}}))
    for chunk in range(3):
        part, name = slice(10 * chunk, 10 * chunk + 10), f"{chunk:06d}"
        index = {"frame_number": (STEPS[part] + 900).tolist(), "frame_time": (STEPS[part] / 25 + 1.6e9).tolist()}
        if kind == "png":
            (folder / name).mkdir()
            for number, frame in enumerate(frames[part]):
                cv2.imwrite(str(folder / name / f"{number:06d}.png"), frame)
            np.savez(folder / name / "index.npz", **index)
            continue
        write_video(folder / f"{name}.mp4", frames[part], lossless=True, keyframe_interval=4)
        if kind == "old":
            (folder / f"{name}.yaml").write_text(yaml.safe_dump(index))
        else:
            np.savez(folder / f"{name}.npz", **index)
    return folder / "metadata.yaml"


@pytest.mark.parametrize("kind", ["mp4", "old", "png"])
def test_frames_and_times(tmp_path, kind):
    for path in (write_store(tmp_path, kind), tmp_path):
        video = open_reader(path)
        assert (video.name, video.warnings) == ("metadata", ())
        assert_any_chunking_gives(video, FRAMES)
        np.testing.assert_array_equal(video.clock.raw, STEPS)
        np.testing.assert_allclose(video.clock.time, STEPS / 25, atol=1e-6)


@pytest.mark.parametrize(("kind", "lost"), [("mp4", "000002.npz"), ("png", "000002/index.npz")])
def test_a_crash_loses_the_last_chunk(tmp_path, kind, lost):
    path = write_store(tmp_path, kind)
    (tmp_path / lost).unlink()
    video = open_reader(path)
    assert_any_chunking_gives(video, FRAMES[:20])
    assert "at frame 20" in video.warnings[0]


def test_a_missing_index_or_chunk_in_the_middle(tmp_path):
    path = write_store(tmp_path)
    (tmp_path / "000001.npz").unlink()
    with pytest.raises(ChunkwormError, match=r"000001\.npz is missing"):
        open_reader(path)
    (tmp_path / "000001.mp4").unlink()
    video = open_reader(path)
    assert video.clock.raw[9:11].tolist() == [11, 22] and "000001" in video.warnings[0]


def test_a_bayer_mosaic_becomes_even_grey(tmp_path):
    mosaic = np.tile(np.array([[200, 100], [100, 50]], np.uint8), (25, 8, 8))
    frames = read_all(open_reader(write_store(tmp_path, frames=mosaic, encoding="cv_bayerbg")))
    assert np.unique(frames).tolist() == [round(0.299 * 200 + 0.587 * 100 + 0.114 * 50)]


def test_loopbios_own_sample(shared):
    folder = shared / "samples/imgstore"
    video = open_reader(folder / "metadata.yaml")
    expected = np.concatenate([decode_in_sequence(folder / f"00000{chunk}.mp4") for chunk in (0, 1)])
    np.testing.assert_array_equal(video.frames(90, 179).read(), expected[90:])
    np.testing.assert_array_equal(video.clock.time, np.arange(179))
