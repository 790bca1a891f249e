"""Whether peak memory and time per frame stay flat as a recording grows, with many worms and with one.

python -m benchmarks.memory [--only plate|worm] [--repeats 2 20] [--minutes 12 120]
"""

from benchmarks.harness import option_parser, print_table
from benchmarks.probe import Profile, profile
from benchmarks.videos import crowded_plate, one_worm


def figures(run: Profile) -> dict[str, float]:
    return {
        "Peak memory (MB)": run.peak_mb,
        "CPU per frame (ms)": 1000 * (run.start_up_cpu_s + run.cpu_s) / run.frames,
        "The same without start-up": 1000 * run.cpu_s / run.frames,
    }


def print_pair(title: str, short: Profile, long: Profile) -> None:
    """The totals, then each stage's peak, which shows where any growth begins."""
    heading = (f"{short.frames:,} frames", f"{long.frames:,} frames", "Ratio")
    peaks = [{name: stage.peak_mb for name, stage in run.stages.items()} for run in (short, long)]
    for name, (before, after) in ((title, (figures(short), figures(long))), ("Peak in a stage (MB)", peaks)):
        rows = ((key, before[key], after[key]) for key in before if key in after)
        print_table((name, *heading), ((key, f"{a:.4g}", f"{b:.4g}", f"{b / a:.2f}") for key, a, b in rows))


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", choices=("plate", "worm"))
    parser.add_argument("--repeats", type=int, nargs=2, default=(2, 20), help="of the 30-second plate")
    parser.add_argument("--minutes", type=float, nargs=2, default=(12, 120), help="of the one worm")
    options = parser.parse_args()
    work = options.work
    if options.only != "worm":
        print_pair("40 worms", *(profile(crowded_plate(options.shared, work, each), work) for each in options.repeats))
    if options.only != "plate":
        print_pair("One worm", *(profile(one_worm(work, minutes), work) for minutes in options.minutes))


if __name__ == "__main__":
    main()
