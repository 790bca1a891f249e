import json
import socket

import psutil
import pytest

from tests.features.analytic import gliding, write_skeletons
from tests.viewer.client import viewing
from tests.workflow.recordings import names_in, put_video


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("guard")
    (root / "private.json").write_text("private")
    put_video(root / "opened" / "plate.mp4")
    for name in ("plate", "neighbour"):
        write_skeletons(root / "opened" / f"{name}_skeletons.hdf5", [gliding(20)])
    return root


@pytest.fixture(scope="module")
def client(folder):
    with viewing(folder / "opened" / "plate.mp4") as client:
        yield client


def test_it_listens_on_loopback_alone(client):
    sockets = psutil.Process().net_connections()
    listening = [each for each in sockets if each.status == "LISTEN" and each.laddr.port == client.address.port]
    assert [(each.family, each.laddr.ip) for each in listening] == [(socket.AF_INET, "127.0.0.1")]


@pytest.mark.parametrize("target", ["/?token={}", "/{}/static/main.js", "/{}/recordings", "/{}/recordings/0/state"])
def test_everything_needs_the_token(client, target):
    token = client.address.token
    assert client.send(target.format(token))[0] == 200
    for wrong in ("", token[:-1], f"{token}x", "%C3%A9"):
        status, content = client.send(target.format(wrong))
        assert status == 403 and token.encode() not in content
    assert client.send(target.replace("?token={}", "").replace("/{}", ""))[0] == 403


@pytest.mark.parametrize("host", ["viewer.invalid", "localhost.invalid:80", "127.0.0.1.invalid", "a@localhost", ""])
def test_a_foreign_host_is_refused(client, host):
    assert client.send(client.target("state"), Host=host)[0] == 403


def test_a_tunnel_may_use_another_port(client):
    assert client.send(client.target("state"), Host="localhost:9000", Origin="http://localhost:9000")[0] == 200


@pytest.mark.parametrize("origin", ["http://viewer.invalid", "null", "http://127.0.0.1:1"])
def test_another_page_cannot_edit(client, origin):
    body = json.dumps({"revision": client.get("status")["revision"], "action": "label", "track": 1, "label": 1})
    assert client.send(client.target("edit"), body, Origin=origin)[0] == 403
    assert client.get("state")["editCount"] == 0


def test_nothing_outside_is_served(client, folder):
    private = folder / "private.json"
    paths = ["../app.py", "..%2Fapp.py", "%2e%2e/%2e%2e/__init__.py", f"{'../' * 12}{private}", str(private)]
    for target in (
        *(f"static/{path}" for path in paths),
        "../private.json",
        "recordings/1/state",
        "recordings/-1/state",
    ):
        assert client.send(f"/{client.address.token}/{target}")[0] == 404, target
    assert "no feature" in client.get("series", track=1, feature=str(private))["error"]


@pytest.mark.parametrize("name", ["../private.json", "..\\private.json", "plate.mp4", ".json", "", "a\0.json", "{}"])
def test_parameters_are_saved_beside_the_video_alone(client, folder, name):
    before = names_in(folder)
    answer = client.post("save", values={}, name=name.format(folder / "private.json"), replace=True)
    assert "no folder in it" in answer["error"]
    assert names_in(folder) == before and (folder / "private.json").read_text() == "private"


def test_wrong_requests_are_explained(client):
    assert client.send(client.target("edit"), "x" * 70_000)[0] == 413
    assert client.send(client.target("edit"), "{")[0] == 400
    assert "frame" in client.get("frame", frame=-1)["error"]
    assert "label" in client.edit("label", track=1, label=9)["error"]
    assert "thresh_C" in client.post("save", values={"thresh_C": 999}, name="a.json")["error"]
