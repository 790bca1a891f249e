"""Rendered worms of a known speed and length, behind the clocks and pixels of real cameras."""

import dataclasses
import struct
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import chunkworm
from chunkworm import Params, open_video
from chunkworm.simulate import write_video
from chunkworm.video.reader import open_reader
from tests.support import match_truth, read_arrays
from tests.video.numbered import numbered_frames, numbers_in, packet_spans, read_all
from tests.workflow.filming import PLATE, filmed, speeds, tracked
from tests.workflow.recordings import command


def stamped(path, frames, seconds):
    return write_video(path, frames, fps=1000, frame_steps=np.round(np.multiply(seconds, 1000)), codec="ffv1")


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    """The speed of each timestamp and track, at 60 frames/s."""
    frames, _ = filmed(dataclasses.replace(PLATE, fps=60, frame_count=240))
    return frames, speeds(
        tracked(write_video(tmp_path_factory.mktemp("usual") / "a.mkv", frames, fps=60, codec="ffv1"))
    )


def test_a_rate_that_varies_is_resampled_by_its_times(tmp_path, usual):
    frames, expected = usual
    shown = np.r_[0:120:3, 120:240:4]
    results = tracked(stamped(tmp_path / "a.mkv", frames[shown], shown / 60))
    series = results.timeseries(columns=["speed"]).dropna()
    assert results.fps == 20 and series["time_s"].max() > 3.5
    assert series["speed"].abs().quantile([0.1, 0.9]).tolist() == pytest.approx(
        np.quantile(expected, [0.1, 0.9]), rel=0.04
    )


@pytest.mark.parametrize("spoil", [lambda t: t + np.arange(80) * 7 % 11 / 1000 + 500, lambda t: np.floor(t * 4) / 4])
def test_a_steady_camera_with_poor_stamps_keeps_its_rate(tmp_path, usual, spoil):
    results = tracked(stamped(tmp_path / "a.mkv", usual[0][::3], spoil(np.arange(80) / 20 + 1e-6)))
    assert results.fps == pytest.approx(20) and results.timeseries()["time_s"].unique() == pytest.approx(
        np.arange(80) / 20
    )
    assert np.median(speeds(results)) == pytest.approx(np.median(usual[1]), rel=0.02)


@pytest.mark.parametrize(("pause", "values"), [(7, {}), (2e6, {}), (50, {"analysis_type": "TIERPSY_SINGLE"})])
def test_a_pause_ends_the_tracks_and_invents_no_rows(tmp_path, pause, values):
    seconds = np.arange(60) / 20 + pause * (np.arange(60) >= 25)
    results = tracked(stamped(tmp_path / "a.mkv", filmed()[0], seconds), traj_max_frames_gap=10, **values)
    series = results.timeseries()
    assert sorted(series.groupby("worm_index").size()) == ([25, 35] if values else [25, 25, 35, 35])
    assert np.unique(series["time_s"]) == pytest.approx(seconds, abs=1e-3)


@pytest.mark.parametrize("has_index", [True, False])
def test_frames_lost_from_an_uncompressed_avi_shift_no_times(tmp_path, has_index):
    path = write_video(tmp_path / "a.avi", numbered_frames(30), codec="rawvideo", pixel_format="gray")
    data, starts = bytearray(path.read_bytes()), [start - 8 for start, _ in packet_spans(path)]
    data[starts[11] : starts[14]] = bytes(starts[14] - starts[11])
    path.write_bytes(data if has_index else data[: data.rindex(b"idx1")])
    video = open_reader(path)
    assert numbers_in(read_all(video)) == video.clock.raw.tolist() == [*range(11), *range(14, 30)]
    assert len(video.warnings) == 1 and "near frame 11" in video.warnings[0]


@pytest.mark.parametrize(("has_stamps", "given", "fps"), [(False, 12, 12), (False, -1, None), (True, -1, 8)])
def test_ser_has_no_rate_but_that_of_its_stamps(tmp_path, has_stamps, given, fps):
    frames = filmed()[0]
    header = (b"LUCAM-RECORDER" + struct.pack("<7i", 0, 0, 0, *frames.shape[:0:-1], 8, len(frames))).ljust(178, b"\0")
    stamps = 638 * 10**15 + 1_250_000 * np.arange(len(frames) * has_stamps, dtype="<i8")
    (tmp_path / "a.ser").write_bytes(header + frames.tobytes() + stamps.tobytes())
    assert tracked(tmp_path / "a.ser", expected_fps=given).fps == fps


def test_the_playback_rate_of_slow_motion_does_not_overrule_the_users(tmp_path):
    path = write_video(tmp_path / "a.mp4", filmed()[0], fps=5)
    assert tracked(path, tmp_path / "given", expected_fps=20).timeseries()["time_s"].max() == pytest.approx(59 / 20)
    with av.open(path) as source, av.open(tmp_path / "b.mp4", "w", options={"movflags": "use_metadata_tags"}) as copy:
        copy.metadata["com.android.capture.fps"] = "40.000000"
        stream = copy.add_stream_from_template(source.streams.video[0], opaque=True)
        for packet in filter(lambda each: each.size, source.demux()):
            packet.stream = stream
            copy.mux(packet)
    assert tracked(tmp_path / "b.mp4").fps == 40


