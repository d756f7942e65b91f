"""The rows at one end of the edges, and the dense algebra of a block on them, by snapshot.

A block is a C-ordered (rows, width) array, whose columns beyond the directions in use are zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from stgl_dist.core.jit import kernel
from stgl_dist.linalg.csr import panels
from stgl_dist.linalg.simd import axpy, load, store, zeros
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.threads import in_threads, shares

_TILE = 2048  # rows that stay in the cache, and that single precision can add up
_RANK = 1e-10  # of a Gram matrix's largest eigenvalue; below it lies rounding error


@kernel
def _weighted_sums(
    tiles: np.ndarray, weights: np.ndarray, x: np.ndarray, sums: np.ndarray, column: int, width: Any
) -> None:
    """Add each tile (snapshot, first row, stop) of ``weights * x`` to ``sums``, shape (M, w)."""
    stride = x.shape[1]
    held = np.empty(len(width), x.dtype)
    for tile in range(len(tiles)):
        total = zeros(x, width)
        for i in range(tiles[tile, 1], tiles[tile, 2]):
            total = axpy(weights[i], load(x, i * stride + column, width), total)
        store(held, 0, total)
        for j in range(len(held)):
            sums[tiles[tile, 0], column + j] += held[j]


@kernel
def _add_outer(
    tiles: np.ndarray, weights: np.ndarray, x: np.ndarray, rows: np.ndarray, column: int, width: Any
) -> None:
    """Add to each row of ``x`` its weight times its snapshot's row of ``rows``, shape (M, w)."""
    stride = x.shape[1]
    for tile in range(len(tiles)):
        row = load(rows, tiles[tile, 0] * stride + column, width)
        for i in range(tiles[tile, 1], tiles[tile, 2]):
            at = i * stride + column
            store(x, at, axpy(weights[i], row, load(x, at, width)))


def gram_power(grams: np.ndarray, exponent: float) -> np.ndarray:
    """A power of each positive semidefinite matrix of a stack, on its range alone."""
    values, axes = np.linalg.eigh(grams)
    kept = values > _RANK * np.maximum(values[..., -1:], 1e-290)
    powers = np.where(kept, values, 1.0) ** exponent * kept
    return np.asarray((axes * powers[..., None, :]) @ axes.swapaxes(-1, -2))


def nearest_rotation(overlap: np.ndarray, tie_break: float = 1e-4) -> np.ndarray:
    """The orthogonal R that maximises ``trace(R^T overlap)``: Procrustes' problem.

    Where the overlap leaves R open, a trace of the identity decides, so that rounding does not.
    """
    trace = tie_break * np.abs(overlap).max(initial=0) + 1e-290
    left, _, right = np.linalg.svd(overlap + trace * np.eye(len(overlap)))
    return np.asarray(left @ right)


