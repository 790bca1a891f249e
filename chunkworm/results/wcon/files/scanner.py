"""Reads JSON of any size through a window. What fits in the window is decoded by the standard library."""

import json
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.kernels import kernel

MAX_DEPTH = 64
WINDOW_BYTES = 1 << 22
"""Also the most that one value may take, unless it is an array or object that is read in pieces."""

_SPACE = b" \t\r\n"
_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN_ARRAY, _CLOSE_ARRAY, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\,:[]{}'


class Scanner:
    """A cursor in a JSON text. `name` stands for the text in errors."""

    def __init__(self, text: IO[str], name: str) -> None:
        self.name, self._text = name, text
        self._data, self._position, self._has_ended = b"", 0, False
        self._depth = self._lines_before = 0

    def peek(self) -> bytes:
        """The next character that is not a space, or nothing at the end."""
        while self._position < len(self._data) or not self._has_ended:
            self._fill()
            ahead = self._data[self._position : self._position + 4096]
            rest = ahead.lstrip(_SPACE)
            self._position += len(ahead) - len(rest)
            if rest:
                return rest[:1]
        return b""

    def members(self) -> Iterator[str]:
        """The keys of the object at the cursor. The caller reads or skips each one's value."""
        for _ in self._entries(b"{", b"}"):
            if self.peek() != b'"':
                raise self._not_json("Expecting a name in double quotes", self._position)
            key = self.value()
            self._take(b":")
            yield key

    def batches(self) -> Iterator[list[Any] | None]:
        """The elements of the array at the cursor, many at a time. None is one too large: read or skip it."""
        for _ in self._entries(b"[", b"]"):
            stop = self._find_stop(is_one=False)
            yield None if stop < 0 else self._decode(stop)

    def value(self) -> Any:
        """The value at the cursor, which must fit in the window."""
        stop = self._find_stop(is_one=True)
        if stop < 0:
            raise ChunkwormError(
                f"{self.name} holds a text, a frame or metadata of over {WINDOW_BYTES >> 20} MiB, at line "
                f"{self._line(self._position):,}. That is more than is read; shorten or remove it."
            )
        return self._decode(stop)[0]

    def skip(self) -> None:
        """Pass the value at the cursor without decoding it."""
        if (stop := self._find_stop(is_one=True)) >= 0:
            self._position = stop
        elif self.peek() == b"{":
            for _ in self.members():
                self.skip()
        elif self.peek() == b"[":
            for _ in self._entries(b"[", b"]"):
                if (stop := self._find_stop(is_one=False)) >= 0:
                    self._position = stop
                else:
                    self.skip()
        else:
            self.value()

    def finish(self) -> None:
        if self.peek():
            raise self._not_json("Extra data", self._position)

    def _entries(self, opening: bytes, closing: bytes) -> Iterator[None]:
        self._take(opening)
        self._depth += 1
        if self.peek() != closing:
            yield
            while self.peek() == b",":
                self._position += 1
                yield
        self._take(closing)
        self._depth -= 1

    def _take(self, character: bytes) -> None:
        if self.peek() != character:
            raise self._not_json(f"Expecting {character.decode()!r}", self._position)
        self._position += 1

    def _fill(self) -> None:
        if self._has_ended or len(self._data) - self._position >= WINDOW_BYTES:
            return
        try:
            more = self._text.read(2 * WINDOW_BYTES)
        except UnicodeError:
            raise ChunkwormError(f"{self.name} is not UTF-8 text. If it is WCON, save it as UTF-8.") from None
        self._lines_before = self._line(self._position) - 1
        self._data, self._position = self._data[self._position :] + more.encode(), 0
        self._has_ended = len(more) < 2 * WINDOW_BYTES

    def _find_stop(self, is_one: bool) -> int:
        """Where one value ends, or as many as the window holds; or −1 if not even one does."""
        self.peek()
        end = min(len(self._data), self._position + WINDOW_BYTES)
        stop, deepest = _scan(np.frombuffer(self._data, np.uint8, end), self._position, is_one)
        if self._depth + deepest > MAX_DEPTH:
            raise ChunkwormError(
                f"{self.name} nests arrays or objects more than {MAX_DEPTH} deep, which no WCON file needs. "
                "Check that it is the right file."
            )
        if stop < 0 and self._has_ended and end == len(self._data):
            raise self._not_json("", end)
        if stop == self._position:
            raise self._not_json("Expecting value", stop)
        return stop

    def _decode(self, stop: int) -> list[Any]:
        text = self._data[self._position : stop].decode()
        try:
            values = json.loads(f"[{text}]")
        except json.JSONDecodeError as error:
            raise self._not_json(error.msg, self._position + len(text[: error.pos - 1].encode())) from None
        except ValueError:
            raise self._not_json("A number has thousands of digits", self._position) from None
        self._position = stop
        return values

    def _line(self, position: int) -> int:
        return self._lines_before + self._data.count(b"\n", 0, position) + 1

    def _not_json(self, fault: str, position: int) -> ChunkwormError:
        if self._has_ended and position >= len(self._data):
            return ChunkwormError(f"{self.name} ends in the middle of its JSON. Copy or export it again.")
        near = self._data[position : position + 20].decode(errors="replace")
        return ChunkwormError(
            f"{self.name} is not JSON, as WCON must be. {fault} in line {self._line(position):,}, at {near!r}. "
            "Mend that, or export it again."
        )


@kernel
def _scan(data: np.ndarray, start: int, is_one: bool) -> tuple[int, int]:
    """The first or the last end of a value at the level of `start`, or −1; and the deepest nesting on the way."""
    stop, depth, deepest, i = -1, 0, 0, start
    while i < len(data) and deepest <= MAX_DEPTH:
        byte = data[i]
        if byte == _QUOTE:
            i += 1
            while i < len(data) and data[i] != _QUOTE:
                i += 2 if data[i] == _BACKSLASH else 1
        elif byte in (_OPEN_ARRAY, _OPEN_OBJECT):
            depth += 1
            deepest = max(deepest, depth)
        elif byte in (_CLOSE_ARRAY, _CLOSE_OBJECT):
            if depth == 0:
                return i, deepest
            depth -= 1
        elif depth == 0 and byte in (_COMMA, _COLON):
            stop = i
            if is_one:
                break
        i += 1
    return stop, deepest
