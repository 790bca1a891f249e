"""A weekend's folder of videos on one machine, from raw videos to a table with a row for each plate.

    python pipelines/workstation.py experiment/RawVideos rig.json

The files go to `experiment/MaskedVideos` and `experiment/Results`, in the same subfolders as their videos. Run it
again after an interruption, or when more videos have arrived: it does only what is missing.
"""

import argparse
import logging
import subprocess
import sys
from pathlib import Path

import chunkworm

LEAST_SKELETONISED = 0.5
"""A plate with a smaller share of good skeletons is worth a look."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("videos", type=Path, help="folder to search")
    parser.add_argument("params", type=Path, nargs="?", help="parameter file, shared so that the plates compare")
    parser.add_argument("--workers", type=int, help="cores to use; all by default")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s", level=logging.INFO)

    try:
        results = chunkworm.run_batch(
            arguments.videos, params=arguments.params, exclude="calibration*", workers=arguments.workers
        )
    except chunkworm.ChunkwormError as error:
        parser.exit(2, f"{error}\n")
    for result in results:
        print(f"{result.source}: {result.status}{remark(result)}")

    if features := [file for result in results for file in result.files if file.name.endswith("_featuresN.hdf5")]:
        folder = next(folder for folder in features[0].parents if all(folder in file.parents for file in features))
        sys.stdout.flush()
        if subprocess.run([sys.executable, "-m", "chunkworm", "summarize", folder]).returncode:
            return 1
    return int(any(result.status == "failed" for result in results))


def remark(result: chunkworm.RunResult) -> str:
    counts = result.counts
    if result.status != "done":
        return f" ({result.reason})"
    if counts.tracks is not None and (counts.good_skeletons or 0) <= LEAST_SKELETONISED * (counts.worm_frames or 0):
        return f", but with few skeletons; see {result.log}"
    return ""


if __name__ == "__main__":
    sys.exit(main())
