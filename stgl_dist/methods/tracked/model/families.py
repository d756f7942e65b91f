"""The term for levels: communities form families, and those form families in turn.

An edge that leaves its community weighs the siblings kappa times, with one kappa for each family.
If a child sends X observations outside, and its siblings have the share s of the weight there, a
family with B observations between its children gains

    B log kappa - sum over its cells of X log(1 + (kappa - 1) s)

kappa is at most ``closeness``. Groups that are tied far more closely than that are described better
as one community, so the parts of a school class do not become the finest level.

The functions of one line serve kernels, with numbers, and NumPy, with arrays.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln

from stgl_dist.core.jit import helper
from stgl_dist.methods.tracked.graph.record import sums_by
from stgl_dist.methods.tracked.model.cells import IN, KEPT, OUT, Cells
from stgl_dist.methods.tracked.model.fit import Fit
from stgl_dist.methods.tracked.model.ownership import pooled_values, pooling_loan
from stgl_dist.methods.tracked.model.special import NAT, in_fixed_point
from stgl_dist.parallel.communicator import Communicator


@helper
def outside(out: Any, kept: Any, into: Any, volume: Any, total: Any, evidence: float) -> Any:
    """X and s, for a child's cell in a family whose in-weight is ``volume``."""
    return evidence * (out - kept * (kept > 0)), (volume - into) / (total - into + (total == into))


@helper
def odds_ratio(between: Any, trials: Any, expected: Any) -> Any:
    """kappa before its bound: B against the sum of X s, among the sum of X."""
    others = (trials - between) * (trials > between)
    return (between + 0.5) / (others + 0.5) * (trials - expected + 0.5) / (expected + 0.5)


@helper
def dilution(sent: Any, share: Any, kappa: Any) -> Any:
    """What one child's cell loses, since its edges were expected to go to the siblings."""
    return sent * np.log1p((kappa - 1) * share)


@helper
def naming_cost(children: Any, log_orders: Any, k: int, trials: Any) -> Any:
    """Choosing the children among k, whose orders are alike, and fitting kappa."""
    return children * np.log(k) - log_orders + np.log1p(trials) / 2


def family_gains(
    comm: Communicator, cells: Cells, families: Cells, parent: np.ndarray, fit: Fit
) -> np.ndarray:
    """The nats that each family saves, net of naming it; 0 if that does not pay. Collective.

    ``cells`` and ``families`` are the owned cells of two levels, and ``parent`` joins them.
    """
    children = np.bincount(parent)
    names = np.where(children[parent] > 1, parent, -1)
    loan = pooling_loan(comm, cells, names, families)
    inside = pooled_values(loan, cells, names, cells.counts[:, KEPT])
    between = families.by_community((families.counts[:, KEPT] - inside).clip(0))

    c, t = cells.places()
    rows = np.flatnonzero(names[c] >= 0)
    family, t, counts = parent[c[rows]], t[rows], cells.counts[rows]
    volume = loan.fetch(families.counts[:, IN])[loan.cells.rows(family, t)]
    weights = counts[:, OUT], counts[:, KEPT], counts[:, IN], volume, fit.totals[t]
    sent, share = outside(*weights, fit.evidence)

    def by_family(nats: np.ndarray) -> np.ndarray:
        return sums_by(family, in_fixed_point(nats), len(children))

    sums = comm.sum(np.array([between, by_family(sent * (share > 0)), by_family(sent * share)]))
    between, trials, expected = fit.evidence * sums[0], sums[1] / NAT, sums[2] / NAT
    kappa = odds_ratio(between, trials, expected).clip(1, fit.closeness)
    gains = -by_family(dilution(sent, share, kappa[family]))
    if comm.rank == 0:  # one rank's logarithms count, since processors may round them differently
        cost = naming_cost(children, gammaln(children + 1), len(parent), trials)
        gains += in_fixed_point(between * np.log(kappa) - cost)
    return comm.sum(gains).clip(0) * (children > 1) / NAT
