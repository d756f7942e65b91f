"""The method's two stages: positions for the active pairs, and labels from the positions."""

from dataclasses import replace
from typing import Any

import numpy as np

from stgl_dist.core.kinds import data_kind
from stgl_dist.errors import InputError
from stgl_dist.linalg.checkpoint import Checkpoint
from stgl_dist.linalg.points import Selection
from stgl_dist.methods.job import Embedding, Job, Labelling
from stgl_dist.methods.spectral.assignment import limit_by_snapshot
from stgl_dist.methods.spectral.solve import MOST_GROUPS, Solution, Solver, couple, smoothed
from stgl_dist.methods.spectral.tightness import with_constant
from stgl_dist.parallel.layout import Layout

_FOR_MORE = f"method 'spectral' finds up to {MOST_GROUPS} groups; 'tracked' is the method for more"


def run(job: Job) -> Labelling:
    return label(job, job.embedded(embed))


def embed(job: Job) -> Embedding:
    """A constant and k - 1 canonical functions on the active pairs. Collective."""
    settings = job.settings
    if settings.k_range and settings.k_range[0] > MOST_GROUPS:
        raise InputError(f"k (n_clusters) is {settings.k_range[0]}, but {_FOR_MORE}")
    coupling = couple(job)
    solution = Solver(job, coupling).solve(settings.k)
    _part_the_sides(settings.k, solution)
    summary = _summary(job, solution) | coupling.about
    summary["smoothing"] = coupling.smoothing
    del coupling
    positions = solution.positions
    columns = settings.n_components or summary["k"]
    vectors = with_constant(job.comm, positions.vectors[:, : columns - 1])
    if unplaced := job.comm.sum(int(np.count_nonzero(~positions.placed))):
        job.warnings.append(
            f"{unplaced:,} active (vertex, snapshot) pairs have no label: of two snapshots, CCA "
            "uses only the first one's edges. Use a shorter window, or method 'tracked'"
        )
    layout = Layout.of_sizes(job.comm, len(vectors))
    summary["n_pairs"] = layout.n
    return Embedding(layout, vectors, positions.placed, summary, pairs=positions.pairs)


