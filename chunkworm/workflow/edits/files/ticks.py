"""The places of a recording's review queue that have been looked at. They change no result."""

import json
from collections.abc import Set
from pathlib import Path

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats.atomic import replacing
from chunkworm.formats.settings import read_json_object
from chunkworm.formats.versions import FORMAT_VERSION_ATTRIBUTE, version_stamp

_FORMAT_VERSION = 1

Tick = tuple[int, int, int]
"""A place's `worm_index_joined`, `frame_number` and `cause`."""


def read_ticks(path: Path, tracking: str) -> set[Tick]:
    """Those made for another `tracking_of` the recording do not count."""
    if not path.is_file():
        return set()
    try:
        content = read_json_object(path, "review", "review", '{"reviewed": []}')
        if content[FORMAT_VERSION_ATTRIBUTE] > _FORMAT_VERSION:
            raise ChunkwormError(f"{path} is from a newer chunkworm. Upgrade chunkworm.")
        ticks = {(int(track), int(frame), int(cause)) for track, frame, cause in content["reviewed"]}
    except (UsageError, KeyError, TypeError, ValueError):
        raise ChunkwormError(f"{path} is damaged. Restore it, or delete it to start the review again.") from None
    return ticks if content.get("tracking") == tracking else set()


def write_ticks(path: Path, tracking: str, ticks: Set[Tick]) -> None:
    content = version_stamp(_FORMAT_VERSION) | {"tracking": tracking, "reviewed": sorted(ticks)}
    with replacing(path.resolve()) as partial:
        partial.write_text(json.dumps(content) + "\n", encoding="utf-8")
