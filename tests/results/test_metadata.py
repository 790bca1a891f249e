"""Sheets that say what was on each plate."""

import openpyxl
import pandas as pd
import pytest

from chunkworm.core.errors import UsageError
from chunkworm.engine.progress import Collector
from chunkworm.results.metadata import Metadata
from tests.workflow.recordings import command, put_tierpsy_files

PLATES = {"day1/a": [], "day2/a": [], "day2/Bé": [], "day2/wells": ["A1", "B2"]}


def described(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    said = Collector()
    return Metadata(tmp_path / "sheet.csv", ["day"]).table(PLATES, said), " ".join(said.warnings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_paths_patterns_and_wells(tmp_path, encoding):
    lines = ["File;Well;strain;dose", "day2/*;;N2;0", "D:\\x\\day1\\A.MP4;;unc;0,5", "bé;;egl;", "wells.avi;b02;daf;2"]
    table, said = described(tmp_path, "\r\n".join(lines), encoding)
    assert table["strain"].tolist() == ["unc", "N2", "egl", "N2", "daf"] and said == ""
    assert table["dose"].tolist() == [0.5, 0, 0, 0, 2] and table["day"].tolist() == ["day1", *["day2"] * 4]


def test_numbers_are_read_as_spreadsheets_write_them_and_names_stay(tmp_path):
    table, _ = described(tmp_path, "file,dose,clone\nday1/a,1E-05,3E5\nday2/*,#N/A,007\n")
    assert table["dose"].dropna().tolist() == [1e-5] and table["clone"][:2].tolist() == ["3E5", "007"]


def test_one_strain_in_several_spellings_is_one_group(tmp_path):
    table, said = described(tmp_path, "file,strain\nday1/a,unc\u00a09\nday2/a,UNC  9\nBé,unc 90\nwells,unc 9\n")
    assert table["strain"].tolist() == ["unc 9", "unc 9", "unc 90", "unc 9", "unc 9"]
    assert said.count("is taken to be 'unc 9'") == 2


def test_what_does_not_fit_is_named(tmp_path):
    table, said = described(tmp_path, "file,well,strain\na,,N2\nzz,,N2\nwells,A1,N2\n")
    assert table["strain"].tolist() == ["", "", "", "N2", ""]
    assert "line 2 (a) fits day1/a, day2/a" in said and "no recording or well fits line 3 (zz)" in said
    assert "no row for day1/a, day2/a, day2/Bé, day2/wells (B2)" in said


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("plate,strain\na,N2", "no column `file`"),
        ("file,strain\nBé,N2\nBé,unc", "Lines 2 and 3"),
        ("file\nz", "No row"),
    ],
)
def test_a_sheet_that_cannot_be_meant_is_refused(tmp_path, text, said):
    with pytest.raises(UsageError, match=said):
        described(tmp_path, text)


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_the_tidy_table_has_the_sheet_beside_the_features(tmp_path, ending):
    for name in "ab":
        put_tierpsy_files(tmp_path / "results", name, ["_featuresN.hdf5"])
    book = openpyxl.Workbook()
    for row in (("file", "strain", "day"), ("a", "@N2", 1), ("b", "unc", 20261224)):
        book.active.append(row)
    book.save(tmp_path / "sheet.xlsx")
    flags = "--tidy", "--metadata", tmp_path / "sheet.xlsx", "--keywords-include", "length", "--workers", 1
    path = tmp_path / f"out.{ending}"
    assert command("summarize", tmp_path / "results", *flags, "-o", path).status == 0
    table = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel}[ending](path)
    assert table["strain"].tolist() == ["'" * (ending == "csv") + "@N2", "unc"]
    assert table["day"].astype(str).tolist() == ["1", "20261224"]
    assert table["length_50th"].tolist() == pytest.approx([60, 60], rel=0.15)
