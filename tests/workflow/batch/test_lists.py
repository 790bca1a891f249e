from pathlib import Path

import pytest

from chunkworm.core.errors import UsageError
from chunkworm.workflow.batch.search import read_list
from tests.workflow.recordings import put_file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_lists_as_people_save_them(tmp_path, encoding, newline):
    names = ["a.mp4", "día 1/b [2].avi", "c,d.mp4", "sub/e.mp4", "#5.mp4", "f.mp4"]
    expected = [put_file(tmp_path / name) for name in names]
    lines = ["# Monday", f"{expected[0]}  ", "", '"día 1/b [2].avi"', " 'c,d.mp4'", "sub\\e.mp4", "#5.mp4", "f.mp4,,"]
    listed = put_file(tmp_path / "list.txt", newline.join([*lines, ",,", "/lost.mp4", " "]).encode(encoding))
    assert read_list(listed) == [*expected, Path("/lost.mp4").absolute()]


def test_a_relative_path_with_two_meanings_is_refused(tmp_path, monkeypatch):
    here, listed = put_file(tmp_path / "a.mp4"), put_file(tmp_path / "lists/list.txt", b"a.mp4")
    monkeypatch.chdir(tmp_path)
    assert read_list(listed) == [here]
    put_file(tmp_path / "lists/a.mp4")
    with pytest.raises(UsageError, match=r"Line 1 .* may mean"):
        read_list(listed)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\n", "it is empty"), (b"\nMy notes", "line 2 names 'My notes'"), (b"abc\0d", "not a text"), (b"\xe9", "UTF-8")],
)
def test_what_is_no_list_gets_one_error(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        read_list(put_file(tmp_path / "list.txt", content))
