import numpy as np
import pytest
from scipy.signal import savgol_filter

from chunkworm import Params
from chunkworm.tracking.linking.links import label_chains, link_blobs
from chunkworm.tracking.linking.tracks import join_tracks, largest_blobs, summarize_tracks
from chunkworm.tracking.linking.trajectories import smooth_trajectories, smoothing_reach
from chunkworm.tracking.tables import BLOB


def worm(frames, x, y=50, area=500, length=60):
    blobs = np.zeros(len(frames), BLOB)
    blobs["frame_number"], blobs["coord_x"], blobs["coord_y"], blobs["area"] = frames, x, y, area
    blobs["box_length"], blobs["threshold"] = length, 100
    blobs["bounding_box_xmin"], blobs["bounding_box_xmax"] = (
        blobs["coord_x"] - length / 2,
        blobs["coord_x"] + length / 2,
    )
    blobs["bounding_box_ymin"], blobs["bounding_box_ymax"] = blobs["coord_y"] - 5, blobs["coord_y"] + 5
    return blobs


def track(*worms, **values):
    blobs, params = np.sort(np.concatenate(worms), order=["frame_number", "coord_y", "coord_x"]), Params(**values)
    labels = label_chains(link_blobs(blobs, params))
    joined = join_tracks(summarize_tracks(blobs, labels), blobs["area"][largest_blobs(blobs)], params)
    for name in joined.track_labels.dtype.names:
        blobs[name] = joined.track_labels[name][labels]
    return blobs, joined


def spans_of(*worms, **values):
    return track(*worms, **values)[1].spans[["worm_index_joined", "first_frame", "frame_count"]].tolist()


def test_worms_that_pass_close_by_keep_their_tracks():
    steps = 4 * np.arange(20)
    blobs, _ = track(worm(range(20), steps, 50), worm(range(20), 80 - steps, 65))
    assert blobs["worm_index_blob"].tolist() == [1, 2] * 20


@pytest.mark.parametrize("later", [worm(range(5, 9), 126), worm(range(5, 9), 100, area=1001), worm(range(6, 10), 100)])
def test_no_link_spans_a_jump_a_change_of_area_or_an_empty_frame(later):
    assert [count for _, _, count in spans_of(worm(range(5), 100), later)] == [5, 4]


def test_a_collision_ends_both_tracks_even_if_only_one_centre_is_in_reach():
    apart = [*range(5), *range(10, 15)]
    merged = worm(range(5, 10), 120, area=950, length=130)
    spans = spans_of(worm(apart, 100, area=600), worm(apart, 155, area=400), merged)
    assert [(first, count) for _, first, count in spans] == [(0, 5), (0, 5), (5, 5), (10, 5), (10, 5)]


def test_touching_an_egg_is_no_collision():
    egg = worm(range(5), 125, area=30, length=8)
    assert spans_of(worm(range(10), 100, area=[500] * 5 + [530] * 5), egg)[0] == (1, 0, 10)


def test_gaps_are_joined_within_the_limits():
    pieces = worm(range(5), 100), worm(range(8, 9), 110), worm(range(12, 20), 150), worm(range(21, 30), 300)
    assert spans_of(*pieces, traj_max_frames_gap=4) == [(1, 0, 20), (4, 21, 9)]
    assert spans_of(*pieces, traj_max_frames_gap=3) == [(1, 0, 5), (3, 12, 8), (4, 21, 9)]


def test_short_tracks_keep_their_blobs_and_the_reason():
    blobs, joined = track(worm(range(2), 100), worm(range(3), 300))
    assert blobs["rejection"].tolist() == [1, 0, 1, 0, 0]
    assert joined.spans["frame_count"].tolist() == [3]


def test_single_mode_follows_a_worm_of_constant_area_past_debris_and_a_gap():
    frames = np.r_[0:40, 50:100]
    debris, speck = worm(range(100), 400, 200, area=520), worm(range(100), 10, 300, area=40)
    blobs, joined = track(worm(frames, 2 * frames), debris, speck, analysis_type="TIERPSY_SINGLE")
    np.testing.assert_array_equal(blobs["worm_index_joined"], np.where(blobs["coord_y"] == 50, 1, -1))
    assert joined.spans["frame_count"].tolist() == [100]


def test_gaps_are_filled_linearly():
    frames = np.r_[0:10, 30:40]
    blobs, joined = track(worm(frames, 2 * frames), traj_max_frames_gap=25)
    rows = smooth_trajectories(blobs, 0, joined.spans, joined.gaps, range(40), 10)
    np.testing.assert_allclose(rows["coord_x"], 2 * np.arange(40), atol=1e-4)
    assert rows["plate_worm_id"].tolist() == [*range(10), *[-1] * 20, *range(10, 20)]
    assert set(rows["roi_size"]) == {71} and rows["skeleton_id"].tolist() == list(range(40))


def test_smoothing_is_savitzky_golay_and_the_same_from_any_window_of_frames():
    random, frames = np.random.default_rng(0), np.r_[0:150, 400:600]
    blobs = worm(frames, 100 + random.normal(size=350), area=random.integers(450, 550, 350))
    blobs["threshold"] = random.integers(90, 110, 350)
    blobs, joined = track(blobs, analysis_type="TIERPSY_SINGLE")
    whole = smooth_trajectories(blobs, 0, joined.spans, joined.gaps, range(600), 5)
    expected = savgol_filter(np.interp(range(600), frames, blobs["coord_x"]), 7, 3)
    np.testing.assert_allclose(whole["coord_x"], expected, rtol=1e-6)
    assert whole["threshold"][70] == np.median(blobs["threshold"][20:121])
    for start in range(0, 600, 40):
        first, stop = np.searchsorted(frames, [start - smoothing_reach(5), start + 40 + smoothing_reach(5)])
        part = smooth_trajectories(blobs[first:stop], first, joined.spans, joined.gaps, range(start, start + 40), 5)
        assert part.tobytes() == whole[start : start + 40].tobytes()


def test_single_mode_keeps_a_still_worm_when_a_speck_drifts_by():
    speck = worm(range(100, 115), 3 * np.arange(15), 200, area=320, length=20)
    assert spans_of(worm(range(300), 100), speck, analysis_type="TIERPSY_SINGLE") == [(1, 0, 300)]
