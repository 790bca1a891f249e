"""A part of a recording, a recording in parts, and one that changes under the run."""

import dataclasses
import json

import numpy as np
import pytest
import roifile

import chunkworm
from chunkworm import ChunkwormError, Params, open_video
from chunkworm.formats.regions import analysed_area
from chunkworm.simulate import write_video
from chunkworm.video.ffmpeg.video import FfmpegRange
from tests.support import assert_same_arrays, match_truth
from tests.workflow.filming import filmed, tracked
from tests.workflow.recordings import command, names_in, put_video, snapshot, watch_stages


@pytest.fixture
def video(tmp_path):
    return write_video(tmp_path / "a.mp4", filmed()[0], fps=20, lossless=True, keyframe_interval=10)


def test_only_the_part_is_decoded_and_times_stay(video, tmp_path, monkeypatch):
    read, pictures = set(), FfmpegRange.pictures
    monkeypatch.setattr(
        FfmpegRange, "pictures", lambda self: read.update(range(self.start, self.stop)) or pictures(self)
    )
    assert command("run", video, "-o", tmp_path, "--from", "0:01", "--to", "2,5").status == 0
    assert read == set(range(20, 50))
    series = chunkworm.open_results(tmp_path / "a_featuresN.hdf5").timeseries()
    assert series["time_s"].unique() == pytest.approx(np.arange(20, 50) / 20)
    truth = dataclasses.replace(filmed()[1], skeleton=filmed()[1].skeleton[20:])
    assert match_truth(tmp_path / "a_skeletons.hdf5", truth)[2].max() < 2
    assert np.array_equal(open_video(video, params=Params(start_time=1, stop_time=2.5)).compute(), filmed()[0][20:50])
    before = snapshot(tmp_path)
    assert "finished already" in command("run", tmp_path / "a.hdf5", "-o", tmp_path).out
    assert {
        path: state for path, state in snapshot(tmp_path).items() if "log" not in path.name
    }.items() <= before.items()


def test_a_part_of_a_masked_video_keeps_its_frame_numbers(video, tmp_path):
    tracked(video)
    series = tracked(tmp_path / "a.hdf5", tmp_path / "part", start_time=1.5).timeseries()
    assert series["time_s"].unique() == pytest.approx(np.arange(30, 60) / 20)
    rows, _, distances, _ = match_truth(tmp_path / "part/a_skeletons.hdf5", filmed()[1])
    assert len(rows) == 60 and distances.max() < 2


def test_a_part_of_frames_without_times_needs_their_rate(tmp_path):
    np.save(tmp_path / "a.npy", filmed()[0])
    with pytest.raises(ChunkwormError, match="expected_fps"):
        tracked(tmp_path / "a.npy", start_time=4)
    with pytest.raises(ChunkwormError, match=r"runs from 0 to 5\.9 s"):
        tracked(tmp_path / "a.npy", start_time=6, expected_fps=10)
    assert tracked(tmp_path / "a.npy", start_time=4, expected_fps=10).timeseries()["time_s"].min() == 4


@pytest.mark.parametrize(("flag", "worm"), [("--region", 0), ("--ignore", 1)])
def test_a_region_keeps_the_coordinates_of_the_whole(video, tmp_path, flag, worm):
    assert command("run", video, "-o", tmp_path, flag, "rectangle:0,0,100,160").status == 0
    rows, worms, distances, _ = match_truth(tmp_path / "a_skeletons.hdf5", filmed()[1])
    assert len(rows) == 60 and set(worms) == {worm} and distances.max() < 2


def test_a_worm_that_a_region_cuts_has_no_skeleton(video, tmp_path):
    lines = filmed()[1].skeleton
    x, y = lines[0, 0, -1]
    result = chunkworm.run(video, tmp_path, Params(ignored_regions=f"circle:{x},{y},10"), estimate=True)
    rows, worms, distances, _ = match_truth(result.files[2], filmed()[1])
    assert distances.max() < 2 and np.sum(worms == 1) == 60 and rows["frame_number"][worms == 0].min() > 5


