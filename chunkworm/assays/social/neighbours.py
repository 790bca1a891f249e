"""Each worm's neighbours, in many frames at once."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from chunkworm.assays.settings import Thresholds
from chunkworm.core.geometry import vector_lengths
from chunkworm.core.kernels import kernel

_CENTRE_CONTACT = 0.4  # lengths between centres, where a skeleton is lacking


class Neighbours(NamedTuple):
    nearest: np.ndarray
    """A row, or -1."""
    distances: np.ndarray
    within_radius: np.ndarray
    """How many other worms."""
    group_sizes: np.ndarray
    """How many worms touch each other in a chain with this one, itself included."""
    contacts: np.ndarray
    """(pairs, 2): rows."""


def find_neighbours(
    scenes: np.ndarray, centres: np.ndarray, skeletons: np.ndarray, worms: np.ndarray, length: float, limits: Thresholds
) -> Neighbours:
    """Rows are neighbours only within a scene, which is a frame of a well. `worms` says how many each stands for."""
    count, radius, farthest = len(scenes), limits.neighbour_radius * length, (1.2 + limits.contact_distance) * length
    apart = 2 * float(np.ptp(centres, axis=0).max()) + radius + farthest
    tree = KDTree(np.column_stack([centres, scenes * 2.0 * apart]), balanced_tree=False)
    distances, found = tree.query(tree.data, 2, distance_upper_bound=apart)
    nearest = np.where(found[:, 1] == np.arange(count), found[:, 0], found[:, 1])
    pairs = tree.query_pairs(max(radius, farthest), output_type="ndarray").astype(np.int64)
    gaps = vector_lengths(centres[pairs[:, 0]] - centres[pairs[:, 1]])
    near = pairs[gaps <= radius]
    within_radius = np.bincount(near.ravel(), worms[near[:, ::-1].ravel()], count) + worms - 1

    pairs, gaps = pairs[gaps <= farthest], gaps[gaps <= farthest]
    has_lines = np.isfinite(skeletons[:, 0, 0])[pairs].all(axis=1)
    touch = _touch(skeletons, pairs, limits.contact_distance * length)
    contacts = pairs[np.where(has_lines, touch, gaps < _CENTRE_CONTACT * length)]
    _, groups = connected_components(coo_array((np.ones(len(contacts)), contacts.T), (count, count)), directed=False)
    is_alone = nearest == count
    return Neighbours(
        np.where(is_alone, -1, nearest),
        np.where(is_alone, np.nan, distances[:, 1]),
        within_radius.astype(int),
        np.bincount(groups, worms).astype(int)[groups],
        contacts,
    )


@kernel
def _touch(skeletons: np.ndarray, pairs: np.ndarray, reach: float) -> np.ndarray:
    """Whether each pair's centre lines come within reach. From a far point, as many are skipped as cannot be near."""
    touch, points = np.zeros(len(pairs), np.bool_), skeletons.shape[1]
    for pair in range(len(pairs)):
        one, other, i = skeletons[pairs[pair, 0]], skeletons[pairs[pair, 1]], 0
        spacing = 1.5 * np.hypot(one[1, 0] - one[0, 0], one[1, 1] - one[0, 1])
        while i < points and spacing > 0 and not np.isnan(other[0, 0]) and not touch[pair]:
            least = np.inf
            for j in range(points):
                least = min(least, (one[i, 0] - other[j, 0]) ** 2 + (one[i, 1] - other[j, 1]) ** 2)
            touch[pair] = least < reach * reach
            i += 1 + int(max(0.0, np.sqrt(least) - reach) / spacing)
    return touch
