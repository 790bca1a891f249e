import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chunkworm.assays.chemotaxis.files.csv_writer import table_text
from chunkworm.assays.chemotaxis.files.field_files import read_field
from chunkworm.assays.chemotaxis.files.reader import read_plates
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import ChunkwormError

TABLE = "track_no,T,X,Y\n1,0,1.5,2.25\n1,0.5,-3,4\n2,7,5,6.125\n"
MULTI = "// Magnification: 0.05\n// Markpoints: 10,20;30,40\n>>1\n0\t1.5\t2.25\n0.5\t-3\t4\n>>2\n7\t5\t6.125\n"
VALUES = [[0, 0.5, 7], [1.5, -3, 5], [2.25, 4, 6.125]]
SAVINGS = {
    "clean": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Shift JIS title": lambda text: f"走化性の記録\n{text}".encode("shift_jis"),
    "title that names the columns": lambda text: f"Tracks: T, X and Y (café)\n\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n \t\n").encode(),
}


def read(folder, content, **given):
    path = folder / "plate é 1.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_plates(path, Settings(**given)))


def assert_is_clean(plates):
    [plate] = plates
    np.testing.assert_allclose(plate.tracks.values, VALUES)
    assert plate.tracks.bounds.tolist() == [0, 2, 3]


@pytest.mark.parametrize("text", [TABLE, MULTI], ids=["table", "multi"])
@pytest.mark.parametrize("saving", SAVINGS)
def test_files_read_alike_however_they_were_saved(tmp_path, text, saving):
    plates = read(tmp_path, SAVINGS[saving](text))
    assert_is_clean(plates)
    assert plates[0].warnings == []


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace(",", "   "),
        TABLE.replace(",", " , "),
        TABLE.replace("\n", ",\n"),
        '"","Y","X","T","Track"\n"a","2,25","1,5",0,1\n"b",4,−3,"0,5",1\n"c","6,125",5,7,2\n',
        "Worm ID;Time (ms);x [µm];Y_cm\nB;0;1.500,0;0,225\nA;7000;5000;0,6125\nB;500;-3000;0,4\n".encode("cp1252"),
        'track,T,X,Y,note\n,s,[um],mm,\n1,0,1 500,2.25,"two\nlines"\n1,0.5,-3000,4,5" dish\n2,7,5000,6.125,\n',
        "track,t (frames),x (px),y (px)\n10,14,50,61.25\n9,0,15,22.5\n9,1,-30,40\n",
    ],
)
def test_separators_decimal_marks_and_units_of_tables(tmp_path, text):
    assert_is_clean(read(tmp_path, text, microns_per_pixel=100, expected_fps=2))


@pytest.mark.parametrize(("separator", "mark"), [(" ", ","), ("\t", ","), (";", ","), (",", "."), (", ", ".")])
def test_separators_and_decimal_marks_of_the_multi_layout(tmp_path, separator, mark):
    plates = read(tmp_path, MULTI.replace(".", mark).replace("\t", separator).replace(">>2", ">>\n>>2 / the last"))
    assert_is_clean(plates)
    assert (plates[0].mm_per_pixel, plates[0].mark_pixels.tolist()) == (0.05, [[10, 20], [30, 40]])


def test_the_single_layout_adds_stage_and_screen(tmp_path):
    [plate] = read(tmp_path, "a worm\n\nTime\tScrX\tScrY\tStgX\tStgY\tArea\n0\t\t0.5 0.25 10 20 7\n1 0.1 0.2 11 21 7\n")
    np.testing.assert_allclose(plate.tracks.values, [[0, 1], [10.5, 11.1], [20.25, 21.2]])


def test_an_export_holds_several_plates(tmp_path):
    plates = read(tmp_path, "plate_no,track_no,T,X,Y,V\n2,3,0,5,6,NA\n1,1,0,1,2,NA\n1,2,0,3,4,NA\n")
    assert [(each.part, each.track_names, each.is_export) for each in plates] == [
        ("1", ["1", "2"], True),
        ("2", ["3"], True),
    ]


