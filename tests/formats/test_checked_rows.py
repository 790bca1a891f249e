import h5py
import numpy as np
import tables

from chunkworm.formats.hdf5_reader import gather_rows


def test_rows_in_any_order_from_a_pytables_array_with_checksums(tmp_path):
    values = np.random.default_rng(0).random((40_000, 3), "f4")
    with tables.open_file(tmp_path / "rows.hdf5", "w") as file:
        file.create_carray("/", "values", obj=values, filters=tables.Filters(5, shuffle=True, fletcher32=True))
    rows = np.array([39_999, 5, 5, 20_000, 6, 0])
    with h5py.File(tmp_path / "rows.hdf5") as file:
        np.testing.assert_array_equal(gather_rows(file["values"], rows), values[rows])
