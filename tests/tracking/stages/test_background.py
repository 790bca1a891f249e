import json

import h5py
import numpy as np
import pytest

from chunkworm import Params, run
from chunkworm.simulate import Plate, render, simulate, write_video
from chunkworm.tracking.masking import background
from chunkworm.tracking.masking.background import sample_frames
from tests.support import assert_same_arrays, assert_same_outputs, match_truth, read_arrays

MASK_ONLY = {"mask_bgnd_buff_size": 6, "mask_bgnd_frame_gap": 13}
FULL = {**MASK_ONLY, "is_full_bgnd_subtraction": True, "worm_bw_thresh_factor": 0.6}
STAIN = np.s_[5:15, 5:60]


@pytest.fixture(scope="module", params=[True, False], ids=["light", "dark"])
def stained(request, tmp_path_factory):
    """Worms that cross a still bar, and a stain that appears in frame 60 and stays."""
    plate = Plate(
        frame_shape=(200, 400), frame_count=200, worm_count=2, speed=0.6, pauses=False, reverses=False, debris_count=0
    )
    truth = simulate(plate)
    frames = np.stack(list(render(plate, truth.skeleton, truth.width)))
    frames[:, 95:101, 20:380] -= 45
    frames[60:, *STAIN] -= 70
    frames = frames if request.param else 255 - frames
    path = write_video(tmp_path_factory.mktemp("stained") / "a.mkv", frames, lossless=True, keyframe_interval=20)
    return path, frames, truth, {"analysis_type": "BASE", "is_light_background": request.param, "compression_buff": 5}


def test_samples_are_the_first_ones_and_then_the_latest():
    params = Params(mask_bgnd_buff_size=3, mask_bgnd_frame_gap=10)
    windows = [list(sample_frames(frame, 45, params)) for frame in (0, 29, 30, 44)]
    assert windows == [[0, 10, 20], [0, 10, 20], [10, 20, 30], [20, 30, 40]]
    assert list(sample_frames(0, 15, params)) == [0, 10]


def test_what_stays_still_leaves_the_mask_but_the_pixels_are_the_originals(stained, tmp_path):
    video, frames, _, values = stained
    run(video, tmp_path, Params(**values, **MASK_ONLY), end="COMPRESS")
    arrays = read_arrays(tmp_path / "a.hdf5")
    kept = arrays["mask"] > 0
    np.testing.assert_array_equal(arrays["mask"], frames * kept)
    assert kept[70][STAIN].all() and kept[150:, *STAIN].mean() < 0.2 and kept[:, 98].mean() < 0.6
    extreme = np.max if values["is_light_background"] else np.min
    np.testing.assert_array_equal(arrays["bgnd"], [extreme(frames[0:78:13], axis=0)])


@pytest.mark.parametrize("mode", [FULL, {"is_full_bgnd_subtraction": True, "worm_bw_thresh_factor": 0.6}])
def test_full_subtraction_frees_worms_from_the_bar_however_it_is_chunked(stained, tmp_path, monkeypatch, mode):
    monkeypatch.setattr(background, "_MIN_STORED_INTERVAL", 1)
    video, _, truth, values = stained
    params = Params(**values, **mode)
    run(video, tmp_path / "whole", params, chunk_frames=1000)
    _, _, error, _ = match_truth(skeletons := tmp_path / "whole/a_skeletons.hdf5", truth)
    assert (error < 4.5).sum() > 0.9 * truth.touches_other.size
    with h5py.File(skeletons) as file:
        assert json.loads(file["plate_worms"].attrs["bgnd_param"])["buff_size"] == params.mask_bgnd_buff_size
    run(video, tmp_path / "cut", params, chunk_frames=35)
    assert_same_outputs(tmp_path / "cut", tmp_path / "whole")
    run(tmp_path / "whole/a.hdf5", tmp_path / "masked", params, chunk_frames=45)
    assert_same_arrays(tmp_path / "masked/a_skeletons.hdf5", skeletons)


def test_a_masked_video_without_a_background_gets_one_from_its_frames(stained, tmp_path):
    video, _, _, values = stained
    plain = run(video, tmp_path, Params(**values, resolve_overlaps=False)).counts.good_skeletons
    params = Params(**values, is_full_bgnd_subtraction=True, worm_bw_thresh_factor=0.6)
    assert run(tmp_path / "a.hdf5", tmp_path, params).counts.good_skeletons == 400 > plain
