"""Helpers that tests of several packages share."""

from pathlib import Path

import h5py
import numpy as np


def read_arrays(path):
    """Every array and table of an HDF5 file but the provenance, which names paths and commands."""
    arrays = {}

    def collect(name, node):
        if isinstance(node, h5py.Dataset) and not name.startswith("provenance_tracking"):
            arrays[name] = np.asarray(node[()])

    with h5py.File(path, "r") as file:
        file.visititems(collect)
    return arrays


def assert_same_arrays(path, other_path):
    arrays, others = read_arrays(path), read_arrays(other_path)
    assert arrays and arrays.keys() == others.keys()
    for name, array in arrays.items():
        assert (array.dtype, array.shape) == (others[name].dtype, others[name].shape), f"{path.name}/{name}"
        assert array.tobytes() == others[name].tobytes(), f"{path.name}/{name}"


def assert_same_outputs(folder, other_folder):
    """Both folders hold the same HDF5 files, with the same bytes in every array and table."""
    names, other_names = (sorted(path.name for path in Path(each).glob("*.hdf5")) for each in (folder, other_folder))
    assert names and names == other_names
    for name in names:
        assert_same_arrays(Path(folder) / name, Path(other_folder) / name)
