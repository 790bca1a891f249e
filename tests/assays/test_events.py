import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm import ChunkwormError
from chunkworm.results.files import worm_rows
from chunkworm.simulate import arc_line
from tests.assays.plates import FPS, crawling, opened, sliding
from tests.features.analytic import add_columns, add_wells, edit_table, forget_skeletons, with_gaps
from tests.support import put_link

LEGS = (4, 0.2), (2, -0.3), (3, 0), (5, 0.2)


def turners(seconds=40):
    tracks, is_turning = crawling(np.full((seconds * FPS, 3), 0.25), makes_omega_turns=True)
    return tracks, np.nonzero(np.diff(is_turning[3 * FPS : -3 * FPS].astype(int), axis=0).T > 0)


def test_runs_reversals_and_pauses_have_their_times_distances_and_speeds(tmp_path):
    events = opened(tmp_path, [sliding(*LEGS)]).detect_events()
    assert events["event"].tolist() == ["forward", "reversal", "pause", "forward"]
    assert events["start_s"].tolist() == pytest.approx([0, 4, 6, 9], abs=0.2)
    assert events["distance"].tolist() == pytest.approx([800, 600, 0, 1000], abs=30)
    assert events["peak_speed"][[0, 1, 3]].tolist() == pytest.approx([200, 300, 200], rel=0.01)
    assert events["is_cut"].tolist() == [True, False, False, True]
    assert events.attrs["units"]["peak_speed"] == "µm/s" and events.attrs["thresholds"]["pause_speed"] == 0.03


def test_a_twitch_is_no_reversal_and_ends_no_pause(tmp_path):
    results = opened(tmp_path, [sliding((3, 0), (0.2, -0.15), (3, 0))])
    assert results.detect_events()["event"].tolist() == ["pause"]
    assert results.detect_events(shortest_run=0.01)["event"].tolist() == ["pause", "reversal", "pause"]


def test_a_worm_without_an_event_counts_in_the_rate_and_time_without_skeletons_does_not(tmp_path):
    results = opened(tmp_path, [sliding(*LEGS), sliding((20, 0.2))], unseen=[(2, slice(100, 200), 1)])
    (summary,) = results.detect_events("summary").itertuples()
    assert summary.observed_s == pytest.approx(30, abs=0.4) and summary.reversal_count == 1
    assert (summary.reversal_rate, summary.omega_turn_rate) == pytest.approx((2, 0), abs=0.03)


@pytest.mark.filterwarnings("ignore:.*skeletons in only")
@pytest.mark.parametrize("has_coiled_skeletons", [True, False])
def test_omega_turns_are_found_also_where_the_coiled_skeletons_are_missing(tmp_path, has_coiled_skeletons):
    tracks, (worms, frames) = turners()
    for track in () if has_coiled_skeletons else tracks:
        gaps = np.linalg.norm(track[:, :24, None] - track[:, None, 36:], axis=3).min(axis=(1, 2))
        track[(gaps < 10) | (np.linalg.norm(track[:, :1] - track[:, 20:], axis=2).min(axis=1) < 10)] = np.nan
    turns = opened(tmp_path, tracks).detect_events().query("event == 'omega_turn'")
    assert len(worms) >= 6
    for worm, seconds in zip(worms, frames / FPS + 3, strict=True):
        own = turns[turns["worm_index"] == worm + 1]
        assert ((own["start_s"] < seconds + 1) & (own["start_s"] + own["duration_s"] > seconds)).sum() == 1
    assert len(turns) <= len(worms) + 3  # one at an end of each track


def test_a_worm_that_curls_up_and_opens_the_same_way_has_coiled(tmp_path):
    bends = np.interp(np.arange(150), [40, 60, 90, 110], [0, 6.2, 6.2, 0])
    events = opened(tmp_path, [np.array([arc_line((200, 200), 100, bend=bend) for bend in bends])]).detect_events()
    (coil,) = events[events["event"].isin(["coil", "omega_turn"])].itertuples()
    assert (coil.event, coil.start_s, coil.duration_s) == (
        "coil",
        pytest.approx(2.12, abs=0.05),  # an arc's ends are 0.45 of its length apart when it turns by 4 radians
        pytest.approx(1.76, abs=0.1),
    )


