"""The assays through `export` and `summarize`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from chunkworm.assays.files.catalogue import ASSAYS
from tests.assays.plates import opened, sliding
from tests.features.analytic import add_wells
from tests.workflow.recordings import command

NEEDS = {
    "regions": ["--regions", "regions.json"],
    **{name: ["--stimuli", "times.csv"] for name in ("stimuli", "responses")},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("times.csv").write_text("start_s\n5\n15\n")
    shapes = [{"name": "=odour", "circle": [300, 200, 150]}, {"name": "control", "circle": [700, 700, 50]}]
    Path("regions.json").write_text(json.dumps({"regions": shapes}))
    tracks = [sliding((6, 0.1), (2, -0.2), (12, 0.1)), sliding((20, 0), start=(700, 700))]
    add_wells(opened(tmp_path, tracks).path, ["A1", "A2"])


def succeed(*arguments):
    done = command(*arguments)
    assert done.status == 0, done.err
    return done.out.splitlines()


def summary(assay, *flags):
    paths = succeed("summarize", ".", "--feature-type", assay, "--workers", 1, *NEEDS.get(assay, ()), *flags)
    return [pd.read_csv(path, comment="#") for path in paths[::2]], Path(paths[1]).read_text()


@pytest.mark.parametrize("assay", ASSAYS)
def test_every_assay_is_a_format_and_a_kind_of_summary_also_with_no_tracks(tmp_path, assay):
    opened(tmp_path, [], name="empty", dropped=range(1000, 1600))
    Path("times.csv").write_text("start_s\n0.1\n15\n")
    paths = succeed("export", ".", "-f", assay, *NEEDS.get(assay, ()))
    tables = succeed("export", ".", "-f", assay, "--parquet", *NEEDS.get(assay, ()))
    assert paths[0] == str(tmp_path / f"a_{assay}.csv") and len(paths) == 2 * len(tables) == 4 * len(
        ASSAYS[assay].tables
    )
    for csv, parquet in zip(paths[::2], tables, strict=True):
        described, text, typed = json.loads(Path(f"{csv}.json").read_text()), pd.read_csv(csv), pd.read_parquet(parquet)
        assert list(described["columns"]) == list(text) == list(typed) and len(text) == len(typed)
        assert list(described["thresholds"]) == list(ASSAYS[assay].thresholds)
    (plates,), notes = summary(assay)
    assert plates["file_id"].tolist() == [0, 0, 1] and "# THRESHOLDS," in notes
    if assay != "stimuli":
        assert summary(assay, "--summary-type", "trajectory")[0][0]["worm_index"].dropna().tolist() == [1, 2]


def test_windows_wells_and_filters():
    flags = "--time-windows", "0:10,10:end,0:7+5:10", "--time-units", "seconds", "--drop-bad-wells"
    early, late, union = summary("events", *flags)[0]
    assert early["reversal_rate"].tolist() == pytest.approx([3], rel=0.01) and late["reversal_count"].tolist() == [0]
    pd.testing.assert_frame_equal(early, union)
    (pooled,), _ = summary("responses", "--drop-bad-wells")
    assert (pooled["reversal_probability"][0], pooled["probability_slope"][0]) == (0.25, -0.5)
    (counts,), _ = summary("regions", "--set", "choice=control,=odour", "--filter-time-min", 100)
    assert counts["worms_all"].tolist() == [2, 0] and counts["'=odour_worms"][0] == pytest.approx(1)
    assert np.isnan(counts["choice_index"][1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("export", ".", "-f", "regions"), "Give --regions"),
        (("export", ".", "-f", "events", "--regions", "regions.json"), "does not apply"),
        (("export", ".", "-f", "states", "--set", "bin_s=soon"), "bin_s is 'soon'"),
        (("export", ".", "-f", "stimuli", "--stimuli", "times.csv", "-o", "times.csv", "--force"), "is an input"),
        (("summarize", ".", "--set", "bin_s=3"), "has none"),
        (("summarize", ".", "--feature-type", "states", "--stimuli", "times.csv"), "left out for states"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(arguments, words):
    before = sorted(Path().iterdir())
    done = command(*arguments)
    assert done.status == 2 and words in done.err and sorted(Path().iterdir()) == before
