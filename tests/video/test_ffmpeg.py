import pickle
import re
import shutil
from itertools import islice

import av
import numpy as np
import pytest

import chunkworm
from chunkworm.core.errors import ChunkwormError
from chunkworm.simulate import write_video
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.ffmpeg import decode, packets
from chunkworm.video.ffmpeg.versions import HAS_INDEX
from chunkworm.video.ffmpeg.video import pack_numbers
from chunkworm.video.reader import open_reader
from tests.video.numbered import (
    assert_any_chunking_gives,
    decode_in_sequence,
    grey_of,
    numbered_frames,
    numbers_in,
    packet_spans,
    read_all,
    remux,
)

FRAMES = numbered_frames()
B_FRAMES = {"options": {"x264-params": "bframes=3:b-adapt=0:scenecut=0"}}
OPEN_GOP = {"options": {"x264-params": "bframes=3:b-adapt=0:scenecut=0:open-gop=1"}}
TWO_B = {"options": {"bf": "2"}}
KINDS = {
    "h264.mp4": B_FRAMES,
    "h264.mov": B_FRAMES,
    "h264.mkv": B_FRAMES,
    "h264.ts": B_FRAMES,
    "h264.avi": B_FRAMES,
    "h264.flv": B_FRAMES,
    "bare.h264": B_FRAMES,
    "open_gop.mp4": OPEN_GOP,
    "open_gop.mkv": OPEN_GOP,
    "open_gop.ts": OPEN_GOP,
    "open_gop.avi": OPEN_GOP,
    "open_gop.h264": OPEN_GOP,
    "fragmented.mp4": {**B_FRAMES, "container_options": {"movflags": "frag_keyframe+empty_moov"}},
    "full_range.mp4": {"pixel_format": "yuvj420p"},
    "444.mp4": {"pixel_format": "yuv444p"},
    "lossless.mp4": {"lossless": True},
    "hevc.mp4": {"codec": "libx265"},
    "bare.h265": {"codec": "libx265"},
    "mpeg4.avi": {"codec": "mpeg4"},
    "mpeg4_b.avi": {"codec": "mpeg4", **TWO_B},
    "mpeg4_b.mp4": {"codec": "mpeg4", **TWO_B},
    "mpeg2.ts": {"codec": "mpeg2video", **TWO_B},
    "mpeg2.mpg": {"codec": "mpeg2video", **TWO_B},
    "wmv2.wmv": {"codec": "wmv2"},
    "mjpeg.avi": {"codec": "mjpeg"},
    "bare.mjpg": {"codec": "mjpeg"},
    "ffv1.mkv": {"codec": "ffv1"},
    "raw.avi": {"codec": "rawvideo"},
    "packed.avi": {"codec": "rawvideo", "pixel_format": "yuyv422"},
    "vp8.webm": {"codec": "libvpx"},
    "vp9.webm": {"codec": "libvpx-vp9", "options": {"cpu-used": "8"}},
}
BARE = (".h264", ".h265", ".mjpg")


def write(path, frames=FRAMES, **options):
    return write_video(path, frames, keyframe_interval=10, **options)


@pytest.fixture
def decoded_packets(monkeypatch):
    numbers, original = [], decode._decode
    monkeypatch.setattr(decode, "_decode", lambda *arguments: numbers.append(arguments[2]) or original(*arguments))
    return numbers


@pytest.mark.parametrize("name", KINDS)
def test_chunked_reading_equals_sequential_reading(tmp_path, name):
    path = write(tmp_path / name, **KINDS[name])
    video, expected = open_reader(path), decode_in_sequence(path)
    assert numbers_in(expected) == list(range(60))
    assert_any_chunking_gives(video, expected)
    assert video.warnings == ()
    assert len(video.seek_points) >= 5
    if name.endswith(BARE):
        assert np.isnan(video.clock.time).all() and np.isnan(video.clock.raw).all()
    else:
        np.testing.assert_allclose(np.diff(video.clock.time), 0.04)
        np.testing.assert_array_equal(np.diff(video.clock.raw), 1)


