import numpy as np
import pytest

from chunkworm.core.blocks import Workspace
from chunkworm.core.params import Params
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy.events import motion_mode, turns

NAN = np.nan


@pytest.fixture(params=[3, 1000], ids=["blocks", "whole"])
def workspace(request):
    return Workspace(request.param)


@pytest.mark.parametrize(
    ("speeds", "modes"),
    [
        ([4, 4, 9, 4, -9, 4], [1, 1, 1, 1, -1, -1]),  # an unclear speed takes the last clear one, or else the first
        ([9, 0, 0, 0, 4, -9], [1, 0, 0, -1, -1, -1]),  # a rest ends a stretch, and lends its last row to the next
        ([9, 0, 0, 4, 0, 0, 9], [1, 0, 0, 0, 0, 1, 1]),
        ([9, NAN, NAN, NAN, NAN, -9], [1, 1, NAN, NAN, -1, -1]),
        ([NAN, NAN, 9, NAN], [NAN, 1, 1, 1]),
        ([NAN, NAN], [NAN, NAN]),
    ],
)
def test_motion_mode(workspace, speeds, modes):
    """At 2 frames/s nothing is smoothed. The levels are 2.5 and 5."""
    np.testing.assert_array_equal(motion_mode(np.array(speeds, float), 100, 2, workspace), modes)


def test_a_brief_halt_is_no_pause(workspace):
    speeds = np.repeat([9.0, 0, 9, 0, 9], [40, 14, 40, 30, 40])
    modes = motion_mode(speeds, 100, 30, workspace)
    assert np.flatnonzero(modes == 0).tolist() == list(range(97, 120))


def test_a_turn_needs_a_seed_and_lasts_while_either_sign_does(workspace):
    curl = np.array([0, 0, 0.1, 0.2, 0.1, 0, 0, 0, 0, 0.2, 0.2, 0])
    turning = np.array([0, 0, 0, 0.8, 0.4, 0.4, 0, 0, 0, 0.7, 0.7, 0])
    found = turns(curl, turning, Windows.of(Params(), 2), workspace)
    assert np.flatnonzero(found).tolist() == [1, 2, 3, 4, 5]


def test_turns_are_unknown_with_too_few_rows_for_a_spline(workspace):
    curl = np.array([0, NAN, 0, 0, NAN])
    assert np.isnan(turns(curl, np.zeros(5), Windows.of(Params(), 2), workspace)).all()
