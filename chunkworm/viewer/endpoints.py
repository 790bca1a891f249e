"""How a question that the page can ask about a recording is declared."""

import json
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel
from starlette.responses import Response

from chunkworm.viewer.recording import OpenRecording


class Endpoint(NamedTuple):
    """`answer` takes the arguments as `model` has checked them, runs in a thread, and returns JSON or a response."""

    method: Literal["GET", "POST"]
    name: str
    model: type[BaseModel]
    answer: Callable[[OpenRecording, Any], Any]


class Nothing(BaseModel):
    pass


def packed(facts: dict[str, Any], picture: bytes = b"") -> Response:
    """The length of some JSON, the JSON, and a picture. In one answer, they cannot be of different frames."""
    text = json.dumps(facts, separators=(",", ":")).encode()
    return Response(len(text).to_bytes(4, "little") + text + picture, media_type="application/octet-stream")
