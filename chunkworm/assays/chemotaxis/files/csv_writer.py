"""Tables as track_analyzer exports them: commas, no quotes, and `NA`.

A kernel spells the numbers. Python would take several times as long as the whole analysis, and hold the GIL meanwhile.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from chunkworm.core.kernels import kernel

DIGITS = 12
_WIDEST_CELL = DIGITS + 8  # with a sign, a point, an exponent and a comma
_ROWS_AT_ONCE = 4096
_POWERS = np.array([float(f"1e{exponent}") for exponent in range(309)])
_LOWEST_EXPONENT = DIGITS - len(_POWERS) + 1
_ZERO, _MINUS, _POINT, _E, _N, _A, _COMMA, _NEWLINE = b"0-.eNA,\n"


def header_line(names: Iterable[str]) -> bytes:
    return (",".join(names) + "\n").encode()


def csv_rows(
    numbers: Iterable[np.ndarray], flags: Iterable[tuple[np.ndarray, tuple[str, str]]] = ()
) -> Iterable[bytes]:
    """Lines of columns of numbers, followed by columns of flags, each with its words for false and true."""
    numbers, flags = list(numbers), list(flags)
    words = np.zeros((len(flags), 2, _WIDEST_CELL), np.uint8)
    for column, (_, pair) in enumerate(flags):
        words[column] = np.array(pair, f"S{_WIDEST_CELL}").view(np.uint8).reshape(2, -1)
    text = np.empty(_ROWS_AT_ONCE * (len(numbers) + len(flags)) * _WIDEST_CELL, np.uint8)
    for start in range(0, len(numbers[0]), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        values = np.array([column[rows] for column in numbers], float)
        choices = np.array([column[rows] for column, _ in flags], np.uint8).reshape(len(flags), values.shape[1])
        yield text[: _spell_rows(values, choices, words, text)].tobytes()


def table_text(table: Mapping[str, np.ndarray]) -> bytes:
    return header_line(table) + b"".join(csv_rows(table.values()))


@kernel
def _spell_rows(values: np.ndarray, choices: np.ndarray, words: np.ndarray, text: np.ndarray) -> int:
    end = 0
    for row in range(values.shape[1]):
        for column in range(len(values)):
            end = _spell_number(values[column, row], text, end) + 1
            text[end - 1] = _COMMA
        for column in range(len(choices)):
            letter = 0
            while words[column, choices[column, row], letter]:
                text[end + letter] = words[column, choices[column, row], letter]
                letter += 1
            end += letter + 1
            text[end - 1] = _COMMA
        text[end - 1] = _NEWLINE
    return end


@kernel
def _spell_number(value: float, text: np.ndarray, end: int) -> int:
    """Write `value` at `end` much as %g does, and give the new end."""
    if not math.isfinite(value):
        text[end], text[end + 1] = _N, _A
        return end + 2
    if abs(value) * _POWERS[-_LOWEST_EXPONENT] < 1:
        return _spell_digits(0, 0, text, end)
    if value < 0:
        text[end], end, value = _MINUS, end + 1, -value
    exponent = math.floor(math.log10(value))
    decimals = DIGITS - 1 - exponent
    digits = int((value * _POWERS[decimals] if decimals >= 0 else value / _POWERS[-decimals]) + 0.5)
    is_plain = -5 < exponent < DIGITS
    decimals = decimals if is_plain else DIGITS - 1
    while decimals and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    end = _spell_digits(digits, decimals, text, end)
    if is_plain:
        return end
    text[end], text[end + 1] = _E, _MINUS
    return _spell_digits(abs(exponent), 0, text, end + 1 + (exponent < 0))


@kernel
def _spell_digits(digits: int, decimals: int, text: np.ndarray, end: int) -> int:
    """Write an integer with a point before its last `decimals` digits."""
    count = decimals + 1
    while digits >= _POWERS[count]:
        count += 1
    place = end = end + count + (decimals > 0)
    for index in range(count):
        if decimals and index == decimals:
            place -= 1
            text[place] = _POINT
        place -= 1
        text[place], digits = _ZERO + digits % 10, digits // 10
    return end
