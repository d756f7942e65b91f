"""Communities so faint that no one labelling pays for them, though the sum over all does.

Belief propagation then runs on all pairs, and Bethe's estimate of that sum judges it. One cell says
too little about its own rates here, so all have those of the whole record. All of it is collective.
"""

from collections.abc import Callable, Iterable

import numpy as np

from stgl_dist.linalg.pairing import best_partners
from stgl_dist.methods.tracked.graph.record import find_pairs
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.agreement import compare
from stgl_dist.methods.tracked.posterior.marginals import Marginals, propagate

_CHANGE = 0.15  # a guess at how often labels change, where the start shows nothing


def _in_step(model: Model, labels: np.ndarray, k: int, lag: int) -> np.ndarray:
    """The labels, renamed in each snapshot to agree most with those ``lag`` before."""
    record, M = model.record, model.record.n_snapshots
    vertex, t = record.vertex_of_pairs(), record.snapshot
    earlier = find_pairs(record, vertex - record.vertices.start, t - lag)
    keys = ((t * np.int64(k) + labels) * k + labels[earlier])[earlier >= 0]
    votes = record.comm.sum(np.bincount(keys, minlength=M * k * k)).reshape(M, k, k)
    names = np.tile(np.arange(k, dtype=np.int32), (M, 1))
    for u in range(lag, M, lag):
        names[u : u + lag] = names[u - lag][best_partners(2 * votes[u] + np.eye(k))]
    return names[t, labels]


def _beliefs(model: Model, start: Partition, *, guess: bool) -> Marginals:
    """The evidence is net of what is fitted: each snapshot's shares, and the rates."""
    record, sweeps = model.record, model.parameters.belief_sweeps
    fit = start.score.fit._replace(prior=float(record.work))
    if guess:  # the cohesion at which one snapshot would just show its groups
        degree = 2 * model.evidence * record.totals.sum() / record.pairs.n
        fit = fit._replace(cohesion=float((1 + degree) ** -0.5), change=_CHANGE)
    own = np.ones(record.size, np.float32)
    found = propagate(model, start, own, np.arange(record.size), fit, sweeps, guess * sweeps // 4)
    found.evidence -= (start.k - 1) * np.count_nonzero(record.present) + 2 * model.fitting_cost
    # A pair's rate for naming it afresh is a slope, which is one more than its share of that term.
    found.evidence -= fit.afresh * record.pairs.n
    return found


def summed_over_labellings(model: Model, start: Partition) -> Marginals:
    """The marginals that grow from a rough start; they show structure if ``evidence`` is over 0."""
    found = _beliefs(model, start, guess=False)
    if found.evidence <= 0:
        # EM cannot leave beliefs that are all alike, so this time it waits for structure to grow.
        found = _beliefs(model, start, guess=True)
    # Structure that grows in several stretches of time at once has other names in each. They blend
    # over about as many snapshots as a label lasts.
    lasts = round(1 / _CHANGE)
    for lag in (lasts, lasts // 2) if found.evidence > 0 else ():
        labels = found.likeliest()
        aligned = _in_step(model, labels, found.partition.k, lag)
        if model.record.comm.max(bool((aligned != labels).any())):
            again = _beliefs(model, model.partition(aligned), guess=False)
            found = max(found, again, key=lambda each: each.evidence)
    return found


def most_evident(
    model: Model, start: Callable[[int], Partition], ks: Iterable[int]
) -> Marginals | None:
    """The marginals for the last k that has more evidence than the one before it, if any has."""
    best = None
    for k in ks:
        if (partition := start(k)).k < 2:
            break
        found = summed_over_labellings(model, partition)
        if found.evidence <= (best.evidence if best else 0):
            break
        # Beliefs that fall to fewer labels, or whose groups shun themselves, show no k communities.
        likeliest = model.relabelled(partition, found.likeliest())
        if likeliest.k < partition.k or likeliest.score.log_ratio <= 0:
            break
        best = found
    return best


def recurs(model: Model, found: Marginals, start: Partition) -> bool:
    """Whether another start leads to much the same labels, which in mere noise it does not."""
    again = summed_over_labellings(model, start).likeliest()
    return compare(model.record.comm, found.likeliest(), again, start.k)[0] > 1 / 2