@dataclass(eq=False)
class End:
    """Local rows ``offsets[t]:offsets[t + 1]`` lie in snapshot t. Sums are collective.

    Attributes
    ----------
    root : ndarray of shape (rows,)
        The diagonal of ``B^1/2``, which is the constant function in the solver's coordinates.
    mass : ndarray of shape (M,)
        The squared length that a column must have in each snapshot; 0 where there are no rows.
    """

    comm: Communicator
    offsets: np.ndarray
    root: np.ndarray
    mass: np.ndarray

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def tiles(self) -> np.ndarray:
        """Runs of rows within one snapshot, as (snapshot, first row, stop)."""
        runs = [
            (t, first, min(first + _TILE, stop))
            for t, (start, stop) in enumerate(pairwise(self.offsets.tolist()))
            for first in range(start, stop, _TILE)
        ]
        return np.array(runs, np.int64).reshape(-1, 3)

    def _in_threads(self, work: Callable[[np.ndarray], Any], nanoseconds: float) -> list[Any]:
        """``work`` on shares of the tiles, given what it costs for one row."""
        parts = shares(len(self.tiles), self.size * nanoseconds)
        return in_threads(work, [self.tiles[part] for part in parts])

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum of one number a row over each snapshot, shape (M,)."""
        runs = pairwise(self.offsets.tolist())
        sums = [values[start:stop].sum(dtype=np.float64) for start, stop in runs]
        return np.asarray(self.comm.sum(np.array(sums)))

    def spread(self, by_snapshot: np.ndarray) -> np.ndarray:
        """Each row's entry of an array of shape (M,)."""
        return np.repeat(by_snapshot, np.diff(self.offsets))

    def shares_of(self, weights: np.ndarray, along: np.ndarray) -> np.ndarray:
        """``weights``, scaled to have the inner product 1 with ``along`` in each snapshot."""
        totals = self.totals(weights * along)
        return (weights * self.spread(1 / np.where(totals > 0, totals, np.inf))).astype(along.dtype)

    def sums(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        """``weights_t^T x_t`` for each snapshot, shape (M, width)."""
        sums = np.zeros((len(self.mass), x.shape[1]))
        for panel in panels(x):
            _weighted_sums(self.tiles, weights, x, sums, *panel)
        return np.asarray(self.comm.sum(sums))

    def remove(self, x: np.ndarray, along: np.ndarray, weights: np.ndarray) -> None:
        """``x_t -= along_t weights_t^T x_t``, in place."""
        means = -self.sums(weights, x).astype(x.dtype)
        for panel in panels(x):
            _add_outer(self.tiles, along, x, means, *panel)

    @cached_property
    def _mean_weights(self) -> np.ndarray:
        return self.shares_of(self.root, self.root)

    def centre(self, x: np.ndarray) -> None:
        """Give each column the mean 0 in each snapshot, in place."""
        self.remove(x, self.root, self._mean_weights)

    def grams(self, blocks: list[np.ndarray], d: int) -> np.ndarray:
        """``x_t^T y_t / mass_t`` for each pair of the blocks, shape (pairs, M, d, d).

        For blocks x and y these are xx, xy and yy. They are formed in double precision, since the
        residual is a small difference of them.
        """
        width = blocks[0].shape[1]
        count = len(blocks) * (len(blocks) + 1) // 2

        def work(tiles: np.ndarray) -> tuple[int, np.ndarray]:
            first, last = tiles[[0, -1], 0].tolist() if len(tiles) else (0, -1)
            part = np.zeros((count, last + 1 - first, width, width))
            for t, start, stop in tiles.tolist():
                wide = [block[start:stop].astype(np.float64) for block in blocks]
                for sums, (x, y) in zip(part, combinations_with_replacement(wide, 2), strict=True):
                    sums[t - first] += x.T @ y
            return first, part[:, :, :d, :d]

        grams = np.zeros((count, len(self.mass), d, d))
        for first, part in self._in_threads(work, count * width):
            grams[:, first : first + part.shape[1]] += part
        return np.asarray(self.comm.sum(grams) / np.maximum(self.mass, 1e-300)[:, None, None])

    def overlaps(self, x: np.ndarray, y: np.ndarray, d: int) -> np.ndarray:
        """``x_t^T y_t / mass_t`` alone and in the blocks' own precision, shape (M, d, d)."""
        sums = np.zeros((len(self.mass), d, d))
        for t, start, stop in self.tiles.tolist():
            sums[t] += (x[start:stop].T @ y[start:stop])[:d, :d]
        return np.asarray(self.comm.sum(sums) / np.maximum(self.mass, 1e-300)[:, None, None])

    def combine(
        self, x: np.ndarray, a: np.ndarray, y: np.ndarray | None = None, b: np.ndarray | None = None
    ) -> None:
        """``x_t = x_t a_t + y_t b_t`` in place, for ``a`` and ``b`` of shape (M, d, d' <= d)."""

        def widened(small: np.ndarray) -> np.ndarray:
            wide = np.zeros((len(small), x.shape[1], x.shape[1]), x.dtype)
            wide[:, : small.shape[1], : small.shape[2]] = small
            return wide

        of_x = widened(a)
        of_y = None if b is None else widened(b)

        def work(tiles: np.ndarray) -> None:
            for t, start, stop in tiles.tolist():
                new = x[start:stop] @ of_x[t]
                if y is not None and of_y is not None:
                    new += y[start:stop] @ of_y[t]
                x[start:stop] = new

        self._in_threads(work, x.shape[1])

    def by_snapshot(
        self, work: Callable[[np.ndarray], np.ndarray], grams: np.ndarray
    ) -> np.ndarray:
        """``work(grams[:, some snapshots])``, shared out among the ranks and put together.

        Every rank then holds the very same numbers, whatever its processor.
        """
        comm, M = self.comm, len(self.mass)
        mine = slice(M * comm.rank // comm.size, M * (comm.rank + 1) // comm.size)
        part = work(grams[:, mine])
        whole = np.zeros((len(part), M, *part.shape[2:]))
        whole[:, mine] = part
        return np.asarray(comm.sum(whole))

    def whiten(self, x: np.ndarray, d: int) -> float:
        """Move a centred ``x`` to the nearest block that meets the constraint, in place.

        Returns the inner product of the old block and the new one, over the whole mass.
        """
        grams = self.grams([x], d)
        roots = self.by_snapshot(lambda part: gram_power(part, -0.5), grams)[0]
        self.combine(x, roots)
        return float(np.einsum("t,tij,tij->", self.mass, roots, grams[0]) / self.mass.sum())
