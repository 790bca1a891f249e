"""Running the feature steps, and reading all that they wrote."""

import tempfile
from pathlib import Path

import h5py

from chunkworm.core.params import Params
from chunkworm.engine.execution import Execution, Given
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore
from chunkworm.features.stages import PARTITION_ROWS, SKELETONS_FILE, given_skeletons
from chunkworm.features.tierpsy.stages.output import FEATURES


def write_stage(stage, source, output, params, runner=None, partition_rows=None, store=None):
    given = {SKELETONS_FILE: given_skeletons(source)}
    if partition_rows:
        given[PARTITION_ROWS] = Given(partition_rows, str(partition_rows))
    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        execution = Execution(
            Params(**params), stage.steps, given, WorkStore(store or Path(folder)), runner or Runner()
        )
        execution.write({stage: (output, {})})
    return output


def make_features(source, output=None, *, runner=None, partition_rows=None, store=None, **params):
    output = output or source.with_name(source.name.replace("_skeletons", "_featuresN"))
    return write_stage(FEATURES, source, output, params, runner, partition_rows, store)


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
