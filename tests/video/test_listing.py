"""A file that tasks list in spans has the packets that one reading finds."""

import numpy as np
import pytest

from chunkworm.video.base import reading_spans_with
from chunkworm.video.ffmpeg import listing
from chunkworm.video.ffmpeg.container import open_stream
from chunkworm.video.ffmpeg.versions import HAS_INDEX
from tests.video.numbered import numbered_frames
from tests.video.test_ffmpeg import KINDS, write

SHARED = ["h264.mkv", "open_gop.mkv", "ffv1.mkv", "vp8.webm", "vp9.webm", "h264.ts", "mpeg2.ts", "fragmented.mp4"]
FRAMES = np.concatenate([numbered_frames()] * 4)
pytestmark = pytest.mark.skipif(not HAS_INDEX, reason="this PyAV does not show a file's index")


def listed(path, monkeypatch, spans=5):
    """Checks the listing, and gives the number of packets that each task read, and the driver itself."""
    with open_stream(path) as stream:
        expected = listing.read_through(path, stream)
    counts = []

    def read_spans(_, task, items):
        results = list(map(task, items))
        counts.extend(len(each.rows) for each in results)
        return results

    monkeypatch.setattr(listing, "SPAN_BYTES", path.stat().st_size // spans + 1)
    with reading_spans_with(read_spans), open_stream(path) as stream:
        found = listing.read_through(path, stream)
        unread = sum(1 for _ in listing.read_packets(stream))
    assert found.rows.tobytes() == expected.rows.tobytes() and found[1:] == expected[1:]
    return counts, len(expected.rows) - unread


@pytest.mark.parametrize("name", SHARED)
def test_tasks_share_the_reading(name, tmp_path, monkeypatch):
    counts, by_driver = listed(write(tmp_path / name, FRAMES, **KINDS[name]), monkeypatch)
    assert len(counts) >= 4 and max(counts) < len(FRAMES) / 2 and by_driver == 0


@pytest.mark.parametrize("name", KINDS)
def test_spans_shorter_than_their_overlap_change_nothing(name, tmp_path, monkeypatch):
    listed(write(tmp_path / name, **KINDS[name]), monkeypatch, spans=30)


@pytest.mark.parametrize("name", ["h264.mkv", "ffv1.mkv", "h264.ts"])
@pytest.mark.parametrize("share", [0.15, 0.2, 0.5, 0.6, 0.9])
@pytest.mark.parametrize("damage", ["blank", "noise", "cut"])
def test_damage_is_seen_as_in_one_reading(name, share, damage, tmp_path, monkeypatch):
    path = write(tmp_path / name, FRAMES, **KINDS[name])
    data = path.read_bytes()
    at, filling = int(share * len(data)), np.random.default_rng(0).bytes(1024) if damage == "noise" else bytes(1024)
    path.write_bytes(data[:at] if damage == "cut" else data[:at] + filling + data[at + len(filling) :])
    listed(path, monkeypatch)


def test_a_file_that_has_lost_its_index_is_not_sought_by_every_task(tmp_path, monkeypatch):
    path = write(tmp_path / "a.mkv", FRAMES, **KINDS["ffv1.mkv"])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
    assert listed(path, monkeypatch)[0] == []
