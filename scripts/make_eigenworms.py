"""Compute chunkworm's default eigenworm basis from the skeletons that it measures in the real clips.

    python scripts/make_eigenworms.py [SHARED_FOLDER]

Every skeleton counts once. Tierpsy's basis sets only the order and the signs. A new basis changes every user's eigen
projections, and summaries refuse to mix it with the old one, so run this only for a release that says so.
"""

import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
from scipy.optimize import linear_sum_assignment

import chunkworm
from chunkworm.features.body import EIGENWORMS
from chunkworm.features.files.eigenworms import DEFAULT_FILE, load_basis
from chunkworm.features.posture import bend_angles

# The clips in which Tierpsy's default parameters find worms and little else.
CLIPS = {
    "crawl_plate.mp4": {},
    "swim_plate.mp4": {},
    "dark_coils.avi": {"is_light_background": False},
}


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
    likeness = model @ vectors.T
    rows, order = linear_sum_assignment(np.abs(likeness), maximize=True)
    return vectors[order] * np.sign(likeness[rows, order])[:, None]


def measured_angles(clip: Path, settings: dict[str, bool]) -> np.ndarray:
    """The angles of the clip's smoothed skeletons, which are what the features project."""
    with tempfile.TemporaryDirectory() as folder:
        chunkworm.run(clip, folder, chunkworm.Params(**settings, resolve_overlaps=False))
        with h5py.File(Path(folder, f"{clip.stem}_featuresN.hdf5")) as file:
            rows = file["trajectories_data"][()]
            ids = rows["skeleton_id"][(rows["was_skeletonized"] == 1) & (rows["skeleton_id"] >= 0)]
            return posture_angles(file["coordinates/skeletons"][()][ids])


def main(shared: Path) -> None:
    samples = {name: measured_angles(shared / "clips" / name, settings) for name, settings in CLIPS.items()}
    vectors, shares = principal_postures(samples.values())
    tierpsys = load_basis(str(shared / "samples/eigenworms/tierpsy.csv")).vectors
    vectors = aligned_with(vectors, tierpsys)
    counts = ", ".join(f"{len(angles)} from {name}" for name, angles in samples.items())
    header = (
        "Eigenworms 1 to 7 as rows, over 48 segment angles, head first. Written by scripts/make_eigenworms.py.\n"
        f"Skeletons: {counts}. Variance explained: {shares.sum():.1%}."
    )
    np.savetxt(DEFAULT_FILE, vectors, "%.9f", ",", header=header)
    print(header, "\nCosines with Tierpsy's:", (vectors * tierpsys).sum(axis=1).round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared")
