import numpy as np
import pytest

from benchmarks.scripted import states_script
from chunkworm import ChunkwormError
from chunkworm.simulate import Plate
from tests.assays.plates import crawling, opened, paced


def test_bouts_end_where_the_script_does_and_not_on_a_bin(tmp_path):
    velocities = paced((23, 0.25), *[(2, 0.06), (2, -0.06)] * 6, (17, 0), (14, 0), (16, 0.25))[:, None]
    is_asleep = paced((47, 0), (17, 1), (30, 0))[:, None] > 0  # it then pauses with a swinging head
    results = opened(tmp_path, crawling(velocities, is_asleep)[0])
    bouts = results.states()
    assert bouts["state"].tolist() == ["roaming", "dwelling", "quiescent", "dwelling", "roaming"]
    assert bouts["start_s"].tolist() == pytest.approx([0, 23, 47, 64, 78], abs=1)
    assert bouts["is_cut"].tolist() == [True, False, False, False, True]
    shares = results.states("shares", bin_s=47)
    assert shares["quiescent_share"].tolist() == pytest.approx([0, 17 / 47], abs=0.03)


@pytest.mark.parametrize("slope", [0.0015, "fit"])
def test_shares_are_those_of_the_script(tmp_path, slope):
    velocities, states = states_script(Plate(frame_count=3000, worm_count=5))
    shares = opened(tmp_path, crawling(velocities, states == 2)[0]).states("shares", bin_s=120, roaming_slope=slope)
    found = shares[["roaming_share", "dwelling_share", "quiescent_share"]].iloc[0]
    assert found.tolist() == pytest.approx(np.bincount(states.ravel()) / states.size, abs=0.03)
    assert 1e-4 < shares.attrs["thresholds"]["roaming_slope"] < 0.02


def test_one_state_cannot_be_fitted_and_brief_tracks_have_none(tmp_path):
    tracks = crawling(np.full((2500, 4), 0.25))[0]
    with pytest.raises(ChunkwormError, match="two states"):
        opened(tmp_path, tracks).states(roaming_slope="fit")
    with pytest.warns(UserWarning, match="a state for only 0%"):
        assert opened(tmp_path, [tracks[0][:100]]).states().empty
