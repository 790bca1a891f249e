"""Whole commands, where Windows differs."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from chunkworm.cli import wildcards
from tests.workflow.recordings import command, put_file, put_video

WITH_THE_PATH_LIMIT = r"""
import os, sys
from chunkworm.cli import main

FILE_EVENTS = ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.listdir", "os.scandir", "os.utime")

def refuse_long_paths(event, arguments):
    if event in FILE_EVENTS:
        for path in (os.fspath(each) for each in arguments if isinstance(each, str | os.PathLike)):
            if len(path) > (247 if event == "os.mkdir" else 259) and path[1] == ":":
                raise FileNotFoundError(2, "The path is too long", path)

sys.addaudithook(refuse_long_paths)
main()
"""


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows limits paths to 259 characters")
def test_the_work_store_fits_wherever_the_results_do(tmp_path):
    """The limit is imposed here, since Wine has none and Windows can be set to have none."""
    video, folder = put_video(tmp_path / "plate.mp4"), tmp_path / ("x" * (224 - len(str(tmp_path))))
    done = subprocess.run([sys.executable, "-c", WITH_THE_PATH_LIMIT, "run", video, "-o", folder], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert (folder / "plate_featuresN.hdf5").exists() and not (folder / "plate_chunkworm_work").exists()


@pytest.mark.parametrize(("asked", "expected"), [("", "µ≤".encode()), ("cp1252", b"\xb5\\u2264")])
def test_redirected_output_is_utf8_unless_another_encoding_is_asked_for(asked, expected):
    without_utf8 = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": asked}
    code = (
        "import atexit, sys; from chunkworm.cli import main\n"
        r"for each in (sys.stdout, sys.stderr): atexit.register(each.write, '\xb5\u2264')"
        "\nmain(['--version'])"
    )
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | without_utf8, capture_output=True, check=True)
    assert done.stdout.endswith(expected) and done.stderr == expected


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*.mp4", ["a1.mp4", "a[1].mp4"]),
        ("a[1].mp4", ["a[1].mp4"]),
        ("a[12].mp4", ["a1.mp4"]),
        ("day [1]/*.mp4", ["day [1]/b.mp4"]),
        ("*.avi", ["*.avi"]),
    ],
)
def test_wildcards_and_names_with_brackets(tmp_path, pattern, expected):
    for name in ("a1.mp4", "a[1].mp4", "day [1]/b.mp4"):
        put_file(tmp_path / name, b"")
    assert wildcards.matching_paths(str(tmp_path / pattern)) == [str(tmp_path / name) for name in expected]


def test_wildcards_are_expanded_in_paths_but_not_in_patterns(tmp_path, monkeypatch):
    for name in ("here.mp4", "day1/one.mp4", "day2/two.mp4"):
        put_file(tmp_path / name, b"no video")
    monkeypatch.setattr(wildcards, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.chdir(tmp_path)
    said = command("run", "day*", "--include", "*.mp4").err
    assert "one.mp4" in said and "two.mp4" in said and "here.mp4" not in said
    assert "two" in command("status", "*2").out
