"""Files whose chunks the HDF5 library never saw must be ordinary files to it."""

import dataclasses
from collections.abc import Callable
from itertools import pairwise
from types import SimpleNamespace

import h5py
import numpy as np
import psutil
import pytest

from chunkworm.core.errors import UsageError
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore
from chunkworm.formats import datasets, placing
from chunkworm.formats.atomic import partial_path
from chunkworm.formats.datasets import Dataset, array, pack_rows, transposed_bytes
from chunkworm.formats.hdf5_reader import read_rows
from chunkworm.formats.hdf5_writer import writing_hdf5
from tests.engine.clusters.loopback import Notes, loopback_client

CURVES = array("group/curves", "f4", (49, 2), "pixels", "Curves.")
FLAGS = array("flags", "u1", (), "", "Flags.")
TABLE = Dataset("table", np.dtype([("a", "<i4"), ("b", "<f8"), ("c", "S3")]), (), "", "A table.")


def rows_of(dataset, count):
    size = count * dataset.row_bytes
    return (
        np.random.default_rng(count)
        .integers(0, 9, size, np.uint8)
        .view(dataset.dtype)
        .reshape(count, *dataset.row_shape)
    )


def write(path, tables, cuts, runner=None):
    store = WorkStore(path.with_suffix(".store"))
    with writing_hdf5(path, runner=runner) as writer:
        for dataset in tables:
            writer.create(dataset, {f"note_{number}": "x" * 300 for number in range(9)})  # they displace the layout
        for key, (start, stop) in enumerate(pairwise(cuts)):
            store.write(key, {each.path: pack_rows(each, rows[start:stop], start) for each, rows in tables.items()})
            writer.append_record(tables, store.record(key))
    return path


def assert_holds(path, tables):
    with h5py.File(path) as file:
        for dataset, rows in tables.items():
            node = file[dataset.path]
            assert node[:].tobytes() == read_rows(node, 0, len(node)).tobytes() == rows.tobytes()
            assert node.id.get_num_chunks() == -(-len(rows) // dataset.chunk_rows)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(datasets, "CHUNK_BYTES", 64)
    monkeypatch.setattr(placing, "_ALIGNMENT", 4096)


@pytest.mark.parametrize("cuts", [[0, 0], [0, 1], [0, 1000], [0, 1, 1, 255, 256, 900, 1000], [0, 512, 1024]])
def test_pieces_cut_anywhere_make_the_same_datasets(tmp_path, cuts):
    tables = {each: rows_of(each, cuts[-1]) for each in (CURVES, FLAGS, TABLE)}
    assert_holds(write(tmp_path / "a.hdf5", tables, cuts), tables)


@pytest.mark.parametrize("count", [63, 64, 65, 4096, 4097, 9001])
def test_hdf5_reads_changes_and_extends_a_tree_of_any_depth(tmp_path, small_chunks, count):
    tables, rng = {each: rows_of(each, count) for each in (CURVES, FLAGS, TABLE)}, np.random.default_rng(count)
    path = write(tmp_path / "a.hdf5", tables, [0, *np.sort(rng.integers(0, count, 30)).tolist(), count])
    assert_holds(path, tables)
    with h5py.File(path, "r+") as file:
        file["added"] = np.arange(5000)
        for dataset, rows in tables.items():
            tables[dataset] = np.concatenate([rows[::-1], rows[:300]])
            file[dataset.path].resize(len(tables[dataset]), axis=0)
            file[dataset.path][:] = tables[dataset]
    assert_holds(path, tables)


@pytest.fixture(scope="module")
def client():
    with loopback_client(workers=2) as client:
        yield client


@dataclasses.dataclass(frozen=True)
class WatchedRunner(Runner):
    """Notes each task with its range, and leaves out those that the file system is to lose."""

    is_lost: Callable = lambda own: False
    tasks: list = dataclasses.field(default_factory=list)

    def for_each(self, label, task, ranges, sizes, unit):
        self.tasks.extend((task, own) for own in ranges)
        kept = [place for place, own in enumerate(ranges) if not self.is_lost(own)]
        super().for_each(label, task, ranges, sizes, unit, due=kept)


@pytest.fixture
def on_cluster(client, small_chunks, tmp_path):
    """Writes a file, checks it against the command's own, and gives the workers' ranges and what was said."""
    tables = {CURVES: rows_of(CURVES, 2000)}

    def write_file(is_lost=lambda own: False):
        expected = write(tmp_path / "expected.hdf5", tables, [0, 700, 2000]).read_bytes()
        runner = WatchedRunner(workers=2, reporter=Notes(), client=client, is_lost=is_lost)
        assert write(tmp_path / "a.hdf5", tables, [0, 700, 2000], runner).read_bytes() == expected
        return [own for _, own in runner.tasks], " ".join(runner.reporter.lines)

    return write_file


def test_workers_write_ranges_that_share_no_page(on_cluster):
    ranges, said = on_cluster()
    assert len(ranges) >= 4 and "writes it alone" not in said
    assert all(own.start + own.size == after.start and after.start % 4096 == 0 for own, after in pairwise(ranges))


@pytest.mark.parametrize(
    ("variable", "file_system", "is_shared"),
    [("Driver", "ext4", False), ("", "fuse.sshfs", False), ("", "CIFS", False), ("", "lustre", True)],
)
def test_the_command_writes_alone_where_sharing_a_file_is_unsafe(
    on_cluster, tmp_path, monkeypatch, variable, file_system, is_shared
):
    monkeypatch.setenv(placing.WRITER_VARIABLE, variable)
    mounts = [(tmp_path.resolve(), file_system), (tmp_path.anchor, "ext4")]
    partitions = [SimpleNamespace(mountpoint=str(folder), fstype=kind) for folder, kind in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda **_: partitions)
    assert bool(on_cluster()[0]) == is_shared


def test_a_range_that_the_file_system_loses_is_noticed_and_written_again(on_cluster):
    assert "loses data when several hosts write" in on_cluster(is_lost=lambda own: own.start % 4096 > 0)[1]


def test_a_straggler_leaves_a_later_try_alone(tmp_path, small_chunks):
    runner = WatchedRunner()
    write(tmp_path / "a.hdf5", {CURVES: rows_of(CURVES, 500)}, [0, 500], runner)
    straggler, own = runner.tasks[1]
    later = write(tmp_path / "b.hdf5", {CURVES: rows_of(CURVES, 501)}, [0, 501])
    later = later.rename(partial_path(tmp_path / "a.hdf5"))
    before = later.read_bytes()
    with pytest.raises(OSError, match="another run"):
        straggler(own)
    assert later.read_bytes() == before


def test_a_wrong_writer_is_named(monkeypatch):
    monkeypatch.setenv(placing.WRITER_VARIABLE, "both")
    with pytest.raises(UsageError, match="driver or workers"):
        placing.chosen_writer()


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 9), (9, 1), (2, 2), (3, 4), (4, 3), (50, 2), (4, 50), (8, 50), (50, 604)]
)
def test_bytes_are_transposed(shape):
    matrix = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert transposed_bytes(matrix).tobytes() == matrix.T.tobytes()
