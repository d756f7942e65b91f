"""The paper's problem for two snapshots of one graph, such as the sum of all snapshots.

With lazy loops ``V = W + LAZINESS D`` and regularised degrees ``R = (1 + LAZINESS) D + tau I``, the
operator of an undirected graph is ``(R^-1/2 V R^-1/2)^2``. tau is ``TELEPORT`` times the mean
degree.
"""

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.arrays import aligned
from stgl_dist.linalg.matrix import Piece, Product, RowMatrix, paired_product
from stgl_dist.linalg.problem import Problem
from stgl_dist.parallel.layout import Layout

# Each vertex gets a loop of this share of its degree. Squaring the walk hides the sign of an
# eigenvalue, and the loop breaks the tie in favour of groups that link inwards.
LAZINESS = 0.1
TELEPORT = 0.2  # of the mean degree; keeps stray pairs and chains out of the leading vectors


class Aggregate(Problem):
    """One step along an edge and one step back, symmetrised. Built collectively.

    In a directed graph the first step goes forwards or backwards, so vertices are alike if they
    share targets or sources.
    """

    def __init__(self, layout: Layout, rows: list[sp.csr_array], directed: bool) -> None:
        self.layout, comm = layout, layout.comm
        W = RowMatrix(layout, [Piece(piece, 0) for piece in rows])
        ones = np.ones((layout.size, 1))
        degrees = [W.dot(ones), W.tdot(ones)] if directed else [W.dot(ones)]
        mean = np.mean(degrees, axis=0)
        total, present = comm.sum([mean.sum(), np.count_nonzero(mean)])
        extra = TELEPORT * total / max(present, 1) + 1e-12
        loops = LAZINESS * mean
        self._scale = 1 / np.sqrt(mean + loops + extra)
        # All scaling is in the matrices, but for that between a directed graph's two steps.
        W.scale(self._scale[:, 0], self._scale[:, 0])
        diagonal = (loops * self._scale**2)[:, 0], np.arange(layout.start, layout.stop)
        shape = layout.size, layout.n
        lazy = sp.csr_array((*diagonal, np.arange(layout.size + 1)), shape)
        self.matrices = W, RowMatrix(layout, [Piece(lazy, 0)])
        self._between = [self._scale**-2 / (2 * (d + loops + extra)) for d in degrees[::-1]]
        density = np.where(mean > 0, self._scale**-2, 0)[:, 0] + 1e-30
        self.temporal = np.sqrt(density / comm.sum(density.sum()))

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
        W, loops = self.matrices
        middle = aligned(x.shape, x.dtype)
        if len(self._between) == 1:
            product(W, loops, x, middle, 1.0, x, 0.0, 0.0)
            product(W, loops, middle, out, a, x, b, c)
        else:
            product(loops, W, x, middle, 1.0, x, 0.0, 0.0)
            middle *= self._between[0].astype(x.dtype)
            product(W, loops, middle, out, a, x, b, c)
            product(W, loops, x, middle, 1.0, x, 0.0, 0.0)
            middle *= self._between[1].astype(x.dtype)
            product(loops, W, middle, out, a, x, 0.0, 1.0)
        self.project(out)
