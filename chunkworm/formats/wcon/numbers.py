"""Arrays as JSON text. `json.dumps` would take most of an export's time."""

import numpy as np

from chunkworm.kernels import kernel

_MOST_DIGITS = 18
_COMMA, _OPEN, _CLOSE, _MINUS, _POINT, _ZERO = b",[]-.0"
_NULL = tuple(b"null")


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
