"""Helpers that tests of several packages share."""

import contextlib
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import tables


def put_link(link, target):
    """Windows makes symbolic links only with a privilege. Wine 8 reports success, and makes none."""
    with contextlib.suppress(*[OSError] * (sys.platform == "win32")):
        link.symlink_to(target)
    if not link.is_symlink():
        pytest.skip("needs symbolic links")


_LARGE_BYTES = 1 << 28


def read_arrays(path):
    """Every array and table of an HDF5 file but the provenance, which names paths and commands."""
    with h5py.File(path, "r") as file:
        return {name: np.asarray(node[()]) for name, node in _datasets(file).items()}


def _datasets(file):
    names = []
    file.visit(names.append)
    nodes = {name: file[name] for name in names if not name.startswith("provenance_tracking")}
    return {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}


def assert_same_arrays(path, other_path, others=None):
    """`others` are the other file's arrays, if they have been read already."""
    arrays, others = read_arrays(path), others or read_arrays(other_path)
    assert arrays and arrays.keys() == others.keys(), arrays.keys() ^ others.keys()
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
    with tables.open_file(path) as theirs, h5py.File(path, "r") as file:
        leaves = {node._v_pathname: node for node in theirs.walk_nodes(classname="Leaf")}
        for name, node in _datasets(file).items():
            leaf = leaves.pop(f"/{name}")
            if node.ndim == 3 and node.nbytes > _LARGE_BYTES:  # a masked video would take gigabytes
                assert leaf.shape == node.shape and all(
                    leaf[i].tobytes() == node[i].tobytes() for i in range(len(node))
                )
            else:
                assert leaf.read().tobytes() == np.asarray(node[()]).tobytes()
            if names := node.dtype.names:
                assert pd.read_hdf(path, name).shape == (len(node), len(names))
        assert all(leaf.read() is not None for leaf in leaves.values())
