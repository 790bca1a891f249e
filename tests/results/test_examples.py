"""The examples in the manual's pages on Python, exports and swimming run as they are written."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from chunkworm.pipeline.swimming import SUMMARY_COLUMNS, TRACK_COLUMNS
from tests.pipeline.recordings import command, put_video

DOCS = Path(__file__).parents[2] / "docs"


def run_examples(page):
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.M | re.S)
    assert blocks
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page, "exec"), names)
        for line in code.splitlines() if language == "sh" else ():
            done = command(*shlex.split(line, comments=True)[1:])
            assert done.status == 0, f"{line}\n{done.err}"
    return names


@pytest.fixture(autouse=True)
def plate(tmp_path, monkeypatch):
    """Two rendered worms of 60 pixels, which crawl at a quarter of their length a second."""
    monkeypatch.chdir(put_video(tmp_path / "plate.mp4", frames=100).parent)


def test_python():
    matplotlib.use("agg")
    names = run_examples("python.md")
    pyplot.close("all")
    assert names["first_seconds"].shape == (50, 49, 2) and Path("kymograph.png").is_file()
    assert names["features"]["length"].median() == pytest.approx(600, rel=0.15)
    assert names["features"]["speed"].median() == pytest.approx(130, rel=0.3)


def test_swimming_then_exports():
    assert run_examples("swimming.md")["results"].swimming_summary()["tracks"].tolist() == [2]
    for path in Path("results").glob("*swimming*"):
        path.unlink()
    assert run_examples("exports.md")["points"].shape == (100, 2, 49, 2)


def test_every_swimming_column_is_described():
    page = (DOCS / "swimming.md").read_text(encoding="utf-8")
    assert [column.name for column in (*TRACK_COLUMNS, *SUMMARY_COLUMNS) if f"`{column.name}`" not in page] == []
