"""Running the analysis through the viewer's routes."""

import errno
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from chunkworm.engine.lock import holding
from chunkworm.viewer import run_process
from chunkworm.workflow.edits import editor
from tests.viewer.client import viewing
from tests.viewer.runs import ECHO, ENDLESS, echoed, ended, put_analysed, stand_in, started
from tests.workflow.recordings import SUFFIXES, edit_by_hand, names_in, put_tierpsy_files, put_video, snapshot

OTHER_MASK = {"thresh_C": 9}


@pytest.fixture(autouse=True)
def temporary(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def done(tmp_path):
    return put_analysed(tmp_path / "done")


@pytest.fixture
def spawned(monkeypatch):
    calls, real = [], subprocess.Popen

    def popen(arguments, **options):
        calls.append((arguments, options))
        return real(arguments, **options)

    stand_in(monkeypatch, ECHO)
    monkeypatch.setattr(run_process.subprocess, "Popen", popen)
    return calls


def test_a_run_needs_the_token_and_the_viewers_own_page(tmp_path, spawned):
    with viewing(put_video(tmp_path / "a.mp4")) as client:
        body, token = json.dumps({"values": {}}), client.address.token
        for name in ("run", "stop"):
            for wrong in ("", token[:-1]):
                assert client.send(client.target(name).replace(token, wrong), body)[0] == 403
            assert client.send(client.target(name), body, Origin="http://viewer.invalid")[0] == 403
            assert client.send(client.target(name), body, Host="viewer.invalid")[0] == 403
            assert client.send(client.target(name))[0] == 405  # as a link or a picture would ask
        assert client.get("news")["run"] is None and not spawned


def test_a_run_reaches_only_the_recordings_served(tmp_path, spawned):
    video, other = put_video(tmp_path / "a.mp4"), put_video(tmp_path / "other.mp4")
    (private := tmp_path / "private.json").write_text('{"regions": []}')
    with viewing(video) as client:
        for number in (1, -1, "other.mp4"):
            assert client.send(client.target("run", number), json.dumps({"values": {}}))[0] == 404
        for values in ({"input_file": str(other)}, {"regions": [str(private)]}, {"thresh_C": "1; ls"}):
            assert "refusal" in client.post("run", values=values)
        assert not spawned
        assert echoed(client, path=str(other), output=str(tmp_path), force=True) == ["run", str(video)]


@pytest.mark.parametrize("name", ["--force", "$(touch x) `touch y`; a & b's [1] %PATH%"])
def test_no_text_reaches_a_shell_and_a_name_stays_a_name(tmp_path, spawned, monkeypatch, name):
    video = put_video(tmp_path / f"{name}.mp4")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "json.py").write_text("raise SystemExit('a script among the videos was imported')")
    with viewing(Path(video.name)) as client:
        assert echoed(client) == ["run", str(video)]
    ((arguments, options),) = spawned
    assert arguments[0] == sys.executable and isinstance(arguments, list) and not options.get("shell")
    assert names_in(tmp_path) == sorted([video.name, "json.py"])


def test_one_run_at_a_time_with_progress_until_it_is_stopped(done, temporary, monkeypatch):
    stand_in(monkeypatch, ENDLESS)
    put_video(done / "b.mp4")
    with viewing(done) as client:
        client.post("run", values=OTHER_MASK)
        process = psutil.Process(started(client))
        (params_file,) = temporary.rglob("*.json")
        assert json.loads(params_file.read_text())["thresh_C"] == 9
        progress = {"stage": "Masking", "done": 1500, "total": 6000, "pace": "1,500/6,000 frames, 9 s left"}
        assert client.of(1).get("news")["run"]["progress"] == client.listing()["run"]["progress"] == progress
        assert client.of(1).post("run", values={})["refusal"].startswith("a is being analysed")
        assert "being analysed" in client.edit("label", track=1, label=1)["error"]
        assert client.of(1).post("stop")["run"]["state"] == "running"
        client.post("stop")
        assert ended(client)["state"] == "stopped" and not process.is_running() and not names_in(temporary)
        assert "text" in client.edit("label", track=1, label=1)


