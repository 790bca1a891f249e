import numpy as np
import pytest

from chunkworm import Params
from chunkworm.core.params import with_automatic_values
from chunkworm.simulate import Plate, simulate
from chunkworm.tracking.skeletons.bouts import extract_cues, find_bouts
from chunkworm.tracking.skeletons.filters import SIZE_MEASURES
from chunkworm.tracking.skeletons.head_tail import orient_by_intensity, orient_by_motion
from chunkworm.tracking.tables import BLOB_FEATURES, TRAJECTORY

FPS = 25
BRIGHT_HEAD = 80 + 40 * np.exp(-np.arange(131) / 20)
CRAWLING = simulate(Plate(frame_count=500, worm_count=4, reverses=False, pauses=False)).skeleton.swapaxes(0, 1)


def records(tracks, profile):
    """Worms as they are measured, each row starting at a random end."""
    fields = [
        ("trajectory", TRAJECTORY),
        ("blob_features", BLOB_FEATURES),
        ("skeleton", "f4", (49, 2)),
        ("profile", "f2", (131,)),
    ]
    worms = np.zeros(sum(map(len, tracks)), fields + [(name, "f4") for name in SIZE_MEASURES])
    rows = worms["trajectory"]
    rows["worm_index_joined"] = np.repeat(np.arange(len(tracks)), list(map(len, tracks)))
    rows["frame_number"], rows["has_skeleton"] = np.concatenate([np.arange(len(t)) for t in tracks]), 1
    worms["skeleton"], worms["profile"], worms["skeleton_length"] = np.concatenate(tracks), profile, 90
    is_backwards = np.random.default_rng(0).random(len(worms)) < 0.5
    for name in ("skeleton", "profile"):
        worms[name][is_backwards] = worms[name][is_backwards][:, ::-1]
    return worms, is_backwards


def turned_rows(worms, *, by_intensity, **values):
    params = with_automatic_values(Params(**values), FPS)
    bouts = find_bouts(extract_cues(worms, params), FPS, params)
    signs = orient_by_motion(bouts.table, FPS, params)
    if by_intensity:
        signs = orient_by_intensity(bouts.table, signs, FPS, params)
    return bouts.is_reversed ^ (signs < 0)[bouts.of_row]


@pytest.mark.parametrize("frames", [20, 500])
def test_motion_finds_the_head_of_short_and_long_tracks(frames):
    worms, is_backwards = records(CRAWLING[:, :frames], 100)
    np.testing.assert_array_equal(turned_rows(worms, by_intensity=False), is_backwards)


def test_rejected_skeletons_turn_with_their_neighbours():
    worms, is_backwards = records(CRAWLING, 100)
    worms["trajectory"]["skel_outliers_flag"][np.r_[0:3, 100:104, 497:503]] = 1
    np.testing.assert_array_equal(turned_rows(worms, by_intensity=False), is_backwards)


@pytest.mark.parametrize("profile", [BRIGHT_HEAD, BRIGHT_HEAD[::-1]], ids=["pale head", "dark head"])
def test_moving_worms_teach_the_head_of_still_and_reversing_ones(profile):
    still, reversing = np.repeat(CRAWLING[0, :1], 50, axis=0), CRAWLING[1, 30:0:-1]
    worms, is_backwards = records([*CRAWLING, still, reversing], profile)
    np.testing.assert_array_equal(turned_rows(worms, by_intensity=True), is_backwards)


def test_intensity_mends_a_still_bout_that_lies_the_other_way_after_a_gap():
    track = np.concatenate([CRAWLING[0, :300], np.repeat(CRAWLING[0, 299:300, ::-1], 100, axis=0)])
    worms, is_backwards = records([track], BRIGHT_HEAD)
    rows = worms["trajectory"]
    rows["skel_outliers_flag"][300:350], rows["has_skeleton"][300:350] = 128, 0
    good = rows["has_skeleton"] > 0
    assert (turned_rows(worms, by_intensity=False) != is_backwards)[350:].all()
    np.testing.assert_array_equal(turned_rows(worms, by_intensity=True)[good], is_backwards[good])


def test_head_brighter_overrules_motion():
    worms, is_backwards = records(CRAWLING, BRIGHT_HEAD[::-1])
    turned = turned_rows(worms, by_intensity=True, head_tail_int_method="HEAD_BRIGHTER")
    np.testing.assert_array_equal(turned, ~is_backwards)
