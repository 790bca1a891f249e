import h5py
import numpy as np
import pytest

from chunkworm import ChunkwormError
from chunkworm.formats.datasets import array
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import writing_hdf5
from chunkworm.formats.versions import FORMAT_VERSION, FORMAT_VERSION_ATTRIBUTE

CURVES = array("curves", "f4", (49, 2), "pixels", "Curves.")
ROWS = np.random.default_rng(0).random((1000, 49, 2), np.float32)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "a.hdf5").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), writing_hdf5(path) as writer:
        writer.write(CURVES, ROWS)
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_a_file_from_a_later_format_is_refused(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        file.attrs[FORMAT_VERSION_ATTRIBUTE] = FORMAT_VERSION + 1
    with pytest.raises(ChunkwormError, match="Upgrade chunkworm"):
        open_hdf5(path)
