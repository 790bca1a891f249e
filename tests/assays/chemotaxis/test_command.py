import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import chunkworm
from chunkworm.assays.chemotaxis.files.params_file import load_settings
from chunkworm.assays.chemotaxis.points import LABELS, NUMBERS
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.stages import plates
from chunkworm.simulate.chemotaxis import Assay, simulate_crawl
from tests.workflow.recordings import command

GEOMETRICAL = {"gradient": "geometrical"}
MARKS = "/ Magnification: 0.1\n/ Markpoints: -600,0;0,0\n"  # the worms' peak, (0, 0), is the right plug
ROWS = ">>1\n0 1 2\n1 2 2\n"


def write_plate(path, seed=0):
    crawl = simulate_crawl(Assay(worm_count=6, seconds=250, radius=12, weathervane=10, pirouette=0.02, seed=seed))
    tracks = (">>\n" + "".join(f"{t} {x:.4f} {y:.4f}\n" for t, x, y in track.T) for track in crawl.tracks())
    path.write_text(MARKS + "".join(tracks) + ">>=one point\n5 1 1\n")
    return path


def put(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_salt_assay_from_files_to_plots(tmp_path):
    names = [write_plate(tmp_path / f"$plate_{seed}^$ 線虫.txt", seed).name for seed in (0, 1)]
    params = put(tmp_path / "assay.json", json.dumps({"files": names, "Concentration": "PLUG", "guage": 1}))
    out = tmp_path / "out"
    done = command("chemotaxis", "-p", params, "-o", out, "--set", "solver_cell=1.5")

    assert done.status == 0 and "nearest known name is gauge" in done.err
    points, tracks = pd.read_csv(out / "points.csv"), pd.read_csv(out / "tracks.csv")
    assert f"Points      {len(points):,}" in done.out and f"Pirouettes  {points['PirStart'].sum()}" in done.out
    assert points.groupby("track_no").size().tolist() == tracks["points"].tolist()
    assert tracks.iloc[-1][["plate_no", "track", "points"]].tolist() == [2, "'=one point", 1]
    assert points.iloc[-1][["X", "Y", "Dist"]].tolist() == pytest.approx([81, 51, 2**0.5])
    assert points["C"].between(55, 110).all() and (pd.read_csv(out / "chemotaxis_index.csv")["CI"] == 1).all()
    assert pd.read_csv(out / "indices.csv")["WVIndex"].iloc[-1] > 3
    record = json.loads((out / "chemotaxis_run.json").read_text())
    assert {*record["written"], "chemotaxis_run.json"} == contents(out).keys()
    pictures = [imread(path) for path in out.glob("*.png")]
    assert len(pictures) == 10 and all(picture.std() > 0.02 for picture in pictures)

    # The export is read back with its concentrations, and is not moved again.
    again = chunkworm.run_chemotaxis(out / "points.csv", tmp_path / "again", plots=False)
    pd.testing.assert_frame_equal(pd.read_csv(again["points.csv"]), points, rtol=1e-6, atol=1e-6)
    with pytest.raises(chunkworm.ChunkwormError, match="is an input"):
        chunkworm.run_chemotaxis(out / "points.csv", out)


def test_workers_change_no_byte_and_batches_no_result(tmp_path, monkeypatch):
    inputs = [write_plate(tmp_path / f"{seed}.txt", seed) for seed in range(3)]
    for name, workers in (("one", 1), ("three", 3), ("batches", 1)):
        if name == "batches":
            monkeypatch.setattr(plates, "POINTS_AT_ONCE", 200)
        chunkworm.run_chemotaxis(inputs, tmp_path / name, GEOMETRICAL, plots=False, workers=workers)
    assert contents(tmp_path / "one") == contents(tmp_path / "three")
    for path in (tmp_path / "one").glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(tmp_path / "batches" / path.name), rtol=1e-9)


def test_a_rerun_removes_only_its_own_stale_files_and_a_failure_changes_nothing(tmp_path):
    plate, out = put(tmp_path / "a.txt", MARKS + ROWS), tmp_path / "out"
    put(out / "notes.csv", "mine")
    chunkworm.run_chemotaxis(plate, out, {"plate_format": "12point", "concentration": "12point"}, plots=False)
    assert "weathervane_graph.csv" in contents(out)
    files = chunkworm.run_chemotaxis(plate, out, GEOMETRICAL, plots=False)
    before = contents(out)
    assert before.keys() == {*files, "notes.csv"} and "weathervane_graph.csv" not in before

    inputs = (plate, put(tmp_path / "b.txt", ROWS), tmp_path / "c.txt")
    done = command("chemotaxis", *inputs, "-o", out, "--set", "gradient=geometrical")
    assert done.status == 1 and contents(out) == before
    assert "b.txt, line 1: plate_format kunitomo needs 2 mark points" in done.err and "no file" in done.err