def with_matrix(path, a, b, c, d):
    data = bytearray(path.read_bytes())
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, *(value << 16 for value in (a, b, 0, c, d)))
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    "matrix", [(0, 1, -1, 0), (0, -1, 1, 0), (-1, 0, 0, -1), (-1, 0, 0, 1), (0, 1, 1, 0), (0, -1, -1, 0)]
)
def test_a_display_matrix_is_honoured_only_if_asked(tmp_path, matrix):
    (a, b, c, d), frames = matrix, numbered_frames(5)
    path = with_matrix(write_video(tmp_path / "a.mov", frames, lossless=True), *matrix)
    y, x = np.indices(frames.shape[1:])
    columns, rows = (each - each.min() for each in (a * x + c * y, b * x + d * y))
    assert np.array_equal(open_video(path, params=Params(video_as_shown=True)).compute()[:, rows, columns], frames)
    with pytest.warns(UserWarning, match="video_as_shown"):
        assert np.array_equal(open_video(path).compute(), frames)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_pictures_are_turned_as_viewers_turn_them(tmp_path, orientation):
    from PIL import ImageOps

    (exif := Image.Exif())[0x112] = orientation
    Image.fromarray(numbered_frames(2)[1]).save(tmp_path / "1.png", exif=exif)
    with Image.open(tmp_path / "1.png") as image:
        assert np.array_equal(
            open_video(tmp_path, params=Params(video_as_shown=True))[0].compute(), ImageOps.exif_transpose(image)
        )


def test_narrow_pixels_give_true_lengths_and_sleap_its_own_coordinates(tmp_path):
    frames, truth = filmed()
    with av.open(path := tmp_path / "a.mp4", "w") as file:
        stream = file.add_stream("libx264", 20, width=300, height=160, pix_fmt="yuv420p", options={"crf": "10"})
        stream.codec_context.sample_aspect_ratio = Fraction(2, 3)
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(cv2.resize(frame, (300, 160)), "gray")))
        file.mux(stream.encode())
    tracked(path, start_time=1)
    rows, _, distances, _ = match_truth(
        tmp_path / "a_skeletons.hdf5", dataclasses.replace(truth, skeleton=truth.skeleton[20:])
    )
    assert len(rows) == 80 and distances.max() < 2
    assert command("export", tmp_path / "a_skeletons.hdf5", "--format", "sleap", "-o", tmp_path / "sleap").status == 0
    points = read_arrays(next(tmp_path.glob("sleap/*")))["tracks"]
    assert np.isnan(points[..., :20]).all()
    assert points[..., 30].mean(axis=(0, 2)) == pytest.approx(truth.skeleton[30].mean(axis=(0, 1)) * (1.5, 1), abs=1.5)
    assert command("export", tmp_path / "a_skeletons.hdf5", "--format", "video", "-o", tmp_path / "drawn").status == 0


@pytest.mark.parametrize(("gain", "offset", "speck"), [(0.5, 30_000, 0), (3, 100, 60_000)])
def test_neither_an_offset_nor_a_speck_flattens_deep_worms(tmp_path, gain, offset, speck):
    frames, truth = filmed()
    deep = (frames.astype(float) * gain + offset).astype(np.uint16)
    deep[:, 3:9, 3:9] |= speck
    tifffile.imwrite(tmp_path / "a.tif", deep)
    tracked(tmp_path / "a.tif")
    assert np.sum(match_truth(tmp_path / "a_skeletons.hdf5", truth)[2] < 2) >= 118
    with pytest.warns(UserWarning, match="video_levels=range"):
        assert np.ptp(open_video(tmp_path / "a.tif")[0, 10:].compute()) < 5


@pytest.mark.parametrize(
    "path", [lambda n: (1.3 * np.sin(2 * n), np.cos(3 * n)), lambda n: (0.05 * n, 0), lambda n: (0, 0)]
)
@pytest.mark.parametrize("speed", [0, 0.25])
def test_an_image_that_moves_as_a_whole_is_reported(tmp_path, path, speed):
    frames = filmed(dataclasses.replace(PLATE, speed=speed, debris_count=12))[0]
    moved = [cv2.warpAffine(each, np.c_[np.eye(2), path(n)], (200, 160), borderMode=1) for n, each in enumerate(frames)]
    result = chunkworm.run(np.array(moved), tmp_path, name="a", end="SKE_FILT")
    assert ("the whole image moves" in result.advice) == any(path(9))


def test_two_cameras_in_a_folder_have_results_of_their_own(tmp_path):
    (folder := tmp_path / "rig").mkdir()
    for camera, count in ((3, 2), (4, 1)):
        for number, frame in enumerate(filmed(dataclasses.replace(PLATE, worm_count=count, frame_count=24))[0]):
            if number not in (7, 8, 9):
                cv2.imwrite(str(folder / f"Cam{camera}_{number / 8:g}s.png"), frame)
    for given, name, count in ((folder, "rig", 2), (folder / "Cam4_1.5s.png", "rig_Cam4_s", 1)):
        said = command("run", given, "-o", tmp_path, "--set", "expected_fps=8").err
        results = chunkworm.open_results(tmp_path / f"{name}_featuresN.hdf5")
        assert "missing" in said and "left out: 21" in said and len(results.worms) == count
        assert results.timeseries()["time_s"].max() == 23 / 8
