"""The list of recordings: what it says of each, and how it follows the files."""

import gc
import http.client
import json
from pathlib import Path

import psutil
import pytest

import chunkworm
from chunkworm.core.filesystem import rename
from chunkworm.engine.lock import holding
from chunkworm.simulate import Plate, write_plate
from chunkworm.viewer import library, statuses
from chunkworm.viewer.server import LOOPBACK
from chunkworm.workflow.batch.status import survey
from tests.features.analytic import gliding, write_skeletons
from tests.viewer.client import eventually, viewing
from tests.viewer.runs import ENDLESS, analysed, put_analysed, put_log, stand_in
from tests.workflow.recordings import put_file, put_video


@pytest.fixture
def done(tmp_path):
    return put_analysed(tmp_path / "done")


def listed(client):
    """The rows by title, in the list's order, once every status has been read."""

    def rows():
        listing = client.listing()
        found = [listing["recordings"][number] | {"number": number} for number in listing["order"]]
        return all(row["status"] for row in found) and {row["title"]: row for row in found}

    return eventually(rows)


def open_files(folder):
    return sorted(Path(each.path).name for each in psutil.Process().open_files() if str(folder) in each.path)


def test_the_list_says_what_the_status_command_does_with_warnings_and_tracks(done):
    write_plate(done / "bare.mp4", Plate(frame_shape=(96, 96), frame_count=10, worm_count=0, debris_count=0))
    chunkworm.run(done / "bare.mp4", done, chunkworm.Params(), workers=1)
    put_file(done / "empty.mp4", b"")
    put_file(done / "new.mp4")
    put_log(done / "Results" / "gone_chunkworm.log", done / "gone.mp4", "The disk is full.")
    (done / "Results" / "half_chunkworm_work").mkdir()
    with (done / "a_chunkworm.log").open("a") as log:
        log.write("2026-01-01T10:00 Warning: The video is cut off.\n")
    with viewing(done) as client:
        found = {title: row["status"] for title, row in listed(client).items()}
    told = {each.path.stem: (each.progress.value, each.detail) for each in survey(done, None, None)}
    assert {title: (status["progress"], status["detail"]) for title, status in found.items()} == told
    progress = ["done", "done", "failed", "failed", "interrupted", "not started"]
    assert [status["progress"] for status in found.values()] == progress
    assert found["gone"]["detail"] == "The disk is full."
    assert (found["a"]["tracks"], found["a"]["warnings"]) == (2, ["The video is cut off."])
    assert found["bare"]["tracks"] == 0 and found["bare"]["warnings"]
    assert [title for title, status in found.items() if status["hasReport"]] == ["a", "bare"]


def test_a_failure_in_another_folder_belongs_to_its_video(tmp_path):
    put_log(tmp_path / "out" / "a_chunkworm.log", put_video(tmp_path / "videos" / "a.mp4"), "Memory ran out.")
    with viewing(tmp_path) as client:
        assert [row["status"]["detail"] for row in listed(client).values()] == ["Memory ran out."]
        assert client.get("description")["destination"] == str(tmp_path / "out")


def test_the_order_is_natural_and_namesakes_are_told_apart(tmp_path):
    for name in ("day10/p", "day2/plate10", "day2/Plate3", "day2/plate2", "day2/p", "day10/q"):
        put_file(tmp_path / "RawVideos" / f"{name}.mp4")
    put_file(tmp_path / "RawVideos" / "day10" / "q.avi")
    put_file(tmp_path / "Results" / "day2" / "plate10_skeletons.hdf5")
    put_file(tmp_path / "Results" / "day2" / "p_skeletons.hdf5")
    with viewing(tmp_path) as client:
        titles = ["day2/p", "plate2", "Plate3", "plate10", "day10/p", "day10/q.avi", "day10/q.mp4"]
        assert list(listed(client)) == titles
        assert client.of(4).get("news")["title"] == "day10/p"


def test_numbers_stay_while_recordings_come_go_and_get_results(tmp_path):
    videos = [put_file(tmp_path / f"{name}.mp4") for name in "bcd"]
    with viewing(tmp_path) as client:
        put_file(tmp_path / "a.mp4")
        videos[0].unlink()
        write_skeletons(put_file(tmp_path / "Results" / "d_skeletons.hdf5"), [gliding(10)])
        rows = eventually(lambda: list(rows := listed(client)) == ["a", "c", "d"] and rows["d"]["hasTracks"] and rows)
        assert [row["number"] for row in rows.values()] == [3, 1, 2]
        assert client.of(2).get("state")["tracks"]["track"] == [1]
        put_file(videos[0])
        assert eventually(lambda: listed(client).get("b"))["number"] == 0


