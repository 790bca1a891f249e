"""Viewers as real processes, side by side and killed."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.features.analytic import gliding, write_skeletons
from tests.support import read_arrays
from tests.viewer.processes import viewer_process
from tests.workflow.recordings import put_video

TRACKS = 12


def test_two_viewers_lose_no_edit_even_if_one_is_killed(tmp_path):
    path = write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(10)] * TRACKS)

    def label_every_other(client, label):
        for track in range(label, TRACKS + 1, 2):
            while "refusal" in client.edit("label", track=track, label=label):
                pass
            if track == 5:  # the other goes on editing while the file is replaced
                assert "error" not in client.post("write")

    with viewer_process(path) as (killed, one), viewer_process(path) as (stopped, other):
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(label_every_other, (one, other), (1, 2)))
        assert "text" in one.edit("split", track=1, frame=4)
        killed.kill()
        assert other.get("state")["editCount"] == TRACKS + 1
        stopped.terminate()
        assert stopped.wait() == 0
    rows = read_arrays(path)["trajectories_data"]
    assert rows["worm_label"].tolist() == ([1] * 10 + [2] * 10) * (TRACKS // 2)
    assert rows["worm_index_manual"][:11].tolist() == [13] * 4 + [14] * 6 + [2]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGHUP")
def test_a_viewer_whose_terminal_is_closed_takes_its_run_with_it(tmp_path):
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        pytest.skip("under nohup, a viewer outlives its terminal")
    with viewer_process(put_video(tmp_path / "a.mp4")) as (process, client):
        assert client.post("run", values={})["run"]["state"] == "running"
        (child,) = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGHUP)
        assert process.wait() == 0 and not child.is_running()
    assert not list(tmp_path.rglob("*.lock")) and not list(tmp_path.rglob("*_featuresN.hdf5"))
