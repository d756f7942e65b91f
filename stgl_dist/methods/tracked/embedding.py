"""The result's vectors: those of the first cut, which stand for all snapshots."""

import numpy as np

from stgl_dist.linalg.csr import padded
from stgl_dist.methods.eigen.aggregate import Aggregate
from stgl_dist.methods.eigen.operator import temporal_eigenvalues
from stgl_dist.methods.job import Embedding, Job
from stgl_dist.methods.tracked import parameters
from stgl_dist.methods.tracked.graph.record import Record
from stgl_dist.methods.tracked.propose import first_cut


def embed(job: Job, record: Record) -> Embedding:
    """The leading eigenvectors of the summed graph, after a constant. Collective."""
    settings = job.settings
    with job.timed("assemble"):
        problem = Aggregate(
            record.vertices,
            first_cut.summed(record, parameters.DEFAULTS.budget),
            record.edges.directed,
        )
    columns = parameters.columns(settings.k, settings.n_components)
    # At 0.1, noise passes for converged before a million vertices' groups have emerged from it.
    tol = 0.02 if job.snapshots.entries.sum() <= parameters.DEFAULTS.budget else 0.05
    pairs = job.solve(problem, columns - 1, tol=max(settings.tol, tol))
    found = len(pairs.values)
    residuals = np.zeros(columns)
    if found:
        block = padded(pairs.vectors)
        moved = np.empty_like(block)
        problem.apply(block, moved)
        misfit = moved[:, :found] - pairs.vectors * pairs.values
        residuals[1 : found + 1] = np.sqrt(job.comm.sum(np.einsum("ij,ij->j", misfit, misfit)))
    vectors = np.zeros((record.vertices.size, columns), np.float32)
    vectors[:, 0] = 1
    vectors[:, 1 : found + 1] = problem.functions(pairs.vectors)
    spectrum = {
        "eigenvalues": np.concatenate(
            [[1.0], np.sqrt(pairs.values), np.zeros(columns - 1 - found)]
        ),
        "residuals": residuals,
        "temporal_eigenvalues": temporal_eigenvalues(record.n_snapshots),
        "mended": {},
        "solver": pairs.work,
    }
    return Embedding(record.vertices, vectors, np.diff(record.first) > 0, spectrum)