@pytest.mark.parametrize("served", ["a.mp4", ""])
def test_new_results_are_noticed_and_written_edits_are_no_news(tmp_path, served):
    video, folder = put_video(tmp_path / "a.mp4"), tmp_path / ("Results" if served else "anywhere")
    with viewing(tmp_path / served) as client:
        first = client.get("news")["stamp"]
        assert client.get("description")["frameCount"] == 60
        analysed(video, "--to", 1.6, *([] if served else ["-o", folder]))
        second = eventually(lambda: (news := client.get("news"))["status"]["progress"] == "done" and news["stamp"])
        description = client.get("description")
        assert second != first and description["hasResults"] and description["frameCount"] == 40
        assert (description["pictures"], description["destination"]) == (["masked", "video"], str(folder))
        assert (client.frame(59, picture="video")[1] == client.frame(39, picture="video")[1]).all()
        client.edit("label", track=1, label=1)
        client.post("write")
        assert client.get("news")["stamp"] == second and len(client.listing()["recordings"]) == 1
        assert client.get("news")["status"]["edits"] == 1
        new = write_skeletons(tmp_path / ".new", [gliding(10)])
        with holding(folder / ".a.lock"):  # as a run does, or Windows would refuse
            rename(new, folder / "a_skeletons.hdf5")
        news = client.get("news")
        assert news["stamp"] != second and news["status"]["edits"] == 0  # the journal is of other tracks


def test_files_are_let_go_for_any_run_and_when_idle(done, monkeypatch):
    def use():
        for picture in ("masked", "video"):
            assert len(client.frame(5, picture=picture)[0]) == 2
        assert "error" not in client.get("series", track=1, feature="Tierpsy/length") | client.get("queue")

    def results():
        return [name for name in open_files(done) if name.endswith(".hdf5")]

    stand_in(monkeypatch, ENDLESS)
    gc.disable()  # the command collects seldom
    try:
        with viewing(done) as client:
            use()
            assert "a_skeletons.hdf5" in results()
            with holding(done / ".a.lock"):
                eventually(lambda: not results(), 10)
                use()
                assert not results()
            use()
            with monkeypatch.context() as patch:
                patch.setattr(library, "_IDLE_SECONDS", 0)
                eventually(lambda: client.get("news") and not open_files(done), 10)
            use()
            assert "run" in client.post("run", values={}) and not results()
            use()
            assert not results()
    finally:
        gc.enable()


def test_a_report_needs_the_token_and_may_run_no_script(done):
    put_file(done / "b.mp4")
    put_file(done / "b_report.html", b"<script>not ours</script>")
    with viewing(done) as client:
        connection = http.client.HTTPConnection(LOOPBACK, client.address.port)
        connection.request("GET", client.target("report"))
        answer = connection.getresponse()
        (policy,) = answer.headers.get_all("Content-Security-Policy")
        assert answer.read() == (done / "a_report.html").read_bytes()
        connection.close()
        assert {"default-src 'none'", "sandbox"} <= set(policy.split("; ")) and "script" not in policy
        assert client.send(client.target("report").replace(client.address.token, "x"))[0] == 403
        assert [client.send(client.target("report", number))[0] for number in (1, 2)] == [404, 404]


def test_a_long_list_is_read_once_and_sent_again_only_if_it_has_changed(tmp_path, monkeypatch):
    read, real = [], statuses._read_status
    monkeypatch.setattr(statuses, "_read_status", lambda companions: read.append(companions.name) or real(companions))
    for number in range(210):
        put_file(tmp_path / f"plate{number}.mp4")
    with viewing(tmp_path) as client:
        assert len(listed(client)) == len(read) == 210
        version = client.listing()["version"]
        target = f"/{client.address.token}/recordings?known={version}"
        assert json.loads(client.send(target)[1]) == {"version": version, "run": None}
        put_log(tmp_path / "Results" / "plate7_chunkworm.log", tmp_path / "plate7.mp4", "No room.")
        eventually(lambda: b"No room." in client.send(target)[1])
    assert read[210:] == ["plate7"]
