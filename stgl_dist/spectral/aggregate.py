"""The paper's problem for two views of one graph, such as the sum of all snapshots."""

import numpy as np
import scipy.sparse as sp

from stgl_dist.parallel.csr import aligned
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.matrix import Piece, Product, RowMatrix, paired_product
from stgl_dist.spectral.problem import Problem

# Each vertex gets a loop of this share of its degree. Squaring the walk hides the sign of an
# eigenvalue, and the loop breaks the tie in favour of groups that link inwards.
LAZINESS = 0.1
TELEPORT = 0.2  # of the mean degree; keeps stray pairs and chains out of the leading vectors


class Aggregate(Problem):
    """One step along an edge and one step back, symmetrised. Built collectively.

    In a directed graph the first step goes forwards or backwards, so vertices are alike if they
    share targets or sources.
    """

    def __init__(self, layout: Layout, rows: sp.csr_array, directed: bool) -> None:
        self.layout, team = layout, layout.team
        W = RowMatrix(layout, [Piece(rows, 0)])
        nothing = RowMatrix(layout, [Piece(sp.csr_array((layout.size, layout.n)), 0)])
        self.matrices = W, nothing
        ones = np.ones((layout.size, 1))
        degrees = [W.dot(ones), W.tdot(ones)] if directed else [W.dot(ones)]
        mean = np.mean(degrees, axis=0)
        total, present = team.sum([mean.sum(), np.count_nonzero(mean)])
        extra = TELEPORT * total / max(present, 1) + 1e-12
        self._loops = LAZINESS * mean
        self._scale = 1 / np.sqrt(mean + self._loops + extra)
        self._between = [1 / (len(degrees) * (d + self._loops + extra)) for d in degrees[::-1]]
        density = np.where(mean > 0, self._scale**-2, 0)[:, 0] + 1e-30
        self.temporal = np.sqrt(density / team.sum(density.sum()))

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
