"""Skeletons files of worms that follow a script, opened as results."""

import h5py
import numpy as np

import chunkworm
from chunkworm.simulate import Plate
from chunkworm.simulate.worms import follow_script
from tests.features.analytic import edit_table, straight_worm, write_skeletons

FPS, LENGTH_UM = 25, 1000


def paced(*legs):
    """Velocities from (seconds, lengths a second) pairs."""
    return np.concatenate([np.full(round(seconds * FPS), float(speed)) for seconds, speed in legs])


def sliding(*legs, start=(300, 200)):
    """A straight worm of 100 pixels that moves along x."""
    return straight_worm(np.add(start, np.cumsum(paced(*legs))[:, None] * [100 / FPS, 0]))


def crawling(velocities, is_asleep=None, **plate):
    """Undulating worms of 100 pixels, and when each is in an omega turn."""
    frames, worms = velocities.shape
    plate = Plate(
        frame_shape=(2000, 2000), frame_count=frames, worm_count=worms, worm_length=100, length_spread=0, **plate
    )
    truth, is_turning = follow_script(plate, velocities, is_asleep)
    return list(truth.skeleton.swapaxes(0, 1)), is_turning


def opened(folder, tracks, *, unseen=(), name="a", **options):
    """`unseen` are (track, rows, area) with no skeleton, and a blob of that many worms' area."""
    path = write_skeletons(folder / f"{name}_skeletons.hdf5", tracks, **options)
    with h5py.File(path, "r+") as file:
        blobs, table = file["blob_features"][()], file["trajectories_data"][()]
        blobs["area"], blobs["perimeter"], blobs["box_length"] = 700, 200, 99
        for track, rows, area in unseen:
            chosen = np.flatnonzero(table["worm_index_joined"] == track)[rows]
            table["is_good_skel"][chosen], blobs["area"][chosen] = 0, 800 * area - 100
    edit_table(path, lambda _: table)
    edit_table(path, lambda _: blobs, "blob_features")
    return chunkworm.open_results(path)
