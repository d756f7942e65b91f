"""The kernel in time, ``K = (B + s L)^-1 B``.

L is the Laplacian of the paths that join each vertex's successive pairs. A link weighs the
vertex's mean entry of B over the number of snapshots that it spans. K averages a function over a
vertex's pairs, with weights that fall exponentially over about ``sqrt(s)`` snapshots, and keeps
constants. It is the Kalman smoother of a position that takes a random walk and is seen with noise.
``B + s L`` is tridiagonal for each vertex, so K costs two recursions whatever its width.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.core.jit import kernel
from stgl_dist.linalg.csr import panels
from stgl_dist.linalg.simd import axpy, load, store, zeros
from stgl_dist.methods.spectral.timeline import Timeline, links

WEIGHTS = 4.0 ** np.arange(-4, 6)  # the values of s that are tried


@kernel
def _factor(
    before: np.ndarray, b: np.ndarray, link: np.ndarray, behind: np.ndarray, pivot: np.ndarray
) -> None:
    """The LDL^T factors of ``I + B^-1/2 L B^-1/2``; ``link[i]`` joins row i to the one before."""
    for i in range(len(b)):
        pivot[i] = 1.0
        behind[i] = 0.0
        if link[i] > 0:
            j = before[i]
            coupling = link[i] / np.sqrt(b[i] * b[j])
            pivot[j] += link[i] / b[j]
            behind[i] = coupling / pivot[j]
            pivot[i] += link[i] / b[i] - coupling * behind[i]


@kernel
def _diagonal(after: np.ndarray, ahead: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The diagonal of the inverse, from the factors."""
    own = scale.astype(np.float64)
    for i in range(len(own) - 1, -1, -1):
        own[i] += ahead[i] * ahead[i] * own[after[i]]
    return own


@kernel
def _forward(
    start: int,
    stop: int,
    before: np.ndarray,
    behind: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    column: int,
    width: Any,
) -> None:
    """Forward substitution, ``out[i] = x[i] + behind[i] out[before[i]]``.

    ``x`` and ``out`` have shape (pairs, stride), of which ``width`` columns from ``column`` count.
    """
    stride = x.shape[1]
    for i in range(start, stop):
        row = load(x, i * stride + column, width)
        if behind[i] != 0:
            row = axpy(behind[i], load(out, before[i] * stride + column, width), row)
        store(out, i * stride + column, row)


@kernel
def _backward(
    after: np.ndarray, ahead: np.ndarray, scale: np.ndarray, x: np.ndarray, column: int, width: Any
) -> None:
    """Back substitution in place, ``x[i] = scale[i] x[i] + ahead[i] x[after[i]]``."""
    stride = x.shape[1]
    for i in range(len(after) - 1, -1, -1):
        row = axpy(scale[i], load(x, i * stride + column, width), zeros(x, width))
        row = axpy(ahead[i], load(x, after[i] * stride + column, width), row)
        store(x, i * stride + column, row)


@dataclass
class Paths:
    """Rows in the order of time, with their neighbours in time, their entry of B, and L's links."""

    before: np.ndarray
    after: np.ndarray
    b: np.ndarray
    link: np.ndarray

    @classmethod
    def of(cls, timeline: Timeline, b: np.ndarray) -> "Paths":
        appearances = np.maximum(timeline.by_vertex(np.ones(len(b))), 1)
        mean = timeline.by_vertex(b) / appearances
        span = timeline.snapshot - timeline.snapshot[timeline.before]
        link = mean[timeline.vertex] / np.maximum(span, 1) * (span > 0)
        return cls(timeline.before, timeline.after, b.astype(np.float32), link.astype(np.float32))

    def only(self, rows: np.ndarray, vertex: np.ndarray) -> "Paths":
        """These rows, which are all the rows of their vertices."""
        names, numbers = np.unique(vertex[rows], return_inverse=True)
        return Paths(*links(numbers, len(names)), self.b[rows], self.link[rows])


class Smoother:
    """``B^1/2 K B^-1/2``, which is symmetric, on the blocks of one end."""

    def __init__(self, paths: Paths, weight: float) -> None:
        self._before, self._after = paths.before, paths.after
        behind, pivot = np.empty(len(paths.b)), np.empty(len(paths.b))
        _factor(paths.before, paths.b, weight * paths.link.astype(np.float64), behind, pivot)
        self._behind = behind.astype(np.float32)
        self._ahead = self._behind[paths.after] * (paths.after != np.arange(len(pivot)))
        self._scale = (1 / pivot).astype(np.float32)

    def gather_past(self, x: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
        """Rows ``start:stop`` of ``x`` plus the weighted rows of their past, which ``out`` has."""
        for panel in panels(x, out):
            _forward(start, stop, self._before, self._behind, x, out, *panel)

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        """``out`` may be ``x``."""
        self.gather_past(x, out, 0, len(x))
        for panel in panels(out):
            _backward(self._after, self._ahead, self._scale, out, *panel)

    def from_others(self, x: np.ndarray, out: np.ndarray) -> None:
        """The kernel's average over each row's other rows; 0 for a vertex that appears once."""
        own = _diagonal(self._after, self._ahead, self._scale)
        alone = (self._behind == 0) & (self._ahead == 0)
        rest = np.where(alone | (own >= 1), np.inf, 1 - own)
        self.apply(x, out)
        for rows in range(0, len(x), 4096):
            part = slice(rows, rows + 4096)
            out[part] -= x[part] * own[part, None].astype(x.dtype)
            out[part] /= rest[part, None].astype(x.dtype)


def inverse(values: np.ndarray) -> np.ndarray:
    """``1 / values``, and 0 where they are 0."""
    return 1 / np.where(values > 0, values, np.inf)


def smoothed_positions(
    smoothers: list[Smoother], paths: list[Paths], blocks: list[np.ndarray], turn: np.ndarray
) -> np.ndarray:
    """``K F``, or with two roles its mean with ``K G turn`` over those that the vertex has."""
    d = len(turn)
    functions = []
    for smoother, path, block in zip(smoothers, paths, blocks, strict=False):
        smooth = np.empty_like(block)
        smoother.apply(block, smooth)
        functions.append(smooth[:, :d] * inverse(np.sqrt(path.b))[:, None])
    if len(functions) == 2:
        functions[0] += functions[1] @ turn.astype(functions[1].dtype)
        functions[0][(paths[0].b > 0) & (paths[1].b > 0)] /= 2
    return functions[0]
