import json

import numpy as np
import pytest

import chunkworm
from chunkworm.tracking.review.doubts import Cause
from chunkworm.viewer import review_queue
from chunkworm.workflow.edits.files import locating
from tests.features.analytic import edit_table, gliding, write_skeletons
from tests.viewer.client import viewing
from tests.viewer.plates import troubled_plate
from tests.workflow.recordings import put_video


@pytest.fixture
def path(tmp_path):
    return troubled_plate(tmp_path)


def places(client, *names, **query):
    columns = client.get("queue", **query)["places"]
    return list(zip(*(columns[name] for name in names), strict=True))


def test_places_follow_the_edits(path):
    names = ("cause", "track", "frame", "partner", "isSettled")
    with viewing(path) as client:
        assert places(client, *names) == [
            (Cause.TURNED, 3, 80, -1, False),
            (Cause.END, 1, 59, 2, False),
            (Cause.COLLISION, 5, 35, -1, False),
        ]
        client.edit("split", track=2, frame=100)
        assert places(client, "partner", cause=Cause.END.value) == [(6,)]
        client.edit("join", track=6, other=1)
        client.edit("label", track=5, label=3)
        expected = [(Cause.END, 6, 59, -1, True), (Cause.COLLISION, 5, 35, -1, True)]
        assert places(client, *names)[1:] == expected
        client.post("write")
        assert places(client, *names)[1:] == expected


def test_ticks_last_as_long_as_the_tracking(path):
    with viewing(path) as client:
        for joined, frame, cause in places(client, "joined", "frame", "cause")[:2]:
            client.post("tick", joined=joined, frame=frame, cause=cause)
        client.post("tick", joined=3, frame=80, cause=Cause.TURNED, ticked=False)
        client.edit("label", track=1, label=1)
        client.post("write")
    assert json.loads(path.with_name("a_review.json").read_text())["chunkworm_format_version"] == 1
    with viewing(path) as client:
        assert places(client, "isTicked") == [(False,), (True,), (False,)]
    edit_table(path, lambda clock: clock[:-1], "timestamp/raw")
    with viewing(path) as client:
        assert places(client, "isTicked") == [(False,)] * 3


@pytest.mark.parametrize(("text", "reason"), [("{", "damaged"), ('{"chunkworm_format_version": 2}', "newer")])
def test_ticks_that_cannot_be_read_are_not_replaced(path, text, reason):
    path.with_name("a_review.json").write_text(text)
    with viewing(path) as client:
        assert reason in client.get("queue")["error"]
        assert reason in client.post("tick", joined=3, frame=80, cause=Cause.TURNED)["error"]
    assert path.with_name("a_review.json").read_text() == text


def test_a_long_queue_moves_up_as_it_is_ticked_and_a_long_file_is_read_only_when_asked(path, monkeypatch):
    for name, value in {"MOST_OPEN": 1, "_PLACES_PER_READ": 2, "UNASKED_ROWS": 10}.items():
        monkeypatch.setattr(review_queue, name, value)
    with viewing(path) as client:
        assert client.get("queue") == {"needsScan": True}
        assert places(client, "track", scan=True) == [(3,)] and not client.get("queue")["isWhole"]
        client.post("tick", joined=3, frame=80, cause=Cause.TURNED)
        client.edit("join", track=1, other=2)
        assert places(client, "track") == [(3,), (1,), (5,)] and client.get("queue")["isWhole"]


def test_our_own_results_are_listed_without_reading_their_rows(tmp_path, monkeypatch):
    chunkworm.run(put_video(tmp_path / "plate.mp4"), tmp_path, workers=1)
    with viewing(tmp_path) as client:
        client.edit("label", track=2, label=3)
        client.post("write")
    monkeypatch.delattr(review_queue, "find_places")
    monkeypatch.delattr(locating, "scan_pieces")
    with viewing(tmp_path) as client:
        assert client.get("queue")["count"] == 0
        tracks = client.get("state")["tracks"]
    assert [tracks[name] for name in ("track", "label", "frames", "good")] == [[1, 2], [0, 3], [60, 60], [60, 60]]


def test_fit_errors_and_sources_can_be_plotted(path):
    with viewing(path) as client:
        errors, sources = (
            client.get("series", track=5, feature=f"Skeleton/{name}", first=29, count=7)["low"]
            for name in ("fit_error", "skeleton_source")
        )
    assert errors == [None, *[0.02] * 5, 0.04] and sources == [1, *[3] * 6]


def test_a_rejected_track_that_is_labelled_worm_shows_its_skeletons(path):
    def seen():
        listing, bends = client.get("state")["tracks"], client.get("kymograph", track=4, count=120)
        return listing["good"][3], client.frame(9)[0][4]["status"], len(bends["frames"])

    with viewing(path) as client:
        assert seen() == (0, "rejected", 0)
        client.edit("label", track=4, label=1)
        assert seen() == (120, "good", 120)
        client.post("write")
        assert seen() == (120, "good", 120)
        client.edit("undo")
        assert seen() == (0, "rejected", 0)


def test_stimuli_and_states_are_placed_by_frame_though_some_were_dropped(tmp_path):
    resting = np.repeat(gliding(1, start=(300, 500)), 300, axis=0)
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(300, step=3), resting], fps=5, dropped=[10, 11])
    with viewing(path) as client:
        assert "--stimuli" in client.get("stimuli")["cautions"][0]
        path.with_name("a_stimuli.csv").write_text("start_s;duration_s\n20,0;2\n", "utf-16")
        assert client.get("stimuli")["spans"] == [{"first": 98, "last": 107, "kind": "a_stimuli.csv"}]
        assert client.get("states", track=2)["spans"] == [{"first": 0, "last": 299, "kind": "quiescent"}]
        client.edit("split", track=1, frame=200)
        for _ in ("unwritten", "written"):
            assert client.get("states", track=4)["spans"] == [{"first": 200, "last": 299, "kind": "roaming"}]
            client.post("write")


def test_tierpsys_results_get_a_queue_too(shared):
    with viewing(shared / "reference/short_tracks") as client:
        listing, found = client.get("state")["tracks"], places(client, "cause", "track", "frame")
    ends = {(track, frame) for cause, track, frame in found if cause == Cause.END}
    assert ends and ends <= set(zip(listing["track"], listing["last"], strict=True))
