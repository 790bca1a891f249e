from pathlib import Path

import pytest

from chunkworm import ChunkwormError
from chunkworm.formats.folders import absolute, make_writable_folder, short_names
from tests.support import put_link


def test_absolute_keeps_links_but_leaves_them_as_the_system_does(tmp_path, monkeypatch):
    (tmp_path / "far/inner").mkdir(parents=True)
    put_link(tmp_path / "link", tmp_path / "far/inner")
    monkeypatch.chdir(tmp_path)
    assert absolute("link/a.mp4") == tmp_path / "link/a.mp4"
    assert absolute("link/../a.mp4") == tmp_path / "far/a.mp4"


def test_only_a_tilde_on_its_own_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert absolute("~plate.mp4") == tmp_path / "~plate.mp4"
    assert absolute("~/a.mp4") == Path.home() / "a.mp4"


def test_a_file_in_place_of_a_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ChunkwormError, match="a file is in the way"):
        make_writable_folder(tmp_path / "file/out")


def test_short_names_keep_what_tells_paths_apart():
    paths = [Path("/a/day1/x.mp4"), Path("/a/day2/x.mp4")]
    assert list(short_names(paths).values()) == [str(Path("day1/x.mp4")), str(Path("day2/x.mp4"))]
    assert short_names(paths[:1]) == {paths[0]: "x.mp4"}
