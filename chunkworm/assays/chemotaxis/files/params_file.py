"""The parameters of a chemotaxis analysis: from a JSON file or a mapping, and from `--set`."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import UsageError
from chunkworm.core.param_names import nearest_name_hint
from chunkworm.core.params import Params
from chunkworm.formats.folders import expand_home
from chunkworm.formats.settings import parse_override, read_json_object
from chunkworm.formats.versions import FORMAT_VERSION_ATTRIBUTE

_NAMES = {name.lower(): name for name in Settings.model_fields} | {"odordirection": "odor_direction"}
_PATHS = ("files", "concentration_dir", "mark_file", "mark_regions")
_EXAMPLE = '{"plate_format": "12point", "concentration": "12point"}'
_MARKS_RULE = 'should be a list of points such as [[20, 50], [80, 50]], or {"plate1.txt": such a list, ...}'


def load_settings(
    params: Mapping[str, Any] | str | os.PathLike[str] | None,
    overrides: Iterable[str] = (),
    *,
    warn: Callable[[str], None],
) -> Settings:
    """Unknown keys warn in a file, whose paths are relative to it, and fail anywhere else."""
    if params is None or isinstance(params, Mapping):
        values, place = _tidied(params or {}, Path()), ""
    else:
        path = Path(params)
        content = read_json_object(path, "parameter file", "parameters", _EXAMPLE)
        values, place = _tidied(content, path.parent), f"{path}: "
        names = content.keys() - {FORMAT_VERSION_ATTRIBUTE}
        if names <= Params.model_fields.keys() and names - Settings.model_fields.keys():
            raise UsageError(f"{path} holds parameters for `chunkworm run`. Give the assay's, such as {_EXAMPLE}.")
        for name in sorted(values.keys() - Settings.model_fields.keys()):
            warn(f"{path.name}: {name!r} is no parameter and is ignored. {nearest_name_hint(name, _NAMES.values())}")
            del values[name]
    for override in overrides:
        values, place = values | _tidied(parse_override(override, "gauge=0.4"), Path()), ""
    try:
        return Settings(**values)
    except ValidationError as error:
        raise UsageError(place + _explain(error.errors()[0], values)) from None


def _tidied(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    values = {_NAMES.get(str(name).strip().lower(), str(name)): value for name, value in given.items()}
    if isinstance(values.get("files"), str | os.PathLike):
        values["files"] = [values["files"]]
    return {name: _located(value, folder) if name in _PATHS else value for name, value in values.items()}


def _located(value: Any, folder: Path) -> Any:
    if isinstance(value, list | tuple):
        return [_located(each, folder) for each in value]
    if not value or not isinstance(value, str | os.PathLike):
        return value
    path = folder / expand_home(value)
    from_windows = folder / str(value).replace("\\", "/")
    return str(from_windows if os.path.lexists(from_windows) and not os.path.lexists(path) else path)


def _explain(fault: Any, values: dict[str, Any]) -> str:
    rule = fault["msg"].removeprefix("Value error, ").removeprefix("Input ").split(", unable to")[0]
    if not fault["loc"]:
        return f"{rule}."
    name, *inner = fault["loc"]
    if name == "sources" and inner:
        subject = f"Source {inner[0] + 1} of sources"
        if fault["type"] in ("missing", "extra_forbidden"):
            fault_text = "lacks" if fault["type"] == "missing" else "cannot have"
            return f"{subject} {fault_text} {inner[1]!r}. Give x, y, time, and an amount or a concentration."
        return f"{subject}: {inner[1]} {rule}." if inner[1:] else f"{subject} {rule}."
    if fault["type"] == "extra_forbidden":
        return f"There is no parameter {name!r}. {nearest_name_hint(name, _NAMES.values())}"
    if name in ("mark_points", "mark_pixels"):
        rule = _MARKS_RULE
    elif not rule.startswith(("should", "cannot")):
        rule = f"has too {'few' if fault['type'] == 'missing' else 'many'} items"
    return f"Parameter {name} is {values[name]!r:.80} but {rule.replace('valid tuple', 'list')}."
