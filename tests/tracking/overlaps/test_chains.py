"""A worm that keeps vanishing makes one long chain of overlaps."""

import dataclasses

import numpy as np

import chunkworm
from chunkworm.simulate import Plate, render, simulate
from chunkworm.tracking.overlaps import matching


def test_no_body_is_followed_far_beyond_its_own_gap(tmp_path, monkeypatch):
    plate = Plate(frame_shape=(120, 130), frame_count=700, worm_count=1, worm_length=60, debris_count=0)
    truth, lengths, follow = simulate(plate), [], matching.follow_seeds
    frames = np.array(list(render(plate, truth.skeleton, truth.width)))
    empty = dataclasses.replace(plate, worm_count=0)
    frames[np.arange(len(frames)) % 10 >= 8] = next(render(empty, truth.skeleton[:, :0], truth.width[:0]))

    def noting(*given):
        tracklets = follow(*given)
        lengths.extend(len(each.fits) for each in tracklets)
        return tracklets

    monkeypatch.setattr(matching, "follow_seeds", noting)
    params = chunkworm.Params(expected_fps=25, worm_length=60, mask_median_size=3)
    chunkworm.run(frames, tmp_path, params, name="a", end="SKE_FILT", workers=1)
    assert len(lengths) > 100 and max(lengths) < 100
