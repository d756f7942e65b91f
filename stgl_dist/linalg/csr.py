"""Products of one rank's sparse rows with a block of vectors.

A block is a C-ordered (rows, columns) array in single or double precision. The products are
bound by fetching rows of the block, so 16 columns cost little more than one. A kernel works on
one panel of a block: the ``len(width)`` columns from ``column`` on, as one SIMD value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.core.jit import kernel
from stgl_dist.linalg.simd import axpy, load, prefetch, store, successor, zeros
from stgl_dist.parallel.threads import in_threads, shares, thread_count

_AHEAD = np.uint64(128)  # entries between asking for a row of the block and using it


# A call for each row would slow short rows by a fifth, and counting references fourfold.
@partial(kernel, forceinline=True, _nrt=False)
def finish_row(
    total: Any, out: np.ndarray, at: int, a: float, y: np.ndarray, b: float, c: float, width: Any
) -> None:
    """``out = a total + b y + c out`` at flat index ``at``. What has no factor is not read."""
    total = axpy(a, total, zeros(out, width))
    if b != 0:
        total = axpy(b, load(y, at, width), total)
    if c != 0:
        total = axpy(c, load(out, at, width), total)
    store(out, at, total)


@kernel
def _gather(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    a: float,
    y: np.ndarray,
    b: float,
    c: float,
    column: int,
    width: Any,
) -> None:
    """``out = a A x + b y + c out``. x has a row for each column of A; the rest, for each row."""
    stride = x.shape[1]
    last: Any = np.uint64(len(indices) - 1)
    for i in range(len(indptr) - 1):
        total = zeros(x, width)
        e, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        while e < end:
            prefetch(x, indices[min(e + _AHEAD, last)] * stride + column)
            total = axpy(data[e], load(x, indices[e] * stride + column, width), total)
            e = successor(e)
        finish_row(total, out, i * stride + column, a, y, b, c, width)


@kernel
def _scatter(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    a: float,
    column: int,
    width: Any,
) -> None:
    """``out += a A^T x``. x has a row for each row of A, and ``out`` for each column."""
    stride = x.shape[1]
    last: Any = np.uint64(len(indices) - 1)
    for i in range(len(indptr) - 1):
        row = axpy(a, load(x, i * stride + column, width), zeros(x, width))
        e, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        while e < end:
            prefetch(out, indices[min(e + _AHEAD, last)] * stride + column)
            at = indices[e] * stride + column
            store(out, at, axpy(data[e], row, load(out, at, width)))
            e = successor(e)


@kernel
def _scale(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, left: np.ndarray, right: np.ndarray
) -> None:
    """A becomes ``diag(left) A diag(right)``."""
    for i in range(len(indptr) - 1):
        for e in range(indptr[i], indptr[i + 1]):
            data[e] *= left[i] * right[indices[e]]


def simd_width(columns: int) -> int:
    """The least width that holds these columns and suits the sparse kernels."""
    return 4 if columns <= 4 else -(-columns // 8) * 8


def padded(x: np.ndarray, dtype: Any = None) -> np.ndarray:
    """A copy of ``x``, widened with zeros to a width that takes few passes."""
    width = x.shape[1]
    block = aligned((len(x), simd_width(width)), dtype or x.dtype)
    block[:, :width], block[:, width:] = x, 0
    return block


def panels(*blocks: np.ndarray) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Cut the columns into the few widths that are compiled."""
    columns, dtype = blocks[0].shape[1], blocks[0].dtype
    if not all(b.flags.c_contiguous and (b.shape[1], b.dtype) == (columns, dtype) for b in blocks):
        raise TypeError("blocks must be C-ordered, and agree in width and precision")
    done = 0
    for width in (16, 8, 4, 1):
        while columns - done >= width:
            yield done, (0,) * width
            done += width


@dataclass
class CSR:
    """``apart`` are rows at which the matrix can be cut into parts that share no column."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    apart: Sequence[int] = ()

    @cached_property
    def used(self) -> slice:
        """The rows from the first to the last that has entries."""
        first = int(np.searchsorted(self.indptr, 0, side="right")) - 1
        return slice(first, max(first, int(np.searchsorted(self.indptr, self.indptr[-1]))))

    def _arrays(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.indptr[rows.start : rows.stop + 1], self.indices, self.data

    def _cut(self, rows: slice, allowed: Sequence[int] | None = None) -> list[slice]:
        """Shares of about equal entries for the threads, cut only where it is ``allowed``."""
        if rows.start == rows.stop:
            return []
        first, last = int(self.indptr[rows.start]), int(self.indptr[rows.stop])
        parts = shares(last - first, 2 * (last - first))
        if len(parts) == 1 or thread_count() == 1:
            return [rows]
        entries = np.array([first + part.start for part in parts[1:]], self.indptr.dtype)
        cuts = np.searchsorted(self.indptr, entries).tolist()
        if allowed is not None:
            cuts = np.append(allowed, rows.stop)[np.searchsorted(allowed, cuts)].tolist()
        inner = sorted({int(cut) for cut in cuts if rows.start < cut < rows.stop})
        return [slice(*ends) for ends in pairwise([rows.start, *inner, rows.stop])]

    def gather(
        self, x: np.ndarray, out: np.ndarray, a: float, y: np.ndarray, b: float, c: float
    ) -> None:
        """``out = a A x + b y + c out``."""
        a = float(a)
        b = float(b)
        c = float(c)
        cuts = list(panels(x, out, y))

        def work(rows: slice) -> None:
            for panel in cuts:
                _gather(*self._arrays(rows), x, out[rows], a, y[rows], b, c, *panel)

        in_threads(work, self._cut(self.used if (b, c) == (0, 1) else slice(0, len(out))))

    def scatter(self, x: np.ndarray, out: np.ndarray, a: float, rows: slice | None = None) -> None:
        """``out += a A[rows].T x[rows]``."""
        cuts = list(panels(x, out))

        def work(rows: slice) -> None:
            for panel in cuts:
                _scatter(*self._arrays(rows), x[rows], out, float(a), *panel)

        in_threads(work, self._cut(rows or self.used, self.apart))

    def scale(self, left: np.ndarray, right: np.ndarray) -> None:
        _scale(self.indptr, self.indices, self.data, left, right)
