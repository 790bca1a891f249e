import struct

import numpy as np
import pytest

from chunkworm.simulate import write_video
from chunkworm.video.ffmpeg.avi import listed_positions
from tests.video.numbered import packet_spans


def chunk(name, *contents):
    content = b"".join(contents)
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


@pytest.mark.parametrize("is_absolute", [False, True])
def test_the_index_lists_the_packets_and_not_the_dropped_frames(tmp_path, is_absolute):
    frames = np.random.default_rng(0).integers(0, 255, (5, 32, 48), np.uint8)
    path = write_video(tmp_path / "a.avi", frames, codec="mjpeg", frame_steps=[0, 1, 4, 5, 6])
    expected, data = [position for position, _ in packet_spans(path)], bytearray(path.read_bytes())
    if is_absolute:
        np.frombuffer(data, "<u4", offset=data.rindex(b"idx1") + 8)[2::4] += data.index(b"movi")
        path.write_bytes(data)
    assert listed_positions(path, 0).tolist() == expected and len(expected) == 5
    path.write_bytes(data[: data.rindex(b"idx1")])
    assert not len(listed_positions(path, 0))


def test_a_file_of_several_gigabytes_has_an_index_for_each_part(tmp_path):
    def part(origin, *entries):
        header = struct.pack("<HBBI4sq4x", 2, 0, 1, len(entries), b"01dc", origin)
        return chunk(b"ix01", header, np.array(entries, "<u4").tobytes())

    parts = part(1000, (8, 50), (70, 1 << 31), (80, 1 << 31 | 20)), part(5 << 30, (8, 50))
    places = [(400, len(parts[0]), 3), (500, len(parts[1]), 1), (9 << 30, 40, 1)]  # the last was cut off
    index = struct.pack("<HBBI4s12x", 4, 0, 0, 3, b"01dc") + b"".join(struct.pack("<QII", *each) for each in places)
    streams = chunk(b"LIST", b"strl", chunk(b"strh", b"auds")), chunk(b"LIST", b"strl", chunk(b"indx", index))
    header = chunk(b"RIFF", b"AVI ", chunk(b"LIST", b"hdrl", *streams))
    (tmp_path / "a.avi").write_bytes(header.ljust(400, b"\0") + parts[0].ljust(100, b"\0") + parts[1])
    assert listed_positions(tmp_path / "a.avi", 1).tolist() == [1008, 1080, (5 << 30) + 8]
