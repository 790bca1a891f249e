import h5py
import numpy as np
import pytest

from chunkworm.report import rows as rows_module
from chunkworm.report.rows import FrameFinder
from chunkworm.tracking.tables import BLOB, TRAJECTORY


def tracked_file(path, starts, lengths):
    """Tiny chunks make a small file behave like a long one. Each skeleton holds its row's number."""
    rows = np.zeros(sum(lengths), TRAJECTORY)
    rows["worm_index_joined"] = np.repeat(3 * np.arange(len(lengths)) + 1, lengths)
    rows["frame_number"] = np.concatenate([start + np.arange(n) for start, n in zip(starts, lengths, strict=True)])
    rows["skeleton_id"], rows["has_skeleton"] = np.arange(len(rows)), 1
    blobs = np.zeros(len(rows), BLOB)
    for name in ("worm_index_joined", "frame_number"):
        blobs[name] = rows[name][np.argsort(rows["frame_number"], kind="stable")]
    file = h5py.File(path, "w")
    for name, data in (("trajectories_data", rows), ("plate_worms", blobs), ("skeleton", rows["skeleton_id"])):
        file.create_dataset(name, data=data, chunks=(16,))
    return file, rows


def mixed_tracks():
    random = np.random.default_rng(0)
    return np.sort(random.integers(0, 2000, 200)), random.integers(3, 120, 200)


@pytest.mark.parametrize("tracks", [([0], [20_000]), ([0] * 12, [1500] * 12), mixed_tracks()])
def test_a_frame_s_rows_are_found_in_few_reads(tmp_path, tracks):
    file, rows = tracked_file(tmp_path / "a.hdf5", *tracks)
    with file:
        finder = FrameFinder(file)
        for frame in (0, 700, 1499, rows["frame_number"].max(), 30_000):
            contents = finder.contents(finder.blobs_in(frame))
            wanted = rows[rows["frame_number"] == frame]
            assert contents.has_row.all() and not contents.is_unread.any()
            np.testing.assert_array_equal(contents.rows, wanted)
            assert [contents.skeletons[index] for index in range(len(wanted))] == wanted["skeleton_id"].tolist()


def test_blobs_past_the_limit_on_reading_are_marked_and_not_called_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(rows_module, "_READS_PER_FRAME", 20)
    file, _ = tracked_file(tmp_path / "a.hdf5", [0] * 100, [100] * 100)
    with file:
        finder = FrameFinder(file)
        contents = finder.contents(finder.blobs_in(50))
    assert 0 < contents.has_row.sum() < 30
    np.testing.assert_array_equal(contents.is_unread, ~contents.has_row)