@pytest.mark.parametrize("name", KINDS)
def test_a_range_seeks_and_stops_promptly(tmp_path, name, decoded_packets, monkeypatch):
    video = open_reader(write(tmp_path / name, **KINDS[name]))
    opened, original = [], decode.open_stream
    monkeypatch.setattr(decode, "open_stream", lambda *arguments: opened.append(arguments) or original(*arguments))
    start = int(video.seek_points[3])
    decoded_packets.clear()
    assert numbers_in(video.frames(start + 1, start + 3).read()) == [start + 1, start + 2]
    assert 2 <= len(decoded_packets) <= 3 + 6
    assert len([arguments for arguments in opened if len(arguments) == 2]) == 1, "it counted packets from the start"


@pytest.mark.parametrize("name", ["h264.mp4", "open_gop.ts", "h264.avi", "bare.h264", "mpeg4_b.avi", "mpeg2.mpg"])
def test_indexing_decodes_only_the_ends(tmp_path, name, decoded_packets):
    open_reader(write(tmp_path / name, **KINDS[name]))
    assert not set(decoded_packets) & set(range(15, 45))


def test_a_failed_seek_falls_back_to_counting_packets(tmp_path, monkeypatch):
    path = write(tmp_path / "a.mp4", **OPEN_GOP)
    monkeypatch.setattr(decode.Keyframe, "matches", lambda *_: False)
    assert_any_chunking_gives(open_reader(path), decode_in_sequence(path))


def test_gradual_refresh_is_read_in_sequence(tmp_path):
    path = write(tmp_path / "a.mp4", options={"x264-params": "intra-refresh=1:scenecut=0"})
    video = open_reader(path)
    assert video.seek_points.tolist() == [0]
    assert_any_chunking_gives(video, decode_in_sequence(path))


@pytest.mark.parametrize("hidden", [3, 14])
def test_an_edit_list_hides_the_first_frames(tmp_path, hidden):
    def start_earlier(packets):
        for packet in packets:
            shift = int(hidden / (25 * packet.time_base))
            packet.pts, packet.dts = packet.pts - shift, packet.dts - shift
        return packets

    path = remux(write(tmp_path / "whole.mp4", **B_FRAMES), tmp_path / "trimmed.mp4", start_earlier)
    video = open_reader(path)
    assert numbers_in(read_all(video)) == list(range(hidden, 60))
    assert_any_chunking_gives(video, decode_in_sequence(path))
    assert (video.clock.time[0], video.warnings) == (0, ())


def test_a_stream_that_starts_between_keyframes(tmp_path):
    path = remux(write(tmp_path / "whole.ts", **B_FRAMES), tmp_path / "late.ts", lambda packets: packets[4:])
    video = open_reader(path)
    assert numbers_in(read_all(video)) == list(range(10, 60))
    assert_any_chunking_gives(video, decode_in_sequence(path))
    assert "first 6 frames" in video.warnings[0]


def test_joined_streams_whose_clock_restarts(tmp_path):
    halves = [write(tmp_path / f"{n}.ts", FRAMES[n : n + 30], **B_FRAMES).read_bytes() for n in (0, 30)]
    (path := tmp_path / "joined.ts").write_bytes(b"".join(halves))
    video = open_reader(path)
    assert numbers_in(read_all(video)) == list(range(60))
    assert_any_chunking_gives(video, decode_in_sequence(path))
    np.testing.assert_allclose(np.diff(video.clock.time), 0.04)
    assert "backwards at frame 30" in video.warnings[0]


@pytest.mark.parametrize("name", ["h264.mp4", "h264.mkv", "h264.ts", "mjpeg.avi", "wmv2.wmv", "ffv1.mkv"])
@pytest.mark.parametrize("fps", [30, 30000 / 1001])
def test_dropped_frames_leave_holes(tmp_path, name, fps):
    steps = np.delete(np.arange(65), [7, 20, 21, 22, 50])
    video = open_reader(write(tmp_path / name, fps=fps, frame_steps=steps, **KINDS[name]))
    np.testing.assert_array_equal(video.clock.raw - video.clock.raw[0], steps)
    np.testing.assert_allclose(video.clock.time - video.clock.time[0], steps / fps, atol=1e-3)
    assert 1 / np.median(np.diff(video.clock.time)) == pytest.approx(fps, rel=2e-3)
    assert (numbers_in(read_all(video)), video.warnings) == (list(range(60)), ())


