"""A sparse matrix distributed by rows, in the very arrays that PETSc's AIJ format uses."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.arrays import aligned, distinct
from stgl_dist.core.jit import kernel, last_not_above
from stgl_dist.linalg.csr import CSR
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout


class Piece(NamedTuple):
    """Consecutive local rows whose n columns are one ``snapshot`` of the column layout.

    Each row is divided by its entry of ``divisors``, if given, on its way into the matrix.
    """

    rows: sp.csr_array
    snapshot: int
    divisors: np.ndarray | None = None


@kernel
def _count_outside(indices: np.ndarray, low: int, high: int) -> int:
    count = 0
    for j in indices:
        count += (j < low) | (j >= high)
    return count


@kernel
def _split(
    piece: tuple[np.ndarray, np.ndarray, np.ndarray],
    divisors: np.ndarray,
    first_row: int,
    low: int,
    high: int,
    ghosts: np.ndarray,
    shift: int,
    ghost_of: np.ndarray,
    own: tuple[np.ndarray, np.ndarray, np.ndarray],
    foreign: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    indptr, indices, data = piece
    own_indptr, own_indices, own_data = own
    foreign_indptr, foreign_indices, foreign_data = foreign
    p, q = own_indptr[first_row], foreign_indptr[first_row]
    for i in range(len(indptr) - 1):
        divisor = divisors[i]
        for e in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j = indices[e]
            value = data[e] / divisor
            if low <= j < high:
                own_indices[np.uint64(p)] = j - low
                own_data[np.uint64(p)] = value
                p += 1
            else:
                ghost = ghost_of[j] if len(ghost_of) else last_not_above(ghosts, j + shift)
                foreign_indices[q], foreign_data[q] = ghost, value
                q += 1
        own_indptr[first_row + i + 1], foreign_indptr[first_row + i + 1] = p, q


class RowMatrix:
    """Local rows, split into ``own`` columns and ``foreign`` ones, which index ``halo.ghosts``.

    Construction and products are collective. ``pieces`` is emptied as it is used, so that the
    rows are never held twice. PETSc can share the values only in double precision.
    """

    def __init__(self, columns: Layout, pieces: list[Piece], dtype: type = np.float64) -> None:
        self.columns, n = columns, columns.n
        lengths = [piece.rows.shape[0] for piece in pieces]
        self.n_rows, entries = sum(lengths), sum(piece.rows.nnz for piece in pieces)
        steps = np.diff([piece.snapshot for piece in pieces])
        apart = np.cumsum(lengths)[:-1][steps > 0].tolist() if (steps >= 0).all() else []
        by_snapshot = defaultdict(list)
        for piece in pieces:
            by_snapshot[piece.snapshot].append(piece.rows.indices)
        ghosts = [np.empty(0, np.int64)]
        n_foreign = 0
        for snapshot in sorted(by_snapshot):
            low, high = columns.start - snapshot * n, columns.stop - snapshot * n
            if low > 0 or high < n:
                n_foreign += sum(_count_outside(j, low, high) for j in by_snapshot[snapshot])
                wanted = distinct(by_snapshot[snapshot], n)
                for run in (wanted[wanted < low], wanted[wanted >= high]):
                    # A run with few holes is taken whole, so that it travels with no packing.
                    whole = len(run) and len(run) > 0.8 * (run[-1] - run[0])
                    ghosts.append((np.arange(run[0], run[-1] + 1) if whole else run) + snapshot * n)
        by_snapshot.clear()
        self.halo = Halo(columns, np.concatenate(ghosts))
        index = np.int32 if max(entries, columns.size, len(self.halo.ghosts)) < 2**31 else np.int64
        own, foreign = (
            (np.zeros(self.n_rows + 1, index), np.empty(count, index), np.empty(count, dtype))
            for count in (entries - n_foreign, n_foreign)
        )
        # A table is quicker than a search, but must not outgrow the entries that it serves.
        ghost_of = np.empty(n if n <= 2 * n_foreign else 0, index)
        row = 0
        mapped = None
        pieces.reverse()
        while pieces:
            rows, snapshot, divisors = pieces.pop()
            if snapshot != mapped and len(ghost_of):
                first, last = np.searchsorted(self.halo.ghosts, [snapshot * n, (snapshot + 1) * n])
                ghost_of[self.halo.ghosts[first:last] - snapshot * n] = np.arange(first, last)
                mapped = snapshot
            arrays = rows.indptr, rows.indices, rows.data
            divisors = np.ones(rows.shape[0]) if divisors is None else divisors
            low, high = columns.start - snapshot * n, columns.stop - snapshot * n
            lookup = self.halo.ghosts, snapshot * n, ghost_of
            _split(arrays, divisors, row, low, high, *lookup, own, foreign)
            row += rows.shape[0]
        self.own, self.foreign = CSR(*own, apart), CSR(*foreign, apart)

    @property
    def entries(self) -> int:
        return len(self.own.data) + len(self.foreign.data)

    def scale(self, left: np.ndarray, right: np.ndarray) -> None:
        """Multiply rows by ``left`` and columns by ``right``, in place."""
        self.foreign.scale(left, self.halo.scatter_forward(right)())
        self.own.scale(left, right)

    def foreign_share(self, x: np.ndarray, a: float = 1.0) -> np.ndarray:
        """What our rows add to the ghost rows of ``a A.T x``."""
        ghosts = aligned((len(self.halo.ghosts), x.shape[1]), x.dtype)
        ghosts.fill(0)
        self.foreign.scatter(x, ghosts, a)
        return ghosts

    def dot(self, x: np.ndarray) -> np.ndarray:
        """``A x`` for a C-ordered block; widths of 1, 4, 8 and 16 take a single pass."""
        out = aligned((self.n_rows, x.shape[1]), x.dtype)
        ghosts = self.halo.scatter_forward(x)
        self.own.gather(x, out, 1, out, 0, 0)
        self.foreign.gather(ghosts(), out, 1, out, 0, 1)
        return out

    def tdot(self, x: np.ndarray) -> np.ndarray:
        """``A.T x``, with no stored transpose."""
        out = aligned((self.columns.size, x.shape[1]), x.dtype)
        out.fill(0)
        receive = self.halo.scatter_reverse(self.foreign_share(x))
        self.own.scatter(x, out, 1)
        receive(out)
        return out

    def local_rows(self) -> sp.csr_array:
        """A copy of this rank's rows, with global column numbers."""
        shape = self.n_rows, int(self.columns.offsets[-1])
        own, foreign = self.own, self.foreign
        return sp.csr_array(
            (own.data, own.indices.astype(np.int64) + self.columns.start, own.indptr), shape
        ) + sp.csr_array((foreign.data, self.halo.ghosts[foreign.indices], foreign.indptr), shape)


def paired_product(
    F: RowMatrix,
    E: RowMatrix,
    x: np.ndarray,
    out: np.ndarray,
    a: float,
    y: np.ndarray,
    b: float,
    c: float,
) -> None:
    """``out = a (F + E.T) x + b y + c out``, with messages in flight during the local work."""
    ghosts = F.halo.scatter_forward(x)
    receive = E.halo.scatter_reverse(E.foreign_share(x, a))
    F.own.gather(x, out, a, y, b, c)
    E.own.scatter(x, out, a)
    F.foreign.gather(ghosts(), out, a, out, 0, 1)
    receive(out)


Product = Callable[
    [RowMatrix, RowMatrix, np.ndarray, np.ndarray, float, np.ndarray, float, float], None
]
