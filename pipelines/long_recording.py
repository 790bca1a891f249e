"""One recording of many hours, from the video to a table of how the worms change from hour to hour.

    python pipelines/long_recording.py night.mp4 rig.json results --scheduler tcp://head:8786

Without `--scheduler`, this machine does the work. Run it again after any interruption: it carries on from the
finished chunks. It writes the usual files, and `time_course.csv` with a row for each window of time.
"""

import argparse
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import pandas as pd

import chunkworm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("video", type=Path)
    parser.add_argument("params", type=Path, help="parameter file, best tried on a short clip first")
    parser.add_argument("results", type=Path, help="folder for this recording alone, which the workers must see")
    parser.add_argument("--scheduler", help="a Dask cluster's address or scheduler file")
    parser.add_argument("--window", type=int, default=3600, help="seconds for each row of the table")
    arguments = parser.parse_args()
    if arguments.window < 1:
        parser.error("--window should be at least 1")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("chunkworm").setLevel(logging.INFO)

    try:
        result = chunkworm.run(arguments.video, arguments.results, arguments.params, scheduler=arguments.scheduler)
    except chunkworm.ChunkwormError as error:
        parser.exit(1, f"{error}\n")
    if not (features := [file for file in result.files if file.name.endswith("_featuresN.hdf5")]):
        parser.exit(2, "These parameters ask for no features. Set analysis_type to TIERPSY.\n")

    table = arguments.results / "time_course.csv"
    time_course(features[0], arguments.window).to_csv(table)
    print(table)


def time_course(features: Path, window: int) -> pd.DataFrame:
    starts = range(0, int(last_tracked_second(features)) + 1, window)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "chunkworm", "summarize", str(features.parent), "-o", folder]
        command += ["--select-feat", "tierpsy_16", "--time-units", "seconds"]
        command += ["--time-windows", ",".join(f"{start}:{start + window}" for start in starts)]
        files = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
        rows = [pd.read_csv(file, comment="#") for file in files if Path(file).name.startswith("features_")]
    return pd.concat(rows, keys=starts, names=["start_seconds", None]).droplevel(1).drop(columns="file_id")


def last_tracked_second(features: Path) -> float:
    """The table may have tens of millions of rows, so it is read in pieces."""
    with h5py.File(features, locking=False) as file:
        table, step = file["trajectories_data"], 1 << 20
        frames = (table.fields("frame_number")[row : row + step].max() for row in range(0, len(table), step))
        return float(max(frames, default=0) / table.attrs["fps"])


if __name__ == "__main__":
    main()
