"""What the description length falls by if two communities are one: for good, or for an interval.

It is exact for the cohesion and the change as they stand, and needs the cells and links alone.
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import offsets_of
from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.methods.tracked.graph.contraction import Rows
from stgl_dist.methods.tracked.model import edges, families
from stgl_dist.methods.tracked.model.cells import (
    AGAINST,
    DRAWS,
    GOING_ON,
    IN,
    KEPT,
    LEAVING,
    LOOPS,
    OUT,
    SIZE,
    Cells,
    cell_of,
)
from stgl_dist.methods.tracked.model.fit import Fit, Score
from stgl_dist.methods.tracked.model.labels import afresh_cost, draw_cost, leaving_cost, union_gain
from stgl_dist.methods.tracked.model.links import (
    ARRIVALS,
    DEPARTURES,
    EDGES,
    Links,
    snapshot_and_kind,
)
from stgl_dist.methods.tracked.model.ownership import Loan, Spans
from stgl_dist.methods.tracked.model.score import Model
from stgl_dist.methods.tracked.model.special import log_factorial
from stgl_dist.parallel.threads import in_threads, pieces

_AT_ONCE = 1 << 14  # snapshots of merges whose tables are held at a time


class Merges(NamedTuple):
    """Community ``one`` is owned here, and ascends. Nothing changes outside ``since:until``.

    Merge m has the row ``base[m] + t`` for snapshot t in the tables.
    """

    one: np.ndarray
    other: np.ndarray
    since: np.ndarray
    until: np.ndarray
    base: np.ndarray


@inner_kernel
def _joint_cells(
    merges: Merges,
    links: Rows,
    shift: int,
    offset: int,
    copies: int,
    cells: Cells,
    fit: Fit,
    place: np.ndarray,
    between: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Add the links to ``between``, shape (rows, kinds), and write the joint cells' terms.

    An edge counts ``copies`` times. ``place`` has -1 for every community.
    """
    low = 0
    while low < len(merges.one):
        c = merges.one[low]
        high = low
        while high < len(merges.one) and merges.one[high] == c:
            place[merges.other[high]] = high
            high += 1
        for e in range(
            np.uint64(links.indptr[c - offset]), np.uint64(links.indptr[c - offset + 1])
        ):
            m = place[np.uint64(links.columns[e] >> shift)]
            if m >= 0:
                t, kind = snapshot_and_kind(links.columns[e], shift)
                between[merges.base[m] + t, kind] += links.weights[e] * (1 if kind else copies)
        for m in range(low, high):
            d = merges.other[m]
            place[d] = -1
            for t in range(merges.since[m], merges.until[m]):
                at = merges.base[m] + t
                one = cells.counts[cell_of(cells, c, t)]
                other = cells.counts[cell_of(cells, d, t)]
                edges.write_term(
                    terms,
                    at,
                    float(one[KEPT] + other[KEPT] + between[at, EDGES]),
                    float(one[OUT] + other[OUT]),
                    float(one[AGAINST] + other[AGAINST]),
                    float(one[IN] + other[IN]),
                    fit.loop_unit * (one[LOOPS] + other[LOOPS]),
                    True,
                    float(fit.totals[t]),
                )
        low = high


@helper
def _draw_gain(one: int, other: int, fewer: int, dead: int, t: int, fit: Fit) -> float:
    """The nats saved if two cells' draws are pooled, less ``fewer``, and so many cells go."""
    before = draw_cost(fit.draws[t], fit.alive[t]) - log_factorial(one) - log_factorial(other)
    after = draw_cost(fit.draws[t] - fewer, fit.alive[t] - dead)
    return before - after + log_factorial(one + other - fewer)


@helper
def _leaving(c: int, t: int, more: int, cells: Cells, fit: Fit) -> float:
    """What c's cell in snapshot t pays for its leavers, were there so many more."""
    if not cells.born[c] <= t < cells.ends[c] - 1:
        return 0.0
    row = cell_of(cells, c, t)
    leaving = cells.counts[row, LEAVING] + more
    return leaving_cost(max(cells.counts[row, GOING_ON], leaving), leaving, fit.prior, fit.change)