def test_an_exchange_of_head_and_tail_makes_no_jump(tmp_path):
    track = sliding((8, 0.2))
    track[100:] = track[100:, ::-1]
    assert opened(tmp_path, [track]).detect_events()["peak_speed"].max() == pytest.approx(200, rel=0.01)


def test_batches_and_the_order_of_rows_change_no_assay(tmp_path, monkeypatch):
    tracks = [with_gaps(track, (300, 310)) for track in turners(24)[0]]
    results = opened(tmp_path, [*tracks, sliding(*LEGS)], dropped=(50, 51, 400))

    def tables():
        yield from (results.detect_events(), results.states(), results.swimming(), results.social("summary"))
        yield from (results.regions("circle:500,500,400", bin_s=5), results.responses([3.5, 12], "worms"))

    whole = list(tables())
    edit_table(results.path, lambda table: np.concatenate([table[900:], table[:900]]))
    edit_table(results.path, lambda table: np.concatenate([table[900:], table[:900]]), "blob_features")
    monkeypatch.setattr(worm_rows, "BATCH_ROWS", 70)
    monkeypatch.setattr(worm_rows, "_SPAN_ROWS", 32)
    monkeypatch.setattr("chunkworm.assays.files.data._WINDOW_ROWS", 200)
    for one, other in zip(whole, tables(), strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-4)


def test_wells_are_apart_and_manual_edits_count(tmp_path):
    tracks = [sliding(*LEGS), sliding(*LEGS, start=(1200, 200)), *np.split(sliding(*LEGS, start=(1200, 500)), [125])]
    results = opened(tmp_path, tracks, starts=[0, 0, 0, 125])
    add_wells(results.path, ["A1", "A2", "A3"])
    sizes = list(map(len, tracks))
    add_columns(
        results.path, worm_index_manual=np.repeat([1, 2, 3, 3], sizes), worm_label=np.repeat([0, 3, 1, 1], sizes)
    )
    summary = results.detect_events("summary")
    assert summary["well_name"].tolist() == ["A1", "A2", "A3"] and summary["reversal_count"].tolist() == [1, 1, 0]
    assert summary["reversal_rate"].isna().tolist() == [False, False, True]


def test_without_skeletons_there_are_runs_and_pauses_and_no_rate_of_reversals(tmp_path):
    results = opened(tmp_path, [sliding((4, 0.2), (4, 0), (4, 0.2))])
    forget_skeletons(results.path)
    with pytest.warns(UserWarning, match="too few skeletons"):
        events, summary = results.detect_events(), results.detect_events("summary")
    assert events["event"].tolist() == ["run", "pause", "run"] and np.isnan(summary["reversal_rate"][0])


def test_what_is_lacking_or_misspelt_is_named(tmp_path):
    results = opened(tmp_path, [sliding(*LEGS)], fps=1, time_units="frames")
    edit_table(results.path, lambda times: times * np.nan, "timestamp/time")
    for options, words in (
        ({}, "expected_fps"),
        ({"pause_sped": 1}, "nearest known name is pause_speed"),
        ({"pause_speed": -1}, "greater than 0"),
        ({"tap_pixels": 1}, "no bearing"),
        ({"table": "rates"}, "one of summary"),
    ):
        with pytest.raises(ChunkwormError, match=words):
            results.detect_events(**options)


def test_tierpsys_files_give_the_same_reversals_whichever_is_read(shared, tmp_path):
    counts = []
    for path in (shared / "reference/crawl_plate").glob("*_*[sN].hdf5"):
        if "intensities" not in path.name:
            (alone := tmp_path / path.stem / path.name).parent.mkdir()
            put_link(alone, path)
            counts.append(chunkworm.open_results(alone).detect_events("summary")["reversal_count"][0])
    assert len(counts) == 3 and min(counts) >= 15 and np.ptp(counts) <= 2
