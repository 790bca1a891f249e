"""Results with known faults, written without a run."""

import numpy as np

from chunkworm.tracking.skeletons.flags import Flag
from tests.features.analytic import add_columns, edit_table, gliding, write_skeletons

SIZES = (60, 58, 120, 120, 120)


def troubled_plate(folder):
    """Track 2 continues 1 in frame 62, 3 is turned from frame 80, 4 is rejected, and 5 collides in frame 35."""
    broken, turning, rejected, colliding = (gliding(120, start=(300, y)) for y in (200, 300, 400, 500))
    turning[80:] = turning[80:, ::-1]
    tracks = [broken[:60], broken[62:], turning, rejected, colliding]
    path = write_skeletons(folder / "a_skeletons.hdf5", tracks, starts=[0, 62, 0, 0, 0])
    is_rejected = np.repeat([0, 0, 0, 1, 0], SIZES)
    sources, errors = np.ones(sum(SIZES), int), np.full(sum(SIZES), -1.0)
    sources[-90:-80], errors[-90:-80], errors[-85] = 3, 0.02, 0.04
    columns = {"track_rejection": is_rejected, "skel_outliers_flag": is_rejected * Flag.NOT_A_WORM.value}
    add_columns(path, **columns, skeleton_source=sources, fit_error=errors)

    def reject(table):
        table["is_good_skel"] = 1 - is_rejected
        return table

    edit_table(path, reject)
    return path
