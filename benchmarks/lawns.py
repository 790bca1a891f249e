"""The lawn finder on the shared plates and clips, and on rendered plates drawn at random, with and without a lawn.

python -m benchmarks.lawns [--count N] [--seed N]
"""

import dataclasses
import itertools
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import has_shared, option_parser, print_table
from chunkworm.rigs.lawn.finding import find_lawn
from chunkworm.simulate import Plate, simulate
from chunkworm.simulate.lawn import Lawn, render_lawn
from chunkworm.video.reader import open_reader

SHARED_LAWN = Lawn(lobes=((3, 0.03, 0),))
SHAPES = ((600, 600), (480, 640), (540, 960), (800, 800))
LOOKS = {"step": (1, 0), "rim": (0, 1), "step and rim": (0.6, 0.7), "step and opposite rim": (0.6, -0.7)}
FRAMES_PER_CLIP = 5


def random_plate(seed: int, look: str) -> tuple[Plate, Lawn]:
    random = np.random.default_rng(seed)
    uniform, is_light = random.uniform, random.random() < 0.8
    plate = Plate(
        frame_shape=SHAPES[random.integers(len(SHAPES))],
        frame_count=1,
        seed=seed,
        worm_count=int(random.integers(1, 25)),
        worm_length=uniform(25, 70),
        may_meet=True,
        is_light_background=is_light,
        noise=uniform(0.5, 4),
        texture=uniform(0.3, 4),
        gradient=uniform(0, 0.3),
        debris_count=int(random.integers(60)),
    )
    radius, distance, wall = uniform(0.12, 0.45), uniform(0, 0.4), uniform(0.48, 0.75) * (random.random() < 0.35)
    if wall:
        radius = min(radius, wall - 0.13)
        distance = min(distance, max(0, wall - 1.15 * radius - 0.06))
    centre = distance * np.exp(1j * uniform(0, 2 * np.pi))
    shade, rim_shade = uniform(4, 12) * random.choice((-1, 1)) * np.array(LOOKS[look])
    return plate, Lawn(
        centre=(centre.real, centre.imag),
        radius=radius,
        lobes=tuple((k, uniform(0, most), uniform(0, 7)) for k, most in ((2, 0.09), (3, 0.06), (4, 0.045), (7, 0.01))),
        shade=shade,
        rim_shade=rim_shade,
        edge_width=uniform(0.002, 0.008),
        track_count=int(random.choice((0, 20, 80))),
        track_shade=uniform(-6, 4),
        vignette=uniform(0, 0.35),
        wall_radius=wall,
        wall_shade=uniform(25, 130) * (-1 if is_light else 1),
    )


def search(plate: Plate, lawn: Lawn) -> np.ndarray | None:
    frame = next(render_lawn(plate, lawn, simulate(plate)))
    if plate.seed % 3 == 0:
        frame = cv2.imdecode(cv2.imencode(".jpg", frame, (cv2.IMWRITE_JPEG_QUALITY, 70))[1], cv2.IMREAD_GRAYSCALE)
    return find_lawn([frame])


def rendered_row(look: str, seeds: list[int]) -> list[object]:
    errors, false_lawns = [], 0
    for plate, lawn in (random_plate(seed, look) for seed in seeds):
        if (found := search(plate, lawn)) is not None:
            errors.append(lawn.error_of(found, plate.frame_shape))
        false_lawns += search(plate, dataclasses.replace(lawn, shade=0, rim_shade=0)) is not None
    spread = [f"{error:.2%}" for error in np.quantile(errors or [np.nan], (0.5, 1))]
    return [look, f"{len(errors)} of {len(seeds)}", *spread, f"{false_lawns} of {len(seeds)}"]


def shared_row(path: Path, has_lawn: bool) -> list[object]:
    video, started = open_reader(path), time.process_time()
    if has_lawn:
        found = find_lawn(video.frames(0, 1).read())
        result = "none" if found is None else f"error {SHARED_LAWN.error_of(found, video.frame_shape):.2%}"
        return [path.name, f"{result}, {time.process_time() - started:.1f} CPU s"]
    numbers = np.linspace(0, video.frame_count - 1, FRAMES_PER_CLIP).astype(int).tolist()
    count = sum(find_lawn(video.frames(number, number + 1).read()) is not None for number in numbers)
    return [path.name, f"a lawn in {count} of {FRAMES_PER_CLIP} frames"]


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--count", type=int, default=25, help="plates of each look")
    parser.add_argument("--seed", type=int, default=2000)
    options = parser.parse_args()
    cv2.setNumThreads(1)
    seeds = itertools.count(options.seed)
    rows = (rendered_row(look, list(itertools.islice(seeds, options.count))) for look in LOOKS)
    print_table(("Edge", "Found", "Median error", "Worst error", "Found on the same plate, bare"), rows)
    if has_shared(options.shared, "the shared recordings"):
        plates, clips = sorted(options.shared.glob("plates/plate_*.mp4")), sorted(options.shared.glob("clips/*"))
        print_table(("Recording", "Result"), (shared_row(path, path in plates) for path in plates + clips))


if __name__ == "__main__":
    main()
