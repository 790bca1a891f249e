"""CPU time and peak memory of the feature steps, on a real skeletons file repeated to a given size.

    python benchmarks/feature_cost.py NAME_skeletons.hdf5 [--rows 210000] [--track-rows 420] [--workers 1]
                                                          [--openworm] [--video VIDEO]

The steps run in a process of their own, after a small file has loaded the compiled kernels. `--openworm` measures
FEAT_CREATE. With the skeletons' own `--video`, the file is taken as it is, and `added_cpu_ratio` is the cost of the
steps and of loading their kernels, as a multiple of the CPU time of decoding that video.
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

import av
import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.params import Params
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import local_runner
from chunkworm.engine.store import WorkStore
from chunkworm.workflow.catalogue import FEATURES, OPENWORM, write_derived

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


def decoding_seconds(video: Path) -> float:
    started = time.process_time()
    with av.open(video) as container:
        container.streams.video[0].thread_count = 1
        for frame in container.decode(video=0):
            frame.to_ndarray(format="gray")
    return time.process_time() - started


def measure(warm_up: Path, source: Path, workers: int, is_openworm: bool) -> dict[str, float]:
    stage, begun = OPENWORM if is_openworm else FEATURES, time.process_time()
    with local_runner(workers, Reporter()) as runner:
        for path in (warm_up, source):
            store = WorkStore(path.with_suffix(".work"))
            started = time.process_time(), time.thread_time(), time.perf_counter()
            write_derived(stage, path, path.with_suffix(".out"), {}, Params(), store, runner)
            spent = time.process_time(), time.thread_time(), time.perf_counter()
            store.remove()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "loading_cpu_s": started[0] - begun,
        "cpu_s": spent[0] - started[0],
        "serial_cpu_s": spent[1] - started[1],
        "wall_s": spent[2] - started[2],
        "peak_mb": peak / 1e6,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("skeletons_file", type=Path)
    parser.add_argument("--rows", type=int, default=210_000)
    parser.add_argument("--track-rows", type=int, default=420)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--openworm", action="store_true")
    parser.add_argument("--video", type=Path)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as process,
    ):
        warm_up, source = Path(folder, "small.hdf5"), Path(folder, "large.hdf5")
        repeat_file(arguments.skeletons_file, warm_up, 4 * _CHUNK_ROWS, _CHUNK_ROWS)
        if arguments.video:
            source.symlink_to(arguments.skeletons_file.resolve())
        else:
            repeat_file(arguments.skeletons_file, source, arguments.rows, arguments.track_rows)
        for measured in (warm_up, source):  # the first process compiles whatever is not in the cache
            result = process.submit(measure, warm_up, measured, arguments.workers, arguments.openworm).result()
        with h5py.File(source) as file:
            result["rows"] = len(file["trajectories_data"])
    result["cpu_us_per_row"] = result["cpu_s"] / result["rows"] * 1e6
    if arguments.video:
        result["decoding_cpu_s"] = decoding_seconds(arguments.video)
        result["added_cpu_ratio"] = (result["loading_cpu_s"] + result["cpu_s"]) / result["decoding_cpu_s"]
    print(json.dumps({name: round(value, 2) for name, value in result.items()}))


if __name__ == "__main__":
    main()
