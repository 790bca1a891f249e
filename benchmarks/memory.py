"""Whether peak memory and time per frame stay flat when a recording is ten times as long.

python -m benchmarks.memory [--only plate|frames|tracks|chain] [--share 1]
"""

import functools

from benchmarks.harness import option_parser, print_table
from benchmarks.probe import Profile, profile
from benchmarks.videos import blinking_worm, brief_tracks, crowded_plate, small_worms


def figures(run: Profile) -> dict[str, float]:
    return {
        "Tracks": run.tracks,
        "Peak memory (MB)": run.peak_mb,
        "CPU per frame (ms)": 1000 * (run.start_up_cpu_s + run.cpu_s) / run.frames,
        "The same without start-up": 1000 * run.cpu_s / run.frames,
    }


def print_pair(title: str, short: Profile, long: Profile) -> None:
    """The totals, then each stage's, which show where any growth begins."""
    heading = (f"{short.frames:,} frames", f"{long.frames:,} frames", "Ratio")
    peaks = [{name: stage.peak_mb for name, stage in run.stages.items()} for run in (short, long)]
    times = [{name: 1e6 * stage.cpu_s / run.frames for name, stage in run.stages.items()} for run in (short, long)]
    tables = {title: (figures(short), figures(long)), "Peak in a stage (MB)": peaks, "CPU per frame (µs)": times}
    for name, (before, after) in tables.items():
        rows = ((key, before[key], after[key]) for key in before if key in after)
        print_table((name, *heading), ((key, f"{a:,.6g}", f"{b:,.6g}", f"{b / a:.2f}") for key, a, b in rows))


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", choices=("plate", "frames", "tracks", "chain"))
    parser.add_argument("--share", type=float, default=1, help="of the full sizes")
    options = parser.parse_args()
    kinds = {
        "plate": ("40 worms", functools.partial(crowded_plate, options.shared), 20),
        "frames": ("Three small worms", small_worms, 1_010_000),
        "tracks": ("Brief tracks", brief_tracks, 130_000),
        "chain": ("A chain of overlaps", blinking_worm, 40_000),
    }
    for title, make, size in [kinds[options.only]] if options.only else kinds.values():
        sizes = (max(1, round(size * options.share / part)) for part in (10, 1))
        print_pair(title, *(profile(make(options.work, each), options.work) for each in sizes))


if __name__ == "__main__":
    main()
