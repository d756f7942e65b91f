"""The terms of the description length, as in docs/tracked.md.

A ``log_ratio`` is a log-likelihood ratio against the null model, a graph with no communities. A
``gain`` is a fall in the description length. Both are in nats.
"""

import math
from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import inner_kernel, kernel
from stgl_dist.methods.tracked.cells import (
    DRAWS,
    IN,
    KEPT,
    LOOPS,
    OUT,
    SIZE,
    Cells,
    cell_of,
    end_of,
    shared_life,
)
from stgl_dist.methods.tracked.record import UNIT
from stgl_dist.methods.tracked.special import (
    inlined,
    log,
    log_beta_binomial,
    log_factorial,
    log_rising,
)
from stgl_dist.parallel.threads import in_threads, row_shares


class Fit(NamedTuple):
    """The model's quantities: those fitted to a labelling, the priors, and counts by snapshot."""

    evidence: float  # independent observations in one unit of stored weight
    cohesion: float
    cohesion_prior: float
    change: float
    change_prior: float
    kinship: float
    memory: float
    extra: float  # how many more times a cell counts that one snapshot alone would show
    totals: np.ndarray
    returns: np.ndarray
    draws: np.ndarray
    alive: np.ndarray
    present: np.ndarray
    lives: np.ndarray  # -1, then each community's born * (M + 1) + its end, ascending


class Score(NamedTuple):
    """``length`` is the cost of the labels, less the ``log_ratio`` of the edges."""

    cells: Cells
    fit: Fit
    length: float
    log_ratio: float
    log_ratios: np.ndarray  # by cell
    evident: np.ndarray  # the cells with a surplus


@inlined
def null_share(out: float, into: float, loops: float, own: float, total: float) -> float:
    """The share of a cell's edges that would reach its partner, of in-weight ``into``, by chance.

    A vertex cannot pick itself, which matters in small, dense graphs.
    """
    itself = UNIT * loops / max(out, 1.0)
    return min(max((into - own * itself) / max(total - itself, 1.0), 1e-12), 1 - 1e-12)


@inlined
def cell_log_ratio(
    kept: float, out: float, into: float, loops: float, own: float, total: float, fit: Fit
) -> float:
    """The nats by which a cell shortens the description of its out-edges."""
    share, kept = null_share(out, into, loops, own, total), min(max(kept, 0.0), out)
    hits, misses = fit.evidence * kept, fit.evidence * (out - kept)
    mean = min(share + (1 - share) * fit.cohesion, 1 - 1e-12)
    log_ratio = log_beta_binomial(hits, misses, mean, fit.cohesion_prior)
    log_ratio -= hits * log(share) + misses * log(1 - share)
    most = np.inf if kept >= share * out else 0.0  # shunning is no community
    return min(log_ratio, most) if out > 0 else 0.0


@inner_kernel
def surplus(log_ratio: float, size: float, t: int, fit: Fit) -> float:
    """A cell's log ratio once its labels are paid for afresh; a loss is left whole."""
    if not (fit.extra and size) or log_ratio < 0:
        return log_ratio if fit.extra else 0.0
    return max(log_ratio - size * math.log(fit.present[t] / size) / fit.memory, 0.0)


@kernel
def _cell_log_ratios(
    cells: Cells, fit: Fit, low: int, high: int, log_ratios: np.ndarray, evident: np.ndarray
) -> None:
    n, first, count = cells.counts, cells.start[low], cells.start[high] - cells.start[low]
    columns, found = np.empty((6, count)), log_ratios[first : first + count]
    kept, out, into, loops = columns[0], columns[1], columns[2], columns[3]
    own, total = columns[4], columns[5]
    for c in range(low, high):
        for t in range(cells.born[c], end_of(cells, c)):
            row = cells.start[c] + t - cells.born[c]
            at = row - first
            kept[at], out[at], loops[at] = n[row, KEPT], n[row, OUT], n[row, LOOPS]
            into[at], own[at] = n[cell_of(cells, cells.partner[c], t), IN], cells.partner[c] == c
            total[at] = fit.totals[t]
    for at in range(count):  # in a loop of its own, which vectorises
        found[at] = cell_log_ratio(kept[at], out[at], into[at], loops[at], own[at], total[at], fit)
    for c in range(low, high if fit.extra else low):
        for t in range(cells.born[c], end_of(cells, c)):
            row = cells.start[c] + t - cells.born[c]
            more = surplus(log_ratios[row], float(n[row, SIZE]), t, fit)
            log_ratios[row] += fit.extra * more
            evident[row] = more > 0


