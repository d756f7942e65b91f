"""The operators with every entry stored, by rows, for users who want the matrices themselves.

A and B are those of (2), eq:mcca_gen_eigenproblem, and C that of (3), eq:mcca_eigenproblem.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.kinds import data_kind
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.methods.eigen.edges import read_edges
from stgl_dist.methods.eigen.operator import Folded, snapshot_weights
from stgl_dist.methods.eigen.walk import random_walk
from stgl_dist.parallel.layout import Layout

DENSE_LIMIT = 20_000_000  # entries that rank-one terms may add, if the graph has fewer

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # global rows, global columns, values


@dataclass
class Explicit:
    """The local rows of ``layout``: their densities, and the blocks of A above its diagonal."""

    layout: Layout
    mu: np.ndarray
    upper: sp.csr_array
    mended: dict[str, int]

    @property
    def b(self) -> np.ndarray:
        """The diagonal of B."""
        return self.mu * self.layout.spread(snapshot_weights(self.layout.n_snapshots))

    def a_rows(self) -> sp.csr_array:
        """A of (2): the blocks ``D_{mu_t} S_t``, and their transposes. Collective."""
        layout = self.layout
        upper = self.upper.tocoo()
        rows = upper.row.astype(np.int64) + layout.start
        lower = layout.comm.route(layout.owners(upper.col), upper.col, rows, upper.data)
        return self.upper + _matrix(layout, [(lower[0], lower[1], lower[2])])

    def c_rows(self) -> sp.csr_array:
        """``C = B^-1 A`` of (3), which is (4) in terms of ``K_t`` and ``T_t``. Collective."""
        return divide_rows(self.a_rows(), self.b)

    def l_rows(self) -> sp.csr_array:
        """The spatio-temporal graph Laplacian ``L = I - C``. Collective."""
        rows = np.arange(self.layout.start, self.layout.stop)
        return _matrix(self.layout, [(rows, rows, np.ones(len(rows)))]) - self.c_rows()


def divide_rows(matrix: sp.csr_array, divisors: np.ndarray) -> sp.csr_array:
    values = matrix.data / np.repeat(divisors, np.diff(matrix.indptr))
    return sp.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def assemble(snapshots: Snapshots, layout: Layout, self_loops: float, teleport: float) -> Explicit:
    """The very operator that ``method="eigen"`` solves, on the rows of ``layout``. Collective."""
    edges = read_edges(snapshots, layout, skip_last=True)
    G = Folded(random_walk(edges, data_kind(snapshots.info), self_loops, teleport))
    # G holds B^-1/2 A B^-1/2; undo that scaling.
    root = np.sqrt(G.mu * layout.spread(snapshot_weights(layout.n_snapshots)))
    entries = _rank_one_entries(layout, [(u * root, v * root) for u, v in G.rank_one], snapshots)
    roots, rows = layout.split(root), layout.split(np.arange(layout.start, layout.stop))
    for p, matrix in enumerate(G.matrices):
        matrix.scale(roots[p], roots[1 - p])
        block = matrix.local_rows().tocoo()
        half_t, vertex = np.divmod(block.col.astype(np.int64), layout.n)
        entries.append((rows[p][block.row], (2 * half_t + 1 - p) * layout.n + vertex, block.data))
    return Explicit(layout, G.mu, _matrix(layout, entries), G.mended)


def _matrix(layout: Layout, entries: list[Entries]) -> sp.csr_array:
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    shape = layout.size, int(layout.offsets[-1])
    index = np.int32 if shape[1] < 2**31 else np.int64  # much of SciPy takes only the narrow type
    where = (rows - layout.start).astype(index), columns.astype(index)
    matrix = sp.coo_array((values, where), shape).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _rank_one_entries(
    layout: Layout, terms: list[tuple[np.ndarray, np.ndarray]], snapshots: Snapshots
) -> list[Entries]:
    """``left_t right_{t+1}^T`` for each term, unless that is too many. Collective."""
    counts = [
        (layout.snapshot_sums(u != 0)[:-1], layout.snapshot_sums(v != 0)[1:]) for u, v in terms
    ]
    total = int(sum(rows @ columns for rows, columns in counts))
    if total > (limit := max(DENSE_LIMIT, int(snapshots.entries.sum()))):
        raise InputError(
            f"storing this operator would take {total:,} entries beyond the edges (the limit is "
            f"{limit:,}): teleportation, a flow's restarts and densities held at their floor "
            "each fill whole rows or columns. Use fewer vertices, or self_loops in place of "
            "teleport; stgl.cluster applies such terms without storing them"
        )
    entries = []
    for (left, right), (row_counts, _) in zip(terms, counts, strict=True):
        # What is gathered is no larger than the entries that it makes.
        sent = np.flatnonzero((right != 0) & layout.spread(np.append(False, row_counts > 0)))
        shares = layout.comm.allgather((sent + layout.start, right[sent]))
        columns, values = map(np.concatenate, zip(*shares, strict=True))
        for t, _, _, local in layout.segments:
            span = slice(*np.searchsorted(columns, [(t + 1) * layout.n, (t + 2) * layout.n]))
            rows = np.flatnonzero(left[local]) + local.start
            i, j = np.meshgrid(rows + layout.start, columns[span], indexing="ij")
            entries.append((i.ravel(), j.ravel(), np.outer(left[rows], values[span]).ravel()))
    return entries
