"""Fingerprints say what an output was made from, so that a run can tell what is finished and what is out of date.

Default values are left out of them, so that a parameter added by a later release outdates nothing.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from chunkworm.engine.stage import Setting, Stage

ATTRIBUTE = "chunkworm_fingerprints"
_SAMPLES = 16
_SAMPLE_BYTES = 1 << 14


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def file_identity(path: Path) -> str:
    """Changes when a file does, at a cost that does not grow with its length."""
    return digest(sample(path), int(path.stat().st_mtime))  # copies may lose a second's fraction


def sample(path: Path) -> str:
    """Stands for a file's content: its size, and some of its bytes from start to end."""
    size, content = path.stat().st_size, hashlib.sha256()
    with path.open("rb") as file:
        for index in range(_SAMPLES):
            file.seek(max(0, size - _SAMPLE_BYTES) * index // (_SAMPLES - 1))
            content.update(file.read(_SAMPLE_BYTES))
    return digest(size, content.hexdigest())


def content(path: Path) -> str:
    """Stands for all of a small file. That one cannot be read is for its reader to say."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def file_setting(name: str) -> Setting:
    """For a parameter that names a small file: it is the content that counts."""
    return Setting(
        name, lambda params: content(Path(path).expanduser()) if (path := getattr(params, name)) else None, (name,)
    )


def fingerprint(stage: Stage[Any], params: Any, steps: Collection[str], identities: Mapping[Stage[Any], str]) -> str:
    """Stands for a stage's result: what was given, and which stages behind it are on, with which parameters."""
    parts = [
        (each.name, identities.get(each), each.is_on(steps), [_value(param, params) for param in each.params])
        for each in stage.lineage
    ]
    return digest([(*about, [value for value in values if value]) for *about, values in parts])


def output_fingerprints(stage: Stage[Any], origin: str, steps: Collection[str], params: Any) -> dict[str, str]:
    """What an output is stamped with when `steps` are asked for, and `origin` stands for all that is given.

    One that lists steps has a fingerprint after each, which covers those before it. A parameter counts at its own step
    if a stage behind the output does that, and else at that of its stage.
    """
    stage = stage.file.accompanies or stage
    if not stage.file.steps:
        return {stage.name: digest(origin, fingerprint(stage, params, steps, {}))}
    done = {step for each in stage.lineage for step in each.steps}
    settings: dict[str, dict[str, Any]] = {}
    for each in stage.lineage:
        for param in each.params:
            own = [_step_of(name, params) for name in ((param,) if isinstance(param, str) else param.reads)]
            step = next(step for step in (*own, *each.steps, *stage.file.steps) if step in done)
            settings.setdefault(step, {}).update(_value(param, params))
    fingerprints = {}
    for step in (step for step in stage.file.steps if step in steps):
        origin = fingerprints[step] = digest(origin, step, settings.get(step, {}))
    return fingerprints


def _value(param: str | Setting, params: Any) -> dict[str, Any]:
    if isinstance(param, Setting):
        return {param.name: value} if (value := param.value(params)) is not None and value is not False else {}
    value = getattr(params, param)
    return {} if value == type(params).model_fields[param].default else {param: value}


def _step_of(name: str, params: Any) -> str:
    return (type(params).model_fields[name].json_schema_extra or {}).get("step", "")
