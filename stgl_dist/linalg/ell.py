"""Products of a block of vectors with sparse rows of one length (the ELLPACK format).

``order`` has the shape (rows,), and ``columns`` and ``weights`` (rows, entries in each). The
kernels work on the panel that starts at column ``first``, as those of ``csr`` do.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from stgl_dist.core.jit import kernel
from stgl_dist.linalg.csr import finish_row, panels
from stgl_dist.linalg.simd import axpy, load, prefetch, store, zeros
from stgl_dist.parallel.threads import in_threads, shares

_AHEAD = 12  # rows between asking for data and using them


def _weight(weights: Any, i: Any, e: Any) -> Any:
    return 1 if weights is None else weights[i, e]


@overload(_weight, jit_options={"forceinline": True}, strict=False)
def _weight_by_type(weights: Any, i: Any, e: Any) -> Any:
    """Kernels are compiled without the rewrite that would prune a test for None."""
    if isinstance(weights, types.NoneType):
        return lambda weights, i, e: 1
    return lambda weights, i, e: weights[i, e]


@kernel
def _gather(
    order: np.ndarray, columns: np.ndarray, weights: np.ndarray | None, x: np.ndarray,
    out: np.ndarray, a: float, y: np.ndarray, b: float, c: float, first: int, width: Any,
) -> None:  # fmt: skip
    stride = x.shape[1]
    last = len(order) - 1
    for i in range(len(order)):
        later = min(i + _AHEAD, last)
        total = zeros(x, width)
        prefetch(out, order[later] * stride + first)
        if b != 0:
            prefetch(y, order[later] * stride + first)
        for e in range(columns.shape[1]):
            if len(width) > 1:  # one vector's sums stay in the cache
                prefetch(x, columns[later, e] * stride + first)
            weight = _weight(weights, i, e)
            total = axpy(weight, load(x, columns[i, e] * stride + first, width), total)
        finish_row(total, out, order[i] * stride + first, a, y, b, c, width)


@kernel
def _scatter(
    order: np.ndarray, columns: np.ndarray, weights: np.ndarray | None, x: np.ndarray,
    out: np.ndarray, first: int, width: Any,
) -> None:  # fmt: skip
    stride = x.shape[1]
    last = len(order) - 1
    for i in range(len(order)):
        later = min(i + _AHEAD, last)
        row = load(x, order[i] * stride + first, width)
        prefetch(x, order[later] * stride + first)
        for e in range(columns.shape[1]):
            if len(width) > 1:
                prefetch(out, columns[later, e] * stride + first)
            at = columns[i, e] * stride + first
            weight = _weight(weights, i, e)
            store(out, at, axpy(weight, row, load(out, at, width)))


@dataclass
class ELL:
    """Row ``order[i]`` has ``weights[i]``, or ones, in ``columns[i]``.

    The products are fastest if rows that follow each other in ``order`` share columns.
    """

    order: np.ndarray
    columns: np.ndarray
    weights: np.ndarray | None

    @cached_property
    def _places(self) -> np.ndarray:
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        return places

    def _stored(self, at: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray | None]:
        return self.columns[at], None if self.weights is None else self.weights[at]

    def take(self, rows: np.ndarray) -> "ELL":
        """The matrix of these rows alone."""
        return ELL(np.arange(len(rows), dtype=self.order.dtype), *self._stored(self._places[rows]))

    def gather(
        self, x: np.ndarray, out: np.ndarray, a: float, y: np.ndarray, b: float, c: float
    ) -> None:
        """``out = a A x + b y + c out``."""
        a = float(a)
        b = float(b)
        c = float(c)
        cuts = list(panels(x, out, y))

        def work(at: slice) -> None:
            for panel in cuts:
                _gather(self.order[at], *self._stored(at), x, out, a, y, b, c, *panel)

        in_threads(work, shares(len(self.order), 2 * self.columns.size))

    def scatter(self, x: np.ndarray, out: np.ndarray) -> None:
        """``out += A.T x``."""
        for panel in panels(x, out):
            _scatter(self.order, self.columns, self.weights, x, out, *panel)
