"""Skeletons against the truth of rendered plates, against Tierpsy's on a real clip, and on real clips untuned.

python -m benchmarks.accuracy [--only NAME ...]
"""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from benchmarks.harness import has_shared, option_parser, print_table, run_arguments, run_python, run_tool
from chunkworm.simulate import Plate, write_plate

PLATES = ("plate_1k", "plate_2k")
TRUTH_SCORES = (
    "found_free",
    "found_coiled",
    "found_touching",
    "found_all",
    "false_skeletons",
    "point_error",
    "head_tail_errors",
    "identity_f1",
    "identity_swaps",
)
CLIPS = {  # model-labelled: the number of worms, and their shortest and longest plausible length in pixels
    "crawl_plate.mp4": (9, 75, 115),
    "swim_plate.mp4": (10, 80, 130),
    "dark_coils.avi": (1, 115, 145),
    "swim_dark": (5, 45, 80),
    "large_worm": (1, 440, 520),
    "closeup.mp4": (1, 285, 360),
    "trails.mp4": (1, 280, 400),
}
CLIP_SCORES = ("coverage", "junk", "flips")
CROWD = Plate(frame_shape=(640, 640), frame_count=50, worm_count=300, worm_length=45, may_meet=True)
NAMES = (*PLATES, "crowd", "chemotaxis_plate", "tierpsy", *(Path(clip).stem for clip in CLIPS))


@contextlib.contextmanager
def skeletons_of(video: Path, params: Path | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        run_python(*run_arguments(video, folder, params, "--end", "INT_SKE_ORIENT"))
        yield Path(folder, f"{video.stem}_skeletons.hdf5")


def score_plate(shared: Path, name: str) -> dict[str, Any]:
    with skeletons_of(shared / f"plates/{name}.mp4", shared / "plates/params.json") as skeletons:
        return run_tool(shared, "score_truth", skeletons, shared / f"plates/{name}_truth.npz")


def score_crowd(shared: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        video, truth = Path(folder, "crowd.mp4"), Path(folder, "truth.npz")
        write_plate(video, CROWD).save(truth)
        with skeletons_of(video, None) as skeletons:
            return run_tool(shared, "score_truth", skeletons, truth)


def track_lengths(video: Path) -> np.ndarray:
    """In frames, of the accepted tracks."""
    with skeletons_of(video, None) as skeletons, h5py.File(skeletons) as file:
        rows = file["trajectories_data"][:]
    return np.unique(rows["worm_index_joined"][rows["track_rejection"] == 0], return_counts=True)[1]


def score_clip(shared: Path, name: str) -> list[object]:
    with skeletons_of(shared / "clips" / name, None) as skeletons:
        scores = run_tool(shared, "score_real", skeletons, *CLIPS[name])
    return [f"`{Path(name).stem}`", *(scores[score] for score in CLIP_SCORES)]


def median_of_good(skeletons: Path, dataset: str) -> float:
    with h5py.File(skeletons) as file:
        rows = file["trajectories_data"][:]
        return float(np.median(file[dataset][:][rows["skeleton_id"][rows["is_good_skel"] > 0]]))


def agreement_with_tierpsy(shared: Path) -> list[tuple[str, object]]:
    reference = shared / "reference/crawl_plate"
    theirs = reference / "crawl_plate_skeletons.hdf5"
    with skeletons_of(shared / "clips/crawl_plate.mp4", reference / "params.json") as ours:
        found = run_tool(shared, "compare_outputs", ours, theirs, allowed_statuses=(0, 1))
        width_difference = median_of_good(ours, "width_midbody") - median_of_good(theirs, "width_midbody")
        length_ratio = median_of_good(ours, "skeleton_length") / median_of_good(theirs, "skeleton_length")
    if found["faults"]:
        return [("Layout fault", fault) for fault in found["faults"]]
    return [
        ("Layout faults", 0),
        ("Tierpsy's good skeletons reproduced", f"{found['tierpsy_skeletons_reproduced']:.2%}"),
        ("Length of the 49 points, less Tierpsy's", f"{found['length_difference']:+.2%}"),
        ("Median `skeleton_length`, less Tierpsy's", f"{length_ratio - 1:+.1%}"),
        ("Median `width_midbody`, less Tierpsy's (pixels)", f"{width_difference:+.2f}"),
        ("Head and tail disagree", f"{found['head_tail_disagreement']:.2%}"),
    ]


def print_accuracy(shared: Path, only: Sequence[str] = NAMES) -> None:
    if not has_shared(shared, "accuracy"):
        return
    plates = {name: score_plate(shared, name) for name in PLATES if name in only}
    if "crowd" in only:
        plates["crowd"] = score_crowd(shared)
    if plates:
        rows = ([f"`{score}`", *(scores[score] for scores in plates.values())] for score in TRUTH_SCORES)
        print_table(("Score", *plates), rows)
    if "chemotaxis_plate" in only:
        lengths = track_lengths(shared / "clips/chemotaxis_plate.avi")
        print_table(("On `chemotaxis_plate`", "Tracks", "Median frames"), [("", len(lengths), np.median(lengths))])
    if "tierpsy" in only:
        print_table(("On `crawl_plate`", "chunkworm"), agreement_with_tierpsy(shared))
    if clips := [clip for clip in CLIPS if Path(clip).stem in only]:
        print_table(("Clip", *map(str.capitalize, CLIP_SCORES)), (score_clip(shared, clip) for clip in clips))


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, metavar="NAME", help=", ".join(NAMES))
    options = parser.parse_args()
    print_accuracy(options.shared, options.only)


if __name__ == "__main__":
    main()
