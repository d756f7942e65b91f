"""Allocation and index helpers for NumPy arrays."""

import math
from typing import Any

import numpy as np


def index_type(count: int) -> type[np.signedinteger]:
    """The narrower of the two integer types that can hold so much."""
    return np.int32 if count < 2**31 else np.int64


def distinct(indices: list[np.ndarray], n: int) -> np.ndarray:
    """The sorted values below n that occur, in memory no larger than the input's."""
    if 16 * sum(map(len, indices)) < n:
        values = np.sort(np.concatenate([np.empty(0, np.int64), *indices]))
        return values[np.diff(values, prepend=-1) > 0]
    seen = np.zeros(n, bool)
    for each in indices:
        seen[each] = True
    return np.flatnonzero(seen)


def places_in(ascending: np.ndarray, values: np.ndarray, n: int) -> np.ndarray:
    """Where each of the values, all below n, stands in ``ascending``."""
    if n > 32 * len(values):
        return np.searchsorted(ascending, values)
    table = np.empty(n, index_type(n))  # far quicker than a search, and barely touched
    table[ascending] = np.arange(len(ascending))
    return table[values]


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Where runs of these lengths begin if they are laid end to end, and where the last ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """``arange(start, start + length)`` for each start, end to end."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def stable_order(keys: np.ndarray, bound: int) -> np.ndarray:
    """A stable ``argsort`` of keys from 0 to ``bound``. NumPy sorts narrow ones by radix."""
    return np.argsort(keys.astype(np.min_scalar_type(bound), copy=False), kind="stable")


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array that starts on a cache line, so that no row spans more lines than it must."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + length].view(dtype).reshape(shape)
