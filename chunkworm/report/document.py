"""The report as a file: its head, which carries the stamp and forbids scripts and the network, and its writing."""

import html
import json
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from chunkworm.formats.atomic import replacing
from chunkworm.formats.versions import version_stamp
from chunkworm.report.markup import Markup, tag

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
_START = '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="chunkworm" content="'
_STAMP = re.compile(re.escape(_START.encode()) + b'([^"]*)"')
_STAMP_BYTES = 1 << 16


def write_document(path: Path, title: str, body: Markup, stamp: Mapping[str, str]) -> None:
    stamped = {**version_stamp(), **stamp}
    lines = (
        f'{_START}{html.escape(json.dumps(stamped, sort_keys=True))}">',
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(resources.files(__package__).joinpath("style.css").read_text("utf-8"))),
        f"</head>{tag('body', body)}</html>\n",
    )
    with replacing(path) as partial:
        partial.write_bytes("\n".join(lines).encode(errors="backslashreplace"))


def read_stamp(path: Path) -> dict[str, Any]:
    """The stamp and the versions, like an HDF5 file's root attributes. Empty if the file is not ours."""
    try:
        with path.open("rb") as file:
            match = _STAMP.match(file.read(_STAMP_BYTES))
        stamp = json.loads(html.unescape(match[1].decode())) if match else {}
    except (OSError, ValueError):
        return {}
    return stamp if isinstance(stamp, dict) else {}
