"""The model as belief propagation needs it: a few rates for each cell, from expected counts.

With the share p of its edges that a cell is expected to keep, where chance keeps s, an edge's log
ratio is ``log(p / s)`` if it reaches the partner, and ``log((1 - p) / (1 - s))`` if not.
"""

import math

import numpy as np

from stgl_dist.methods.tracked.model.cells import (
    AGAINST,
    DRAWS,
    GOING_ON,
    LEAVING,
    LOOPS,
    SIZE,
    Cells,
)
from stgl_dist.methods.tracked.model.fit import Fit
from stgl_dist.methods.tracked.model.labels import leaving_chance
from stgl_dist.methods.tracked.model.score import Model

WHOLE = 1024  # one pair in the expected counts, which are in fixed point

# The columns of the rates. The first five are nats, and all but the last of them per unit weight.
COUPLING = 0  # of an edge to the partner
PER_OUT = 1  # of a member's edges
PER_AGAINST = 2  # of its negative edges
PER_IN = 3  # of the edges into a member of the partner, which dilute the others'
PER_MEMBER = 4
LEAVES = 5  # the probability that a member leaves
DRAWN = 6  # the probability that a draw picks this cell


def expected(cells: Cells) -> Cells:
    """A copy of the counts in which a pair may count in part."""
    counts = cells.counts.copy()
    counts[:, [SIZE, DRAWS, GOING_ON, LEAVING]] *= WHOLE
    counts[:, LOOPS] = 0
    return cells._replace(counts=counts)


def rates_of(model: Model, cells: Cells, fit: Fit, refit: bool = True) -> np.ndarray:
    """A row for each of the owned cells, whose counts are :func:`expected`. Collective.

    The prior is that of ``fit``, and unless they are to be ``refit``, the cohesion and the change.
    """
    now, terms, _ = model.fit(cells, WHOLE)
    if refit:
        fit = fit._replace(cohesion=now.cohesion, change=now.change)
    factor, prior, q = fit.evidence / fit.pace, fit.prior / fit.evidence, fit.cohesion
    counts, t = cells.counts[:-1].T, cells.places()[1]
    hits, out, share = terms[:, :-1]
    share = share.clip(1 / np.maximum(fit.present[t], 2) ** 2, 1 - 1e-6)
    p = np.maximum((hits + prior * (share + (1 - share) * q)) / (out + prior), share)
    inside, outside = p / share, (1 - p) / (1 - share)

    rates = np.zeros((len(cells.counts), DRAWN + 1))
    found = rates[:-1].T
    found[PER_OUT] = factor * np.log(outside)
    found[COUPLING] = factor * np.log(inside) - found[PER_OUT]
    found[PER_AGAINST] = found[COUPLING] * share
    diluted = factor * out * (outside - inside) + found[COUPLING] * counts[AGAINST]
    found[PER_IN] = diluted / np.maximum(fit.totals[t], 1)
    if fit.afresh:  # the difference that one more member makes to ``labels.afresh_cost``
        others = np.maximum(counts[SIZE] / WHOLE - 1, 1e-300)
        rarity = np.log(np.maximum(fit.present[t], 1) / (others + 1))
        found[PER_MEMBER] = fit.afresh / fit.pace * (others * np.log1p(1 / others) - rarity)
    found[LEAVES] = leaving_chance(counts[GOING_ON] / WHOLE, counts[LEAVING] / WHOLE, fit)
    found[DRAWN] = (counts[DRAWS] + WHOLE) / (now.draws[t] + WHOLE * fit.alive[t])

    # The last row stands for any label that is not weighed: a small, typical community.
    rates[-1, PER_OUT] = factor * math.log(1 - q)
    rates[-1, PER_IN] = -factor * q
    rates[-1, PER_MEMBER] = -fit.afresh / fit.pace * math.log(len(cells.born))
    rates[-1, LEAVES] = fit.change
    return rates
