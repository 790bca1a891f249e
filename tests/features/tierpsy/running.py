"""Running the feature steps, and reading all that they wrote."""

import tempfile
from pathlib import Path

import h5py
from chunkworm.features.tierpsy.stages.stage import PARTITION_ROWS, write_features

from chunkworm.core.params import Params
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore


def make_features(source, output=None, *, runner=None, partition_rows=PARTITION_ROWS, store=None, **params):
    output = output or source.with_name(source.name.replace("_skeletons", "_featuresN"))
    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        store = WorkStore(store or Path(folder))
        write_features(source, output, Params(**params), runner or Runner(), store, partition_rows=partition_rows)
    return output


def read_all(path):
    """Every array and table by its path, and the statistics by name under "stats"."""
    found = {}

    def keep(name, node):
        if isinstance(node, h5py.Dataset) and node.shape:
            found[name] = node[()]

    with h5py.File(path) as file:
        file.visititems(keep)
    found["stats"] = {row["name"].decode(): float(row["value"]) for row in found.get("features_stats", ())}
    return found


def features_of(source, **options):
    return read_all(make_features(source, **options))


def assert_same_bytes(first, second):
    assert first.keys() == second.keys()
    assert [name for name in first.keys() - {"stats"} if first[name].tobytes() != second[name].tobytes()] == []
