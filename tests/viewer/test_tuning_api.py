"""What the Parameters tab asks, against what a run then does."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest

import chunkworm
from chunkworm.core import filesystem
from chunkworm.simulate import render, write_video
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.reader import open_reader
from chunkworm.viewer.tuning_controls import FILE_PARAMS
from tests.support import read_arrays
from tests.viewer.client import viewing
from tests.viewer.runs import words_of
from tests.viewer.tuning import LARVA, LEFT, PLATE, RIGHT, VALUES, preview, put_plate, worms, worms_among
from tests.workflow.recordings import command, names_in, put_file, put_video, snapshot

NAME = "plate_params.json"
DETECTOR = {"detector_widths": [5], "mask_detector_interval": 5}
SPOT = {"purpose": "count", "kind": "circle", "numbers": [50, 80, 40], "name": "odour"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with viewing(put_plate(tmp_path_factory.mktemp("tuning") / "plate.mp4", **VALUES)) as client:
        yield client


def good_in(found):
    return [worm["skeleton"] for worm in found["worms"] if worm["status"] == "good"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [LEFT, RIGHT, LARVA]),
        ({"worm_length": 60}, [LEFT, RIGHT]),
        ({"worm_length": 60, "nn_filter_to_use": "none"}, [LEFT, RIGHT, LARVA]),
        ({"analysis_type": "TIERPSY_SINGLE", "ignored_regions": ["rectangle:200,0,100,160"]}, [LEFT]),
        ({"regions": ["rectangle:50,0,250,160"], "worm_length": 60}, [RIGHT]),  # its edge cuts the left one
        ({"start_time": 0.52, "worm_length": 60, "mask_bgnd_buff_size": 4, "mask_bgnd_frame_gap": 14}, [LEFT, RIGHT]),
        (DETECTOR | {"thresh_C": 200, "start_time": 1.1, "stop_time": 1.3}, [LEFT, RIGHT, LARVA]),
    ],
    ids=["all", "worm_length", "no filter", "one worm", "region", "time range", "detector"],
)
def test_the_preview_shows_as_good_the_worms_that_a_run_keeps(client, tmp_path, changes, expected):
    found = preview(client, VALUES | changes, frame=30)
    saved = put_file(tmp_path / NAME, client.post("parameters", values=VALUES | changes)["text"].encode())
    chunkworm.run(put_plate(tmp_path / "plate.mp4"), tmp_path, saved, workers=1, end="SKE_FILT", outputs="skeletons")
    arrays = read_arrays(tmp_path / "plate_skeletons.hdf5")
    rows = arrays["trajectories_data"]
    of_run = arrays["skeleton"][(rows["timestamp_raw"] == 30) & (rows["is_good_skel"] > 0)]
    shown = [worm["skeleton"] for worm in found["worms"] if worm["status"] in ("good", "doubtful")]
    assert worms_among(shown, 30) == worms_among(of_run, 30) == expected
    assert {*worms_among(good_in(found), 30)} >= {*expected} - {LARVA}
    assert found["range"] == [rows["timestamp_raw"].min(), rows["timestamp_raw"].max()]


def test_a_dropped_or_doubtful_worm_says_why(client):
    def larva(**changes):
        found = preview(client, VALUES | changes, frame=30)["worms"][-1]
        return found["status"], found["reason"]

    assert larva(worm_length=60) == ("rejected", "it is far smaller than the worms, like an egg, dust or a young larva")
    assert larva()[0] == "doubtful" and "only if it crawls" in larva()[1]
    assert "Only one worm" in larva(analysis_type="TIERPSY_SINGLE")[1]
    assert "Worm length" in larva(worm_length=60, nn_filter_to_use="none", filt_max_length_change=0.08)[1]


def test_it_opens_with_the_saved_file_else_the_run_else_the_estimate(tmp_path):
    video = put_video(tmp_path / "plate.mp4")
    with viewing(video) as client:
        opening = client.get("tuning")
    assert opening["source"] == "estimate" and opening["values"]["worm_length"] == pytest.approx(60, rel=0.2)

    of_features = ("--set", "feat_gap_to_interp_s=0.5")
    flags = ("--from", "0.8", "--ignore", "circle:5,5,9", "--set", "microns_per_pixel=10", "--workers", "1")
    assert command("run", video, "-o", tmp_path, *flags, *of_features).status == 0
    with viewing(video) as client:
        opening = client.get("tuning")
        values = opening["values"]
        assert (opening["source"], opening["frameCount"], opening["firstFrameOfRun"]) == ("run", 60, 20)
        stated = {"start_time": 0.8, "ignored_regions": ["circle:5,5,9"], "microns_per_pixel": 10}
        assert values.items() >= (stated | {"feat_gap_to_interp_s": 0.5}).items()
        assert not values.keys() & {"analysis_checkpoints", "save_full_interval"}
        early = preview(client, values, frame=5, mask=False)  # before the part that was run
        assert early["range"] == [20, 59] and not early["worms"]
        assert np.abs(early["picture"] - read_frames(open_reader(video), [5])[0].astype(int)).max() < 25

        before = snapshot(tmp_path)
        printed = client.post("save", values=values, name=NAME)["command"]
        assert command(*words_of(printed)[1:]).status == 0
        results = {path: state for path, state in snapshot(tmp_path).items() if path.suffix == ".hdf5"}
        assert results.items() <= before.items(), "the run's own values must find the results up to date"

        later = ("--set", "microns_per_pixel=12.5", "--set", "expected_fps=10", "--workers", "1")
        assert command("run", tmp_path / "plate_skeletons.hdf5", *later, *of_features).status == 0
        opening = client.get("tuning")
        assert opening["source"] == "saved" and opening["values"] == values
        of_run = opening["sources"]["run"]
        assert of_run == values | {
            "microns_per_pixel": 12.5,
            "expected_fps": 10,
            "is_playback_rate": True,
            "start_time": 2,
        }
        assert preview(client, of_run, frame=30)["range"] == [20, 59]
        assert "keep the rate of 10" in preview(client, values, frame=30)["notes"]["expected_fps"]

        again = client.post("estimate", values=values | {"thresh_C": 999, "w_num_segments": 9})["values"]
        assert again.items() >= stated.items() and again["thresh_C"] == values["thresh_C"]
        assert "w_num_segments" not in again

        put_file(tmp_path / NAME, b'{"thresh_C": }')
        opening = client.get("tuning")
        assert opening["source"] == "run" and "line 1" in opening["warnings"][0]


def test_a_frame_rate_takes_effect_or_says_that_it_does_not(client):
    assert preview(client, VALUES | {"expected_fps": 10, "is_playback_rate": True})["fps"] == 10
    overruled = preview(client, VALUES | {"expected_fps": 10})
    assert overruled["fps"] == 25 and "Not used" in overruled["notes"]["expected_fps"]
    part = VALUES | {"expected_fps": 10, "start_time": 1, "stop_time": 2}
    assert preview(client, part)["range"] == [25, 49]
    assert preview(client, part | {"is_playback_rate": True})["range"] == [10, 19]


@pytest.mark.parametrize("fps", [29.97, 0.3, 700])
def test_the_times_of_a_frame_select_exactly_that_frame(client, fps):
    rate = VALUES | {"expected_fps": fps, "is_playback_rate": True}
    for frame in (1, 7, 58):
        assert preview(client, rate | client.post("times", values=rate, frame=frame))["range"] == [frame, frame]
    assert client.post("times", values=rate, frame=59)["stop_time"] is None


def test_a_turned_video_is_shown_as_the_values_read_it(tmp_path):
    video = write_video(tmp_path / "plate.mp4", render(PLATE, *worms()))
    content = bytearray(video.read_bytes())
    matrix = content.index(b"tkhd") + 44
    content[matrix : matrix + 20] = np.array([0, 1 << 16, 0, -1 << 16, 0], ">i4").tobytes()
    video.write_bytes(content)
    with viewing(video) as client:
        assert preview(client, VALUES, mask=False)["picture"].shape == (160, 300)
        assert preview(client, VALUES | {"video_as_shown": True}, mask=False)["picture"].shape == (300, 160)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"thresh_C": 999}, "Contrast (thresh_C) is 999 but"),
        ({"microns_per_pixel": "1.000,5"}, "Size of a pixel (microns_per_pixel) is '1.000,5' but"),
        ({"mask_min_area": 9, "mask_max_area": 5}, "Smallest object (mask_min_area) is above Largest object (mask_max"),
        ({"start_time": 2, "stop_time": 1}, "To (stop_time) is not after From (start_time), so"),
        ({"start_time": 20}, "Change From (start_time) or To (stop_time)."),
        ({"start_time": 1, "is_extract_timestamp": False}, "Give Frame rate (expected_fps)."),
        ({"ignored_regions": ["circle:0,0,999"]}, "Keep (regions) and Ignore (ignored_regions) leave nothing"),
        ({"microns_per_pixel": 5, "dish_diameter_mm": 50}, "Dish diameter (dish_diameter_mm) and Size of a pixel"),
    ],
)
def test_errors_use_the_titles_of_the_controls(client, values, words):
    found = preview(client, values)
    assert words in found["refusal"] and values.keys() & found["faulty"] and found["picture"].shape == (160, 300)
    assert client.post("save", values=values, name="other.json")["error"] == found["refusal"]


def test_the_page_can_name_only_the_files_that_it_was_opened_with(tmp_path):
    own = put_file(tmp_path / "plate" / "own.json", b'{"regions": [{"name": "left", "circle": [50, 80, 45]}]}')
    other = put_file(tmp_path / "other.json", own.read_bytes())
    with viewing(put_plate(own.with_name("plate.mp4"), **VALUES, regions=["own.json"])) as client:
        opening = client.get("tuning")
        found = preview(client, opening["values"])
        assert worms_among(good_in(found), 0) == [LEFT] and found["outlines"][str(own)][0]["name"] == "left"
        assert "command" in client.post("save", values=opening["values"], name=NAME, stamps=opening["stamps"])
        assert json.loads(own.with_name(NAME).read_text())["regions"] == ["own.json"]

        before = snapshot(tmp_path)
        named = [{name: str(other)} for name in (*FILE_PARAMS, "regions", "ignored_regions")]
        for values in (*named, {"join_parts": True}, {"eigenworms_file": str(own)}):
            assert "cannot choose files" in preview(client, values)["refusal"]
            for route in ("save", "parameters", "times"):
                assert "cannot choose files" in client.post(route, values=values, name="new.json")["error"]
        assert "cannot choose files" in client.post("estimate", values={"regions": [str(other)]})["error"]
        assert snapshot(tmp_path) == before


def test_a_joined_recording_is_shown_whole_and_stays_joined(tmp_path):
    put_plate(tmp_path / "rec_2.mp4")
    with viewing(put_plate(tmp_path / "rec_1.mp4", join_parts=True)) as client:
        assert client.get("tuning")["frameCount"] == 120
        assert preview(client, VALUES | {"join_parts": True}, frame=100)["blobs"] == 3
        assert "join_parts" in client.post("parameters", values=VALUES)["error"]


def test_every_parameter_that_is_a_path_is_known_as_one():
    assert {name for name in chunkworm.Params.model_fields if "path" in name or "file" in name} == {*FILE_PARAMS}


def test_saving_asks_before_it_replaces_what_the_page_has_not_shown(tmp_path):
    regions = put_file(tmp_path / "plate_regions.json", b'{"Regions": [{"name": "odour", "circle": [50, 80, 40]}]}')
    with viewing(put_plate(tmp_path / "plate.mp4", **VALUES)) as client:
        opening, by_hand = client.get("tuning"), regions.read_bytes()
        assert opening["shapes"] == [SPOT | {"mm": None}]
        seen = {"values": VALUES, "name": NAME, "stamps": opening["stamps"]}
        seen["stamps"] |= client.post("save", **seen, shapes=[SPOT])["stamps"]
        assert regions.read_bytes() == by_hand

        regions.write_text('{"chunkworm_format_version": 99, "regions": []}')
        assert "newer chunkworm" in client.get("tuning")["warnings"][0]
        assert client.post("save", **seen, shapes=[SPOT]) == {"exists": True, "names": [regions.name]}
        assert "command" in client.post("save", **seen, shapes=[SPOT], replace=True)
        assert json.loads(regions.read_text())["chunkworm_format_version"] == 1
        for name in ("plate_regions.json", "Plate_Calibration.json", "plate_review.json"):
            assert "other files" in client.post("save", values={}, name=name, replace=True)["error"]
        assert "no circle" in client.post("save", **seen, shapes=[SPOT | {"numbers": [1, 2, 0]}])["error"]
        assert "command" in client.post("save", **seen, shapes=[], replace=True)
    assert names_in(tmp_path) == ["plate.mp4", NAME]


@pytest.mark.parametrize(("number", "words"), [(errno.EROFS, "Read-only"), (errno.ENOSPC, "Free some space")])
def test_a_read_only_folder_or_a_full_disk_loses_nothing(tmp_path, monkeypatch, number, words):
    def fail(*_):
        raise OSError(number, "Read-only file system" if number == errno.EROFS else "No space left on device")

    def write_until_full(path, text, real=Path.write_text, **options):
        real(path, text[:9] if "regions" in path.name else text, **options)
        return "regions" in path.name and fail()

    with viewing(put_plate(tmp_path / "plate.mp4", **VALUES)) as client, monkeypatch.context() as patch:
        before = snapshot(tmp_path)
        if number == errno.EROFS:
            patch.setattr(filesystem, "temporary_file", fail)
        else:
            patch.setattr(Path, "write_text", write_until_full)
        error = client.post("save", values={"thresh_C": 9}, shapes=[SPOT], name=NAME, replace=True)["error"]
        assert f"{NAME} cannot be saved in {tmp_path}" in error and words in error and "Download" in error
        assert snapshot(tmp_path) == before
        assert "odour" in client.post("parameters", values={}, shapes=[SPOT])["drawn"]["plate_regions.json"]
