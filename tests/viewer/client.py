"""A viewer on loopback, and plain requests to it."""

import contextlib
import http.client
import json
import time
from urllib.parse import urlencode

import cv2
import numpy as np

from chunkworm.viewer.library import Library
from chunkworm.viewer.server import LOOPBACK, serving


class Client:
    def __init__(self, address, number=0):
        self.address, self.number = address, number

    def send(self, target, body=None, **headers):
        """The status and content of an answer. `target` is sent as it is."""
        with contextlib.closing(http.client.HTTPConnection(LOOPBACK, self.address.port)) as connection:
            connection.request("GET" if body is None else "POST", target, body, headers)
            answer = connection.getresponse()
            return answer.status, answer.read()

    def target(self, name, number=None, **query):
        number = self.number if number is None else number
        return f"/{self.address.token}/recordings/{number}/{name}?{urlencode(query)}"

    def get(self, name, **query):
        return json.loads(self.send(self.target(name, **query))[1])

    def post(self, endpoint, **body):
        return json.loads(self.send(self.target(endpoint), json.dumps(body))[1])

    def listing(self):
        return json.loads(self.send(f"/{self.address.token}/recordings")[1])

    def of(self, number):
        """A client for another recording."""
        return Client(self.address, number)

    def edit(self, action, **details):
        return self.post("edit", revision=self.get("status")["revision"], action=action, **details)

    def frame(self, frame, **query):
        """A frame's worms by their tracks, and its picture."""
        status, content = self.send(self.target("frame", frame=frame, **query))
        assert status == 200, content
        end = 4 + int.from_bytes(content[:4], "little")
        picture = cv2.imdecode(np.frombuffer(content[end:], np.uint8), cv2.IMREAD_UNCHANGED) if content[end:] else None
        return {worm["track"]: worm for worm in json.loads(content[4:end])["worms"]}, picture


@contextlib.contextmanager
def viewing(path):
    with serving(Library(path)) as address:
        yield Client(address)


def eventually(ask, seconds=120):
    """The first answer that is true. The viewer looks at files and processes in threads of its own."""
    deadline = time.monotonic() + seconds
    while not (answer := ask()):
        assert time.monotonic() < deadline
        time.sleep(0.03)
    return answer
