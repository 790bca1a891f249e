import numpy as np
import pytest

from chunkworm.core.params import Params
from chunkworm.core.tables import Units
from chunkworm.features.quantities import TIME_SERIES
from chunkworm.features.selection import NO_WELL, SelectedRows, find_segments
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy.catalogue import EVENTS, PATHS, columns_needed, statistics
from chunkworm.features.tierpsy.feature_sets import TIERPSY_16, choose_features
from chunkworm.features.tierpsy.statistics import compute_statistics
from scripts.make_eigenworms import aligned_with, posture_angles, principal_postures
from tests.features.analytic import circling_worm

TIMING = Windows.of(Params(), 10)


def selection(table, tracks, timestamps, block_rows=1000):
    segments = find_segments([(tracks, timestamps, np.full(len(tracks), NO_WELL), np.ones(len(tracks), bool))])
    return SelectedRows({name: np.asarray(column, "f4") for name, column in table.items()}, segments, block_rows)


def test_counts_of_names():
    assert len(TIME_SERIES) + 3 == 153
    assert len(statistics()) == 4548
    assert len(choose_features(statistics(), dorsal_side_known=False)) == 3016
    assert choose_features(TIERPSY_16, dorsal_side_known=False) == TIERPSY_16


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("speed_norm_50th", "L/s"),
        ("d_area_10th", "µm²/s"),
        ("curvature_head_norm_abs_IQR", "rad/L"),
        ("d_blob_solidity_90th", "1/s"),
        ("path_coverage_body", "µm²"),
        ("turn_inter_fraction", ""),
    ],
)
def test_units(name, unit):
    assert statistics()[name].unit(Units()) == unit


def test_statistics_in_blocks_equal_those_in_memory():
    random = np.random.default_rng(0)
    subjects = ["speed", "area", "curvature_head", "orientation_food_edge", "blob_area", PATHS, EVENTS]
    table = {name: 900 + 40 * random.normal(size=3000).cumsum() for name in columns_needed(subjects)}
    for name in ("motion_mode", "food_region", "turn"):
        table[name] = random.integers(-(name != "turn"), 2, 300).repeat(10).astype(float)
    table["length"] = random.uniform(800, 1200, 3000)
    for column in table.values():
        column[:260] = column[1300:1650] = np.nan
    tracks = np.repeat([1, 4, 5], [1400, 3, 1597])
    whole, in_blocks = (
        selection(table, tracks, np.arange(3000) % 1800, block_rows).during([(0, 700), (900, None)])
        for block_rows in (5000, 127)
    )
    expected = compute_statistics(whole, subjects, TIMING)
    assert np.isfinite(list(expected.values())).all()
    assert compute_statistics(in_blocks, subjects, TIMING) == expected


def test_each_track_is_normalised_and_differentiated_apart():
    table = {"length": [100] * 8 + [200] * 8, "motion_mode": [1] * 16, "speed": [10] * 8 + [20] * 8}
    table["blob_area"] = [*range(8), *range(100, 108)]
    rows = selection(table, np.repeat([1, 2], 8), np.arange(16) % 8)
    found = compute_statistics(rows, ["speed", "blob_area"], TIMING)
    assert [found[f"speed_norm_{level}"] for level in ("10th", "90th", "IQR")] == pytest.approx([0.1, 0.1, 0])
    assert [found["d_blob_area_10th"], found["d_blob_area_90th"], found["speed_IQR"]] == pytest.approx([10, 10, 10])


def test_event_statistics():
    """One worm for 1.1 s. Its first bout was not seen to begin."""
    unknown = [np.nan] * 12
    table = {"motion_mode": [1, 1, 1, 0, 0, 1, 1, 1, 1, 1, 1, np.nan], "food_region": unknown, "turn": unknown}
    found = compute_statistics(selection(table, np.ones(12, int), np.arange(12)), [EVENTS], TIMING)
    measures = ("duration_50th", "fraction", "frequency")
    expected = {"forward": (0.4, 0.8, 1 / 1.1), "paused": (0.2, 0.2, 1 / 1.1), "backward": (0, 0, 0)}
    assert found == pytest.approx(
        {
            f"motion_mode_{state}_{measure}": value
            for state, values in expected.items()
            for measure, value in zip(measures, values, strict=True)
        }
    )


def test_the_first_eigenworm_of_arcs_is_a_ramp():
    angles = posture_angles(np.concatenate([circling_worm(3, radius) for radius in (20, 50, 90)]))
    vectors, shares = principal_postures([angles])
    ramp = np.linspace(-1, 1, 48)
    assert shares[0] == pytest.approx(1)
    assert abs(vectors[0] @ ramp) == pytest.approx(np.linalg.norm(ramp))
    model = vectors[::-1] * np.array([1, -1, 1, 1, -1, -1, 1])[:, None]
    np.testing.assert_array_equal(aligned_with(vectors, model), model)
