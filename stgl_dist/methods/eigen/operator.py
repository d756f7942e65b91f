"""The eigenproblem ``A f = lambda B f`` of (2), eq:mcca_gen_eigenproblem, folded.

A is symmetric, and its only blocks above the diagonal are the cross-covariances
``C_{t,t+1} = D_{mu_t} S_t``. B is diagonal, with the covariances ``C_tt = D_{mu_t}`` once in the
first and last snapshot, and twice in the others. ``C = B^-1 A`` is (3), eq:mcca_eigenproblem.

``H = B^-1/2 A B^-1/2`` is symmetric and has the eigenvalues of C. Even snapshots touch only odd
ones, so ``H = [[0, G], [G^T, 0]]``, and C's positive eigenvalues are G's singular values. With
``F_p`` the blocks that lead from snapshots of parity p to the next, ``G = F_0 + F_1^T``: each
snapshot is held once, as it was read, and never transposed.
"""

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.linalg.csr import padded
from stgl_dist.linalg.matrix import Product, paired_product
from stgl_dist.linalg.problem import Problem, add_outer, add_weighted_rows
from stgl_dist.methods.eigen.density import propagate
from stgl_dist.methods.eigen.walk import Walk


def snapshot_weights(n_snapshots: int) -> np.ndarray:
    """``w`` in ``B = diag(w_t mu_t)`` of (2): the number of each snapshot's neighbours."""
    return np.array([1.0, *[2.0] * (n_snapshots - 2), 1.0])


def temporal_eigenvalues(n_snapshots: int) -> np.ndarray:
    """C's eigenvalues whose vectors are constant within each snapshot."""
    return np.cos(np.pi * np.arange(n_snapshots) / max(n_snapshots - 1, 1))


class Folded(Problem):
    """G, and ``G G^T`` as an eigenproblem on the even snapshots. Built collectively from a walk.

    Attributes
    ----------
    full : Layout
        All snapshots; ``halves[p]`` are those of parity p.
    mu : ndarray
        The density on each local row of ``full``.
    rank_one : list of (left, right)
        Terms ``left_t right_{t+1}^T`` of H, for restarts and the density floor.
    """

    def __init__(self, walk: Walk) -> None:
        self.full = full = walk.layout
        self.halves = full.parity(0), full.parity(1)
        self.layout, self.matrices = self.halves[0], walk.steps
        comm = full.comm
        landing = walk.landing / full.spread(full.snapshot_sums(walk.landing))
        mass, added = propagate(walk, landing)
        total = full.snapshot_sums(mass)
        self.mu = mass / full.spread(total)
        # Where no walker ever starts, as on land, the floor changes nothing worth reporting.
        floored = comm.sum(int(np.count_nonzero(added * walk.landing)))
        self.mended = {**walk.mended, "density_floor": floored}

        # A_t = (mass S_t + mu added^T) / total[t + 1] has row sums mu_t and column sums mu_{t+1}.
        right = 1 / np.sqrt(self.mu * full.spread(snapshot_weights(full.n_snapshots)))
        left = mass * right / full.spread(np.roll(total, -1))
        lefts, rights = full.split(left), full.split(right)
        for p, steps in enumerate(walk.steps):
            steps.scale(lefts[p], rights[1 - p])
        self.rank_one = []
        if comm.max(walk.restart.any()):
            self.rank_one.append((left * walk.restart, landing * right))
        if comm.max(added.any()):
            self.rank_one.append((left / full.spread(total), added * right))
        self.temporal = np.sqrt(full.split(self.mu)[0])
        self._scratch = np.empty((0, 0))

    def across(
        self,
        to: int,
        x: np.ndarray,
        out: np.ndarray,
        a: float = 1.0,
        y: np.ndarray | None = None,
        b: float = 0.0,
        c: float = 0.0,
        product: Product = paired_product,
    ) -> None:
        """``out = a G x + b y + c out`` if ``to`` is 0; the same with ``G^T`` if it is 1."""
        product(self.matrices[to], self.matrices[1 - to], x, out, a, out if y is None else y, b, c)
        if not self.rank_one:
            return
        n_snapshots, segments = self.full.n_snapshots, self.full.segments
        # sums[term, side, t] is snapshot t of x against the term's left or right vector.
        sums = np.zeros((len(self.rank_one), 2, n_snapshots, x.shape[1]))
        for t, _, _, rows in (s for s in segments if s.t % 2 != to):
            here = x[self.halves[1 - to].rows_of(t // 2)]
            for term, vectors in zip(sums, self.rank_one, strict=True):
                for side, vector in zip(term, vectors, strict=True):
                    add_weighted_rows(here, vector[rows], side[t])
        sums = a * self.full.comm.sum(sums)
        for t, _, _, rows in (s for s in segments if s.t % 2 == to):
            here = out[self.halves[to].rows_of(t // 2)]
            for term, (left, right) in zip(sums, self.rank_one, strict=True):
                if t + 1 < n_snapshots:
                    add_outer(here, left[rows], term[1, t + 1])
                if t > 0:
                    add_outer(here, right[rows], term[0, t - 1])

    def apply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        a: float = 1.0,
        b: float = 0.0,
        c: float = 0.0,
        product: Product = paired_product,
    ) -> None:
        shape = self.halves[1].size, x.shape[1]
        if (self._scratch.shape, self._scratch.dtype) != (shape, x.dtype):
            self._scratch = np.empty((0, 0))
            self._scratch = aligned(shape, x.dtype)
        self.across(1, x, self._scratch, product=product)
        self.across(0, self._scratch, out, a, x, b, c, product)

    def unfold(self, squares: np.ndarray, even: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From eigenpairs of ``G G^T``: unit eigenvectors of H, and ``|H v - lambda v|`` of each.

        Collective.
        """
        self._scratch = np.empty((0, 0))
        values = np.sqrt(squares)
        wide = padded(even)
        odd = aligned((self.halves[1].size, wide.shape[1]), wide.dtype)
        self.across(1, wide, odd)
        odd[:, : len(values)] /= values
        wide[:, : len(values)] *= values
        self.across(0, odd, wide, c=-1.0)
        misfit = self.full.comm.sum(np.einsum("ij,ij->j", wide, wide))[: len(values)]
        del wide
        whole = self.full.interleave(even, odd[:, : len(values)])
        whole *= np.sqrt(0.5)
        return whole, np.sqrt(misfit / 2)
