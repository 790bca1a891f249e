"""Each track's length and size class."""

import numpy as np
import pandas as pd

from chunkworm.core.geometry import vector_lengths
from chunkworm.features.sizes import size_classes
from chunkworm.results.files.worm_rows import WormRows


def read_sizes(file: WormRows) -> pd.DataFrame:
    tracks = np.unique(file.spans["track"])
    totals, counts = np.zeros((2, len(tracks)))
    for rows in file.batches():
        lengths = vector_lengths(np.diff(file.stored_skeletons(rows), axis=1)).sum(axis=1, dtype=float)
        owners = np.searchsorted(tracks, rows["track"])
        totals += np.bincount(owners, np.nan_to_num(lengths), len(tracks))
        counts += np.bincount(owners, np.isfinite(lengths), len(tracks))
    scale = file.recording.microns_per_pixel if file.kind == "skeletons" else 1
    means = scale * totals / np.where(counts, counts, np.nan)
    columns = {"worm_index": tracks, "skeletons": counts.astype(int), "length": means}
    table = pd.DataFrame(columns | {"size_class": size_classes(means, counts)})
    table.attrs["units"] = {"length": file.recording.units.length}
    return table
