"""What ``spectral`` proposes: a start with k communities, and the halves of each community.

Both solve the paper's problem with a constraint for each snapshot. All of it is collective.
"""

import math
from dataclasses import replace

import numpy as np

from stgl_dist.core.seeding import stream, uniforms
from stgl_dist.methods.job import Job
from stgl_dist.methods.spectral.bisection import Graphs, leading_direction
from stgl_dist.methods.spectral.method import pair_labels
from stgl_dist.methods.tracked.graph.record import find_pairs
from stgl_dist.methods.tracked.model.cells import KEPT, SIZE
from stgl_dist.methods.tracked.model.lineage import predecessors
from stgl_dist.methods.tracked.model.ownership import pooled_values, pooling_loan
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.model.special import NAT, in_fixed_point
from stgl_dist.methods.tracked.propose.subgraphs import subgraphs

_VECTORS = 16  # that the budget pays for, on a record of its own size; never over twice as many


def is_affordable(model: Model, k: int) -> bool:
    """Whether the budget allows k - 1 vectors on all pairs. One snapshot has no correlations."""
    record = model.record
    seen_twice = np.count_nonzero(record.present) > 1
    most = min(_VECTORS * min(model.effort, 2), record.present.max() - 1)
    return bool(seen_twice and 1 < k <= most)


def spectral_start(job: Job, model: Model, k: int, number: int) -> Partition:
    """At most k communities, for the search of this ``number``."""
    paths = model.record.input
    settings = replace(job.settings, seed=job.settings.seed + number, n_components=None)
    pairs, found = pair_labels(replace(job, settings=settings, seconds={}, warnings=[]), k)
    times, vertices = np.divmod(pairs, paths.vertices.n)
    vertices, times, found = paths.vertices.route(vertices, times, found)
    at = find_pairs(paths, vertices - paths.vertices.start, times)
    labels = np.zeros(len(paths.snapshot), np.int32)
    labels[at[at >= 0]] = found[at >= 0]
    return model.partition(model.record.from_input(labels))


def bisect(
    model: Model, partition: Partition, wanted: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Labels in which one half of each ``wanted`` community c is ``k + c``.

    Also marks the communities in which some snapshot's eigenvalue stands out from the others'.
    """
    record, own, parameters = model.record, partition.own, model.parameters
    labels, uneven = own.copy(), np.zeros(partition.k, bool)

    def stays(pairs: np.ndarray, _: np.ndarray) -> np.ndarray:
        return (record.returning[pairs] & (own[pairs] == own[pairs - 1]))[None]

    for graph in subgraphs(model, partition, wanted, 1, stays):
        graphs = Graphs(*graph.rows, np.append(graph.details[0], 0).astype(bool), graph.group)
        # The start is noise that is constant along each stay.
        heads = np.flatnonzero(~graphs.stays)
        start = np.repeat(2 * uniforms(stream(seed), graph.names[heads[:-1]]) - 1, np.diff(heads))
        c, steps = graph.communities, parameters.steps
        found = leading_direction(graph.nodes.comm, graph.halo, graphs, len(c), start, steps)
        labels[graph.begins[graph.back(found.values > 0)]] += partition.k

        usual = np.bincount(c, found.growth * found.mass)[c] / np.bincount(c, found.mass)[c]
        # An eigenvalue of a random graph of n vertices varies by at most about n ** -0.5 of itself.
        least = found.growth / (1 + 1 / np.sqrt(found.size))
        uneven[c[parameters.unchanged * least > usual]] = True
        del graph, graphs
    return labels, record.comm.max(uneven) > 0


def where_it_pays(
    model: Model, partition: Partition, labels: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """The halves, from the first to the last snapshot in which they describe the edges better.

    Also marks the communities whose halves keep more edges than halves of a random graph could.
    """
    comm, cells, fit = model.record.comm, partition.cells, partition.score.fit
    halves = model.relabelled(partition, labels)
    parent = predecessors(model, halves, partition)[0]
    loan = pooling_loan(comm, halves.cells, parent, cells)
    log_ratios = in_fixed_point(model.score(halves.cells, like=fit).log_ratios)
    log_ratios, kept = (
        pooled_values(loan, halves.cells, parent, each)[:-1]
        for each in (log_ratios, halves.cells.counts[:, KEPT])
    )
    c, t = cells.places()
    pays = log_ratios / NAT - partition.score.log_ratios[:-1] > 1e-6
    first = model.record.n_snapshots - cells.by_community(
        pays * (model.record.n_snapshots - t), np.maximum
    )
    end = cells.by_community(pays * (t + 1), np.maximum)

    inner = np.maximum(cells.counts[:-1, KEPT], 1)
    p = np.clip(kept / inner, 0.5, 1 - 1e-9)
    excess = fit.evidence / fit.pace * inner * (p * np.log(2 * p) + (1 - p) * np.log(2 - 2 * p))
    divided = cells.by_community(excess - math.log(2) * cells.counts[:-1, SIZE]) > 0
    divided, paying = comm.max(np.array([divided, end > 0])) > 0
    if not paying.any():
        return None, divided
    within = model.by_cell(partition, (t >= first[c]) & (t < end[c]))
    return np.where(within, labels, partition.own), divided | paying