@inner_kernel
def _whole_gains(
    merges: Merges,
    cells: Cells,
    log_ratios: np.ndarray,
    fit: Fit,
    between: np.ndarray,
    gains: np.ndarray,
    found: np.ndarray,
) -> None:
    """``gains`` comes with the joint cells' log ratios, and gets what each snapshot saves."""
    counts, nowhere = cells.counts, len(cells.counts) - 1
    for m in range(len(found)):
        c, d = merges.one[m], merges.other[m]
        last = max(cells.ends[c], cells.ends[d]) - 1
        total = fit.pace * union_gain(c, d, cells, fit)
        for t in range(merges.since[m], merges.until[m]):
            at = merges.base[m] + t
            one, other = cell_of(cells, c, t), cell_of(cells, d, t)
            chain = 0.0
            for each in (c, d):
                chain += _leaving(each, t, 0, cells, fit)
            if t < last:
                going_on = counts[one, GOING_ON] + counts[other, GOING_ON]
                leaving = counts[one, LEAVING] + counts[other, LEAVING] - between[at, DEPARTURES]
                chain -= leaving_cost(going_on, leaving, fit.prior, fit.change)
            dead = (one != nowhere) + (other != nowhere) - 1
            draws = counts[one, DRAWS], counts[other, DRAWS]
            chain += _draw_gain(*draws, between[at, ARRIVALS], dead, t, fit)

            gain = fit.pace * chain
            sizes = float(counts[one, SIZE]), float(counts[other, SIZE])
            if sizes[0] and sizes[1]:
                gain += gains[at] - log_ratios[one] - log_ratios[other]
                gain += afresh_cost(sizes[0], t, fit) + afresh_cost(sizes[1], t, fit)
                gain -= afresh_cost(sizes[0] + sizes[1], t, fit)
            gains[at] = gain
            total += gain
        found[m] = total


@helper
def _outside(c: int, d: int, t: int, cells: Cells, fit: Fit) -> tuple[float, float]:
    """X and s of :mod:`families` for community c, whose one sibling is d."""
    counts = cells.counts[cell_of(cells, c, t)]
    volume = counts[IN] + cells.counts[cell_of(cells, d, t), IN]
    weights = counts[OUT], counts[KEPT], counts[IN], volume, fit.totals[t]
    return families.outside(*weights, fit.evidence)


