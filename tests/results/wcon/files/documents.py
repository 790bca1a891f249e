"""Small WCON files to read, and the schema to check written ones against."""

import json
import zipfile

import jsonschema
import numpy as np

UNITS = {"t": "s", "x": "um", "y": "um"}


def put_wcon(path, data, units=UNITS, **others):
    text = json.dumps({"data": data, "units": units, **others}, default=np.ndarray.tolist)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text.replace("NaN", "null"), encoding="utf-8")
    return path


def put_zip(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def record(name, times, skeletons, **others):
    return {"id": name, "t": times, "x": skeletons[..., 0], "y": skeletons[..., 1], **others}


def load(path):
    """By the standard library, which also refuses NaN here."""

    def refuse(constant):
        raise ValueError(constant)

    if path.suffix != ".zip":
        return json.loads(path.read_bytes(), parse_constant=refuse)
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist() == [path.stem]
        return json.loads(archive.read(path.stem), parse_constant=refuse)


def validator(shared):
    return jsonschema.Draft7Validator(json.loads((shared / "samples/wcon/wcon_schema.json").read_bytes()))


def abridged(document, frames=12):
    """With a few frames from all over each record, since the schema takes 0.1 ms for each number."""

    def thin(value):
        return value[:: max(1, len(value) // frames)] if isinstance(value, list) else value

    return document | {"data": [{key: thin(value) for key, value in each.items()} for each in document["data"]]}
