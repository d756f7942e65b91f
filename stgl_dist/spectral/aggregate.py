"""The two-view problem of the sum of all snapshots, from which the sweeps start."""

import numpy as np
import scipy.sparse as sp

from stgl_dist.graph.snapshots import slice_rows
from stgl_dist.jit import kernel
from stgl_dist.parallel.csr import aligned
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.matrix import Piece, Product, RowMatrix, paired_product
from stgl_dist.parallel.threads import in_threads, shares, thread_count
from stgl_dist.seeding import stream, uniform
from stgl_dist.spectral.contacts import (
    LAZINESS,
    TELEPORT,
    Tempered,
    teleport,
    temper,
    typical_weight,
)
from stgl_dist.spectral.problem import Problem

_LARGE = 2_000_000  # entries of a sum that is worth thinning
_ENOUGH = 64  # neighbours of a vertex, on average, that it then keeps


@kernel
def _thin(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    first_row: int,
    n: int,
    key: np.uint64,
    share: float,
) -> None:
    """Zero all but a share of the entries, with one draw for both directions of a pair."""
    for row in range(len(indptr) - 1):
        for e in range(indptr[row], indptr[row + 1]):
            i, j = first_row + row, int(indices[e])
            data[e] *= uniform(key, min(i, j) * n + max(i, j)) < share


def _add_rows(rows: sp.csr_array, targets: np.ndarray, count: int) -> sp.csr_array:
    """Row i of the result is the sum of the rows whose target is i."""
    index = rows.indices.dtype
    ones, starts = np.ones(len(targets), rows.dtype), np.arange(len(targets) + 1, dtype=index)
    adder = sp.csc_array((ones, targets.astype(index), starts), (count, len(targets))).tocsr()
    if thread_count() == 1:  # which spares the copy that joins the parts
        return adder @ rows
    parts = in_threads(lambda some: adder[some] @ rows, shares(count, 10 * rows.nnz))
    return sp.vstack(parts, format="csr")


def _summed(tempered: Tempered, vertices: Layout) -> tuple[sp.csr_array, int]:
    """This rank's rows of ``sum_t W_t``, tempered again, and its entries before any thinning.

    Collective.
    """
    layout, team, n = tempered.layout, vertices.team, vertices.n
    mine, targets = np.arange(min(n, layout.size)), np.arange(layout.start, layout.stop) % n
    if layout.size < n:
        mine, targets = np.unique(targets, return_inverse=True)
    W = _add_rows(tempered.rows, targets, len(mine))
    if team.size > 1:
        cuts = np.searchsorted(mine, vertices.offsets)
        came = team.alltoall(mine, np.diff(cuts))[0]
        lengths = team.alltoall(np.diff(W.indptr).astype(np.int64), np.diff(cuts))[0]
        counts, indices, data = np.diff(W.indptr[cuts]), W.indices, W.data
        del W
        index = np.int32 if team.max(max(int(lengths.sum()), n)) < 2**31 else np.int64
        indices = team.alltoall(indices.astype(index, copy=False), counts)[0]
        data = team.alltoall(data, counts)[0]
        W = slice_rows(np.concatenate([[0], np.cumsum(lengths)]), indices, data, n)
        W = _add_rows(W, came - vertices.start, vertices.size)
    entries, present = team.sum([W.nnz, np.count_nonzero(np.diff(W.indptr))])
    # A near-complete graph has its structure in the weights, which gaps would drown.
    if max(_LARGE, 1.5 * _ENOUGH * present) < entries < 0.5 * float(present) ** 2:
        share = _ENOUGH * present / entries
        _thin(W.indptr, W.indices, W.data, vertices.start, n, stream(0, 20), share)
        W.eliminate_zeros()
        W = W.copy()  # frees the rest
    W.sort_indices()
    # The hundredth meeting of two friends says little more than the tenth.
    pieces = np.array_split(W.data, len(W.data) // 2**20 + 1)
    scale = typical_weight(team, pieces)
    for piece in pieces:
        piece[:] = temper(piece, scale)
    return W, int(entries)


class Aggregate(Problem):
    """One step along an edge and one step back, symmetrised. Built collectively.

    In a directed graph the first step goes forwards or backwards, so vertices are alike if they
    share targets or sources. ``noise`` is where a random graph of these degrees would have its
    largest eigenvalue.
    """

    def __init__(self, tempered: Tempered) -> None:
        self.layout = layout = Layout.even(tempered.layout.team, tempered.layout.n)
        team = layout.team
        rows, self.entries = _summed(tempered, layout)
        W = RowMatrix(layout, [Piece(rows, 0)])
        del rows
        nothing = RowMatrix(layout, [Piece(sp.csr_array((layout.size, layout.n)), 0)])
        self.matrices = W, nothing
        ones = np.ones((layout.size, 1))
        degrees = [W.dot(ones), W.tdot(ones)] if tempered.directed else [W.dot(ones)]
        mean = np.mean(degrees, axis=0)
        total, present = team.sum([mean.sum(), np.count_nonzero(mean)])
        extra = teleport(total, present)
        self._loops = LAZINESS * mean
        self._scale = 1 / np.sqrt(mean + self._loops + extra)
        self._between = [1 / (len(degrees) * (d + self._loops + extra)) for d in degrees[::-1]]
        density = np.where(mean > 0, self._scale**-2, 0)[:, 0] + 1e-30
        self.temporal = np.sqrt(density / team.sum(density.sum()))
        squares = team.sum(sum(float(part.data @ part.data) for part in (W.own, W.foreign)))
        spread = 2 * np.sqrt(squares * present) / max(total, 1e-30)
        self.noise = float(spread + LAZINESS) / (1 + LAZINESS + TELEPORT)

    def functions(self, vectors: np.ndarray) -> np.ndarray:
        """Eigenvectors of the walk, from those of this symmetric form."""
        return vectors * self._scale

    def apply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        a: float = 1.0,
        b: float = 0.0,
        c: float = 0.0,
        product: Product = paired_product,
    ) -> None:
        scale, loops = self._scale.astype(x.dtype), self._loops.astype(x.dtype)

        def step(block: np.ndarray, backwards: bool) -> np.ndarray:
            moved = np.multiply(block, loops, out=aligned(x.shape, x.dtype))
            one, other = self.matrices[::-1] if backwards else self.matrices
            product(one, other, block, moved, 1.0, moved, 0.0, 1.0)
            return moved

        directed = len(self._between) == 2
        start = np.multiply(x, scale, out=aligned(x.shape, x.dtype))
        total = np.zeros_like(start)
        for side, between in enumerate(self._between):
            middle = step(start, directed and side == 0)
            middle *= between.astype(x.dtype)
            total += step(middle, side == 1)
        total *= a * scale
        self.project(total)
        if b:
            total += b * x
        if c:
            total += c * out
        out[:] = total
