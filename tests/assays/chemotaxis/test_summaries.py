import numpy as np
import pytest

from chunkworm.assays.chemotaxis.points import compute_points
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.summaries import summarise, tally
from chunkworm.simulate.chemotaxis import Assay, simulate_crawl
from tests.assays.chemotaxis.by_the_book import joined


def plate(count, **given):
    """The variables of one track, a second apart."""
    zeros = dict.fromkeys(("X", "Y", "C", "dCdT", "dCdLat", "Bearing", "Dist", "TurnRate"), 0.0)
    values = {"T": np.arange(float(count)), **zeros, "PirRun": False, "PirSurround": False, "PirStart": False, **given}
    return {name: np.resize(value, count) for name, value in values.items()}


def summaries(*plates, **given):
    settings, last = Settings(**given), max(each["T"].max() for each in plates)
    return summarise([tally(each, np.array([0, len(each["T"])]), settings, last) for each in plates], settings, last)


def known(table, column):
    """The bins with a value, by their centres."""
    centres = next(iter(table.values()))
    return {round(x, 6): pytest.approx(y) for x, y in zip(centres, table[column], strict=True) if not np.isnan(y)}


@pytest.mark.parametrize(("weathervane", "pirouette"), [(10, 0), (0, 0.02), (0, 0)])
def test_each_way_of_steering_shows_in_its_own_index_alone(weathervane, pirouette):
    assay = Assay(worm_count=200, seconds=1000, weathervane=weathervane, pirouette=pirouette)
    tracks = joined(simulate_crawl(assay).tracks())
    settings = Settings(plate_format="1point", peakX=0, peakY=0, gradient="geometrical")
    found = summarise([tally(compute_points(tracks, settings), tracks.bounds, settings, 999)], settings, 999)["indices"]
    assert found["WVIndex"][-1] == pytest.approx(weathervane, abs=0.5)
    assert found["PirIndex"][-1] == pytest.approx(pirouette, abs=0.002)
    assert found["BasalPir"][-1] == pytest.approx(assay.basal_rate, abs=0.002)


def test_bins_close_on_their_own_sides_and_the_sem_counts_plates_with_a_value():
    one, other = plate(2, dCdLat=0.5, TurnRate=[1, 3], Bearing=180), plate(1, dCdLat=0.5, TurnRate=8, Bearing=-30)
    tables = summaries(one, other, plate(1, TurnRate=np.nan))
    graph = tables["weathervane_graph"]
    assert (known(graph, "mean"), known(graph, "sem")) == ({0.75: 5}, {0.75: 3})
    assert known(tables["curving_vs_dCdLat"], "TurnRate") == {0.25: 4}
    assert known(tables["curving_vs_bearing"], "TurnRate") == {165: 2, -15: 8}


def test_pirouette_rates_need_ten_seconds_of_runs():
    turning = np.arange(21) == 10
    tables = summaries(plate(21, PirRun=turning, PirStart=turning), plate(10))
    graph = tables["pirouette_graph"]
    assert known(graph, "mean") == {0: 1 / 19} and (graph["run_time"].sum(), graph["starts"].sum()) == (28, 1)
    assert known(tables["pirouette_vs_dCdT"], "probability") == {-0.01: 1 / 30}


def test_limits_are_inclusive_and_those_of_time_bind_only_the_two_graphs():
    tables = summaries(plate(4, C=[1, 2, 3, 4], TurnRate=[1, 2, 4, 8]), Cmin=2, Cmax=4, Tmax=2)
    assert known(tables["weathervane_graph"], "mean") == {0.25: 3}
    assert known(tables["curving_vs_dCdLat"], "TurnRate") == {-0.25: 14 / 3}


def test_indices_are_fitted_in_each_cell():
    sines = np.array([-0.7, 0.1, 0.5])
    near, far = (
        plate(3, Bearing=np.degrees(np.arcsin(sines)), TurnRate=1 + slope * sines, Dist=distance)
        for slope, distance in ((4, 30), (8, 31))
    )
    tables = summaries(near, far, time_bins=1, dist_bins=2)
    np.testing.assert_allclose(tables["indices"]["WVIndex"], [4, 8, 6])
    np.testing.assert_allclose(tables["indices_by_plate"]["WVIndex"], [4, np.nan, 4, np.nan, 8, 8])


@pytest.mark.parametrize(("left_low", "sign"), [(True, 1), (False, -1)])
def test_the_chemotaxis_index_leaves_out_worms_at_the_origin(left_low, sign):
    x = np.repeat([50, 60, 40, 80], [51, 10, 59, 131])
    table = summaries(plate(len(x), X=x, Y=50), left_low=left_low)["chemotaxis_index"]
    counts = [table[name].tolist() for name in ("time", "N", "A", "B", "O")]
    assert counts == [[0, 120, 240], [61, 61, 61], [0, 30, 0], [10, 31, 61], [51, 0, 0]]
    np.testing.assert_allclose(table["CI"], sign * np.array([1, 1 / 61, 1]))
