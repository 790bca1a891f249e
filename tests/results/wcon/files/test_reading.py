import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from chunkworm import ChunkwormError
from chunkworm.formats.wcon import read_tracks
from chunkworm.results.wcon.files import scanner
from chunkworm.results.wcon.files.parts import ALWAYS_ALLOWED_BYTES, find_parts
from chunkworm.results.wcon.files.units import Unit, parse_unit
from chunkworm.results.wcon.files.writer import json_elements
from tests.results.wcon.files.documents import UNITS, put_wcon, put_zip, record

POINT = {"id": "1", "t": [0], "x": [1], "y": [2]}


def read_one(path):
    (track,) = read_tracks(path)
    return track


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("mm", Unit(1e3, 1)),
        ("Mm", Unit(1e12, 1)),
        *((f"{micro}m", Unit(1, 1)) for micro in "u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}"),
        ("in/72", Unit(25_400 / 72, 1)),
        (" 0.04 * s", Unit(0.04, 0, 1)),
        ("min", Unit(60, 0, 1)),
        ("mm^2/cm", Unit(100, 1)),
        ("1", Unit(1)),
    ],
)
def test_units(text, unit):
    assert parse_unit(text) == pytest.approx(unit)


@pytest.mark.parametrize("text", ["MM", "millim", "mseconds", "mm/0", "mm mm", "mm*", "1e999*s", "Gm^9*" * 9 + "1"])
def test_what_is_no_unit(text):
    assert parse_unit(text) is None


def test_records_are_merged_sorted_scaled_and_put_head_first(tmp_path):
    data = [
        {"id": "a", "t": [2000, None], "x": [[1, 2], [0, 0]], "y": [[3, 4], [0, 0]], "head": ["R", "L"], "ox": [1, 0]},
        {"id": "b", "t": [0], "x": [5], "y": [None]},
        {"id": "a", "t": [1000, 0], "x": [[9, 9], None], "y": [[9, 9], None], "cx": [None, 7], "cy": [None, 8]},
        {"id": "a", "t": [1000], "x": [0, 1, 4], "y": [0, 0, 0]},
    ]
    a, b = read_tracks(put_wcon(tmp_path / "a.wcon", data, {"t": "ms", "x": "um", "y": "um", "ox": "mm"}))
    assert (a.name, a.times.tolist(), a.has_scale, a.has_clock) == ("a", [0, 1, 2], True, True)
    np.testing.assert_allclose(a.skeletons, [[[np.nan] * 2] * 2, [[0, 0], [4, 0]], [[1002, 4], [1001, 3]]])
    np.testing.assert_allclose(a.centroids, [[7, 8], [5 / 3, 0], [1001.5, 3.5]])
    assert b.skeletons is None and np.isnan(b.centroids).all()


def test_one_value_may_stand_for_all_times_and_a_record_may_have_none(tmp_path):
    lines = np.arange(12).reshape(3, 2, 2)
    data = [{"id": "1", "t": [], "x": [[7]], "y": [[]]}, record("1", [0, 1, 2], lines, head=["R"], ox=[10], oy=10)]
    np.testing.assert_array_equal(read_one(put_wcon(tmp_path / "a.wcon", data)).skeletons, lines[:, ::-1] + 10)


