"""Frames that show their own number, so that reading the right frame is a known answer."""

import pickle
from itertools import pairwise

import av
import numpy as np
from av.video.reformatter import ColorRange

from chunkworm.video.dask_arrays import read_frames

BITS = 8


def numbered_frames(count=60, shape=(48, 64)):
    """A bar code over a drifting pattern, which gives encoders a reason to use B-frames."""
    height, width = shape
    y, x = np.mgrid[:height, :width]
    frames = np.stack([128 + 90 * np.sin((x + n) / 7) * np.cos((y - n) / 9) for n in range(count)]).astype(np.uint8)
    for number, frame in enumerate(frames):
        frame[:8] = np.where(number >> (np.arange(width) * BITS // width) & 1, 220, 30)
    return frames


def numbers_in(frames):
    columns = ((np.arange(BITS) + 0.5) * frames.shape[2] / BITS).astype(int)
    return ((frames[:, 4, columns] > 128) @ (1 << np.arange(BITS))).tolist()


def grey_of(frame):
    """FFmpeg's grey, but with 8-bit video levels rounded down where it rounds them to the nearest."""
    grey = frame.to_ndarray(format="gray")
    is_limited = frame.format.name.startswith(("yuv4", "nv")) and frame.color_range != ColorRange.JPEG
    if is_limited and frame.format.components[0].bits == 8:
        return (np.round(grey * (219 / 255)).astype(int) * 255 // 219).astype(np.uint8)
    return grey


def decode_in_sequence(path):
    with av.open(str(path)) as container:
        return np.stack([grey_of(frame) for frame in container.decode(video=0)])


def read_all(video):
    return video.frames(0, video.frame_count).read()


def assert_any_chunking_gives(video, expected):
    """Read as workers do: pickled blocks, streamed through a small buffer."""
    assert (video.frame_count, *video.frame_shape) == expected.shape
    buffer = np.empty((3, *video.frame_shape), np.uint8)
    for bounds in (range(0, len(expected), 7), range(0, len(expected), 25), video.seek_points[:12].tolist()):
        blocks = [video.frames(start, stop) for start, stop in pairwise([*bounds, len(expected)])]
        parts = [part.copy() for block in pickle.loads(pickle.dumps(blocks)) for part in block.stream(buffer)]
        np.testing.assert_array_equal(np.concatenate(parts), expected)
    scattered = [len(expected) - 1, 0, len(expected) // 2, 0]
    np.testing.assert_array_equal(read_frames(video, scattered), expected[scattered])


def remux(source, target, change=None, **open_options):
    """Copy a video's packets, after `change` has edited or filtered the list of them."""
    with av.open(str(source)) as reader, av.open(str(target), "w", **open_options) as writer:
        stream = writer.add_stream_from_template(reader.streams.video[0], opaque=True)
        packets = [packet for packet in reader.demux(video=0) if packet.size]
        for packet in change(packets) if change else packets:
            packet.stream = stream
            writer.mux(packet)
    return target


def packet_spans(path):
    with av.open(str(path)) as container:
        return [(packet.pos, packet.size) for packet in container.demux(video=0) if packet.size]
