import os
import wave

import av
import cv2
import h5py
import numpy as np
import pytest

from chunkworm.core.errors import ChunkwormError
from chunkworm.simulate import write_video
from chunkworm.video import base
from chunkworm.video.reader import is_recording, open_reader
from tests.video.numbered import numbered_frames

TEXT = b"Plate 3 was dry, and is left out.\n" * 300
NOISE = np.random.default_rng(0).bytes(20_000)


def assert_refused(path, cause):
    with pytest.raises(ChunkwormError, match=cause) as refusal:
        open_reader(path)
    message = str(refusal.value)
    assert type(refusal.value) is ChunkwormError
    assert path.name in message and "\n" not in message and ". " in message


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mp4", b"", "is empty"),
        ("a.txt", TEXT, "not a video"),
        ("a.nfo", TEXT, "not a video"),
        ("a.avi", TEXT, "not a video"),
        ("a.mp4", NOISE, "not a video"),
        ("a.mjpg", TEXT, "no frames|not a video"),
        ("a.h264", NOISE, "no frames|not a video"),
        ("a.hdf5", TEXT, "cannot be read as HDF5"),
        ("a.tif", TEXT, "cannot be read as TIFF"),
        ("a.png", TEXT, "cannot be read as an image"),
        ("a.yaml", b"fps: 25", "no __store"),
        ("a.yaml", b"{[", "not valid YAML"),
        ("metadata.yaml", b"__store: {}", "no chunks"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_files_that_are_no_recording(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    assert_refused(tmp_path / name, cause)


def test_paths_that_are_no_recording(tmp_path):
    assert_refused(tmp_path / "absent.mp4", "does not exist")
    assert_refused(tmp_path, "no images")
    assert_refused(type(tmp_path)("unheard://of/a.mp4"), "is an address")
    with h5py.File(tmp_path / "a_skeletons.hdf5", "w") as file:
        file["skeleton"] = np.zeros(3)
    assert_refused(tmp_path / "a_skeletons.hdf5", "no /mask")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "a.mp4")
    assert_refused(tmp_path / "a.mp4", "pipe")


def test_an_mp4_without_its_index(tmp_path):
    path = write_video(tmp_path / "a.mp4", numbered_frames())
    path.write_bytes(path.read_bytes().partition(b"moov")[0][:-4])
    assert_refused(path, "before its index was written")


def test_sound_and_cover_art(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    assert_refused(tmp_path / "a.wav", "no video")
    with av.open(str(tmp_path / "a.flac"), "w") as song, av.open(str(tmp_path / "a.wav")) as source:
        audio, cover = song.add_stream("flac", 8000, layout="mono"), song.add_stream("png", width=8, height=8)
        cover.codec_context.pix_fmt, cover.disposition = "gray", av.stream.Disposition.attached_pic.value
        song.mux(cover.encode(av.VideoFrame.from_ndarray(np.zeros((8, 8), np.uint8), "gray")) + cover.encode(None))
        for frame in [*source.decode(audio=0), None]:
            song.mux(audio.encode(frame))
    assert_refused(tmp_path / "a.flac", "no video")


@pytest.mark.parametrize(
    ("name", "playlist"),
    [
        ("list.avi", "ffconcat version 1.0\nfile real.ts\n"),
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:2.4,\n{folder}/real.ts\n#EXT-X-ENDLIST\n"),
    ],
)
def test_a_playlist_does_not_open_what_it_names(tmp_path, monkeypatch, name, playlist):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "real.ts", numbered_frames())
    (tmp_path / name).write_text(playlist.format(folder=tmp_path))
    with av.open(name) as unguarded:
        assert next(unguarded.decode(video=0)).width == 64
    assert_refused(tmp_path / name, "not a video")


@pytest.mark.parametrize(("limit", "cause"), [("MAX_FRAME_SIDE", "64×48"), ("MAX_FRAME_COUNT", "more than 50 frames")])
def test_limits(tmp_path, monkeypatch, limit, cause):
    path = write_video(tmp_path / "a.mp4", numbered_frames())
    monkeypatch.setattr(base, limit, 50)
    assert_refused(path, cause)


def test_a_header_that_claims_a_huge_frame(tmp_path):
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W15000 H15000 F25:1 Cmono\nFRAME\n")
    assert_refused(tmp_path / "a.y4m", "200 megapixels")


def test_what_a_search_takes_for_a_recording(tmp_path):
    files = [
        "a.MP4",
        "b.hdf5",
        "b_skeletons.hdf5",
        "b_subsample.avi",
        "._a.MP4",
        "notes.txt",
        "c.Tif",
        "1.png",
        "2.png",
    ]
    files += ["frames/1.jpg", "frames/2.jpg", "store/metadata.yaml", "d.zarr/zarr.json", "figures/paths.png"]
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = {path.name for path in tmp_path.iterdir() if is_recording(path)}
    assert found == {"a.MP4", "b.hdf5", "c.Tif", "frames", "store", "d.zarr"}
    assert not is_recording(tmp_path)


def test_one_picture_is_a_recording_of_one_frame(tmp_path):
    cv2.imwrite(str(tmp_path / "plate.png"), numbered_frames(1)[0])
    assert open_reader(tmp_path / "plate.png").frame_count == 1
