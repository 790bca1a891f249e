"""A stage that counts the long skeletons in each part of a skeletons file."""

import numpy as np

from chunkworm import Params
from chunkworm.engine.stage import Output, Partition, Stage
from chunkworm.features.stages import SKELETONS_FILE
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import writing_hdf5


class CountParams(Params):
    length_limit: float = 0


def cut(driver):
    with open_hdf5(driver[SKELETONS_FILE]) as file:
        starts = range(0, len(file["skeleton_length"]), 50)
    return [Partition(key=start, size=50, work=slice(start, start + 50)) for start in starts]


def count(context, rows):
    with open_hdf5(context[SKELETONS_FILE]) as file:
        return {"long": np.array([np.sum(file["skeleton_length"][rows] > context.params.length_limit)])}


def write(driver, path, stamp):
    with writing_hdf5(path, stamp) as writer:
        writer.file["long"] = np.concatenate([record["long"] for record in driver[COUNTING]])


COUNTING = Stage(
    "counting",
    inputs=(SKELETONS_FILE,),
    params=("length_limit",),
    partition=cut,
    task=count,
    result=lambda driver: driver.records,
)
COUNTS_FILE = Stage("counts file", inputs=(COUNTING,), output=Output("_counts.hdf5", write))
