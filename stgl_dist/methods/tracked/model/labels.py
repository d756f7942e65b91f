"""The terms for the labels: who leaves a community, where to, and how long communities live.

A vertex *draws* a label when it first appears and when it has left one. All costs are in nats.
"""

import math

import numpy as np

from stgl_dist.core.jit import helper, inner_kernel, last_not_above
from stgl_dist.methods.tracked.model.cells import DRAWS, GOING_ON, IN, LEAVING, SIZE, Cells
from stgl_dist.methods.tracked.model.fit import Fit
from stgl_dist.methods.tracked.model.special import NAT, log_factorial


@helper
def _log_rising(x: float, n: int) -> float:
    """``log Gamma(x + n) - log Gamma(x)``. Most n are small, and a product is then quicker."""
    if n > 24:
        return math.lgamma(x + n) - math.lgamma(x)
    product = 1.0
    for j in range(n):
        product *= x + j
    return math.log(product) if n > 0 else 0.0


@helper
def leaving_cost(going_on: int, leaving: int, prior: float, change: float) -> float:
    """Which of a cell's members that appear again have then left it: a beta-binomial.

    A community's last cell does not pay this, since all must leave.
    """
    left = _log_rising(prior * change, leaving)
    stayed = _log_rising(prior * (1 - change), going_on - leaving)
    return _log_rising(prior, going_on) - left - stayed


@helper
def leaving_chance(going_on: float, leaving: float, fit: Fit) -> float:
    """The probability, under :func:`leaving_cost`, that one more member leaves."""
    return (leaving + fit.prior * fit.change) / (going_on + fit.prior)


@helper
def draw_cost(draws: int, alive: int) -> float:
    """A snapshot's draws among its living communities, if no two chose alike.

    The n that do choose alike save ``log n!``.
    """
    return log_factorial(draws + alive - 1) - log_factorial(alive - 1) if alive > 0 else 0.0


@helper
def afresh_cost(size: float, t: int, fit: Fit) -> float:
    """Naming a cell's members with no regard to their past, times the weight of that."""
    return fit.afresh * size * math.log(fit.present[t] / size) if fit.afresh and size > 0 else 0.0


@helper
def _life_cost(others: int, n_snapshots: int) -> float:
    """A community's first and last snapshot, which so many others before it share.

    Lives come from an urn. That names carry nothing cancels its normalising k!.
    """
    return -math.log(others + 2 / (n_snapshots * (n_snapshots + 1)))


@helper
def _count_cost(k: int) -> float:
    """The number of communities, with the prior 1 / (k (k + 1))."""
    return math.log(k * (k + 1.0))


@helper
def _sharing(life: int, lives: np.ndarray) -> int:
    return last_not_above(lives, life) - last_not_above(lives, life - 1)


@helper
def union_gain(c: int, d: int, cells: Cells, fit: Fit) -> float:
    """What the costs of k and of the lives fall by, if two lives become one that spans them."""
    M = len(fit.totals)
    k = len(cells.born)
    one = cells.born[c] * (M + 1) + cells.ends[c]
    other = cells.born[d] * (M + 1) + cells.ends[d]
    both = min(cells.born[c], cells.born[d]) * (M + 1) + max(cells.ends[c], cells.ends[d])
    gain = _count_cost(k) - _count_cost(k - 1)
    gain += _life_cost(_sharing(one, fit.lives) - 1, M)
    gain += _life_cost(_sharing(other, fit.lives) - 1 - (other == one), M)
    return gain - _life_cost(_sharing(both, fit.lives) - (both == one) - (both == other), M)


@inner_kernel
def label_sums(cells: Cells, sums: np.ndarray, draws: np.ndarray) -> tuple[int, int]:
    """Add the held cells to ``Score.sums``, and to each snapshot's ``draws``.

    Returns the pairs that leave a community that goes on, and those that could.
    """
    leaving = going_on = 0
    for c in range(len(cells.born)):
        for row in range(cells.start[c], cells.start[c + 1]):
            counts = cells.counts[row]
            sums[0, c] += counts[SIZE]
            sums[1, c] += counts[DRAWS]
            sums[2, c] += counts[IN]
            draws[cells.since[c] + row - cells.start[c]] += counts[DRAWS]
            if row + 1 < cells.start[c + 1]:
                going_on += counts[GOING_ON]
                leaving += counts[LEAVING]
    return leaving, going_on


@inner_kernel
def label_cost(cells: Cells, fit: Fit, with_common: bool) -> int:
    """The terms of the held cells, in fixed point; ``with_common``, also those of no one cell."""
    M = len(fit.totals)
    k = len(cells.born)
    total = 0
    for c in range(k):
        chain = afresh = 0.0
        for row in range(cells.start[c], cells.start[c + 1]):
            counts = cells.counts[row]
            afresh += afresh_cost(float(counts[SIZE]), cells.since[c] + row - cells.start[c], fit)
            chain -= log_factorial(counts[DRAWS])
            if row + 1 < cells.start[c + 1]:
                chain += leaving_cost(counts[GOING_ON], counts[LEAVING], fit.prior, fit.change)
        total += round(NAT * (fit.pace * chain + afresh))
    if with_common:
        chain = _count_cost(k)
        for t in range(M):
            chain += draw_cost(fit.draws[t], fit.alive[t])
        others = 0
        for c in range(k):
            others = others + 1 if fit.lives[c + 1] == fit.lives[c] else 0
            chain += _life_cost(others, M) + (math.log(k) if cells.partner[c] != c else 0.0)
        total += round(NAT * fit.pace * chain)
    return total
