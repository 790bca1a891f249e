"""Settings as users give them: a small JSON file, and `--set KEY=VALUE`."""

import json
from pathlib import Path
from typing import Any

from chunkworm.errors import UsageError
from chunkworm.formats.text import read_text

MAX_FILE_BYTES = 1 << 20


def read_json_object(path: Path, what: str, content_name: str, example: str) -> dict[str, Any]:
    """A small JSON file that users edit, with spaces trimmed from its keys. The other arguments are for errors."""
    text = read_text(path, what, MAX_FILE_BYTES)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise UsageError(
            f"{path} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            f"Mend that line; a {what} looks like {example}."
        ) from None
    except (RecursionError, ValueError):
        content = None
    if not isinstance(content, dict):
        raise UsageError(f"{path} holds no {content_name}. It should be one JSON object, such as {example}.")
    return {name.strip(): value for name, value in content.items()}


def parse_override(override: str, example: str) -> dict[str, Any]:
    """KEY=VALUE as a mapping. The value is JSON, or else text."""
    name, has_value, text = override.partition("=")
    if not has_value:
        raise UsageError(f"--set {override} has no value. Write it as KEY=VALUE, such as {example}.")
    try:
        return {name.strip(): json.loads(text)}
    except (RecursionError, ValueError):
        return {name.strip(): text}
