"""From a video to chemotaxis indices: render worms that climb a gradient, track them, and measure how they steer.

    python pipelines/chemotaxis.py chemotaxis-recipe

The video is rendered, so the true indices are known, and they are printed beside those found. For a recording of your
own, leave out `render_video`, and put your scale, mark and source in the two calls of `analyse`.
"""

import argparse
import logging
import sys
from pathlib import Path

import pandas as pd

import chunkworm
from chunkworm.simulate import Plate, body_widths, render, write_video
from chunkworm.simulate.chemotaxis import Assay, simulate_crawl

MICRONS_PER_PIXEL = 30
FRAME_PIXELS = 800
WORM_MM = 1.1


def render_video(path: Path, assay: Assay) -> None:
    pixels_per_mm = 1000 / MICRONS_PER_PIXEL
    plate = Plate(
        frame_shape=(FRAME_PIXELS, FRAME_PIXELS), worm_length=WORM_MM * pixels_per_mm, noise=1, debris_count=0
    )
    lines = (line * pixels_per_mm + FRAME_PIXELS / 2 for line in simulate_crawl(assay).centre_lines(WORM_MM))
    write_video(path, render(plate, lines, body_widths(0.11 * plate.worm_length)), fps=assay.fps)


def analyse(video: Path, folder: Path, workers: int | None) -> dict[str, Path]:
    params = chunkworm.Params(microns_per_pixel=MICRONS_PER_PIXEL)
    tracked = chunkworm.run(video, folder, params, estimate=True, end="SKE_ORIENT", workers=workers)
    [skeletons] = (file for file in tracked.files if file.name.endswith("_skeletons.hdf5"))
    assay = {
        "plate_format": "center-peak",  # which puts the mark at (50, 50) mm
        "mark_pixels": [[FRAME_PIXELS / 2, FRAME_PIXELS / 2]],
        "sources": [{"x": 50, "y": 50, "amount": 4, "time": -3 * 3600}],  # 4 µmol of salt, three hours earlier
        "maxdist": 12,
        "time_bins": 2,
        "dist_bins": 2,
    }
    return chunkworm.run_chemotaxis(skeletons, folder / "chemotaxis", assay, workers=workers)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the video and the results go")
    parser.add_argument("--seconds", type=int, default=900, help="length of the video")
    parser.add_argument("--workers", type=int, help="cores to use; all by default")
    arguments = parser.parse_args()
    if arguments.seconds < 10:
        parser.error("--seconds should be at least 10")
    logging.basicConfig(format="%(message)s", level=logging.INFO)

    radius = FRAME_PIXELS / 2 * MICRONS_PER_PIXEL / 1000 - WORM_MM
    steering = {"weathervane": 12, "pirouette": 0.035, "basal_rate": 0.04}
    assay = Assay(worm_count=14, seconds=arguments.seconds, fps=3, radius=radius, **steering)
    video = arguments.folder / f"rendered_{arguments.seconds}s.mp4"
    try:
        if not video.exists():
            arguments.folder.mkdir(parents=True, exist_ok=True)
            render_video(video, assay)
        files = analyse(video, arguments.folder, arguments.workers)
    except (chunkworm.ChunkwormError, OSError) as error:
        parser.exit(1, f"{error}\n")

    found = pd.read_csv(files["indices.csv"]).iloc[-1]  # the last row is over all times and distances
    for name, truth in {
        "WVIndex": assay.weathervane,
        "PirIndex": assay.pirouette,
        "BasalPir": assay.basal_rate,
    }.items():
        print(f"{name}: {found[name]:.3g} (rendered with {truth:g})")
    print(f"The tables and plots are in {files['indices.csv'].parent}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
