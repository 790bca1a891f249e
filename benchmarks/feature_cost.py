"""CPU time and peak memory of the feature steps, on a real skeletons file repeated to a given size.

    python benchmarks/feature_cost.py NAME_skeletons.hdf5 [--rows 210000] [--track-rows 420] [--workers 1]

The steps run in a process of their own, after a small file has loaded the compiled kernels.
"""

import argparse
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np

from chunkworm.features.blocks import block_bounds
from chunkworm.params import Params
from chunkworm.pipeline.features.stage import write_features
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.runner import local_runner
from chunkworm.pipeline.store import WorkStore

_REPEATED = ("trajectories_data", "blob_features", "skeleton", "contour_side1", "contour_side2", "contour_width")
_CHUNK_ROWS = 256


def repeat_file(source: Path, target: Path, rows: int, track_rows: int) -> None:
    """Cycle through the source's rows, and call each `track_rows` of them a track."""
    with h5py.File(source) as original, h5py.File(target, "w") as file:
        for name in _REPEATED:
            values = original[name][()]
            shape = values.shape[1:]
            storage = {"chunks": (_CHUNK_ROWS, *shape), "compression": 1, "shuffle": True}
            node = file.create_dataset(name, (rows, *shape), values.dtype, **storage)
            for start, stop in block_bounds(rows, 32 * _CHUNK_ROWS):
                numbers = np.arange(start, stop)
                block = values[numbers % len(values)]
                if name == "trajectories_data":
                    block["worm_index_joined"], block["frame_number"] = np.divmod(numbers, track_rows)
                    block["timestamp_raw"], block["skeleton_id"] = block["frame_number"], numbers
                node[start:stop] = block
        for name in ("fps", "microns_per_pixel"):
            file["trajectories_data"].attrs[name] = original["trajectories_data"].attrs[name]


def measure(warm_up: Path, source: Path, workers: int) -> dict[str, float]:
    with local_runner(workers, Reporter()) as runner:
        for path in (warm_up, source):
            started = time.process_time(), time.thread_time(), time.perf_counter()
            write_features(path, path.with_suffix(".out"), Params(), runner, WorkStore(path.with_suffix(".work")))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "cpu_s": time.process_time() - started[0],
        "serial_cpu_s": time.thread_time() - started[1],
        "wall_s": time.perf_counter() - started[2],
        "peak_mb": peak / 1e6,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("skeletons_file", type=Path)
    parser.add_argument("--rows", type=int, default=210_000)
    parser.add_argument("--track-rows", type=int, default=420)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
    ):
        warm_up, source = Path(folder, "small.hdf5"), Path(folder, "large.hdf5")
        repeat_file(arguments.skeletons_file, warm_up, 4 * _CHUNK_ROWS, _CHUNK_ROWS)
        repeat_file(arguments.skeletons_file, source, arguments.rows, arguments.track_rows)
        result = process.submit(measure, warm_up, source, arguments.workers).result()
    result["cpu_us_per_row"] = result["cpu_s"] / arguments.rows * 1e6
    print(json.dumps({name: round(value, 2) for name, value in result.items()}))


if __name__ == "__main__":
    main()