def test_regions_come_from_text_json_and_imagej(tmp_path):
    corners = [[30, 2], [38, 2], [38, 8], [30, 8]]
    entries = [{"name": "a", "Circle": [9.5, 9.5, 5]}, {"rectangle": [20, 1, 4, 6]}]
    (tmp_path / "é.json").write_text(json.dumps({"regions": entries}), "utf-16")
    boxes = {roifile.ROI_TYPE.OVAL: (5, 5, 15, 15), roifile.ROI_TYPE.RECT: (20, 1, 24, 7)}
    rois = [
        roifile.ImagejRoi(roitype=kind, name=kind.name, left=a, top=b, right=c, bottom=d)
        for kind, (a, b, c, d) in boxes.items()
    ]
    roifile.roiwrite(tmp_path / "RoiSet.zip", rois)
    roifile.ImagejRoi.frompoints(corners).tofile(tmp_path / "one.roi")
    forms = (["circle: 9.5, 9.5, 5", "RECTANGLE:20;1;4;6"], tmp_path / "é.json", tmp_path / "RoiSet.zip")
    areas = [analysed_area(Params(regions=each), (20, 40)) for each in forms]
    assert areas[0].sum() == 80 + 24 and all(np.array_equal(each, areas[0]) for each in areas)
    assert analysed_area(Params(regions=tmp_path / "one.roi"), (20, 40))[2:8, 30:38].all()


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--from", "1:75"], 2, "m:ss"),
        (["--from", "2", "--to", "1"], 2, "not after"),
        (["--region", "circle:5,5"], 2, "circle:X,Y,R"),
        (["--ignore", "square:1,2,3"], 2, "no shape and no file"),
        (["--region", "circle:900,900,5"], 1, "200×160"),
    ],
)
def test_a_wrong_part_is_explained(video, tmp_path, flags, status, words):
    outcome = command("run", video, "-o", tmp_path / "out", *flags)
    assert outcome.status == status and words in outcome.err and not list(tmp_path.glob("out/*.hdf5"))


def cut(folder, bounds=(0, 17, 41, 60), form="rec_{:03}.mp4", keeps_clock=False):
    folder.mkdir()
    for number, (start, stop) in enumerate(zip(bounds, bounds[1:], strict=False)):  # noqa: RUF007
        steps = range(start, stop) if keeps_clock else None
        write_video(folder / form.format(number), filmed()[0][start:stop], fps=20, lossless=True, frame_steps=steps)
    return folder


@pytest.mark.parametrize("keeps_clock", [False, True])
def test_three_files_joined_give_the_arrays_of_the_whole(video, tmp_path, keeps_clock):
    folder = cut(tmp_path / "night 1", keeps_clock=keeps_clock)
    assert command("run", video, "-o", tmp_path).status == command("run", folder, "--join", "-o", tmp_path).status == 0
    for suffix in ("", "_skeletons", "_intensities", "_featuresN"):
        assert_same_arrays(tmp_path / f"night 1{suffix}.hdf5", tmp_path / f"a{suffix}.hdf5")
    assert chunkworm.run(folder, tmp_path, Params(join_parts=True), estimate=True).status == "skipped"
    assert "1 done" in command("status", folder, "-o", tmp_path, "--join").out
    assert command("export", tmp_path / "night 1_featuresN.hdf5", "--format", "video", "-o", tmp_path / "o").status == 0


def test_parts_get_a_hint_and_faulty_ones_are_named(tmp_path):
    folder = cut(tmp_path / "a", form="clip part{}.mkv")
    assert "add --join" in command("run", folder, "--end", "COMPRESS", "-o", tmp_path / "apart").err
    write_video(folder / "clip part1.mkv", filmed()[0][:9, :100])
    assert "clip part1.mkv has frames of 200×100" in command("run", folder, "--join").err
    (folder / "clip part1.mkv").unlink()
    outcome = command("run", folder, "--join")
    assert outcome.status == 1 and outcome.err.count("missing between") == 1


def test_a_video_that_is_replaced_during_the_run_leaves_no_results(tmp_path, monkeypatch):
    path = put_video(tmp_path / "a.mp4")
    watch_stages(monkeypatch, lambda label: label == "Head and tail" and put_video(path, seed=1))
    with pytest.raises(ChunkwormError, match="changed or replaced"):
        chunkworm.run(path, tmp_path)
    assert names_in(tmp_path) == ["a.mp4"]


def test_another_recordings_skeletons_do_not_replace_features(tmp_path):
    for seed, name in enumerate(("one", "two")):
        chunkworm.run(put_video(tmp_path / name / "a.mp4", seed), tmp_path / name)
    chunkworm.run(tmp_path / "one/a_skeletons.hdf5", tmp_path / "apart")
    for folder in (tmp_path / "one", tmp_path / "apart"):
        with pytest.raises(ChunkwormError, match="another skeletons file"):
            chunkworm.run(tmp_path / "two/a_skeletons.hdf5", folder)
    with pytest.raises(ChunkwormError, match="another recording"):
        chunkworm.run(tmp_path / "two/a.hdf5", tmp_path / "one")
    with pytest.raises(ChunkwormError, match="start_time cannot be applied"):
        chunkworm.run(tmp_path / "one/a_skeletons.hdf5", params=Params(start_time=1))
    assert_same_arrays(tmp_path / "one/a_featuresN.hdf5", tmp_path / "apart/a_featuresN.hdf5")
