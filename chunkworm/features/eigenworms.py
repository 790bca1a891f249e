"""Finding an eigenworm basis (Stephens et al. 2008) by principal component analysis."""

from collections.abc import Iterable

import numpy as np

from chunkworm.features.body import EIGENWORMS
from chunkworm.features.posture import bend_angles


def posture_angles(skeletons: np.ndarray) -> np.ndarray:
    """The (rows, 48) angles that eigenworms describe, of the skeletons that are not NaN."""
    whole = np.ascontiguousarray(skeletons[np.isfinite(skeletons).all(axis=(1, 2))], np.float64)
    return np.array([bend_angles(skeleton) for skeleton in whole]).reshape(len(whole), skeletons.shape[1] - 1)


def principal_postures(samples: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The leading components of several samples of angles as rows, and the share of variance that each explains.

    A worm bends as readily to either side, so variance is taken about the straight posture.
    """
    variances, vectors = np.linalg.eigh(sum(angles.T @ angles for angles in samples))
    return vectors.T[::-1][:EIGENWORMS], variances[::-1][:EIGENWORMS] / variances.sum()


def aligned_with(vectors: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The same vectors in the order, and with the signs, that make them most like those of another basis."""
    from scipy.optimize import linear_sum_assignment

    likeness = model @ vectors.T
    rows, order = linear_sum_assignment(np.abs(likeness), maximize=True)
    return vectors[order] * np.sign(likeness[rows, order])[:, None]
