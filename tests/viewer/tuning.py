"""A plate of two adults and a larva, and the Parameters tab's questions about it."""

import functools
import json
import tempfile
from pathlib import Path

import cv2
import numpy as np

from chunkworm.simulate import Plate, render, simulate, write_video
from tests.workflow.recordings import put_file

PLATE = Plate(
    frame_shape=(160, 300), frame_count=60, worm_count=3, worm_length=60, debris_count=0, reverses=False, pauses=False
)
EXTENT = [-0.5, -0.5, 300, 160]
LEFT, RIGHT, LARVA = range(3)
VALUES = {"thresh_C": 12, "mask_min_area": 10, "traj_min_area": 10, "mask_median_size": 3, "worm_contrast": 100}
"""They find all three."""


@functools.cache
def worms():
    """The centre lines and widths. Each worm keeps to its own third of the picture."""
    truth = simulate(PLATE)
    lines, widths = truth.skeleton - truth.skeleton.mean(axis=(0, 2), keepdims=True), truth.width.copy()
    lines[:, LARVA] *= 0.5
    widths[LARVA] *= 0.6
    return lines + np.array([[50, 80], [250, 80], [150, 80]], np.float32)[:, None], widths


@functools.cache
def _video_bytes():
    with tempfile.TemporaryDirectory() as folder:
        return write_video(Path(folder, "plate.mp4"), render(PLATE, *worms())).read_bytes()


def put_plate(path, **saved):
    """With a saved parameter file, if there are values for one."""
    if saved:
        put_file(path.with_name(f"{path.stem}_params.json"), json.dumps(saved).encode())
    return put_file(path, _video_bytes())


def worms_among(skeletons, frame):
    """Which of the plate's worms these skeletons lie on."""
    middles = worms()[0][frame].mean(axis=1)
    gaps = [np.linalg.norm(middles - np.reshape(each, (-1, 2)).mean(axis=0), axis=1) for each in skeletons]
    assert all(each.min() < 4 for each in gaps)
    return sorted(int(each.argmin()) for each in gaps)


def preview(client, values, frame=0, **options):
    status, content = client.send(client.target("preview"), json.dumps({"values": values, "frame": frame, **options}))
    assert status == 200, content
    end = 4 + int.from_bytes(content[:4], "little")
    picture = cv2.imdecode(np.frombuffer(content[end:], np.uint8), cv2.IMREAD_UNCHANGED)
    return json.loads(content[4:end]) | {"picture": picture}
