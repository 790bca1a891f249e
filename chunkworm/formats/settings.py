"""Settings as users give them: a parameter file or other small JSON file, and `--set KEY=VALUE`."""

import contextlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.param_names import nearest_name_hint
from chunkworm.core.params import Params, current_names
from chunkworm.formats.atomic import replacing
from chunkworm.formats.text import read_text
from chunkworm.formats.versions import FORMAT_VERSION, FORMAT_VERSION_ATTRIBUTE

MAX_FILE_BYTES = 1 << 20
_MAPPING = "MWP_path_to_custom_mapping"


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


def load_params(path: Path | None, overrides: Iterable[str] = (), *, warn: Callable[[str], None]) -> Params:
    """Read a JSON file, if any, and apply KEY=VALUE overrides. Unknown keys warn in the file and fail in overrides."""
    values = _known_values(path, warn) if path else {}
    for override in overrides:
        values |= current_names(parse_override(override, "thresh_C=10"))
    return Params(**values)


def params_text(params: Params) -> str:
    """The stated parameters as a file, with the scale always among them, since it is the one that users must add."""
    values = {"microns_per_pixel": params.microns_per_pixel, **params.model_dump(exclude_unset=True)}
    return json.dumps({FORMAT_VERSION_ATTRIBUTE: FORMAT_VERSION, **values}, indent=4) + "\n"


def save_params(path: Path, params: Params) -> None:
    try:
        with replacing(path) as partial:
            partial.write_text(params_text(params), encoding="utf-8")
    except OSError as error:
        raise ChunkwormError(f"Cannot write {path}: {error.strerror}. Name another file with -o.") from None


def _known_values(path: Path, warn: Callable[[str], None]) -> dict[str, Any]:
    content = read_json_object(path, "parameter file", "parameters", '{"thresh_C": 15, "is_light_background": true}')
    if str(content.pop(FORMAT_VERSION_ATTRIBUTE, 1)) not in map(str, range(FORMAT_VERSION + 1)):
        raise UsageError(f"{path} is from a newer chunkworm. Upgrade chunkworm.")
    values = current_names(content)
    for name in sorted(values.keys() - Params.model_fields.keys()):
        warn(f"{path.name}: {name!r} is no parameter and is ignored. {nearest_name_hint(name, Params.model_fields)}")
    if _MAPPING in values:
        values[_MAPPING] = _beside(path, values[_MAPPING])
    for name in {"regions", "ignored_regions"} & values.keys():
        texts = values[name] if isinstance(values[name], list) else [values[name]]
        values[name] = [_beside(path, text) for text in texts if text != ""]
    return {name: value for name, value in values.items() if name in Params.model_fields}


def _beside(path: Path, name: Any) -> Any:
    """The file of this name beside a parameter file, if there is one."""
    with contextlib.suppress(OSError):  # a name that cannot be a file's is reported when it is read
        if (beside := path.absolute().parent / str(name).strip()).is_file():
            return str(beside)
    return name
