"""How many of the tracker's real errors lie in the viewer's review queue, on crowded rendered plates with truth.

python -m benchmarks.review [--plates NAME...] [--seeds 100 101 102]
"""

import dataclasses
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
from scipy.optimize import linear_sum_assignment

import chunkworm
from benchmarks.harness import option_parser, print_table
from chunkworm.simulate import Plate, write_plate

_CROWD = Plate(may_meet=True, makes_omega_turns=True, frame_count=400, worm_count=20)
PLATES = {
    "noisy": dataclasses.replace(_CROWD, frame_shape=(400, 400), worm_length=45, fps=5, contrast=50, noise=4),
    "slow_camera": dataclasses.replace(_CROWD, frame_shape=(420, 420), worm_length=55, fps=2, contrast=70, noise=3),
    "packed": dataclasses.replace(_CROWD, frame_shape=(320, 320), worm_length=45, fps=10, contrast=60, noise=4),
}
KINDS = ("Identity errors", "Broken tracks", "Wrong heads")
_TOLERANCE = 0.05  # body lengths


def matches(rows: np.ndarray, skeletons: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Track, frame, true worm and whether it is turned round, for each good skeleton that lies on a true one."""
    found = []
    for frame, lines in enumerate(truth):
        own = rows[(rows["frame_number"] == frame) & (rows["is_good_skel"] == 1)]
        ours, lengths = skeletons[own["skeleton_id"]], np.linalg.norm(np.diff(lines, axis=1), axis=2).sum(axis=1)
        errors = np.linalg.norm(np.stack([ours, ours[:, ::-1]])[:, :, None] - lines, axis=-1).mean(axis=-1) / lengths
        least = errors.min(axis=0)
        for row, worm in zip(*linear_sum_assignment(np.minimum(least, 2 * _TOLERANCE)), strict=True):
            if least[row, worm] < _TOLERANCE:
                found.append((own["worm_index_joined"][row], frame, worm, errors[:, row, worm].argmin()))
    return np.array(sorted(found))


def errors_of(found: np.ndarray) -> list[tuple[str, tuple[int, ...], int, int]]:
    """Each error's kind, its tracks, and the frames from the last that is right to the first after the change."""
    errors = []
    for before, after in zip(found[:-1], found[1:], strict=False):  # noqa: RUF007
        if before[0] == after[0] and before[2] != after[2]:
            errors.append((KINDS[0], (before[0],), before[1], after[1]))
    by_worm = found[np.lexsort((found[:, 1], found[:, 2]))]
    for before, after in zip(by_worm[:-1], by_worm[1:], strict=False):  # noqa: RUF007
        if before[2] == after[2] and before[0] != after[0]:
            errors.append((KINDS[1], (before[0], after[0]), before[1], after[1]))
    for run in np.split(found, np.flatnonzero(np.diff(found[:, [0, 3]], axis=0).any(axis=1)) + 1):
        if run[0, 3]:
            errors.append((KINDS[2], (run[0, 0],), run[0, 1] - 1, run[-1, 1] + 1))
    return errors


def score(skeletons_file: Path, truth: np.ndarray, places: np.ndarray | None = None) -> tuple[Counter, Counter, float]:
    """The errors by kind, those of them that a place of their track overlaps, and the share of rows in places."""
    with h5py.File(skeletons_file) as file:
        rows, skeletons = file["trajectories_data"][:], file["skeleton"][:]
        places = file["review_places"][:] if places is None else places
    rows, every, listed = rows[rows["track_rejection"] == 0], Counter(), Counter()
    for kind, tracks, first, last in errors_of(matches(rows, skeletons, truth)):
        own = places[np.isin(places["worm_index_joined"], tracks)]
        every[kind] += 1
        listed[kind] += bool(((own["first_frame"] <= last) & (own["last_frame"] >= first)).any())
    is_covered = np.zeros(len(rows), bool)
    for track, first, last in places[["worm_index_joined", "first_frame", "last_frame"]].tolist():
        is_own = (rows["worm_index_joined"] == track) | (track < 0)
        is_covered |= is_own & (rows["frame_number"] >= first) & (rows["frame_number"] <= last)
    return every, listed, float(is_covered.mean())


def scored(folder: Path, plate: Plate) -> tuple[Counter, Counter, float]:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "truth.npz").exists():
        write_plate(folder / "plate.mp4", plate).save(folder / "truth.npz")
    chunkworm.run(folder / "plate.mp4", folder)
    return score(folder / "plate_skeletons.hdf5", np.load(folder / "truth.npz")["skeleton"])


def line(name: str, scores: list[tuple[Counter, Counter, float]]) -> tuple[str, ...]:
    every, listed = (sum((each[index] for each in scores), Counter()) for index in range(2))
    shares = [each[2] for each in scores]
    counts = (f"{listed[kind]} of {every[kind]}" for kind in KINDS)
    found = f"{listed.total() / every.total():.1%}" if every.total() else ""
    return name, *counts, found, f"{np.mean(shares):.1%}", f"{max(shares):.1%}"


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--plates", nargs="+", choices=PLATES, default=list(PLATES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[100, 101, 102])
    options = parser.parse_args()
    scores = {
        name: [
            scored(options.work / f"review_{name}_{seed}", dataclasses.replace(PLATES[name], seed=seed))
            for seed in options.seeds
        ]
        for name in options.plates
    }
    scores["All"] = [each for of_plate in scores.values() for each in of_plate]
    header = ("Plates", *KINDS, "All in the queue", "Worm-frames covered", "On the worst plate")
    print_table(header, [line(name, each) for name, each in scores.items()])


if __name__ == "__main__":
    main()
