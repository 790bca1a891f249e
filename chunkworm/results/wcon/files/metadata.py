"""Between WCON's `metadata` and the `/experiment_info` of result files."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

from chunkworm import __version__

FORMAT_VERSION = 1
CUSTOM = "@OMG"  # the key under which readers of Tierpsy's exports look for notes that WCON does not define
_UNITS = "wcon_units"  # the note that says in which units the others' numbers are
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
_DEEPEST = 32


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _one_or_many(is_valid: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: all(map(is_valid, value if isinstance(value, list) else [value]))


def _object_with(**members: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, dict) and all(members[key](value[key]) for key in members.keys() & value)


_DEFINED: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(("id", "food", "media", "strain"), _is_text),
    **dict.fromkeys(("temperature", "humidity", "age"), _is_number),
    **dict.fromkeys(("who", "protocol"), _one_or_many(_is_text)),
    "lab": _object_with(),
    "timestamp": lambda value: _is_text(value) and bool(_DATE_TIME.fullmatch(value)),
    "arena": _object_with(style=_is_text, size=_is_number, orientation=_is_text),
    "sex": lambda value: value in ("hermaphrodite", "male"),
    "stage": lambda value: value in ("L1", "L2", "L3", "L4", "adult", "dauer"),
    "interpolate": _one_or_many(_object_with(method=_is_text, values=_one_or_many(_is_text))),
}


def parse_notes(experiment_info: bytes | None) -> dict[str, Any]:
    """The experimenter's notes as one flat object. Other software writes them, so they need not be JSON."""
    text = (experiment_info or b"").decode(errors="replace").strip()
    try:
        notes = _finite(json.loads(text or "{}"), _DEEPEST)
    except (ValueError, RecursionError):
        notes = text
    return _flattened(notes) if isinstance(notes, dict) else {"experiment_info": notes}


def to_metadata(notes: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Notes that WCON does not define, or whose values its schema would refuse, go under `CUSTOM`."""
    defined = {key: value for key, value in notes.items() if key in _DEFINED and _DEFINED[key](value)}
    tracker = {"name": "chunkworm", "version": __version__}
    software = {"featureID": CUSTOM, "settings": {"format_version": FORMAT_VERSION, **settings}}
    others = {key: value for key, value in notes.items() if key not in (*defined, _UNITS)}
    return {**defined, "software": {**tracker, "tracker": tracker, **software}, CUSTOM: others}


def merge_metadata(known: dict[str, Any], metadata: dict[str, Any], units: Any) -> dict[str, Any]:
    """Add what a further file of the recording says, with those of its `units` that this needs."""
    new = {key: value for key, value in metadata.items() if key not in known}
    needed = {key: units[key] for key in sorted(_keys_in(new, _DEEPEST)) if isinstance(units.get(key), str)}
    return new | known | ({_UNITS: needed | units_of(known)} if needed else {})


def units_of(notes: dict[str, Any]) -> dict[str, str]:
    units = notes.get(_UNITS)
    return {key: unit for key, unit in units.items() if _is_text(unit)} if isinstance(units, dict) else {}


def _keys_in(value: Any, levels: int) -> set[str]:
    members = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    inner = (_keys_in(each, levels - 1) for each in members if levels)
    return set(value if isinstance(value, dict) else ()).union(*inner)


def to_experiment_info(metadata: dict[str, Any]) -> str:
    """Without a ventral side, which would overrule the one that the data state."""
    notes = _flattened(_finite(metadata, _DEEPEST))
    return json.dumps({key: value for key, value in notes.items() if key != "ventral_side"})


def _flattened(notes: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(notes.get(CUSTOM), dict):
        return notes
    return notes[CUSTOM] | {key: value for key, value in notes.items() if key != CUSTOM}


def _finite(value: Any, levels: int) -> Any:
    """With null for the NaN that Python writes and JSON lacks, and for what lies too deep to be read back."""
    if isinstance(value, dict):
        return {key: _finite(each, levels - 1) for key, each in value.items()} if levels else None
    if isinstance(value, list):
        return [_finite(each, levels - 1) for each in value] if levels else None
    return None if isinstance(value, float) and not math.isfinite(value) else value
