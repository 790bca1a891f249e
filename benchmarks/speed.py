"""The cost of a run, and of each stage, as a multiple of the CPU time of decoding the same video.

python -m benchmarks.speed [--repeats 8]
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import psutil

from benchmarks.harness import has_shared, option_parser, print_table, run_arguments, run_python, run_tool
from benchmarks.probe import Profile, profile
from benchmarks.videos import Recording, crowded_plate, real_lawn

_OUTSIDE_TASKS = "Writing, and between stages"
_GROUPS = {
    "Masking": (),
    "Linking": (),
    "Finding skeletons": (),
    "Overlaps": (),
    "Filters, head and tail, compressing": ("Filtering", "Head and tail", "Compressing"),
    "Features": ("Finding tracks", "Smoothing", "Time series", "Median lengths", "Statistics"),
    _OUTSIDE_TASKS: (),
}
"""The table's rows, and the stages that are summed under another name."""


def stolen_seconds() -> float:
    """What a virtual machine's host has given to others. It lengthens the wall time, and not the CPU time."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def against_decoding(shared: Path, work: Path, recording: Recording, *flags: str) -> dict[str, Any]:
    """The whole command, start-up included, after a run on one repeat has compiled all that such frames need."""
    with tempfile.TemporaryDirectory(dir=work) as folder:
        run_python(*run_arguments(crowded_plate(shared, work, 1).video, Path(folder, "warm"), recording.params, *flags))
        shutil.rmtree(Path(folder, "warm"))
        command = [sys.executable, *run_arguments(recording.video, folder, recording.params, *flags)]
        stolen = stolen_seconds()
        figures = run_tool(shared, "against_decode", recording.video, "--", *command)
        figures["stolen_s"] = stolen_seconds() - stolen
        return figures | {"masked_mb": Path(folder, f"{recording.video.stem}.hdf5").stat().st_size / 1e6}


def print_runs(runs: dict[str, dict[str, Any]], repeats: int) -> None:
    print_table(
        (
            "Run",
            "Decoding (s)",
            "CPU ratio",
            "Wall / CPU",
            "Stolen (s)",
            "Peak memory (MB)",
            "Masked video per repeat (MB)",
        ),
        (
            (
                name,
                f"{run['decode_s']:.1f}",
                f"{run['cpu_ratio']:.2f}",
                f"{run['wall_s'] / run['cpu_s']:.3f}",
                f"{run['stolen_s']:.1f}",
                f"{run['peak_memory_mb']:.0f}",
                f"{run['masked_mb'] / repeats:.1f}",
            )
            for name, run in runs.items()
        ),
    )


def print_stages(run: Profile, decode_s: float | None) -> None:
    costs = dict.fromkeys(("Start-up", *_GROUPS), 0.0) | {"Start-up": run.start_up_cpu_s}
    peaks: dict[str, float] = {}
    for name, stage in run.stages.items():
        group = next((group for group, names in _GROUPS.items() if name in names), name)
        group = group if stage.tasks and not name.startswith("Writing") else _OUTSIDE_TASKS
        costs[group] = costs.get(group, 0) + stage.cpu_s
        peaks[group] = max(peaks.get(group, 0), stage.peak_mb)
    total = sum(costs.values())
    print_table(
        ("Stage", "CPU (s)", "Share", "CPU ratio", "Peak memory (MB)"),
        (
            (
                name,
                f"{cpu:.2f}",
                f"{cpu / total:.1%}",
                f"{cpu / decode_s:.3f}" if decode_s else "-",
                f"{peaks[name]:.0f}" if name in peaks else "-",
            )
            for name, cpu in costs.items()
        ),
    )


def speed_options(description: str | None) -> argparse.Namespace:
    parser = option_parser(description)
    parser.add_argument("--repeats", type=int, default=8, help="of the 30-second plate")
    return parser.parse_args()


def print_speed(shared: Path, work: Path, repeats: int) -> None:
    plate, decode_s = crowded_plate(shared, work, repeats), None
    if has_shared(shared, "the ratios to decoding"):
        runs = {
            "To features": against_decoding(shared, work, plate),
            "To features, no parameter file": against_decoding(shared, work, plate._replace(params=None)),
            "Real footage, no parameter file": against_decoding(shared, work, real_lawn(shared, work, repeats)),
        }
        print_runs(runs, repeats)
        decode_s = runs["To features, no parameter file"]["decode_s"]  # the nearest in time
    print_stages(profile(plate, work), decode_s)


if __name__ == "__main__":
    options = speed_options(__doc__)
    print_speed(options.shared, options.work, options.repeats)