def test_repeated_timestamps_lose_no_frame(tmp_path):
    def repeat(packets):
        for number in (10, 11, 35):
            packets[number].pts = packets[number].dts = packets[number - 1].pts
        return packets

    video = open_reader(remux(write(tmp_path / "a.mkv", lossless=True), tmp_path / "b.mkv", repeat))
    assert_any_chunking_gives(video, FRAMES)
    assert video.clock.raw[8:14].tolist() == [8, 9, 10, 11, 12, 13]


def test_variable_rate(tmp_path):
    milliseconds = np.cumsum(np.random.default_rng(0).integers(34, 47, 60))
    video = open_reader(write(tmp_path / "a.mkv", fps=1000, frame_steps=milliseconds, **B_FRAMES))
    np.testing.assert_allclose(video.stamps, milliseconds / 1000)
    np.testing.assert_allclose(video.clock.time, (milliseconds - milliseconds[0]) / 1000)
    assert video.clock.is_resampled
    assert numbers_in(read_all(video)) == list(range(60))


@pytest.mark.parametrize("stated", [0, 20, 500])
def test_the_header_count_is_not_believed(tmp_path, stated):
    path = write(tmp_path / "a.avi", codec="mjpeg")
    data = bytearray(path.read_bytes())
    for place in (data.index(b"avih") + 24, data.index(b"strh") + 40):
        data[place : place + 4] = stated.to_bytes(4, "little")
    path.write_bytes(data)
    assert numbers_in(read_all(open_reader(path))) == list(range(60))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"lossless": True}),
        ("a.mkv", {"codec": "ffv1"}),
        ("a.avi", {"codec": "rawvideo"}),
        ("rgb.avi", {"codec": "rawvideo", "pixel_format": "bgr24"}),
        ("a.mov", {"codec": "png"}),
        ("16.mkv", {"codec": "ffv1", "pixel_format": "gray16le"}),
        ("10.mkv", {"codec": "ffv1", "pixel_format": "yuv444p10le"}),
    ],
)
def test_lossless_copies_of_odd_size_keep_every_level(tmp_path, name, options):
    frames = np.random.default_rng(0).integers(0, 256, (12, 37, 51), np.uint8)
    source = frames * np.uint16(257) if name[0].isdigit() else frames
    assert_any_chunking_gives(open_reader(write(tmp_path / name, source, **options)), frames)


