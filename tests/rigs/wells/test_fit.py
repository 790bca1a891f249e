import dataclasses

import cv2
import numpy as np
import pytest

from chunkworm.rigs.wells.fit import fit_wells, with_measured_walls
from chunkworm.rigs.wells.grid import Floors, grid_through
from chunkworm.simulate import Plate
from chunkworm.simulate.wells import Wells, render_wells, simulate_wells

SHAPE = (420, 440)
SQUARE = Wells(spacing=100, shift=(9, -6), degrees=2)
ROUND = Wells(rows=2, columns=2, is_round=True, spacing=200, size=0.84, shift=(-12, 7), degrees=-2)
but = dataclasses.replace


def picture(wells, **settings):
    plate = Plate(frame_shape=SHAPE, frame_count=1, worm_count=8, worm_length=wells.spacing / 6, **settings)
    return next(render_wells(plate, wells, simulate_wells(plate, wells)[0]))


def fit(wells, image=None, size=-1):
    return fit_wells(picture(wells) if image is None else image, (wells.rows, wells.columns), wells.is_round, size)


def assert_fits(grid, wells):
    assert np.abs(grid.centres().ravel() - wells.centres(SHAPE)).max() < 0.015 * wells.spacing
    assert grid.radii == pytest.approx([wells.size * wells.spacing / 2] * 2, rel=0.05)


@pytest.mark.parametrize("wells", [SQUARE, ROUND], ids=["square", "round"])
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"wall_level": 250},
        {"wall_width": 0.025},
        {"blur": 0.08, "vignette": 0.5},
        {"shift": (-38, 30)},
        {"degrees": 6},
    ],
    ids=["dark walls", "light walls", "thin walls", "shadows", "cut by the frame", "turned far"],
)
def test_wells_are_found(wells, change):
    wells = but(wells, **change)
    found = fit(wells)
    assert found.doubt == ""
    assert_fits(found.grid, wells)


@pytest.mark.parametrize("is_round", [False, True])
@pytest.mark.parametrize(("rows", "columns", "spacing"), [(1, 1, 350), (1, 3, 130), (3, 2, 110), (6, 8, 50)])
def test_any_grid_on_a_dark_plate(rows, columns, spacing, is_round):
    wells = but(SQUARE, rows=rows, columns=columns, spacing=spacing, size=0.85, is_round=is_round, wall_level=150)
    found = fit(wells, picture(wells, is_light_background=False, gradient=0.4, noise=5))
    assert found.doubt == ""
    assert_fits(found.grid, wells)


@pytest.mark.parametrize("is_round", [False, True])
def test_worms_in_a_lone_well_are_not_taken_for_walls(is_round):
    wells = Wells(rows=1, columns=1, is_round=is_round, spacing=380, size=0.85, wall_level=150)
    plate = Plate(frame_shape=SHAPE, frame_count=1, worm_count=8, worm_length=95, seed=2)
    found = fit(wells, next(render_wells(plate, wells, simulate_wells(plate, wells)[0])))
    assert found.doubt == ""
    assert_fits(found.grid, wells)


def test_slivers_of_further_wells_are_left_out():
    found = fit(SQUARE, picture(but(SQUARE, rows=6, columns=6)))
    assert found.doubt == ""
    assert_fits(found.grid, SQUARE)


def test_lawns_are_not_taken_for_wells():
    lawns = np.ones(SHAPE)
    for centre in ROUND.centres(SHAPE):
        cv2.circle(lawns, (round(centre.real), round(centre.imag)), 50, 0.8, cv2.FILLED)
    wells = but(ROUND, wall_width=0.02, wall_level=110)
    assert_fits(fit(wells, (picture(wells) * lawns).astype(np.uint8)).grid, wells)


@pytest.mark.parametrize(
    "claim", [{"rows": 3, "columns": 3}, {"rows": 2, "columns": 2}, {"rows": 5}, {"columns": 3}, {"is_round": True}]
)
def test_a_wrong_claim_is_doubted(claim):
    assert fit(but(SQUARE, **claim), picture(SQUARE)).doubt


@pytest.mark.parametrize("wells", [SQUARE, ROUND], ids=["square", "round"])
def test_one_well_among_many_is_doubted(wells):
    wells = but(wells, rows=3, columns=3, spacing=130, size=0.84)
    assert fit(but(wells, rows=1, columns=1), picture(wells)).doubt


@pytest.mark.parametrize("is_round", [False, True])
def test_a_lone_well_may_have_slivers_round_it(is_round):
    wells = Wells(rows=1, columns=1, is_round=is_round, spacing=280, size=0.85)
    found = fit(wells, picture(but(wells, rows=3, columns=3)))
    assert found.doubt == ""
    assert_fits(found.grid, wells)


def test_a_wrong_size_is_doubted_and_the_wells_still_found():
    found = fit(SQUARE, size=50)
    assert "measure 100 pixels" in found.doubt
    assert_fits(found.grid, SQUARE)


@pytest.mark.parametrize("level", [None, 0, 200])
def test_without_walls_the_frame_is_shared_equally(level):
    image = picture(but(SQUARE, wall_width=-1)) if level is None else np.full(SHAPE, level, np.uint8)
    found = fit(SQUARE, image)
    assert found.doubt == "no grid of walls is seen"
    assert found.grid.boxes(SHAPE)[5].tolist() == pytest.approx([110, 220, 105, 210], abs=1)


@pytest.mark.parametrize("corners", [[0, 15], [0, 3, 15]])
def test_a_grid_through_given_centres_gets_its_walls_measured(corners):
    wells = but(SQUARE, size=0.7)
    grid = grid_through((4, 4), False, wells.centres(SHAPE)[corners].tolist(), -1)
    assert_fits(with_measured_walls(grid, picture(wells)), wells)


@pytest.mark.parametrize(("is_round", "area"), [(False, 80**2), (True, np.pi * 45**2)])
def test_the_masked_edge_follows_tierpsys_rule(is_round, area):
    grid = grid_through((4, 4), is_round, SQUARE.centres(SHAPE)[[0, 15]].tolist(), -1)
    assert Floors(grid, SHAPE, 0.1).image().sum() == pytest.approx(16 * area, rel=0.01)


@pytest.mark.parametrize("degrees", [0, 2, -15])
@pytest.mark.parametrize("is_round", [False, True])
def test_with_no_masked_edge_each_floor_still_lies_apart_and_in_one_box(degrees, is_round):
    grid = grid_through((4, 4), is_round, but(SQUARE, degrees=degrees).centres(SHAPE)[[0, 15]].tolist(), -1)
    floors = Floors(grid, SHAPE, 0).image()
    holders = np.zeros(SHAPE, int)
    for left, right, top, bottom in grid.boxes(SHAPE):
        holders[top : bottom + 1, left : right + 1] += 1
    assert (holders[floors > 0] == 1).all()
    assert cv2.connectedComponents(floors)[0] == 1 + 16
