"""For a camera whose rate varied: moves what a row measured from the time of its frame to that of its timestamp."""

from collections.abc import Callable
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import gather_rows
from chunkworm.formats.nodes import TIMESTAMP_RAW, TIMESTAMP_TIME
from chunkworm.formats.recording import CLOCK_RATE


class Blend(NamedTuple):
    """Each row is to move by a share of the way to another. A share below 0 leads away from it."""

    others: np.ndarray
    shares: np.ndarray


def find_blend(table: h5py.Dataset, numbers: np.ndarray, is_usable: Callable[[np.ndarray], np.ndarray]) -> Blend:
    """With the track's row on the side of the timestamp, or failing that on the other."""
    raw, time, rows = table.file[TIMESTAMP_RAW.path], table.file[TIMESTAMP_TIME.path], gather_rows(table, numbers)
    frames = rows["frame_number"].astype(np.int64)
    times = gather_rows(time, frames)
    lags = gather_rows(raw, frames) / raw.attrs[CLOCK_RATE] - times
    blend = Blend(numbers.copy(), np.zeros(len(numbers)))
    for side in (np.where(lags < 0, 1, -1), np.where(lags < 0, -1, 1)):
        places = (numbers + side).clip(0, len(table) - 1)
        others = gather_rows(table, places)
        intervals = gather_rows(time, others["frame_number"].astype(np.int64)) - times
        fits = (others["worm_index_joined"] == rows["worm_index_joined"]) & (others["frame_number"] == frames + side)
        fits &= is_usable(others) & (np.abs(intervals) > np.abs(lags))
        blend.others[fits], blend.shares[fits] = places[fits], lags[fits] / intervals[fits]
    return blend


def blended(values: np.ndarray, others: np.ndarray, shares: np.ndarray) -> np.ndarray:
    moves = (others - values) * shares.reshape(-1, *[1] * (values.ndim - 1))
    return (values + np.nan_to_num(moves)).astype(values.dtype)
