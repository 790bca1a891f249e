"""What WCON costs, as the table in docs/performance.md: CPU time against `json`'s, and memory by the track's length.

    python benchmarks/wcon.py [FRAMES]

One worm with outlines is imported and exported at FRAMES and at four times as many, each in a process of its own.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import chunkworm
from chunkworm.results.wcon.files.writer import TrackBlock, WconHeader, write_blocks
from chunkworm.results.wcon.stages.exporting import export_wcon

BLOCK = 500


def crawling(first: int) -> TrackBlock:
    times, along = (first + np.arange(BLOCK)) / 25, np.linspace(0, 1, 49)
    x = 5000 + 200 * times[:, None] - 1000 * along
    line, side = np.stack([x, 5000 + 100 * np.sin(x / 110)], axis=-1), np.outer(np.sin(np.pi * along), (0, 40))
    return TrackBlock(1, times, line, np.concatenate([line + side, (line - side)[:, ::-1]], axis=1), line.mean(axis=1))


def do(job: str, source: Path) -> None:
    if job == "import":
        chunkworm.run(source, params=chunkworm.Params(analysis_type="BASE"), workers=1)
    else:
        export_wcon(source.with_name(f"{source.stem}_skeletons.hdf5"), source.with_name(f"{job}.wcon.zip"))


def measure(job: str, source: Path) -> None:
    """Print the CPU seconds and peak megabytes, after a short file has loaded the kernels."""
    do(job, source.with_name("short.wcon"))
    started = time.process_time()
    do(job, source)
    print(time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def put(path: Path, frames: int) -> Path:
    write_blocks(path, WconHeader(True, True, "", {}), map(crawling, range(0, frames, BLOCK)), {})
    return path


def main(frames: int) -> None:
    print("| Job | Frames | µs per frame | Times `json`'s | Peak MB |\n|---|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        text = put(Path(folder, "short.wcon"), 4 * BLOCK).read_text()
        started = time.process_time()
        document = json.loads(text)
        loaded = time.process_time()
        json.dumps(document)
        baselines = {"import": loaded - started, "export": time.process_time() - loaded}
        sources = {count: put(Path(folder, f"worm{count}.wcon"), count) for count in (frames, 4 * frames)}
        for job, baseline in baselines.items():
            for count, source in sources.items():
                done = subprocess.run(
                    [sys.executable, __file__, "--measure", job, source], capture_output=True, check=True
                )
                seconds, peak = map(float, done.stdout.split())
                ratio = seconds / count / (baseline / (4 * BLOCK))
                print(f"| {job} | {count:,} | {seconds / count * 1e6:.0f} | {ratio:.1f} | {peak:.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("frames", type=int, nargs="?", default=25_000)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(options.measure[0], Path(options.measure[1]))
    else:
        main(options.frames)
