"""Files whose chunks the HDF5 library never saw must be ordinary files to it."""

from itertools import pairwise

import h5py
import numpy as np
import pytest

from chunkworm.core.errors import UsageError
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.store import WorkStore
from chunkworm.formats import datasets, placing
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


@pytest.fixture
def on_cluster(client, small_chunks, tmp_path, monkeypatch):
    """Writes a file, checks it against the command's own, and says who wrote which range, and what was said."""
    tables, written, real = {CURVES: rows_of(CURVES, 2000)}, [], placing._write_range

    def write_file(is_lost=lambda own: False):
        def watched(target, own):
            written.append((target.is_remote, own.start, own.size))
            if not (target.is_remote and is_lost(own)):
                real(target, own)

        expected = write(tmp_path / "expected.hdf5", tables, [0, 700, 2000]).read_bytes()
        monkeypatch.setattr(placing, "_write_range", watched)
        monkeypatch.setattr(watched, "__module__", placing.__name__)  # so that it is pickled by name
        monkeypatch.setattr(watched, "__qualname__", "_write_range")
        with open_runner(None, client, Notes()) as runner:
            assert write(tmp_path / "a.hdf5", tables, [0, 700, 2000], runner).read_bytes() == expected
        return sorted(written), " ".join(runner.reporter.lines)

    return write_file


def test_workers_write_ranges_that_share_no_page(on_cluster):
    written, _ = on_cluster()
    assert len(written) >= 4 and all(is_remote for is_remote, _, _ in written)
    assert all(
        start + size == following and following % 4096 == 0 for (_, start, size), (_, following, _) in pairwise(written)
    )


@pytest.mark.parametrize(("variable", "file_system"), [("Driver", "ext4"), ("", "fuse.sshfs"), ("", "cifs")])
def test_the_command_writes_alone_where_sharing_a_file_is_unsafe(on_cluster, monkeypatch, variable, file_system):
    monkeypatch.setenv(placing.WRITER_VARIABLE, variable)
    monkeypatch.setattr(placing, "_file_system", lambda path: file_system)
    assert not any(is_remote for is_remote, _, _ in on_cluster()[0])


def test_a_range_that_the_file_system_loses_is_noticed_and_written_again(on_cluster):
    assert "loses data when several hosts write" in on_cluster(is_lost=lambda own: own.start % 4096 > 0)[1]


def test_a_straggler_leaves_a_later_try_alone(tmp_path, small_chunks, monkeypatch):
    calls, real = [], placing._write_range
    monkeypatch.setattr(placing, "_write_range", lambda *call: (calls.append(call), real(*call)))
    write(tmp_path / "a.hdf5", {CURVES: rows_of(CURVES, 500)}, [0, 500])
    straggler = calls[1]
    later = write(tmp_path / "b.hdf5", {CURVES: rows_of(CURVES, 501)}, [0, 501]).rename(straggler[0].path)
    before = later.read_bytes()
    with pytest.raises(OSError, match="another run"):
        real(*straggler)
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
