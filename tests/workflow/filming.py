"""Two rendered worms that crawl steadily, and estimated runs on recordings of them."""

import functools

import numpy as np

import chunkworm
from chunkworm.simulate import Plate, render, simulate

PLATE = Plate(
    frame_shape=(160, 200), frame_count=60, fps=20, worm_count=2, worm_length=60, debris_count=0, seed=3,
    reverses=False, pauses=False,
)  # fmt: skip


@functools.cache
def filmed(plate=PLATE):
    truth = simulate(plate)
    return np.array(list(render(plate, truth.skeleton, truth.width))), truth


def tracked(path, folder=None, **values):
    run = chunkworm.run(path, folder or path.parent, chunkworm.Params(**values), estimate=True, workers=1)
    return chunkworm.open_results(next(file for file in run.files if file.name.endswith("_featuresN.hdf5")))


def speeds(results):
    return results.timeseries(columns=["speed"])["speed"].dropna().abs().to_numpy()
