"""The benchmarks' recordings. Each is made once and kept in the work folder."""

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from chunkworm.simulate import Plate, render, simulate, write_video

FPS = 25
_REPEAT_FRAMES, _LOOP_FRAMES = 750, 1000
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


def repeated(clip: Path, times: int, work: Path) -> Path:
    """Without encoding it again."""
    video = work / f"{clip.stem}_x{times}.mp4"
    if not video.exists():
        work.mkdir(parents=True, exist_ok=True)
        partial = video.with_stem(f"partial_{video.stem}")
        with av.open(partial, "w") as target, av.open(clip) as source:
            stream, copy = source.streams.video[0], target.add_stream_from_template(source.streams.video[0])
            packets = [packet for packet in source.demux(stream) if packet.size]
            length = sum(packet.duration for packet in packets)
            for repeat, packet in itertools.product(range(times), packets):
                again = av.Packet(bytes(packet))
                again.pts, again.dts, again.duration = (
                    packet.pts + repeat * length,
                    packet.dts + repeat * length,
                    packet.duration,
                )
                again.stream, again.time_base, again.is_keyframe = copy, stream.time_base, packet.is_keyframe
                target.mux(again)
        partial.replace(video)
    return video


def crowded_plate(shared: Path, work: Path, repeats: int) -> Recording:
    """`plate_2k`, repeated. Without it, a plate of the same size and length that chunkworm renders."""
    original = shared / "plates/plate_2k.mp4"
    if not original.exists():
        print(f"{original} is absent, so a rendered plate of its size stands in. Its figures will differ.\n")
        frame_count = repeats * _REPEAT_FRAMES
        return rendered(work, Plate(frame_shape=(2048, 2048), frame_count=frame_count, worm_count=40, may_meet=True))
    return Recording(repeated(original, repeats, work), shared / "plates/params.json")


def real_lawn(shared: Path, work: Path, repeats: int) -> Recording:
    return Recording(repeated(shared / "clips/lawn_eggs.mp4", repeats, work), None)


def small_worms(work: Path, frames: int) -> Recording:
    """Three, which crawl forwards and then back again, so that each track lasts the whole recording."""
    plate = Plate(frame_shape=(128, 128), frame_count=_LOOP_FRAMES // 2, worm_count=3, worm_length=40, debris_count=0)
    return _looped(work, "small_worms", frames, lambda: _there_and_back(plate))


def brief_tracks(work: Path, frames: int) -> Recording:
    """Another plate of 20 worms every second, in view for 5 frames."""

    def clip() -> np.ndarray:
        scenes = [_frames_of(dataclasses.replace(plate, seed=seed)) for seed in range(_LOOP_FRAMES // FPS)]
        blank = np.median([scene[0] for scene in scenes], axis=0).astype(np.uint8)
        return np.array([image for scene in scenes for image in (*scene, *[blank] * (FPS - len(scene)))])

    plate = Plate(frame_shape=(320, 320), frame_count=5, worm_count=20, worm_length=40, debris_count=0)
    return _looped(work, "brief_tracks", frames, clip)


def blinking_worm(work: Path, frames: int) -> Recording:
    """It is missing from 2 frames in every 10, which makes its track one chain of overlaps."""

    def clip() -> np.ndarray:
        images = _there_and_back(plate)
        images[np.arange(len(images)) % 10 >= 8] = np.median(images, axis=0)
        return images

    plate = Plate(frame_shape=(160, 160), frame_count=_LOOP_FRAMES // 2, worm_count=1, worm_length=60, debris_count=0)
    return _looped(work, "blinking_worm", frames, clip)


def _frames_of(plate: Plate) -> np.ndarray:
    truth = simulate(plate)
    return np.array([frame.copy() for frame in render(plate, truth.skeleton, truth.width)])


def _there_and_back(plate: Plate) -> np.ndarray:
    images = _frames_of(plate)
    return np.concatenate([images, images[::-1]])


def _looped(work: Path, name: str, frames: int, make: Callable[[], np.ndarray]) -> Recording:
    clip, params = work / f"{name}.mp4", warm_up_plate(work).params
    if not clip.exists():
        write_video(clip, make(), fps=FPS, keyframe_interval=50, options=_QUICK_ENCODING)
    return Recording(repeated(clip, -(-frames // _LOOP_FRAMES), work), params)


def warm_up_plate(work: Path) -> Recording:
    """Small, but long enough to reach every step."""
    return rendered(work, Plate(frame_shape=(160, 200), frame_count=150, worm_count=2, worm_length=60, debris_count=0))
