"""The assays' pages run as they are written, on one rendered plate whose behaviour is scripted."""

import re
from pathlib import Path

import av
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from benchmarks.scripted import SPEED, stimulated_frames
from chunkworm.assays.settings import Thresholds
from chunkworm.simulate import Plate, write_video
from chunkworm.simulate.worms import follow_script
from tests.test_examples import DOCS, code_blocks, run_examples

PLATE = Plate(frame_shape=(240, 320), frame_count=300, fps=10, worm_count=4, worm_length=60, debris_count=0)
ONSETS, RESPONDERS = np.array([40, 120, 200]), [4, 2, 1]


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    """Fewer worms reverse after each flash, and the last one sleeps for the last 10 s. The first page makes the run."""
    folder, velocities = tmp_path_factory.mktemp("pages"), np.full((PLATE.frame_count, PLATE.worm_count), SPEED)
    for onset, count in zip(ONSETS, RESPONDERS, strict=True):
        velocities[onset + 5 : onset + 20, :count] = -SPEED
    velocities[200:, -1] = 0
    truth, _ = follow_script(PLATE, velocities, velocities == 0)
    write_video(folder / "plate.mp4", stimulated_frames(PLATE, truth, ONSETS, ONSETS[:0]), fps=PLATE.fps)
    return folder, truth.skeleton.mean(axis=2)


@pytest.fixture(autouse=True)
def centres(rendered, monkeypatch):
    """The true ones: (frames, worms, 2)."""
    monkeypatch.chdir(rendered[0])
    matplotlib.use("agg")
    yield rendered[1]
    pyplot.close("all")


def by_bin(values):
    return values.reshape(3, -1).mean(axis=1)


def pictures(name):
    with av.open(name) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)], np.int16)


def test_what_the_assays_share():
    assert run_examples("assays.md")["shares"]["start_s"].tolist() == [10, 20]
    assert len(pd.read_parquet("results/plate_states_shares.parquet")) == 3
    windows = sorted(Path("results").glob("features_summary_events_*"))
    assert [pd.read_csv(path, comment="#")["reversal_count"].item() for path in windows] == [6, 1]


def test_events():
    names = run_examples("events.md")
    assert sorted(names["reversals"]["start_s"]) == pytest.approx(np.repeat(ONSETS + 5, RESPONDERS) / 10, abs=0.3)
    assert names["rates"]["reversal_rate"].item() == pytest.approx(7 / 2, rel=0.05)


def test_stimuli():
    names = run_examples("stimuli.md")
    assert names["stimuli"][["kind", "start_s", "duration_s"]].values.tolist() == [["light", s, 1] for s in (4, 12, 20)]
    assert names["responses"]["responders"].tolist() == RESPONDERS
    assert names["aligned"]["length"].median() == pytest.approx(600, rel=0.15)


def test_regions(centres):
    Path("spots.csv").write_text(dict(code_blocks("regions.md"))["csv"])
    names = run_examples("regions.md")
    odour, control = (by_bin(np.linalg.norm(centres - (x, 120), axis=2) < 70) for x in (80, 240))
    assert names["counts"]["worms"].tolist() == pytest.approx(4 * np.c_[odour, control].ravel(), abs=0.1)
    assert names["index"]["choice_index"].tolist() == pytest.approx(odour - control, abs=0.05)
    assert names["quadrants"]["worms"].tolist() == pytest.approx([1] * 12, abs=0.1)


def test_states():
    shares = run_examples("states.md")["shares"]
    assert shares["quiescent_share"].tolist() == pytest.approx([0, 0, 0.25], abs=0.03)
    assert shares["roaming_share"].tolist() == pytest.approx([1, 1, 0.75], abs=0.03)


def test_social(centres):
    names = run_examples("social.md")
    nearest = np.sort(np.linalg.norm(centres[:, :, None] - centres[:, None], axis=3))[..., 1]
    assert names["summary"]["nearest_distance"].tolist() == pytest.approx(10 * by_bin(nearest), rel=0.03)
    assert names["contacts"].empty


def test_movies():
    run_examples("movies.md")
    assert pictures("overview.mp4").shape == (300 // 10, 240, 320, 3)

    cropped = pictures("response.mp4")
    assert cropped.shape == (14, 4 * 120, 4 * 160, 3)
    is_framed = (cropped[:, -1, :, 2] - cropped[:, -1, :, 0]).mean(axis=1) > 100
    assert np.flatnonzero(is_framed).tolist() == list(range(2, 12))

    followed = pictures("one_worm.mp4")
    side = followed.shape[1]
    assert followed.shape == (10, side, side, 3) and side == pytest.approx(720, rel=0.15)
    for picture in followed[[0, -1]]:
        outline = np.argwhere(np.ptp(picture, axis=2) > 60)
        middle = outline[np.abs(outline - side / 2).max(axis=1) < 0.3 * side]
        assert len(middle) > 1000 and middle.mean(axis=0) == pytest.approx([side / 2] * 2, abs=0.08 * side)

    assert np.ptp(plain := pictures("plain.mp4")[0], axis=2).max() < 8 and plain.max() < 250


def test_every_threshold_is_described_with_its_default():
    pages = ("assays", "events", "stimuli", "regions", "states", "social")
    text = " ".join((DOCS / f"{page}.md").read_text(encoding="utf-8") for page in pages)
    assert [name for name in Thresholds.model_fields if f"`{name}`" not in text] == []
    stated = {name: float(value) for name, value in re.findall(r"`(\w+)`\s\(([\d.]+)", text)}
    assert stated == {name: value for name, value in Thresholds() if not isinstance(value, str | bool)}
