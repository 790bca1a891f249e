"""The benchmarks' recordings, all rendered. Each is made once and kept in the work folder."""

import hashlib
import json
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import run_tool
from chunkworm.simulate import Plate, render, simulate, write_video

FPS = 25
_REPEAT_FRAMES = 750
_QUICK_ENCODING = {"preset": "ultrafast", "crf": "23"}


class Recording(NamedTuple):
    video: Path
    params: Path | None


def rendered(work: Path, plate: Plate, keyframe_interval: int = 50) -> Recording:
    """A plate, with a parameter file that leaves all but the scale at Tierpsy's defaults."""
    height, width = plate.frame_shape
    digest = hashlib.sha256(repr((plate, keyframe_interval)).encode()).hexdigest()[:8]
    video, params = work / f"rendered_{width}x{height}_{plate.frame_count}_{digest}.mp4", work / "rendered.json"
    work.mkdir(parents=True, exist_ok=True)
    params.write_text(json.dumps({"microns_per_pixel": 10}))
    if not video.exists():
        truth = simulate(plate)
        frames = render(plate, truth.skeleton, truth.width)
        write_video(video, frames, fps=plate.fps, keyframe_interval=keyframe_interval, options=_QUICK_ENCODING)
    return Recording(video, params)


def crowded_plate(shared: Path, work: Path, repeats: int) -> Recording:
    """`plate_2k`, repeated. Without it, a plate of the same size and length that chunkworm renders."""
    original, video = shared / "plates/plate_2k.mp4", work / f"plate_2k_x{repeats}.mp4"
    if not original.exists():
        print(f"{original} is absent, so a rendered plate of its size stands in. Its figures will differ.\n")
        frame_count = repeats * _REPEAT_FRAMES
        return rendered(work, Plate(frame_shape=(2048, 2048), frame_count=frame_count, worm_count=40, may_meet=True))
    if not video.exists():
        work.mkdir(parents=True, exist_ok=True)
        partial = video.with_stem(f"partial_{video.stem}")
        run_tool(shared, "loop_video", original, repeats, partial)
        partial.replace(video)
    return Recording(video, shared / "plates/params.json")


def one_worm(work: Path, minutes: float) -> Recording:
    frame_count = round(minutes * 60 * FPS)
    plate = Plate(frame_shape=(160, 160), frame_count=frame_count, worm_count=1, worm_length=60, debris_count=0)
    return rendered(work, plate)


def warm_up_plate(work: Path) -> Recording:
    """Small, but long enough to reach every step."""
    return rendered(work, Plate(frame_shape=(160, 200), frame_count=150, worm_count=2, worm_length=60, debris_count=0))