def pair_labels(job: Job, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to k clusters, as a start for another method. Collective.

    Returns ``t * n + i`` for this rank's range of the active pairs, ascending, and their labels.
    It has no null, keeps no checkpoint and does not converge the ascent.
    """
    positions = Solver(replace(job, checkpoint=Checkpoint()), smoothed(job)).rough(k)
    vectors = with_constant(job.comm, positions.vectors)
    embedding = Embedding(Layout.of_sizes(job.comm, len(vectors)), vectors, positions.placed, {})
    fit = replace(job, remote_centres=None).kmeans(embedding, k, normalise=True, rough=True)
    return positions.pairs, fit.labels


def _part_the_sides(k: int | None, solution: Solution) -> None:
    """If k is twice the communities that a two-sided graph has, each side of each is a group."""
    positions, count = solution.positions, solution.summary["above_chance"]
    if k and positions.sides is not None and k == 2 * (count + 1):
        positions.vectors[:, count:] = 0
        positions.vectors[:, count] = np.where(positions.sides, 1, -1)
        solution.summary["above_chance"] = k - 1
        solution.counts[:] = positions.vectors.shape[1]


def _summary(job: Job, solution: Solution) -> dict[str, Any]:
    """Entries for ``summary.json``. It settles k, and warns where the evidence is weak."""
    found, solved = solution.correlations, solution.summary
    k, choice = solved["k"], solved["choice"]
    if choice and (choice["no_structure"] or not solved["above_chance"]):
        k = job.settings.k_range[0] if job.settings.k_range else 1
        choice |= {"chosen": k, "no_structure": True, "clear": False}
    elif choice and choice["at_limit"] and not choice["clear"]:
        job.warnings.append(f"the correlations show no clear gap, and {_FOR_MORE}")
    elif choice and not choice["clear"]:
        job.warnings.append(
            f"the correlations show no clear gap, so k = {k} is a guess; look at `stgl plot "
            "correlations`, and give k or use method 'tracked'"
        )
    elif not solved["above_chance"] and k > 1:
        job.warnings.append(
            "the snapshots correlate no more than they do with their vertices shuffled, so the "
            f"{k} clusters may be noise"
        )
    elif not choice and solved["above_chance"] < min(k - 1, found.carried.shape[1]):
        job.warnings.append(
            f"only {solved['above_chance']} of the correlations exceed those of the record with "
            f"its vertices shuffled, which supports {solved['above_chance'] + 1} clusters, not {k}"
        )
    gone = found.carried.shape[1] - solution.counts
    empty = found.mass == 0

    def rows(values: np.ndarray, missing: Any = None) -> list[Any]:
        return [missing if no else row for no, row in zip(empty, values.tolist(), strict=True)]

    summary = {
        "k": k,
        "eigenvalues": np.append(1, solved["eigenvalues"]),
        "residuals": np.append(0, np.full(len(solved["eigenvalues"]), solved["residual"])),
        "correlations": {
            "by_snapshot": rows(found.carried, [None] * found.carried.shape[1]),
            "null": None if found.null is None else rows(found.null[:, 0]),
            "counts": np.where(empty, 0, np.maximum(k - gone, 1)).tolist(),
        },
        "solver": solved["solver"],
    }
    return summary | ({"choice_of_k": choice} if choice else {})


def label(job: Job, embedding: Embedding) -> Labelling:
    """k-means on the rows scaled to length 1, or SEBA; then as many clusters as a snapshot has."""
    assert embedding.pairs is not None
    k, columns = embedding.summary["k"], embedding.vectors.shape[1]
    summary: dict[str, Any] = {"n_components": columns}
    if "choice_of_k" in embedding.summary:
        summary["choice_of_k"] = embedding.summary["choice_of_k"]
    soft = None
    # A flow's boxes all have the same degree, and their rows' lengths tell core from rim.
    normalise = not data_kind(job.snapshots.info).is_flow
    block = Selection(normalise=normalise).block(embedding.vectors, embedding.active, 0)
    if job.settings.assign == "seba":
        from stgl_dist.linalg.seba import assign, seba

        with job.timed("seba"):
            vectors = block.points(np.arange(len(block.X)))[:, :k] * embedding.active[:, None]
            soft = seba(job.comm, vectors, job.warnings)
            labels = assign(job.comm, soft)
            confidence = soft.max(axis=1)
    else:
        fit = job.kmeans(embedding, k, normalise=normalise, active_only=True)
        summary["kmeans"] = {"inertia": fit.inertia, "iterations": fit.iterations}
        labels, confidence = fit.labels, fit.confidence
        snapshot = embedding.pairs // job.snapshots.n_vertices
        most = np.array(embedding.summary["correlations"]["counts"])
        with job.timed("kmeans"):
            limit_by_snapshot(job.comm, block, snapshot, most, labels, confidence)
    labels[~embedding.active] = -1
    confidence[~embedding.active] = 0

    rows = Layout.balanced(job.comm, job.snapshots)
    # The pairs ascend over the ranks, so each rank's are cut by the bounds of the rows.
    counts = np.diff(np.searchsorted(embedding.pairs, rows.offsets))
    at = job.comm.alltoall(embedding.pairs, counts)[0] - rows.start

    def on_rows(values: np.ndarray, silent: float) -> np.ndarray:
        whole = np.full((rows.size, *values.shape[1:]), silent, values.dtype)
        whole[at] = job.comm.alltoall(values, counts)[0]
        return whole

    return Labelling(
        rows,
        on_rows(np.ones(len(labels), bool), False),
        on_rows(labels, -1),
        on_rows(confidence, 0),
        summary,
        None if soft is None else on_rows(soft, 0),
    )
