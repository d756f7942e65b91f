"""The paper's baseline: cluster the lowest spatial eigenvectors of the supra-Laplacian.

``L_S`` has each snapshot's Laplacian ``D_t - W_t`` on its diagonal, and joins every vertex to its
copies in the neighbouring snapshots by an edge of weight ``coupling``. Weights are first divided
by the mean degree of active vertices, so a coupling means the same on any scale of weights.
Vectors that are constant within each snapshot span an invariant subspace, as they do for C.
"""

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.jit import kernel
from stgl_dist.errors import InputError
from stgl_dist.linalg.csr import padded
from stgl_dist.linalg.matrix import Piece, Product, RowMatrix, paired_product
from stgl_dist.linalg.problem import Problem
from stgl_dist.methods.eigen.edges import Edges, read_edges
from stgl_dist.methods.eigen.method import components_wanted, label
from stgl_dist.methods.job import Embedding, Job, Labelling
from stgl_dist.methods.symptoms import absent_vertices, harmonics
from stgl_dist.parallel.layout import Layout


def run(job: Job) -> Labelling:
    return label(job, job.embedded(embed))


@kernel
def _add_rows(out: np.ndarray, a: float, factors: np.ndarray, x: np.ndarray) -> None:
    """``out += a diag(factors) x``, for blocks of shape (rows, width)."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            out[i, j] += a * factors[i] * x[i, j]


def temporal_eigenvalues(n_snapshots: int, coupling: float) -> np.ndarray:
    """The eigenvalues of ``L_S`` whose vectors are constant within each snapshot."""
    return 2 * coupling * (1 - np.cos(np.pi * np.arange(n_snapshots) / n_snapshots))


class Supra(Problem):
    """``I - L_S / bound``, for the snapshots ``(W_t + W_t^T) / 2``. Collective; uses up ``edges``.

    Its off-diagonal part is ``X + X^T`` summed over ``matrices``: half of each snapshot, and the
    links to the next.

    The default ``coupling`` is 1, and ``(M / 10)^2`` beyond 10 snapshots. A vector's first
    temporal harmonic lies ``coupling (pi / M)^2`` above it, so this keeps harmonics 0.1 away.
    """

    def __init__(self, edges: Edges, coupling: float | None) -> None:
        self.layout = layout = edges.layout
        n, M, comm = layout.n, layout.n_snapshots, layout.comm
        weight, n_active = comm.sum([edges.weight.sum(), edges.active.sum()])
        if not 0 < weight < np.inf:
            raise InputError("the snapshots have no edges, or weights that overflow when added")
        self.coupling = float(max(1, M / 10) ** 2 if coupling is None else coupling)
        unit = np.full(layout.size, 2 * weight / n_active)
        pieces = [Piece(W, where.t, unit[where.rows]) for where, W in edges.pieces]
        edges.pieces.clear()
        within = RowMatrix(layout, pieces)
        links = []
        for t, start, stop, _ in layout.segments:
            shape = stop - start, n
            onward = sp.eye_array(*shape, k=start, format="csr")
            links.append(Piece(onward, t + 1) if t + 1 < M else Piece(sp.csr_array(shape), t))
        between = RowMatrix(layout, links)
        ones = np.ones(layout.size)
        neighbours = layout.spread((np.arange(M) > 0) + (np.arange(M) < M - 1) * 1.0)
        degree = edges.weight / unit + within.tdot(ones[:, None])[:, 0] + self.coupling * neighbours
        # A little above Gershgorin's bound, so that no eigenvalue of the problem is zero.
        self.bound = 2.02 * comm.max(degree.max(initial=0))
        within.scale(ones / self.bound, ones)
        between.scale(ones * (self.coupling / self.bound), ones)
        self.matrices = (within, between)
        self.diagonal = 1 - degree / self.bound
        self.temporal = ones / np.sqrt(n)

    def apply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        a: float = 1.0,
        b: float = 0.0,
        c: float = 0.0,
        product: Product = paired_product,
    ) -> None:
        within, between = self.matrices
        product(within, within, x, out, a, x, b, c)
        product(between, between, x, out, a, x, 0.0, 1.0)
        _add_rows(out, float(a), self.diagonal, x)

    def residuals(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """``|L_S v - lambda v| / bound`` for each eigenpair of the problem. Collective."""
        x = padded(vectors)
        misfit = padded(vectors * values)
        self.apply(x, misfit, c=-1.0)
        return np.sqrt(self.layout.comm.sum(np.einsum("ij,ij->j", misfit, misfit)))[: len(values)]


def embed(job: Job) -> Embedding:
    """A constant, and the lowest eigenvectors of ``L_S`` that vary in space. Collective."""
    snapshots, settings = job.snapshots, job.settings
    with job.timed("read"):
        layout = Layout.balanced(job.comm, snapshots)
        edges = read_edges(snapshots, layout, skip_last=False)
    with job.timed("assemble"):
        active = edges.active
        problem = Supra(edges, settings.coupling)
        del edges
    if snapshots.directed:
        job.warnings.append(
            "the supra-Laplacian needs undirected snapshots, so each was symmetrised to "
            "(W + W.T) / 2; methods 'tracked' and 'eigen' keep the directions"
        )
    wanted = components_wanted(job)
    pairs = job.solve(problem, wanted - 1)
    count = len(pairs.values)
    if settings.k is not None and count < wanted - 1:
        raise InputError(
            f"{wanted} eigenvectors are needed, but these snapshots give only {count + 1}. "
            f"Lower k, or set n_components to at most {count + 1}"
        )
    if settings.k is not None:  # with k open, most vectors are only there to be rejected
        job.warnings += harmonics(layout, pairs.vectors, count)
    job.warnings += absent_vertices(layout, pairs.vectors, count, active)

    # As in the paper, the constant vector leads, and the other temporal ones are left out.
    vectors = np.ones((layout.size, count + 1))
    np.multiply(pairs.vectors, np.sqrt(layout.offsets[-1]), out=vectors[:, 1:])
    summary = {
        "eigenvalues": np.append(0.0, problem.bound * np.maximum(1 - pairs.values, 0)),
        "temporal_eigenvalues": temporal_eigenvalues(len(snapshots), problem.coupling),
        "residuals": np.append(0.0, problem.residuals(pairs.values, pairs.vectors)),
        "mended": {},
        "solver": pairs.work,
        "coupling": problem.coupling,
        "symmetrised": snapshots.directed,
    }
    return Embedding(layout, vectors, active, summary)
