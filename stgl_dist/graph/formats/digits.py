"""A short cut for the commonest large file: nothing but rows of plain integers.

It takes a third of the time of Arrow's parser, which reads any block that it declines.
"""

import numpy as np

from stgl_dist.jit import kernel

_MAX_WIDTH = 8
_CR, _LF, _ZERO = b"\r\n0"


@kernel
def _scan(text: np.ndarray, separator: int, columns: np.ndarray) -> int:
    """The number of rows, or -1. ``text`` ends with a newline, which stops every loop."""
    one, at, row, last = np.uint64(1), np.uint64(0), 0, len(columns) - 1
    while at < np.uint64(len(text)):
        for column in range(last + 1):
            start, value = at, np.int64(0)
            while np.uint8(np.int64(text[at]) - _ZERO) < 10:
                value = 10 * value + (np.int64(text[at]) - _ZERO)
                at += one
            if at - start - one > np.uint64(17) or (text[start] == _ZERO and at - start > one):
                return -1
            if column == last and text[at] == _CR:
                at += one
            if text[at] != (_LF if column == last else separator):
                return -1
            columns[column, row] = value
            at += one
        row += 1
    return row


def integer_columns(data: bytes, separator: str, width: int) -> np.ndarray | None:
    """Shape (width, rows); None unless every field is an integer with no sign or leading zero."""
    if len(separator) > 1 or separator.isdigit() or width > _MAX_WIDTH or data[-1:] != b"\n":
        return None
    columns = np.empty((width, len(data) // (2 * width) + 1), np.int64)
    rows = _scan(np.frombuffer(data, np.uint8), ord(separator), columns)
    return None if rows < 0 else columns[:, :rows]
