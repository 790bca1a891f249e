"""WCON's pixel walks: an outline as a start, a step size, and two bits for each step."""

import base64
from typing import Any

import numpy as np

_STEPS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])
_STANDARD_ALPHABET = str.maketrans("-_", "+/", "=")


def decode_walk(walk: Any) -> tuple[list[float] | None, list[float] | None, int | None]:
    """The outline's x and y, and the index of its tail. Raises `ValueError`, `TypeError` or `KeyError` for a bad one.

    >>> decode_walk({"px": [0, 0, 2], "n": [4, 2], "4": "jQ"})
    ([0.0, 2.0, 2.0, 0.0], [0.0, 0.0, 2.0, 2.0], 2)
    """
    if not walk:
        return None, None, None
    (x, y, size), text = map(float, walk["px"][:3]), str(walk["4"]).translate(_STANDARD_ALPHABET)
    count, *tail = map(int, walk["n"] if isinstance(walk["n"], list) else [walk["n"]])
    packed = np.frombuffer(base64.b64decode(text + "=" * (-len(text) % 4), validate=True), np.uint8)
    if not 0 <= count <= 4 * len(packed):
        raise ValueError("too few steps")
    steps = _STEPS[(packed[:, None] >> [0, 2, 4, 6] & 3).ravel()[:count]]
    places = np.vstack([(0, 0), steps]).cumsum(axis=0)
    points = (x, y) + size * (places if places[-1].any() else places[:-1])
    return points[:, 0].tolist(), points[:, 1].tolist(), tail[0] if tail else None
