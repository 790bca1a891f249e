"""Parameter files, and `--set` overrides."""

import contextlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from chunkworm.errors import ChunkwormError, UsageError
from chunkworm.formats.atomic import replacing
from chunkworm.formats.hdf5_writer import FORMAT_VERSION, FORMAT_VERSION_ATTRIBUTE
from chunkworm.formats.json_settings import parse_override, read_json_object
from chunkworm.params import Params, current_names, nearest_name_hint

_MAPPING = "MWP_path_to_custom_mapping"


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
    with contextlib.suppress(OSError):  # a name that cannot be a file's is reported when the mapping is read
        if (beside := path.absolute().parent / str(values.get(_MAPPING, "")).strip()).is_file():
            values[_MAPPING] = str(beside)
    return {name: value for name, value in values.items() if name in Params.model_fields}
