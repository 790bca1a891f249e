"""The manual's examples run as they are written."""

import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from chunkworm import open_results
from chunkworm.assays.swimming.files import SUMMARY_COLUMNS, TRACK_COLUMNS
from tests.workflow.recordings import command, put_video

DOCS = Path(__file__).parents[1] / "docs"


def code_blocks(page):
    text = (DOCS / page).read_text(encoding="utf-8").replace("\\\n", " ")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S)


def run_line(line):
    done = command(*shlex.split(line, comments=True)[1:])
    assert done.status == 0, f"{line}\n{done.err}"
    return done.out + done.err


def run_examples(page):
    """Returns the names that the page's Python defines. The viewer would wait for Ctrl-C, and is left out."""
    names = {}
    for language, code in code_blocks(page):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "sh":
            for line in code.splitlines():
                if re.match("chunkworm (?!view)", line):
                    run_line(line)
        elif language == "console":
            line, *shown = code.removeprefix("$ ").splitlines()
            printed = run_line(line)
            steady = [each for each in shown if "too small" not in each]  # the count of specks follows the encoder
            assert [each for each in steady if each.partition("...")[0] not in printed] == []
    return names


@pytest.fixture(autouse=True)
def plate(tmp_path, monkeypatch):
    """Two rendered worms of 60 pixels, which crawl at a quarter of their length a second."""
    monkeypatch.chdir(put_video(tmp_path / "plate.mp4", frames=125).parent)


def test_a_first_analysis_finds_the_rendered_difference_and_then_comparing():
    run_examples("first-analysis.md")
    speeds = pd.read_excel("features.xlsx").groupby("strain")["speed_50th"].mean()
    assert speeds["mutant"] / speeds["control"] == pytest.approx(0.6, abs=0.05)
    assert pd.read_csv("comparison/tests.csv")["q"].min() < 0.05 and Path("trial/plate1_report.html").is_file()

    Path("plates.csv").write_text(next(code for language, code in code_blocks("comparing.md") if language == "csv"))
    names = run_examples("comparing.md")
    speed = names["found"].tests.set_index("feature").loc["speed_50th"]
    assert speed["effect"] / speed["control_mean"] == pytest.approx(-0.4, abs=0.05) and speed["p"] < 0.01
    assert names["speeds"]["unc"] / names["speeds"]["N2"] == pytest.approx(0.6, abs=0.08)
    assert names["found"].quality["flags"].tolist() == [""] * 6


def test_the_readme_then_the_pages_that_read_its_files():
    put_video(Path("experiment/RawVideos/plate.mp4"), frames=125)
    run_line("chunkworm params plate.mp4 -o rig.json")
    assert len(run_examples("../README.md")["tracks"]) == 250
    assert run_examples("output-files.md")["skeletons"].shape == (250, 49, 2)
    assert run_examples("inputs.md")["seconds"][-1] == pytest.approx(124 / 25)
    run_line("chunkworm export results -o other_tracker.wcon")
    assert run_examples("wcon.md")["track"].centroids.shape == (125, 2)


def test_python():
    matplotlib.use("agg")
    names = run_examples("python.md")
    pyplot.close("all")
    assert names["first_seconds"].shape == (50, 49, 2) and Path("kymograph.png").is_file()
    assert names["features"]["length"].median() == pytest.approx(600, rel=0.15)
    assert names["features"]["speed"].median() == pytest.approx(130, rel=0.3)


def test_dask():
    names = run_examples("dask.md")
    assert names["run"].counts.tracks == names["segmented"].counts.tracks == 2
    assert len(open_results("from_masks").worms) == 2
    assert names["speeds"].index.tolist() == [0, 1, 2, 3, 4] and names["speeds"][0] == pytest.approx(130, rel=0.3)
    assert names["mean_length"] == pytest.approx(600, rel=0.15)
    assert len(names["rows"]) == 250 and names["points"].shape == (250, 49, 2) and np.isfinite(names["points"]).all()


def test_swimming_then_exports():
    assert run_examples("swimming.md")["results"].swimming_summary()["tracks"].tolist() == [2]
    for path in Path("results").glob("*swimming*"):
        path.unlink()
    assert run_examples("exports.md")["points"].shape == (125, 2, 49, 2)


def test_every_swimming_column_is_described():
    page = (DOCS / "swimming.md").read_text(encoding="utf-8")
    assert [column.name for column in (*TRACK_COLUMNS, *SUMMARY_COLUMNS) if f"`{column.name}`" not in page] == []
