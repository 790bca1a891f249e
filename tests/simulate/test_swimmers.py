import numpy as np
import pytest

from chunkworm.simulate import Plate
from chunkworm.simulate.swimmers import simulate_swimmers


def test_swimmers_repeat_their_shape_each_period_and_stay_apart_and_in_view():
    truth = simulate_swimmers(Plate(frame_shape=(130, 400), frame_count=500, worm_count=3), [1.25, 2.5, 0])
    spans = np.linalg.norm(truth.skeleton[:, :, 0] - truth.skeleton[:, :, -1], axis=-1)
    assert spans[20:, 0] == pytest.approx(spans[:-20, 0], abs=1e-3) and np.ptp(spans[:, 0]) > 10
    assert spans[10:, 1] == pytest.approx(spans[:-10, 1], abs=1e-3) and np.ptp(spans[:, 2]) < 1e-3
    assert not truth.touches_other.any() and not truth.touches_itself.any()
    assert (truth.skeleton > 0).all() and (truth.skeleton < (399, 129)).all()


def test_impossible_plates_are_refused():
    with pytest.raises(ValueError, match="as many frequencies"):
        simulate_swimmers(Plate(worm_count=2), [1])
    with pytest.raises(ValueError, match="no room"):
        simulate_swimmers(Plate(frame_shape=(90, 90), worm_count=1), [1])