def cell_log_ratios(cells: Cells, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """All that each cell saves on the edges, and whether it has a surplus."""
    found = np.zeros(len(cells.counts)), np.zeros(len(cells.counts), bool)
    in_threads(
        lambda some: _cell_log_ratios(cells, fit, some.start, some.stop, *found),
        row_shares(cells.start, 20),
    )
    return found


@inner_kernel
def change_cost(changes: float, t: int, fit: Fit) -> float:
    """The nats that say which returning vertices change label in snapshot t."""
    return -log_beta_binomial(changes, fit.returns[t] - changes, fit.change, fit.change_prior)


@inner_kernel
def change_gain(changes: float, fewer: float, t: int, fit: Fit) -> float:
    """What :func:`change_cost` falls by with so many ``fewer`` changes."""
    a, b = fit.change_prior * fit.change, fit.change_prior * (1 - fit.change)
    stays = fit.returns[t] - changes
    return log_rising(a + changes, max(-fewer, -changes)) + log_rising(
        b + stays, max(fewer, -stays)
    )


@kernel
def change_prior(changes: np.ndarray, returns: np.ndarray, mean: float) -> float:
    """How alike the steps' probabilities of a change are: the likeliest power of 4."""
    best, most = 0.0, -np.inf
    for power in range(-2, 9):
        likelihood = 0.0
        for t in range(len(changes)):
            stays = float(returns[t] - changes[t])
            likelihood += log_beta_binomial(float(changes[t]), stays, mean, 4.0**power)
        if likelihood > most:
            best, most = 4.0**power, likelihood
    return best


@inner_kernel
def kin_log_ratio(c: int, d: int, t: int, between: float, score: Score) -> float:
    """The nats saved in snapshot t if c and d, with this weight between them, are kin."""
    cells, fit, n = score.cells, score.fit, score.cells.counts
    one, other, total = cell_of(cells, c, t), cell_of(cells, d, t), fit.totals[t]
    log_ratio = between * math.log(fit.kinship)
    for a, b in ((one, other), (other, one)):
        share = n[b, IN] / max(total - n[a, IN], 1)
        log_ratio -= (n[a, OUT] - n[a, KEPT]) * math.log1p((fit.kinship - 1) * share)
    # Kin are distinct: as their rate nears their own two, they save nothing. But where edges
    # repeat, groups that mingle may only be in a transient merge.
    if log_ratio > 0:
        own = 1.0
        for a in (one, other):
            own *= n[a, KEPT] / max(
                1 - UNIT * n[a, LOOPS] / (float(n[a, OUT]) * n[a, IN] + 1), 1e-9
            )
        distinct = min(max(fit.kinship * (1 - between / (2 * math.sqrt(own) + 1e-9)), 0.0), 1.0)
        log_ratio *= 1 - (1 - distinct) * max(2 - fit.memory**2, 0.0)
    return (
        fit.evidence * (1 + fit.extra * (score.evident[one] and score.evident[other])) * log_ratio
    )


@inner_kernel
def _most_as_kin(c: int, d: int, between: np.ndarray, score: Score) -> float:
    """An upper bound, with no logarithms, on the sum of :func:`kin_log_ratio` in an interval."""
    cells, fit, n = score.cells, score.fit, score.cells.counts
    (low, high), gain, running, best = shared_life(cells, c, d), math.log(fit.kinship), 0.0, 0.0
    for t in range(low, high):
        one, other = cells.start[c] + t - cells.born[c], cells.start[d] + t - cells.born[d]
        log_ratio, rate = between[t] * gain, (fit.kinship - 1) / max(fit.totals[t], 1)
        for a, b in ((one, other), (other, one)):
            x = min(rate * n[b, IN], 1.0)
            log_ratio -= (n[a, OUT] - n[a, KEPT]) * x * (1 - x / 2)
        running = max(running + log_ratio + fit.extra * max(log_ratio, 0.0), 0.0)
        best = max(best, running)
    return fit.evidence * best


@inner_kernel
def kin_cost(score: Score) -> float:
    """The nats that name two kin and their interval."""
    M = len(score.fit.totals)
    return math.log(len(score.cells.born) * M * (M + 1) / 2)


@inner_kernel
def kinship(c: int, d: int, between: np.ndarray, score: Score, by_snapshot: np.ndarray) -> float:
    """The nats that c and d save by being kin, in the intervals in which that pays.

    What it saves in each snapshot is taken from ``by_snapshot``.
    """
    cost, apart, kin = kin_cost(score), 0.0, -np.inf
    if _most_as_kin(c, d, between, score) <= cost:
        return 0.0
    low, high = shared_life(score.cells, c, d)
    for t in range(low, high):
        log_ratio = kin_log_ratio(c, d, t, float(between[t]), score)
        kin = max(kin, apart - cost) + log_ratio
        apart = max(apart, kin)
    for t in range(low, high if apart > 0 else low):
        by_snapshot[t] -= max(kin_log_ratio(c, d, t, float(between[t]), score), 0.0)
    return apart


@kernel
def draw_cost(draws: float, alive: float) -> float:
    """The nats of so many draws among so many communities, if no two chose alike.

    The n that do choose alike save ``log n!``.
    """
    return log_rising(alive, draws) if alive > 0 else 0.0


@inlined
def restart_cost(size: float, draws: float, t: int, fit: Fit) -> float:
    """A community that goes on with all but new members pays as for a death and a birth.

    It names the few who stay, too. Otherwise any two strangers that never meet would be described
    best as one. It pays less if so many newcomers are no surprise.
    """
    if not size or 4 * draws <= 3 * size:
        return 0.0
    M, present = len(fit.present), float(fit.present[t])
    surprise = draws * math.log((present + 1) / (present - fit.returns[t] + 1))
    return min(surprise, 2 * math.log(M * (M + 1) / 2) + (1 + size - draws) * math.log(present))


@kernel
def life_cost(others: int, n_snapshots: int) -> float:
    """The nats for a community's first and last snapshot, which so many others before it share.

    Lives come from an urn. That names carry nothing cancels its normalising k!.
    """
    return -math.log(others + 2 / (n_snapshots * (n_snapshots + 1)))


@kernel
def cell_sums(cells: Cells, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Draws and communities by snapshot; the weight kept beyond chance, and its most."""
    draws, alive = np.zeros(len(totals), np.int64), np.zeros(len(totals), np.int64)
    excess, room, n = 0.0, 0.0, cells.counts
    for c in range(len(cells.born)):
        for row in range(cells.start[c], cells.start[c + 1]):
            t = cells.born[c] + row - cells.start[c]
            draws[t] += n[row, DRAWS]
            alive[t] += 1
            if n[row, OUT]:
                out, into = float(n[row, OUT]), float(n[cell_of(cells, cells.partner[c], t), IN])
                own = 1.0 * (cells.partner[c] == c)
                share = null_share(out, into, float(n[row, LOOPS]), own, float(totals[t]))
                excess += n[row, KEPT] - share * out
                room += (1 - share) * out
    return draws, alive, excess, room


@inner_kernel
def label_costs(cells: Cells, fit: Fit) -> float:
    cost, others = 0.0, 0
    for t in range(len(cells.changes)):
        cost += change_cost(float(cells.changes[t]), t, fit)
        cost += draw_cost(float(fit.draws[t]), float(fit.alive[t]))
    for c in range(len(cells.born)):
        others = others + 1 if fit.lives[c + 1] == fit.lives[c] else 0
        cost += life_cost(others, len(cells.changes))
        for row in range(cells.start[c] + 1, cells.start[c + 1]):
            size, draws = float(cells.counts[row, SIZE]), float(cells.counts[row, DRAWS])
            cost += restart_cost(size, draws, cells.born[c] + row - cells.start[c], fit)
    for row in range(len(cells.counts)):
        cost -= log_factorial(cells.counts[row, DRAWS])
    return cost
