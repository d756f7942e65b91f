"""The pairs whose label is beyond doubt, by a bound that needs no look at their edges.

At best, a rival label has all the weight that a pair does not keep, at any cell's strongest
coupling. It may take any stretch of a stay, and pays for a change at each end that lies inside it.
"""

import math

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.methods.tracked.model.cells import Cells, cell_of
from stgl_dist.methods.tracked.model.counting import Pairs, goes_on
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.rates import COUPLING, PER_IN, PER_MEMBER, PER_OUT
from stgl_dist.parallel.threads import in_threads


@inner_kernel
def _least_leads(
    low: int,
    high: int,
    labels: np.ndarray,
    kept: np.ndarray,
    pairs: Pairs,
    cells: Cells,
    rates: np.ndarray,
    costs: tuple[float, float, float],
    own: np.ndarray,
    leads: np.ndarray,
) -> None:
    """The least lead in nats, over all stretches that have each of the pairs ``low:high``.

    ``costs`` are the strongest coupling, and the costs of leaving a label and of drawing one. Where
    a stay ends, a rival may save the last two. ``own`` gets each pair's lead by itself.
    """
    strongest, leaving, drawing = costs
    for a in range(low, high):
        rate = rates[cell_of(cells, labels[a], pairs.snapshot[a])]
        lead = 2 * (rate[COUPLING] * kept[a] - strongest * (pairs.out[a] - kept[a]))
        own[a - low] = lead + pairs.out[a] * (rate[PER_OUT] + rate[PER_IN]) + rate[PER_MEMBER]
        before = -drawing - leaving * pairs.returning[a]
        if pairs.returning[a] and labels[a - 1] == labels[a]:
            before = min(leads[a - low - 1], leaving)
        leads[a - low] = own[a - low] + before
    onward = 0.0
    for a in range(high - 1, low - 1, -1):
        after = -(drawing + leaving) * goes_on(pairs, a)
        if goes_on(pairs, a) and labels[a + 1] == labels[a]:
            after = min(onward, leaving)
        onward = own[a - low] + after
        leads[a - low] += after


def unsure_pairs(model: Model, partition: Partition, rates: np.ndarray) -> np.ndarray:
    """The local pairs that the bound leaves in doubt, given the owned cells' rates. Collective."""
    record = model.record
    is_signed = record.comm.max(len(record.against)) > 0
    if record.edges.directed or is_signed or not partition.plain.all():
        return np.arange(record.size)  # what a pair keeps is then not all that speaks for its label
    strongest = record.comm.max(float(rates[:, COUPLING].max()))
    costs = strongest, -math.log(partition.score.fit.change), math.log(partition.k)
    loan = model.members(partition)
    arguments = partition.labels, partition.kept, Pairs.of(record), loan.cells, loan.fetch(rates)

    def unsure(some: slice) -> np.ndarray:
        own, leads = np.empty((2, some.stop - some.start))
        _least_leads(some.start, some.stop, *arguments, costs, own, leads)
        return some.start + np.flatnonzero(leads < -math.log(model.parameters.certain))

    return np.concatenate(in_threads(unsure, record.pair_shares))
