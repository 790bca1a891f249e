"""Sorts a recording's tracks into size classes, such as adults and larvae."""

import numpy as np
from scipy import ndimage, signal

_BIN, _SPREAD = 0.01, 0.07  # of log length. Successive stages differ by about 0.3
_VALLEY = 0.5  # of the lower peak beside it
_LEAST_SHARE = 0.25  # of the longest track's skeletons: a few brief tracks of odd length make no class


def size_classes(lengths: np.ndarray, skeletons: np.ndarray) -> np.ndarray:
    """From each track's mean length and number of skeletons: 1 for the longest worms, 2 for the next, 0 for none."""
    classes, is_known = np.zeros(len(lengths), int), (lengths > 0) & (skeletons > 0)
    if not is_known.any():
        return classes
    bins, weights = np.round(-np.log(lengths[is_known]) / _BIN).astype(int), skeletons[is_known]
    bins -= bins.min()
    counts = np.bincount(bins, weights).astype(float)
    density = ndimage.gaussian_filter1d(counts, _SPREAD / _BIN, mode="constant") + 1e-9
    cuts = list(signal.find_peaks(-np.log(density), prominence=-np.log(_VALLEY))[0])
    while cuts and (totals := np.add.reduceat(counts, [0, *cuts])).min() < _LEAST_SHARE * weights.max():
        smallest = int(totals.argmin())
        del cuts[max({max(smallest - 1, 0), min(smallest, len(cuts) - 1)}, key=lambda index: density[cuts[index]])]
    classes[is_known] = 1 + np.searchsorted(cuts, bins)
    return classes