@inner_kernel
def _less_family_gains(
    merges: Merges,
    cells: Cells,
    fit: Fit,
    between: np.ndarray,
    gains: np.ndarray,
    found: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Take off what the two would save as a family, which they could be instead."""
    for m in range(len(found)):
        c, d, base = merges.one[m], merges.other[m], merges.base[m]
        low, high = max(cells.born[c], cells.born[d]), min(cells.ends[c], cells.ends[d])
        hits = trials = expected = 0.0
        for t in range(low, high):
            hits += fit.evidence * max(between[base + t, EDGES], 0)
            for child, sibling in ((c, d), (d, c)):
                sent, share = _outside(child, sibling, t, cells, fit)
                trials += sent * (share > 0)
                expected += sent * share
        kappa = min(max(families.odds_ratio(hits, trials, expected), 1.0), fit.closeness)
        saving = -families.naming_cost(2, np.log(2.0), len(cells.born), trials)
        if hits * np.log(kappa) + saving <= 0:
            continue
        for t in range(low, high):
            scratch[t] = fit.evidence * max(between[base + t, EDGES], 0) * np.log(kappa)
            for child, sibling in ((c, d), (d, c)):
                scratch[t] -= families.dilution(*_outside(child, sibling, t, cells, fit), kappa)
            saving += scratch[t]
        if saving > 0:
            found[m] -= saving
            for t in range(low, high):
                gains[base + t] -= max(scratch[t], 0.0)


@inner_kernel
def _best_intervals(
    merges: Merges,
    cells: Cells,
    staying: np.ndarray,
    fit: Fit,
    gains: np.ndarray,
    found: np.ndarray,
) -> None:
    """The gain, start and end of the interval for which ``one`` best joins ``other``.

    It is net of the changes of label at its two ends, and is found as a largest subarray is.
    """
    for m in range(len(found)):
        c, d, base = merges.one[m], merges.other[m], merges.base[m]
        low, high = max(cells.born[c], cells.born[d]), min(cells.ends[c], cells.ends[d])
        most = 0.0
        for t in range(low, high):
            most = max(most, gains[base + t])
        running = -np.inf  # the most that an interval which is still open has saved
        since = low
        for t in range(low, high + 1 if most > 0 else low):
            one, other = cell_of(cells, c, t), cell_of(cells, d, t)
            stay = staying[one]
            entering = returning = 0.0
            if stay:
                entering = _draw_gain(cells.counts[other, DRAWS], 0, -stay, 0, t, fit)
                returning = _draw_gain(cells.counts[one, DRAWS], 0, -stay, 0, t, fit)
                for leavers, sign in ((0 * stay, 1), (stay, -1)):
                    entering += sign * _leaving(c, t - 1, leavers, cells, fit)
                    joint = stay + staying[other]
                    returning += sign * leaving_cost(joint, leavers, fit.prior, fit.change)
            if running + fit.pace * returning > found[m, 0]:
                found[m, 0] = running + fit.pace * returning
                found[m, 1] = since
                found[m, 2] = t
            if t < high:
                if fit.pace * entering > running:
                    running = fit.pace * entering
                    since = t
                running += gains[base + t]


def merge_gains(
    model: Model,
    score: Score,
    links: Links,
    one: np.ndarray,
    other: np.ndarray,
    times: np.ndarray,
    staying: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The gain of each whole merge, and the rows of :func:`_best_intervals`. Collective.

    ``one`` has owned communities, ascending, and ``times`` the first and the last snapshot of
    their links. Without :func:`lineage.staying`, no intervals are sought.
    """
    owned, fit, k = score.cells, score.fit, len(score.cells.born)
    born, ends = owned.born, owned.ends
    # Beyond the links and the life of the one, the other's cells stay as they are.
    since = np.minimum.reduce([times[:, 0], born[one], ends[other] - 1])
    since = np.maximum(since, np.minimum(born[one], born[other]))
    until = np.maximum.reduce([times[:, 1] + 1, ends[one], born[other] + 1])
    until = np.minimum(until, np.maximum(ends[one], ends[other]))
    offsets = offsets_of(until - since)

    def wanted() -> Spans:
        both = np.append(one, other)
        return Spans(k).add(both, np.tile(since, 2)).add(both, np.tile(until, 2))

    loan = Loan(model.record.comm, owned, wanted)
    cells, log_ratios = loan.fetched(), loan.fetch(score.log_ratios)
    staying = None if staying is None else loan.fetch(staying)
    whole, intervals = np.empty(len(one)), np.zeros((len(one), 3))
    rows = links.rows, links.shift, links.communities.start, 2 - model.record.edges.directed

    def work(some: slice) -> None:
        base = offsets[some] - offsets[some.start] - since[some]
        merges = Merges(one[some], other[some], since[some], until[some], base)
        size = offsets[some.stop] - offsets[some.start]
        between, terms = np.zeros((size, 3), np.int64), np.empty((3, size))
        _joint_cells(merges, *rows, cells, fit, np.full(k, -1), between, terms)
        gains = edges.log_ratios(terms, fit)
        _whole_gains(merges, cells, log_ratios, fit, between, gains, whole[some])
        scratch = np.empty(len(fit.totals))
        _less_family_gains(merges, cells, fit, between, gains, whole[some], scratch)
        if staying is not None:
            _best_intervals(merges, cells, staying, fit, gains, intervals[some])

    in_threads(work, pieces(offsets, _AT_ONCE))
    return whole, intervals
