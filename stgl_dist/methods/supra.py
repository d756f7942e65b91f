"""The paper's baseline: cluster the lowest spatial eigenvectors of the supra-Laplacian."""

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.methods.eigen import components_wanted, label
from stgl_dist.methods.job import Embedding, Job
from stgl_dist.methods.symptoms import absent_vertices, harmonics
from stgl_dist.parallel.layout import Layout
from stgl_dist.spectral.edges import read_edges
from stgl_dist.spectral.supra import Supra, temporal_eigenvalues

__all__ = ["embed", "label"]


def embed(job: Job) -> Embedding:
    snapshots, settings = job.snapshots, job.settings
    with job.timed("read"):
        layout = Layout.balanced(job.team, snapshots)
        edges = read_edges(snapshots, layout, skip_last=False)
    with job.timed("assemble"):
        active, problem = edges.active, Supra(edges, settings.coupling)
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
