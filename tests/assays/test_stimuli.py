import h5py
import numpy as np
import openpyxl
import pytest

from chunkworm import ChunkwormError
from chunkworm.assays.settings import Thresholds
from chunkworm.assays.stimuli.files.stimuli import given_stimuli
from chunkworm.assays.stimuli.finding import find_pulses
from tests.assays.plates import FPS, crawling, opened, sliding


def lit(*pulses, frames=2000, noise=0.05):
    means = 100 + np.random.default_rng(0).normal(0, noise, frames) + np.linspace(0, 8, frames)
    for start, stop, size in pulses:
        means[start:stop] += size
    return means


@pytest.mark.parametrize(
    ("pulses", "expected", "lone"),
    [
        ([], [], 0),
        ([(100, 350, 5), (900, 901, 60)], [(100, 350, 1), (900, 901, 1)], 0),
        ([(100, 200, -3), (700, 800, -3)], [(100, 200, 1), (700, 800, 1)], 0),
        ([(100 + 10 * n, 103 + 10 * n, 9) for n in range(5)], [(100, 143, 5)], 0),
        ([(0, 50, 5), (500, 600, 5), (1200, 1300, 5)], [(500, 600, 1), (1200, 1300, 1)], 1),
        ([(300, 2000, 20), (500, 600, 5)], [(500, 600, 1)], 1),
        ([(100, 201, 3), (101, 200, 4)], [(100, 200, 1)], 0),
    ],
    ids=["drift", "long and brief", "dark", "train", "starts lit", "lamp changed", "within an exposure"],
)
def test_light_pulses(pulses, expected, lone):
    found, lone_steps = find_pulses(np.arange(2000), lit(*pulses), FPS, Thresholds())
    assert list(zip(found["start"], found["stop"], found["pulses"], strict=True)) == expected and lone_steps == lone


def test_a_flickering_lamp_makes_no_pulses():
    assert not len(find_pulses(np.arange(2000), lit(noise=1.5), FPS, Thresholds())[0]["start"])


def test_taps_and_lights_are_found_at_their_times_across_dropped_frames(tmp_path):
    tracks = np.array(crawling(np.full((400, 4), 0.25))[0])
    tracks[:, 100:102] += (1.5, -1)
    tracks[0, 300] += 5  # one worm's glitch
    results = opened(tmp_path, list(tracks), dropped=range(20, 45))
    with h5py.File(tmp_path / "a.hdf5", "w") as masked:
        masked["mean_intensity"] = lit((200, 250, 4), frames=400)
    found = results.stimuli()
    assert found[["kind", "start_s", "duration_s"]].to_numpy().tolist() == [["tap", 5, 0.08], ["light", 9, 2]]
    assert results.mean_intensity()["time_s"][200] == 9 and len(results.stimuli(stimulus_kind="tap")) == 1


def test_responders_are_those_that_were_seen_and_were_not_reversing(tmp_path):
    tracks = [
        sliding((6, 0.2), (2, -0.2), (8, 0.2), (1, -0.2), (5, 0.2)),
        sliding((5, 0), (1, -0.4), (16, 0.2)),
        sliding((4, 0.2), (2, -0.2), (16, 0.2)),
        sliding((9, 0.2), (2, -0.2), (11, 0.2)),
        sliding((6, 0.2)),
    ]
    results = opened(tmp_path, tracks)
    first, second = results.responses([5, 15]).itertuples()
    assert (first.worms, first.responders, first.already_reversing, first.partly_seen) == (3, 2, 1, 1)
    assert (second.worms, second.responders, second.reversal_probability) == (4, 1, 0.25)
    assert (first.reversal_distance, first.latency_s) == (pytest.approx(400, abs=30), pytest.approx(0.5, abs=0.1))
    worms = results.responses([5], "worms")
    assert worms["left_out"].tolist() == ["", "", "already reversing", "", "partly seen"]
    aligned = results.responses([5], "aligned", worms=1, before_s=1, after_s=2).set_index("time_from_onset_s")
    assert aligned["velocity"][[-1, 2]].tolist() == pytest.approx([200, -200], rel=0.01) and len(aligned) == 76
    assert results.responses([5], "aligned", columns="x", worms=2).set_index("time_from_onset_s")["x"][-1] == 2500


def test_without_stimuli_responses_say_so(tmp_path):
    results = opened(tmp_path, [sliding((6, 0.2))])
    with pytest.raises(ChunkwormError, match="brightness is unknown"):
        results.responses()
    with (
        pytest.raises(ChunkwormError, match="none of the stimuli"),
        pytest.warns(UserWarning, match="lasts from 0 to 6 s"),
    ):
        results.responses([500])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("start_s,duration_s\n1.5,2\n90,0.25\n", "utf-8"),
        ("\ufeffStart (s);Duration (s);Notes\r\n1,5;2;é, bleu\r\n\r\n90;0,25;\r\n;;\r\n", "utf-8"),
        ("Stimuli of Zoë\n\nonset\tend\n0:01.5\t3.5\n1:30\t90.25\n", "utf-16"),
        ('sep=,\n"start_ms","duration_ms",né\n90000,250\n1500,2000\n', "cp1252"),
    ],
)
def test_tables_are_read_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "times.csv").write_bytes(text.encode(encoding))
    assert given_stimuli(tmp_path / "times.csv").tolist() == [[1.5, 2], [90, 0.25]]


def test_a_workbook_and_a_lone_column_with_decimal_commas(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Taps"], ["start_s"], [1.5], [], [90]):
        book.active.append(row)
    book.save(tmp_path / "times.xlsx")
    (tmp_path / "times.csv").write_text("start_s\n1,5\n90\n")
    assert [given_stimuli(tmp_path / name)[:, 0].tolist() for name in ("times.xlsx", "times.csv")] == [[1.5, 90]] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [("10,2\n20,2\n", "no column of start"), ("start_s\nsoon\n", "Line 2"), ("start,end\n5,4\n", "ends before")],
)
def test_a_wrong_table_is_explained(tmp_path, text, words):
    (tmp_path / "times.csv").write_text(text)
    with pytest.raises(ChunkwormError, match=words):
        given_stimuli(tmp_path / "times.csv")
