import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm.results.files import worm_rows
from chunkworm.simulate import Plate, render, write_video
from chunkworm.simulate.swimmers import simulate_swimmers
from tests.features.analytic import add_columns, add_wells, edit_table, with_gaps, write_skeletons


def swimming_table(path, table=None, **options):
    return chunkworm.open_results(path).swimming(table, **options)


def swimmer(hertz, frames, x=0):
    plate = Plate(frame_shape=(200, 200), frame_count=frames, worm_count=1)
    return simulate_swimmers(plate, [hertz]).skeleton[:, 0] + (x, 0)


def test_rendered_swimmers_are_measured_within_three_percent(tmp_path):
    hertz = np.array([0.5, 1.2, 2, 3, 0])
    plate = Plate(frame_shape=(100, 480), frame_count=250, worm_count=5, worm_length=60, debris_count=0)
    truth = simulate_swimmers(plate, hertz)
    video = write_video(tmp_path / "swim.mp4", render(plate, truth.skeleton, truth.width))
    results = chunkworm.open_results(chunkworm.run(video, tmp_path, workers=1))
    left_to_right = results.tracks().groupby("worm_index")["x"].mean().sort_values().index
    for has_skeletons_file in (True, False):
        if not has_skeletons_file:
            results.files["skeletons"].unlink()
        table = results.swimming().set_index("worm_index").loc[left_to_right]
        assert table["bends_per_minute"].to_numpy() == pytest.approx(120 * hertz, rel=0.03)
        assert table["frequency_hz"].to_numpy()[:4] == pytest.approx(hertz[:4], rel=0.03)
        assert results.swimming_summary()["share_moving"].tolist() == pytest.approx([0.8])


def test_worms_too_small_for_skeletons_are_counted_from_their_blobs(tmp_path):
    hertz = np.array([0.5, 1.2, 3, 0])
    plate = Plate(frame_shape=(50, 180), frame_count=250, worm_count=4, worm_length=24, debris_count=0)
    truth = simulate_swimmers(plate, hertz)
    video = write_video(tmp_path / "swim.mp4", render(plate, truth.skeleton, truth.width))
    table = chunkworm.open_results(chunkworm.run(video, tmp_path, workers=1)).swimming()
    assert set(table["counted_from"]) == {"blobs"} and table["amplitude_deg"].isna().all()
    assert sorted(table["bends_per_minute"]) == pytest.approx(sorted(120 * hertz), rel=0.03)


def test_a_worm_counts_the_same_however_its_track_is_cut(tmp_path):
    tracks = [swimmer(0, 600), *np.split(swimmer(2, 600), 3), swimmer(1, 30)]
    table = swimming_table(path := write_skeletons(tmp_path / "a_skeletons.hdf5", tracks, starts=[0, 0, 200, 400, 0]))
    assert table["no_rate_reason"].tolist() == ["", "", "", "", "it lasts under 3 s"]
    assert table["is_moving"].tolist() == pytest.approx([0, 1, 1, 1, np.nan], nan_ok=True)
    assert table["start_s"].tolist() == pytest.approx([0, 0, 8, 16, 0]) and "well_name" not in table
    assert table["length"][0] == pytest.approx(900, rel=0.1) and table["length_unit"][0] == "microns"
    (summary,) = swimming_table(path, "summary").itertuples()
    assert (summary.tracks, summary.short_tracks, summary.share_moving) == pytest.approx((4, 1, 0.5), abs=0.002)
    rates = summary.bends_per_minute, summary.bends_per_minute_sd, summary.bends_per_minute_moving
    assert rates == pytest.approx((120, 120, 240), rel=0.01)


def test_a_track_weighs_only_the_time_for_which_it_was_measured(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [swimmer(2, 600), with_gaps(swimmer(1, 600), (200, 600))])
    (summary,) = swimming_table(path, "summary").itertuples()
    assert (summary.bends_per_minute, summary.share_measured) == pytest.approx((210, 2 / 3), rel=0.01)


def test_a_paralysis_curve(tmp_path):
    tracks = [swimmer(2, 750), swimmer(2, 750, 300)]
    tracks[0][250:], tracks[1][500:] = tracks[0][250], tracks[1][500]
    course = swimming_table(write_skeletons(tmp_path / "a_skeletons.hdf5", tracks), "course", bin_s=10)
    assert course["share_moving"].tolist() == [1, 0.5, 0] and course["start_s"].tolist() == [0, 10, 20]
    assert course["wave_rate"].tolist() == pytest.approx([120, 60, 0], abs=1)


def test_each_well_has_a_row_even_if_empty(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [swimmer(1, 200, 2000), swimmer(2, 200), swimmer(0, 200)])
    add_wells(path, ["A1", "A2", "A3"])
    table = swimming_table(path)
    summary = swimming_table(path, "summary")
    assert table["well_name"].tolist() == ["A3", "A1", "A1"] and summary["well_name"].tolist() == ["A1", "A2", "A3"]
    assert summary["share_moving"].tolist() == pytest.approx([0.5, np.nan, 1], nan_ok=True)


def test_dropped_frames_count_as_time(tmp_path):
    dropped = np.arange(5, 500, 10)
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [np.delete(swimmer(2, 500), dropped, 0)], dropped=dropped)
    assert swimming_table(path)["bends_per_minute"][0] == pytest.approx(240, rel=0.01)


def test_batches_and_the_order_of_rows_change_nothing(tmp_path, monkeypatch):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [swimmer(1, 300), swimmer(2, 300)])
    whole = swimming_table(path)
    edit_table(path, lambda table: np.sort(table, order=["frame_number", "worm_index_joined"]))
    monkeypatch.setattr(worm_rows, "BATCH_ROWS", 70)
    pd.testing.assert_frame_equal(swimming_table(path), whole, check_exact=True)


def test_tracks_that_are_no_worms_are_left_out(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [swimmer(0, 100), swimmer(2, 100)])
    add_columns(path, track_rejection=np.repeat([4, 0], 100))
    assert swimming_table(path)["worm_index"].tolist() == [2]


def test_no_tracks_give_empty_tables(tmp_path):
    table = swimming_table(path := write_skeletons(tmp_path / "a_skeletons.hdf5", []))
    assert table.empty and swimming_table(path, "summary")["tracks"].tolist() == [0]


def test_a_recording_without_a_frame_rate_is_refused(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [swimmer(1, 100)], fps=1, time_units="frames")
    edit_table(path, lambda times: times * np.nan, "timestamp/time")
    with pytest.raises(chunkworm.ChunkwormError, match="expected_fps"):
        swimming_table(path)
