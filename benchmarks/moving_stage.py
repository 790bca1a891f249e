"""Stage alignment on the shared Worm Tracker 2.0 recording, with its log as it is and damaged in several ways.

python -m benchmarks.moving_stage
"""

import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

import chunkworm
from benchmarks.harness import has_shared, option_parser, print_table
from chunkworm.rigs.moving_stage.files import read_side_files
from chunkworm.simulate.stage import log_text

NAME = "stage_worm"


def logs(rows: np.ndarray) -> Iterator[tuple[str, list[str]]]:
    yield "As it is", [log_text(rows)]
    yield (
        "Saved by a spreadsheet",
        ["\ufeff" + log_text(rows).replace(",", ";").replace(".", ",").replace("\n", "\n;;\n")],
    )
    yield "Clock 1% fast", [log_text(rows * [1.01, 1, 1])]
    yield "Each row deleted in turn", [log_text(np.delete(rows, row, axis=0)) for row in range(len(rows))]
    false_rows = (rows[:-1] + rows[1:]) / 2 + [0, 120, -90]
    yield (
        "A row added in each gap in turn",
        [log_text(np.insert(rows, i, row, 0)) for i, row in enumerate(false_rows, 1)],
    )


def score(results: Path, truth: dict[str, np.ndarray]) -> tuple[int, int, float]:
    """Moving frames that were missed, extra ones, and the 95th percentile of the body centre's error."""
    with h5py.File(results / f"{NAME}_skeletons.hdf5") as file:
        found, is_moving = file["stage_movement/is_stage_move"][:] > 0, truth["is_stage_move"]
    with h5py.File(results / f"{NAME}_featuresN.hdf5") as file:
        rows = file["trajectories_data"][:]
        rows = rows[rows["was_skeletonized"] > 0]
        skeletons = file["coordinates/skeletons"][:][rows["skeleton_id"]]
    errors = (skeletons - truth["skeleton"][rows["frame_number"]]).mean(axis=1)
    distances = np.linalg.norm(errors - np.nanmedian(errors, axis=0), axis=1)
    return (is_moving & ~found).sum(), (found & ~is_moving).sum(), np.nanpercentile(distances, 95)


def main() -> None:
    shared = option_parser(__doc__).parse_args().shared
    if not has_shared(shared, "the moving stage"):
        return
    params = chunkworm.Params(**json.loads((shared / f"plates/{NAME}.json").read_text()))
    truth, log = dict(np.load(shared / f"plates/{NAME}_truth.npz")), read_side_files(shared / f"plates/{NAME}.avi").log

    def worst(texts: list[str]) -> list[object]:
        scores = []
        for text in texts:
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                for suffix in (".avi", ".info.xml"):
                    shutil.copy(shared / f"plates/{NAME}{suffix}", folder)
                (folder / f"{NAME}.log.csv").write_text(text, "utf-8")
                chunkworm.run(folder / f"{NAME}.avi", folder, params, workers=1)
                scores.append(score(folder, truth))
        missed, extra, error = np.max(scores, axis=0)
        return [int(missed), int(extra), f"{error:.2f}"]

    table = ([name, *worst(texts)] for name, texts in logs(np.column_stack([log.seconds, log.positions])))
    print_table(("Log", "Moving frames missed", "Extra", "Error (µm)"), table)


if __name__ == "__main__":
    main()
