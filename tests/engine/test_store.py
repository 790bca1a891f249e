import numpy as np
import zarr

from chunkworm.engine.store import STORE_FORMAT_VERSION, WorkStore

TABLE = np.zeros(30_000, [("id", "i4"), ("inner", [("flag", "u1")]), ("curve", "f4", (7, 2))])
TABLE["id"] = np.arange(len(TABLE))


def test_records_read_back_whole_or_by_rows(tmp_path):
    store = WorkStore(tmp_path / "work")
    store.write("a", {"none": np.empty((0, 3)), "table": TABLE})
    assert "a" in store and "b" not in store
    assert store.read("a")["none"].shape == (0, 3)
    np.testing.assert_array_equal(store.read("a")["table"], TABLE)
    np.testing.assert_array_equal(store.read_rows("a", "table", 8000, 20_000), TABLE[8000:20_000])
    record = zarr.open_array(store.path / "a")
    assert record.attrs["format_version"] == STORE_FORMAT_VERSION
    assert record[: TABLE.nbytes].tobytes() == TABLE.tobytes()


def test_a_record_that_lost_its_bytes_is_made_again(tmp_path):
    store = WorkStore(tmp_path / "work")
    store.write("a", {"x": np.arange(3)})
    (store.path / "a/c.0").write_bytes(b"")
    assert "a" not in store
    store.write("a", {"x": np.arange(4)})
    assert store.read("a")["x"].tolist() == [0, 1, 2, 3]


def test_a_finished_record_is_not_replaced(tmp_path):
    store = WorkStore(tmp_path / "work")
    store.write("a", {"x": np.arange(3)})
    store.write("a", {"x": np.arange(5)})
    assert store.read("a")["x"].tolist() == [0, 1, 2]


def test_taking_over_drops_other_sections_and_drafts(tmp_path):
    store = WorkStore(tmp_path / "work")
    for section in ("kept", "stale"):
        store.section(section).write("a", {"x": np.arange(3)})
    (store.path / "kept/.draft").mkdir()
    store.keep_only(["kept"])
    store.discarded.remove()
    assert {path.name for path in store.path.glob("*/*")} == {"a", "zarr.json"} and "a" in store.section("kept")


def test_a_list_is_stored_as_one_array(tmp_path):
    store, rows = WorkStore(tmp_path), np.arange(12, dtype=np.int32).reshape(6, 2)
    store.write("part", {"rows": [rows[:1], rows[:0], rows[1:]], "after": np.arange(3)})
    np.testing.assert_array_equal(store.read("part")["rows"], rows, strict=True)
    assert store.read_rows("part", "after").tolist() == [0, 1, 2]


def test_discarded_sections_are_gone_at_once_and_left_to_whoever_deletes_them(tmp_path):
    store = WorkStore(tmp_path)
    store.section("scan").write("part", {"rows": np.arange(3)})
    store.keep_only([])
    assert "part" not in store.section("scan") and list(store.discarded.path.glob("*/part"))
    store.discarded.remove()
    assert [path.name for path in tmp_path.iterdir()] == ["zarr.json"]
