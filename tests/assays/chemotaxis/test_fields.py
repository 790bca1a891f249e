import numpy as np
import pytest

from chunkworm.assays.chemotaxis.diffusion import Agar, solve, sources_of
from chunkworm.assays.chemotaxis.fields import GridField, TwelvePointField
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import UsageError

D, THICKNESS = 1.5e-3, 1.8  # mm²/s and mm


def point_source(micromoles, age, dx, dy):
    """C, dCdX and dCdY."""
    c = 1000 * micromoles * np.exp(-(dx**2 + dy**2) / (4 * D * age)) / (4 * np.pi * THICKNESS * D * age)
    return np.stack([c, -c * dx / (2 * D * age), -c * dy / (2 * D * age)])


def test_the_twelve_point_formula_is_in_mm():
    t, x, y = np.array([[0.0, 600], [11, -30], [12, 9]])
    expected = point_source(0.2, t + 3600, x - [10, -30], y - 10)
    np.testing.assert_allclose(TwelvePointField(Settings()).sample(t, x, y), expected, atol=1e-5)


def test_a_grid_has_the_originals_half_cell_shift_and_no_gradient_outside():
    x, y = np.meshgrid(np.arange(1, 20, 2.0), np.arange(1, 12, 2.0), indexing="ij")
    field = GridField(np.stack([x * y, 3 * x * y]), np.array([0, 60.0]), 2, sideways_shift=0.5)
    t, x, y = np.array([[30, 5, 7], [61, 5, 7], [0, 25, 7]], float).T
    np.testing.assert_allclose(field.sample(t, x, y).T, [[70, 2 * 6, 2 * 4], [105, 0, 0], [19 * 7, 0, 0]])
    assert field.covers(t, x, y).tolist() == [True, False, False]


def test_the_solver_agrees_with_a_point_source_to_one_per_cent():
    settings = Settings(sources=[{"x": 48.3, "y": 51.1, "amount": 0.2, "time": -3600}], plate_diameter=50)
    random = np.random.default_rng(0)
    t, (dx, dy) = random.uniform(0, 1800, 5000), random.uniform(-12, 12, (2, 5000))
    solved, exact = solve(settings, 0, 1800).sample(t, 48.3 + dx, 51.1 + dy), point_source(0.2, t + 3600, dx, dy)
    is_felt = exact[0] > exact[0].max() / 100
    np.testing.assert_allclose(solved[0, is_felt], exact[0, is_felt], rtol=0.01)
    np.testing.assert_allclose(solved[1:], exact[1:], atol=0.01 * exact[1].max())


def test_a_drop_during_the_recording_acts_from_then_on_and_ends_evenly_spread():
    drop = {"x": 52, "y": 50, "amount": 1, "time": 100, "diameter": 3}
    field = solve(Settings(sources=[drop], plate_diameter=10, solver_cell=0.5, background=5), 0, 100_000)
    before, after, last = field.sample(np.array([99.9, 100, 100_000]), np.full(3, 52.0), np.full(3, 50.0))[0]
    assert before == 5
    assert after - 5 == pytest.approx(1000 / (np.pi * 1.5**2 * THICKNESS), rel=0.02)
    assert last - 5 == pytest.approx(1000 / (np.pi * 5**2 * THICKNESS), rel=0.01)


def test_plugs_conserve_salt():
    settings = Settings(solver_cell=1)
    agar, volume = Agar(settings), np.pi * (42.5**2 * THICKNESS * 50 + 7.5**2 * 5 * 150) / 1000
    for plug in sources_of(settings):
        agar.put_on(plug)
    before = agar.amount()
    agar.advance(18 * 3600)
    assert before == pytest.approx(volume, rel=0.01) and agar.amount() == pytest.approx(before, rel=1e-11)
    for plug in sources_of(settings):
        agar.lift(plug)
    lifted = agar.amount()
    agar.advance(3600)
    assert lifted < before and agar.amount() == pytest.approx(lifted, rel=1e-11)


def test_a_plug_as_wide_as_the_plate_diffuses_as_a_slab():
    plug = {"x": 50, "y": 50, "concentration": 100, "diameter": 10, "height": 3.6, "time": 0, "until": 10_000}
    field = solve(Settings(sources=[plug], plate_diameter=10, solver_cell=1), 0, 3000)
    depth, length, n = THICKNESS * 7 / 8, THICKNESS + 3.6, np.arange(1, 50) * np.pi  # the top layer's middle
    waves = -200 / n * np.sin(n * THICKNESS / length) * np.cos(n * depth / length)
    exact = 100 * 3.6 / length + (waves * np.exp(-D * (n / length) ** 2 * 3000)).sum()
    assert field.sample(*np.array([[3000.0], [50], [50]]))[0, 0] == pytest.approx(exact, rel=0.01)


def test_the_salt_assay_rises_towards_the_high_plug():
    places = np.array([[70.0, 70, 70], [20, 45.65, 80], [50, 52.17, 50]])
    (low, middle, high), slopes, _ = solve(Settings(solver_cell=1), 60, 80).sample(*places)
    assert 25 < low < 45 and middle == pytest.approx(49, abs=0.2) and 70 < high < 110 and 0.4 < slopes[1] < 0.5
    assert solve(Settings(solver_cell=1, left_low=False), 60, 80).sample(*places)[0, 0] == pytest.approx(high)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"solver_cell": 0.001}, "solver_cell"),
        ({"DiffusionConst": 1}, "too large a task"),
        ({"sources": [{"x": 0, "y": 0, "amount": 1, "time": 0}]}, "not within the plate"),
    ],
)
def test_impossible_tasks_are_refused(given, words):
    with pytest.raises(UsageError, match=words):
        solve(Settings(**given), 0, 600)
