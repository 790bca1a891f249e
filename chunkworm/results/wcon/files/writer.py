"""Writes WCON a block of frames at a time, so that no track is ever whole in memory."""

import contextlib
import itertools
import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from chunkworm.core.kernels import kernel
from chunkworm.formats.atomic import replacing
from chunkworm.results.wcon.files.metadata import to_metadata, units_of
from chunkworm.results.wcon.files.units import NO_UNIT

_VENTRAL = {"clockwise": "CW", "anticlockwise": "CCW"}
_TIME_DECIMALS, _MICRON_DECIMALS, _PIXEL_DECIMALS = 6, 2, 3
_LENGTHS = ("x", "y", "cx", "cy", "px", "py")
_SPOOL_BYTES = 1 << 22
_DEFLATE_LEVEL = 1
_MOST_DIGITS = 18
_COMMA, _OPEN, _CLOSE, _MINUS, _POINT, _ZERO = b",[]-.0"
_NULL = tuple(b"null")


class WconHeader(NamedTuple):
    has_scale: bool
    has_clock: bool
    ventral_side: str
    notes: dict[str, Any]


class TrackBlock(NamedTuple):
    """Consecutive frames of one track. NaN is unknown."""

    track: int
    times: np.ndarray
    skeletons: np.ndarray
    """(frames, points, 2), head first."""
    outlines: np.ndarray
    """(frames, 2 × points, 2): one side from the head, and the other back to it."""
    centroids: np.ndarray


def write_blocks(path: Path, header: WconHeader, blocks: Iterable[TrackBlock], stamp: Mapping[str, str]) -> None:
    """One record for each track. A `path` that ends in `.zip` gets a zip, with `stamp` as its comment."""
    lengths = dict.fromkeys(_LENGTHS, "micrometers" if header.has_scale else NO_UNIT)
    settings = {
        "length_unit": "micrometers" if header.has_scale else "pixels",
        "time_unit": "seconds" if header.has_clock else "frames",
    }
    opening = {
        "metadata": to_metadata(header.notes, settings),
        "units": {"size": "mm", **units_of(header.notes), "t": "seconds" if header.has_clock else NO_UNIT, **lengths},
    }
    with replacing(path) as partial, _text_stream(partial, path.name, stamp) as text:
        text.write(_unclosed(opening) + b',"data":[')
        for number, (_, own_blocks) in enumerate(itertools.groupby(blocks, lambda block: block.track)):
            text.write(b",\n" if number else b"\n")
            _write_record(text, header, own_blocks, path.parent)
        text.write(b"]}\n")


def read_stamp(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            return dict(json.loads(archive.comment))
    except zipfile.BadZipFile:
        return {}


@contextlib.contextmanager
def _text_stream(partial: Path, name: str, stamp: Mapping[str, str]) -> Iterator[IO[bytes]]:
    if not name.lower().endswith(".zip"):
        with partial.open("wb") as file:
            yield file
        return
    with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=_DEFLATE_LEVEL) as archive:
        archive.comment = json.dumps(dict(stamp)).encode() if stamp else b""
        member = name[: -len(".zip")].encode(errors="replace").decode()
        with archive.open(member, "w", force_zip64=True) as stream:  # its size is not known yet
            yield stream


def _write_record(text: IO[bytes], header: WconHeader, blocks: Iterable[TrackBlock], scratch_folder: Path) -> None:
    """JSON wants all x before any y, so each array waits in a file of its own."""
    decimals = _MICRON_DECIMALS if header.has_scale else _PIXEL_DECIMALS
    with contextlib.ExitStack() as stack:
        spools = {
            key: stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=str(scratch_folder)))
            for key in ("t", *_LENGTHS)
        }
        known = set()
        for block in blocks:
            spools["t"].write(json_elements(block.times, _TIME_DECIMALS))
            for kind, points in (("", block.skeletons), ("c", block.centroids), ("p", block.outlines)):
                for axis, key in enumerate((f"{kind}x", f"{kind}y")):
                    spools[key].write(json_elements(points[..., axis], decimals))
                    known |= {key} if np.isfinite(points).any() else set()
        if "x" not in known:  # WCON's form for a worm that is only a point
            spools["x"], spools["y"], known = spools["cx"], spools["cy"], set()
        labels = {"id": str(block.track), "head": "L", "ventral": _VENTRAL.get(header.ventral_side, "?")}
        text.write(_unclosed(labels | ({"ptail": block.skeletons.shape[1] - 1} if "px" in known else {})))
        for key, spool in spools.items():
            if key in ("t", "x", "y") or key in known:
                text.write(f',"{key}":['.encode())
                spool.seek(1)  # past the first comma
                shutil.copyfileobj(spool, text)
                text.write(b"]")
        text.write(b"}")


def _unclosed(members: dict[str, Any]) -> bytes:
    return json.dumps(members, separators=(",", ":"), allow_nan=False)[:-1].encode()


def json_elements(values: np.ndarray, decimals: int) -> memoryview:
    """Each row, as a number or a list, after a comma. What is not finite is null.

    >>> bytes(json_elements(np.array([[1.5, np.nan], [-0.004, 20]]), 2))
    b',[1.5,null],[0,20]'
    """
    rows = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, np.float64)
    text = np.empty(rows.size * (_MOST_DIGITS + 3) + 3 * len(rows), np.uint8)
    return text[: _write_rows(rows, decimals, values.ndim > 1, text)].data


@kernel
def _write_rows(rows: np.ndarray, decimals: int, are_lists: bool, text: np.ndarray) -> int:
    end, scale = 0, 10.0**decimals
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            text[end] = _COMMA
            end += 1
            if are_lists and column == 0:
                text[end] = _OPEN
                end += 1
            scaled = np.rint(rows[row, column] * scale)
            if abs(scaled) < 10.0**_MOST_DIGITS:
                end = _write_number(int(scaled), decimals, text, end)
            else:
                for letter in _NULL:
                    text[end] = letter
                    end += 1
        if are_lists:
            text[end] = _CLOSE
            end += 1
    return end


@kernel
def _write_number(scaled: int, decimals: int, text: np.ndarray, start: int) -> int:
    """`scaled` over 10 to the `decimals`, without trailing zeros."""
    if scaled < 0:
        text[start] = _MINUS
        start, scaled = start + 1, -scaled
    while decimals and scaled % 10 == 0:
        scaled, decimals = scaled // 10, decimals - 1
    digits, limit = 1, 10
    while digits <= decimals or scaled >= limit:
        digits, limit = digits + 1, limit * 10
    end = place = start + digits + (decimals > 0)
    for digit in range(digits):
        if digit == decimals > 0:
            place -= 1
            text[place] = _POINT
        place -= 1
        text[place] = _ZERO + scaled % 10
        scaled //= 10
    return end
