import numpy as np
import pytest

from chunkworm.assays.chemotaxis.anchors import find_anchors
from chunkworm.assays.chemotaxis.plates import align, towards_peak
from chunkworm.assays.chemotaxis.points import LABELS, compute_points
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.tracks import resample, thin
from tests.assays.chemotaxis import by_the_book
from tests.assays.chemotaxis.by_the_book import joined

AT_ORIGIN = Settings(plate_format="1point", peakX=0, peakY=0, gradient="geometrical")


def track(places, period=1):
    places = np.asarray(places, complex)
    return np.stack([period * np.arange(len(places)), places.real, places.imag])


def restless(random, count):
    """A walk with reversals and with rests, still or trembling, that span several sizes of block."""
    steps = 0.15 * np.exp(1j * np.cumsum(random.normal(0, 0.3, count) + np.pi * (random.random(count) < 0.06)))
    tremor = np.zeros(count, complex)
    for start in random.integers(0, count, count // 150):
        rest = slice(start, start + random.integers(20, 200))
        steps[rest] = 0
        tremor[rest] = random.choice([0, 0.02, 0.07]) * (random.normal(size=(len(steps[rest]), 2)) @ [1, 1j])
    return track(50 + 50j + np.cumsum(steps) + tremor, 0.7)


def test_random_tracks_follow_the_definitions():
    random = np.random.default_rng(1)
    tracks = [restless(random, count) for count in (1, 700, 2, 3, 450, 1, 333)]
    points = compute_points(joined(tracks), AT_ORIGIN)
    expected = [by_the_book.variables(each, AT_ORIGIN) for each in tracks]
    for name in expected[0]:
        values = np.concatenate([each[name] for each in expected])
        assert np.nanstd(values) > 0
        np.testing.assert_allclose(points[name], values, rtol=1e-8, atol=1e-8, err_msg=name)


def test_tracks_are_independent():
    random = np.random.default_rng(2)
    tracks = joined(restless(random, count) for count in (301, 1, 500, 77))
    whole, batches = compute_points(tracks, AT_ORIGIN), list(tracks.batches(310))
    assert [first for first, _ in batches] == [0, 2, 3]
    for name, values in whole.items():
        parts = np.concatenate([compute_points(batch, AT_ORIGIN)[name] for _, batch in batches])
        np.testing.assert_allclose(parts, values, rtol=1e-10, atol=1e-10, err_msg=name)


@pytest.mark.parametrize(
    "offsets",
    [
        lambda k: 0 * k,
        lambda k: 0.149 * np.exp(0.1j * k),
        lambda k: 0.1501 * np.exp(0.1j * k),
        lambda k: 0.17 * np.exp(2j * np.pi / 3 * (k % 3)),
        lambda k: (k % 23) * (0.01 + 0.007j),
        lambda k: k * 0.0004,
    ],
    ids=["still", "circling", "circling wider", "flickering", "on a line", "creeping"],
)
def test_anchors_are_found_across_a_rest(offsets):
    places = np.concatenate([[4], 5 + offsets(np.arange(1500)), [5 + 1j]])
    found = find_anchors(places.real.copy(), places.imag.copy(), np.array([0, len(places)]), 0.3003)
    expected = [by_the_book.anchors(places, i, 0.3003) for i in range(len(places))]
    np.testing.assert_array_equal(np.transpose(found), expected)


def test_an_hour_of_rest_keeps_the_direction_of_travel():
    places = np.full(90_000, 81.3 + 47.9j)
    places[[0, -1]] += np.array([-1, 1]) * np.exp(1j * np.radians(-125))
    points = compute_points(joined([track(places, 0.04)]), AT_ORIGIN)
    np.testing.assert_allclose(points["AvTheta"][1:-1], -125, rtol=1e-9)
    assert np.isnan(points["Theta"][2:-1]).all() and not points["PirRun"].any()


def test_a_circle_round_the_peak():
    points = compute_points(joined([track(5 * np.exp(0.04j * np.arange(300)), 2)]), AT_ORIGIN)
    inner = slice(10, -10)
    for name, value in {"V": 0.1, "dL": 0.2, "TurnRate": np.degrees(1 / 5), "Dist": 5}.items():
        np.testing.assert_allclose(points[name][inner], value, rtol=1e-3)
    np.testing.assert_allclose(points["Bearing"][1:], 90 + np.degrees(0.02))


def test_the_flags_of_two_reversals():
    points = compute_points(joined([track([0, 1, 2, 1, 0, 1, 2, 3])]), AT_ORIGIN)
    rows = {name: np.flatnonzero(points[name]).tolist() for name in LABELS}
    for variant in ("", "A"):
        assert rows[f"TurnRun{variant}"] == rows[f"TurnStart{variant}"] == rows[f"TurnEnd{variant}"] == [2, 4]
        assert rows[f"PirRun{variant}"] == rows[f"PirSurround{variant}"] == [2, 3, 4]
        assert (rows[f"PirStart{variant}"], rows[f"PirEnd{variant}"]) == ([2], [4])
    assert (rows["RunStartA"], rows["RunEndA"], rows["ShortTurnStart"]) == ([0, 5], [1, 7], [2, 4])
    assert points["Theta"][3] == 180 and points["Bearing"][2] == 180


def test_a_window_without_a_major_axis_has_no_direction():
    corners = np.exp(2j * np.pi / 3 * np.arange(3))
    assert np.isnan(compute_points(joined([track(corners)]), AT_ORIGIN)["AvTheta"]).all()


@pytest.mark.parametrize(
    ("given", "marks", "expected"),
    [
        ({}, [[10, 70], [10, 10]], [[20, 50], [80, 50]]),
        ({}, [[70, 10], [10, 10]], [[20, 50], [80, 50]]),
        ({"mark_left_to_right": False}, [[70, 10], [10, 10]], [[80, 50], [20, 50]]),
        ({"plate_format": "center-peak"}, [[0, 0], [2, 4]], [[49, 48], [51, 52]]),
        ({"plate_format": "2spot"}, [[0, 0], [15, 20]], [[19.46, 37.5], [19.46, 62.5]]),
        ({"plate_format": "2odornew"}, [[0, 0], [25, 0]], [[19.46, 37.5], [19.46, 62.5]]),
    ],
)
def test_marks_land_where_the_format_puts_them(given, marks, expected):
    marks = np.array(marks, float)
    np.testing.assert_allclose(np.transpose(align(*marks.T, marks, Settings(**given))), expected)


@pytest.mark.parametrize(
    ("given", "place", "expected"),
    [
        ({}, (50, 50), (180, 30)),
        ({}, (80, 60), (-90, 10)),
        ({"plate_format": "center-peak"}, (50, 50), (np.nan, 0)),
        ({"plate_format": "12point"}, (-7, 30), (180, 3)),
        ({"plate_format": "12point"}, (45, -45), (np.nan, np.nan)),
        ({"plate_format": "2spot"}, (19.46, 45), (-90, 7.5)),
        ({"plate_format": "2spot", "odor_direction": "midline"}, (9.46, 50), (0, 10)),
        ({"plate_format": "2spot", "odor_direction": "midline"}, (19.46, 45), (np.nan, 5)),
        ({"plate_format": "none"}, (1, 2), (np.nan, np.nan)),
    ],
)
def test_the_direction_and_distance_of_the_peak(given, place, expected):
    found = towards_peak(*np.array(place, float)[:, None], Settings(**given))
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-12)


def test_resampling_in_pieces_equals_interpolation_and_cuts_at_gaps():
    random = np.random.default_rng(3)
    t = np.concatenate([np.arange(0.3, 10, 0.13), np.arange(12.1, 15, 0.13), np.arange(30, 32.01, 0.1)])
    rows = np.column_stack([np.full(len(t), 7), t, *random.random((2, len(t)))])
    pieces = [thin(piece, 0.5) for piece in np.array_split(random.permutation(rows), 3)]
    (values, bounds), origins = resample(thin(np.concatenate(pieces), 0.5), 0.5, 5)
    assert origins == [7, 7] and bounds.tolist() == [0, 29, 34]
    np.testing.assert_allclose(values[0], np.append(np.arange(0.5, 15, 0.5), np.arange(30, 32.1, 0.5)))
    np.testing.assert_allclose(values[1], np.interp(values[0], t, rows[:, 2]))
