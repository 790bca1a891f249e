"""The commands that the viewer prints write where the results are, so no plate gets a second set."""

import shlex
import sys

import pandas as pd
import pytest

from chunkworm.viewer import destination
from chunkworm.viewer.library import Library
from chunkworm.viewer.running import printed_command
from tests.viewer.client import viewing
from tests.viewer.runs import analysed, words_of
from tests.workflow.recordings import SUFFIXES, command, names_in, put_file, put_video

ROOTS = "--mask_dir_root MaskedVideos/day --results_dir_root Results/day"


def printed(served, root):
    words = words_of(printed_command(Library(served).open(0), None))
    return " ".join(word.replace("\\", "/").removeprefix(f"{root.as_posix()}/") for word in words[2:])


def put_results(folder, masks, results, suffixes=SUFFIXES):
    for suffix in suffixes:
        put_file(folder / (masks if suffix in SUFFIXES[:2] else results) / f"a{suffix}")


@pytest.mark.parametrize(
    ("video", "served", "expected"),
    [
        ("a.mp4", "", "a.mp4"),
        ("day/a.mp4", "", f"day/a.mp4 {ROOTS}"),
        ("day/a.mp4", "day", "day/a.mp4"),
        ("day/a.mp4", "day/a.mp4", "day/a.mp4"),
        ("RawVideos/day/a.mp4", "", "RawVideos/day/a.mp4"),
    ],
)
def test_a_new_recording_goes_where_a_run_of_the_served_folder_puts_it(tmp_path, video, served, expected):
    put_file(tmp_path / video)
    assert printed(tmp_path / served, tmp_path) == expected


@pytest.mark.parametrize(
    ("masks", "results", "options"),
    [
        ("day", "day", " -o day"),
        ("MaskedVideos/day", "Results/day", f" {ROOTS}"),
        ("day/MaskedVideos", "day/Results", ""),
    ],
)
@pytest.mark.parametrize("suffixes", [SUFFIXES, [".hdf5"], ["_chunkworm.log"]], ids=["done", "masked", "failed"])
def test_a_recording_goes_where_its_files_are_whatever_is_served(tmp_path, masks, results, options, suffixes):
    video = put_file(tmp_path / "day" / "a.mp4")
    put_results(tmp_path, masks, results, suffixes)
    for served in (tmp_path, video.parent, video):
        assert printed(served, tmp_path) == f"day/a.mp4{options}"


def test_the_earlier_outputs_are_kept_also_by_a_run_that_did_not_end(tmp_path):
    video = put_file(tmp_path / "day" / "a.mp4")
    put_results(tmp_path, "day", "day", ["_skeletons.hdf5"])
    assert printed(video, tmp_path) == "day/a.mp4 -o day --outputs skeletons"
    log, start = (
        tmp_path / "day" / "a_chunkworm.log",
        "2026-01-01T10:00 Started: chunkworm 1 on a.mp4\n2026-01-01T10:00",
    )
    log.write_text(f"{start} Command: chunkworm run a.mp4 --outputs=features\n")
    assert printed(video, tmp_path) == "day/a.mp4 -o day --outputs skeletons,features"
    log.write_text(f"{start} Command: chunkworm run a.mp4\n")
    assert printed(video, tmp_path) == "day/a.mp4 -o day"


def test_files_in_folders_of_any_name_are_found_by_what_they_record(tmp_path):
    video = analysed(
        tmp_path / "day" / "a.mp4", "--mask_dir_root", tmp_path / "m", "--results_dir_root", tmp_path / "r"
    )
    assert len(Library(tmp_path).recordings) == 1
    assert printed(tmp_path, tmp_path) == "day/a.mp4 --mask_dir_root m --results_dir_root r"
    assert printed(tmp_path / "r", tmp_path) == "day/a.mp4 -o r --outputs skeletons,intensities,features"
    video.unlink()
    assert printed(tmp_path, tmp_path) == "m/a.hdf5 --results_dir_root r"


def test_a_summary_counts_a_plate_once_after_the_printed_commands(tmp_path):
    tree = tmp_path / "tree"
    put_video(tree / "day" / "a.mp4")
    with viewing(tree) as client:
        assert command(*words_of(client.get("description")["command"])[1:], "--workers", 1).status == 0
        assert command("run", tree).out.count("finished already") == 1
        before = names_in(tree)
        saved = client.post("save", values={"microns_per_pixel": 10}, name="mine.json")
        assert command(*words_of(saved["command"])[1:], "--workers", 1).status == 0
    assert [name for name in names_in(tree) if name.endswith(SUFFIXES)] == [n for n in before if n.endswith(SUFFIXES)]
    assert command("summarize", tree, "-o", tmp_path / "summary").status == 0
    (files,) = (tmp_path / "summary").glob("filenames_*.csv")
    assert len(pd.read_csv(files, comment="#")) == 1


def test_commands_are_quoted_for_the_system(monkeypatch):
    words = ["run", r"C:\my plates\a.mp4", r"C:\a&b.mp4", "--outputs", "skeletons,features"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert destination.command_line(words) == r'run "C:\my plates\a.mp4" "C:\a&b.mp4" --outputs "skeletons,features"'
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(destination.command_line(words)) == words
