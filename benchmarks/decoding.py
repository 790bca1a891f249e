"""What keyframes far apart cost: frames decoded per frame, and a worker's memory on 12-megapixel frames.

python -m benchmarks.decoding [--only keyframes|large] [--frames 3000] [--large-frames 500] [--large-size 4024 3036]
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import option_parser, print_table
from benchmarks.probe import profile
from benchmarks.videos import rendered
from chunkworm.simulate import Plate

KEYFRAME_INTERVAL = 250
MANY_WORKERS = 32


def decoding_rows(work: Path, frame_count: int) -> Iterator[tuple[str, str]]:
    """At 30 frames/s, most keyframes fall inside a group of frames that share a mask. More workers cut more blocks."""
    at_25, at_30 = (rendered(work, Plate(frame_count=frame_count, fps=fps), KEYFRAME_INTERVAL) for fps in (25, 30))
    for name, recording, workers in (
        ("25 frames/s", at_25, 2),
        ("30 frames/s", at_30, 2),
        (f"30 frames/s, {MANY_WORKERS} workers", at_30, MANY_WORKERS),
        ("30 frames/s, no parameter file", at_30._replace(params=None), 2),
    ):
        run = profile(recording, work, workers)
        yield name, f"{run.decoded_frames / run.frames:.3f}"


def memory_rows(work: Path, size: tuple[int, int], frame_count: int) -> Iterator[tuple[str, str, str]]:
    """With one worker, the process's peak is that worker's, and includes the libraries and the driver."""
    plate = Plate(frame_shape=(size[1], size[0]), frame_count=frame_count, worm_count=40, noise=1)
    recording = rendered(work, plate, KEYFRAME_INTERVAL)
    for name, params in (("With a parameter file", recording.params), ("Without", None)):
        run = profile(recording._replace(params=params), work, workers=1)
        yield name, f"{run.peak_mb:.0f}", max(run.stages, key=lambda stage: run.stages[stage].peak_mb)


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", choices=("keyframes", "large"))
    parser.add_argument("--frames", type=int, default=3000)
    parser.add_argument("--large-frames", type=int, default=2 * KEYFRAME_INTERVAL)
    parser.add_argument("--large-size", type=int, nargs=2, default=(4024, 3036), metavar=("WIDTH", "HEIGHT"))
    options = parser.parse_args()
    if options.only != "large":
        print_table(("640×480", "Frames decoded per frame"), decoding_rows(options.work, options.frames))
    if options.only != "keyframes":
        heading = ("{}×{}, one worker".format(*options.large_size), "Peak memory (MB)", "In stage")
        print_table(heading, memory_rows(options.work, options.large_size, options.large_frames))


if __name__ == "__main__":
    main()
