"""The main path in the system's Firefox, through its own Marionette protocol. Playwright needs a build of its own."""

import contextlib
import json
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest

import chunkworm
from tests.support import read_arrays
from tests.viewer.client import viewing
from tests.viewer.plates import troubled_plate
from tests.workflow.recordings import put_video

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
PATIENCE_SECONDS = 120
SHIFT = "\ue008"
PREFERENCES = {
    "marionette.port": 0,
    "network.dns.disabled": True,  # so that it calls no service of its maker
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "fission.autostart": False,
    "dom.ipc.processPrelaunch.enabled": False,
}
pytestmark = pytest.mark.skipif(FIREFOX is None, reason="needs firefox on the PATH")


def wait_for(look, wanted):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not wanted(seen := look()):
        assert time.monotonic() < deadline, seen
        time.sleep(0.05)
    return seen


class Firefox:
    def __init__(self, stream):
        self.stream = stream
        self._read()
        self.send("NewSession")

    def _read(self):
        length = b"".join(iter(lambda: self.stream.read(1) or pytest.fail("Firefox has ended"), b":"))
        return json.loads(self.stream.read(int(length)))

    def send(self, command, **arguments):
        message = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        *_, error, result = self._read()
        assert error is None, error
        return result

    def ask(self, selector, expression):
        script = f"const node = document.querySelector(arguments[0]); return node && {expression};"
        return self.send("ExecuteScript", script=script, args=[selector])["value"]

    def expect(self, selector, text, expression="node.textContent"):
        wait_for(lambda: self.ask(selector, expression), lambda seen: text in (seen or ""))

    def click(self, selector):
        (element,) = wait_for(lambda: self.ask(selector, "node"), bool).values()
        self.send("ElementClick", id=element)

    def press(self, *keys):
        actions = [{"type": kind, "value": key} for kind in ("keyDown", "keyUp") for key in keys]
        self.send("PerformActions", actions=[{"type": "key", "id": "keyboard", "actions": actions}])


@pytest.fixture
def firefox(tmp_path_factory):
    profile = tmp_path_factory.mktemp("firefox")
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    arguments, port = [FIREFOX, "--headless", "--marionette", "--profile", profile], profile / "MarionetteActivePort"
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            address = "127.0.0.1", int(wait_for(lambda: port.exists() and port.read_text(), bool))
            with (
                socket.create_connection(address, PATIENCE_SECONDS) as link,
                contextlib.closing(link.makefile("rwb")) as stream,
            ):
                yield Firefox(stream)
        finally:
            process.terminate()


def test_watching_tuning_reviewing_and_correcting(firefox, tmp_path):
    path = troubled_plate(tmp_path)
    chunkworm.run(put_video(tmp_path / "b.mp4"), tmp_path, workers=1)
    with viewing(tmp_path) as client:
        firefox.send("Navigate", url=client.address.url)
        firefox.click("a[href*='recording=1']")
        firefox.click("[data-track='2']")
        firefox.expect("#chart", "2 speed", "node.dataset.plotted")
        firefox.press(" ")
        firefox.expect("#stage", "59", "node.dataset.frame")
        firefox.expect("#status", "Good")
        firefox.click("#tabs a[href*='Parameters']")
        firefox.expect("#notice", "2 good skeletons")

        firefox.send("Navigate", url=f"{client.address.url}&recording=0")
        firefox.expect("#queue-count", "Review 3")
        for keys, selector, text in (
            ("n", "#advice", "Head and tail change places"),
            (SHIFT + "f", "#toast", "Flipped track 3 from frame 80"),
            ("t", "#offer", "Join 2"),
            (SHIFT + "j", "#toast", "Joined track 2 to track 1"),
            ("w", "#toast", "Marked track 1 worm"),
        ):
            firefox.press(*keys)
            firefox.expect(selector, text)
        firefox.send("Refresh")
        firefox.expect("#queue-count", "Review 1")
        firefox.click("[role=tab]#track-count")
        firefox.click("[data-track='3']")
        firefox.expect("#chosen", "Track 3")
        firefox.click("#write")
        firefox.expect("#toast", "The result files are up to date")
    stored = read_arrays(path)
    rows = stored["trajectories_data"]
    assert set(rows["worm_index_manual"][rows["worm_label"] == 1]) == {1} and rows["worm_label"].sum() == 118
    assert np.allclose(np.diff(stored["skeleton"][rows["worm_index_joined"] == 3, 0, 0]), 1)
