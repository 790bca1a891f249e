"""Helpers that tests of several packages share."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import tables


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


def good_skeletons(path):
    """The good rows of a skeletons file, and their skeletons."""
    arrays = read_arrays(path)
    rows = arrays["trajectories_data"]
    rows = rows[rows["is_good_skel"] > 0]
    return rows, arrays["skeleton"][rows["skeleton_id"]]


def match_truth(path, truth):
    """Each good row, its nearest true worm, their mean point distance, and whether it starts at the tail."""
    rows, skeletons = good_skeletons(path)
    both_ways = np.stack([skeletons, skeletons[:, ::-1]])[:, :, None]
    distances = np.linalg.norm(both_ways - truth.skeleton[rows["frame_number"]], axis=-1).mean(axis=-1)
    worm = distances.min(axis=0).argmin(axis=1)
    distances = distances[:, np.arange(len(rows)), worm]
    return rows, worm, distances.min(axis=0), distances[1] < distances[0]


def assert_opens_with_pytables_and_pandas(path):
    with tables.open_file(path) as file:
        leaves = {node._v_pathname: node.read() for node in file.walk_nodes(classname="Leaf")}
    for name, array in read_arrays(path).items():
        assert leaves[f"/{name}"].tobytes() == array.tobytes()
        if array.dtype.names:
            assert pd.read_hdf(path, name).shape == (len(array), len(array.dtype.names))