def test_every_limited_range_level_is_stretched_and_rounded_down(tmp_path):
    with av.open(str(path := tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("ffv1", 25, width=258, height=6, pix_fmt="yuv420p")
        levels = np.resize(np.arange(256, dtype=np.uint8), (9, 258))
        container.mux(stream.encode(av.VideoFrame.from_ndarray(levels, "yuv420p")) + stream.encode(None))
    expected = (np.clip(levels[:6], 16, 235).astype(int) - 16) * 255 // 219
    np.testing.assert_array_equal(read_all(open_reader(path))[0], expected)


def test_a_palette_survives_seeking(tmp_path):
    palette = np.stack([np.full(256, 255), *[255 - np.arange(256)] * 3], axis=1).astype(np.uint8)
    with av.open(str(path := tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream("rawvideo", 25, width=64, height=48, pix_fmt="pal8")
        for frame in FRAMES:
            container.mux(stream.encode(av.VideoFrame.from_ndarray((frame, palette), "pal8")))
    assert_any_chunking_gives(open_reader(path), 255 - FRAMES)


def test_colour_weights(tmp_path):
    frames = np.broadcast_to(255 * np.eye(3, dtype=np.uint8)[:, None, None], (3, 16, 16, 3))
    video = open_reader(write(tmp_path / "a.mov", frames, codec="png", pixel_format="rgb24"))
    assert read_all(video)[:, 0, 0].tolist() == [76, 150, 29]


def test_twelve_bits_in_sixteen_get_one_scale(tmp_path):
    frames = FRAMES.copy()
    frames[30:] //= 4
    deep = np.round(frames * (4095 / 255)).astype(np.uint16)
    video = open_reader(write(tmp_path / "a.mkv", deep, codec="ffv1", pixel_format="gray16le"))
    assert_any_chunking_gives(video, frames)


@pytest.mark.parametrize(
    "name",
    ["h264.mp4", "fragmented.mp4", "h264.mkv", "h264.ts", "h264.avi", "bare.h264", "mjpeg.avi", "bare.mjpg", "raw.avi"],
)
@pytest.mark.parametrize("packet", [41, 42, 44])
def test_a_cut_off_recording_is_read_up_to_the_damage(tmp_path, name, packet):
    faststart = {"container_options": {"movflags": "faststart"}} if name == "h264.mp4" else {}
    noisy = FRAMES + np.random.default_rng(0).integers(0, 30, FRAMES.shape, np.uint8)
    path = write(tmp_path / name, noisy, **KINDS[name], **faststart)
    whole, (start, size) = decode_in_sequence(path), packet_spans(path)[packet]
    path.write_bytes(path.read_bytes()[: start + size * 3 // 4])
    video = open_reader(path)
    assert packet - 4 <= video.frame_count <= packet
    assert_any_chunking_gives(video, whole[: video.frame_count])
    assert len(video.clock.time) == video.frame_count
    assert len(video.warnings) == 1 and f"at frame {video.frame_count}" in video.warnings[0]


@pytest.mark.parametrize("name", ["mjpeg.avi", "mpeg4.avi", "h264.mp4"])
def test_damage_in_the_middle_names_the_frame(tmp_path, name):
    path = write(tmp_path / name, **KINDS[name])
    start, size = packet_spans(path)[30]
    data = bytearray(path.read_bytes())
    data[start + size // 2 : start + size] = bytes(size - size // 2)
    path.write_bytes(data)
    video = open_reader(path)
    assert numbers_in(video.frames(0, 30).read()) == list(range(30))
    for first in (0, 25, 30):
        with pytest.raises(ChunkwormError, match="damaged at frame 30"):
            video.frames(first, 35).read()
    assert numbers_in(video.frames(40, 60).read()) == list(range(40, 60))


@pytest.mark.parametrize("name", ["mjpeg.avi", "bare.mjpg", "bare.h264", "h264.avi", "h264.ts"])
@pytest.mark.parametrize("offset", [-300, 900])
def test_blank_sectors_that_the_decoder_may_overlook_are_reported(tmp_path, name, offset):
    frames = np.random.default_rng(0).integers(0, 256, (30, 64, 64), np.uint8)
    path = write(tmp_path / name, frames, codec=KINDS[name].get("codec"), options={"bf": "0"})
    start, data = packet_spans(path)[15][0] + offset, bytearray(path.read_bytes())
    data[start : start + 800] = bytes(800)
    path.write_bytes(data)
    assert re.search("lost data near frame 1[345],", " ".join(open_reader(path).warnings))


def test_a_change_of_size_names_the_frame(tmp_path):
    parts = [write(tmp_path / "a.mjpg", frames, codec="mjpeg").read_bytes() for frames in (FRAMES, FRAMES[:9, :32])]
    (path := tmp_path / "a.mjpg").write_bytes(b"".join(parts))
    with pytest.raises(ChunkwormError, match="frame 60 has 64×32"):
        read_all(open_reader(path))


@pytest.mark.parametrize("name", ["h264.mp4", "h264.ts", "h264.avi", "bare.mjpg", "h264.mkv"])
def test_one_frame(tmp_path, name):
    video = open_reader(write(tmp_path / name, FRAMES[5:6], **KINDS[name]))
    assert (numbers_in(read_all(video)), video.warnings) == ([5], ())


def test_a_tag_that_is_not_utf8_is_no_error(tmp_path):
    path = write(tmp_path / "a.avi", codec="mjpeg")
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"10\xb5m"))
    assert open_reader(path).frame_count == len(FRAMES)


@pytest.mark.parametrize("name", ["12:30 100%d.mp4", "concat:a.avi", "Würmer [1].v2.MP4", "no_suffix", "%03d.mjpg"])
def test_a_name_is_only_a_name(tmp_path, monkeypatch, name):
    source = "bare.mjpg" if name.endswith("mjpg") else "h264.mp4"
    shutil.copy(write(tmp_path / source, **KINDS[source]), tmp_path / name)
    monkeypatch.chdir(tmp_path)
    video = open_reader((tmp_path / name).relative_to(tmp_path))
    monkeypatch.chdir(tmp_path.parent)
    assert numbers_in(video.frames(20, 22).read()) == [20, 21]


def test_blocks_pickle_small(tmp_path):
    path = write_video(tmp_path / "a.mp4", np.zeros((5000, 16, 16), np.uint8), **B_FRAMES)
    assert len(pickle.dumps(open_reader(path).frames(4000, 4250))) < 1000
    assert len(pack_numbers(np.arange(10**6))) < 10_000


@pytest.mark.parametrize(
    ("name", "count", "fps"),
    [("crawl_plate.mp4", 749, 25), ("dark_coils.avi", 1500, 66), ("closeup.mp4", 249, 10), ("dense_plate.avi", 9, 20)],
)
def test_real_clips(shared, name, count, fps):
    video = open_reader(shared / "clips" / name)
    assert (video.frame_count, video.warnings) == (count, ())
    np.testing.assert_allclose(video.clock.time, np.arange(count) / fps)
    with av.open(str(video.path)) as container:
        expected = [grey_of(frame) for frame in islice(container.decode(video=0), 7, 60, 23)]
    np.testing.assert_array_equal(read_frames(video, range(count)[7:60:23]), expected)


needs_index = pytest.mark.skipif(not HAS_INDEX, reason="PyAV before 17 gives no index, so every file is read through")


@pytest.fixture
def from_index(monkeypatch):
    """Short files are listed as long ones are."""
    monkeypatch.setattr(packets, "_READ_THROUGH_BYTES", 0)


@needs_index
@pytest.mark.parametrize(
    ("name", "encoding"),
    [("a.mp4", B_FRAMES), ("a.mov", {"codec": "mjpeg"}), ("a.avi", {"codec": "mjpeg"}), ("a.avi", {"codec": "ffv1"})],
)
def test_the_index_lists_what_reading_finds(tmp_path, monkeypatch, name, encoding):
    path = write_video(tmp_path / name, np.random.default_rng(0).integers(0, 255, (90, 32, 48), np.uint8), **encoding)
    read = packets.list_packets(path)
    monkeypatch.setattr(packets, "_READ_THROUGH_BYTES", 0)
    listed = packets.list_packets(path)
    assert read.source.is_read_through and not listed.source.is_read_through
    np.testing.assert_array_equal(listed.rows, read.rows)


def test_an_avi_with_a_damaged_header_among_its_packets_is_read_through(tmp_path, from_index):
    path = write_video(tmp_path / "a.avi", np.full((90, 32, 48), 99, np.uint8), codec="mjpeg")
    with path.open("rb+") as file:
        file.seek(packets.list_packets(path).rows["position"][50] - 8)
        file.write(bytes(8))
    assert "lost data near frame 50," in " ".join(open_reader(path).warnings)


@needs_index
def test_a_run_reports_the_blank_sectors_of_a_file_that_was_not_read_through(tmp_path, from_index, caplog):
    frames = np.random.default_rng(0).integers(90, 160, (90, 64, 64), np.uint8)
    path = write_video(tmp_path / "a.mov", frames, codec="mjpeg")
    content, (position, size) = bytearray(path.read_bytes()), packets.list_packets(path).rows[["position", "size"]][50]
    content[position + size - 530 : position + size - 10] = bytes(520)
    path.write_bytes(content)
    assert not open_reader(path).warnings
    chunkworm.run(path, tmp_path, chunkworm.Params(), outputs="masked")
    assert "lost data near frame 50," in caplog.text


@needs_index
@pytest.mark.parametrize("encoding", [B_FRAMES, {"options": {"g": "16", "x264-params": "open-gop=1:fullrange=on"}}])
def test_frames_read_by_their_places_are_those_that_the_container_gives(tmp_path, monkeypatch, encoding):
    frames = (
        np.random.default_rng(0).integers(0, 255, (1, 32, 48), np.uint8) + np.arange(90, dtype=np.uint8)[:, None, None]
    )
    path = write_video(tmp_path / "a.mp4", frames, **encoding)
    expected = open_reader(path).frames(0, 90).read()
    monkeypatch.setattr(packets, "_READ_THROUGH_BYTES", 0)
    video = open_reader(path)
    for start, stop in np.sort(np.random.default_rng(1).integers(0, 90, (30, 2))).tolist():
        assert video.frames(start, stop + 1).places
        np.testing.assert_array_equal(video.frames(start, stop + 1).read(), expected[start : stop + 1])
