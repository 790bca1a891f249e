"""Runs with no parameters against the labels of real recordings, and of altered copies of them.

python -m benchmarks.labelled [--sets NAME ...] [--changes NAME ...]
"""

import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import has_shared, option_parser, print_table, run_tool
from chunkworm import open_video
from chunkworm.video.grey import fit_scales

SETS = ("wells", "mating", "dish", "heads")
SCORES = ("found", "found_alone", "found_touching", "false_skeletons", "false_rows", "identity_f1", "head_tail_errors")
ZOOMS = {"smaller": 0.6, "larger": 2.5}
CHANGES: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {  # of a frame, given the worms' length
    "none": lambda frame, _: frame,
    "smaller": lambda frame, _: _zoomed(frame, ZOOMS["smaller"], cv2.INTER_AREA),
    "larger": lambda frame, _: _zoomed(frame, ZOOMS["larger"], cv2.INTER_CUBIC),
    "inverted": lambda frame, _: 255 - frame,
    "blurred": lambda frame, length: cv2.GaussianBlur(frame, (0, 0), length / 60),
    "dimmed": lambda frame, _: cv2.convertScaleAbs(frame, alpha=0.4),
    "wrong_polarity": lambda frame, _: frame,
}


def _zoomed(frame: np.ndarray, zoom: float, interpolation: int) -> np.ndarray:
    return cv2.resize(frame, None, fx=zoom, fy=zoom, interpolation=interpolation)


def _eight_bits(still: Path) -> np.ndarray:
    image = cv2.imread(str(still), cv2.IMREAD_ANYDEPTH)
    return cv2.convertScaleAbs(image, alpha=255 / fit_scales([image])[0].white)


def write_copy(source: Path, change: str, folder: Path) -> None:
    """Stills stay stills, and other recordings become folders of PNG files."""
    labels, zoom = dict(np.load(source / "labels.npz")), ZOOMS.get(change, 1)
    length = float(np.median(labels["length"]))
    for path in (source / "recordings").iterdir():
        is_still = path.suffix == ".png"
        frames = [_eight_bits(path)] if is_still else np.asarray(open_video(path))
        for number, frame in enumerate(frames):
            target = folder / "recordings" / (path.name if is_still else f"{path.stem}/{number:04}.png")
            target.parent.mkdir(parents=True, exist_ok=True)
            cv2.imwrite(str(target), CHANGES[change](frame, length))
    scaled = {
        "points": (labels["points"] + 0.5) * zoom - 0.5,
        **{each: labels[each] * zoom for each in ("length", "radius")},
    }
    np.savez(folder / "labels.npz", **labels | scaled)


def score(shared: Path, name: str, change: str) -> list[object]:
    flags = ["--set", "is_light_background=false"] * (change == "wrong_polarity")
    with tempfile.TemporaryDirectory() as folder:
        recordings, results = shared / "labelled" / name, Path(folder, "results")
        if change not in ("none", "wrong_polarity"):
            write_copy(recordings, change, recordings := Path(folder, name))
        scores = run_tool(shared, "score_labels", recordings, results, sys.executable, "-m", "chunkworm", "run", *flags)
        logs = [path.read_text() for path in results.glob("*_chunkworm.log")]
    counts = np.array([pair for log in logs for pair in re.findall(r"check \d+% \((\d+) of (\d+)", log)], int)
    stated = f"{np.divide(*counts.sum(axis=0)):.2f}" if len(counts) else ""
    warned = sum(" Check: " in log for log in logs)
    values = ("" if scores[each] is None else scores[each] for each in SCORES)
    return [f"`{name}`", change, *values, stated, f"{warned} of {len(logs)}"]


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--changes", nargs="+", choices=CHANGES, default=["none"])
    options = parser.parse_args()
    if has_shared(options.shared, "the labelled sets"):
        rows = (score(options.shared, name, change) for name in options.sets for change in options.changes)
        print_table(("Set", "Change", *(f"`{each}`" for each in SCORES), "Stated share", "Runs that warn"), rows)


if __name__ == "__main__":
    main()
