"""The assays against scripted worms in rendered videos, and their cost against that of the run.

    python -m benchmarks.assays [--only accuracy|cost]

The cost is the CPU time of `chunkworm export` in this process, with its kernels loaded, as CSV.
"""

import contextlib
import io
import tempfile
import time
import tracemalloc
from pathlib import Path

import chunkworm
from benchmarks.harness import option_parser, print_table
from benchmarks.scripted import score_all
from benchmarks.videos import FPS, crowded_plate
from chunkworm.assays.files.catalogue import ASSAYS
from chunkworm.cli import main as command
from chunkworm.simulate import Plate

RIGS = {
    "70 pixels, 25 frames/s": Plate(frame_shape=(400, 520), frame_count=3000, worm_count=8, worm_length=70),
    "50 pixels, 10 frames/s, bright, noise 4": Plate(
        frame_shape=(320, 400),
        frame_count=1200,
        fps=10,
        worm_count=8,
        worm_length=50,
        noise=4,
        is_light_background=False,
        seed=1,
    ),
}


def export_cost(folder: Path, assay: str, frames: int) -> tuple[float, float]:
    """CPU seconds, and the peak of the memory that Python and NumPy hold, in MB."""
    stimuli = folder / "stimuli.csv"
    stimuli.write_text("start_s\n" + "".join(f"{start}\n" for start in range(10, frames // FPS, 30)))
    flags = {"regions": ["--regions", "quadrants:1024,1024,1000,100"], "responses": ["--stimuli", str(stimuli)]}

    def export() -> float:
        started = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
            try:
                command(["export", str(folder), "-f", assay, "--force", *flags.get(assay, ())])
            except SystemExit as end:
                assert not end.code, errors.getvalue()
        return time.process_time() - started

    tracemalloc.start()
    export()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return export(), peak


def print_cost(shared: Path, work: Path, repeats: int) -> None:
    costs, runs = [], []
    for count in (repeats, 10 * repeats):
        recording = crowded_plate(shared, work, count)
        with tempfile.TemporaryDirectory(dir=work) as folder:
            started = time.process_time()
            frames = chunkworm.run(recording.video, folder, recording.params).counts.frames or 0
            runs.append(time.process_time() - started)
            for assay in () if costs else ASSAYS:
                export_cost(Path(folder), assay, frames)
            costs.append({assay: export_cost(Path(folder), assay, frames) for assay in ASSAYS})
    short, long = costs
    print_table(
        ("Assay", "Share of the longer run's CPU", "CPU, long over short", "MB, short", "MB, long"),
        (
            (name, f"{cpu / runs[1]:.1%}", f"{cpu / short[name][0]:.1f}", f"{short[name][1]:.0f}", f"{peak:.0f}")
            for name, (cpu, peak) in long.items()
        ),
    )


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", choices=("accuracy", "cost"))
    parser.add_argument("--repeats", type=int, default=1, help="of the 30-second plate, in the shorter recording")
    options = parser.parse_args()
    if options.only != "cost":
        with tempfile.TemporaryDirectory() as folder:
            scores = [score_all(Path(folder), plate) for plate in RIGS.values()]
        rows = ((name, *(f"{each.get(name, float('nan')):.3g}" for each in scores)) for name in scores[0])
        print_table(("Rendered worms", *RIGS), rows)
    if options.only != "accuracy":
        print_cost(options.shared, options.work, options.repeats)


if __name__ == "__main__":
    main()
