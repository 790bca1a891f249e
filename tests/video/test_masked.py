import h5py
import numpy as np
import pytest

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.reader import open_reader
from tests.video.numbered import assert_any_chunking_gives, numbered_frames, read_all

WHOLE = numbered_frames(20)
MASKED = WHOLE * (np.arange(48) < 20)[:, None]


def write(path, mask, attributes=(), **nodes):
    with h5py.File(path, "w") as file:
        file.create_dataset("mask", data=mask, chunks=(1, *mask.shape[1:]), compression="gzip").attrs.update(attributes)
        file.update(nodes)
    return path


def test_a_masked_file(tmp_path):
    times = {"timestamp/raw": np.arange(20) * 2, "timestamp/time": np.arange(20) / 5}
    video = open_reader(write(tmp_path / "a.hdf5", MASKED, {"expected_fps": 10, "xy_units": b"pixels"}, **times))
    assert_any_chunking_gives(video, MASKED)
    assert (video.is_masked, video.attributes) == (True, {"expected_fps": 10, "xy_units": "pixels"})
    assert (video.clock.raw[-1], video.clock.time[-1]) == (19, 3.8)  # steps are those of the times


def test_a_group_stored_twice_is_dropped_and_its_voided_times_recovered(tmp_path):
    metadata = np.array(np.arange(20) / 30).astype([("best_effort_timestamp_time", float)])
    nodes = {"timestamp/raw": np.full(25, np.nan), "timestamp/time": np.full(25, np.nan), "video_metadata": metadata}
    mask = np.concatenate([MASKED, MASKED[-5:]])
    video = open_reader(write(tmp_path / "a.hdf5", mask, mean_intensity=np.zeros(20), **nodes))
    assert_any_chunking_gives(video, MASKED)
    assert "last 5 twice" in video.warnings[0]
    np.testing.assert_array_equal(video.clock.raw, np.arange(20))


def test_frames_that_are_no_repeats_are_kept(tmp_path):
    assert open_reader(write(tmp_path / "a.hdf5", MASKED, mean_intensity=np.zeros(15))).frame_count == 20


def test_geckos_whole_frames_get_their_neighbours_mask(tmp_path):
    mask = MASKED.copy()
    mask[[0, 10, 19]] = WHOLE[[0, 10, 19]]
    video = open_reader(write(tmp_path / "a.hdf5", mask))
    assert video.is_masked
    assert_any_chunking_gives(video, MASKED)


def test_a_recorder_file_that_was_never_masked(tmp_path):
    video = open_reader(write(tmp_path / "a.hdf5", WHOLE))
    assert not video.is_masked
    assert_any_chunking_gives(video, WHOLE)


def test_a_damaged_frame_is_named(tmp_path):
    with h5py.File(path := write(tmp_path / "a.hdf5", MASKED), "r+") as file:
        file["mask"].id.write_direct_chunk((7, 0, 0), b"not deflate")
    with pytest.raises(ChunkwormError, match="at frame 7"):
        read_all(open_reader(path))


@pytest.mark.parametrize(("name", "count", "fps", "warnings"), [("closeup", 249, 10, 1), ("stage_worm", 749, 25, 0)])
def test_tierpsys_files(shared, name, count, fps, warnings):
    video = open_reader(path := shared / "reference" / name / f"{name}.hdf5")
    assert (video.frame_count, len(video.warnings), video.attributes["is_light_background"]) == (count, warnings, 1)
    np.testing.assert_allclose(video.clock.time, np.arange(count) / fps)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(video.frames(count - 40, count).read(), file["mask"][count - 40 : count])