@pytest.mark.parametrize("window", [64, 101, 1000, 1 << 22])
@pytest.mark.parametrize("indent", [None, 1])
def test_the_window_changes_nothing(tmp_path, monkeypatch, window, indent):
    monkeypatch.setattr(scanner, "WINDOW_BYTES", window)
    skeletons, times = np.random.default_rng(0).integers(-99, 99, (1500, 2, 2)), np.arange(1500)
    custom = {'@"],\\': [{"é": "}{", "deep": [[list(range(50))]]}] * 9}
    data = [
        record("1", times[:1400], skeletons[:1400], head="R", **custom),
        *(record("1", times[[row]], skeletons[[row]], head=["R"]) for row in range(1400, 1500)),
    ]
    text = json.dumps({**custom, "data": data, "units": UNITS}, default=np.ndarray.tolist, indent=indent)
    (tmp_path / "a.wcon").write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(read_one(tmp_path / "a.wcon").skeletons, skeletons[:, ::-1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_as_editors_save_them(tmp_path, encoding):
    text = json.dumps({"units": UNITS | {"x": "µm"}, "data": POINT | {"id": "é"}}, ensure_ascii=False, indent=1)
    content = text.replace("\n", "\r\n").encode(encoding)
    (tmp_path / "A B.WCON").write_bytes(content)
    zipped = put_zip(tmp_path / "a.zip", {"day/é.WCON": content, "__MACOSX/day/._é.WCON": "?", "notes.txt": "?"})
    for track in map(read_one, (tmp_path / "A B.WCON", zipped)):
        assert (track.name, track.centroids.tolist()) == ("é", [[1, 2]])


def put_parts(folder):
    """Each links only to its neighbours, and has a unit of its own."""
    names = ["_9", "_10", "_11"]
    return [
        put_wcon(
            folder / f"run{name}.wcon",
            POINT | {"t": [index]},
            UNITS | {"x": f"{index + 1}*um"},
            files={"current": name, "prev": names[:index][-1:], "next": names[index + 1 :][:1]},
        )
        for index, name in enumerate(names)
    ]


def test_any_part_gives_the_whole_recording(tmp_path):
    parts = put_parts(tmp_path)
    for part in parts:
        assert find_parts(part) == parts
        assert read_one(part).centroids[:, 0].tolist() == [1, 2, 3]
    zipped = put_zip(tmp_path / "all.wcon.zip", {part.name: part.read_bytes() for part in parts})
    parts[2].unlink()
    assert read_one(zipped).centroids[:, 0].tolist() == [1, 2, 3]
    with pytest.raises(ChunkwormError, match=r"run_11\.wcon' is not beside it"):
        read_one(parts[0])


def test_links_do_not_leave_the_folder(tmp_path):
    put_wcon(tmp_path / "other.wcon", POINT)
    with pytest.raises(ChunkwormError, match="not beside it"):
        read_one(put_wcon(tmp_path / "in/a.wcon", POINT, files={"current": "a.wcon", "next": "../other.wcon"}))


@pytest.mark.parametrize(
    ("data", "units", "message"),
    [
        (POINT, None, "units name none for t"),
        (POINT, UNITS | {"x": "furlong"}, "furlong.* no known length"),
        (POINT, UNITS | {"t": "mm"}, "no known time"),
        (POINT, UNITS | {"y": "pixels"}, "mixes pixels"),
        ([3], UNITS, "not records"),
        ("text", UNITS, "not records"),
        ({"t": [0], "x": [0], "y": [0]}, UNITS, 'no "id"'),
        (POINT | {"t": [0, 1]}, UNITS, "x has 1 entries for 2 times"),
        (POINT | {"x": [[1, 2, 3]]}, UNITS, "x has 3 points and y 1"),
        (POINT | {"x": ["far"]}, UNITS, "x holds something"),
        (POINT | {"x": [[[1, 2]]]}, UNITS, "x holds something"),
        (POINT | {"x": [10**400]}, UNITS, "x holds something"),
        (POINT | {"head": "up"}, UNITS, "head is 'up'"),
    ],
)
def test_invalid_content_is_named(tmp_path, data, units, message):
    with pytest.raises(ChunkwormError, match=message):
        read_one(put_wcon(tmp_path / "a.wcon", data, units))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not WCON"),
        (b"t,x,y", "not WCON"),
        (b'{"data": []}', 'no "units"'),
        (b'{"data": [{"id": "1", "t": [1, 2', "ends in the middle"),
        (b'{"data": [\n{"id": "1", "t": [1,, 2]}]}', "Expecting value in line 2"),
        (b'{"data": []} {}', "Extra data"),
        (b'{"who": "Jos\xe9"}', "not UTF-8"),
        (b"PK\x03\x04 cut off", "damaged zip"),
        (b'{"@a": ' + b"[" * 64 + b"]" * 64 + b"}", "more than 64 deep"),
        (b'{"data": ' + b'[{"x":' * 1_000_000, "more than 64 deep"),
        (b'{"metadata": "' + b"a" * (1 << 22) + b'"}', "over 4 MiB"),
    ],
    ids=range(11),
)
def test_invalid_text_is_named(tmp_path, content, message):
    (tmp_path / "a.wcon").write_bytes(content)
    with pytest.raises(ChunkwormError, match=message):
        read_one(tmp_path / "a.wcon")


def test_nesting_up_to_the_limit_is_read(tmp_path):
    assert read_one(put_wcon(tmp_path / "a.wcon", POINT, metadata={"a": json.loads("[" * 62 + "]" * 62)})).name == "1"


def test_a_zip_that_expands_too_far_is_refused_unopened(tmp_path, monkeypatch):
    path = put_zip(
        tmp_path / "a.wcon.zip", {f"{part}.wcon": b" " * (ALWAYS_ALLOWED_BYTES // 8 + 1) for part in range(8)}
    )
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(ChunkwormError, match="over the limit of 200 times"):
        read_one(path)


def test_other_unusable_zips(tmp_path):
    text = put_wcon(tmp_path / "a.wcon", POINT).read_bytes()
    with pytest.raises(ChunkwormError, match=r"holds 0 \.wcon files"):
        read_one(put_zip(tmp_path / "a.zip", {"a.avi": "?"}))
    with pytest.raises(ChunkwormError, match="rare way"):
        read_one(put_zip(tmp_path / "b.zip", {"a.wcon": text}, zipfile.ZIP_BZIP2))
    path = put_zip(tmp_path / "c.zip", {"a.wcon": text}, zipfile.ZIP_STORED)
    path.write_bytes(path.read_bytes().replace(b"[2]", b"[3]"))
    with pytest.raises(ChunkwormError, match="damaged zip"):
        read_one(path)


@given(arrays(float, st.sampled_from([(7,), (3, 4)]), elements=st.floats(-1e9, 1e9) | st.floats()), st.integers(0, 6))
def test_numbers_are_written_as_json_would_round_them(values, decimals):
    written = np.array(json.loads(b"[%b]" % json_elements(values, decimals)[1:]), float)
    with np.errstate(over="ignore"):
        expected = np.where(np.abs(values) < 10.0 ** (18 - decimals), values.round(decimals), np.nan)
    np.testing.assert_allclose(written, expected, rtol=1e-15)
