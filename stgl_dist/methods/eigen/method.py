"""The published algorithm, alg:mCCA_sc: cluster the leading spatial eigenvectors of C."""

from functools import partial
from typing import Any

import numpy as np

from stgl_dist.core.kinds import data_kind
from stgl_dist.errors import InputError
from stgl_dist.methods.eigen.coarse import fill_from_coarse, worthwhile
from stgl_dist.methods.eigen.edges import read_edges
from stgl_dist.methods.eigen.eigengap import choose_by_gap
from stgl_dist.methods.eigen.operator import Folded, snapshot_weights, temporal_eigenvalues
from stgl_dist.methods.eigen.walk import random_walk
from stgl_dist.methods.eigen.whitening import whitened
from stgl_dist.methods.job import Embedding, Job, Labelling
from stgl_dist.methods.symptoms import absent_vertices, flow_harmonics, harmonics
from stgl_dist.parallel.layout import Layout

_AUTO_LIMIT = 15  # the most clusters tried when no range is given


def run(job: Job) -> Labelling:
    return label(job, job.embedded(embed))


def components_wanted(job: Job) -> int:
    """How many eigenvectors to compute: one more than the largest k, if k is to be chosen."""
    settings = job.settings
    if settings.k is not None:
        return settings.n_components or settings.k
    largest = settings.k_range[1] if settings.k_range else _AUTO_LIMIT
    return max(largest + 1, settings.n_components or 0)


def embed(job: Job) -> Embedding:
    """Steps 1 and 2: the leading eigenvectors of (3), ``C f = lambda f``. Collective."""
    snapshots, settings = job.snapshots, job.settings
    M = len(snapshots)
    kind = data_kind(snapshots.info)
    with job.timed("read"):
        layout = Layout.balanced(job.comm, snapshots, skip_last=True)
        edges = read_edges(snapshots, layout, skip_last=True)
    with job.timed("assemble"):
        active = edges.count > 0 if kind.is_flow else edges.active
        G = Folded(random_walk(edges, kind, settings.self_loops, settings.teleport))
        del edges
    wanted = components_wanted(job)
    guess = partial(fill_from_coarse, snapshots, G, wanted - 1, settings.seed)
    pairs = job.solve(G, wanted - 1, guess=guess if worthwhile(snapshots, wanted) else None)
    with job.timed("eigensolve"):
        spatial, residuals = G.unfold(pairs.values, pairs.vectors)
    values = np.minimum(np.sqrt(pairs.values), 1.0)
    work = pairs.work
    mu, mended = G.mu, G.mended
    del G, guess, pairs

    # Temporal vectors are known: cos(pi j t / (M - 1)) in snapshot t. Only j = 0 is kept unasked.
    temporal = temporal_eigenvalues(M)
    n_temporal = int(np.sum(temporal > 1e-12)) if settings.keep_temporal else 1
    merged = np.concatenate([temporal[:n_temporal], values])
    order = np.argsort(-merged, kind="stable")[:wanted]
    if settings.k is not None and len(order) < wanted:
        raise InputError(
            f"{wanted} eigenvectors are needed, but these snapshots give only {len(order)} with a "
            f"positive eigenvalue. Lower k, or set n_components to at most {len(order)}"
        )
    is_spatial = order >= n_temporal
    j = order[~is_spatial]
    used = int(is_spatial.sum())
    if not kind.is_flow:
        if settings.k is not None:  # with k open, most vectors are only there to be rejected
            job.warnings += harmonics(layout, spatial, used)
        job.warnings += absent_vertices(layout, spatial, used, active)

    # f = B^-1/2 v, scaled so that the first column is all ones.
    w = snapshot_weights(M)
    spatial *= np.sqrt(w.sum() / (mu * layout.spread(w)))[:, None]
    vectors = np.empty((layout.size, len(order)))
    for t, _, _, rows in layout.segments:
        vectors[rows, ~is_spatial] = np.cos(np.pi * j * t / (M - 1)) * np.where(j, 2**0.5, 1)
        vectors[rows, is_spatial] = spatial[rows, :used]
    summary = {
        "eigenvalues": merged[order],
        "temporal_eigenvalues": temporal,
        "residuals": np.concatenate([np.zeros(n_temporal), residuals])[order],
        "mended": mended,
        "solver": work,
    }
    return Embedding(layout, vectors, active, summary)


def label(job: Job, embedding: Embedding) -> Labelling:
    """Step 3: cluster the rows, by k-means or SEBA; k by the eigengap if it is open."""
    settings, is_flow = job.settings, data_kind(job.snapshots.info).is_flow
    summary: dict[str, Any] = {}
    k = settings.k
    if k is None:
        bounds = settings.k_range or (1, _AUTO_LIMIT)
        choice = choose_by_gap(np.array(embedding.summary["eigenvalues"]), *bounds)
        summary["choice_of_k"], k = choice, choice["chosen"]
    columns = min(settings.n_components or k, embedding.vectors.shape[1])
    columns = min(k, columns) if settings.assign == "seba" else columns
    if is_flow:
        job.warnings += flow_harmonics(
            embedding.layout, embedding.vectors[:, 1:columns], embedding.active
        )
        embedding = whitened(embedding, columns)
    if settings.assign == "seba":
        from stgl_dist.linalg.seba import assign, seba

        with job.timed("seba"):
            vectors = embedding.vectors[:, :columns]
            vectors = vectors * embedding.active[:, None] if is_flow else vectors
            soft = seba(job.comm, vectors, job.warnings)
            labels = assign(job.comm, soft)
            confidence = soft.max(axis=1)
    else:
        fit = job.kmeans(embedding, k, columns=columns, active_only=is_flow)
        summary["kmeans"] = {"inertia": fit.inertia, "iterations": fit.iterations}
        labels, confidence, soft = fit.labels, fit.confidence, None
    summary["n_components"] = columns
    if is_flow:
        labels[~embedding.active] = -1
        confidence[~embedding.active] = 0
    if settings.identity == "members":
        from stgl_dist.labels.identity import by_membership

        labels = by_membership(embedding.layout, labels, embedding.active, k, soft)
    return Labelling(embedding.layout, embedding.active, labels, confidence, summary, soft)
