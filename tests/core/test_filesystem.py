import errno
import os
import sys
import threading

import pytest

from chunkworm.core import filesystem
from chunkworm.core.filesystem import check_writable, extended_length, rename, temporary_file, temporary_folder


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (r"C:\plates/day 1\..\a_chunkworm_work", r"\\?\C:\plates\a_chunkworm_work"),
        (r"\\server\share\plates", r"\\?\UNC\server\share\plates"),
        (r"\\?\C:\plates", r"\\?\C:\plates"),
        (r"\\?\UNC\server\share\plates", r"\\?\UNC\server\share\plates"),
    ],
)
def test_windows_paths_without_a_limit(path, expected):
    assert extended_length(path) == expected


@pytest.fixture
def old_and_new(tmp_path):
    for name in ("old", "new"):
        (tmp_path / name).write_text(name)
    return tmp_path / "old", tmp_path / "new"


def test_a_file_that_is_open_for_a_moment_is_replaced(old_and_new):
    old, new = old_and_new
    closing = threading.Timer(0.1, old.open().close)
    closing.start()
    rename(new, old)
    closing.join()
    assert old.read_text() == "new" and not new.exists()


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses to replace an open file")
def test_a_file_that_stays_open_is_named_and_kept(old_and_new, monkeypatch):
    old, new = old_and_new
    monkeypatch.setattr(filesystem, "RENAME_PATIENCE_SECONDS", 0.1)
    with old.open(), pytest.raises(PermissionError, match="old is open in another program"):
        rename(new, old)
    assert old.read_text() == "old"


def test_temporary_files_and_folders_leave_nothing(tmp_path):
    with temporary_file(tmp_path) as file, temporary_folder(tmp_path, ".own-") as folder:
        (folder / "a").write_bytes(b"a")
        file.write(b"\r\n\x1a\n")
        file.seek(0)
        assert file.read() == b"\r\n\x1a\n"
    assert not list(tmp_path.iterdir())


def test_a_denied_folder_is_not_tried_again_and_again(tmp_path, monkeypatch):
    tries = []

    def deny(path, *_, **__):
        tries.append(path)
        assert len(tries) <= 3
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", deny)
        patch.setattr(os, "mkdir", deny)
        with pytest.raises(PermissionError):
            check_writable(tmp_path)
        with pytest.raises(PermissionError), temporary_folder(tmp_path, "."):
            pass