def test_disorder_repeats_and_gaps_are_mended_with_a_warning(tmp_path):
    plates = read(tmp_path, "track,T,X,Y\n1,0.5,-3,4\n1,0,1.5,2.25\n2,7,5,6.125\n2,7,5,6.125\n2,8,NA,\n")
    assert_is_clean(plates)
    missing, repeated, unsorted = plates[0].warnings
    assert "1.txt, line 6: left out" in missing and "line 5: left out" in repeated and "line 2: out of" in unsorted


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE + "\n1,0.5,9,9\n", "line 6: the time 0.5 is repeated from line 3"),
        ("T,X,Y\n0,1,1\n0,2,2\n", "line 3: .* column track_no"),
        (MULTI + "7 1 1\n", "line 8: the time 7 is repeated from line 7"),
        (TABLE + "2,8,abc,1\n", "line 5: X is 'abc'"),
        (TABLE + "2,8,inf,1\n", "line 5: X is 'inf'"),
        (TABLE + '2,8,"1,234",1\n', "line 5: .* decimal mark"),
        (TABLE + "2,8,1,5,2,5\n", "line 5: this row has 6 cells"),
        (TABLE + "2,8\n", "line 5: this row has 2 cells"),
        (TABLE + ",8,1,1\n", "line 5: this row names no track"),
        (TABLE + "Total,8,1,1\n", "line 5: this row sums up"),
        (TABLE + "2,1700000000,1,1\n", "line 5: T is 1700000000"),
        (MULTI + "8 1\n", "line 8: .* not a row"),
        ("0 1 2\n" + MULTI, "line 1: this row is in no track"),
        (MULTI.replace("30,40", "30"), "line 2: Markpoints"),
        (MULTI.replace("0.05", "0"), "line 1: Magnification"),
        ("T,X,X,Y\n0,1,2,3\n", "line 1: there are two columns X"),
        ("T,X (px),Y (px)\n0,1,2\n", "line 1: .* microns_per_pixel"),
        ("a,b,c\n0,1,2\n", "line 1: neither"),
        ("T,X,Y\n", "has no row"),
        ("\n", "is empty"),
        ("PNG\0\0\0\x01", "line 1: .* not a line of a text table"),
    ],
)
def test_faults_name_the_file_and_line(tmp_path, text, words):
    with pytest.raises(ChunkwormError, match=f"plate é 1.txt.*{words}"):
        read(tmp_path, text)


def test_field_files_have_rows_along_x(tmp_path):
    (tmp_path / "time10z3.txt").write_text("> a comment\n1,2,3,\n4,5,6,\n")
    (tmp_path / "TIME15Z3.TXT").write_text("1,5;2;3\r\n4;5;6\r\n", encoding="utf-16")
    given = {"concentration_dir": str(tmp_path), "timestart": 10, "timestep": 5, "z": 3}
    field = read_field(Settings(**given, time_n=1))
    assert field.frames.tolist() == [[[1, 2, 3], [4, 5, 6]], [[1.5, 2, 3], [4, 5, 6]]]
    with pytest.raises(ChunkwormError, match=r"no time20z3\.txt. Add it, or set time_n to 1"):
        read_field(Settings(**given))


def test_numbers_are_spelled_as_usual():
    values = [0, -0.0, 1, -12.5, 0.001, 1e-7, 123456789012, 1e15, 0.1 + 0.2, 0.99999999999999, np.nan]
    spelled = table_text({"x": np.array(values)}).decode().split()
    assert spelled == ["x", "0", "0", "1", "-12.5", "0.001", "1e-7", "123456789012", "1e15", "0.3", "1", "NA"]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_numbers_keep_twelve_digits(values):
    read_back = [float(line) for line in table_text({"x": np.array(values)}).split()[1:]]
    np.testing.assert_allclose(read_back, values, rtol=6e-12, atol=1e-290)