def test_the_viewers_end_kills_a_run_that_will_not_stop(tmp_path, temporary, monkeypatch):
    stand_in(monkeypatch, f"import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); {ENDLESS}")
    monkeypatch.setattr(run_process, "_STOPPING_SECONDS", 0.5)
    with viewing(put_video(tmp_path / "a.mp4")) as client:
        client.post("run", values={})
        process = psutil.Process(started(client))
    assert not process.is_running() and not names_in(temporary)


def test_manual_edits_are_discarded_only_as_the_user_has_agreed(done, spawned):
    with viewing(done) as client:
        assert echoed(client, values=OTHER_MASK) == ["run", str(done / "a.mp4"), "-o", str(done)]
        client.edit("label", track=1, label=1)
        (one,) = client.post("run", values=OTHER_MASK)["losses"]
        assert "your 1 manual edit " in one
        client.edit("label", track=2, label=3)
        client.post("write")
        (two,) = client.post("run", values=OTHER_MASK, accepted=[one])["losses"]
        assert "your 2 manual edits" in two and len(spawned) == 1
        assert echoed(client, values=OTHER_MASK, accepted=[two])[-1] == "--force"


def test_a_new_scale_keeps_the_edits_and_needs_no_agreement(done, spawned):
    with viewing(done) as client:
        client.edit("label", track=1, label=1)
        values = client.get("tuning")["sources"]["run"] | {"microns_per_pixel": 20}
        assert "--force" not in echoed(client, values=values, accepted=["whatever was agreed before"])


def test_tierpsys_labels_and_files_need_agreement_too(done, tmp_path, spawned):
    edit_by_hand(done / "a_featuresN.hdf5")
    with viewing(done) as client:
        assert "the manual edits" in " ".join(client.post("run", values=OTHER_MASK)["losses"])
    put_tierpsy_files(tmp_path / "old", "a", SUFFIXES)
    with viewing(put_video(tmp_path / "old" / "a.mp4")) as client:
        (loss,) = client.post("run", values={})["losses"]
        assert loss.endswith("a.hdf5 exists, and chunkworm did not write it or cannot read it.") and not spawned
        assert echoed(client, accepted=[loss])[-1] == "--force"


def test_another_runs_lock_and_a_read_only_folder_are_explained(done, spawned, monkeypatch):
    def deny(folder):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    with viewing(done) as client:
        with holding(done / ".a.lock"):
            assert f"Another run (process {os.getpid()}" in client.post("run", values={})["refusal"]
        monkeypatch.setattr(editor, "check_writable", deny)
        assert client.post("run", values={})["refusal"].startswith(f"You cannot write to {done}.")
    assert not spawned


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_fails_with_its_reason_and_spares_the_old_results(done, monkeypatch):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    stand_in(monkeypatch, f"{limit}; {run_process._PROGRAM}")
    before = {path: state for path, state in snapshot(done).items() if path.name.endswith(SUFFIXES)}
    with viewing(done) as client:
        client.post("run", values=OTHER_MASK)
        run = ended(client)
        assert run["state"] == "failed" and "no room left" in run["message"] and "press Run again" in run["message"]
        assert len(client.frame(10, picture="masked")[0]) == 2
    assert before.items() <= snapshot(done).items()


def test_no_room_for_the_parameters_is_explained(tmp_path, temporary, spawned, monkeypatch):
    def fill(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with viewing(put_video(tmp_path / "a.mp4")) as client:
        monkeypatch.setattr(Path, "write_text", fill)
        assert "No space left" in client.post("run", values={})["refusal"]
    assert not spawned and not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("program", "reason"),
    [
        ("import sys; print('Warning: Cut off.'); sys.exit('Error: a.mp4 is damaged.')", "a.mp4 is damaged."),
        ("print('Warning: Cut off.', flush=True); 1 / 0", "It ended with status 1. ZeroDivisionError"),
        pytest.param(
            "import os; print('Warning: Cut off.', flush=True); os.kill(os.getpid(), 9)",
            "It was killed (signal 9)",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="needs signals"),
        ),
    ],
)
def test_a_failure_has_its_reason(tmp_path, monkeypatch, program, reason):
    stand_in(monkeypatch, program)
    with viewing(put_video(tmp_path / "a.mp4")) as client:
        client.post("run", values={})
        run = ended(client)
    assert (run["state"], run["warnings"]) == ("failed", ["Cut off."]) and run["message"].startswith(reason)
