import h5py
import numpy as np
import pytest

from chunkworm.viewer.chunks import CachedRows, ChunkCache

STORAGES = [
    {},
    {"chunks": 16, "compression": "gzip"},
    {"chunks": 16, "compression": "gzip", "shuffle": True},
    {"chunks": 16, "compression": "gzip", "shuffle": True, "fletcher32": True},
]


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(("dtype", "row_shape"), [(">f4", (5, 2)), ([("a", "i4"), ("b", "u1"), ("c", "f8")], ())])
def test_rows_are_those_that_h5py_reads(tmp_path, storage, dtype, row_shape):
    values = np.arange(70 * np.prod(row_shape, dtype=int)).reshape(70, *row_shape).astype(dtype)
    storage = storage | ({"chunks": (16, *row_shape)} if storage else {})
    numbers = np.array([69, 0, 17, 17, 40, 15, 90])
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        node = file.create_dataset("rows", (100, *row_shape), dtype, **storage)
        node[:70] = values  # the last chunks are never written
        file.flush()
        rows = CachedRows(node, ChunkCache())
        assert np.array_equal(rows.take(numbers), node[:][numbers])
        assert rows.take(numbers[:0]).shape == (0, *row_shape)
