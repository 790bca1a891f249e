import socket
import subprocess

from chunkworm.viewer.server import LOOPBACK
from tests.features.analytic import gliding, write_skeletons
from tests.support import read_arrays
from tests.viewer.processes import viewer_process
from tests.workflow.recordings import command


def test_edits_outlive_a_killed_viewer_and_are_written_when_one_stops(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(10), gliding(10)])
    with viewer_process(path) as (_, client):
        client.edit("label", track=1, label=1)
        client.edit("label", track=2, label=3)
    with viewer_process(path, subprocess.PIPE) as (process, client):
        assert client.edit("undo")["text"] == "Undone: Marked track 2 bad"
        process.terminate()
        assert "Traceback" not in process.communicate()[1] and process.returncode == 0
    assert read_arrays(path)["trajectories_data"]["worm_label"].tolist() == [1] * 10 + [0] * 10


def test_a_missing_path_and_a_taken_port_are_explained(tmp_path):
    outcome = command("view", tmp_path / "absent.mp4")
    assert outcome.status == 2 and "does not exist" in outcome.err
    with socket.create_server((LOOPBACK, 0)) as taken:
        outcome = command("view", tmp_path, "--port", taken.getsockname()[1], "--no-browser")
    assert outcome.status == 2 and "--port" in outcome.err and outcome.err.count("\n") == 1
