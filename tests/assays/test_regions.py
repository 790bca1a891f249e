import json

import numpy as np
import pytest

from chunkworm import ChunkwormError
from chunkworm.formats.regions import read_regions
from tests.assays.plates import opened, sliding
from tests.features.analytic import add_columns, add_wells, edit_table

RIGHT = "rectangle:500,0,500,1000"


def still(seconds, x, y=200):
    """Centred on this place."""
    return sliding((seconds, 0), start=(x + 50, y))


def test_counts_crossings_speeds_and_indices(tmp_path):
    crosser = sliding((10, 0.5), (10, -0.5), start=(300, 200))  # its centre is beyond 500 from 5 to 15 s
    results = opened(tmp_path, [crosser, still(20, 700, 500), still(20, 100), still(20, 1500)])
    shapes = [{"name": "odour", "rectangle": [500, 0, 500, 1000]}, {"name": "control", "circle": [100, 200, 50]}]
    (path := tmp_path / "regions.json").write_text(json.dumps({"regions": shapes}))
    odour = results.regions(path, bin_s=10).query("region == 'odour'")
    assert odour["worms"].tolist() == pytest.approx([1.5, 1.5], abs=0.01)
    assert odour[["entries", "exits"]].to_numpy().tolist() == [[1, 0], [0, 1]]
    assert odour["speed"].tolist() == pytest.approx([500 / 3] * 2, rel=0.05)
    (index,) = results.regions(path, "index").itertuples()
    assert (index.choice_index, index.preference_index) == pytest.approx((0.5 / 4, 0.5 / 2.5), abs=0.005)
    assert results.regions(path, "index", choice="Control,odour")["choice_index"][0] == pytest.approx(-0.125, abs=0.005)


def test_opposite_quadrants_make_a_side_and_the_middle_is_in_none(tmp_path):
    places = [(300, 300), (700, 700), (720, 600), (700, 300), (510, 510)]
    (index,) = (
        opened(tmp_path, [still(2, *each) for each in places]).regions("quadrants:500,500,450,80", "index").itertuples()
    )
    assert (index.region_a, index.worms_a, index.worms_b) == ("top_left+bottom_right", 3, 1)
    assert (index.choice_index, index.preference_index) == pytest.approx((0.4, 0.5))


def test_jitter_on_an_edge_is_no_visit(tmp_path):
    legs = [(1, 0), *[(0.2, 0.2), (0.2, -0.2)] * 10, (1, 0)]
    counts = opened(tmp_path, [sliding(*legs, start=(548, 200))]).regions(RIGHT)
    assert counts["worms"][0] > 0.2 and counts["entries"][0] == counts["exits"][0] == 0


def test_a_worm_that_stops_and_fades_stays_counted_but_one_that_walks_away_does_not(tmp_path):
    stopper, walker = sliding((6, 0.5), (4, 0)), sliding((10, 0.5), start=(300, 600))
    results = opened(tmp_path, [stopper, walker, still(30, 100), still(5, 550)], starts=[0, 0, 0, 625])
    counts = results.regions(RIGHT, bin_s=5)
    assert counts["worms"][2:].tolist() == pytest.approx([1] * 4) and counts["stopped"][2:].tolist() == pytest.approx(
        [1, 1, 1, 0]
    )
    assert results.regions(RIGHT, bin_s=5, keeps_stopped=False)["worms"][2] == 0


def test_a_clump_counts_by_its_area_even_if_the_tracker_took_it_for_dirt(tmp_path):
    arrivals = [sliding((8, 0.5), (2, 0), start=(300, y)) for y in (190, 200, 210)]
    tracks, unseen = [*arrivals, still(10, 650), still(20, 800, 800)], [(4, slice(None), 2.8), (5, slice(None), 6)]
    results = opened(tmp_path, tracks, starts=[0, 0, 0, 250, 0], unseen=unseen)
    add_columns(results.path, track_rejection=np.repeat([0, 3, 2], [750, 250, 500]))
    last = results.regions(RIGHT, bin_s=10).iloc[-1]
    assert (last["worms"], last["in_clumps"], last["stopped"]) == (3, 3, 0)


def test_worms_that_vanish_in_a_region_are_reported(tmp_path):
    results = opened(tmp_path, [*(sliding((8, 0.5), start=(300, y)) for y in range(100, 900, 200)), still(20, 100)])
    with pytest.warns(UserWarning, match="loses about 4 worms"):
        results.regions(RIGHT)


def test_each_well_has_its_own_regions_and_share(tmp_path):
    results = opened(tmp_path, [still(2, 100), still(2, 700), still(2, 1100)])
    add_wells(results.path, ["A1", "A2"])
    counts = results.regions(["circle:100,200,60", "circle:1100,200,60"])
    assert counts[["well_name", "region", "share"]].to_numpy().tolist() == [
        ["A1", "region_1", 0.5],
        ["A2", "region_2", 1],
    ]


def test_a_recording_without_a_rate_is_counted(tmp_path):
    results = opened(tmp_path, [still(0.04, 600), still(0.04, 100)], fps=1, time_units="frames")
    for name in ("timestamp/time", "timestamp/raw"):
        edit_table(results.path, lambda times: times[:1] * np.nan, name)
    with pytest.warns(UserWarning, match="no frame rate"):
        assert results.regions(RIGHT)[["worms", "share"]].to_numpy().tolist() == [[1, 0.5]]


def test_regions_in_a_table_and_a_concave_polygon(tmp_path):
    (path := tmp_path / "spots.csv").write_text("Name;X;Y;Radius;Width;Height\nodour;10,5;20;5;;\nleft;0;0;;4;8\n")
    assert [(each.name, str(each)) for each in read_regions([str(path)])] == [
        ("odour", "circle:10.5,20,5"),
        ("left", "rectangle:0,0,4,8"),
    ]
    (notched,) = read_regions(["polygon:0,0,10,0,10,10,5,2,0,10"])
    assert notched.contains(np.array([[5, 1], [5, 5], [9, 7], [11, 1]])).tolist() == [True, False, True, False]


def test_mistakes_are_named(tmp_path):
    results = opened(tmp_path, [still(2, 100)])
    for regions, options, words in (([], {}, "--regions"), (RIGHT, {"choice": "a,b"}, "no region")):
        with pytest.raises(ChunkwormError, match=words):
            results.regions(regions, **options)
    with pytest.warns(UserWarning, match="never has a worm in any region"):
        results.regions(RIGHT)