def test_a_single_point_gives_empty_summaries_and_plots(tmp_path):
    params = {"plate_format": "none", "concentration": "12point"}
    files = chunkworm.run_chemotaxis(put(tmp_path / "a.csv", "T,X,Y\n0,1,2\n"), tmp_path / "out", params)
    assert pd.read_csv(files["indices.csv"])["WVIndex"].isna().all() and files["tracks_plate1.png"].exists()
    assert pd.read_csv(files["points.csv"]).iloc[0][["V", "Dist", "PirRun"]].fillna("NA").tolist() == ["NA", "NA", "R"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"mark_points": [[0, 0], [2, 0]]}, [81, 50]),
        ({"mark_pixels": [[0, 0], [20, 0]], "microns_per_pixel": 100}, [81, 50]),
        ({"mark_points": {"A": [[0, 0], [4, 0]], "day 2/b.csv": [[0, 0], [6, 0]]}}, [49, 48]),
        ({"plate_format": "2spot", "mark_file": "named.tsv"}, [18.46, 20.46]),
        ({"plate_format": "2spot", "mark_file": "ordered.tsv"}, [20.46, 18.46]),
        ({"aligned": True}, [1, 1]),
    ],
)
def test_each_plate_gets_its_own_marks(tmp_path, given, expected):
    inputs = [put(tmp_path / "a.txt", MARKS + ">>\n0 1 2\n"), put(tmp_path / "day 2/b.csv", "T,X,Y\n0,1,2\n")]
    put(tmp_path / "named.tsv", "name;X1;Y1;X2;Y2\nb;0;0;0;2,5\na.txt;2;0;2;2,5\n")
    put(tmp_path / "ordered.tsv", "first plate\t0\t0\t0\t2.5\nsecond\t2\t0\t2\t2.5\n")
    params = put(tmp_path / "assay.json", json.dumps(GEOMETRICAL | given))
    files = chunkworm.run_chemotaxis(inputs, tmp_path / "out", params, plots=False)
    np.testing.assert_allclose(pd.read_csv(files["points.csv"])["X"], expected)


def test_a_plate_that_the_mark_file_lacks_takes_no_other_marks(tmp_path):
    inputs = [put(tmp_path / name, MARKS + ROWS) for name in ("a.txt", "b.txt")]
    params = {"plate_format": "2spot", "mark_file": put(tmp_path / "marks.tsv", "a 0 0 0 1\nc 0 0 0 1\n")}
    with pytest.raises(chunkworm.ChunkwormError, match=r"marks\.tsv has no row for b\.txt"):
        chunkworm.run_chemotaxis(inputs, tmp_path / "out", params)


@pytest.mark.parametrize(
    ("text", "setting", "status", "words"),
    [
        (MARKS + ROWS, "gradient=numerical", 2, "needs a concentration model"),
        (MARKS + ROWS, "concentration=input", 2, "columns C, dCdX and dCdY"),
        (MARKS.replace("-600", "0") + ROWS, "gauge=1", 1, "line 2: the first two marks are the same"),
        (MARKS.replace(";0,0", "") + ROWS, "gauge=1", 1, "line 2: plate_format kunitomo needs 2"),
        (MARKS.replace("Magnification", "Zoom") + ROWS, "gauge=1", 1, "Add a comment `/ Magnification"),
        (ROWS, "gauge=0", 2, "gauge is 0 but should be greater"),
        (ROWS, "gauge=true", 2, "cannot be true or false"),
        (ROWS, "gauge", 2, "has no value"),
        (ROWS, "tcrt=1", 2, "nearest known name is Tcrit"),
        (ROWS, "plate_format=round", 2, "should be 'kunitomo'"),
        (ROWS, "plate_format=1point", 2, "peakX"),
        (ROWS, "mark_points=[1, 2]", 2, "a list of points"),
        (ROWS, "curving_bins=0:1:0.3", 2, "the width divides the range"),
        (ROWS, 'sources=[{"x": 1, "y": 1}]', 2, "Source 1 of sources lacks 'time'"),
        (ROWS, 'sources=[{"x": 1, "y": 1, "time": 0}]', 2, "either an amount"),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(tmp_path, text, setting, status, words):
    flags = ("-o", tmp_path / "out", "--set", "gradient=geometrical", "--set", setting)
    done = command("chemotaxis", put(tmp_path / "a.txt", text), *flags)
    assert done.status == status and words in done.err and not (tmp_path / "out").exists()


def test_the_originals_other_names_are_known():
    settings = load_settings({"odordirection": "Midline", "MinMove": 1, "source": "odor"}, warn=pytest.fail)
    assert settings.odor_direction == "midline"


def test_the_manual_has_every_variable_and_every_parameter_with_its_default():
    manual = (Path(__file__).parents[3] / "docs/chemotaxis.md").read_text(encoding="utf-8")
    assert [name for name in (*NUMBERS, *LABELS, *Settings.model_fields) if f"`{name}`" not in manual] == []
    stated = {name: json.loads(text) for name, text in re.findall(r"^\| `(\w+)` \| `([^`]+)` \|", manual, re.MULTILINE)}
    defaults = Settings().model_dump(mode="json")
    assert len(stated) > 25 and stated == {name: defaults[name] for name in stated}
