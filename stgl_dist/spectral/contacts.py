"""The snapshots as the tracked method sees them: tempered, and applied to blocks over time.

A *field* has shape (M, my vertices, d): each rank holds the whole history of some vertices, so
work along time is local. The matrix is spread by snapshot, and a product regroups its block.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from stgl_dist.graph.snapshots import Snapshots, slice_rows
from stgl_dist.jit import kernel
from stgl_dist.parallel.csr import aligned
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.matrix import Piece, RowMatrix
from stgl_dist.parallel.team import Team
from stgl_dist.parallel.threads import in_threads, shares
from stgl_dist.spectral.edges import read_edges

# Each vertex gets a loop of this share of its degree. Squaring the walk hides the sign of an
# eigenvalue, and the loop breaks the tie in favour of groups that link inwards.
LAZINESS = 0.1
TELEPORT = 0.2  # of the mean degree; keeps stray pairs and chains out of the leading vectors


@dataclass
class Tempered:
    """This rank's rows of ``log(1 + W_t / scale)``, stacked, with no self-loops."""

    layout: Layout
    rows: sp.csr_array
    active: np.ndarray
    directed: bool


def typical_weight(team: Team, arrays: list[np.ndarray]) -> float:
    """The geometric mean of all ranks' positive weights. Collective."""

    def log_sum(weights: np.ndarray) -> float:
        moderate = float(weights.min()) > 1e-30 and float(weights.max()) < 1e30
        return np.log(weights.astype(np.float32) if moderate else weights).sum(dtype=np.float64)

    logs = sum(in_threads(log_sum, list(filter(len, arrays))))
    logs, count = team.sum([float(logs), sum(map(len, arrays))])
    return float(np.exp(logs / max(count, 1)))


def temper(weights: np.ndarray, scale: float) -> np.ndarray:
    """``log(1 + weights / scale)``, so that no few heavy edges outvote the rest."""
    ratios = np.empty(len(weights), np.float32)
    with np.errstate(over="ignore"):
        np.divide(weights, np.float64(scale), out=ratios)
    np.clip(ratios, 1e-6, 1e30, out=ratios)
    ratios += 1  # log is vectorised, and log1p is not
    return np.log(ratios, out=ratios)


@kernel
def _zero_loops(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, first: int) -> None:
    for i in range(len(indptr) - 1):
        for e in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            if indices[e] == first + i:
                data[e] = 0


def read_tempered(snapshots: Snapshots, layout: Layout) -> Tempered:
    """Read this rank's rows. Collective."""
    edges = read_edges(snapshots, layout, skip_last=False)
    scale = typical_weight(layout.team, [W.data for _, W in edges.pieces])
    count = int(edges.count.sum(dtype=np.int64))
    index = np.int32 if max(count, layout.n) < 2**31 else np.int64
    indptr = np.zeros(layout.size + 1, index)
    np.cumsum(edges.count, out=indptr[1:])
    indices, data = np.empty(count, index), np.empty(count, np.float32)

    def copy(_: int) -> None:
        (_, start, _, rows), W = edges.pieces.pop()  # so that it is freed
        span = slice(indptr[rows.start], indptr[rows.stop])
        indices[span], data[span] = W.indices, temper(W.data, scale)
        _zero_loops(indptr[rows.start : rows.stop + 1], indices, data, start)

    in_threads(copy, range(len(edges.pieces)))
    stacked = slice_rows(indptr, indices, data, layout.n)
    return Tempered(layout, stacked, edges.active, snapshots.directed)


def teleport(total_degree: np.ndarray | float, vertices: np.ndarray | float) -> np.ndarray:
    """What is added to every degree."""
    return TELEPORT * total_degree / np.maximum(vertices, 1) + np.float32(1e-12)


def turned(field: np.ndarray, matrices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """``field_t @ matrices_t`` for each t, in the precision of the field."""
    matrices = matrices.astype(field.dtype)
    found = aligned((*field.shape[:2], matrices.shape[2]), field.dtype) if out is None else out
    views = shares(len(field), field.size)
    in_threads(lambda t: np.matmul(field[t], matrices[t], out=found[t]), views)
    return found


class Contacts:
    """All snapshots as one block-diagonal matrix. Construction and products are collective.

    Attributes
    ----------
    sides : tuple of bool
        The directions in which edges can be followed: forwards, and backwards if directed.
    degrees : list of ndarray of shape (M, my vertices)
        One for each side.
    active, alive : ndarray of shape (M, my vertices)
        Whether the vertex has an edge, and whether it has one now or both earlier and later.
    squares : ndarray of shape (M,)
        The sum of each snapshot's squared weights.
    """

    def __init__(self, tempered: Tempered) -> None:
        self.layout = layout = tempered.layout
        self.team, self.directed, W = layout.team, tempered.directed, tempered.rows
        self.sides = (False, True) if self.directed else (False,)
        pieces, squares = [], np.zeros(layout.n_views)
        for t, _, _, rows in layout.segments:
            piece = slice_rows(W.indptr[rows.start : rows.stop + 1], W.indices, W.data, layout.n)
            squares[t] = np.square(piece.data).sum(dtype=np.float64)
            pieces.append(Piece(piece, t))
        self.matrix, self.squares = RowMatrix(layout, pieces, np.float32), self.team.sum(squares)
        self.active = layout.to_vertices(tempered.active)
        self.alive = np.logical_or.accumulate(self.active)
        self.alive &= np.logical_or.accumulate(self.active[::-1])[::-1]
        ones = np.ones((*self.active.shape, 1), np.float32)
        self.degrees = [self.follow(ones, backwards)[:, :, 0] for backwards in self.sides]

    def follow(self, field: np.ndarray, backwards: bool = False) -> np.ndarray:
        """``W_t x_t`` for each t, or ``W_t^T x_t``."""
        product = self.matrix.tdot if backwards and self.directed else self.matrix.dot
        return self.layout.to_vertices(product(self.layout.from_vertices(field)))

    def gram(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """``left_t^T right_t`` for each t, over all vertices, in double precision."""
        total = np.zeros((len(left), left.shape[2], right.shape[2]))

        def add(t: slice) -> None:
            for start in range(0, left.shape[1], 4096):  # short sums keep their digits
                some = slice(start, start + 4096)
                total[t] += left[t, some].swapaxes(1, 2) @ right[t, some]

        in_threads(add, shares(len(left), right.size / 2))
        return self.team.sum(total)
